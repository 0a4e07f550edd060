"""The direct method's Pymanopt problem: point, precoder, reception, metrics, cost, and back."""

from typing import Any

import numpy as np
import pymanopt

from manifold_isac.methods.direct.architectures import Architecture
from manifold_isac.methods.direct.preconditioning import gauss_newton
from manifold_isac.methods.problems import LastCall, autograd_problem, numpy_problem
from manifold_isac.metrics.aim import Reading
from manifold_isac.solvers.lagrangian import Penalty

_WHOLE = np.ones(1)
# Softer penalties take more rounds, and stiffer ones more steps that overshoot a bound's kink.
_STRENGTH = 0.3
_SHARED_STRENGTH = 12


class DirectProblem:
    """An aim on an architecture's manifold, as `solvers.lagrangian` takes it.

    Args:
        gradient: "analytic", or "autograd" to differentiate the dense formulas.
    """

    def __init__(self, architecture: Architecture, gradient: str = "analytic") -> None:
        self.architecture, self._gradient = architecture, gradient
        self.aim = aim = architecture.spec.aim
        self.layout = aim.layout
        self._read = LastCall(lambda *parts: Reading(aim, architecture.receive(*parts)))

    def reading(self, point: Any) -> Reading:
        return self._read(*self.architecture.parts(point))

    def values(self, point: Any) -> np.ndarray:
        return self.reading(point).values

    def penalized(self, penalty: Penalty | None = None) -> pymanopt.Problem:
        """Without a penalty, the cost of a plain aim."""
        architecture, read = self.architecture, self._read
        preconditioner = gauss_newton(architecture, read, penalty)

        def cost_of(values: Any) -> Any:
            return values[0] if penalty is None else penalty(values)

        def dense_cost(*parts: Any) -> Any:
            return cost_of(Reading(self.aim, architecture.dense_reception(*parts)).values)

        def cost(*parts: np.ndarray) -> float:
            try:
                return cost_of(read(*parts).values)
            except ValueError:  # No scale brings this point to the budget; a line search backs off.
                return np.inf

        def gradient(*parts: np.ndarray) -> Any:
            reading = read(*parts)
            weights = _WHOLE if penalty is None else penalty.weights(reading.values)
            return architecture.gradient(parts, reading.reception, reading.sensitivity(weights))

        manifold = architecture.manifold
        if self._gradient == "autograd":
            return autograd_problem(manifold, dense_cost, preconditioner)
        return numpy_problem(manifold, cost, gradient, preconditioner)

    def strengths(self, point: Any) -> np.ndarray:
        """First strengths of the penalty, in proportion to the goal's leverage."""
        reading, weights = self.reading(point), np.zeros(sum(self.layout))
        weights[: self.layout.costs] = 1 / self.layout.costs
        leverage = reading.sensitivity(weights).leverage() or 1.0
        # Many entries, such as the drives, share the goal's pull among them.
        sizes = np.array([term.size for term in self.aim.terms])
        strengths = (
            leverage * np.minimum(_STRENGTH, _SHARED_STRENGTH / np.maximum(sizes, 1))
        ).repeat(sizes)
        strengths[: self.layout.costs] = 1 / leverage
        return strengths
