"""Decompositions with exact phases: closed forms, a Pymanopt problem, and matching pursuit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from manifold_isac._numerics import phases_of, row_powers, squared_modulus
from manifold_isac._problems import LastCall, autograd_problem, numpy_problem
from manifold_isac.manifolds import ComplexCircle
from manifold_isac.methods.beamformer import Beamformer, fitted


def never() -> bool:
    return False


@dataclass(frozen=True, eq=False)
class Fit:
    """The expected squared distance from F to A D, when each phase of A has a Gaussian error.

    With the error's variance v, a phase shifter has the mean gain k = exp(-v / 2). For W = k D and
    n antennas on each chain, the expectation is a ridge regression:

        ||F - A W||^2 + n (exp(v) - 1) ||W||^2

    The beamformers that this class makes and scores hold W.

    Attributes:
        target: F, of shape (antennas, columns).
        variance: v in rad^2. Zero gives the plain squared distance.
        must_stop: Every iteration asks it whether to end with what is at hand.
    """

    target: np.ndarray
    chains: int
    fully_connected: bool
    variance: float = 0.0
    must_stop: Callable[[], bool] = never

    @property
    def ridge(self) -> float:
        fed = len(self.target) // (1 if self.fully_connected else self.chains)
        return fed * math.expm1(self.variance)

    def at(self, phases: np.ndarray) -> Beamformer:
        """These phases with their best weights, (A^H A + ridge I)^-1 A^H F."""
        if self.fully_connected and self.variance > 1e-10:
            adjoint = phases.conj().T
            gram = adjoint @ phases + self.ridge * np.eye(len(adjoint))
            return Beamformer(np.linalg.solve(gram, adjoint @ self.target), phases, True)
        plain = fitted(self.target, phases, self.fully_connected)
        return plain.with_digital(plain.digital * math.exp(-self.variance))

    def cost(self, hybrid: Beamformer) -> float:
        return energy(self.target - hybrid.precoder) + self.ridge * energy(hybrid.digital)

    def correlate(self, matrix: np.ndarray, digital: np.ndarray) -> np.ndarray:
        """The entries of `matrix @ digital^H` at which there are phase shifters."""
        if self.fully_connected:
            return matrix @ digital.conj().T
        blocks = matrix.reshape(len(digital), -1, matrix.shape[1])
        return (blocks @ digital.conj()[:, :, None])[:, :, 0]


def energy(array: np.ndarray) -> float:
    return float(np.vdot(array, array).real)


def column_space(precoder: np.ndarray, wider_than: int) -> np.ndarray:
    """For a wide F = U S V^H, the columns of U S that are not zero; any other F as it is.

    The error of a set of phases depends on F only through F F^H, which this keeps.
    """
    antennas, columns = precoder.shape
    if columns <= wider_than:
        return precoder
    square = np.asarray(np.linalg.qr(precoder.T, mode="r")).T if columns > antennas else precoder
    vectors, values, _ = np.linalg.svd(square, full_matrices=False)
    return (vectors * values)[:, : max(1, np.count_nonzero(values > 1e-13 * values[0]))]


TOLERANCE = 1e-9
_EXTRACTION_TOLERANCE = 1e-4
_MAX_SWEEPS = 500


def is_lossless(shape: tuple[int, ...], chains: int, fully_connected: bool) -> bool:
    """Whether these chains can form every precoder of this shape."""
    antennas, columns = shape
    return chains == antennas or (fully_connected and chains >= 2 * columns)


def first_guess(precoder: np.ndarray, chains: int, fully_connected: bool) -> Beamformer:
    """A closed form. It is exact where `is_lossless`, and recovers any subarray precoder."""
    antennas, columns = precoder.shape
    if columns > antennas:
        phases = first_guess(column_space(precoder, antennas), chains, fully_connected).phases
        assert phases is not None
        return fitted(precoder, phases, fully_connected)
    if not fully_connected:
        blocks = precoder.reshape(chains, -1, columns)
        leading = np.linalg.svd(blocks, full_matrices=False)[0][:, :, 0]
        return fitted(precoder, phases_of(leading), False)
    phases = _fourier(antennas, chains)
    if chains == antennas:
        return Beamformer(phases.conj().T @ precoder / antennas, phases, True)
    if chains >= 2 * columns:
        # Two unit phasors add up to any number of modulus at most 2.
        peaks = np.abs(precoder).max(axis=0)
        spread = np.exp(1j * np.arccos(np.abs(precoder) / np.where(peaks > 0, peaks, 1)))
        pairs = np.hstack([spread, spread.conj()])
        phases[:, : 2 * columns] = np.tile(phases_of(precoder), 2) * pairs
        digital = np.zeros((chains, columns), complex)
        digital[: 2 * columns] = np.tile(np.diag(peaks / 2), (2, 1))
        return Beamformer(digital, phases, True)
    residual = precoder
    for chain in range(chains):
        phases[:, chain] = phases_of(residual[:, np.linalg.norm(residual, axis=0).argmax()])
        residual = precoder - fitted(precoder, phases[:, : chain + 1], True).precoder
    return fitted(precoder, phases, True)


def alternating_minimization(
    fit: Fit, hybrid: Beamformer, max_sweeps: int = _MAX_SWEEPS
) -> Beamformer:
    """Alternates the closed forms of the phases, chain by chain, and of the digital weights."""
    total, cost = energy(fit.target), np.inf
    for _ in range(max_sweeps):
        cost, last_cost = fit.cost(hybrid), cost
        if cost < 1e-24 * total or last_cost - cost < TOLERANCE * total or fit.must_stop():
            break
        if fit.fully_connected:
            assert hybrid.phases is not None
            phases, residual = hybrid.phases.copy(), fit.target - hybrid.precoder
            for column, weights in zip(phases.T, hybrid.digital, strict=True):
                residual += np.outer(column, weights)
                column[:] = phases_of(residual @ weights.conj())
                residual -= np.outer(column, weights)
        else:
            phases = phases_of(fit.correlate(fit.target, hybrid.digital))
        hybrid = fit.at(phases)
    return hybrid


def phase_extraction(fit: Fit) -> Beamformer:
    """PE-AltMin, for a fully connected array.

    With semi-unitary weights D, it maximises Re tr(A^H F D^H) in turn by A, the phases of F D^H,
    and by D, the unitary factor of A^H F. The last weights are the least-squares ones, which lowers
    the error further.

    From "Alternating Minimization Algorithms for Hybrid Precoding in Millimeter Wave MIMO Systems"
    by Yu, Shen, Zhang and Letaief.
    """
    target, columns = fit.target, fit.target.shape[1]
    weights = _fourier(fit.chains, columns) if fit.chains > columns else np.eye(fit.chains, columns)
    match = 0.0
    for _ in range(_MAX_SWEEPS):
        phases = phases_of(target @ weights.conj().T)
        left, values, right = np.linalg.svd(phases.conj().T @ target, full_matrices=False)
        weights, match, last_match = left @ right, values.sum(), match
        if match - last_match <= _EXTRACTION_TOLERANCE * match or fit.must_stop():
            break
    return fit.at(phases)


def _fourier(rows: int, columns: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(np.arange(rows), np.arange(columns)) / rows)


def decomposition_problem(
    precoder: np.ndarray,
    chains: int,
    fully_connected: bool,
    gradient: str = "analytic",
    variance: float = 0.0,
) -> pymanopt.Problem:
    """The cost of `Fit`, relative to ||F||^2, as a function of the phases A.

    The weights W are the best for each A, so their own change adds nothing to the gradient. It is
    2 (A W - F) W^H, taken at the entries where there are phase shifters.

    A point has the shape (antennas, chains) in a fully connected array. In a partially connected
    one, row c is subarray c's complex-circle manifold. Their product is held as one array, so that
    its cost does not grow with a loop over the subarrays.
    """
    antennas = len(precoder)
    target = column_space(precoder, antennas)
    fit = Fit(target / np.linalg.norm(target), chains, fully_connected, variance)
    shape = (antennas, chains) if fully_connected else (chains, antennas // chains)
    manifold = ComplexCircle(shape)
    if gradient == "autograd":
        return autograd_problem(manifold, lambda phases: _symbolic_cost(fit, phases))

    @LastCall
    def residual_and_weights(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hybrid = fit.at(phases)
        return hybrid.precoder - fit.target, hybrid.digital

    def cost(phases: np.ndarray) -> float:
        residual, weights = residual_and_weights(phases)
        return energy(residual) + fit.ridge * energy(weights)

    def euclidean_gradient(phases: np.ndarray) -> np.ndarray:
        return 2 * fit.correlate(*residual_and_weights(phases))

    return numpy_problem(manifold, cost, euclidean_gradient)


def _symbolic_cost(fit: Fit, phases: Any) -> Any:
    if fit.fully_connected:
        adjoint = anp.conj(phases).T
        gram = anp.dot(adjoint, phases) + (fit.ridge + 1e-12) * anp.eye(fit.chains)
        weights = anp.dot(anp.linalg.inv(gram), anp.dot(adjoint, fit.target))
        residual = fit.target - anp.dot(phases, weights)
    else:
        blocks = fit.target.reshape(*phases.shape, -1)
        sums = anp.sum(anp.conj(phases)[:, :, None] * blocks, axis=1)
        weights = sums / (phases.shape[1] + fit.ridge)
        residual = blocks - phases[:, :, None] * weights[:, None]
    return anp.sum(squared_modulus(residual)) + fit.ridge * anp.sum(squared_modulus(weights))


_OVERSAMPLING = 8
_MAX_DICTIONARY_ENTRIES = 2**22


def matching_pursuit(fit: Fit, positions: np.ndarray | None = None) -> Beamformer:
    """Each chain takes the beam that best matches what is left; a subarray, its own rows.

    Args:
        positions: The antennas' places in wavelengths, of shape (antennas, 3). Left out, they lie
            on a line, half a wavelength apart.
    """
    if not fit.fully_connected:
        blocks = np.split(fit.target, fit.chains)
        places = [None] * fit.chains if positions is None else np.split(positions, fit.chains)
        return fit.at(np.array(list(map(_best_beam, blocks, map(_dictionary, places)))))
    dictionary, beams, residual = _dictionary(positions), [], fit.target
    for _ in range(fit.chains):
        beams.append(_best_beam(residual, dictionary))
        hybrid = fit.at(np.column_stack(beams))
        residual = fit.target - hybrid.precoder
    return hybrid


def _best_beam(matrix: np.ndarray, dictionary: np.ndarray | None) -> np.ndarray:
    if dictionary is not None:
        return dictionary[row_powers(dictionary @ matrix.conj()).argmax()]
    grid = _OVERSAMPLING * len(matrix)
    best = np.linalg.norm(np.fft.fft(matrix, grid, axis=0), axis=1).argmax()
    return np.exp(2j * np.pi * best * np.arange(len(matrix)) / grid)


def _dictionary(positions: np.ndarray | None) -> np.ndarray | None:
    """Far-field beams as rows: eight to a beam's width, or as many as memory allows.

    The default line needs no table, since an FFT searches its beams.
    """
    if positions is None:
        return None
    centred = positions - positions.mean(axis=0)
    # Along the array's own axes, the thinnest first.
    coordinates = centred @ np.linalg.eigh(centred.T @ centred)[1]
    extents = np.ptp(coordinates, axis=0)
    steps = np.where(extents > 1e-6, _OVERSAMPLING * (extents + 0.5), 0)
    affordable = _MAX_DICTIONARY_ENTRIES // len(positions)
    if steps[0]:
        directions = _sphere(min(affordable, int(4 * np.pi * steps.max() ** 2)))
    else:
        directions = _disc(steps[1:], affordable)
    return np.exp(-2j * np.pi * directions @ coordinates.T)


def _disc(steps: np.ndarray, most: int) -> np.ndarray:
    """A grid of direction cosines, for a line or a panel, which cannot tell front from back."""
    while np.prod(2 * steps + 1) > most:
        steps = 0.9 * steps
    cosines = (np.arange(-count, count + 1) / max(count, 1) for count in steps.round())
    grid = np.reshape(np.meshgrid([0.0], *cosines), (3, -1)).T
    return grid[np.linalg.norm(grid, axis=1) <= 1]


def _sphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors: the Fibonacci lattice."""
    heights = np.linspace(-1, 1, count)
    around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count))
    return np.column_stack([around.real, around.imag, heights])
