"""The directions that an array tells apart, the targets' places, and the pattern desired there."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.array import AntennaArray, direction

_ENTRIES_AT_ONCE = 2**18
_SEARCH_ENTRIES = 2**23
_STEPS_PER_BEAM = 4
_CURVATURES = 12


def needs_map(array: AntennaArray, elevation_deg: ArrayLike = 0.0) -> bool:
    """Whether a cut at no elevation fails to show the array, or places at these elevations."""
    return array.extends_along("z") or (array.extends_along("x") and bool(np.any(elevation_deg)))


def scan(array: AntennaArray, step_deg: float, as_map: bool) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and elevations, of shape (azimuths,) or, as a map, (elevations, azimuths).

    An array in the y-z plane radiates the same forwards and backwards, so only its front is listed.
    """
    steps = math.ceil(90 / step_deg)
    half_turn = np.linspace(-90, 90, 2 * steps + 1)
    azimuths = np.linspace(-180, 180, 4 * steps + 1) if array.extends_along("x") else half_turn
    if not as_map:
        return azimuths, np.zeros_like(azimuths)
    azimuth, elevation = np.meshgrid(azimuths, half_turn)
    return azimuth, elevation


def folded(
    array: AntennaArray, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The directions within the bounds of `scan` that the array cannot tell from these."""
    angles = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    x, y, z = np.moveaxis(direction(*angles), -1, 0)
    if not array.extends_along("x"):
        x, z = (np.abs(x), z) if array.extends_along("z") else (np.hypot(x, z), 0 * z)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def strongest_directions(
    array: AntennaArray, channel: np.ndarray, as_map: bool, near: bool = False
) -> np.ndarray:
    """Where each row of a channel points: the azimuth and elevation whose response is most like it.

    Args:
        near: Whether to try curved wavefronts too.

    Returns:
        Degrees, of shape (rows, 2).
    """
    distances: list[float | None] = [None]
    if near and array.radius:
        distances += (2 * array.radius / np.linspace(0, 1, _CURVATURES + 1)[1:] ** 2).tolist()
    # Several steps to a beam's width, or as many as are affordable.
    beam_deg = math.degrees(1 / max(2 * array.radius, 1))
    directions = _SEARCH_ENTRIES / (array.antennas * len(distances))
    step = max(beam_deg / _STEPS_PER_BEAM, 180 / (math.sqrt(directions) if as_map else directions))
    grid = np.stack(scan(array, step, as_map), axis=-1).reshape(-1, 2)
    matches = np.array([_matches(array, grid, distance, channel) for distance in distances])
    best = np.unravel_index(matches.reshape(-1, len(channel)).argmax(axis=0), matches.shape[:2])

    offsets = np.linspace(-step, step, 17)
    around = np.stack(np.meshgrid(offsets, offsets if as_map else 0), axis=-1).reshape(-1, 2)
    places = []
    for row, depth, index in zip(channel, *best, strict=True):
        nearby = grid[index] + around
        places.append(nearby[_matches(array, nearby, distances[depth], row[None]).argmax()])
    return np.column_stack(folded(array, *np.transpose(places)))


def _matches(
    array: AntennaArray, directions: np.ndarray, distance: float | None, channel: np.ndarray
) -> np.ndarray:
    """|a^H h|, of shape (directions, rows), a block at a time so that memory stays small."""
    blocks = np.array_split(directions, 1 + len(directions) * array.antennas // _ENTRIES_AT_ONCE)
    responses = (array.response(block[:, 0], block[:, 1], distance) for block in blocks)
    return np.concatenate([np.abs(rows @ channel.conj().T) for rows in responses])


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
