"""Wideband designs: against JAX, over the number of subcarriers, on a 5G carrier, and with QAM.

Usage: python benchmarks/wideband.py [jax] [subcarriers] [carrier] [qam]
"""

import harness

# isort: split
import collections
import functools
import math
import time
import tracemalloc

import numpy as np
import peers
from speed import Race, has_jax, print_races

import manifold_isac as mi

CHAINS = 16
CHANNELS = 3


def band(subcarriers, seed=0, users=2, antennas=64, delay_spread=4, **settings):
    spread = {"subcarriers": subcarriers, "delay_spread": delay_spread}
    return mi.Scenario(mi.multipath_channel(users, antennas, seed=seed, **spread), **settings)


def against_jax():
    if not has_jax():
        return
    measured = collections.defaultdict(list)
    for seed in range(CHANNELS):
        scenario = band(64, seed)
        race, peer = Race(scenario, CHAINS, repeats=2), peers.jax_wideband(scenario, CHAINS)
        for method in ("mrt", "rzf", "two-stage"):
            seconds, start = harness.fastest(functools.partial(race.design, method), 2)
            times, objectives = peer(start.analog.sum(axis=1), start.digital)
            measured[f"from {method}"].append(race.against([(seconds + times, objectives)]))
        seconds, (_, (phases, matrix)) = harness.fastest(
            functools.partial(mi.stage_problem, scenario, "direct", CHAINS), 2
        )
        times, objectives = peer(phases, matrix.reshape(CHAINS, 64, -1).transpose(1, 0, 2))
        measured["from our start"].append(race.against([(seconds + times, objectives)]))
    setting = f"64 antennas, {CHAINS} chains and 64 subcarriers, mean over {CHANNELS} channels"
    print_races(f"JAX with the time of its start, {setting}", measured)


def over_subcarriers():
    rows, first = [], None
    for count in (64, 128, 256, 512, 1024):
        (run,) = mi.design(band(count), CHAINS, max_iterations=20, tolerance=0).runs
        # Five iterations are one period of the preconditioner.
        seconds = np.diff(run.times[::5]).min() / 5
        scaled = seconds / (count * math.log(count))
        first = first or scaled
        rows.append([count, f"{1e3 * seconds:.1f}", f"{scaled / first:.2f}"])
    header = ["subcarriers S", "ms", "over S log S, relative to 64"]
    harness.print_table("Time per iteration at 64 antennas and 16 chains", header, rows)


def carrier():
    scenario = band(3276, users=4, delay_spread=16)
    tracemalloc.start()
    started = time.process_time()
    result = mi.design(scenario, CHAINS, subcarrier_group=48, progress=False)
    seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    harness.print_table(
        "A 5G carrier: 3276 subcarriers in groups of 48, 64 antennas, 16 chains and 4 users",
        ["time (s)", "peak of arrays (MiB)", "iterations", "objective"],
        [
            [
                f"{seconds:.0f}",
                f"{peak / 2**20:.0f}",
                len(result.history) - 1,
                f"{result.objective:.3f}",
            ]
        ],
    )


def qam():
    rows = []
    for count in (1, 4, 16, 64, 256):
        scenario = band(count, antennas=16, power_dbm=10, snr_db=25)
        precoder = mi.design(scenario, 4, starts=1).precoder
        rows.append([count])
        for modulation in ("gaussian", "qpsk", "64qam"):
            measured = mi.simulate(scenario, precoder, modulation)
            gaps = 10 * np.log10(measured.sindr / measured.predicted.sindr)
            leakage = measured.aclr_db - measured.predicted.aclr_db
            rows[-1].append(f"{max(gaps, key=abs):+.2f}, {leakage:+.2f}")
    harness.print_table(
        "Simulation less prediction in dB: the SINDR that differs most, and the ACLR",
        ["subcarriers", "Gaussian", "QPSK", "64-QAM"],
        rows,
    )


if __name__ == "__main__":
    parts = {"jax": against_jax, "subcarriers": over_subcarriers, "carrier": carrier, "qam": qam}
    harness.run_parts(__doc__, parts, "pymanopt")
