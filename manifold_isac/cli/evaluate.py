"""The `evaluate` subcommand."""

import argparse

import numpy as np

from manifold_isac import _warnings
from manifold_isac._arguments import real
from manifold_isac.cli import options, report, values
from manifold_isac.cli.channel_options import given_channels
from manifold_isac.cli.precoder_options import read_precoder
from manifold_isac.cli.simulation_report import simulation_record, simulation_table
from manifold_isac.files.designs import StoredDesign, find_design
from manifold_isac.files.writing import FIGURE_SUFFIXES
from manifold_isac.metrics.evaluation import (
    Evaluation,
    bounds_table,
    channel_size,
    measure,
    receiver_table,
    reception_of,
    scenario_facts,
    score_facts,
)
from manifold_isac.metrics.goal import Aim, BoundReport, Reading
from manifold_isac.metrics.simulation import MODULATIONS, simulate
from manifold_isac.model.phase_errors import PhaseErrors
from manifold_isac.model.reception import rescaled
from manifold_isac.model.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "precoder",
        metavar="FILE",
        help="a stored design, whose channel and settings hold unless flags change them; "
        "or any matrix of antennas x users in sqrt(mW), or one for each subcarrier",
    )
    parser.add_argument("--precoder-variable", metavar="NAME", help="the array to score")
    parser.add_argument("--rescale", action="store_true", help="first scale it to --power-dbm")
    parser.add_argument(
        "--phase-error-deg",
        type=float,
        metavar="NUMBER",
        help="expect phase errors of this size; 0 for none (default: those of the stored design)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--simulate", action="store_true", help="also send symbols through the actual nonlinearity"
    )
    parser.add_argument(
        "--modulation",
        type=str.lower,
        choices=MODULATIONS,
        help="default: gaussian; implies --simulate",
    )
    parser.add_argument(
        "--symbols",
        type=int,
        metavar="N",
        help="on each stream (default: 200000, or fewer for a large system)",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        nargs="?",
        const="evaluate.png",
        help="draw the beam patterns and a wide band's spectrum or, with --simulate, the "
        "constellations (default: evaluate.png)",
    )
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    values.check_outputs(arguments, {"plot": FIGURE_SUFFIXES}, [arguments.precoder])
    stored = find_design(arguments.precoder)
    scenario, origin = _scenario(arguments, stored)
    precoder, source = read_precoder(arguments.precoder, scenario, arguments.precoder_variable)
    if arguments.rescale:
        if not precoder.any():
            raise ValueError(f"the precoder in {arguments.precoder} is all zeros")
        precoder = rescaled(scenario, precoder)
        source += ", rescaled"
    evaluation = measure(scenario, precoder, errors=_phase_errors(arguments, stored, precoder))
    _warnings.issue(evaluation.warnings)
    bounds = [] if stored is None else _bounds(stored, scenario, precoder, evaluation)
    simulation = None
    if arguments.simulate or arguments.modulation:
        simulation = simulate(
            scenario,
            precoder,
            arguments.modulation or "gaussian",
            arguments.symbols,
            seed=options.seed(arguments),
        )

    if arguments.json:
        record = evaluation.metrics() | {
            "warnings": evaluation.warnings,
            "figures": "expected" if evaluation.phase_error_deg else "nominal",
            "bounds": [bound.to_dict() for bound in bounds],
            "channel": origin,
            "precoder": source,
        }
        if simulation is not None:
            record["simulation"] = simulation_record(scenario, simulation, bounds)
        report.print_json(record)
    else:
        facts = {"Precoder": source} | scenario_facts(scenario, origin)
        print(report.facts(facts | score_facts(scenario, evaluation)))
        print(f"\n{receiver_table(scenario, evaluation)}")
        if bounds:
            print(f"\n{bounds_table(bounds)}")
        if simulation is not None:
            print(f"\n{simulation_table(scenario, simulation, bounds)}")
    if arguments.plot is not None:
        from manifold_isac.plots.design import constellation_figure, pattern_figure
        from manifold_isac.plots.style import save_figure

        if simulation is None:
            save_figure(pattern_figure(scenario, {"precoder": precoder}), arguments.plot)
        else:
            save_figure(constellation_figure(simulation), arguments.plot)


def _bounds(
    stored: StoredDesign, scenario: Scenario, precoder: np.ndarray, evaluation: Evaluation
) -> list[BoundReport]:
    """The design's bounds, judged afresh if anything has changed."""
    has_own_errors = evaluation.phase_error_deg == (stored.settings.get("phase_error_deg") or 0)
    if scenario is stored.scenario and np.array_equal(precoder, stored.precoder) and has_own_errors:
        return list(stored.bounds)
    aim = Aim.of(
        scenario, None, None, stored.named_limits("at_least"), stored.named_limits("at_most")
    )
    reception = reception_of(evaluation).with_probes(aim.probes)
    return list(Reading(aim, reception).reports(None))


def _scenario(arguments: argparse.Namespace, stored: StoredDesign | None) -> tuple[Scenario, str]:
    changes = options.scenario_settings(arguments, stored.scenario.amplifier if stored else None)
    has_file = values.given(arguments, ["channel", "surface", "surface_bits"])
    wants_channel = has_file or options.generator_settings(arguments)
    if stored is not None and not wants_channel:
        given_channels(arguments)  # Refuses reader flags that have no file.
        scenario = stored.scenario.replace(**changes) if changes else stored.scenario
        return scenario, f"stored with the design: {channel_size(scenario)}"
    if not wants_channel and arguments.seed is None:
        raise ValueError(
            f"{arguments.precoder} is not a stored design, so it has no channel: "
            "add --channel FILE, or --seed N for a generated one"
        )
    if stored is None:
        channel, origin = options.one_channel(arguments)
        return Scenario(**channel | changes), origin
    # What the stored tuning made of the old channel has no place in a new one.
    decided = ["target_paths"] * (stored.tuning is not None) + ["array"] * bool(arguments.aperture)
    bare = stored.scenario.replace(**dict.fromkeys(decided))
    own = {name: getattr(bare, name) for name in options.SHARED_WITH_GENERATOR}
    channel, origin = options.one_channel(arguments, **own)
    scenario = bare.replace(**channel | changes)
    if scenario.tunable is None or stored.tuning is None:
        return scenario, origin
    point = scenario.tunable.point(stored.tuning, "the stored tuning")
    return scenario.tuned(point), f"{origin}, with the stored tuning"


def _phase_errors(
    arguments: argparse.Namespace, stored: StoredDesign | None, precoder: np.ndarray
) -> PhaseErrors | None:
    """Those that the flag gives, or else those for which the design was made."""
    degrees = arguments.phase_error_deg
    if stored is None or stored.analog is None or arguments.precoder_variable is not None:
        if degrees:
            raise ValueError(
                "--phase-error-deg needs a stored hybrid design, with its own precoder"
            )
        return None
    degrees = stored.settings.get("phase_error_deg") if degrees is None else degrees
    if not (degrees := real("--phase-error-deg", degrees or 0, 0, 90)):
        return None
    weights = stored.digital * np.linalg.norm(precoder) / np.linalg.norm(stored.precoder)
    return PhaseErrors(degrees, weights if stored.settings["connection"] == "full" else None)
