"""The direct method against stock Pymanopt, against JAX, and against itself at other sizes.

Usage: python benchmarks/speed.py [stock] [jax] [antennas] [users]
"""

import harness

# isort: split
import bisect
import collections
import functools
import importlib.util
import itertools
import tracemalloc

import numpy as np
import peers

import manifold_isac as mi

CHANNELS = 10


def main_setting(seed, antennas=64, users=2):
    return mi.Scenario(mi.multipath_channel(users, antennas, seed=seed))


class Race:
    """Our design and its peers on one scenario, each pair stopped at the same objective.

    They end in different local optima, so that is 99.9% of the lower of their two results.
    """

    def __init__(self, scenario, rf_chains=None, repeats=3):
        self.design = functools.partial(mi.design, scenario, rf_chains, progress=False)
        self.repeats = repeats
        self.whole_time, self.result = harness.fastest(self.design, repeats)

    def our_time_to(self, target):
        """Of a whole call, with its checks, start and scoring, given just enough iterations."""
        limits = range(1, max(run.iterations for run in self.result.runs) + 1)
        enough = bisect.bisect_left(
            limits, target, key=lambda limit: self.design(max_iterations=limit).objective
        )
        if enough == len(limits):
            return self.whole_time
        return harness.fastest(lambda: self.design(max_iterations=limits[enough]), self.repeats)[0]

    def against(self, traces):
        """The peer's time, ours, ours for a whole design, and both final objectives."""
        final = traces[0][1].max()
        target = 0.999 * min(final, self.result.objective)
        theirs = min(times[np.argmax(objectives >= target)] for times, objectives in traces)
        return theirs, self.our_time_to(target), self.whole_time, final, self.result.objective


def print_races(title, measured):
    """`measured` holds, by the peer's name, what `Race.against` gave on each channel."""
    rows = []
    for name, races in measured.items():
        theirs, ours, whole, *objectives = np.mean(races, axis=0)
        worst = min(race[0] / race[1] for race in races)
        figures = 1e3 * theirs, 1e3 * ours, theirs / ours, worst, theirs / whole
        rows.append([name, *(f"{each:.1f}" for each in figures), *map("{:.3f}".format, objectives)])
    header = ["peer", "its ms", "our ms", "times faster", "on the worst channel"]
    header += ["if we run to the end", "its final objective", "ours"]
    harness.print_table(f"{title}: processor time to the same objective", header, rows)


def race_digital(title, peer, antennas, repeats):
    """Against each form of the peer's cost, from each start. Its start costs it no time."""
    measured = collections.defaultdict(list)
    for seed in range(CHANNELS):
        scenario = main_setting(seed, antennas)
        race = Race(scenario)
        for form in peers.FORMS:
            run = peer(scenario, form)
            for method in ("mrt", "rzf"):
                start = mi.design(scenario, method=method).precoder
                traces = [run(start) for _ in range(repeats)]
                measured[f"{form}, from {method}"].append(race.against(traces))
    print_races(f"{title}, {antennas} antennas, mean over {CHANNELS} channels", measured)


def has_jax():
    if importlib.util.find_spec("jax") is None:
        print('\nSkipped JAX: pip install ".[benchmark]" brings it.')
        return False
    return True


def against_stock():
    race_digital("Stock Pymanopt", peers.stock_pymanopt, 64, repeats=1)


def against_jax():
    if has_jax():
        for antennas in (64, 256):
            race_digital("JAX", peers.jax_digital, antennas, repeats=2)


def over_antennas():
    rows = []
    for antennas in (64, 256, 1024, 3200, 6400):
        # The same drive and received SNR at every size keep the runs alike.
        gain_db = 10 * np.log10(antennas / 64)
        scenario = main_setting(0, antennas).replace(power_dbm=13 + gain_db, snr_db=20 - gain_db)
        rows.append([antennas])
        for chains in (None, 16):
            design = functools.partial(mi.design, scenario, chains, max_iterations=30, tolerance=0)
            per_iteration = min(
                run.time / run.iterations for run in (design().runs[0] for _ in range(5))
            )
            tracemalloc.start()
            design()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows[-1] += [f"{1e3 * per_iteration:.2f}", f"{peak / 2**20:.1f}"]
    header = ["antennas", "digital ms", "digital MiB", "16 chains ms", "16 chains MiB"]
    harness.print_table("Time per iteration, and peak memory of a design", header, rows)


def cost_and_gradient_time(scenario, gradient):
    problem, start = mi.stage_problem(scenario, gradient=gradient)
    # A problem remembers its last point, so two take turns.
    points = itertools.cycle([start, problem.manifold.random_point()])

    def call():
        point = next(points)
        return problem.cost(point), problem.euclidean_gradient(point)

    return harness.fastest(call, 10)[0]


def over_users():
    rows = []
    for users in (2, 8, 16):
        for antennas in (64, 256, 1024):
            scenario = main_setting(0, antennas, users)
            seconds, _ = harness.fastest(functools.partial(mi.design, scenario), 2)
            own, dense = (cost_and_gradient_time(scenario, how) for how in ("analytic", "autograd"))
            rows.append(
                [users, antennas, f"{1e3 * own:.2f}", f"{dense / own:.1f}", f"{seconds:.2f}"]
            )
    header = ["users", "antennas", "ms", "times faster than autograd", "whole design (s)"]
    harness.print_table("One cost and gradient", header, rows)


if __name__ == "__main__":
    parts = {
        "stock": against_stock,
        "jax": against_jax,
        "antennas": over_antennas,
        "users": over_users,
    }
    harness.run_parts(__doc__, parts, "pymanopt", "autograd")
