"""Where in frequency, and in which directions, a precoder radiates.

Frequencies are offsets from the centre in bandwidths, and cover the band and both its neighbours.
A single carrier is taken to fill its band evenly.
"""

from typing import NamedTuple

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.model.band import Band
from manifold_isac.model.lags import SeriesLags, fft_size
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.wideband import BandDistortion

_FLAT_SUBCARRIERS = 64
_SERIES_TOLERANCE = 1e-6
_MOST_FREQUENCIES = 192
_ENTRIES_AT_ONCE = 2**22


class Spectrum(NamedTuple):
    """Power densities in mW per bandwidth, with the frequencies along the first axis."""

    offsets: np.ndarray
    linear_mw: np.ndarray
    distortion_mw: np.ndarray


def emitted_spectrum(scenario: Scenario, precoder: np.ndarray) -> Spectrum:
    """The sum over all antennas, at the spacing of the subcarriers."""
    signal = _Signal(scenario, precoder)
    count, bins = len(signal.streams), signal.bins
    inputs = np.square(np.abs(signal.streams)).sum(axis=1)
    gains = np.square(np.abs(signal.gains))
    distortion = np.zeros(len(bins))
    if signal.terms > 1:
        shares, term_powers = (inputs / (signal.drives + 1e-300)).T, (gains[1:] * signal.drives).T
        step = max(1, _ENTRIES_AT_ONCE // (signal.size * signal.terms))
        for first in range(0, len(shares), step):
            block = slice(first, first + step)
            lags = SeriesLags(shares[block], term_powers[block].astype(complex), signal.size)
            distortion += lags.spectra(bins).real.sum(axis=0)
    return Spectrum(signal.offsets, np.pad(inputs @ gains[0], count), np.maximum(distortion, 0))


def directional_spectrum(
    scenario: Scenario, precoder: np.ndarray, azimuth_deg: np.ndarray, elevation_deg: float
) -> Spectrum:
    """What a unit-norm steering vector picks up, of shape (frequencies, azimuths).

    A band of many subcarriers is sampled.
    """
    signal = _Signal(scenario, precoder)
    count = len(signal.streams)
    shown = min(3 * count, _MOST_FREQUENCIES)
    picks = _evenly(shown, 3 * count)
    offsets, bins = signal.offsets[picks], signal.bins[picks]
    inside = (bins >= 0) & (bins < count)
    outputs = (signal.streams[bins[inside]] * signal.gains[0]).mT
    width = scenario.fractional_bandwidth if scenario.subcarriers > 1 else 0
    # The lower neighbour of a very wide band would reach below zero.
    frequencies = np.maximum(1 + width * offsets, 1e-3) if width else 1.0

    linear, distortion = np.zeros((2, shown, len(azimuth_deg)))
    step = max(1, _ENTRIES_AT_ONCE // (shown * scenario.antennas))
    for first in range(0, len(azimuth_deg), step):
        block = slice(first, first + step)
        places = azimuth_deg[block], elevation_deg, scenario.target_places.pattern_distance
        rows = scenario.transmit_array.response(*places, frequencies) / scenario.antennas**0.5
        rows = np.broadcast_to(rows, (shown, *rows.shape[-2:]))
        linear[inside, block] = np.square(np.abs(rows[inside] @ outputs)).sum(axis=2)
        if signal.terms > 1:
            series = signal.size, scenario.amplifier, signal.terms
            distortion[:, block] = BandDistortion(
                *series, signal.streams, signal.drives, rows, bins
            ).powers
    return Spectrum(offsets, linear, distortion)


def thinned(scenario: Scenario, precoder: np.ndarray) -> tuple[Scenario, np.ndarray]:
    """An even sample of many subcarriers at the same power, whose beam pattern looks the same."""
    if scenario.subcarriers <= 2 * _MOST_FREQUENCIES:
        return scenario, precoder
    picks = _evenly(_MOST_FREQUENCIES, scenario.subcarriers)
    if not (precoder[picks].any() and scenario.channel[picks].any()):
        return scenario, precoder
    scale = np.linalg.norm(precoder) / np.linalg.norm(precoder[picks])
    return scenario.replace(channel=scenario.channel[picks]), scale * precoder[picks]


def _evenly(count: int, among: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) * among // (2 * count)


class _Signal:
    """What the amplifiers get, and the bins of the three bands in an FFT of `size`."""

    def __init__(self, scenario: Scenario, precoder: np.ndarray) -> None:
        band = Band.of(scenario.subcarriers)
        matrix = band.matrix(precoder)
        self.streams, self.drives = band.streams(matrix), row_powers(matrix)
        if not band.is_wide:
            self.streams = np.tile(self.streams, (_FLAT_SUBCARRIERS, 1, 1))
        count = len(self.streams)
        self.terms = scenario.amplifier.terms_needed(self.drives.max(), _SERIES_TOLERANCE)
        self.gains = scenario.amplifier.series(self.drives, self.terms)[0]
        self.size = fft_size(count, self.terms, neighbours=True, exact=False)
        self.bins = np.arange(-count, 2 * count)
        self.offsets = (self.bins - (count - 1) / 2) / count
