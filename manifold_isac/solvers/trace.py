"""One record over the rounds of a constrained run."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pymanopt

from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.penalty import Layout, Penalty
from manifold_isac.solvers.record import SolverRun, StopReason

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
