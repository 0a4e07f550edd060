"""The `design` subcommand."""

import argparse
import contextlib
import dataclasses
from typing import Any

from manifold_isac import _warnings
from manifold_isac.cli import design_options, options, report, values
from manifold_isac.cli.array_options import source_and_settings
from manifold_isac.cli.precoder_options import read_precoder
from manifold_isac.files import designs
from manifold_isac.files.writing import FIGURE_SUFFIXES, SUFFIXES
from manifold_isac.methods.design import design_with
from manifold_isac.methods.result import DesignResult, design_report
from manifold_isac.methods.settings import BASELINES, Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.evaluation import reception_of
from manifold_isac.metrics.goal import Reading
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import StopReason

_EFFORT = ("starts", "max_iterations", "tolerance")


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
    parser.add_argument("--precoder-variable", metavar="NAME", help="the array to start from")
    parser.add_argument(
        "--no-baselines", dest="baselines", action="store_false", help="compare with nothing"
    )
    design_options.add_design_arguments(parser)
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 130 after Ctrl-C, with the best result so far reported and stored."""
    suffixes = {"out": SUFFIXES, "plot": FIGURE_SUFFIXES}
    values.check_outputs(
        arguments,
        suffixes,
        [arguments.channel, arguments.surface and source_and_settings(arguments.surface)[0]],
    )
    channel, origin = options.one_channel(arguments)
    scenario = Scenario(**channel | options.scenario_settings(arguments))
    settings = Settings(**design_options.design_settings(arguments, scenario.antennas))
    start: Any = None
    if arguments.warm_start is not None:
        start, source = read_precoder(arguments.warm_start, scenario, arguments.precoder_variable)
        if source != arguments.warm_start:
            _warnings.issue([f"the warm start is {source}"])
        elif scenario.tunable is not None:
            start = designs.find_design(arguments.warm_start) or start
    elif arguments.precoder_variable is not None:
        raise ValueError("--precoder-variable needs --warm-start FILE")
    watch = Watch(settings.time_limit, progress=True)
    with watch.catching_interrupts():
        result = design_with(scenario, settings, options.seed(arguments), start, watch)
        _warnings.issue(result.warnings)
        if arguments.out is not None:
            designs.save_design(arguments.out, result)
        baselines = _baselines(scenario, result, watch) if arguments.baselines else {}
    if arguments.json:
        _print_json(result, baselines, origin)
    else:
        print(design_report(result, origin), _comparison(result, baselines), sep="\n\n")
        if scenario.tunable is not None and baselines:
            print("Only the direct designs tune the channel. The others take it as it starts.")
    if arguments.plot is not None:
        from manifold_isac.plots.design import design_figure
        from manifold_isac.plots.style import save_figure

        mrt = {"mrt": baselines["mrt"]} if "mrt" in baselines else {}
        save_figure(design_figure(result, mrt), arguments.plot)
    return 130 if watch.reason is StopReason.INTERRUPTED else 0


def _baselines(scenario: Scenario, result: DesignResult, watch: Watch) -> dict[str, DesignResult]:
    """On the same hardware. One that cannot serve this scenario, or finish in time, is left out."""
    own, found = result.settings, {}
    rivals = {name: own.on_same_hardware(name) for name in BASELINES if name != own.method}
    amplifier = scenario.amplifier
    if own.assumed_amplifier is None and amplifier != amplifier.linearized():
        effort = {name: getattr(own, name) for name in _EFFORT if own.method == "direct"}
        unaware = dataclasses.replace(
            own.on_same_hardware("direct"), assumed_amplifier="linear", **effort
        )
        rivals = {"direct-unaware": unaware} | rivals
    for name, settings in rivals.items():
        watch.stage = f"baseline {name}"
        if watch.tick():
            break
        with contextlib.suppress(ValueError):
            found[name] = design_with(scenario, settings, result.seed, watch=watch)
        if watch.reason:
            found.pop(name, None)
    watch.clear()
    return found


def _print_json(result: DesignResult, baselines: dict[str, DesignResult], origin: str) -> None:
    report.print_json(
        result.evaluation.metrics()
        | designs.run_report(result)
        | {
            "time_s": result.time,
            "channel": origin,
            "is_tuned": _is_tuned(result),
            "settings": designs.settings_record(result),
            "baselines": {
                name: {
                    "objective": other.objective,
                    "digital_objective": other.digital_objective,
                    "aclr_db": other.evaluation.aclr_db,
                    "is_tuned": _is_tuned(other),
                }
                for name, other in baselines.items()
            },
        }
    )


def _is_tuned(result: DesignResult) -> bool:
    return result.tuning is not None and result.settings.method == "direct"


def _comparison(result: DesignResult, baselines: dict[str, DesignResult]) -> str:
    """Baselines ignore the goal and the bounds, so the table says how they stand to them."""
    settings = result.settings

    def row(name: str, design: DesignResult) -> dict[str, str]:
        score = design.evaluation
        cells = {
            "method": name,
            "objective": f"{design.objective:.4f}",
            "sum rate": f"{score.sum_rate:.4f}",
            "sensing MI": f"{score.sensing_mi.sum():.4f}",
            "ACLR dB": f"{score.aclr_db:.2f}",
        }
        if not settings.has_default_aim:
            aim = settings.aim(design.scenario)
            reading = Reading(aim, reception_of(score).with_probes(aim.probes))
            cells[settings.goal_name] = f"{reading.goal_value:.6g}"
            cells["within bounds"] = "no" if reading.standing.violation else "yes"
        if settings.rf_chains is not None:
            digital = design.digital_objective
            cells["before decomposition"] = "-" if digital is None else f"{digital:.4f}"
        return cells

    rows = [row(name, design) for name, design in ({settings.method: result} | baselines).items()]
    return report.table(list(rows[0]), (list(cells.values()) for cells in rows))
