"""Common problems of beamforming research, at fixed sizes and with hand-written gradients.

What is to be maximised has its negative as the cost. Each gradient is twice the derivative by
the conjugate of the point.
"""

import math

import numpy as np

from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac._problems import numpy_problem
from manifold_isac.experiments.comparison.instance import Made, Maker
from manifold_isac.manifolds import ComplexCircle, ComplexStiefel, PerAntennaPower
from manifold_isac.methods.decomposition import decomposition_problem
from manifold_isac.methods.design import stage_problem
from manifold_isac.model.generated import generated_channel
from manifold_isac.model.scenario import Scenario


def exact_hybrid(rng: np.random.Generator) -> Made:
    """The phases of 8 fully connected chains that fit a 64 x 4 precoder, from random phases.

    The cost is the relative squared error. With two chains a stream its least value is 0.
    """
    antennas, chains, streams = 64, 8, 4
    precoder = complex_normal(rng, (antennas, streams))
    start = phases_of(complex_normal(rng, (antennas, chains)))
    return decomposition_problem(precoder, chains, True), start, {"optimum": 0.0}


def ris_phases(rng: np.random.Generator) -> Made:
    """The 256 phases x of a reflecting surface that maximise a link's gain |d + c^T x|^2.

    The gradient of the gain is 2 (d + c^T x) conj(c), and its peak is (|d| + sum |c_n|)^2.
    """
    elements = 256
    direct, reflected = complex_normal(rng, ()), complex_normal(rng, (elements,)) / elements
    problem = numpy_problem(
        ComplexCircle(elements),
        lambda phases: -(abs(direct + reflected @ phases) ** 2),
        lambda phases: -2 * (direct + reflected @ phases) * reflected.conj(),
    )
    peak = float(abs(direct) + np.abs(reflected).sum()) ** 2
    return problem, phases_of(complex_normal(rng, (elements,))), {"optimum": -peak}


def per_antenna_rate(rng: np.random.Generator) -> Made:
    """The sum rate of 8 users at 10 dB, from 32 antennas of equal power, starting at zero forcing.

    With G = H F, user k receives T_k = noise + sum_j |G_kj|^2, of which I_k = T_k - |G_kk|^2 is
    unwanted. The gradient of sum_k log2(T_k / I_k) is (2 / ln 2) H^H (G / T - (G - diag G) / I).
    """
    users, antennas, noise = 8, 32, 0.1
    channel = complex_normal(rng, (users, antennas))
    precoders = PerAntennaPower((antennas, users), row_norms=1 / math.sqrt(antennas))
    others = 1 - np.eye(users)

    def received(amplitudes: np.ndarray) -> np.ndarray:
        return noise + np.sum(np.abs(amplitudes) ** 2, axis=1, keepdims=True)

    def cost(precoder: np.ndarray) -> float:
        amplitudes = channel @ precoder
        return -np.log2(received(amplitudes) / received(others * amplitudes)).sum()

    def gradient(precoder: np.ndarray) -> np.ndarray:
        amplitudes = channel @ precoder
        leaks = others * amplitudes
        slopes = amplitudes / received(amplitudes) - leaks / received(leaks)
        return -2 / math.log(2) * channel.conj().T @ slopes

    start = precoders.normalize(np.linalg.pinv(channel))
    return numpy_problem(precoders, cost, gradient), start, {}


def dominant_subspace(rng: np.random.Generator) -> Made:
    """The 4 orthonormal beams X that catch most power, tr(X^H R X), of a 64 x 64 covariance.

    The gradient of that power is 2 R X, and its peak is the sum of the 4 largest eigenvalues.
    """
    antennas, beams, snapshots = 64, 4, 128
    samples = complex_normal(rng, (antennas, snapshots))
    covariance = samples @ samples.conj().T / snapshots
    problem = numpy_problem(
        ComplexStiefel(antennas, beams),
        lambda basis: -np.vdot(basis, covariance @ basis).real,
        lambda basis: -2 * covariance @ basis,
    )
    start = np.linalg.qr(complex_normal(rng, (antennas, beams)))[0]
    peak = float(np.linalg.eigvalsh(covariance)[-beams:].sum())
    return problem, start, {"optimum": -peak}


def surface_and_precoder(rng: np.random.Generator) -> Made:
    """The objective of 4 users and a target, over 100 surface phases and a 16-antenna precoder."""
    channel = generated_channel(users=4, antennas=16, surface_elements=100, seed=rng)
    return *stage_problem(Scenario(channel, power_dbm=7), seed=rng), {}  # type: ignore[arg-type]


def movable_antennas(rng: np.random.Generator) -> Made:
    """The same, over the places of 8 antennas on 10 wavelengths and their precoder."""
    channel = generated_channel(users=4, antennas=8, aperture=10, seed=rng)
    return *stage_problem(Scenario(channel, power_dbm=4), seed=rng), {}  # type: ignore[arg-type]


CLASSICS: dict[str, Maker] = {
    "exact-hybrid": exact_hybrid,
    "ris-phases": ris_phases,
    "per-antenna-rate": per_antenna_rate,
    "dominant-subspace": dominant_subspace,
    "surface": surface_and_precoder,
    "movable-antennas": movable_antennas,
}
