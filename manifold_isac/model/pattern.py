"""What a precoder radiates in each direction, and at each frequency.

Frequencies are offsets from the centre in bandwidths, and cover the band and both its neighbours.
A single carrier is taken to fill its band evenly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._numerics import row_powers
from manifold_isac.model.band import Band
from manifold_isac.model.directions import needs_map, scan
from manifold_isac.model.limits import MAX_ENTRIES
from manifold_isac.model.ofdm import BandDistortion, SeriesLags, fft_size
from manifold_isac.model.reception import Reception, exact_reception
from manifold_isac.model.scenario import Scenario, checked_precoder

_CUT_STEP_DEG = 0.25
# In wavelengths. The beams of a larger array need a map of every degree.
_SMALL_RADIUS = 4


@dataclass(frozen=True, eq=False)
class BeamPattern:
    """The power in mW that a unit-norm steering vector picks up in each direction.

    The arrays have one shape, which for a map is (elevations, azimuths).

    Attributes:
        angle_deg: The paper's angle, which is 90 plus `azimuth_deg`.
    """

    angle_deg: np.ndarray
    linear_mw: np.ndarray
    distortion_mw: np.ndarray
    elevation_deg: np.ndarray

    @property
    def azimuth_deg(self) -> np.ndarray:
        return self.angle_deg - 90


def beam_pattern(
    scenario: Scenario,
    precoder: ArrayLike,
    angle_deg: ArrayLike | None = None,
    *,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    distance: ArrayLike | None = None,
) -> BeamPattern:
    """The linear pattern ||a^H B F||^2 and the distortion pattern a^H C_e a, over the whole band.

    With no directions given, a line is scanned at every quarter degree, and a panel as a map.

    Args:
        scenario: Gives the array and the amplifier.
        precoder: F, of `scenario.precoder_shape`, in sqrt(mW).
        angle_deg: Where to look, counted like `target_angle_deg`.
        azimuth_deg, elevation_deg: The same in the array's terms; they broadcast together. An
            elevation alone gives a cut over all azimuths.
        distance: In wavelengths, and broadcast with them. By default it is the first target's
            range, or else the far field.
    """
    exact = exact_reception(scenario, checked_precoder(scenario, precoder))
    angles, elevations = _directions(scenario, angle_deg, azimuth_deg, elevation_deg)
    if distance is None:
        distance = scenario.target_places.pattern_distance
    near = [] if distance is None else [_arguments.finite_array("distance", distance, float)]
    try:
        angles, elevations, *near = map(np.array, np.broadcast_arrays(angles, elevations, *near))
    except ValueError:
        raise ValueError("azimuth_deg, elevation_deg and distance differ in shape") from None
    places = [each.ravel() for each in (angles - 90, elevations, *near)]

    powers, band = np.empty((2, angles.size)), exact.input_link.band
    step = max(
        16, MAX_ENTRIES // 64 // (band.subcarriers * scenario.antennas * exact.input_link.terms)
    )
    for first in range(0, angles.size, step):
        block = slice(first, first + step)
        rows = scenario.rows_towards(*(each[block] for each in places))
        rows = np.broadcast_to(rows, exact.input_link.receivers.shape[:-2] + rows.shape[-2:])
        reception = Reception(exact.input_link.towards(rows), exact.weights)
        powers[:, block] = band.mean(reception.signal), band.mean(reception.distortion)
    linear, distortion = powers.reshape(2, *angles.shape)
    return BeamPattern(angles, linear, distortion, elevations)


def _directions(
    scenario: Scenario,
    angle_deg: ArrayLike | None,
    azimuth_deg: ArrayLike | None,
    elevation_deg: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's angles, and the elevations."""
    if angle_deg is not None:
        if azimuth_deg is not None or elevation_deg is not None:
            raise ValueError("give angle_deg, or azimuth_deg and elevation_deg, not both")
        return _arguments.finite_array("angle_deg", angle_deg, float).ravel(), np.zeros(1)
    array = scenario.transmit_array
    if azimuth_deg is None:
        if elevation_deg is None and needs_map(array, scenario.target_places.elevation_deg):
            step = 2 if array.radius < _SMALL_RADIUS else 1
            azimuth_deg, elevation_deg = scan(array, step, as_map=True)
        else:
            azimuth_deg = scan(array, _CUT_STEP_DEG, as_map=False)[0]
    elevation_deg = 0 if elevation_deg is None else elevation_deg
    return (
        np.atleast_1d(_arguments.finite_array("azimuth_deg", azimuth_deg, float)) + 90,
        _arguments.finite_array("elevation_deg", elevation_deg, float),
    )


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
    sample = scenario.replace(channel=scenario.channel[picks], target_paths=None)
    return sample, scale * precoder[picks]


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
