"""The power that the amplifiers radiate in the band and next to it."""

import abc
import functools

import numpy as np
from scipy import fft

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.ofdm import fft_size


class Emission(abc.ABC):
    """One precoder's emission, summed over its rows.

    Term m of the series carries c_m(p) = p |b_m(p)|^2 of an amplifier's output power.

    Attributes:
        powers: In the band, in the adjacent band below, and in that above.
    """

    powers: np.ndarray

    def __init__(
        self, amplifier: Amplifier, terms: int, streams: np.ndarray, drives: np.ndarray
    ) -> None:
        gains, changes = amplifier.series(drives, terms)
        power_gains = np.square(np.abs(gains))
        self._streams, self._drives = streams, drives
        self._term_powers = power_gains * drives
        self._term_slopes = power_gains + 2 * (gains.conj() * changes).real
        self.powers = self._powers()

    @abc.abstractmethod
    def _powers(self) -> np.ndarray: ...

    @abc.abstractmethod
    def derivatives(self, weights: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """Those of `weights @ powers` by conj(streams) and by the drives."""


class FlatEmission(Emission):
    """A single carrier is taken to fill its band evenly, so only the drives matter."""

    def _powers(self) -> np.ndarray:
        return flat_shares(len(self._term_powers)) @ self._term_powers.sum(axis=1)

    def derivatives(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        return 0.0, weights @ flat_shares(len(self._term_powers)) @ self._term_slopes


@functools.cache
def flat_shares(terms: int) -> np.ndarray:
    """The share of each term (column) in the band, below it and above it (rows).

    Term m spreads as the sum of 2m + 1 uniform frequencies. The chance that a sum of n uniform
    numbers lies between k and k + 1 is the Eulerian number A(n, k) over n!.
    """
    chances, shares = np.ones(1), [[1.0, 0.0, 0.0]]
    for n in range(2, 2 * terms):
        k = np.arange(n)
        chances = ((k + 1) * np.append(chances, 0) + (n - k) * np.append(0, chances)) / n
        if n % 2:
            shares.append([chances[n // 2], chances[n // 2 - 1], chances[n // 2 + 1]])
    return np.transpose(shares)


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
