"""Antennas that can move along a line or within a rectangle, in a field of plane waves."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._numerics import squared_modulus
from manifold_isac._problems import Point, Variables
from manifold_isac.manifolds import ComplexCircle, ScaledSphere
from manifold_isac.model.array import direction
from manifold_isac.model.limits import MAX_MOVABLE_ANTENNAS, MAX_PATHS, MAX_USERS, check_entries
from manifold_isac.model.tunable import Audience, PullBack, TunableChannel, Tuned

# The places on offer to a start lie this many wavelengths apart, on a line and in a rectangle,
# or as near as this many of them can.
_GRID_STEPS = 0.05, 0.1
_MAX_PLACES = 4096
# Placing is far cheaper than a descent, so each start is the best of this many tries.
_TRIES = 3
_MAX_SWEEPS = 4
# Places that suit the rates may form a poor array for a CRB or a pattern. For those, this many
# starts in clusters follow each, drawn in a larger aperture so that many lie against the edge.
_CLUSTERED = 2
_OVERHANG = 1.4
# At an end of its range a variable has no slope, so a start keeps this share away from there.
_CLEARANCE = 1e-4
# The antennas move this many wavelengths each before the cost changes by about its size.
_REACH = 0.3


class MovableAntennas(TunableChannel):
    """User k has the row sum_l gains[k, l] response(azimuth[k, l], elevation[k, l]).

    The response is that of `AntennaArray` at the antennas' positions, counted from the middle of
    the aperture. `design` optimises them too, and returns them as `result.tuning`, of shape
    (antennas, 3). The targets' rows and the CRB follow them. They start as a line or panel in the
    middle, half a wavelength apart if that is allowed.

    Args:
        gains: Each path's complex amplitude, of shape (users, paths).
        azimuth_deg, elevation_deg: Each path's direction, in that shape or broadcast to it.
        antennas: How many there are.
        aperture: In wavelengths: a length along y, or the width and height of a rectangle.
        min_spacing: The least distance between two antennas, in wavelengths.
    """

    def __init__(
        self,
        gains: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        antennas: int = 8,
        aperture: ArrayLike = 10.0,
        min_spacing: float = 0.5,
    ) -> None:
        self.gains = np.atleast_2d(_arguments.finite_array("gains", gains))
        shape = self.gains.shape
        if len(shape) != 2 or not (0 < shape[0] <= MAX_USERS and 0 < shape[1] <= MAX_PATHS):
            raise ValueError(
                f"gains must have shape (users, paths), at most ({MAX_USERS}, {MAX_PATHS}), not "
                f"{shape}; movable antennas take no band"
            )
        self.azimuth_deg = _angles("azimuth_deg", azimuth_deg, shape)
        self.elevation_deg = _angles("elevation_deg", elevation_deg, shape)
        self.antennas = _arguments.integer("antennas", antennas, 1, MAX_MOVABLE_ANTENNAS)
        check_entries("gains and antennas", self.gains.size * self.antennas)
        self.min_spacing = _arguments.real("min_spacing", min_spacing, 0)
        self.aperture = np.atleast_1d(_arguments.finite_array("aperture", aperture, float))
        if (
            self.aperture.shape not in ((1,), (2,))
            or not 0 < self.aperture.min() <= self.aperture.max() <= 1e6
        ):
            raise ValueError(
                "aperture must be a length or (width, height), above 0 and up to 1e6 wavelengths, "
                f"not {aperture!r}"
            )
        units = direction(np.radians(self.azimuth_deg), np.radians(self.elevation_deg))
        self._wave_numbers = 2 * np.pi * units
        region = _Line if len(self.aperture) == 1 else _Rectangle
        self._region = region(self.antennas, self.aperture, self.min_spacing)
        self.open_spacing = self._region.open_spacing
        self.radius = float(np.linalg.norm(self.aperture)) / 2
        self.variables = Variables(
            {"places": self._region.manifold}, {"places": self._region.length}
        )
        self.start = {"places": self._region.variable(self._compact(), 0)}

    def __repr__(self) -> str:
        size = " x ".join(f"{length:g}" for length in self.aperture)
        return f"<MovableAntennas: {self.antennas} in {size} wavelengths>"

    def tuning(self, point: Point) -> Any:
        return self._region.places(point["places"]) @ self._axes

    def point(self, tuning: Any, argument: str) -> Point:
        positions = _arguments.finite_array(argument, tuning, float)
        if positions.shape == (self.antennas, 3):
            point = {"places": self._region.variable(positions @ self._axes.T, 0)}
            if np.allclose(self.tuning(point), positions, atol=1e-6):
                return point
        raise ValueError(
            f"{argument} does not place {self.antennas} antennas as this aperture allows"
        )

    @property
    def _axes(self) -> np.ndarray:
        """Those along which the antennas move: y, and perhaps z."""
        return np.eye(3)[1 : 1 + len(self.aperture)]

    def _paths(self, positions: Any) -> Any:
        """Of shape (users, paths, antennas)."""
        return self.gains[..., None] * anp.exp(1j * (self._wave_numbers @ positions.T))

    def traced(self, point: Point) -> Tuned:
        positions = self.tuning(point)
        return Tuned(anp.sum(self._paths(positions), axis=1), None, positions)

    def at(self, point: Point) -> tuple[Tuned, PullBack]:
        positions = self.tuning(point)
        paths = self._paths(positions)

        def pull_back(by: Tuned) -> Point:
            slopes = 1j * paths.mT @ self._wave_numbers
            by_positions = (by.channel.conj()[..., None] * slopes).real.sum(axis=-3) + by.positions
            return {"places": self._region.pull_back(point["places"], by_positions @ self._axes.T)}

        return Tuned(paths.sum(axis=1), None, positions), pull_back

    def _compact(self) -> np.ndarray:
        """The squarest regular array that fits, at half a wavelength or as near as may be."""
        count, (width, height) = self.antennas, (*self.aperture, 0.0)[:2]

        def pitch(columns: int) -> float:
            spans = (width, columns - 1), (height, math.ceil(count / columns) - 1)
            return min([max(0.5, self.min_spacing), *(size / gaps for size, gaps in spans if gaps)])

        columns = max(range(1, count + 1), key=lambda n: (pitch(n), -abs(n - count**0.5 - 0.5)))
        if pitch(columns) < self.min_spacing * (1 - 1e-12):
            raise ValueError(
                f"{count} antennas at min_spacing={self.min_spacing:g} do not fit into an aperture "
                f"of {' x '.join(f'{it:g}' for it in self.aperture)} as a regular array"
            )
        places = pitch(columns) * np.column_stack(np.divmod(np.arange(count), columns)[::-1])
        return (places - places.max(axis=0) / 2)[:, : len(self.aperture)]

    def _grid(self) -> np.ndarray:
        """The places on offer to a start. The first are the antennas' own, which always fit."""
        most = _MAX_PLACES ** (1 / len(self.aperture))
        counts = np.minimum(self.aperture / _GRID_STEPS[len(self.aperture) - 1] + 1, most).round()
        ticks = map(
            np.linspace, -self.aperture / 2, self.aperture / 2, counts.astype(int) + (counts < 2)
        )
        grid = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(self.aperture))
        return np.vstack([self._compact(), grid])

    def starts(self, audience: Audience, rng: np.random.Generator) -> Iterator[Point]:
        """Each antenna in turn goes to its best place on a grid, by the receivers' MMSE rates.

        Where the aim minds the array's shape, starts in random clusters come in between.
        """
        grid = self._grid()
        blocks = np.array_split(grid @ self._axes, 1 + len(grid) * self.gains.size // 2**20)
        rows = np.hstack(
            [np.vstack([self._paths(it).sum(axis=1), audience.echoes(it)]) for it in blocks]
        )
        weights, seen = audience.weights, set()
        columns = rows * np.sqrt(audience.snrs / max(np.count_nonzero(weights), 1))[:, None]
        # A target gains from a beam of its own, but also from lying in the users' beams.
        users = np.arange(len(weights)) < len(self.gains)
        for is_heard in itertools.cycle(
            [weights > 0, (weights > 0) & (users | ~weights[users].any())]
        ):
            tries = (
                self._placed(grid, columns[is_heard], weights[is_heard], rng) for _ in range(_TRIES)
            )
            _, chosen = max(tries, key=lambda it: (it[1].tobytes() not in seen, it[0]))
            seen.add(chosen.tobytes())
            yield {"places": self._region.variable(grid[chosen], _CLEARANCE)}
            for _ in range(_CLUSTERED if audience.minds_shape else 0):
                chosen = self._clustered(grid, rng)
                yield {"places": self._region.variable(grid[chosen], _CLEARANCE)}

    def _clustered(self, grid: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Indices in the grid around random centres: from a compact array to a scattered one."""
        shape = rng.integers(1, self.antennas + 1), len(self.aperture)
        centres = rng.uniform(-_OVERHANG, _OVERHANG, shape) * self.aperture / 2
        distances = np.square(grid - centres[:, None]).sum(axis=-1)
        distances = distances[rng.integers(len(centres), size=self.antennas)]
        chosen = np.arange(self.antennas)
        # In the first sweep, antennas that have yet to move are in the way.
        for antenna, free in itertools.islice(self._turns(grid, chosen), 2 * self.antennas):
            chosen[antenna] = free[distances[antenna, free].argmin()]
        return _ordered(grid, chosen)

    def _placed(
        self, grid: np.ndarray, columns: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        """A rate, and the antennas' indices in the grid. A first sweep scatters them at random.

        With E the inverse of I plus the other antennas' Gram matrix, an antenna with the column c
        leaves receiver k the mean squared error E_kk - |E c|_k^2 / (1 + c^H E c).
        """
        chosen, rate = np.arange(self.antennas), 0.0
        turns = self._turns(grid, chosen)
        for antenna, free in itertools.islice(turns, self.antennas):
            chosen[antenna] = rng.choice(free)
        for _ in range(_MAX_SWEEPS):
            before = chosen.copy()
            for antenna, free in itertools.islice(turns, self.antennas):
                others, offers = columns[:, np.delete(chosen, antenna)], columns[:, free]
                inverse = np.linalg.inv(np.eye(len(columns)) + others @ others.conj().T)
                pushed = inverse @ offers
                gains = np.square(abs(pushed)) / (1 + (offers.conj() * pushed).real.sum(axis=0))
                rates = -weights @ np.log(
                    np.maximum(inverse.diagonal().real[:, None] - gains, 1e-300)
                )
                chosen[antenna], rate = free[rates.argmax()], rates.max()
            if (chosen == before).all():
                break
        return rate, _ordered(grid, chosen)

    def _turns(self, grid: np.ndarray, chosen: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each antenna in turn, with the places free to it. The caller moves it in `chosen`."""
        least = max(self.min_spacing, 1e-6) ** 2 * (1 - 1e-9)

        def near(index: Any) -> np.ndarray:
            return np.square(grid - grid[index]).dot(np.ones(grid.shape[1])) < least

        blocked = np.array([near(index) for index in chosen])
        neighbours = blocked.sum(axis=0)
        for antenna in itertools.cycle(range(self.antennas)):
            neighbours -= blocked[antenna]
            yield antenna, np.flatnonzero(neighbours == 0)
            blocked[antenna] = near(chosen[antenna])
            neighbours += blocked[antenna]


def _ordered(grid: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return chosen[np.lexsort(grid[chosen].T[::-1])]


class _Line:
    """The gaps between the antennas, and to the ends, take the shares |x|^2 of the spare length.

    With x on a sphere, the aperture and the spacing hold by themselves.
    """

    open_spacing = 0.0

    def __init__(self, antennas: int, aperture: np.ndarray, spacing: float) -> None:
        self.manifold = ScaledSphere(antennas + 1, seed=0)
        self._spare = max(aperture[0] - spacing * (antennas - 1), 0)
        self._packed = spacing * np.arange(antennas) - aperture[0] / 2
        self.length = min(1.0, _REACH * antennas**0.5 / (self._spare + 1e-9))

    def places(self, shares: Any) -> Any:
        return (self._packed + self._spare * anp.cumsum(squared_modulus(shares))[:-1])[:, None]

    def pull_back(self, shares: np.ndarray, by_places: np.ndarray) -> np.ndarray:
        by_gaps = np.zeros((*by_places.shape[:-2], len(shares)))
        by_gaps[..., :-1] = by_places[..., ::-1, 0].cumsum(axis=-1)[..., ::-1]
        return 2 * self._spare * by_gaps * shares

    def variable(self, places: np.ndarray, clearance: float) -> np.ndarray:
        gaps = np.diff(places[:, 0] - self._packed, prepend=0, append=self._spare)
        return self.manifold.normalize(
            np.sqrt(np.maximum(gaps, 0) + clearance * self._spare + 1e-30)
        )


class _Rectangle:
    """Each coordinate is the real part of a point on a circle. Only the spacing needs a bound."""

    def __init__(self, antennas: int, aperture: np.ndarray, spacing: float) -> None:
        self.manifold, self._halves = ComplexCircle((antennas, 2), seed=0), aperture / 2
        self.open_spacing = spacing if antennas > 1 else 0.0
        self.length = antennas**0.5 * min(1.0, 2 * _REACH / self._halves.max())

    def places(self, turns: Any) -> Any:
        return self._halves * anp.real(turns)

    def pull_back(self, turns: np.ndarray, by_places: np.ndarray) -> np.ndarray:
        return self._halves * by_places + 0j

    def variable(self, places: np.ndarray, clearance: float) -> np.ndarray:
        return np.exp(1j * np.arccos(np.clip(places / self._halves, clearance - 1, 1 - clearance)))


def _angles(name: str, given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    angles = _arguments.finite_array(name, given, float)
    try:
        return np.broadcast_to(angles, shape)
    except ValueError:
        raise ValueError(
            f"{name} must have the shape of gains, {shape}, not {angles.shape}"
        ) from None
