"""Runs Pymanopt's five optimizers, unchanged, so that their traps stay shut."""

import copy
import itertools
from collections.abc import Iterator
from typing import Any

from pymanopt import optimizers
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from manifold_isac.manifolds.common import neighbour
from manifold_isac.solvers.monitor import Interrupt, Monitor
from manifold_isac.solvers.record import StopReason
from manifold_isac.solvers.unit_scale import at_unit_scale

DERIVATIVE_FREE = (optimizers.NelderMead, optimizers.ParticleSwarm)
LINE_SEARCHING = (optimizers.ConjugateGradient, optimizers.SteepestDescent)
STOCK = (*DERIVATIVE_FREE, *LINE_SEARCHING, optimizers.TrustRegions)

MAX_SIMPLEX_DIMENSION = 4096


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
    problem = at_unit_scale(monitor.problem, start, gradient, lambda: next(points))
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
            if step_size > 0:
                break
            self._searcher = copy.deepcopy(self._fresh)
            for name in vars(self._searcher).keys() & {"initial_step_size", "_initial_step_size"}:
                setattr(self._searcher, name, shrink * getattr(self._fresh, name))
            step_size, point = self._searcher.search(objective, manifold, x, d, f0, df0)
        return step_size, point
