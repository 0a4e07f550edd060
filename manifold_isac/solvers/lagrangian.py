"""Constraints around any solver: the Riemannian augmented Lagrangian method.

Each round minimises a `Penalty` on the manifold, updates the multipliers, and strengthens the
penalty where the constraints did not come much nearer. See "Simple algorithms for optimization on
Riemannian manifolds with constraints" by Liu and Boumal.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymanopt
from autograd.tracer import getval

from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.record import SolverRun, StopReason


class Layout(NamedTuple):
    """How one vector of values divides: costs, then inequalities g <= 0, then equalities h = 0.

    What is minimised is the largest of the costs.
    """

    costs: int
    inequalities: int
    equalities: int = 0

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        middle = self.costs + self.inequalities
        return [vector[: self.costs], vector[self.costs : middle], vector[middle:]]

    def cost(self, values: np.ndarray) -> float:
        return float(values[: self.costs].max())

    def violations(self, values: np.ndarray) -> np.ndarray:
        """By how much each entry breaks its constraint; zero for the costs."""
        costs, inequalities, equalities = self.split(values)
        return np.concatenate([np.zeros(len(costs)), np.maximum(inequalities, 0), abs(equalities)])


@dataclass(frozen=True, eq=False)
class Penalty:
    """L(v) = max over w of  w . v - sum (w - multipliers)^2 / (2 strengths).

    The weights w of the costs are non-negative and add up to one, those of the inequalities are
    non-negative, and those of the equalities are free. The best w is both the gradient of L and
    the next estimate of the multipliers. Autograd can differentiate L twice.

    Attributes:
        strengths: One for each value. The costs share theirs.
        ignores_costs: Leaves only the constraints' terms.
    """

    layout: Layout
    multipliers: np.ndarray
    strengths: np.ndarray
    ignores_costs: bool = False

    @classmethod
    def first(cls, layout: Layout, strengths: np.ndarray | float) -> "Penalty":
        multipliers = np.zeros(sum(layout))
        multipliers[: layout.costs] = 1 / layout.costs
        return cls(layout, multipliers, np.full(len(multipliers), strengths, float))

    def __call__(self, values: Any) -> Any:
        weights = self.weights(values)
        return (weights * values - (weights - self.multipliers) ** 2 / (2 * self.strengths)).sum()

    def weights(self, values: Any) -> Any:
        pushes = self.multipliers + self.strengths * values
        active = self._active(getval(pushes))
        if self.layout.costs == 1 or self.ignores_costs:
            return active * pushes + self._is_cost * (not self.ignores_costs)
        sharing = active * self._is_cost
        return active * pushes - sharing * (((sharing * pushes).sum() - 1) / sharing.sum())

    def curvatures(self, values: np.ndarray) -> np.ndarray:
        """The second derivative of L by each value, apart from the costs' coupling."""
        return self.strengths * self._active(self.multipliers + self.strengths * values)

    def towards_feasibility(self, margins: np.ndarray) -> "Penalty":
        """The squared violations alone, with each inequality tightened by its margin."""
        multipliers = np.zeros(len(margins))
        self.layout.split(multipliers)[1][:] = self.layout.split(self.strengths * margins)[1]
        return dataclasses.replace(self, multipliers=multipliers, ignores_costs=True)

    @functools.cached_property
    def _is_cost(self) -> np.ndarray:
        return 1.0 * (np.arange(len(self.multipliers)) < self.layout.costs)

    def _active(self, pushes: np.ndarray) -> np.ndarray:
        """Which weights move with their values."""
        costs, inequalities, _ = self.layout
        active = pushes > 0
        active[costs + inequalities :] = True
        if costs == 1 or self.ignores_costs:
            active[:costs] = False
        else:
            # The projection onto the simplex keeps the entries above this level.
            sums = np.sort(pushes[:costs])[::-1].cumsum()
            level = ((sums - 1) / np.arange(1, costs + 1)).max()
            active[:costs] = pushes[:costs] >= level
        return active


# No further round can follow these.
FINAL = (
    StopReason.CALLBACK,
    StopReason.INTERRUPTED,
    StopReason.MAX_TIME,
    StopReason.NOT_FINITE,
    StopReason.WRONG_GRADIENT,
)


class ConstrainedProblem(Protocol):
    """Costs and constraints on one manifold."""

    layout: Layout

    def values(self, point: Any) -> np.ndarray:
        """The costs, the inequalities and the equalities, as one vector."""

    def penalized(self, penalty: Penalty) -> pymanopt.Problem:
        """The problem whose cost is `penalty(values(point))`."""


class Trace:
    """Joins the rounds into one record, and keeps the best feasible point of them all.

    Attributes:
        values, is_feasible: Of the latest point.
    """

    def __init__(self, problem: ConstrainedProblem, start: Any, slack: np.ndarray) -> None:
        self._problem, self.slack = problem, slack
        self._started = time.perf_counter()
        self._runs: list[SolverRun] = []
        self._entries: list[tuple[float, float, float]] = []
        self._evaluations = [1]
        self._best: tuple[float, Any] = math.inf, None
        self._note(start)

    @property
    def iterations(self) -> int:
        return len(self._entries) - 1

    def _note(self, point: Any) -> float:
        self._point, self.values = point, self._problem.values(point)
        layout = self._problem.layout
        cost, violations = layout.cost(self.values), layout.violations(self.values)
        self.is_feasible = bool((violations <= self.slack).all())
        self._entries.append((cost, violations.max(), time.perf_counter() - self._started))
        if self.is_feasible and cost < self._best[0]:
            self._best = cost, point
        return cost

    def stop_if_feasible(self, point: Any, cost: float) -> bool:
        return self.is_feasible

    def run(
        self,
        solve: Callable[..., SolverRun],
        penalty: Penalty,
        start: Any,
        tolerance: float,
        max_iterations: int | None,
        callback: Callback | None,
    ) -> SolverRun:
        def watch(point: Any, _penalized_cost: float) -> Any:
            cost = self._note(point)
            return callback is not None and callback(point, cost)

        run = solve(
            self._problem.penalized(penalty),
            initial_point=start,
            tolerance=tolerance,
            max_iterations=max_iterations,
            callback=watch,
        )
        if run.point is not self._point:
            self._note(run.point)
        # Spreads the round's count of evaluations over its entries.
        new = len(self._entries) - len(self._evaluations)
        places = np.linspace(0, run.iterations, new + 1)[1:].round().astype(int)
        self._evaluations += (self._evaluations[-1] + run.evaluations[places]).tolist()
        self._runs.append(run)
        return run

    def record(self, reason: StopReason, multipliers: np.ndarray) -> SolverRun:
        if self._best[1] is None:
            reason = reason if reason in FINAL else StopReason.INFEASIBLE
        elif self._best[1] is not self._point:
            # The last point is the most accurate one. Another must win by more than slack buys.
            price = 2 * np.abs(multipliers) @ self.slack
            if not self.is_feasible or self._best[0] < self._entries[-1][0] - price:
                self._note(self._best[1])
                self._evaluations.append(self._evaluations[-1])
        history, violations, times = np.transpose(self._entries)
        last, (_, by_inequalities, by_equalities) = (
            self._runs[-1],
            self._problem.layout.split(multipliers),
        )
        counts: dict[str, Any] = {
            name: sum(getattr(run, name) for run in self._runs)
            for name in ("cost_evaluations", "gradient_evaluations", "hessian_evaluations")
        }
        return dataclasses.replace(
            last,
            point=self._point,
            history=history,
            times=times,
            evaluations=np.array(self._evaluations),
            stop_reason=reason,
            message=last.message if reason is last.stop_reason else reason.advice,
            inequality_multipliers=by_inequalities,
            equality_multipliers=by_equalities,
            violation=float(violations[-1]),
            violations=violations,
            **counts,
        )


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
