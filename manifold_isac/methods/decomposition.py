"""The hybrid beamformer nearest to a digital precoder: min ||F - F_A F_D||."""

from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from manifold_isac._numerics import phases_of, squared_modulus
from manifold_isac.manifolds import ComplexCircle
from manifold_isac.methods.beamformer import Beamformer, fitted
from manifold_isac.methods.problems import LastCall, autograd_problem, numpy_problem
from manifold_isac.solvers import SolverRun, solve

DECOMPOSITIONS = ("manifold", "altmin", "omp")
_TOLERANCE = 1e-9
_MAX_SWEEPS = 500
_OMP_OVERSAMPLING = 8


def nearest_hybrid(
    precoder: np.ndarray, settings: Any, rng: np.random.Generator
) -> tuple[Beamformer, tuple[SolverRun, ...]]:
    """The hybrid beamformer, and the solver's record if one ran."""
    chains, full = settings.rf_chains, settings.connection == "full"
    assert chains is not None
    runs: tuple[SolverRun, ...] = ()
    if settings.decomposition == "omp" and not is_lossless(precoder.shape, chains, full):
        hybrid = _matching_pursuit(precoder, chains, full)
    else:
        hybrid = first_guess(precoder, chains, full)
        if settings.decomposition == "altmin":
            hybrid = alternating_minimization(precoder, hybrid)
        elif not is_lossless(precoder.shape, chains, full):
            run = solve(
                decomposition_problem(precoder, chains, full, settings.gradient),
                settings.decomposition_solver or settings.solver or "lbfgs",
                initial_point=hybrid.phases,
                seed=rng,
                max_iterations=settings.max_iterations,
                tolerance=_TOLERANCE,
            )
            hybrid, runs = fitted(precoder, run.point, full), (run,)
    if settings.phase_bits is not None:
        phases = hybrid.quantized(settings.phase_bits).phases
        assert phases is not None
        hybrid = fitted(precoder, phases, full)
    return hybrid, runs


def is_lossless(shape: tuple[int, ...], chains: int, fully_connected: bool) -> bool:
    """Whether these chains can form every precoder of this shape."""
    antennas, users = shape
    return chains == antennas or (fully_connected and chains >= 2 * users)


def first_guess(precoder: np.ndarray, chains: int, fully_connected: bool) -> Beamformer:
    """A closed form. It is exact where `is_lossless`, and recovers any subarray precoder."""
    antennas, users = precoder.shape
    if not fully_connected:
        blocks = precoder.reshape(chains, -1, users)
        leading = np.linalg.svd(blocks, full_matrices=False)[0][:, :, 0]
        return fitted(precoder, phases_of(leading), False)
    fourier = np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(chains)) / antennas)
    if chains == antennas:
        return Beamformer(fourier.conj().T @ precoder / antennas, fourier, True)
    if chains >= 2 * users:
        # Two unit phasors add up to any number of modulus at most 2.
        peaks = np.abs(precoder).max(axis=0)
        spread = np.exp(1j * np.arccos(np.abs(precoder) / np.where(peaks > 0, peaks, 1)))
        fourier[:, : 2 * users] = np.tile(phases_of(precoder), 2) * np.hstack(
            [spread, spread.conj()]
        )
        digital = np.zeros((chains, users), complex)
        digital[: 2 * users] = np.tile(np.diag(peaks / 2), (2, 1))
        return Beamformer(digital, fourier, True)
    residual = precoder
    for chain in range(chains):
        fourier[:, chain] = phases_of(residual[:, np.linalg.norm(residual, axis=0).argmax()])
        residual = precoder - fitted(precoder, fourier[:, : chain + 1], True).precoder
    return fitted(precoder, fourier, True)


def decomposition_problem(
    precoder: np.ndarray, chains: int, fully_connected: bool, gradient: str = "analytic"
) -> pymanopt.Problem:
    """The relative squared error as a function of the phases, with the best digital weights.

    In a partially connected array, row c of a point is subarray c's complex-circle manifold. Their
    product is held as one array, so that its cost does not grow with a loop over the subarrays.
    """
    target, antennas = precoder / np.linalg.norm(precoder), len(precoder)
    shape = (antennas, chains) if fully_connected else (chains, antennas // chains)
    manifold = ComplexCircle(shape)
    if gradient == "autograd":
        return autograd_problem(
            manifold, lambda phases: _fit_error(target, phases, fully_connected)
        )

    @LastCall
    def fit(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hybrid = fitted(target, phases, fully_connected)
        return hybrid.precoder - target, hybrid.digital

    def cost(phases: np.ndarray) -> float:
        error = fit(phases)[0]
        return np.vdot(error, error).real

    def euclidean_gradient(phases: np.ndarray) -> np.ndarray:
        # The digital weights are optimal, so their own change adds nothing.
        return 2 * _correlate(*fit(phases), fully_connected)

    return numpy_problem(manifold, cost, euclidean_gradient)


def _fit_error(precoder: np.ndarray, phases: Any, fully_connected: bool) -> Any:
    """||F - F_A F_D||^2 with the least-squares F_D, for autograd."""
    if fully_connected:
        adjoint = anp.conj(phases).T
        gram = anp.dot(adjoint, phases) + 1e-12 * anp.eye(len(adjoint))
        nearest = anp.dot(phases, anp.dot(anp.linalg.inv(gram), anp.dot(adjoint, precoder)))
        return anp.sum(squared_modulus(precoder - nearest))
    blocks = precoder.reshape(*phases.shape, -1)
    digital = anp.mean(anp.conj(phases)[:, :, None] * blocks, axis=1)
    return anp.sum(squared_modulus(blocks - phases[:, :, None] * digital[:, None]))


def alternating_minimization(precoder: np.ndarray, hybrid: Beamformer) -> Beamformer:
    """Alternates the closed forms of the phases and of the digital weights."""
    energy = np.vdot(precoder, precoder).real
    error = np.inf
    for _ in range(_MAX_SWEEPS):
        residual = precoder - hybrid.precoder
        error, last_error = np.vdot(residual, residual).real, error
        if error < 1e-24 * energy or last_error - error < _TOLERANCE * energy:
            break
        if hybrid.fully_connected:
            assert hybrid.phases is not None
            phases = hybrid.phases.copy()
            for column, weights in zip(phases.T, hybrid.digital, strict=True):
                residual += np.outer(column, weights)
                column[:] = phases_of(residual @ weights.conj())
                residual -= np.outer(column, weights)
        else:
            phases = phases_of(_correlate(precoder, hybrid.digital, False))
        hybrid = fitted(precoder, phases, hybrid.fully_connected)
    return hybrid


def _correlate(matrix: np.ndarray, digital: np.ndarray, fully_connected: bool) -> np.ndarray:
    """The entries of `matrix @ digital^H` at which there are phase shifters."""
    if fully_connected:
        return matrix @ digital.conj().T
    blocks = matrix.reshape(len(digital), -1, matrix.shape[1])
    return (blocks @ digital.conj()[:, :, None])[:, :, 0]


def _matching_pursuit(precoder: np.ndarray, chains: int, fully_connected: bool) -> Beamformer:
    """Orthogonal matching pursuit over steering vectors. A subarray takes just one."""
    if not fully_connected:
        blocks = precoder.reshape(chains, -1, precoder.shape[1])
        return fitted(precoder, np.array([_best_beam(block) for block in blocks]), False)
    beams, residual = [], precoder
    for _ in range(chains):
        beams.append(_best_beam(residual))
        hybrid = fitted(precoder, np.column_stack(beams), True)
        residual = precoder - hybrid.precoder
    return hybrid


def _best_beam(matrix: np.ndarray) -> np.ndarray:
    grid = _OMP_OVERSAMPLING * len(matrix)
    best = np.linalg.norm(np.fft.fft(matrix, grid, axis=0), axis=1).argmax()
    return np.exp(2j * np.pi * best * np.arange(len(matrix)) / grid)
