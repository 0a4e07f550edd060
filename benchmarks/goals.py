"""The least CRB under SINR floors: the direct method against semidefinite relaxation.

Usage: python benchmarks/goals.py [relaxation] [large] [antennas]
`large` is the relaxation at 32 antennas, which takes minutes and a few GB.
"""

import harness

# isort: split
import functools
import sys
import tracemalloc
from pathlib import Path

import numpy as np

import manifold_isac as mi

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from relaxation import relaxation

FLOOR_DB = 15


def scenario_of(antennas, seed):
    channel = mi.multipath_channel(4, antennas, seed=seed)
    return mi.Scenario(channel, amplifier=mi.PolynomialAmplifier([1]))


def design(scenario, rf_chains=None, **options):
    bounds = {"user_sindr_db": FLOOR_DB}
    return mi.design(scenario, rf_chains, minimize="angle_crb_deg", at_least=bounds, **options)


def against_relaxation(antennas, channels):
    times, gaps = [], []
    for seed in range(channels):
        scenario = scenario_of(antennas, seed)
        ours, result = harness.fastest(functools.partial(design, scenario), 5)
        solve = functools.partial(relaxation, scenario, FLOOR_DB)
        reduced, (optimum, problem) = harness.fastest(functools.partial(solve, reduced=True), 5)
        whole, (same_optimum, _) = harness.fastest(solve, 1)
        times.append([ours, whole, reduced, problem.solver_stats.solve_time])
        gaps.append([result.goal_value / optimum, same_optimum / optimum])
    names = "direct", "relaxation", "reduced relaxation", "reduced, Clarabel's time alone"
    means = np.mean(times, axis=0)
    harness.print_table(
        f"4 users, {antennas} antennas, mean over {channels} channels",
        ["method", "time (ms)", "over direct's"],
        ([n, f"{1e3 * t:.0f}", f"{t / means[0]:.2f}"] for n, t in zip(names, means, strict=True)),
    )
    direct, whole = np.abs(np.subtract(gaps, 1)).max(axis=0)
    print(f"\nRelative distance from the reduced optimum: direct {direct:.1e}, whole {whole:.1e}")


def over_antennas():
    rows = []
    for antennas in (64, 256, 1024, 4096):
        # The same drive and received SNR at every size keep the runs alike.
        gain_db = 10 * np.log10(antennas / 64)
        channel = mi.multipath_channel(2, antennas, seed=0)
        scenario = mi.Scenario(channel, power_dbm=13 + gain_db, snr_db=20 - gain_db)
        run = functools.partial(design, scenario, starts=1, max_iterations=30)
        seconds, result = harness.fastest(run, 3)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([antennas, f"{1e3 * seconds / len(result.history):.2f}", f"{peak / 2**20:.1f}"])
    header = ["antennas", "ms per iteration", "peak MiB"]
    harness.print_table("The same goal with the cubic amplifier and 2 users", header, rows)


if __name__ == "__main__":
    harness.run_parts(
        __doc__,
        {
            "relaxation": functools.partial(against_relaxation, 16, 5),
            "large": functools.partial(against_relaxation, 32, 1),
            "antennas": over_antennas,
        },
        "cvxpy",
        "clarabel",
    )
