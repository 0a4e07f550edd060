"""The solvers on the suite of problems, for docs/solvers.md. It takes up to two minutes."""

import harness

# isort: split
import argparse
import math
from pathlib import Path

import manifold_isac as mi
from manifold_isac.experiments.tables import grouped

WITH_GRADIENTS = ("lbfgs", "cg", "cg-fletcher-reeves", "steepest-descent", "trust-regions")
WITHOUT = ("nelder-mead", "particle-swarm")


def cell(row):
    reached = f"{row['reached']}/{row['runs']}"
    if math.isinf(row["time_to_target_s"]):
        return reached
    return f"{reached}, {1000 * row['time_to_target_s']:.0f} ms, {row['evaluations_to_target']:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, nargs="?", help="a folder for the tables and pictures")
    parser.add_argument("--realizations", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=1.0, help="seconds for each run")
    arguments = parser.parse_args()
    common = {"time_limit": arguments.time_limit, "progress": False}
    harness.print_machine("pymanopt")

    result = mi.compare_solvers(
        WITH_GRADIENTS,
        problems="suite",
        out=arguments.out,
        realizations=arguments.realizations,
        **common,
    )
    harness.print_table(
        "Runs that reached the target, then the median time and evaluations to reach it",
        ["Problem", *(f"`{solver}`" for solver in WITH_GRADIENTS)],
        [
            [f"`{name}`", *map(cell, own)]
            for (name,), own in grouped(result.summary, "stage").items()
        ],
    )

    # These use up the time limit, so they get few problems. L-BFGS is their yardstick.
    rows = mi.compare_solvers(
        ["lbfgs", *WITHOUT], problems=["decomposition", "direct"], realizations=2, **common
    ).rows
    reached = sum(row["reached"] for row in rows if row["solver"] in WITHOUT)
    total = sum(row["solver"] in WITHOUT for row in rows)
    print(f"\n{' and '.join(WITHOUT)} reached the target in {reached} of {total} runs.")
    print(f"Runs that failed: {sum(row['error'] is not None for row in result.rows + rows)}")


if __name__ == "__main__":
    main()
