"""Path lengths between an array's antennas and places in its near or far field."""

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.limits import check_entries


class Wavefronts:
    """How much nearer each antenna is to a place than the array's centre is, with derivatives.

    For an antenna at p and a place r u, that lead is r - |r u - p|. All is written in the curvature
    k = 1 / r, which loses no digits far away and is 0 for a plane wave:

        stretch = |u - k p|,    lead = (2 p . u - k |p|^2) / (1 + stretch).

    Every result has shape (*places, antennas), with lengths in wavelengths and angles in radians.
    """

    def __init__(
        self,
        positions: np.ndarray,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        distance: ArrayLike | None,
    ) -> None:
        self._positions, self._squares = positions, np.sum(positions**2, axis=1)
        places = (
            np.radians(_arguments.finite_array("azimuth_deg", azimuth_deg, float)),
            np.radians(_arguments.finite_array("elevation_deg", elevation_deg, float)),
            _curvature(distance, np.sqrt(self._squares.max())),
        )
        try:
            self._azimuth, self._elevation, curvature = np.broadcast_arrays(*places)
        except ValueError:
            shapes = ", ".join(str(each.shape) for each in places)
            raise ValueError(f"azimuth, elevation and distance differ in shape: {shapes}") from None
        check_entries("directions and antennas", curvature.size * len(positions))
        self._direction = direction(self._azimuth, self._elevation)
        self._along = self._direction @ positions.T
        self._curvature = k = curvature[..., None]
        self._stretch = np.sqrt(np.abs(1 - 2 * k * self._along + k**2 * self._squares))
        self.lead = (2 * self._along - k * self._squares) / (1 + self._stretch)

    def by_azimuth(self) -> np.ndarray:
        """By either angle, the derivative is p . u' / stretch."""
        turned = direction(self._azimuth + np.pi / 2, np.zeros_like(self._azimuth))
        return turned @ self._positions.T * np.cos(self._elevation)[..., None] / self._stretch

    def by_elevation(self) -> np.ndarray:
        raised = direction(self._azimuth, self._elevation + np.pi / 2)
        return raised @ self._positions.T / self._stretch

    def by_cone_angle(self, span: np.ndarray) -> np.ndarray:
        """By the angle from the broadside of a line, whose direction is the one row of `span`."""
        axis = span.sum(axis=0)
        axis *= np.sign(axis[np.abs(axis).argmax()])
        cosine = np.linalg.norm(np.cross(self._direction, axis), axis=-1, keepdims=True)
        return cosine * (self._positions @ axis) / self._stretch

    def by_distance(self) -> np.ndarray:
        """1 - (1 - k p . u) / stretch, without its cancellation."""
        k, stretch = self._curvature, self._stretch
        aside = self._squares - self._along**2
        return k**2 * aside / (stretch * (stretch + 1 - k * self._along))


def direction(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Unit vectors along a new last axis, from angles of one shape in radians."""
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def _curvature(distance: ArrayLike | None, radius: float) -> np.ndarray:
    if distance is None:
        return np.zeros(())
    distances = _arguments.finite_array("distance", distance, float)
    if np.any(distances <= radius):
        raise ValueError(
            f"a range of {distances.min():g} wavelengths does not clear the array, "
            f"which reaches {radius:.4g} from its centre"
        )
    return 1 / distances
