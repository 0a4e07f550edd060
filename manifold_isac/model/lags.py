"""The amplifier's series on the correlations of pairs of inputs, from subcarriers to lags and back.

With X[m] a pair's cross-spectrum on S subcarriers, c_q its coupling in term q, and FFTs of size M:

    r[t] = sum_m X[m] exp(+j 2 pi m t / M) / S        s = |r|^2
    Y[m] = sum_t H(s) r exp(-j 2 pi m t / M) S / M    H(s) = sum_q c_q s^q,  q = 1, 2, ...

Arrays have a row for each pair. A derivative is by the conjugate.
"""

import math

import numpy as np
from scipy import fft


def fft_size(subcarriers: int, terms: int, neighbours: bool = False, exact: bool = True) -> int:
    """Large enough that no term folds back into the band or, on request, into its neighbours.

    Term q is 2q + 1 bands wide. From the ninth on its far tails are let to fold, and from the
    fifth on if the result need not be `exact`.
    """
    reach = 1 + 2.5 * math.sqrt(terms) if exact else max(5, 1 + 0.7 * math.sqrt(terms))
    return fft.next_fast_len((min(terms, math.ceil(reach)) + neighbours) * subcarriers)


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


def _series(powers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """sum_q factors[:, q] powers[:, q], as a real product."""
    return (powers.mT @ _as_real(factors)).view(complex)[..., 0]


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values)[..., None].view(float)
