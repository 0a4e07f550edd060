"""Users who crowd the array: the whole direct design beside greedy selection with WMMSE.

The amplifier is linear and there is no sensing, which is the rivals' own problem. They are bare
NumPy, with no checks and no report. Under a minute on one core.
"""

import argparse
import time

import harness
import numpy as np

import manifold_isac as mi
from manifold_isac.methods.selection import promising_sets

ANTENNAS = 16
# Name, users, SNR in dB.
FAMILIES = [("multipath", 16, 20), ("multipath", 32, 30), ("Rayleigh", 32, 30)]
REPEATS = 3


def draw_channel(kind, users, seed):
    if kind == "multipath":
        return mi.multipath_channel(users, ANTENNAS, seed=seed)
    return np.random.default_rng(seed).normal(size=(users, 2 * ANTENNAS)).view(complex) / 2**0.5


def adding_only(channel):
    """The classical greedy selection on the water-filled zero-forcing rate, by rank-one updates."""
    gram = channel @ channel.conj().T
    own = gram.diagonal().real
    served, best = [own.argmax()], np.log1p(own.max())
    while len(served) < ANTENNAS:
        inverse = np.linalg.inv(gram[np.ix_(served, served)])
        overlaps = inverse @ gram[served]
        clear = np.maximum(own - np.vecdot(gram[served], overlaps, axis=0).real, 1e-9)
        costs = inverse.diagonal().real[:, None] + np.abs(overlaps) ** 2 / clear
        costs = np.vstack([costs, 1 / clear])
        level = (1 + costs.sum(axis=0)) / len(costs)
        rates = np.where(level > costs.max(axis=0), np.log(level / costs).sum(axis=0), 0)
        if rates.max() <= best:
            break
        served, best = [*served, rates.argmax()], rates.max()
    return served


def with_swaps(channel):
    """Adds, drops and swaps up to the first local optimum, with our own vectorised updates."""
    return promising_sets(channel, np.ones(len(channel)), ANTENNAS)[0]


def wmmse_sum_rate(channel):
    """From regularised zero forcing, without a search for the multiplier."""
    adjoint, identity = channel.conj().T, np.eye(len(channel))
    gram, rate = channel @ adjoint, 0
    precoder = adjoint @ np.linalg.inv(gram + len(gram) * identity)
    precoder /= np.linalg.norm(precoder, axis=0)
    for _ in range(2000):
        amplitudes = channel @ precoder / np.linalg.norm(precoder)
        total, own = 1 + np.vecdot(amplitudes, amplitudes).real, amplitudes.diagonal()
        impairment = total - np.abs(own) ** 2
        rate, last_rate = np.log2(total / impairment).sum(), rate
        if rate - last_rate < 3e-7 * rate:
            break
        curvatures = np.abs(own) ** 2 / (total * impairment)
        system = curvatures[:, None] * gram + curvatures.sum() * identity
        precoder = adjoint @ np.linalg.solve(system, np.diag(own / impairment))
    return rate


def contenders(channel, snr_db):
    scaled = channel * 10 ** (snr_db / 20)
    linear = mi.PolynomialAmplifier([1.0])
    scenario = mi.Scenario(channel, amplifier=linear, sensing_weight=0, snr_db=snr_db)
    return {
        "add, drop and swap, then WMMSE": lambda: wmmse_sum_rate(scaled[with_swaps(scaled)]),
        "add only, then WMMSE": lambda: wmmse_sum_rate(scaled[adding_only(scaled)]),
        "WMMSE on all users": lambda: wmmse_sum_rate(scaled),
        "direct": lambda: mi.design(scenario).evaluation.sum_rate,
    }


def measured(function):
    """The sum rate, and the least processor time."""
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        rate = function()
        times.append(time.process_time() - started)
    return rate, min(times)


def family_rows(kind, users, snr_db, channels):
    runs = [contenders(draw_channel(kind, users, seed), snr_db) for seed in range(channels)]
    rates, seconds = np.transpose([[measured(each) for each in run.values()] for run in runs])
    for name, own_rates, own_seconds in zip(runs[0], rates, seconds, strict=True):
        shares = 100 * own_rates / rates.max(axis=0)
        yield [
            f"{users} users, {kind}, {snr_db} dB",
            name,
            f"{own_rates.mean():.2f}",
            f"{shares.mean():.2f} / {shares.min():.2f}",
            f"{1e3 * own_seconds.mean():.1f}",
            f"{own_seconds.mean() / seconds[0].mean():.2f}",
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=15, help="for each family")
    channels = parser.parse_args().channels
    harness.print_machine("pymanopt")
    harness.print_table(
        f"Crowds on {ANTENNAS} antennas, {channels} channels each",
        ["Family", "Method", "Sum rate", "% of the best: mean / worst", "ms", "Time ratio"],
        [row for family in FAMILIES for row in family_rows(*family, channels)],
    )


if __name__ == "__main__":
    main()
