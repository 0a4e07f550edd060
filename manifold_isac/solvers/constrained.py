"""Fits a user's problem and constraints, in whatever units, to the augmented Lagrangian."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import as_tangent_vector, length_scale, neighbour
from manifold_isac.solvers.constraints import ConstraintStack
from manifold_isac.solvers.lagrangian import Layout, Penalty, solve_constrained
from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.view import ProblemView, copy_point, same_point, unavailable

# With the cost and each constraint scaled to size one.
_FIRST_STRENGTH = 10.0
_PROBE_DIRECTIONS = 4
_PROBE_STEP = 1e-2
# A size that was off by this factor has made the tolerances too loose or the penalty too stiff.
_MISJUDGED = 30.0
_MAX_PASSES = 4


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
        self._problem, self.manifold = problem, manifold
        self._stack = ConstraintStack(self.manifold, inequalities | equalities, start)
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
        problem, manifold = self._problem, self.manifold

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
        manifold, centre = self.manifold, self.values(point)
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

    Far from the solution a function can be much steeper than near it, and a large multiplier shows
    that a small violation buys much. The run then goes on in units measured where it ended.

    Args:
        precision: The violation that counts as none, as a share of each constraint's size.
        max_violation: The same in the constraints' own units, which takes precedence.
    """

    def one_pass(start: Any, sizes: np.ndarray, before: SolverRun | None = None) -> SolverRun:
        slack = precision * sizes
        slack[1:] = max_violation or slack[1:]
        run = solve_constrained(
            problem,
            start,
            solve,
            strengths=_FIRST_STRENGTH * (sizes[0] / sizes) / sizes,
            slack=slack,
            tolerance=tolerance,
            max_iterations=max_iterations and max_iterations - (before.iterations if before else 0),
            callback=callback,
        )
        return _joined(before, run) if before else run

    def may_go_on(run: SolverRun) -> bool:
        has_ended = run.converged or run.stop_reason is StopReason.INFEASIBLE
        return has_ended and run.iterations < (max_iterations or math.inf)

    assumed = problem.sizes(start)
    run = one_pass(start, assumed)
    if may_go_on(run) and not run.converged and run.violation > 0.999 * run.violations[0]:
        # No slope leads away from a start such as zero, under a floor on a power.
        run = one_pass(neighbour(problem.manifold, start, 0.1), assumed, run)
    for _ in range(_MAX_PASSES):
        if not may_go_on(run):
            break
        sizes = problem.sizes(run.point)
        violations = problem.layout.violations(problem.values(run.point))
        is_sound = run.converged and (violations <= (max_violation or precision * sizes)).all()
        if is_sound:
            prices = np.abs(
                np.concatenate([[1], run.inequality_multipliers, run.equality_multipliers])
            )
            sizes /= np.maximum(1, prices * sizes / sizes[0])
        if np.maximum(assumed / sizes, sizes / assumed).max() <= _MISJUDGED:
            break
        refined, assumed = one_pass(run.point, sizes, run), sizes
        if is_sound and refined.stop_reason in (StopReason.INFEASIBLE, StopReason.MAX_ITERATIONS):
            break
        run = refined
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
