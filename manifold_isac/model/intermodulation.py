"""The distortion that receivers pick up from OFDM, whose subcarriers mix in the amplifiers.

With u the unit streams (subcarriers, streams, inputs) and a_q the amplitudes of term q, inputs i
and j have the cross-spectrum X[m]_ij = sum_k u_ki conj(u_kj) and the couplings a_qi conj(a_qj).
`model.lags` turns these into the distortion's covariance Y[m], of which receiver g gets g Y g^H.

X and Y are Hermitian, so only the pairs i <= j are transformed. They are taken a strip of rows at a
time, so that memory does not grow with the square of the inputs.
"""

import functools
from collections.abc import Iterator

import numpy as np

from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac.model.lags import CubicLags, SeriesLags
from manifold_isac.model.limits import check_band_work

_STRIP_ENTRIES = 2**20
# Lags are transformed this many at a time, so that they stay in the processor's cache.
_CHUNK_ENTRIES = 2**15
# Up to this many, the backward pass reuses the lags of the forward one.
_KEPT_ENTRIES = 2**22


class Intermodulation:
    """One precoder's distortion on each subcarrier.

    Args:
        units: u, of shape (subcarriers, streams, inputs).
        amplitudes: a, of shape (terms, inputs).
        receivers: g, of shape (bins, receivers, inputs).
        size: Of the FFT.
        bins: Where the receivers listen. Derivatives need the default, which is the band.

    Attributes:
        powers: Of shape (bins, receivers).
    """

    def __init__(
        self,
        units: np.ndarray,
        amplitudes: np.ndarray,
        receivers: np.ndarray,
        size: int,
        bins: np.ndarray | None = None,
    ) -> None:
        subcarriers, _, inputs = units.shape
        check_band_work(subcarriers, inputs)
        self._units, self._amplitudes, self._receivers = units, amplitudes, receivers
        self._size, self._bins = size, slice(subcarriers) if bins is None else bins
        height = max(1, _STRIP_ENTRIES // (subcarriers * inputs))
        step = max(1, _CHUNK_ENTRIES // size)
        self._strips = _strips(inputs, height, step)
        self._kept: list[list[SeriesLags]] = []
        is_kept = bins is None and inputs**2 * size <= 2 * _KEPT_ENTRIES

        self._responses, conjugate = np.zeros(receivers.shape, complex), receivers.conj()
        for strip in self._strips:
            chunks, upper = [], strip.empty(len(receivers))
            for chunk, lags in zip(strip.chunks, self._lags(strip), strict=True):
                upper[:, chunk] = lags.spectra(self._bins).T
                chunks += [lags] * is_kept
            self._kept.append(chunks)
            half = strip.half(upper)
            self._responses[..., strip.columns] += receivers[..., strip.rows] @ half
            self._responses[..., strip.rows] += (conjugate[..., strip.columns] @ half.mT).conj()
        # In a deep null, rounding can leave a power just below zero.
        self.powers = np.maximum(np.vecdot(receivers, self._responses).real, 0)

    def derivatives(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of `sum(weights * powers)`, by the conjugates of the units, amplitudes and receivers.

        With Z[m] the Hermitian derivative by X[m], that by the units is u Z^T.
        """
        units, amplitudes = self._units, self._amplitudes[:, None]
        by_units, by_amplitudes = np.zeros_like(units), np.zeros(amplitudes.shape, complex)
        for strip, by_cross, by_couplings in self._backwards(weights):
            for values, half, total in (
                (units, by_cross, by_units),
                (amplitudes, by_couplings, by_amplitudes),
            ):
                total[..., strip.rows] += values[..., strip.columns] @ half.mT
                total[..., strip.columns] += (values[..., strip.rows].conj() @ half).conj()
        return by_units, by_amplitudes[:, 0], weights[..., None] * self._responses

    def _lags(self, strip: "_Strip") -> Iterator[SeriesLags]:
        units, amplitudes = self._units, self._amplitudes[:, None]
        cross, couplings = (strip.products(each, each.conj()) for each in (units, amplitudes))
        kind = CubicLags if len(amplitudes) == 1 else SeriesLags
        return (kind(cross[chunk], couplings[chunk], self._size) for chunk in strip.chunks)

    def _backwards(self, weights: np.ndarray) -> Iterator[tuple["_Strip", np.ndarray, np.ndarray]]:
        """For each strip, half of the derivatives by the cross-spectra and by the couplings."""
        conjugate, weighted = self._receivers.conj(), weights[..., None] * self._receivers
        for strip, kept in zip(self._strips, self._kept, strict=True):
            by_spectra = strip.products(conjugate, weighted)
            by_cross, by_couplings = strip.empty(len(weights)), strip.empty(len(self._amplitudes))
            for chunk, lags in zip(strip.chunks, kept or self._lags(strip), strict=True):
                own, coupled = lags.derivatives(by_spectra[chunk])
                by_cross[:, chunk], by_couplings[:, chunk] = own.T, coupled.T
            yield strip, strip.half(by_cross), strip.half(by_couplings)


class _Strip:
    """The pairs i <= j with i among some rows, and so with j among the columns from there on."""

    def __init__(self, first: int, height: int, inputs: int, step: int) -> None:
        self.rows, self.columns = slice(first, first + height), slice(first, None)
        is_pair = np.triu(np.ones((height, inputs - first), bool))
        self._places = np.flatnonzero(is_pair)
        self._count = count = len(self._places)
        self._numbers = np.where(is_pair, is_pair.cumsum().reshape(is_pair.shape) - 1, count)
        self._diagonal = self._numbers.diagonal().copy()
        ends = np.linspace(0, count, -(-count // step) + 1).astype(int).tolist()
        self.chunks = list(map(slice, ends[:-1], ends[1:]))

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """sum_k left[m, k, i] right[m, k, j], of shape (pairs, m)."""
        matrices = left[..., self.rows].mT @ right[..., self.columns]
        return matrices.reshape(len(left), -1).take(self._places, axis=1).T

    def empty(self, count: int) -> np.ndarray:
        """A column for each pair, and a last one of zeros."""
        upper = np.empty((count, self._count + 1), complex)
        upper[:, -1] = 0
        return upper

    def half(self, upper: np.ndarray) -> np.ndarray:
        """This strip of the triangular U, for which U + U^H has these pairs. Spoils `upper`."""
        upper[:, self._diagonal] *= 0.5
        return upper.take(self._numbers, axis=1)


@functools.lru_cache(maxsize=8)
def _strips(inputs: int, height: int, step: int) -> list[_Strip]:
    firsts = range(0, inputs, height)
    return [_Strip(first, min(height, inputs - first), inputs, step) for first in firsts]


def merged_twins(
    units: np.ndarray, amplitudes: np.ndarray, receivers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The same three with fewer inputs, if some differ from others by one phase alone.

    The antennas of a subarray do, so a hybrid precoder costs no more to score than to design.
    """
    signals, levels = units.reshape(-1, units.shape[-1]), np.abs(amplitudes[0])
    marks = _probe(len(signals)) @ signals * (1 + levels / (levels.max() or 1))
    order = np.argsort(np.abs(marks))
    is_leader = np.diff(np.abs(marks[order]), prepend=-1) > 1e-11
    firsts = np.flatnonzero(is_leader)
    if 2 * len(firsts) > len(order):
        return None
    leaders = order[firsts]
    own_leader = leaders[is_leader.cumsum() - 1]
    turns = phases_of(marks[order] * marks[own_leader].conj())
    # Twins have the same units but for the phase, and the same drive.
    for values, factor in (signals, turns), (amplitudes, 1):
        mismatch = np.abs(values[:, order] - values[:, own_leader] * factor).max()
        if not mismatch <= 1e-10 * np.abs(values).max():
            return None
    summed = np.add.reduceat(receivers[..., order] * turns, firsts, axis=-1)
    return units.take(leaders, axis=-1), amplitudes.take(leaders, axis=-1), summed


@functools.lru_cache(maxsize=4)
def _probe(length: int) -> np.ndarray:
    """A direction at which different signals of unit mean power almost surely differ."""
    return complex_normal(np.random.default_rng(0), (length,)) / length**0.5
