"""The `compare-solvers` subcommand."""

import argparse
import math
from typing import Any

from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac.cli import (
    design_options,
    experiment_options,
    options,
    report,
    user_code,
    values,
)
from manifold_isac.cli.channel_options import given_channels
from manifold_isac.cli.experiment_options import names, number
from manifold_isac.cli.values import Option, real_number, whole_number
from manifold_isac.experiments.comparison import run as comparison
from manifold_isac.experiments.comparison.problems import ARRAY_SETTINGS, SUITE
from manifold_isac.experiments.realizations import digest
from manifold_isac.experiments.tables import Row, labelled
from manifold_isac.methods.design import STAGES

_COMPARISON = {
    "solvers": Option(
        names,
        "NAMES",
        "names, and FILE.py:NAME for an optimizer of your own "
        f"(default: {', '.join(comparison.DEFAULT_SOLVERS)})",
    ),
    "problems": Option(
        names,
        "NAMES",
        f"among {', '.join(SUITE)}; suite for all of those; FILE.py:NAME for your own function "
        "make(rng) that returns (problem, start); FILE.py for that file's dict named problems",
    ),
    "stages": Option(
        names, "NAMES", f"among {', '.join(STAGES)} (default, without --problems: all that suit)"
    ),
    "realizations": Option(
        whole_number, "N", f"default: {comparison.DEFAULT_REALIZATIONS}, or all of a channel file's"
    ),
    "target": Option(
        real_number,
        "SHARE",
        "how much of the way from the start to the least cost may remain "
        f"(default: {comparison.DEFAULT_TARGET:g})",
    ),
    "time_limit": Option(
        real_number, "SECONDS", f"for each run (default: {comparison.DEFAULT_TIME_LIMIT:g})"
    ),
    "max_iterations": Option(whole_number, "N", "for each run (default: no limit)"),
}
_ARRAY = {name: design_options.DESIGN[name] for name in ARRAY_SETTINGS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="solver-comparison",
        metavar="DIR",
        help="the folder for the tables and plots (default: solver-comparison)",
    )
    values.add_options(parser, _COMPARISON)
    experiment_options.add_progress_argument(parser)
    group = parser.add_argument_group("design")
    group.add_argument(
        "--digital", action="store_true", help="a fully digital array, with no decomposition"
    )
    values.add_options(group, _ARRAY)
    design_options.add_aim_arguments(parser)
    options.add_scenario_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = options.experiment_settings(arguments) | values.given(
        arguments, _COMPARISON | _ARRAY
    )
    settings |= design_options.chosen_chains(arguments) | design_options.aim_settings(arguments)
    for kind in settings.keys() & {"solvers", "problems"}:
        settings[kind] = _with_users_own(kind, settings[kind])
    result = comparison.compare_solvers(
        out=arguments.out,
        channels=given_channels(arguments)[0],
        seed=options.seed(arguments),
        progress=arguments.progress,
        **settings,
    )
    target = settings.get("target", comparison.DEFAULT_TARGET)
    errors = [f"{row['solver']}: {row['error']}" for row in result.rows if row["error"]]
    facts = {
        "Objective": "mean of the feasible runs: the goal for our designs, and otherwise the cost",
        "Target": f"at most {target:g} of the way from the start to the least cost remains",
        "To target": "medians; a dash where half the runs or more missed it",
        "Failures": "; ".join(digest(errors, len(result.rows), "runs")) or "none",
        "Wrote": f"results.csv, summary.csv, convergence and profile plots in {result.folder}",
    }
    print(summary_table(result.summary), report.facts(facts), sep="\n\n")


def _with_users_own(kind: str, words: list[str]) -> dict[Any, Any]:
    """The solvers or problems by label. A file may give one, or a list or dict of them."""
    chosen: dict[Any, Any] = {}
    for word in words:
        found: Any = {word: word}
        if user_code.is_reference(word):
            name, found = user_code.load(word, default=kind)
            found = labelled(
                word, found if isinstance(found, list | tuple | dict) else {name: found}
            )
        for label, value in found.items():
            if label in chosen:
                raise ValueError(f"--{kind} names {label} twice")
            is_class = isinstance(value, type) and issubclass(value, Optimizer)
            chosen[label] = user_code.called(value, word) if is_class else value
    return chosen


def summary_table(summary: list[Row]) -> str:
    counts = ["failed", *(["infeasible"] if any(row["infeasible"] for row in summary) else [])]

    def effort(value: float, form: str) -> str:
        return format(value, form) if math.isfinite(value) else "-"

    return report.table(
        ["problem", "solver", "objective", "reached", "ms to target", "evaluations", *counts],
        (
            [
                row["stage"],
                str(row["solver"]),
                number(row["objective"], "#.6g"),
                f"{row['reached']}/{row['runs']}",
                effort(1000 * row["time_to_target_s"], ".1f"),
                effort(row["evaluations_to_target"], ".0f"),
                *(str(row[count]) for count in counts),
            ]
            for row in summary
        ),
        (0, 1),
    )
