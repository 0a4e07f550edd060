"""Where the targets are, and the beam pattern that is desired about them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.directions import folded, needs_map, scan
from manifold_isac.model.wavefronts import direction

_CUT_STEP_DEG = 1
_MAP_STEP_DEG = 3


class Places(NamedTuple):
    """One entry for each target, as `AntennaArray.response` takes them."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    distance: np.ndarray | None

    @property
    def pattern_distance(self) -> float | None:
        """Beam patterns are taken at the first target's range, where its beam is in focus."""
        return None if self.distance is None else float(self.distance[0])


class DesiredPattern(NamedTuple):
    """Levels over directions. All three have one shape: that of a cut, or of a map."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    levels: np.ndarray


def resolved_coordinates(
    transmit: AntennaArray, receive: AntennaArray, places: Places
) -> tuple[str, ...]:
    """What two arrays about one centre tell of these places between them."""
    both = transmit
    if receive != transmit:
        both = AntennaArray(np.concatenate([transmit.positions, receive.positions]))
    names = both.coordinates(near=places.distance is not None)
    # To first order, a horizontal array does not see a target leave its plane.
    if not needs_map(both, places.elevation_deg):
        return tuple(name for name in names if name != "elevation")
    return names


def beams_about(array: AntennaArray, places: Places, width_deg: float) -> DesiredPattern:
    """1 within half of this width of a target, edges included, and 0 elsewhere."""
    as_map = needs_map(array, places.elevation_deg)
    grid = scan(array, _MAP_STEP_DEG if as_map else _CUT_STEP_DEG, as_map)
    targets = direction(*np.radians(folded(array, places.azimuth_deg, places.elevation_deg)))
    cosines = direction(*np.radians(grid)).reshape(-1, 3) @ targets.T
    offsets = np.degrees(np.arccos(cosines.clip(-1, 1)))
    # A beam narrower than the grid keeps its nearest direction.
    reach = np.maximum(width_deg / 2, offsets.min(axis=0))
    return DesiredPattern(*grid, 1.0 * (offsets <= reach + 1e-5).any(axis=1).reshape(grid[0].shape))


def given_pattern(array: AntennaArray, places: Places, levels: ArrayLike) -> DesiredPattern:
    """A user's levels: one for each degree of a cut, or a map that spans `scan` evenly."""
    levels = _arguments.finite_array("desired_pattern", levels, float)
    azimuths = scan(array, _CUT_STEP_DEG, as_map=False)[0]
    reach = azimuths[-1]
    if needs_map(array, places.elevation_deg):
        fits = levels.ndim == 2 and min(levels.shape) > 1
        wanted = (
            "a map for this array, with rows for elevations from -90 to 90 degrees "
            f"and columns for azimuths from {-reach:g} to {reach:g}"
        )
    else:
        fits = levels.shape == azimuths.shape
        span = "0, 1, ..., 180 degrees" if reach == 90 else "azimuths of -180, -179, ..., 180"
        wanted = f"{len(azimuths)} levels, for {span}"
    if not fits or levels.min() < 0 or not levels.any():
        raise ValueError(f"desired_pattern must hold {wanted}: none negative, and not all zero")
    if levels.ndim == 1:
        return DesiredPattern(azimuths, np.zeros_like(azimuths), levels)
    rows, columns = levels.shape
    azimuth, elevation = np.meshgrid(
        np.linspace(-reach, reach, columns), np.linspace(-90, 90, rows)
    )
    return DesiredPattern(azimuth, elevation, levels)
