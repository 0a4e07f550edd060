"""Constraints around any solver: the Riemannian augmented Lagrangian method.

Each round minimises a `Penalty` on the manifold, updates the multipliers, and strengthens the
penalty unless the constraints came much nearer. See "Simple algorithms for optimization on
Riemannian manifolds with constraints" by Liu and Boumal.

That alone fails on ordinary problems, since a penalty that is too weak may have no minimum, or
lead to where the constraints have no slope. So a `Trace` holds the best point met, and rounds that
go astray are begun again from it under a stronger penalty.
"""

import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterable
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
        allowances: By how much each constraint is loosened: v is the values less these.
    """

    layout: Layout
    multipliers: np.ndarray
    strengths: np.ndarray
    ignores_costs: bool = False
    allowances: np.ndarray | float = 0.0

    @classmethod
    def first(cls, layout: Layout, strengths: np.ndarray | float) -> "Penalty":
        multipliers = np.zeros(sum(layout))
        multipliers[: layout.costs] = 1 / layout.costs
        return cls(layout, multipliers, np.full(len(multipliers), strengths, float))

    def __call__(self, values: Any) -> Any:
        weights, eased = self.weights(values), values - self.allowances
        return (weights * eased - (weights - self.multipliers) ** 2 / (2 * self.strengths)).sum()

    def _pushes(self, values: Any) -> Any:
        return self.multipliers + self.strengths * (values - self.allowances)

    def weights(self, values: Any) -> Any:
        pushes = self._pushes(values)
        active = self._active(getval(pushes))
        if self.layout.costs == 1 or self.ignores_costs:
            return active * pushes + self._is_cost * (not self.ignores_costs)
        sharing = active * self._is_cost
        return active * pushes - sharing * (((sharing * pushes).sum() - 1) / sharing.sum())

    def curvatures(self, values: np.ndarray) -> np.ndarray:
        """The second derivative of L by each value, apart from the costs' coupling."""
        return self.strengths * self._active(self._pushes(values))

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


class ConstrainedProblem(Protocol):
    """Costs and constraints on one manifold."""

    @property
    def layout(self) -> Layout: ...

    def values(self, point: Any) -> np.ndarray:
        """The costs, the inequalities and the equalities, as one vector."""

    def penalized(self, penalty: Penalty) -> pymanopt.Problem:
        """The problem whose cost is `penalty(values(point))`."""


# Early rounds have poor multipliers, so solving them exactly would be wasted.
_FIRST_TOLERANCE = 1e-3
_TIGHTENING = 10.0
# A round should shrink the distance from the optimality conditions to this share, or else the
# penalty grows by this factor.
_EXPECTED_PROGRESS = 0.3
_GROWTH = 10.0
# The rounds have gone astray if this many in a row come no nearer,
_STALLED_ROUNDS = 3
# or if the cost falls by this many times its size while the violation stays as it is.
_FREE_FALL = 5.0
# In the first attempts it is enough to end a round this much farther outside a constraint, in units
# of its size. What was given up there, such as a weak user, does not come back.
_FAR = 0.5
_WARY_ATTEMPTS = 2
# A feasible point may lie above the lower bound by this many tolerances.
_GAP = 5.0
# Against a rival, a round's minimum may be off by this many accuracies. A run that comes within
# this share of the rival is finished, so that the caller sees that both found one optimum.
_DOUBT = 3.0
TIE = 3e-4
# An allowance shrinks by this many of its value's sizes at a time, each step solved this well.
_STRIDE = 2.0
_STRIDE_TOLERANCE = 1e-4
_MAX_ROUNDS = 40
_ATTEMPTS = 6
_RESTORING_ITERATIONS = 300
_RESTORING_TOLERANCE = 1e-7


class Iterate(NamedTuple):
    """A point and what is known there.

    Attributes:
        excess: The largest violation, in units of its slack.
        penalty: That of the round which reached the point.
    """

    point: Any
    values: np.ndarray
    cost: float
    violation: float
    excess: float
    penalty: Penalty

    @property
    def is_feasible(self) -> bool:
        return self.excess <= 1

    @property
    def multipliers(self) -> np.ndarray:
        return self.penalty.weights(self.values)


def _rank(iterate: Iterate) -> tuple[float, float]:
    return max(iterate.excess, 1), iterate.cost


class Trace:
    """Runs the solver on penalties, joins the runs into one record, and holds the best point.

    Attributes:
        best: The feasible point of least cost or, while there is none, the least violating one.
        is_stopped: Whether the callback has said so.
    """

    def __init__(
        self,
        problem: ConstrainedProblem,
        start: Any,
        solve: Callable[..., SolverRun],
        penalty: Penalty,
        slack: np.ndarray | float,
        callback: Callback | None,
    ) -> None:
        self._problem, self._solve, self._callback = problem, solve, callback
        self._started = time.perf_counter()
        self._runs: list[SolverRun] = []
        self._entries: list[tuple[float, float, float]] = []
        self._evaluations = [1]
        self.slack = np.full(sum(problem.layout), slack, float)
        self.is_stopped = False
        self.start = self.best = self.last = self._read(start, penalty)
        self._note(self.start)

    @property
    def iterations(self) -> int:
        return len(self._entries) - 1

    def _read(self, point: Any, penalty: Penalty) -> Iterate:
        values, layout = self._problem.values(point), self._problem.layout
        cost, violations = layout.cost(values), layout.violations(values)
        excess = float((violations / self.slack).max())
        excess = excess if math.isfinite(cost + excess) else math.inf
        return Iterate(point, values, cost, float(violations.max()), excess, penalty)

    def _note(self, iterate: Iterate) -> None:
        self._entries.append((iterate.cost, iterate.violation, time.perf_counter() - self._started))

    def run(
        self,
        penalty: Penalty,
        start: Any,
        tolerance: float,
        max_iterations: int | None,
        is_over: Callable[[Iterate], bool],
    ) -> SolverRun:
        """Minimises a penalty. It ends with the reason `CALLBACK` once `is_over` says so."""

        def reach(point: Any) -> None:
            self.last = self._read(point, penalty)
            self.best = min(self.best, self.last, key=_rank)
            self._note(self.last)

        def watch(point: Any, _penalized_cost: float) -> bool:
            reach(point)
            if self._callback is not None and self._callback(point, self.last.cost):
                self.is_stopped = True
            return self.is_stopped or is_over(self.last)

        run = self._solve(
            self._problem.penalized(penalty),
            initial_point=start,
            tolerance=tolerance,
            max_iterations=max_iterations,
            callback=watch,
        )
        if run.point is not self.last.point:
            reach(run.point)
        # Spreads the round's count of evaluations over its entries.
        new = len(self._entries) - len(self._evaluations)
        places = (np.arange(1, new + 1) * run.iterations) // max(new, 1)
        self._evaluations += (self._evaluations[-1] + run.evaluations[places]).tolist()
        self._runs.append(run)
        return run

    def restore(self, start: Any, max_iterations: float = math.inf, priorities: Any = 1) -> None:
        """Minimises the violations alone, until there are none or they stop shrinking."""
        first = Penalty.first(self._problem.layout, priorities * self.start.penalty.strengths)
        self.last = self._read(start, first)
        self.best = min(self.best, self.last, key=_rank)
        while 1 < self.last.excess < math.inf and self.iterations < max_iterations:
            before = self.last
            # Aiming inside crosses the boundary in a few steps, rather than creeping up to it.
            margins = np.maximum(self.slack, first.layout.violations(before.values) / 100)
            penalty = first.towards_feasibility(margins)
            if not math.isfinite(penalty(before.values)):
                return
            self.run(
                penalty,
                before.point,
                _RESTORING_TOLERANCE,
                int(min(_RESTORING_ITERATIONS, max_iterations - self.iterations)),
                lambda iterate: iterate.is_feasible,
            )
            if self.is_stopped or self.last.excess > 0.7 * before.excess:
                return

    def seek_feasibility(
        self, spare_starts: Iterable[Any] = (), max_iterations: float = math.inf
    ) -> None:
        """Restores from the last point, the least violating one and the starts, until one works."""
        held = {id(iterate.point): iterate.point for iterate in (self.last, self.best, self.start)}
        priorities = np.ones(len(self.slack))
        for point in itertools.chain(held.values(), spare_starts):
            self.restore(point, max_iterations, priorities)
            if self.best.is_feasible or self.is_stopped:
                return
            # Least squares may give up one constraint to meet the others.
            excesses = self._problem.layout.violations(self.last.values) / self.slack
            priorities[excesses > self.last.excess / 2] *= _GROWTH

    def record(self, result: Iterate, reason: StopReason, multipliers: np.ndarray) -> SolverRun:
        if (result.cost, result.violation) != self._entries[-1][:2]:
            self._note(result)
            self._evaluations.append(self._evaluations[-1])
        history, violations, times = np.transpose(self._entries)
        _, by_inequalities, by_equalities = self._problem.layout.split(multipliers)
        counts: dict[str, Any] = {
            name: sum(getattr(run, name) for run in self._runs)
            for name in ("cost_evaluations", "gradient_evaluations", "hessian_evaluations")
        }
        last = self._runs[-1] if self._runs else None
        return SolverRun(
            solver=last.solver if last else "none",
            point=result.point,
            history=history,
            times=times,
            evaluations=np.array(self._evaluations),
            stop_reason=reason,
            message=last.message if last and reason is last.stop_reason else reason.advice,
            inequality_multipliers=by_inequalities,
            equality_multipliers=by_equalities,
            violation=result.violation,
            violations=violations,
            **counts,
        )


class _FreeFall:
    """Notices a penalty without a minimum: the cost falls on while the violation hardly grows.

    A logarithmic cost under a floor on a rate is such a case, as the rate cannot fall below zero.
    """

    def __init__(self, start: Iterate, cost_size: float) -> None:
        self._plateau, self._cost_size = [start], cost_size

    def __call__(self, iterate: Iterate) -> bool:
        plateau = self._plateau
        if not max(1, 0.99 * plateau[-1].excess) < iterate.excess <= 2 * plateau[0].excess:
            plateau.clear()
        plateau.append(iterate)
        fall = plateau[0].cost - iterate.cost - _FREE_FALL * self._cost_size
        if fall <= 0 or len(plateau) < 3:
            return False
        violations = iterate.penalty.layout.violations(iterate.values)
        # Twice what the violation may fairly have bought.
        return bool(fall > 2 * np.abs(iterate.multipliers) @ violations)


@dataclass(frozen=True)
class _Rounds:
    """The method proper. The fields are the arguments of `solve_constrained`."""

    trace: Trace
    tolerance: float
    max_iterations: float
    sizes: np.ndarray
    rival: float

    def __call__(self, start: Iterate, penalty: Penalty, is_wary: bool) -> StopReason:
        """Why they ended, at `trace.last`. `INFEASIBLE` stands for having gone astray."""
        trace, tolerance, layout = self.trace, self.tolerance, penalty.layout
        origin, accuracy, error, stalls = start, max(tolerance, _FIRST_TOLERANCE), math.inf, 0
        for _ in range(_MAX_ROUNDS):
            if trace.iterations >= self.max_iterations:
                break
            if not math.isfinite(penalty(origin.values)):
                return StopReason.NOT_FINITE
            run = self._round(origin, penalty, accuracy)
            origin, reason = trace.last._replace(penalty=penalty), run.stop_reason
            trace.last = origin
            if trace.is_stopped or reason in _HOPELESS:
                return reason
            if reason is StopReason.CALLBACK or (is_wary and self._has_strayed(origin, start)):
                return StopReason.INFEASIBLE

            multipliers = origin.multipliers
            # By weak duality, no feasible point nearby costs less than the penalty's minimum.
            gap = np.abs(multipliers * origin.values)[layout.costs :].sum()
            gap += origin.cost - multipliers[: layout.costs] @ origin.values[: layout.costs]
            if accuracy <= tolerance and origin.is_feasible and gap <= self.resolution(origin):
                return reason
            if accuracy < _FIRST_TOLERANCE and reason.converged and self._is_beaten(run, accuracy):
                return StopReason.CALLBACK

            # Zero where a constraint holds, and either binds or has no multiplier.
            errors = np.abs(multipliers - penalty.multipliers) / penalty.strengths
            last_error, error = error, (errors / trace.slack).max()
            # What a rough round leaves is no sign of a weak penalty.
            is_noise = accuracy > tolerance and (errors <= accuracy**0.5 * self.sizes).all()
            floor = math.inf if is_noise else 1
            stalls = stalls + 1 if error > max(0.9 * last_error, floor) else 0
            if stalls >= _STALLED_ROUNDS:
                return StopReason.INFEASIBLE
            # All grow alike, or the violation would only move to where the penalty is still weak.
            is_lagging = error > max(_EXPECTED_PROGRESS * last_error, floor)
            strengths = penalty.strengths * (_GROWTH if is_lagging else 1)
            penalty = Penalty(layout, multipliers, strengths)
            accuracy = tolerance if error <= 1 else max(tolerance, accuracy / _TIGHTENING)
        return StopReason.MAX_ITERATIONS

    def approach(self, penalty: Penalty) -> Iterate | None:
        """Follows the optimum while the allowances shrink. None if the run is stopped or beaten."""
        trace, origin = self.trace, self.trace.start
        accuracy = max(self.tolerance, _STRIDE_TOLERANCE)
        while np.any(penalty.allowances) and trace.iterations < self.max_iterations:
            run = self._round(origin, penalty, accuracy)
            if trace.is_stopped or (run.stop_reason.converged and self._is_beaten(run, accuracy)):
                return None
            if not run.stop_reason.converged:
                return trace.best
            allowances = np.maximum(penalty.allowances - _STRIDE * self.sizes, 0)
            origin, penalty = trace.last, dataclasses.replace(penalty, allowances=allowances)
        return origin

    def _round(self, origin: Iterate, penalty: Penalty, accuracy: float) -> SolverRun:
        left = self.max_iterations - self.trace.iterations
        limit, has_fallen = (
            None if left == math.inf else int(left),
            _FreeFall(origin, self.sizes[0]),
        )
        return self.trace.run(penalty, origin.point, accuracy, limit, has_fallen)

    def resolution(self, iterate: Iterate) -> float:
        """The difference in cost that the tolerance or the slack accounts for."""
        by_slack = np.abs(iterate.multipliers) @ self.trace.slack
        return _GAP * self.tolerance * abs(iterate.cost) + by_slack

    def _has_strayed(self, iterate: Iterate, start: Iterate) -> bool:
        violations = iterate.penalty.layout.violations
        limits = 2 * violations(start.values) + _FAR * self.sizes
        return bool((violations(iterate.values) > limits).any())

    def _is_beaten(self, run: SolverRun, accuracy: float) -> bool:
        best = self.trace.best
        if best.is_feasible and best.cost < self.rival:
            return False
        return run.cost - _DOUBT * accuracy * abs(run.cost) > self.rival + TIE * abs(self.rival)


# Another round of the same penalty cannot follow these.
_HOPELESS = (
    StopReason.MAX_TIME,
    StopReason.NOT_FINITE,
    StopReason.UNBOUNDED,
    StopReason.WRONG_GRADIENT,
)


def solve_constrained(
    problem: ConstrainedProblem,
    start: Any,
    solve: Callable[..., SolverRun],
    *,
    strengths: np.ndarray | float,
    slack: np.ndarray | float,
    tolerance: float,
    sizes: np.ndarray | float = 1.0,
    allowances: np.ndarray | float = 0.0,
    multipliers: np.ndarray | None = None,
    rival: float = math.inf,
    spare_starts: Iterable[Any] = (),
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> SolverRun:
    """Minimises the largest cost under the constraints.

    The result is no worse than any feasible point on the way, beyond what the slack buys. If there
    was none, it is the least violating one, and only the callback's stop goes before `INFEASIBLE`.

    Args:
        start: A point on the manifold, feasible or not.
        solve: `solvers.solve`, with its solver and seed bound.
        strengths: The first strengths of the penalty: one for all values, or one for each.
        slack: The violation that still counts as none, likewise.
        tolerance: The relative gain at which the last round has converged.
        sizes: A change in a value that counts as large, likewise.
        allowances: By how much an inequality is loosened at first, likewise. One that leaves only
            a narrow valley must close in by steps, since a run crawls once it is in there.
        multipliers: An earlier run's, of the inequalities and perhaps then the equalities.
        rival: The run gives up, with the reason `CALLBACK`, once it cannot get below this cost.
        spare_starts: Where else to seek feasibility from, before giving up.
        max_iterations: The limit over all rounds. A run that it leaves infeasible still seeks a
            feasible point.
        callback: As for `solve`. It gets the true cost, of a point that may be infeasible. Once it
            says stop, nothing more runs.
    """
    layout = problem.layout
    first = Penalty.first(layout, strengths)
    if multipliers is not None:
        first.multipliers[layout.costs : layout.costs + len(multipliers)] = multipliers
    trace = Trace(problem, start, solve, first, slack, callback)
    sizes = np.full(sum(layout), sizes, float)
    rounds = _Rounds(trace, tolerance, max_iterations or math.inf, sizes, rival)
    if (origin := rounds.approach(dataclasses.replace(first, allowances=allowances))) is None:
        return trace.record(trace.best, StopReason.CALLBACK, trace.best.multipliers)
    for attempt in range(_ATTEMPTS):
        penalty = dataclasses.replace(first, strengths=first.strengths * _GROWTH**attempt)
        origin = trace.best if attempt else origin
        reason, last = rounds(origin, penalty, attempt < _WARY_ATTEMPTS), trace.last
        if trace.is_stopped or reason is StopReason.CALLBACK:
            return trace.record(trace.best, StopReason.CALLBACK, trace.best.multipliers)
        best, is_spent = trace.best, trace.iterations >= rounds.max_iterations
        if last.is_feasible and reason is not StopReason.INFEASIBLE:
            if last.cost - best.cost <= 2 * rounds.resolution(last):
                # They are one optimum. The last is the more exact, so the other pays for its slack.
                price = 2 * np.abs(last.multipliers) @ layout.violations(best.values)
                result = best if best.cost + price < last.cost else last
                return trace.record(result, reason, last.multipliers)
        elif not best.is_feasible:
            trace.seek_feasibility(spare_starts)
        elif is_spent or reason is not StopReason.INFEASIBLE:
            trace.restore(last.point)
        is_spent = trace.iterations >= rounds.max_iterations
        is_futile = reason in (StopReason.MAX_TIME, StopReason.WRONG_GRADIENT)
        if trace.is_stopped or not trace.best.is_feasible or is_spent or is_futile:
            break
    if trace.is_stopped:
        reason = StopReason.CALLBACK
    elif not trace.best.is_feasible:
        reason = reason if is_futile else StopReason.INFEASIBLE
    elif is_spent:
        reason = StopReason.MAX_ITERATIONS
    elif reason not in _HOPELESS:
        reason = StopReason.ONLY_FEASIBLE
    return trace.record(trace.best, reason, trace.best.multipliers)


def seek_feasibility(
    problem: ConstrainedProblem,
    start: Any,
    solve: Callable[..., SolverRun],
    *,
    strengths: np.ndarray | float,
    slack: np.ndarray | float,
    max_iterations: int | None = None,
    callback: Callback | None = None,
) -> SolverRun:
    """Looks for a feasible point, whatever it costs. The arguments are `solve_constrained`'s.

    It ends with `ONLY_FEASIBLE` at the first such point, or else at the least violating one.
    """
    trace = Trace(problem, start, solve, Penalty.first(problem.layout, strengths), slack, callback)
    trace.seek_feasibility(max_iterations=max_iterations or math.inf)
    reason = StopReason.CALLBACK if trace.is_stopped else StopReason.INFEASIBLE
    reason = StopReason.ONLY_FEASIBLE if trace.best.is_feasible else reason
    return trace.record(trace.best, reason, np.zeros(sum(problem.layout)))
