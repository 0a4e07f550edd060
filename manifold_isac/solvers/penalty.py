"""The augmented Lagrangian, as a function of the values of the costs and the constraints."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from autograd.tracer import getval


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
