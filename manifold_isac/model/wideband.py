"""Distortion and emission of OFDM, whose subcarriers mix in the amplifiers.

The amplifiers act in time. So the narrowband series applies to the correlation r[t] of their inputs
at each lag t, and FFTs of size M lead from the S subcarriers to the lags and back.
"""

import functools
import math

import numpy as np
from scipy import fft

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.band import Band
from manifold_isac.model.distortion import DistortionForm, SeriesDistortion
from manifold_isac.model.emission import Emission
from manifold_isac.model.limits import check_entries

_BLOCK_ENTRIES = 2**15


def fft_size(subcarriers: int, terms: int, neighbours: bool = False) -> int:
    """Large enough that no term folds back into the band or, on request, into its neighbours.

    Term m is 2m + 1 bands wide. From the ninth on, only its far tails are let to fold.
    """
    bands = min(terms, math.ceil(1 + 2.5 * math.sqrt(terms))) + neighbours
    return fft.next_fast_len(bands * subcarriers)


def band_distortion_form(
    amplifier: Amplifier,
    terms: int,
    band: Band,
    streams: int,
    inputs: int,
    receivers: int,
    form: str,
) -> DistortionForm:
    what = f"{band.subcarriers} subcarriers on {inputs} antennas or chains"
    check_entries(what, band.subcarriers * inputs * max(inputs, streams, receivers))
    return functools.partial(BandDistortion, amplifier, terms)


class BandDistortion(SeriesDistortion):
    """The distortion power on each subcarrier, of shape (subcarriers, receivers).

    With u the unit streams (subcarriers, streams, inputs) and a_q the amplitudes of term q:

        X[m]_ij = sum_k u_ki conj(u_kj)            r[t] = mean_m X[m] exp(+j 2 pi m t / M)
        E[t]_ij = H_ij(|r_ij|^2) r_ij              H_ij(s) = sum_q a_qi conj(a_qj) s^q
        Y[m] = S mean_t E[t] exp(-j 2 pi m t / M)  powers[m] = g Y[m] g^H

    X and Y are Hermitian, so only the pairs i <= j are transformed, a block at a time.
    """

    def _powers(self) -> np.ndarray:
        subcarriers, _, inputs = self._units.shape
        self._pairs = pairs = _Pairs.of(inputs)
        self._size = fft_size(subcarriers, len(self._amplitudes) + 1)
        self._couplings = (
            self._amplitudes[:, pairs.rows] * self._amplitudes[:, pairs.columns].conj()
        )
        self._cross = pairs.upper(self._units.mT @ self._units.conj())
        step = max(1, _BLOCK_ENTRIES // self._size)
        self._blocks = [slice(first, first + step) for first in range(0, len(pairs.rows), step)]
        spectra = np.empty_like(self._cross)
        for block in self._blocks:
            lags, squares = self._lags(block)
            factor = np.zeros_like(lags)
            for coupling in self._couplings[::-1, block, None]:
                factor += coupling
                factor *= squares
            spectra[block] = fft.fft(factor * lags, overwrite_x=True)[:, :subcarriers]
        spectra *= subcarriers / self._size
        self._responses = self._receivers @ pairs.hermitian(spectra)
        return np.maximum(np.vecdot(self._receivers, self._responses).real, 0)

    def _lags(self, block: slice) -> tuple[np.ndarray, np.ndarray]:
        lags = fft.ifft(self._cross[block] / len(self._units), self._size, norm="forward")
        return lags, lags.real**2 + lags.imag**2

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With T[t] the derivative by E[t]: by r it is conj(H) T + 2 Re(conj(T) r H') r."""
        subcarriers, pairs = len(self._units), self._pairs
        weighted = weights[..., None] * self._receivers
        by_spectra = pairs.upper(self._receivers.conj().mT @ weighted)
        by_cross, by_couplings = np.empty_like(self._cross), np.empty_like(self._couplings)
        for block in self._blocks:
            lags, squares = self._lags(block)
            by_outputs = fft.ifft(by_spectra[block], self._size)
            overlap = by_outputs * lags.conj()
            factor, slope = np.zeros((2, *lags.shape), complex)
            for coupling in self._couplings[::-1, block, None].conj():
                factor += coupling
                slope *= squares
                slope += factor
                factor *= squares
            by_lags = factor * by_outputs + 2 * (overlap * slope).real * lags
            by_cross[block] = fft.fft(by_lags, overwrite_x=True)[:, :subcarriers]
            for by_coupling in by_couplings:
                overlap *= squares
                by_coupling[block] = subcarriers * overlap.sum(axis=1)
        by_units = self._units @ pairs.hermitian(by_cross).mT
        by_amplitudes = (pairs.hermitian(by_couplings.T) @ self._amplitudes[..., None])[..., 0]
        return by_units, by_amplitudes, weights[..., None] * self._responses


class _Pairs:
    """Between stacks of Hermitian matrices, and arrays with a row for each pair i <= j."""

    def __init__(self, size: int) -> None:
        self.rows, self.columns = np.triu_indices(size)
        self._size = size

    of = staticmethod(functools.lru_cache(maxsize=8)(lambda size: _Pairs(size)))

    def upper(self, matrices: np.ndarray) -> np.ndarray:
        return matrices.transpose(1, 2, 0)[self.rows, self.columns]

    def hermitian(self, upper: np.ndarray) -> np.ndarray:
        matrices = np.empty((upper.shape[1], self._size, self._size), complex)
        matrices[:, self.columns, self.rows] = upper.T.conj()
        matrices[:, self.rows, self.columns] = upper.T
        return matrices


class BandEmission(Emission):
    """From the true spectrum. The adjacent bands are the S bins on either side.

    With s[m] an input's share of power on subcarrier m, and r[t] its transform, the power in a
    band is Re sum_t window[t] sum_q c_q r[t] |r[t]|^(2q), summed over the inputs.
    """

    def _powers(self) -> np.ndarray:
        subcarriers = len(self._streams)
        size = fft_size(subcarriers, len(self._term_powers), neighbours=True)
        self._windows = band_windows(subcarriers, size)
        self._shares = np.square(np.abs(self._streams)).sum(axis=1) / (self._drives + 1e-300)
        self._lags = fft.ifft(self._shares / subcarriers, size, axis=0, norm="forward")
        self._squares = self._lags.real**2 + self._lags.imag**2
        self._factor, self._slope = np.zeros((2, *self._lags.shape))
        for powers in self._term_powers[:0:-1]:
            self._factor += powers
            self._slope = self._slope * self._squares + self._factor
            self._factor *= self._squares
        # The linear term lies in the band. Through the transform it would leak rounding errors.
        linear = np.array([self._term_powers[0].sum(), 0, 0])
        return linear + np.maximum((self._windows @ np.vecdot(self._factor, self._lags)).real, 0)

    def derivatives(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        subcarriers = len(self._streams)
        window = (weights @ self._windows)[:, None]
        overlap = (window * self._lags).real
        by_lags = window.conj() * self._factor + 2 * overlap * self._slope * self._lags
        by_shares = fft.fft(by_lags, axis=0)[:subcarriers].real
        by_shares /= subcarriers * (self._drives + 1e-300)
        by_drives = weights[0] * self._term_slopes[0] - np.sum(by_shares * self._shares, axis=0)
        for slopes in self._term_slopes[1:]:
            overlap *= self._squares
            by_drives += overlap.sum(axis=0) * slopes
        return by_shares[:, None] * self._streams, by_drives


@functools.lru_cache(maxsize=8)
def band_windows(subcarriers: int, size: int) -> np.ndarray:
    """Rows that take a correlation over `size` lags to its power in, below and above the band."""
    bins = np.zeros((3, size))
    bins[0, :subcarriers] = bins[1, -subcarriers:] = bins[2, subcarriers : 2 * subcarriers] = 1
    return fft.fft(bins) / size
