"""The directions that an array tells apart, over which patterns are drawn and beams are sought."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.model.array import AntennaArray
from manifold_isac.model.wavefronts import direction

_ENTRIES_AT_ONCE = 2**18
_SEARCH_ENTRIES = 2**23
_SEARCH_STEPS_PER_BEAM = 4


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


def response_blocks(
    array: AntennaArray,
    azimuth_deg: np.ndarray,
    elevation_deg: np.ndarray,
    distance: float | None = None,
) -> Iterator[np.ndarray]:
    """The rows towards these directions, flattened, a few at a time so that memory stays small."""
    step = max(1, _ENTRIES_AT_ONCE // array.antennas)
    for first in range(0, azimuth_deg.size, step):
        block = slice(first, first + step)
        yield array.response(azimuth_deg.flat[block], elevation_deg.flat[block], distance)


def search_grid(array: AntennaArray, as_map: bool) -> tuple[np.ndarray, np.ndarray]:
    """A `scan` with several steps to a beam's width, or as fine as is affordable."""
    beam_deg = math.degrees(1 / max(2 * array.radius, 1))
    directions = _SEARCH_ENTRIES / array.antennas
    affordable = 180 / (math.sqrt(directions) if as_map else directions)
    return scan(array, max(beam_deg / _SEARCH_STEPS_PER_BEAM, affordable), as_map)


def strongest_directions(
    array: AntennaArray, channel: np.ndarray, as_map: bool, distance: float | None = None
) -> np.ndarray:
    """Where each row of a channel points: the azimuth and elevation whose response is most like it.

    Returns:
        Degrees, of shape (rows, 2).
    """
    azimuth, elevation = search_grid(array, as_map)
    blocks = response_blocks(array, azimuth, elevation, distance)
    best = np.concatenate([np.abs(rows @ channel.conj().T) for rows in blocks]).argmax(axis=0)
    places = np.column_stack([azimuth.flat[best], elevation.flat[best]])
    reach = azimuth.flat[1] - azimuth.flat[0]
    for _ in range(2):
        offsets = np.linspace(-reach, reach, 9)
        around = np.stack(np.meshgrid(offsets, offsets if as_map else 0), axis=-1).reshape(-1, 2)
        for place, row in zip(places, channel, strict=True):
            near = place + around
            place[:] = near[np.abs(array.response(*near.T, distance) @ row.conj()).argmax()]
        reach /= 4
    return np.column_stack(folded(array, *places.T))
