"""The least CRB under SINR floors as a semidefinite relaxation. It needs CVXPY.

With a linear amplifier, a digital array and one target, this is the global optimum. The problem is
that of "Cramer-Rao Bound Optimization for Joint Radar-Communication Beamforming" by Liu, Liu, Li,
Masouros and Eldar.
"""

import cvxpy as cp
import numpy as np


def relaxation(scenario, floor_db, reduced=False):
    """The root of the least CRB in degrees, and the solved problem.

    `reduced` keeps the covariances in the span of the channels, the steering vector and its
    derivative. That loses nothing, and makes the size independent of the antennas.
    """
    antennas, angle = scenario.antennas, np.radians(scenario.target_angle_deg)
    offsets = np.pi * (np.arange(antennas) - (antennas - 1) / 2)
    steering = np.exp(1j * offsets * np.cos(angle)) / np.sqrt(antennas)
    slope = np.linalg.norm(offsets * np.sin(angle) * steering)
    turning = -1j * offsets * np.sin(angle) * steering / slope
    # In units where the power is one, and the vectors have unit norm.
    snr = scenario.power_mw / scenario.noise_mw[-1]
    gains = np.linalg.norm(scenario.channel, axis=1)
    vectors = np.vstack([scenario.channel.conj() / gains[:, None], steering, turning]).T
    if reduced:
        vectors = np.linalg.qr(vectors)[1]
    *users, a, a_prime = vectors.T

    size = len(vectors)
    streams = [cp.Variable((size, size), hermitian=True) for _ in range(scenario.streams)]
    total, information = sum(streams), cp.Variable()

    def form(left, matrix, right):
        return cp.sum(cp.multiply(np.outer(left.conj(), right), matrix))

    gain, cross = cp.real(form(a, total, a)), form(a_prime, total, a)
    turned = cp.real(form(a_prime, total, a_prime))
    constraints = [stream >> 0 for stream in streams] + [
        cp.real(cp.trace(total)) == 1,
        cp.bmat([[gain + turned - information, cross], [cp.conj(cross), gain]]) >> 0,
    ]
    for h, own, norm in zip(users, streams, gains, strict=False):
        signal, heard = cp.real(form(h, own, h)), cp.real(form(h, total, h))
        constraints.append(signal / 10 ** (floor_db / 10) >= heard - signal + 1 / (snr * norm**2))
    problem = cp.Problem(cp.Maximize(information), constraints)
    problem.solve(solver=cp.CLARABEL)
    return np.degrees((2 * snr * slope**2 * problem.value) ** -0.5), problem
