"""Watches an optimizer's calls: counts them, keeps the best point, and decides when to stop.

It also tells a run that reached a minimum from one that rounding or a wrong gradient halted.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import (
    as_tangent_vector,
    converts_hessians,
    length_scale,
    seeded,
)
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.view import (
    FiniteDifferenceHessian,
    ProblemView,
    arrays_of,
    copy_point,
    is_missing_operation,
)

Callback = Callable[[Any, float], Any]

_VAST = 1e4


class Interrupt(Exception):
    """Ends a run from inside the optimizer."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Limits:
    """The stop rules that Pymanopt lacks.

    Attributes:
        tolerance: Stop once `patience` iterations gain less than this fraction of the cost.
    """

    max_iterations: float
    tolerance: float
    patience: int
    callback: Callback | None


class Monitor:
    """Stands between an optimizer and a problem.

    Attributes:
        problem: What the optimizer is given.
        best_point: The point of lowest cost so far.
    """

    def __init__(
        self,
        problem: pymanopt.Problem,
        manifold: Manifold,
        limits: Limits,
        *,
        wary: bool,
        stops_at_nan: bool,
    ) -> None:
        """`wary` is for optimizers that may try points off the manifold or change them in place.

        `stops_at_nan` is for those that notice by themselves when a gradient is not finite.
        """
        self._stops_at_nan = stops_at_nan
        self._started = time.perf_counter()
        self._original, self._manifold, self._limits, self.wary = problem, manifold, limits, wary
        self._hessian: Callable[[Any, Any], Any] = self._first_hessian
        self._costs = self._gradients = self._hessians = 0
        self._entries: list[tuple[float, float, int]] = []
        self._costs_at_last_entry = 0
        self._entries_at_last_nan = -math.inf
        self._last_gradient: tuple[Any, Any] = None, None
        self.best_point: Any = None
        self.best_cost = math.inf
        self.problem = ProblemView(
            manifold,
            self._cost,
            self._gradient,
            self._counted_hessian,
            problem.preconditioner,
            self._euclidean_gradient,
            lambda point, vector: problem.euclidean_hessian(point, vector),
        )

    def _cost(self, point: Any) -> float:
        self._costs += 1
        cost = np.float64(self._original.cost(point))
        if not math.isfinite(cost):
            self._entries_at_last_nan = len(self._entries)
            # Every comparison with NaN is false, so a line search would accept it.
            return np.float64(math.inf)
        if cost < self.best_cost and not (self.wary and self._is_off_manifold(point)):
            self.best_cost = float(cost)
            self.best_point = copy_point(point) if self.wary else point
        return cost

    def _is_off_manifold(self, point: Any) -> bool:
        return hasattr(self._manifold, "contains") and not self._manifold.contains(point)

    def _gradient(self, point: Any) -> Any:
        self._gradients += 1
        try:
            gradient = as_tangent_vector(self._manifold, self._original.riemannian_gradient(point))
        except NotImplementedError as error:
            if not is_missing_operation(error):
                raise
            raise ValueError(f"this solver needs a problem with a gradient: {error}") from error
        if not (self._stops_at_nan or math.isfinite(self._manifold.norm(point, gradient))):
            raise Interrupt(StopReason.NOT_FINITE)
        self._last_gradient = point, gradient
        return gradient

    def _euclidean_gradient(self, point: Any) -> Any:
        self._gradients += 1
        return self._original.euclidean_gradient(point)

    def _counted_hessian(self, point: Any, vector: Any) -> Any:
        self._hessians += 1
        return as_tangent_vector(self._manifold, self._hessian(point, vector))

    def _converted_hessian(self, point: Any, vector: Any) -> Any:
        if not converts_hessians(self._manifold):
            raise NotImplementedError
        product = self._original.euclidean_hessian(point, vector)
        gradient = self._euclidean_gradient(point)
        return self._manifold.euclidean_to_riemannian_hessian(point, gradient, product, vector)

    def _first_hessian(self, point: Any, vector: Any) -> Any:
        """Settles which Hessian the problem has: Euclidean, Riemannian or none."""
        self._hessian = self._original._riemannian_hessian or self._converted_hessian
        try:
            return self._hessian(point, vector)
        except NotImplementedError as error:
            if not is_missing_operation(error):
                raise
            self._hessian = FiniteDifferenceHessian(self._manifold, self._gradient)
            return self._hessian(point, vector)

    def has_wrong_gradient(self) -> bool:
        """Whether the optimizer used a gradient that the cost contradicts at the best point."""
        if not self._gradients:
            return False
        point, gradient = self._last_gradient
        if point is not self.best_point:
            point = self.best_point
            self._gradients += 1
            gradient = as_tangent_vector(self._manifold, self._original.riemannian_gradient(point))

        return contradicts_cost(self._manifold, self.true_cost, point, self.best_cost, gradient)

    def true_cost(self, point: Any) -> float:
        """For a check on the result. It is counted, but never becomes the best point."""
        self._costs += 1
        return float(self._original.cost(point))

    def note(self) -> None:
        """Adds an entry to the history."""
        elapsed = time.perf_counter() - self._started
        self._entries.append((self.best_cost, elapsed, self._costs + self._gradients))
        self._costs_at_last_entry = self._costs

    def end_iteration(self) -> StopReason | None:
        entries, limits = self._entries, self._limits
        new_costs = self._costs - self._costs_at_last_entry
        # Some optimizers ask whether to stop before their first step, or several times a step.
        at_start = len(entries) == 1 and new_costs == 1 and self.best_cost == entries[0][0]
        if at_start or self._costs + self._gradients == entries[-1][2]:
            return None
        self.note()
        if limits.callback is not None and limits.callback(self.best_point, self.best_cost):
            return StopReason.CALLBACK
        if new_costs and len(entries) > limits.patience:
            gain = entries[-limits.patience - 1][0] - self.best_cost
            if gain <= limits.tolerance * abs(self.best_cost):
                return StopReason.COST_TOLERANCE
        return StopReason.MAX_ITERATIONS if len(entries) > limits.max_iterations else None

    def record(self, solver: str, reason: StopReason, message: str) -> SolverRun:
        stalled = reason in (StopReason.STEP_TOLERANCE, StopReason.COST_TOLERANCE)
        if stalled and len(self._entries) - self._entries_at_last_nan <= self._limits.patience:
            # The run crept up to where the cost is undefined, which is no minimum.
            reason = StopReason.NOT_FINITE
        if len(self._entries) > 1 and self._entries[-1][0] == self.best_cost:
            self._entries.pop()
        self.note()
        history, times, evaluations = (
            np.array(column) for column in zip(*self._entries, strict=True)
        )
        return SolverRun(
            solver=solver,
            point=self.best_point,
            history=history,
            times=times,
            evaluations=evaluations,
            cost_evaluations=self._costs,
            gradient_evaluations=self._gradients,
            hessian_evaluations=self._hessians,
            stop_reason=reason,
            message=message,
        )


def has_run_away(cost: Callable[[Any], float], start: Any, end: Any, costs: Any) -> bool:
    """Whether some arrays have grown or shrunk vastly, and the cost would have them go on.

    Rounding brings such a run to a halt, which the other rules take for convergence.

    Args:
        costs: Those of the start and the end.
    """
    farther, has_moved = copy_point(end), False
    for first, last in zip(arrays_of(start), arrays_of(farther), strict=True):
        if isinstance(last, np.ndarray):
            before, now = np.abs(first).max(initial=0), np.abs(last).max(initial=0)
            if not before / _VAST <= now <= _VAST * (before or 1):
                last *= 1.1 if now > before else 0.9
                has_moved = True
    return has_moved and costs[1] - cost(farther) > abs(costs[0] - costs[1]) / _VAST


_RELATIVE_STEPS = (1e-5, 1e-6, 1e-7)
# Its own seed leaves the run's random draws as they would be without the check.
_SEED = 0x5EED


def contradicts_cost(
    manifold: Manifold, cost: Callable[[Any], float], point: Any, value: float, gradient: Any
) -> bool:
    """Whether the gradient at a point is certainly not that of the cost, which is `value` there.

    The slope that it claims along a random direction should lie between the forward and backward
    differences, even at a kink. A right gradient usually shows this with two calls of the cost.
    A wrong one misses by the same amount at every step length, whereas the errors of truncation
    shrink with the step and those of rounding or noise grow.
    """
    with seeded(manifold, _SEED) as twin:
        direction = twin.random_tangent_vector(point)
    claimed = float(manifold.inner_product(point, gradient, direction))
    if not math.isfinite(claimed):
        return False
    misses: list[float] = []
    for relative_step in _RELATIVE_STEPS:
        step = np.float64(relative_step * length_scale(manifold))
        ahead = (cost(manifold.retraction(point, step * direction)) - value) / step
        behind = (value - cost(manifold.retraction(point, -step * direction))) / step
        misses.append((ahead + behind) / 2 - claimed)
        doubt = abs(ahead - behind) + 1e-3 * abs(claimed) + 1e-15 * abs(value) / step
        is_resolved = ahead != 0 and behind != 0
        if not (is_resolved and abs(misses[-1]) > doubt and 0.8 < misses[-1] / misses[0] < 1.25):
            return False
    return True
