"""Antenna arrays: where the elements are, and the channel rows that follow from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.limits import MAX_ANTENNAS, check_entries

ORDERS = ("matlab", "sionna", "deepmimo", "quadriga")
# Positions from a file are rounded. An extent of under this share of the largest is no extent.
_FLAT = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class AntennaArray:
    """Isotropic antennas at any positions. `linear` and `planar` make the usual arrays.

    The array faces +x, with +z up. Azimuth turns from +x towards +y, and elevation rises from the
    x-y plane, as in MATLAB, Sionna, DeepMIMO and QuaDRiGa.

    Args:
        positions: In wavelengths, one row of x, y, z for each antenna, in the order of the
            channel's columns. Rows of two are y, z; single numbers are y. They are kept as
            (antennas, 3), about their centre.
    """

    positions: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", centred(self.positions))

    @classmethod
    def linear(cls, antennas: int, spacing: float = 0.5) -> "AntennaArray":
        """A line along +y, with `spacing` in wavelengths."""
        antennas = _arguments.integer("antennas", antennas, 1, MAX_ANTENNAS)
        return cls(np.arange(antennas) * _arguments.positive("spacing", spacing))

    @classmethod
    def planar(
        cls, rows: int, columns: int, spacing: ArrayLike = 0.5, order: str = "sionna"
    ) -> "AntennaArray":
        """A panel in the y-z plane.

        Args:
            rows, columns: Its height and width in antennas. DeepMIMO's `shape` lists them the other
                way round.
            spacing: In wavelengths: one number, or the vertical and the horizontal one.
            order: Whose numbering the channel has. "matlab" and "sionna" count down each column,
                and "quadriga" up each column, then along +y; "deepmimo" counts along +y, then up.
        """
        rows = _arguments.integer("rows", rows, 1, MAX_ANTENNAS)
        columns = _arguments.integer("columns", columns, 1, MAX_ANTENNAS // rows)
        steps = _arguments.finite_array("spacing", spacing, float)
        if steps.shape not in ((), (1,), (2,)) or steps.min() <= 0:
            raise ValueError("spacing must be one positive number, or two: vertical, horizontal")
        index = np.arange(rows * columns)
        if _arguments.choice("order", order, ORDERS) == "deepmimo":
            up, across = np.divmod(index, columns)
        else:
            across, along = np.divmod(index, rows)
            up = along if order == "quadriga" else -along
        return cls(np.column_stack([across * steps.flat[-1], up * steps.flat[0]]))

    def moved(self, positions: Any) -> "AntennaArray":
        """The same kind of array at other positions, about the same origin. They may be traced."""
        twin = object.__new__(AntennaArray)
        vars(twin).update(positions=positions, span=self.span)
        return twin

    @property
    def antennas(self) -> int:
        return len(self.positions)

    @functools.cached_property
    def radius(self) -> float:
        """From the centre to the farthest antenna, in wavelengths."""
        return float(np.linalg.norm(self.positions, axis=1).max())

    @functools.cached_property
    def span(self) -> np.ndarray:
        """Orthonormal rows that span the array: one for a line, two for a panel."""
        _, extents, directions = np.linalg.svd(
            self.positions - self.positions.mean(axis=0), full_matrices=False
        )
        return directions[extents > _FLAT * extents[0]]

    def extends_along(self, axis: str) -> bool:
        """Whether the antennas differ in their "x", "y" or "z"."""
        return bool(np.ptp(self.positions[:, "xyz".index(axis)]) > _FLAT * self.radius)

    def response(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        distance: ArrayLike | None = None,
        frequency: ArrayLike = 1.0,
    ) -> np.ndarray:
        """Line-of-sight channel rows, of unit-modulus entries, with no phase at the array's centre.

        Towards the unit vector u, antenna n has exp(j 2 pi f p_n . u) in the far field, and
        exp(-j 2 pi f (|r u - p_n| - r)) at distance r.

        Args:
            azimuth_deg, elevation_deg, distance: Places, which broadcast together. The distance is
                in wavelengths, and None for the far field.
            frequency: f, one or several, relative to that at which wavelengths are counted.

        Returns:
            An array of shape `(*frequencies, *places, antennas)`.
        """
        waves = Wavefronts(self.positions, azimuth_deg, elevation_deg, distance)
        return anp.exp(_phase_factor(frequency, waves.lead))

    def coordinates(self, near: bool = False) -> tuple[str, ...]:
        """What the array can tell of a place. A line tells only the angle from its broadside."""
        angles = ("angle",) if len(self.span) < 2 else ("azimuth", "elevation")
        return (*angles, "range") if near else angles

    def derivatives(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        distance: ArrayLike | None = None,
        frequency: ArrayLike = 1.0,
        coordinates: Sequence[str] | None = None,
    ) -> np.ndarray:
        """The derivatives of `response` per radian or wavelength, by default by its `coordinates`.

        Returns:
            An array of shape `(*frequencies, *places, coordinates, antennas)`.
        """
        waves = Wavefronts(self.positions, azimuth_deg, elevation_deg, distance)
        by = {
            "angle": lambda: waves.by_cone_angle(self.span),
            "azimuth": waves.by_azimuth,
            "elevation": waves.by_elevation,
            "range": waves.by_distance,
        }
        names = coordinates or self.coordinates(near=distance is not None)
        slopes = [by[_arguments.choice("coordinates", name, by)]() for name in names]
        rows = anp.exp(_phase_factor(frequency, waves.lead))
        return (
            _phase_factor(
                frequency, anp.concatenate([each[..., None, :] for each in slopes], axis=-2)
            )
            * rows[..., None, :]
        )

    def to_dict(self) -> dict[str, Any]:
        is_moved = np.abs(self.positions.mean(axis=0)).max() > 1e-9
        return {"moved" if is_moved else "positions": self.positions.tolist()}

    @classmethod
    def from_dict(cls, record: Any) -> "AntennaArray":
        if not isinstance(record, dict) or list(record) not in (["positions"], ["moved"]):
            raise ValueError("an array's record must hold its positions")
        array = cls(*record.values())
        return array.moved(np.array(record["moved"], float)) if "moved" in record else array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AntennaArray) and np.array_equal(self.positions, other.positions)

    def __hash__(self) -> int:
        return hash(self.positions.tobytes())

    def __str__(self) -> str:
        return described(self.positions)

    def __repr__(self) -> str:
        return f"<AntennaArray: {self}>"


def steering_vector(antennas: int, angle_deg: ArrayLike) -> np.ndarray:
    """The paper's unit-norm responses a_n = exp(j pi n cos(angle)) / sqrt(antennas).

    Args:
        antennas: The size of a half-wavelength line.
        angle_deg: One angle or an array of them. 0 is beyond the first antenna, 90 is broadside,
            and 180 is beyond the last: the angle is 90 plus the azimuth of `AntennaArray`.

    Returns:
        An array of shape `(*angles, antennas)`. A line-of-sight user with unit path gain has the
        channel row `sqrt(antennas) * conj(a)`.
    """
    antennas = _arguments.integer("antennas", antennas, 1, MAX_ANTENNAS)
    cosines = np.cos(np.radians(_arguments.finite_array("angle_deg", angle_deg, float)))
    check_entries("angle_deg and antennas", cosines.size * antennas)
    return np.exp(1j * np.pi * np.multiply.outer(cosines, np.arange(antennas))) / antennas**0.5


def checked_array(array: object, antennas: int | None) -> AntennaArray:
    """`array`, which must have this many antennas if that is known."""
    if not isinstance(array, AntennaArray):
        raise ValueError(f"array must be an AntennaArray, not {type(array).__name__}")
    if antennas not in (None, array.antennas):
        raise ValueError(f"array has {array.antennas} antennas, but the channel has {antennas}")
    return array


def _phase_factor(frequency: ArrayLike, lengths: np.ndarray) -> np.ndarray:
    frequency = _arguments.finite_array("frequency", frequency, float)
    check_entries("frequencies, directions and antennas", frequency.size * lengths.size)
    return 2j * np.pi * frequency.reshape(frequency.shape + (1,) * lengths.ndim) * lengths


class Wavefronts:
    """How much nearer each antenna is to a place than the array's centre is, with derivatives.

    For an antenna at p and a place r u, that lead is r - |r u - p|. All is written in the curvature
    k = 1 / r, which loses no digits far away and is 0 for a plane wave:

        stretch = |u - k p|,    lead = (2 p . u - k |p|^2) / (1 + stretch).

    Every result has shape `(*places, antennas)`, with lengths in wavelengths and angles in radians.
    """

    def __init__(
        self,
        positions: np.ndarray,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        distance: ArrayLike | None,
    ) -> None:
        self._positions, self._squares = positions, anp.sum(positions**2, axis=1)
        places = (
            np.radians(_arguments.finite_array("azimuth_deg", azimuth_deg, float)),
            np.radians(_arguments.finite_array("elevation_deg", elevation_deg, float)),
            _curvature(distance, np.sqrt(getval(self._squares).max())),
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
        self._stretch = anp.sqrt(anp.abs(1 - 2 * k * self._along + k**2 * self._squares))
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

    def by_position(self) -> np.ndarray:
        """(u - k p) / stretch, with x, y and z along one more axis."""
        towards = self._direction[..., None, :] - self._curvature[..., None] * self._positions
        return towards / self._stretch[..., None]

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
