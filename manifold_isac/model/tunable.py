"""A channel that depends on variables, which a design optimises together with the precoder."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt.manifolds
from pymanopt.manifolds.manifold import Manifold

from manifold_isac import _arguments
from manifold_isac._problems import Point, Variables
from manifold_isac.manifolds.common import repaired, seeded
from manifold_isac.solvers.solve import checked_start


class Tuned(NamedTuple):
    """What the variables decide, or the gradients of a real function by that.

    Attributes:
        channel: H.
        target_paths: Rows by which the array reaches the targets, besides the line of sight.
        positions: The antennas', of shape (antennas, 3), in wavelengths.
    """

    channel: Any
    target_paths: Any = None
    positions: Any = None


# From gradients by what is tuned, or from a stack of them, to those by the variables.
PullBack = Callable[[Tuned], Point]


class Audience(NamedTuple):
    """What a start needs to know of those who listen: the channel's rows, then the echoes.

    Attributes:
        weights: How much each row counts.
        snrs: The power over each row's noise.
        echoes: The echoes' rows by the line of sight, for antennas at any positions or at None.
        minds_shape: Whether the aim also reads other rows, which follow the array's shape.
    """

    weights: np.ndarray
    snrs: np.ndarray
    echoes: Callable[[np.ndarray | None], np.ndarray]
    minds_shape: bool


class TunableChannel:
    """A channel as a function of a point on any Pymanopt manifold. It takes the place of H.

    `design` then optimises that point too, and returns it as `result.tuning`.

    Args:
        manifold: Ours or Pymanopt's.
        function: From a point to H, of shape (users, antennas) or (subcarriers, users, antennas),
            in `autograd.numpy`. The point of a product is the tuple of its parts.
        start: The first point, at which the baselines stay. Left out, it is drawn at random.
    """

    # How far apart the antennas must stay, if the manifold does not see to that.
    open_spacing = 0.0
    # How far from the origin they can get.
    radius = 0.0
    # Whether some variables can only take a few values.
    is_coarse = False

    def __init__(
        self, manifold: Manifold, function: Callable[[Any], Any], start: Any = None
    ) -> None:
        if not isinstance(manifold, Manifold):
            raise ValueError(f"manifold must be a Pymanopt manifold, not {type(manifold).__name__}")
        if not callable(function):
            raise ValueError(f"function must map a point to a channel, and cannot be {function!r}")
        self.manifold, self.function = repaired(manifold), function
        self._is_product = isinstance(self.manifold, pymanopt.manifolds.Product)
        factors = self.manifold.manifolds if self._is_product else [self.manifold]
        self.variables = Variables({f"tuning {n + 1}": it for n, it in enumerate(factors)})
        self.start = (
            self._random(np.random.default_rng(0)) if start is None else self.point(start, "start")
        )
        try:
            tuned, pull_back = self.at(self.start)
            _arguments.finite_array("the result of function", tuned.channel)
            pull_back(tuned)
        except (TypeError, AttributeError, NotImplementedError) as error:
            raise ValueError(
                f"function failed with {type(error).__name__}: {error}. It must take one point "
                "of the manifold, and be written in autograd.numpy"
            ) from error

    def tuning(self, point: Point) -> Any:
        """The variables as users see them."""
        parts = tuple(point[name] for name in self.variables.manifolds)
        return parts if self._is_product else parts[0]

    def point(self, tuning: Any, argument: str) -> Point:
        """The inverse of `tuning`. `argument` is what an error calls it."""
        try:
            checked = checked_start(self.manifold, tuning)
        except ValueError as error:
            raise ValueError(str(error).replace("initial_point", argument)) from error
        return dict(
            zip(self.variables.manifolds, checked if self._is_product else [checked], strict=True)
        )

    def traced(self, point: Point) -> Tuned:
        """What the variables decide, by formulas that autograd traces."""
        return Tuned(anp.atleast_2d(self.function(self.tuning(point))) + 0j)

    def at(self, point: Point) -> tuple[Tuned, PullBack]:
        """What the variables decide, and the way back for gradients."""
        own = {name: _plain(point[name]) for name in self.variables.manifolds}
        backward, channel = autograd.make_vjp(lambda it: self.traced(it).channel)(own)

        def pull_back(by: Tuned) -> Point:
            if by.channel.ndim == channel.ndim:
                return {name: _conjugate(it) for name, it in backward(by.channel.conj()).items()}
            each = [pull_back(Tuned(one)) for one in by.channel]
            return {name: np.array([one[name] for one in each]) for name in own}

        return Tuned(channel), pull_back

    def starts(self, audience: Audience, rng: np.random.Generator) -> Iterator[Point]:
        """Points to optimise from, the most promising first, without end."""
        yield self.start
        while True:
            yield self._random(rng)

    def coarser(self, point: Point, share: float) -> tuple["TunableChannel", Point]:
        """If it `is_coarse`: the same channel with this share of its variables rounded and held."""
        return self, point

    def _random(self, rng: np.random.Generator) -> Point:
        with seeded(self.manifold, rng) as manifold:
            return self.point(manifold.random_point(), "a random point")


def _plain(part: Any) -> Any:
    """Autograd does not look into Pymanopt's named tuples."""
    return tuple(part) if isinstance(part, tuple | list) else part


def _conjugate(part: Any) -> Any:
    return tuple(map(np.conj, part)) if isinstance(part, tuple) else np.conj(part)
