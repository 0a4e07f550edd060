"""The distortion of OFDM, whose subcarriers mix in the amplifiers.

The amplifiers act in time. So the narrowband series applies to the correlation r[t] of their inputs
at each lag t, and FFTs of size M lead from the S subcarriers to the lags and back.

With u the unit streams (subcarriers, streams, inputs) and a_q the amplitudes of term q, inputs i
and j have the cross-spectrum X[m]_ij = sum_k u_ki conj(u_kj) and the couplings a_qi conj(a_qj).
`SeriesLags` turns these into the distortion's covariance Y[m], of which receiver g gets g Y g^H.

X and Y are Hermitian, so only the pairs i <= j are transformed. They are taken a strip of rows at a
time, so that memory does not grow with the square of the inputs.

With X[m] a pair's cross-spectrum on S subcarriers, c_q its coupling in term q, and FFTs of size M:

    r[t] = sum_m X[m] exp(+j 2 pi m t / M) / S        s = |r|^2
    Y[m] = sum_t H(s) r exp(-j 2 pi m t / M) S / M    H(s) = sum_q c_q s^q,  q = 1, 2, ...

Arrays have a row for each pair. A derivative is by the conjugate.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.band import Band
from manifold_isac.model.distortion import DistortionForm, SeriesDistortion
from manifold_isac.model.limits import check_band_work

# Among this few inputs, looking for twins costs more than it can save.
_FEW_INPUTS = 16
_STRIP_ENTRIES = 2**20
# Lags are transformed this many at a time, so that they stay in the processor's cache.
_CHUNK_ENTRIES = 2**15
# Up to this many, the backward pass reuses the lags of the forward one.
_KEPT_ENTRIES = 2**22


class SeriesLags:
    """Any number of terms. Their sums are matrix products with the stack of powers of s.

    Args:
        cross: X, of shape (pairs, subcarriers).
        couplings: c, of shape (pairs, terms).
        size: M.
    """

    def __init__(self, cross: np.ndarray, couplings: np.ndarray, size: int) -> None:
        self._subcarriers, self._size, self._couplings = cross.shape[1], size, couplings
        self._lags = fft.ifft(cross * (1 / self._subcarriers), size, norm="forward")
        self._squares = np.square(self._lags.real)
        self._squares += np.square(self._lags.imag)

    def spectra(self, bins: slice | np.ndarray) -> np.ndarray:
        """Y at these bins."""
        outputs = _series(self._powers()[:, 1:], self._couplings * self._subcarriers)
        outputs *= self._lags
        return fft.fft(outputs, norm="forward", overwrite_x=True)[:, bins]

    def derivatives(self, by_spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By X and by c, from that by Y in the band.

        With T[t] the derivative by H r, that by r is conj(H) T + 2 Re(conj(T) r H') r.
        """
        powers, conjugates = self._powers(), self._couplings.conj()
        by_outputs = fft.ifft(by_spectra, self._size)
        overlap = by_outputs * self._lags.conj()
        by_couplings = (powers[:, 1:] @ _as_real(overlap)).view(complex)[..., 0]
        overlap *= _series(powers[:, :-1], conjugates * (2 * np.arange(1, powers.shape[1])))
        by_outputs *= _series(powers[:, 1:], conjugates)
        by_outputs += overlap.real * self._lags
        by_cross = fft.fft(by_outputs, overwrite_x=True)[:, : self._subcarriers]
        return by_cross, self._subcarriers * by_couplings

    def _powers(self) -> np.ndarray:
        """1, s, s^2, ... along the middle axis."""
        count = self._couplings.shape[1] + 1
        powers = np.empty((len(self._squares), count, self._size))
        powers[:, 0], powers[:, 1], known = 1, self._squares, 1
        while (more := min(known, count - 1 - known)) > 0:
            new = powers[:, known + 1 : known + 1 + more]
            np.multiply(powers[:, 1 : 1 + more], powers[:, known, None], out=new)
            if known >= 4:  # Subnormal numbers are many times slower.
                np.maximum(new, 1e-100, out=new)
            known += more
        return powers


class CubicLags(SeriesLags):
    """One term, whose coupling can wait outside the transforms."""

    def __init__(self, cross: np.ndarray, couplings: np.ndarray, size: int) -> None:
        super().__init__(cross, couplings, size)
        self._uncoupled = fft.fft(self._squares * self._lags, overwrite_x=True)

    def spectra(self, bins: slice | np.ndarray) -> np.ndarray:
        return self._uncoupled[:, bins] * (self._couplings * (self._subcarriers / self._size))

    def derivatives(self, by_spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With T[t] the derivative by s r, that by r is 2 s T + r^2 conj(T)."""
        by_outputs = fft.ifft(by_spectra * self._couplings.conj(), self._size)
        by_lags = by_outputs.conj()
        by_lags *= self._lags
        by_lags *= self._lags
        by_outputs *= 2 * self._squares
        by_lags += by_outputs
        by_cross = fft.fft(by_lags, overwrite_x=True)[:, : self._subcarriers]
        by_couplings = np.vecdot(self._uncoupled[:, : self._subcarriers], by_spectra)[:, None]
        return by_cross, by_couplings * (self._subcarriers / self._size)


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


def band_distortion_form(
    amplifier: Amplifier,
    terms: int,
    band: Band,
    form: str,
) -> DistortionForm:
    size = fft_size(band.subcarriers, terms, exact=form in ("exact", "score"))
    return functools.partial(BandDistortion, size, amplifier, terms)


class BandDistortion(SeriesDistortion):
    """The distortion power on each subcarrier, of shape (subcarriers, receivers).

    Args:
        size: Of the FFT.
        bins: Where the receivers listen, if not in the band.
    """

    def __init__(
        self,
        size: int,
        amplifier: Amplifier,
        terms: int,
        streams: np.ndarray,
        drives: np.ndarray,
        receivers: np.ndarray,
        bins: np.ndarray | None = None,
    ) -> None:
        self._transform = size, bins
        super().__init__(amplifier, terms, streams, drives, receivers)

    @functools.cached_property
    def _of_all_inputs(self) -> Intermodulation:
        return Intermodulation(self._units, self._amplitudes, self._receivers, *self._transform)

    def _powers(self) -> np.ndarray:
        arrays = self._units, self._amplitudes, self._receivers
        if len(self._roots) > _FEW_INPUTS and (fewer := merged_twins(*arrays)):
            return Intermodulation(*fewer, *self._transform).powers
        return self._of_all_inputs.powers

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._of_all_inputs.derivatives(weights)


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


def fft_size(subcarriers: int, terms: int, neighbours: bool = False, exact: bool = True) -> int:
    """Large enough that no term folds back into the band or, on request, into its neighbours.

    Term q is 2q + 1 bands wide. From the ninth on its far tails are let to fold, and from the
    fifth on if the result need not be `exact`.
    """
    reach = 1 + 2.5 * math.sqrt(terms) if exact else max(5, 1 + 0.7 * math.sqrt(terms))
    return fft.next_fast_len((min(terms, math.ceil(reach)) + neighbours) * subcarriers)


def _series(powers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """sum_q factors[:, q] powers[:, q], as a real product."""
    return (powers.mT @ _as_real(factors)).view(complex)[..., 0]


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values)[..., None].view(float)
