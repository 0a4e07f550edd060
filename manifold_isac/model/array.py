"""Antenna arrays: where the elements are, and the channel rows that follow from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.limits import MAX_ANTENNAS, check_entries
from manifold_isac.model.positions import centred, described
from manifold_isac.model.wavefronts import Wavefronts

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
        _, extents, directions = np.linalg.svd(self.positions, full_matrices=False)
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
            An array of shape (*frequencies, *places, antennas).
        """
        waves = Wavefronts(self.positions, azimuth_deg, elevation_deg, distance)
        return np.exp(_phase_factor(frequency, waves.lead))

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
            An array of shape (*frequencies, *places, coordinates, antennas).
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
        rows = np.exp(_phase_factor(frequency, waves.lead))
        return _phase_factor(frequency, np.stack(slopes, axis=-2)) * rows[..., None, :]

    def to_dict(self) -> dict[str, Any]:
        return {"positions": self.positions.tolist()}

    @classmethod
    def from_dict(cls, record: Any) -> "AntennaArray":
        if not isinstance(record, dict) or set(record) != {"positions"}:
            raise ValueError("an array's record must hold its positions")
        return cls(record["positions"])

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
        An array of shape (*angles, antennas). A line-of-sight user with unit path gain has the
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
    return 2j * np.pi * np.multiply.outer(frequency, lengths)
