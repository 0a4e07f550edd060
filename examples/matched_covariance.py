"""The transmit covariance nearest to a radar's own, while each user keeps a rate."""

import autograd.numpy as np

import manifold_isac as mi

antennas, floor = 6, 4.0
channel = mi.multipath_channel(users=2, antennas=antennas, seed=0)
cubic = mi.Scenario(channel, power_dbm=3, sensing_streams=antennas - 2)
linear = cubic.replace(amplifier=mi.PolynomialAmplifier([1]))

# Two beams with 40% of the power each, and the rest spread evenly for search.
beams = mi.steering_vector(antennas, [50, 120]).T
wanted = cubic.power_mw * (0.4 * beams @ beams.conj().T + 0.2 * np.eye(antennas) / antennas)


def mismatch(r):
    error = r.covariance - wanted
    return np.sum(np.real(error * np.conj(error))) / np.linalg.norm(wanted) ** 2


ideal, distorted = (
    mi.design(each, minimize=mismatch, at_least={"rates": floor}, starts=2)
    for each in (linear, cubic)
)
for name, result in ("linear", ideal), ("cubic", distorted):
    rates = result.evaluation.rates.round(2)
    print(f"{name} amplifier: relative squared error {result.goal_value:.4f}, rates {rates}")
