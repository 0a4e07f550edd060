"""The `sweep` subcommand."""

import argparse
import numbers
from collections.abc import Callable
from typing import Any

from manifold_isac.cli import (
    design_options,
    experiment_options,
    options,
    report,
    values,
)
from manifold_isac.cli.channel_options import given_channels
from manifold_isac.cli.experiment_options import number, with_margin
from manifold_isac.experiments.sweeps.run import OUTPUTS, SweepResult, sweep
from manifold_isac.experiments.tables import Label, label
from manifold_isac.files.readers.channels import ChannelFile
from manifold_isac.methods.settings import PAPER_RF_CHAINS
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.function import measure_name

_SETTINGS = (
    options.GENERATED_CHANNEL
    | options.SCENARIO
    | options.SURFACE
    | design_options.METHOD
    | design_options.DESIGN
    | design_options.GOAL
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a setting and its values, such as snr_db=0,10,20 or rf_chains=4,16,digital; "
        "or a bound and its limits, such as at_least.user_sindr_db=0,10,20; "
        "values that hold commas are parted by semicolons, as in 'target_angle_deg=60;60,120'; "
        "none leaves a setting unset; repeat the flag for a grid",
    )
    parser.add_argument(
        "--methods", type=experiment_options.names, metavar="NAMES", help="default: direct"
    )
    parser.add_argument(
        "--realizations", type=int, metavar="N", help="default: 100, or all of a channel file's"
    )
    parser.add_argument(
        "--plot",
        metavar="METRIC",
        help="the metric, or other column of results.csv, whose mean is drawn (default: the goal)",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to fill or resume")
    experiment_options.add_runner_arguments(parser)
    design_options.add_design_arguments(parser, method=False)
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if some design failed. One that cannot meet its bounds is a result."""
    vary: dict[Any, dict[Label, Any]] = {}
    for text in arguments.vary:
        key, axis = _axis(text)
        if vary.setdefault(key, axis) is not axis:
            raise ValueError(f"--vary names {text.partition('=')[0]} twice")
    settings = options.experiment_settings(arguments)
    if arguments.predistorted and "amplifier" in vary and arguments.amplifier is None:
        bare = settings.pop("amplifier")
        varied = vary["amplifier"].items()
        vary["amplifier"] = {name: (each or bare).predistorted() for name, each in varied}
    file, origin = given_channels(arguments)
    # One default for all points, so that the array's size is the only thing that changes.
    settings |= design_options.design_settings(arguments, *_antennas(file, vary, settings))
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
        plot=arguments.plot,
        seed=options.seed(arguments),
        **experiment_options.runner_settings(arguments),
        **settings,
    )
    chains = settings.get("rf_chains", "varied" if "rf_chains" in vary else "none: fully digital")
    done = experiment_options.work_done(len(result.rows), result.computed, result.failed)
    facts = {
        "Channels": origin or f"generated from seed {options.seed(arguments)}",
        "RF chains": str(chains),
        **{
            name.title(): measure_name(settings[name])
            for name in design_options.GOAL
            if name in settings
        },
        "Designs": f"{done}, {result.infeasible} infeasible" if result.infeasible else done,
        "Wrote": f"{', '.join(OUTPUTS)} in {result.folder}",
    }
    print(_summary_table(result), report.facts(facts), sep="\n\n")
    return 1 if result.failed else 0


def _antennas(file: Any, vary: dict[Any, Any], fixed: dict[str, Any]) -> list[int]:
    def every(name: str) -> list[Any]:
        return [each for each in (*vary.get(name, {}).values(), fixed.get(name)) if each]

    if file is not None:
        return [(file.channels if isinstance(file, ChannelFile) else file[0].direct).shape[-1]]
    counts = [*every("antennas"), *(array.antennas for array in every("array"))]
    return counts or [PAPER_RF_CHAINS]


def _axis(text: str) -> tuple[Any, dict[Label, Any]]:
    """What `sweep` calls a setting or a bound, and its values by label."""
    name, _, listed = text.partition("=")
    key, parse = _setting(name.strip())
    words = [word.strip() for word in listed.removesuffix(";").split(";" if ";" in listed else ",")]
    if not all(words):
        raise ValueError(f"--vary {name} lacks a value; write it as in snr_db=0,10,20")
    axis = {}
    for word in words:
        try:
            is_unset = word == "none" or (key, word) == ("rf_chains", "digital")
            value = None if is_unset else parse(word)
        except ValueError as error:
            raise ValueError(f"--vary {name}: {error}") from error
        value = value[0] if isinstance(value, tuple) and len(value) == 1 else value
        # An amplifier, an array, a function or a file's content goes by the word that named it.
        is_plain = isinstance(value, str | numbers.Number | None) or (
            isinstance(value, tuple) and len(value) == len(word.split(","))
        )
        if (shown := label(value) if is_plain else word) in axis:
            raise ValueError(f"--vary {name} has the value {word} twice")
        axis[shown] = value
    return key, axis


def _setting(text: str) -> tuple[Any, Callable[[str], Any]]:
    """Its key in `vary`, and how to read one of its values."""
    name, _, measure = text.partition(".")
    name = name.replace("-", "_")
    if name in design_options.BOUND_KINDS and measure:
        return (name, options.measure(measure)), values.real_numbers
    if name not in _SETTINGS or measure:
        raise ValueError(
            f"--vary takes one of {', '.join(_SETTINGS)}, or a bound such as "
            f"at_least.{name if name in catalog() else 'user_sindr_db'}, not {text!r}"
        )
    return name, _SETTINGS[name].parse


def _summary_table(result: SweepResult) -> str:
    columns = list(result.summary[0])
    keys = columns[: columns.index("method") + 1]
    means = {"objective": "objective", "sum_rate": "sum rate", "sensing_mi": "sensing MI"}
    means.pop(result.plotted, None)
    counts = ["realizations", "failed", *["infeasible"] * bool(result.infeasible), "unconverged"]
    form = ".3f" if result.plotted == "objective" else "#.4g"
    return report.table(
        [*keys, f"{result.plotted} (95%)", *means.values(), *counts],
        (
            [
                *(str(row[key]) for key in keys),
                with_margin(row, result.plotted, form),
                *(number(row[name], ".3f") for name in means),
                *(str(row[count]) for count in counts),
            ]
            for row in result.summary
        ),
        range(len(keys)),
    )
