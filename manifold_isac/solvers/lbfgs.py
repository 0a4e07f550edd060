"""Riemannian L-BFGS."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from manifold_isac import _arguments
from manifold_isac.manifolds.common import length_scale, repaired_problem
from manifold_isac.solvers.lbfgs_memory import Memory, empty_memory

_SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 40
# In units of the manifold's size. Only a flat space lets a step grow this far.
_MAX_EXTENSION = 1e3


class _Step(NamedTuple):
    """The vector is encoded for the memory."""

    vector: Any
    length: float
    point: Any
    cost: float


class LBFGS(Optimizer):
    """Limited-memory BFGS on any manifold with a retraction and a vector transport.

    `Problem.preconditioner` is the initial inverse Hessian; its scale does not matter. The line
    search backtracks to Armijo's condition and extends a step that meets no curvature. It rejects
    a cost of NaN.

    Args:
        memory: The number of curvature pairs kept. Left out, it is the preconditioner's
            `suggested_memory` if it has one, and else 10.
        min_gradient_norm: Stop below this fraction of the first gradient's norm.
        min_step_size: Stop below this fraction of the manifold's size.
        max_cost_evaluations: Stop after this many calls of the cost.
        verbosity: 1 prints the stop reason, and 2 each iteration as well.
        **limits: `max_iterations`, `max_time` and `log_verbosity`, as for any Pymanopt optimizer.
    """

    def __init__(
        self,
        memory: int | None = None,
        *,
        min_gradient_norm: float = 1e-8,
        min_step_size: float = 1e-12,
        max_cost_evaluations: float = math.inf,
        verbosity: int = 0,
        **limits: Any,
    ) -> None:
        super().__init__(
            min_gradient_norm=min_gradient_norm,
            min_step_size=min_step_size,
            max_cost_evaluations=max_cost_evaluations,
            verbosity=verbosity,
            **limits,
        )
        self._memory = None if memory is None else _arguments.integer("memory", memory, 1, 1000)

    def run(self, problem: pymanopt.Problem, *, initial_point: Any = None) -> OptimizerResult:
        start_time = time.time()
        pairs = self._memory or getattr(problem.preconditioner, "suggested_memory", 10)
        self._initialize_log(optimizer_parameters={"memory": pairs})
        problem = repaired_problem(problem)
        manifold = problem.manifold
        point = manifold.random_point() if initial_point is None else initial_point
        memory = empty_memory(manifold, pairs, problem.preconditioner)
        search, gradient_at = _LineSearch(problem, memory), problem.riemannian_gradient

        cost, gradient = search.cost(point), memory.encode(gradient_at(point))
        gradient_norm = first_norm = _norm(memory, point, gradient)
        iteration, step_size = 0, math.inf
        while True:
            self._add_log_entry(
                iteration=iteration, point=point, cost=cost, gradient_norm=gradient_norm
            )
            if self._verbosity >= 2:
                print(f"{iteration:5d}  cost {cost:+.12e}  gradient norm {gradient_norm:.4e}")
            reason = self._check_stopping_criterion(
                start_time=start_time,
                iteration=iteration,
                gradient_norm=gradient_norm / first_norm if first_norm else -1,
                step_size=step_size / search.length_scale if step_size else -1,
                cost_evaluations=search.evaluations,
            )
            if not math.isfinite(cost + gradient_norm):
                reason = "Terminated - cost or gradient is not finite."
            if reason:
                break

            step = search.step(point, cost, gradient)
            if step is None and memory:
                memory.clear()
                step = search.step(point, cost, gradient)
            if step is None:
                step_size = 0
                continue

            new_gradient = memory.encode(gradient_at(step.point))
            memory.update(point, step.point, step.vector, gradient, new_gradient)
            point, cost, gradient, step_size = step.point, step.cost, new_gradient, step.length
            gradient_norm = _norm(memory, point, gradient)
            iteration += 1

        if self._verbosity >= 1:
            print(reason)
        return self._return_result(
            start_time=start_time,
            point=point,
            cost=cost,
            iterations=iteration,
            stopping_criterion=reason,
            cost_evaluations=search.evaluations,
            step_size=step_size,
            gradient_norm=gradient_norm,
        )


def _norm(memory: Memory, point: Any, vector: Any) -> float:
    # Rounding can make a tiny square negative in a curved metric.
    return math.sqrt(abs(memory.inner(point, vector, vector)))


class _LineSearch:
    def __init__(self, problem: pymanopt.Problem, memory: Memory) -> None:
        self._cost, self._retraction = problem.cost, problem.manifold.retraction
        self._memory = memory
        self.length_scale = length_scale(problem.manifold)
        self.evaluations = 0

    def cost(self, point: Any) -> float:
        self.evaluations += 1
        cost = float(self._cost(point))
        return cost if math.isfinite(cost) else math.inf

    def step(self, point: Any, cost: float, gradient: Any) -> _Step | None:
        """A step in the memory's direction that lowers the cost, if there is one."""
        memory = self._memory
        direction = memory.direction(point, gradient)
        encoded = memory.encode(direction)
        slope, length = memory.inner(point, gradient, encoded), _norm(memory, point, encoded)
        if not (slope < 0 < length < math.inf):
            return None

        def trial(factor: float) -> tuple[Any, float]:
            vector = direction if factor == 1 else np.float64(factor) * direction
            new_point = self._retraction(point, vector)
            return new_point, self.cost(new_point)

        factor = 1.0
        if not memory:  # Then the direction's length means little.
            factor = min(max(length, 1e-3 * self.length_scale), 0.5 * self.length_scale) / length
        for trials in range(_MAX_TRIALS):
            new_point, new_cost = trial(factor)
            # The share of the decrease predicted by the slope that came true.
            share = (new_cost - cost) / (factor * slope)
            if share >= _SUFFICIENT_DECREASE:
                break
            if -factor * slope < 1e-16 * abs(cost) or trials == _MAX_TRIALS - 1:
                return None
            factor *= max(0.1, 0.5 / (1 - share))
        # Without curvature along the step, the memory would learn nothing from it.
        while not trials and share > 0.9 and factor * length < _MAX_EXTENSION * self.length_scale:
            farther_point, farther_cost = trial(3 * factor)
            if farther_cost >= new_cost:
                break
            factor, new_point, new_cost = 3 * factor, farther_point, farther_cost
            share = (new_cost - cost) / (factor * slope)
        vector = encoded if factor == 1 else np.float64(factor) * encoded
        return _Step(vector, factor * length, new_point, new_cost)
