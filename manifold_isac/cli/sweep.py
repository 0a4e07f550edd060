"""The `sweep` subcommand."""

import argparse
from typing import Any

from manifold_isac.cli import design_options, experiment_options, options, report, values
from manifold_isac.cli.channel_options import channel_file
from manifold_isac.cli.experiment_options import number, with_margin
from manifold_isac.experiments.labels import Label, label
from manifold_isac.experiments.sweeps.run import OUTPUTS, SweepResult, sweep
from manifold_isac.methods.settings import PAPER_RF_CHAINS

_SETTINGS = (
    options.GENERATED_CHANNEL | options.SCENARIO | design_options.METHOD | design_options.DESIGN
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a setting and its values, such as snr_db=0,10,20 or rf_chains=4,16,digital; "
        "values that hold commas are parted by semicolons, as in 'target_angle_deg=60;60,120'; "
        "none leaves a setting unset; repeat the flag for a grid",
    )
    parser.add_argument(
        "--methods", type=experiment_options.names, metavar="NAMES", help="default: direct"
    )
    parser.add_argument(
        "--realizations", type=int, metavar="N", help="default: 100, or all of a channel file's"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to fill or resume")
    experiment_options.add_runner_arguments(parser)
    design_options.add_design_arguments(parser, method=False)
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if some design failed."""
    vary: dict[str, dict[Label, Any]] = {}
    for name, axis in map(_axis, arguments.vary):
        if vary.setdefault(name, axis) is not axis:
            raise ValueError(f"--vary names {name} twice")
    settings = options.generator_settings(arguments) | values.given(arguments, options.SCENARIO)
    file = channel_file(arguments)
    if file is not None:
        antennas = [file.channels.shape[2]]
    else:
        antennas = [*vary.get("antennas", {}).values(), arguments.antennas]
    # One default for all points, so that the array's size is the only thing that changes.
    fewest = min(filter(None, antennas), default=PAPER_RF_CHAINS)
    settings |= design_options.design_settings(arguments, fewest)
    if "rf_chains" in vary:
        if design_options.chosen_chains(arguments):
            raise ValueError("--vary rf_chains cannot go with --digital or --rf-chains")
        del settings["rf_chains"]

    result = sweep(
        vary,
        out=arguments.out,
        methods=arguments.methods,
        realizations=arguments.realizations,
        channels=file,
        seed=options.seed(arguments),
        **experiment_options.runner_settings(arguments),
        **settings,
    )
    chains = settings.get("rf_chains", "varied" if "rf_chains" in vary else "none: fully digital")
    facts = {
        "Channels": file.description if file else f"generated from seed {options.seed(arguments)}",
        "RF chains": str(chains),
        "Designs": experiment_options.work_done(len(result.rows), result.computed, result.failed),
        "Wrote": f"{', '.join(OUTPUTS)} in {result.folder}",
    }
    keys = [*(name for name in vary if name != "method"), "method"]
    print(_summary_table(result, keys), report.facts(facts), sep="\n\n")
    return 1 if result.failed else 0


def _axis(text: str) -> tuple[str, dict[Label, Any]]:
    """A setting's name, and its values by label."""
    name, _, listed = text.partition("=")
    name = name.strip().replace("-", "_")
    if name not in _SETTINGS:
        raise ValueError(f"--vary takes one of {', '.join(_SETTINGS)}, not {name!r}")
    words = [word.strip() for word in listed.removesuffix(";").split(";" if ";" in listed else ",")]
    if not all(words):
        raise ValueError(f"--vary {name} lacks a value; write it as in snr_db=0,10,20")
    axis = {}
    for word in words:
        try:
            value = _value(name, word)
        except ValueError as error:
            raise ValueError(f"--vary {name}: {error}") from error
        key = word if name.endswith("amplifier") else label(value)
        if key in axis:
            raise ValueError(f"--vary {name} has the value {word} twice")
        axis[key] = value
    return name, axis


def _value(name: str, word: str) -> Any:
    if word == "none" or (name, word) == ("rf_chains", "digital"):
        return None
    value = _SETTINGS[name].parse(word)
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _summary_table(result: SweepResult, keys: list[str]) -> str:
    counts = ["realizations", "failed", "unconverged"]
    return report.table(
        [*keys, "objective (95%)", "sum rate", "sensing MI", *counts],
        (
            [
                *(str(row[key]) for key in keys),
                with_margin(row, "objective"),
                number(row["sum_rate"], ".3f"),
                number(row["sensing_mi"], ".3f"),
                *(str(row[count]) for count in counts),
            ]
            for row in result.summary
        ),
        range(len(keys)),
    )
