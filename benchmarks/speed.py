"""The direct method against stock Pymanopt, against JAX, and against itself at other sizes.

Usage: python benchmarks/speed.py [stock] [jax] [antennas] [users]
"""

import harness

# isort: split
import functools
import importlib.util
import tracemalloc

import numpy as np
import peers

import manifold_isac as mi
from manifold_isac.methods.spec import Spec

CHANNELS = 10


def main_setting(seed, antennas=64, users=2):
    return mi.Scenario(mi.multipath_channel(users, antennas, seed=seed))


def against_stock():
    measured = []
    for seed in range(CHANNELS):
        scenario = main_setting(seed)
        stock = harness.fastest(functools.partial(peers.stock_pymanopt, scenario), 2)
        ours = [harness.fastest(functools.partial(mi.design, scenario, n), 5) for n in (None, 16)]
        measured.append([stock, *((seconds, result.objective) for seconds, result in ours)])
    times, objectives = np.transpose(measured)
    names = ["stock Pymanopt, digital", "direct, digital", "direct, 16 chains"]
    harness.print_table(
        f"Whole designs, mean over {CHANNELS} channels",
        ["design", "time (ms)", "objective", "times faster", "on the worst channel"],
        (
            [
                name,
                f"{1e3 * own.mean():.1f}",
                f"{objective.mean():.4f}",
                f"{times[0].sum() / own.sum():.0f}",
                f"{min(times[0] / own):.0f}",
            ]
            for name, own, objective in zip(names, times, objectives, strict=True)
        ),
    )
    lead = objectives[1] - objectives[0]
    print(f"\nDigital objective minus stock's: from {lead.min():+.4f} to {lead.max():+.4f}")


def time_to_target(times, objectives):
    """The time to 99.9% of the run's own final objective, and that objective."""
    return times[np.argmax(objectives >= 0.999 * objectives.max())], objectives.max()


def our_trace(scenario, rf_chains=None):
    result = mi.design(scenario, rf_chains)
    (run,) = result.runs
    # All that a design does outside its solver, the start included, counts as spent beforehand.
    return result.time - run.time + run.times, -run.history


def against_jax():
    if importlib.util.find_spec("jax") is None:
        print('\nSkipped JAX: pip install ".[benchmark]" brings it.')
        return
    rows = []
    for antennas in (64, 256):
        measured = []
        for seed in range(CHANNELS):
            scenario = main_setting(seed, antennas)
            runs = peers.compile_jax(scenario), functools.partial(our_trace, scenario)
            measured.append([min(time_to_target(*run()) for _ in range(3)) for run in runs])
        (jax_time, jax_objective), (time, objective) = np.mean(measured, axis=0)
        timings = f"{1e3 * jax_time:.1f}", f"{1e3 * time:.1f}", f"{jax_time / time:.1f}"
        rows.append([antennas, *timings, f"{jax_objective:.4f}", f"{objective:.4f}"])
    harness.print_table(
        f"Time to 99.9% of the final objective, mean over {CHANNELS} channels",
        [
            "antennas",
            "JAX (ms)",
            "direct (ms)",
            "times faster",
            "JAX objective",
            "direct objective",
        ],
        rows,
    )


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


def cost_and_gradient(spec, precoder):
    reading = spec.read(precoder)
    return reading.reception.gradient(reading.sensitivity(np.ones(1)))


def over_users():
    rows = []
    for users in (2, 8, 16):
        for antennas in (64, 256, 1024):
            scenario = main_setting(0, antennas, users)
            seconds, result = harness.fastest(functools.partial(mi.design, scenario), 2)
            chosen = Spec.of(scenario)
            forms = chosen, chosen.with_link(form="dense")
            own, dense = (
                harness.fastest(functools.partial(cost_and_gradient, spec, result.precoder), 30)[0]
                for spec in forms
            )
            is_dense = chosen.link.distortion.func is forms[1].link.distortion.func
            form = "dense" if is_dense else "factored"
            timings = (
                f"{1e3 * own:.2f}",
                "-" if form == "dense" else f"{dense / own:.1f}",
                f"{seconds:.2f}",
            )
            rows.append([users, antennas, form, *timings])
    header = ["users", "antennas", "form", "ms", "times faster than dense", "whole design (s)"]
    harness.print_table("One cost and gradient", header, rows)


if __name__ == "__main__":
    parts = {
        "stock": against_stock,
        "jax": against_jax,
        "antennas": over_antennas,
        "users": over_users,
    }
    harness.run_parts(__doc__, parts, "pymanopt", "autograd")
