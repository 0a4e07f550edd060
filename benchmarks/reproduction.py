"""The tables and pictures of docs/reproduce.md. It resumes, as `manifold-isac reproduce` does."""

import harness

# isort: split
import argparse
import shutil
from pathlib import Path

import manifold_isac as mi
from manifold_isac.cli.experiment_options import with_margin
from manifold_isac.experiments.paper.run import QUICK_REALIZATIONS
from manifold_isac.experiments.paper.study import MAIN, RATIO_POINTS
from manifold_isac.experiments.tables import grouped

SCHEMES = {
    "ideal": "Ideal amplifier",
    "direct": "Direct",
    "known": "Alternating, known amplifier",
    "unknown": "Alternating, unknown amplifier",
    "zf": "ZF",
    "mrt": "MRT",
    "random": "Random",
}


def mean(row, column):
    return with_margin(row, column, ".2f").replace("+-", "±")


def verdict(row):
    word = "**Does not hold**" if row["verdict"] == "does not hold" else row["verdict"].capitalize()
    return f"{word}: {mean(row, 'value')} {row['unit']}".removesuffix(" bit/s/Hz")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder to fill or resume")
    parser.add_argument("--realizations", type=int, default=QUICK_REALIZATIONS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--figures", type=Path, help="a folder that gets copies of the pictures")
    arguments = parser.parse_args()
    result = mi.reproduce(arguments.out, realizations=arguments.realizations, jobs=arguments.jobs)
    harness.print_machine("pymanopt")
    print(f"{arguments.realizations} channels; {result.failed} of {result.designs} designs failed")

    rows = grouped(result.tables["nonlinearity"], "scheme", "ratio")
    harness.print_table(
        "The main setting",
        ["Scheme", "Fully digital", "16 RF chains", "Refitted"],
        [
            [name, *(mean(row, "objective") for row in rows[scheme, MAIN.ratio]), ""][:4]
            for scheme, name in SCHEMES.items()
        ],
    )
    harness.print_table(
        "The claims",
        ["The paper's claim", "Fully digital", "Hybrid", "Refitted"],
        [
            [claim, *map(verdict, own), "", ""][:4]
            for (claim,), own in grouped(result.claims, "claim").items()
        ],
    )
    harness.print_table(
        "Overdriven digital designs",
        ["Ratio", *(f"{point.ratio:.3g}" for point in RATIO_POINTS)],
        [
            [SCHEMES[scheme]]
            + [f"{rows[scheme, each.ratio][0]['overdriven_share']:.0%}" for each in RATIO_POINTS]
            for scheme in ("known", "direct")
        ],
    )
    if arguments.figures:
        for name in result.tables:
            shutil.copy(result.folder / f"{name}.png", arguments.figures)


if __name__ == "__main__":
    main()
