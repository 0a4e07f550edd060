"""Fits a user's problem and constraints, in whatever units, to the augmented Lagrangian."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import as_tangent_vector, length_scale
from manifold_isac.solvers.constraints import ConstraintStack
from manifold_isac.solvers.lagrangian import solve_constrained
from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.penalty import Layout, Penalty
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.view import ProblemView, copy_point, same_point, unavailable

# With the cost and each constraint scaled to size one.
_FIRST_STRENGTH = 10.0
_PROBE_DIRECTIONS = 4
_PROBE_STEP = 1e-2
# A size that was too large by this factor has made the tolerances too loose.
_MISJUDGED = 30.0
_MAX_PASSES = 5


class UserProblem:
    """A Pymanopt problem and its constraints, as a `ConstrainedProblem`."""

    def __init__(
        self,
        problem: pymanopt.Problem,
        manifold: Manifold,
        inequalities: dict[str, Any],
        equalities: dict[str, Any],
        start: Any,
    ) -> None:
        self._problem, self._manifold = problem, manifold
        self._stack = ConstraintStack(self._manifold, inequalities | equalities, start)
        sizes = self._stack.sizes
        self.layout = Layout(
            1, sum(sizes[name] for name in inequalities), sum(sizes[name] for name in equalities)
        )
        self._last: tuple[Any, np.ndarray] | None = None

    def values(self, point: Any) -> np.ndarray:
        if self._last is None or not same_point(self._last[0], point):
            values = np.append(float(self._problem.cost(point)), self._stack.values(point))
            self._last = copy_point(point), values
        return self._last[1]

    def penalized(self, penalty: Penalty) -> pymanopt.Problem:
        problem, manifold = self._problem, self._manifold

        def combined(point: Any, of_cost: Callable[[Any], Any], convert: Callable[..., Any]) -> Any:
            weights = penalty.weights(self.values(point))
            total = convert(point, self._stack.euclidean_gradient(point, weights[1:]))
            return total + as_tangent_vector(manifold, of_cost(point)) if weights[0] else total

        return ProblemView(
            manifold,
            lambda point: penalty(self.values(point)),
            lambda point: combined(
                point, problem.riemannian_gradient, manifold.euclidean_to_riemannian_gradient
            ),
            unavailable,
            problem.preconditioner,
            lambda point: combined(
                point, problem.euclidean_gradient, lambda _, v: as_tangent_vector(manifold, v)
            ),
        )

    def sizes(self, point: Any) -> np.ndarray:
        """How much each value changes over the manifold's length, going by its slope and bend.

        Differences along a few random directions give this for all entries at once, where exact
        slopes would take one backward pass each.
        """
        manifold, centre = self._manifold, self.values(point)
        step = np.float64(_PROBE_STEP * length_scale(manifold))
        changes = np.empty((2, _PROBE_DIRECTIONS, len(centre)))
        for index in range(_PROBE_DIRECTIONS):
            move = step * manifold.random_tangent_vector(point)
            changes[:, index] = [self.values(manifold.retraction(point, m)) for m in (move, -move)]
        ahead, behind = np.nan_to_num(changes - centre, posinf=0, neginf=0)
        slopes = np.abs(ahead - behind).mean(axis=0) * math.sqrt(manifold.dim) / (2 * _PROBE_STEP)
        bends = np.abs(ahead + behind).mean(axis=0) / (2 * _PROBE_STEP**2)
        sizes = np.maximum(slopes, bends)
        # What changes only by rounding is a constant.
        return np.where(sizes > 1e-11 * np.abs(centre), sizes, np.abs(centre) + (centre == 0))


def solve_scaled(
    problem: UserProblem,
    start: Any,
    solve: Callable[..., SolverRun],
    *,
    precision: float,
    max_violation: float | None,
    tolerance: float,
    max_iterations: int | None,
    callback: Callback | None,
) -> SolverRun:
    """Runs the augmented Lagrangian in units measured at the start.

    Far from the solution a function can be much steeper than near it. The run then goes on in units
    measured where it ended.

    Args:
        precision: The violation that counts as none, as a share of each constraint's size.
        max_violation: The same in the constraints' own units, which takes precedence.
    """
    sizes, run = problem.sizes(start), None
    for _ in range(_MAX_PASSES):
        slack = precision * sizes
        slack[1:] = max_violation or slack[1:]
        latest = solve_constrained(
            problem,
            start,
            solve,
            strengths=_FIRST_STRENGTH * (sizes[0] / sizes) / sizes,
            slack=slack,
            tolerance=tolerance,
            max_iterations=max_iterations and max_iterations - (run.iterations if run else 0),
            callback=callback,
        )
        run, start = _joined(run, latest) if run else latest, latest.point
        has_ended = run.converged or run.stop_reason is StopReason.INFEASIBLE
        if not has_ended or run.iterations >= (max_iterations or math.inf):
            break
        assumed, sizes = sizes, problem.sizes(start)
        if (assumed <= _MISJUDGED * sizes).all():
            break
    assert run is not None
    return run


def _joined(first: SolverRun, second: SolverRun) -> SolverRun:
    changes: dict[str, Any] = {
        name: getattr(first, name) + getattr(second, name)
        for name in ("cost_evaluations", "gradient_evaluations", "hessian_evaluations")
    }
    offsets = {"times": first.time, "evaluations": first.evaluations[-1]}
    for name in ("history", "violations", "times", "evaluations"):
        later = getattr(second, name)[1:] + offsets.get(name, 0)
        changes[name] = np.concatenate([getattr(first, name), later])
    return dataclasses.replace(second, **changes)
