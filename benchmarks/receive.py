"""A gradient through `receive` against the dense formula, both under autograd. It takes 20 s."""

import harness

# isort: split
import math
import tracemalloc

import autograd
import autograd.numpy as anp
import numpy as np

import manifold_isac as mi

ANTENNAS = (16, 64, 256, 1024, 4096, 16384)
MOST_DENSE_ANTENNAS = 1024


def squared(values):
    return anp.real(values * anp.conj(values))


def dense_objective(scenario):
    """The paper's formulas for a cubic amplifier, with every constant worked out beforehand."""
    beta_1, beta_3 = scenario.amplifier.coefficients
    rows, users, weights = scenario.receivers, scenario.users, scenario.weights / math.log(2)
    wanted = np.vstack([np.eye(users), np.ones((scenario.targets, users))])

    def objective(precoder):
        gains = beta_1 + 2 * beta_3 * anp.sum(squared(precoder), axis=1)
        powers = squared(anp.dot(rows, gains[:, None] * precoder))
        covariance = anp.dot(precoder, anp.conj(precoder.T))
        picked_up = anp.dot(rows, covariance * covariance * anp.conj(covariance)) * rows.conj()
        distortion = 2 * abs(beta_3) ** 2 * anp.real(anp.sum(picked_up, axis=1))
        harm = 1 + anp.sum((1 - wanted) * powers, axis=1) + distortion
        return anp.dot(weights, anp.log1p(anp.sum(wanted * powers, axis=1) / harm))

    return objective


def measured(function, precoder, repeats):
    """The least seconds of a gradient, its peak of memory in bytes, and the gradient."""
    gradient = autograd.grad(function)
    seconds, result = harness.fastest(lambda: gradient(precoder), repeats)
    tracemalloc.start()
    gradient(precoder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, result


def row(antennas):
    """The main setting, with the same drive on each antenna at every size."""
    channel = mi.multipath_channel(2, antennas, seed=0)
    scenario = mi.Scenario(channel, power_dbm=13 + 10 * math.log10(antennas / 64))
    precoder = mi.design(scenario, method="random").precoder
    seconds, peak, ours = measured(lambda f: mi.receive(scenario, f).objective, precoder, 200)
    cells = [antennas, f"{1000 * seconds:.2f}", f"{peak / 2**20:.2f}"]
    if antennas > MOST_DENSE_ANTENNAS:
        return [*cells, "", "", ""]
    repeats = min(200, 10_000 // antennas)
    slower, larger, theirs = measured(dense_objective(scenario), precoder, repeats)
    np.testing.assert_allclose(ours, theirs, atol=1e-9 * abs(theirs).max())
    return [*cells, f"{1000 * slower:.2f}", f"{larger / 2**20:.2f}", f"{slower / seconds:.1f}x"]


def main():
    harness.use_one_core()
    harness.print_machine("autograd")
    harness.print_table(
        "One gradient of the objective by the precoder: 2 users, 1 target, the cubic amplifier",
        ["Antennas", "`receive` (ms)", "(MiB)", "Dense (ms)", "(MiB)", "Speed-up"],
        map(row, ANTENNAS),
    )


if __name__ == "__main__":
    main()
