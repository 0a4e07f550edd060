"""The directions that an array tells apart, over which patterns are drawn and beams are sought."""

import math

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.model.array import AntennaArray
from manifold_isac.model.wavefronts import direction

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
