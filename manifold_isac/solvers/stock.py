"""Runs Pymanopt's five optimizers, unchanged, so that their traps stay shut.

Their first steps, tolerances and swarm velocities are absolute numbers that suit a unit sphere, so
they get the problem in units where its manifold and its slope have size one. Only the metric and
the cost are rescaled; the points stay the caller's.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymanopt
from pymanopt import optimizers
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from manifold_isac._arguments import Seed
from manifold_isac.manifolds.common import as_tangent_vector, length_scale, neighbour
from manifold_isac.solvers.monitor import Interrupt, Monitor
from manifold_isac.solvers.record import StopReason
from manifold_isac.solvers.view import ProblemView

DERIVATIVE_FREE = (optimizers.NelderMead, optimizers.ParticleSwarm)
LINE_SEARCHING = (optimizers.ConjugateGradient, optimizers.SteepestDescent)
STOCK = (*DERIVATIVE_FREE, *LINE_SEARCHING, optimizers.TrustRegions)

MAX_SIMPLEX_DIMENSION = 4096
# Pymanopt's search sizes its first step by the last gain, so one poor step can end a run.
_NEGLIGIBLE_STEP = 1e-11


def run_stock(optimizer: Optimizer, monitor: Monitor, start: Any) -> OptimizerResult:
    """Runs a private copy of one of the five."""
    manifold, gradient = monitor.problem.manifold, None
    if not isinstance(optimizer, DERIVATIVE_FREE):
        gradient = monitor.problem.riemannian_gradient(start)
        if manifold.norm(start, gradient) == 0:
            raise Interrupt(StopReason.GRADIENT_TOLERANCE)
    points: Iterator[Any] = (manifold.random_point() for _ in itertools.count())
    if isinstance(optimizer, optimizers.NelderMead):
        points = _simplex_then_best(manifold, start, monitor)
    elif isinstance(optimizer, optimizers.ParticleSwarm):
        points = _swarm(manifold, start)
    elif isinstance(optimizer, LINE_SEARCHING):
        optimizer._line_searcher = _PersistentSearch(optimizer._line_searcher)
    problem = at_unit_scale(monitor.problem, start, gradient, lambda: next(points), monitor.wary)
    # The derivative-free two draw their population from `random_point` when given no start.
    return optimizer.run(problem, initial_point=None if gradient is None else start)


def _simplex_then_best(manifold: Manifold, start: Any, monitor: Monitor) -> Iterator[Any]:
    if manifold.dim > MAX_SIMPLEX_DIMENSION:
        raise ValueError(
            f"solver: Nelder-Mead takes at most {MAX_SIMPLEX_DIMENSION} dimensions, "
            f"not {manifold.dim}"
        )
    yield start
    for _ in range(manifold.dim):
        yield neighbour(manifold, start, 0.1)
    # Later draws start the search for a centroid, which a far point would not reach in time.
    while True:
        yield monitor.best_point


def _swarm(manifold: Manifold, start: Any) -> Iterator[Any]:
    yield start
    while True:
        yield neighbour(manifold, start, 0.3)
        yield manifold.random_point()


class _PersistentSearch:
    """Tries a line search again from shorter first steps before it gives up."""

    def __init__(self, searcher: Any) -> None:
        self._fresh = searcher
        self._searcher = copy.deepcopy(searcher)

    def search(
        self, objective: Any, manifold: Manifold, x: Any, d: Any, f0: float, df0: float
    ) -> tuple[float, Any]:
        if not df0 < 0:
            return 0.0, x
        step_size, point = self._searcher.search(objective, manifold, x, d, f0, df0)
        for shrink in (1, 1e-3, 1e-6, 1e-9):
            if step_size > _NEGLIGIBLE_STEP:
                break
            self._searcher = copy.deepcopy(self._fresh)
            for name in vars(self._searcher).keys() & {"initial_step_size", "_initial_step_size"}:
                setattr(self._searcher, name, shrink * getattr(self._fresh, name))
            step_size, point = self._searcher.search(objective, manifold, x, d, f0, df0)
        return step_size, point


class _UnitManifold(Manifold):
    """A proxy: a user's subclass of a stock optimizer still finds the manifold that it expects."""

    def __init__(self, manifold: Manifold, next_point: Callable[[], Any]) -> None:
        super().__init__(str(manifold), manifold.dim, manifold.point_layout)
        self._original = manifold
        self._length = np.float64(length_scale(manifold))
        self._area, self._next_point = self._length**2, next_point
        for name in ("exp", "log", "transport", "pair_mean", "embedding"):
            setattr(self, name, getattr(manifold, name))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original)

    def reseeded(self, seed: Seed) -> "_UnitManifold":
        twin = self._original.reseeded(seed)
        return _UnitManifold(twin, twin.random_point)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_original"), name)

    @property
    def typical_dist(self) -> float:
        return math.pi

    def inner_product(self, point: Any, tangent_vector_a: Any, tangent_vector_b: Any) -> np.float64:
        return self._original.inner_product(point, tangent_vector_a, tangent_vector_b) / self._area

    def norm(self, point: Any, tangent_vector: Any) -> np.float64:
        return self._original.norm(point, tangent_vector) / self._length

    def dist(self, point_a: Any, point_b: Any) -> np.float64:
        return self._original.dist(point_a, point_b) / self._length

    def projection(self, point: Any, vector: Any) -> Any:
        return self._original.projection(point, vector)

    def euclidean_to_riemannian_gradient(self, point: Any, euclidean_gradient: Any) -> Any:
        gradient = self._original.euclidean_to_riemannian_gradient(point, euclidean_gradient)
        return self._area * gradient

    def to_tangent_space(self, point: Any, vector: Any) -> Any:
        try:
            return self._original.to_tangent_space(point, vector)
        except NotImplementedError:
            return vector

    def retraction(self, point: Any, tangent_vector: Any) -> Any:
        # A line search from a zero gradient asks for a step of 0 / 0.
        if not math.isfinite(self._original.inner_product(point, tangent_vector, tangent_vector)):
            return point
        return self._original.retraction(point, tangent_vector)

    def random_point(self) -> Any:
        return self._next_point()

    def random_tangent_vector(self, point: Any) -> Any:
        return self._length * self._original.random_tangent_vector(point)

    def zero_vector(self, point: Any) -> Any:
        return self._original.zero_vector(point)


def at_unit_scale(
    problem: pymanopt.Problem,
    start: Any,
    gradient: Any,
    next_point: Callable[[], Any],
    may_change_points: bool,
) -> pymanopt.Problem:
    """Rescales a problem.

    Args:
        problem: The problem in its own units.
        start: The point at which the slope becomes one.
        gradient: The nonzero gradient there, or None to leave the cost as it is.
        next_point: Answers the optimizer's calls of `random_point`.
        may_change_points: Whether the optimizer might do so in place.
    """
    manifold = problem.manifold
    length = np.float64(length_scale(manifold))
    cost_unit, stretch = np.float64(1), None
    if gradient is not None:
        slope = manifold.norm(start, gradient)
        cost_unit = length * slope
        preconditioned = problem.preconditioner(start, gradient)
        if preconditioned is not gradient:
            stretch = manifold.inner_product(start, gradient, preconditioned) / slope**2
    factor, cost, slope_at = length**2 / cost_unit, problem.cost, problem.riemannian_gradient

    last: list[Any] = [None, None]

    def scaled_cost(point: Any) -> Any:
        # They ask again for the cost at which their line search has just ended.
        if point is not last[0] or may_change_points:
            last[:] = point, cost(point) / cost_unit
        return last[1]

    def precondition(point: Any, vector: Any) -> Any:
        vector = as_tangent_vector(manifold, problem.preconditioner(point, vector))
        return vector if stretch is None else vector / stretch

    return ProblemView(
        _UnitManifold(manifold, next_point),
        scaled_cost,
        lambda point: factor * slope_at(point),
        lambda point, vector: factor * problem.riemannian_hessian(point, vector),
        precondition,
        lambda point: as_tangent_vector(manifold, problem.euclidean_gradient(point)) / cost_unit,
    )
