"""The `reproduce` subcommand."""

import argparse
import itertools
from collections.abc import Iterator

from manifold_isac.cli import experiment_options, report
from manifold_isac.cli.experiment_options import number, with_margin
from manifold_isac.experiments.paper.run import QUICK_REALIZATIONS, Reproduction, reproduce
from manifold_isac.experiments.paper.study import ARRAYS, MAIN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="figures",
        metavar="DIR",
        help="the folder to fill or resume (default: figures)",
    )
    parser.add_argument(
        "--realizations",
        type=int,
        default=QUICK_REALIZATIONS,
        metavar="N",
        help=f"channels in each mean (default: {QUICK_REALIZATIONS}; the paper has 1000)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of all randomness (default: 0)"
    )
    experiment_options.add_runner_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Returns 1 if some design failed. A claim that does not hold is a result, not a failure."""
    result = reproduce(
        arguments.out,
        realizations=arguments.realizations,
        seed=arguments.seed,
        **experiment_options.runner_settings(arguments),
    )
    facts = {
        "Designs": experiment_options.work_done(result.designs, result.computed, result.failed),
        "Wrote": f"{', '.join(result.tables)} (.png, .pdf, .csv) and claims.csv in {result.folder}",
    }
    print(_main_setting(result), "\n".join(_claims(result)), report.facts(facts), sep="\n\n")
    return 1 if result.failed else 0


def _main_setting(result: Reproduction) -> str:
    lines: dict[str, list[str]] = {}
    for row in result.tables["snr"]:
        if row["snr_db"] == MAIN.snr_db:
            line = lines.setdefault(row["scheme"], [row["scheme"]])
            line += with_margin(row, "objective"), number(row["overdriven_share"], ".1%")
    header = ["scheme", *(word for array in ARRAYS for word in (array, "overdriven"))]
    table = report.table(header, ([*line, "-", "-"][: len(header)] for line in lines.values()))
    return (
        "The main setting: mean objective in bit/s/Hz with its 95% margin, and the share of\n"
        f"designs that drive an antenna past the amplifier model's valid range.\n\n{table}"
    )


def _claims(result: Reproduction) -> Iterator[str]:
    for claim, rows in itertools.groupby(result.claims, lambda row: row["claim"]):
        yield claim
        for row in rows:
            yield (
                f"  {row['array']:<8} {row['verdict']:<14} {row['measure']}: "
                f"{with_margin(row, 'value', '.2f')} {row['unit']} (needs {row['holds_if']})"
            )
