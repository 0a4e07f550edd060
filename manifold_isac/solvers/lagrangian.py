"""Constraints around any solver: the Riemannian augmented Lagrangian method.

Each round minimises a `Penalty` on the manifold, updates the multipliers, and strengthens the
penalty where the constraints did not come much nearer. See "Simple algorithms for optimization on
Riemannian manifolds with constraints" by Liu and Boumal.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.penalty import Penalty
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.trace import FINAL, ConstrainedProblem, Trace

_MAX_ROUNDS = 40
_GROWTH = 10.0
# A round should shrink the distance from the optimality conditions to this share.
_EXPECTED_PROGRESS = 0.3
# Early rounds have poor multipliers, so solving them exactly would be wasted.
_FIRST_TOLERANCE = 1e-3
_STALLED_ROUNDS = 4
_RESTORING_ITERATIONS = 300


def solve_constrained(
    problem: ConstrainedProblem,
    start: Any,
    solve: Callable[..., SolverRun],
    *,
    strengths: np.ndarray | float,
    slack: np.ndarray | float,
    tolerance: float,
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> SolverRun:
    """Minimises the largest cost under the constraints.

    A run that ends early, or outside the constraints, then looks for a feasible point nearby. If it
    finds none, its stop reason is `INFEASIBLE` and its point the one that breaks them least.

    Args:
        start: A point on the manifold, feasible or not. If it is, the result is no worse.
        solve: `solvers.solve`, with its solver and seed bound.
        strengths: The first strengths of the penalty: one for all values, or one for each.
        slack: The violation that still counts as none, likewise.
        tolerance: The relative gain at which the last round has converged.
        max_iterations: The limit over all rounds.
        callback: As for `solve`. It gets the true cost, of a point that may be infeasible.
    """
    trace = Trace(problem, start, np.full(sum(problem.layout), slack, float))
    first = penalty = Penalty.first(problem.layout, strengths)
    point, error, stalls = start, math.inf, 0
    accuracy = max(tolerance, _FIRST_TOLERANCE)
    for _ in range(_MAX_ROUNDS):
        left = max_iterations and max_iterations - trace.iterations
        run = trace.run(solve, penalty, point, accuracy, left, callback)
        point, reason = run.point, run.stop_reason
        multipliers = penalty.weights(trace.values)
        # Zero where a constraint holds, and either binds or has no multiplier.
        errors = np.abs(multipliers - penalty.multipliers) / (penalty.strengths * trace.slack)
        last_error, error = error, errors.max()
        if reason in FINAL or (error <= 1 and accuracy <= tolerance):
            break
        if max_iterations is not None and trace.iterations >= max_iterations:
            reason = StopReason.MAX_ITERATIONS
            break
        stalls = stalls + 1 if error > max(0.9 * last_error, 1) else 0
        if stalls >= _STALLED_ROUNDS:
            reason = reason if trace.is_feasible else StopReason.INFEASIBLE
            break
        lagging = errors > max(_EXPECTED_PROGRESS * last_error, 1)
        lagging[: problem.layout.costs] = lagging[: problem.layout.costs].any()
        penalty = Penalty(
            problem.layout, multipliers, np.where(lagging, _GROWTH, 1) * penalty.strengths
        )
        accuracy = tolerance if error <= 1 else max(tolerance, accuracy / 10)
    else:
        reason = StopReason.MAX_ITERATIONS

    if not trace.is_feasible:
        restoring = first.towards_feasibility(trace.slack)
        trace.run(solve, restoring, point, 1e-7, _RESTORING_ITERATIONS, trace.stop_if_feasible)
        if reason is StopReason.INFEASIBLE and trace.is_feasible:
            reason = StopReason.ONLY_FEASIBLE
    return trace.record(reason, multipliers)
