"""Which antennas share an RF chain in a partially connected array."""

import re

import numpy as np

from manifold_isac.model.array import AntennaArray


def checked_layout(layout: object) -> str:
    if not isinstance(layout, str) or not re.fullmatch(r"runs|tiles|[1-9]\d*x[1-9]\d*", layout):
        raise ValueError(
            f"subarrays must be runs, tiles, or a tile's rows and columns such as '2x4', "
            f"not {layout!r}"
        )
    return layout


def subarrays(array: AntennaArray, chains: int, layout: str) -> np.ndarray:
    """The antennas of each chain, as indices of shape (chains, antennas per chain).

    Args:
        layout: "runs" of consecutive antennas; the most compact "tiles", which on a panel are
            rectangles; or tiles of given rows and columns, such as "2x4".
    """
    if array.antennas % chains:
        raise ValueError(f"rf_chains={chains} does not divide {array.antennas} antennas")
    if checked_layout(layout) == "runs":
        return np.arange(array.antennas).reshape(chains, -1)
    plane = _face(array)
    if layout != "tiles":
        return _tiles(plane, chains, _strips_for(plane, chains, layout))
    options = [_tiles(plane, chains, n) for n in range(1, chains + 1) if chains % n == 0]
    return min(options, key=lambda tiles: (_ragged(plane[tiles]), _spread(plane[tiles])))


def _face(array: AntennaArray) -> np.ndarray:
    """Each antenna's place across and up the array, seen along the axis where it is thinnest."""
    thinnest = np.ptp(array.positions, axis=0).argmin()
    return np.delete(array.positions, thinnest, axis=1).round(4)


def _tiles(plane: np.ndarray, chains: int, strips: int) -> np.ndarray:
    """Cuts the array into upright strips, and each strip into tiles, in the antennas' own order."""
    across, up = plane.T
    cut = np.lexsort((up, across)).reshape(strips, -1)
    cut = np.take_along_axis(cut, np.lexsort((across[cut], up[cut])), axis=1)
    tiles = np.sort(cut.reshape(chains, -1))
    return tiles[tiles[:, 0].argsort()]


def _strips_for(plane: np.ndarray, chains: int, shape: str) -> int:
    rows, columns = map(int, shape.split("x"))
    width, height = (len(np.unique(places)) for places in plane.T)
    if width * height != len(plane):
        raise ValueError(f"subarrays={shape} needs a rectangular panel; use tiles for this array")
    if height % rows or width % columns:
        raise ValueError(f"subarrays={shape} does not tile {height} rows and {width} columns")
    if rows * columns * chains != len(plane):
        needed = len(plane) // (rows * columns)
        raise ValueError(f"subarrays={shape} needs rf_chains={needed}, not {chains}")
    return width // columns


def _ragged(tiles: np.ndarray) -> bool:
    """Whether the bounding boxes of these (tiles, antennas, 2) places hold a foreign antenna."""
    places = np.unique(tiles.reshape(-1, 2), axis=0)
    return any(
        np.all((tile.min(0) <= places) & (places <= tile.max(0)), axis=1).sum()
        > len(np.unique(tile, axis=0))
        for tile in tiles
    )


def _spread(tiles: np.ndarray) -> float:
    return round(float(tiles.var(axis=1).sum()), 9)
