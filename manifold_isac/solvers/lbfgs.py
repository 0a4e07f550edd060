"""Riemannian L-BFGS: the curvature pairs and the inverse Hessian that they imply, the optimizer,
and its line search.

Each memory computes with tangent vectors in the form that suits it, which `encode` makes.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from manifold_isac import _arguments
from manifold_isac.manifolds import Product
from manifold_isac.manifolds.common import (
    as_tangent_vector,
    is_embedded,
    length_scale,
    repaired_problem,
)
from manifold_isac.manifolds.embedded import EmbeddedManifold

Preconditioner = Callable[[Any, Any], Any]

# A pair is kept only if the cosine between step and gradient change exceeds this.
_MIN_COSINE = 1e-10
_SCALE_PERIOD = 3


class TransportedMemory:
    """The two-loop recursion on any manifold. Every step transports all pairs."""

    def __init__(self, manifold: Manifold, size: int, preconditioner: Preconditioner) -> None:
        self._manifold, self._preconditioner = manifold, preconditioner
        self._pairs: deque[tuple[Any, Any, float]] = deque(maxlen=size)

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def clear(self) -> None:
        self._pairs.clear()

    def encode(self, vector: Any) -> Any:
        return as_tangent_vector(self._manifold, vector)

    def inner(self, point: Any, a: Any, b: Any) -> float:
        return float(self._manifold.inner_product(point, a, b))

    def update(
        self, point: Any, new_point: Any, step: Any, gradient: Any, new_gradient: Any
    ) -> None:
        manifold = self._manifold

        def carry(vector: Any) -> Any:
            return manifold.transport(point, new_point, vector)

        pairs = [(carry(s), carry(y), curvature) for s, y, curvature in self._pairs]
        s, y = carry(step), new_gradient - carry(gradient)
        curvature = manifold.inner_product(new_point, s, y)
        if curvature > _MIN_COSINE * manifold.norm(new_point, s) * manifold.norm(new_point, y):
            pairs.append((s, y, curvature))
        self._pairs = deque(pairs, self._pairs.maxlen)

    def direction(self, point: Any, gradient: Any) -> Any:
        """Minus the inverse Hessian times the encoded gradient, as a tangent vector."""

        def initial(vector: Any) -> Any:
            return self.encode(self._preconditioner(point, vector))

        if not self._pairs:
            return -initial(gradient)
        inner = self._manifold.inner_product
        vector, alphas = gradient, []
        for s, y, curvature in reversed(self._pairs):
            alphas.append(inner(point, s, vector) / curvature)
            vector = vector - alphas[-1] * y
        _, y, curvature = self._pairs[-1]
        vector = (curvature / inner(point, y, initial(y))) * initial(vector)
        for (s, y, curvature), alpha in zip(self._pairs, reversed(alphas), strict=True):
            vector = vector + (alpha - inner(point, y, vector) / curvature) * s
        return -vector


class AmbientMemory:
    """The same recursion as a few matrix products, for manifolds inside a Euclidean space.

    The pairs stay in the ambient space and only the result is projected. They sit in a ring, beside
    the inverse of the triangular matrix of the products s_i . y_j with i no newer than j.

    A preconditioner with the method `on_coordinates(point, flattened_vector)` is spared two
    projections a call, which in a small problem cost as much as the cost itself.
    """

    def __init__(
        self, manifold: EmbeddedManifold | Product, size: int, preconditioner: Preconditioner
    ) -> None:
        self._manifold, self._size, self._preconditioner = manifold, size, preconditioner
        self.encode = manifold.flatten
        self._initial = getattr(preconditioner, "on_coordinates", self._on_coordinates)
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    def clear(self) -> None:
        self._count = 0

    def inner(self, point: Any, a: np.ndarray, b: np.ndarray) -> float:
        return float(a.dot(b))

    def update(
        self, point: Any, new_point: Any, step: Any, gradient: Any, new_gradient: Any
    ) -> None:
        s, y = step, new_gradient - gradient
        curvature = s.dot(y)
        if not curvature > _MIN_COSINE * (s.dot(s) * y.dot(y)) ** 0.5:
            return
        if not self._count:
            self._steps, self._changes = np.zeros((2, self._size, s.size))
            self._curvatures = np.zeros(self._size)
            self._inverse = np.zeros((self._size, self._size))
        self._newest = slot = self._count % self._size
        self._count += 1
        self._steps[slot], self._changes[slot], self._curvatures[slot] = s, y, curvature
        # The oldest pair's column holds only its diagonal, so clearing its row forgets it.
        inverse = self._inverse
        inverse[slot] = 0
        inverse[:, slot] = inverse.dot(self._steps.dot(y)) / -curvature
        inverse[slot, slot] = 1 / curvature

    def direction(self, point: Any, gradient: np.ndarray) -> Any:
        """Minus the inverse Hessian times the encoded gradient, as a tangent vector."""
        manifold = self._manifold
        if not self._count:
            vector = self._preconditioner(point, manifold.unflatten(-gradient))
            return as_tangent_vector(manifold, vector)
        alphas = self._inverse.dot(self._steps.dot(gradient))
        # The scale drifts slowly, and measuring it costs a second call of the preconditioner.
        if self._count <= 2 or self._count % _SCALE_PERIOD == 0:
            y = self._changes[self._newest]
            self._scale = self._curvatures[self._newest] / y.dot(self._initial(point, y))
        vector = self._scale * self._initial(point, alphas.dot(self._changes) - gradient)
        corrections = (self._curvatures * alphas + self._changes.dot(vector)).dot(self._inverse)
        vector -= corrections.dot(self._steps)
        return manifold.projection(point, manifold.unflatten(vector))

    def _on_coordinates(self, point: Any, coordinates: np.ndarray) -> np.ndarray:
        tangent_vector = self._manifold.projection(point, self._manifold.unflatten(coordinates))
        return self.encode(self._preconditioner(point, tangent_vector))


Memory = AmbientMemory | TransportedMemory


def empty_memory(manifold: Manifold, size: int, preconditioner: Preconditioner) -> Memory:
    kind = AmbientMemory if is_embedded(manifold) else TransportedMemory
    return kind(manifold, size, preconditioner)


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
