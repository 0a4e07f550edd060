"""The search over the phases that phase shifters of a few bits can take."""

import dataclasses

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition.continuous import (
    Fit,
    alternating_minimization,
    energy,
    first_guess,
)

_MAX_SWEEPS = 100
_CAUTIOUS_SWEEPS = 30
_TOLERANCE = 1e-4
_SUBARRAY_STARTS = 16
_MAX_SURVIVORS = 32
# Bounds antennas x survivors x chains^2, the work of one tree search.
_TREE_WORK = 2**22


def discrete_search(fit: Fit, start: Beamformer, bits: int) -> Beamformer:
    """Phases that are multiples of 2 pi / 2^bits, never worse than those of `start` rounded.

    The best continuous phases of a fully connected array often rely on large weights that cancel,
    which rounding ruins. So a second search starts from a fit that counts rounding as phase error.
    """
    step = 2 * np.pi / 2**bits
    phases = _rounded(start, bits)
    if not fit.fully_connected:
        return fit.at(_subarray_search(fit, phases, step))
    # Rounding has the variance step^2 / 12, of which the search wins back about half.
    cautious = dataclasses.replace(fit, variance=fit.variance + step**2 / 24)
    guess = first_guess(fit.target, fit.chains, True)
    starts = [phases, _rounded(alternating_minimization(cautious, guess, _CAUTIOUS_SWEEPS), bits)]
    if fit.chains == len(fit.target):
        # A rounded Fourier matrix can be singular, and this one never is.
        starts.append(2 * np.tri(fit.chains, dtype=complex) - 1)
    return min((_descend(fit, phases, step) for phases in starts), key=fit.cost)


def _rounded(hybrid: Beamformer, bits: int) -> np.ndarray:
    phases = hybrid.quantized(bits).phases
    assert phases is not None
    return phases


def _descend(fit: Fit, phases: np.ndarray, step: float) -> Beamformer:
    """Alternates the search for every antenna's phases with the best weights."""
    hybrid, total = fit.at(phases), energy(fit.target)
    cost = fit.cost(hybrid)
    for _ in range(_MAX_SWEEPS):
        if cost < 1e-24 * total or fit.must_stop():
            break
        trial = fit.at(_better_rows(fit.target, hybrid, step))
        trial_cost = fit.cost(trial)
        if trial_cost > (1 - _TOLERANCE) * cost:
            return trial if trial_cost < cost else hybrid
        hybrid, cost = trial, trial_cost
    return hybrid


def _subarray_search(fit: Fit, phases: np.ndarray, step: float) -> np.ndarray:
    """Maximises ||a^H B|| for each subarray's rows B, which is what minimises its error.

    It alternates the weights a^H B with the best phases for them, from the given phases and from
    the strongest antennas' rows as weights. For one stream the result is the global optimum.
    """
    blocks = fit.target.reshape(*phases.shape, -1)
    strongest = np.argsort(-np.linalg.norm(blocks, axis=2))[:, :_SUBARRAY_STARTS, None]
    rows = np.take_along_axis(blocks, strongest, axis=1)
    weights = np.concatenate([phases.conj()[:, None] @ blocks, rows], axis=1)
    gains = np.zeros(weights.shape[:2])
    for _ in range(_MAX_SWEEPS):
        candidates = _best_aligned(weights.conj() @ blocks.transpose(0, 2, 1), step)
        candidates = _best_single_change(blocks, candidates, step)
        weights = candidates.conj() @ blocks
        gains, last_gains = np.linalg.norm(weights, axis=2), gains
        if (gains <= (1 + 1e-12) * last_gains).all() or fit.must_stop():
            break
    return candidates[np.arange(len(blocks)), gains.argmax(axis=1)]


def _best_single_change(blocks: np.ndarray, phases: np.ndarray, step: float) -> np.ndarray:
    """Changes the one phase of each candidate that gains most once the weights follow it."""
    own = np.linalg.norm(blocks, axis=2)[:, None] ** 2 * phases
    pull = phases @ blocks.conj() @ blocks.transpose(0, 2, 1) - own
    changed = _nearest(pull, step)
    best = ((changed - phases).conj() * pull).real.argmax(axis=2, keepdims=True)
    return np.where(np.arange(phases.shape[2]) == best, changed, phases)


def _nearest(values: np.ndarray, step: float) -> np.ndarray:
    return np.exp(1j * step * np.round(np.angle(values) / step))


def _best_aligned(values: np.ndarray, step: float) -> np.ndarray:
    """The phases a on the grid that maximise |a^H v| along the last axis, exactly.

    The optimum rounds v after some common turn. As that turn grows through one step, the entries
    go from rounding down to rounding up one by one, so only that many choices need comparing.
    """
    below, remainders = np.divmod(np.angle(values), step)
    order = np.argsort(-remainders)
    terms = np.take_along_axis(np.abs(values) * np.exp(1j * remainders), order, axis=-1)
    sums = terms.sum(axis=-1, keepdims=True) + np.expm1(-1j * step) * terms.cumsum(axis=-1)
    goes_up = np.argsort(order) <= np.abs(sums).argmax(axis=-1, keepdims=True)
    return np.exp(1j * step * (below + goes_up))


def _better_rows(target: np.ndarray, hybrid: Beamformer, step: float) -> np.ndarray:
    """For fixed weights each antenna is a problem of its own: min ||f - a D|| over its phases a.

    An antenna takes the tree search's phases if they are better, and then the best phase for each
    chain in turn.
    """
    assert hybrid.phases is not None
    weights = hybrid.digital
    errors = row_powers(target - hybrid.precoder)
    found = _tree_search(target, weights, step, errors.mean() / target.shape[1])
    is_better = row_powers(target - found @ weights) < errors
    phases = np.where(is_better[:, None], found, hybrid.phases)
    gram, wanted = weights @ weights.conj().T, target @ weights.conj().T
    np.fill_diagonal(gram, 0)
    for chain in range(len(gram)):
        phases[:, chain] = _nearest(wanted[:, chain] - phases @ gram[:, chain], step)
    return phases


def _tree_search(target: np.ndarray, weights: np.ndarray, step: float, noise: float) -> np.ndarray:
    """K-best detection, as in a MIMO receiver, for all antennas at once.

    Since ||a|| is fixed, ||f - a D||^2 equals ||y - a L||^2 up to a constant, where L is the lower
    triangular factor of D D^H + noise I = L L^H and y = f D^H L^-H. So the chains can be decided
    from the last to the first. Each survivor branches to the four phases around its ideal one.

    Args:
        noise: Any positive number gives the same optimum. The mean squared error of an entry makes
            the first decisions most reliable.
    """
    antennas, chains = len(target), len(weights)
    width = int(np.clip(_TREE_WORK // (antennas * chains**2), 1, _MAX_SURVIVORS))
    order = np.argsort(row_powers(weights))
    weights = weights[order]
    loading = noise + 1e-12 * energy(weights)
    lower = np.linalg.cholesky(weights @ weights.conj().T + loading * np.eye(chains))
    # A survivor holds what is left of y for the open chains, then the phases of the decided ones.
    survivors = np.linalg.solve(lower, weights @ target.conj().T).conj().T[:, None]
    costs, rows = np.zeros((antennas, 1)), np.arange(antennas)[:, None]
    turns = np.exp(1j * step * (np.arange(2) if step == np.pi else np.arange(-1, 3)))
    for chain in reversed(range(chains)):
        left, own = survivors[:, :, chain], lower[chain, chain].real
        below = np.exp(1j * step * np.floor(np.angle(left) / step))
        # |left - own below turn|^2, less own^2, which all branches share.
        overlaps = ((2 * own * left.conj() * below)[..., None] * turns).real
        costs = ((costs + np.square(np.abs(left)))[..., None] - overlaps).reshape(antennas, -1)
        best = np.argsort(costs)[:, : width if chain else 1]
        parents, branches = np.divmod(best, len(turns))
        costs, chosen = costs[rows, best], below[rows, parents] * turns[branches]
        survivors = survivors[rows, parents]
        survivors[:, :, :chain] -= chosen[:, :, None] * lower[chain, :chain]
        survivors[:, :, chain] = chosen
    return survivors[:, 0, np.argsort(order)]
