"""Antennas' positions, from what users give and into words."""

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.limits import MAX_ANTENNAS

_MAX_WAVELENGTHS = 1e6


def centred(positions: ArrayLike) -> np.ndarray:
    """Read-only, of shape (antennas, 3), with a mean of zero."""
    given = _arguments.finite_array("positions", positions, float)
    if given.ndim not in (1, 2) or given.shape[1:] > (3,) or not given.size:
        hint = "; transpose them" if given.ndim == 2 and 0 < len(given) <= 3 else ""
        raise ValueError(f"positions must have shape (antennas, 3), not {given.shape}{hint}")
    _arguments.integer("the number of positions", len(given), 1, MAX_ANTENNAS)
    if np.abs(given).max() > _MAX_WAVELENGTHS:
        raise ValueError(f"positions must be within {_MAX_WAVELENGTHS:g} wavelengths of the origin")
    given = given.reshape(len(given), -1)
    points = np.pad(given, [(0, 0), {1: (1, 1), 2: (1, 0), 3: (0, 0)}[given.shape[1]]])
    if len(points) > 1 and not np.ptp(points, axis=0).any():
        raise ValueError("positions are all the same")
    centre = points.mean(axis=0)
    # Centring twice must change no bit, so that a stored array comes back equal.
    points = points - np.where(np.abs(centre) > 1e-9, centre, 0) + 0.0
    points.flags.writeable = False
    return points


def described(positions: np.ndarray) -> str:
    """Enough to tell lines and panels of any spacing and order apart."""
    antennas, radius = len(positions), np.linalg.norm(positions, axis=1).max()
    steps = [np.diff(np.unique(places.round(6))) for places in positions.T]
    depth, columns, rows = (len(each) + 1 for each in steps)
    even = all(np.allclose(each, each[:1], atol=1e-5) for each in steps)
    if antennas == 1 or depth > 1 or rows * columns != antennas or not even:
        return f"{antennas} antennas within {radius:.4g} wavelengths of their centre"
    spacings = dict.fromkeys(f"{each[0]:.4g}" for each in steps[::-1] if len(each))
    first = positions[1] - positions[0]
    axis = np.abs(first).argmax()
    heading = f"{'+' if first[axis] > 0 else '-'}{'xyz'[axis]}"
    apart = f"{' x '.join(spacings)} wavelengths apart"
    if 1 in (rows, columns):
        return f"line of {antennas} along {heading}, {apart}"
    return f"{rows} x {columns} panel, {apart}, numbered along {heading} first"
