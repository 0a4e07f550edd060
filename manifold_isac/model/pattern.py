"""The power that an array sends in each direction."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.directions import needs_map, scan
from manifold_isac.model.limits import MAX_ENTRIES
from manifold_isac.model.reception import Reception
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scoring import checked_precoder, exact_reception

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

    powers, band = np.empty((2, angles.size)), exact.link.band
    step = max(16, MAX_ENTRIES // 64 // (band.subcarriers * scenario.antennas * exact.link.terms))
    for first in range(0, angles.size, step):
        block = slice(first, first + step)
        rows = scenario.rows_towards(*(each[block] for each in places))
        rows = np.broadcast_to(rows, exact.link.receivers.shape[:-2] + rows.shape[-2:])
        # With no users, every receiver is a target, for which all streams are signal.
        link = dataclasses.replace(exact.link, receivers=rows, users=0)
        reception = Reception(link, exact.precoder)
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
