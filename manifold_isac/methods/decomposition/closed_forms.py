"""Decompositions that need no solver: one closed form, and two that alternate closed forms."""

import numpy as np

from manifold_isac._numerics import phases_of
from manifold_isac.methods.beamformer import Beamformer, fitted
from manifold_isac.methods.decomposition.fit import Fit, column_space, energy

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
        if cost < 1e-24 * total or last_cost - cost < TOLERANCE * total:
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
        if match - last_match <= _EXTRACTION_TOLERANCE * match:
            break
    return fit.at(phases)


def _fourier(rows: int, columns: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(np.arange(rows), np.arange(columns)) / rows)
