"""The `design` subcommand."""

import argparse
import contextlib
import dataclasses

from manifold_isac.cli import options, report, values
from manifold_isac.cli.precoder_options import read_precoder
from manifold_isac.files.atomic import FIGURE_SUFFIXES
from manifold_isac.files.stored import designs
from manifold_isac.methods.design import design, design_with
from manifold_isac.methods.result import DesignResult
from manifold_isac.methods.settings import Settings
from manifold_isac.model.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", metavar="FILE", help="store the design as .npz or .mat")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        const="design.png",
        help="draw beam patterns and convergence as .png, .pdf or .svg (default: design.png)",
    )
    parser.add_argument("--warm-start", metavar="FILE", help="start from this precoder")
    options.add_design_arguments(parser)
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    suffixes = {"out": designs.SUFFIXES, "plot": FIGURE_SUFFIXES}
    values.check_outputs(arguments, suffixes, [arguments.channel])
    channel, origin = options.one_channel(arguments)
    scenario = Scenario(channel, **values.given(arguments, options.SCENARIO))
    settings = options.design_settings(arguments, scenario.antennas)
    if arguments.warm_start is not None:
        settings["warm_start"] = read_precoder(arguments.warm_start, scenario)[0]
    result = design(scenario, seed=options.seed(arguments), **settings)
    if arguments.out is not None:
        designs.save_design(arguments.out, result)
    baselines = _baselines(result)
    if arguments.json:
        _print_json(result, baselines, origin)
    else:
        _print_tables(result, baselines, origin)
    if arguments.plot is not None:
        from manifold_isac.plots.design import design_figure
        from manifold_isac.plots.style import save_figure

        mrt = {"mrt": baselines["mrt"].precoder} if "mrt" in baselines else {}
        save_figure(design_figure(result, mrt), arguments.plot)


def _baselines(result: DesignResult) -> dict[str, DesignResult]:
    """The baselines on the same array. One that cannot serve this scenario is left out."""
    own, found = result.settings, {}
    same_array = Settings(
        rf_chains=own.rf_chains,
        connection=own.connection,
        phase_bits=own.phase_bits,
        decomposition=own.decomposition,
    )
    for method in ("mrt", "zf", "rzf", "z3ro", "random"):
        if method != own.method:
            with contextlib.suppress(ValueError):
                settings = dataclasses.replace(same_array, method=method)
                found[method] = design_with(result.scenario, settings, result.seed)
    return found


def _print_json(result: DesignResult, baselines: dict[str, DesignResult], origin: str) -> None:
    report.print_json(
        report.evaluation_record(result.evaluation)
        | designs.run_report(result)
        | {
            "time_s": result.time,
            "channel": origin,
            "settings": designs.settings_record(result),
            "baselines": {
                name: {"objective": other.objective, "digital_objective": other.digital_objective}
                for name, other in baselines.items()
            },
        }
    )


def _print_tables(result: DesignResult, baselines: dict[str, DesignResult], origin: str) -> None:
    settings, scenario = result.settings, result.scenario
    array = "fully digital"
    if settings.rf_chains is not None:
        kind = "fully" if settings.connection == "full" else "partially"
        bits = f", {settings.phase_bits}-bit phases" if settings.phase_bits else ""
        array = f"{settings.rf_chains} RF chains, {kind} connected{bits}"
    effort = f"{len(result.history) - 1} iterations, {result.time:.2f} s"
    facts = report.scenario_facts(scenario, origin) | {
        "Design": f"{settings.method}, {array}",
        "Stopped": f"{result.stop_reason} ({effort}). {result.stop_reason.advice}",
    }
    facts |= report.score_facts(scenario, result.evaluation)
    if result.digital_objective is not None:
        facts["Digital"] = f"{result.digital_objective:.4f} bit/s/Hz before the decomposition"
    if result.power_drift is not None:
        facts["Drift"] = f"{result.power_drift:+.2%} in output power, removed by rescaling"
    print(report.facts(facts), report.receiver_table(scenario, result.evaluation), sep="\n\n")

    rows = [
        [
            each.settings.method,
            f"{each.objective:.4f}",
            f"{each.evaluation.rates.sum():.4f}",
            f"{each.evaluation.sensing_mi.sum():.4f}",
            "-" if each.digital_objective is None else f"{each.digital_objective:.4f}",
        ]
        for each in (result, *baselines.values())
    ]
    header = ["method", "objective", "sum rate", "sensing MI", "before decomposition"]
    columns = len(header) - (settings.rf_chains is None)
    print(f"\n{report.table(header[:columns], (row[:columns] for row in rows))}")
