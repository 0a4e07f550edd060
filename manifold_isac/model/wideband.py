"""Distortion and emission of OFDM, whose subcarriers mix in the amplifiers.

The amplifiers act in time. So the narrowband series applies to the correlation r[t] of their inputs
at each lag t, and FFTs of size M lead from the S subcarriers to the lags and back.
"""

import functools

import numpy as np
from scipy import fft

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.band import Band
from manifold_isac.model.distortion import DistortionForm, SeriesDistortion
from manifold_isac.model.emission import Emission
from manifold_isac.model.intermodulation import Intermodulation, merged_twins
from manifold_isac.model.lags import fft_size

# Among this few inputs, looking for twins costs more than it can save.
_FEW_INPUTS = 16


def band_distortion_form(
    amplifier: Amplifier,
    terms: int,
    band: Band,
    form: str,
) -> DistortionForm:
    size = fft_size(band.subcarriers, terms, exact=form == "score")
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
