"""The objective against the phase shifters' bits and errors, beside designs that ignore them."""

import harness
import numpy as np

import manifold_isac as mi
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.search import Search
from manifold_isac.methods.watch import Watch

SCENARIOS = [mi.Scenario(mi.multipath_channel(seed=seed)) for seed in range(2)]
ARRAYS = [(16, "partial"), (2, "full"), (4, "full")]
BITS = [1, 2, 4]
ERRORS_DEG = [2, 10]
DRAWS = 100


def designs(chains, connection, **options):
    """The seconds that they take together, and a design for each channel."""
    return harness.fastest(
        lambda: [mi.design(each, chains, connection=connection, **options) for each in SCENARIOS], 1
    )


def rounded(exact, bits):
    """The objective with the nearest phases, and the digital weights optimised again."""
    full = exact.settings.connection == "full"
    phases = exact.analog if full else exact.analog.sum(axis=1).reshape(len(exact.digital), -1)
    hybrid = Beamformer(exact.digital, phases, full).quantized(bits)
    search = Search(exact.settings, np.random.default_rng(0), Watch())
    return search.refitted(Problem.of(exact.scenario, exact.settings), Draft(hybrid)).history[-1]


def simulated(result, degrees):
    """The mean objective over random draws of the errors."""
    errors = np.random.default_rng(0).normal(0, np.radians(degrees), (DRAWS, *result.analog.shape))
    precoders = result.analog * np.exp(1j * errors) @ result.digital
    return np.mean([mi.evaluate(result.scenario, each).objective for each in precoders])


def mean(values):
    return f"{np.mean(list(values)):.2f}"


def main():
    harness.print_machine("pymanopt")
    mi.design(SCENARIOS[0], 16)
    by_bits, by_error = [], []
    for chains, connection in ARRAYS:
        exact_seconds, exact = designs(chains, connection)
        array = f"{chains} chains, {connection}", mean(each.objective for each in exact)
        for bits in BITS:
            seconds, found = designs(chains, connection, phase_bits=bits)
            plain, ours = mean(rounded(e, bits) for e in exact), mean(e.objective for e in found)
            by_bits.append([*array, bits, plain, ours, f"{seconds / exact_seconds:.1f}"])
        for degrees in ERRORS_DEG:
            seconds, found = designs(chains, connection, phase_error_deg=degrees)
            drawn = [mean(simulated(each, degrees) for each in both) for both in (exact, found)]
            reported = mean(each.objective for each in found)
            by_error.append([*array, degrees, *drawn, reported, f"{seconds / exact_seconds:.1f}"])

    setting = f"bit/s/Hz in the main setting, mean of {len(SCENARIOS)} channels"
    first, last = ["array", "exact phases"], "time over that for exact phases"
    harness.print_table(
        f"Phase bits: {setting}", [*first, "bits", "rounded", "searched", last], by_bits
    )
    harness.print_table(
        f"Phase errors: {setting} and {DRAWS} draws",
        [*first, "error, deg", "ignored", "designed for", "reported as expected", last],
        by_error,
    )


if __name__ == "__main__":
    main()
