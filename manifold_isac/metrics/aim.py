"""A goal and bounds as the costs and constraints of one problem."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.bounds import TOLERANCE, Bound, BoundReport
from manifold_isac.metrics.families.power import Drive, InputPower, OutputPower
from manifold_isac.metrics.function import Measure, metric_for
from manifold_isac.metrics.metric import Metric
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers.lagrangian import Layout


class Goal:
    """A metric to raise (sign -1) or lower (+1). Of several entries, the worst counts."""

    def __init__(self, metric: Metric, sign: int) -> None:
        self.metric, self.sign, self.size = metric, sign, metric.size

    def values(self, entries: Any) -> Any:
        return self.sign * self.metric.scale.natural(entries)

    def by_entries(self, weights: np.ndarray, entries: np.ndarray) -> np.ndarray:
        return weights * (self.sign * self.metric.scale.slope(entries))

    def from_cost(self, cost: Any) -> Any:
        """The worst entry, in the metric's own unit."""
        return self.metric.scale.inverse(self.sign * cost)


class Standing(NamedTuple):
    """How good a precoder is. Lower is better, and meeting the bounds comes first."""

    violation: float
    cost: float

    def beats(self, other: "Standing", by: float = 0.0) -> bool:
        """Whether it is better by more than this share."""
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - by)
        return self.cost < other.cost - by * abs(other.cost)


@dataclass(frozen=True, eq=False)
class Aim:
    """What a design is after. Bounds of the kind "exactly" come last."""

    goal: Goal
    bounds: tuple[Bound, ...] = ()

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        maximize: Measure | None = None,
        minimize: Measure | None = None,
        at_least: Mapping[Measure, Any] | None = None,
        at_most: Mapping[Measure, Any] | None = None,
    ) -> "Aim":
        """The user's bounds, then those of the scenario's budget."""
        metric = functools.cache(functools.partial(metric_for, scenario))
        goal = Goal(metric(minimize or maximize or "objective"), -1 if minimize is None else 1)
        bounds = [
            Bound(metric(measure), kind, limit)
            for kind, limits in (("at_least", at_least), ("at_most", at_most))
            for measure, limit in (limits or {}).items()
        ]
        return cls(goal, (*bounds, *_budget_bounds(scenario)))

    @functools.cached_property
    def terms(self) -> Sequence[Goal | Bound]:
        return self.goal, *self.bounds

    @functools.cached_property
    def spans(self) -> list[slice]:
        """Where each term lies in a reading's values."""
        ends = itertools.accumulate((term.size for term in self.terms), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @functools.cached_property
    def layout(self) -> Layout:
        equalities = sum(bound.size for bound in self.bounds if bound.kind == "exactly")
        return Layout(self.goal.size, self.spans[-1].stop - self.goal.size - equalities, equalities)

    @property
    def is_plain(self) -> bool:
        """Whether it is one smooth cost with no constraint."""
        return sum(self.layout) == 1

    @property
    def probes(self) -> dict[str, np.ndarray]:
        return {key: rows for term in self.terms for key, rows in term.metric.probes.items()}

    @functools.cached_property
    def margins(self) -> np.ndarray:
        sizes = [term.size for term in self.terms]
        return np.repeat([0, *(bound.margin for bound in self.bounds)], sizes)


class Reading:
    """An aim at one reception.

    Attributes:
        values: The goal's costs and then the constraints, in natural units.
    """

    def __init__(self, aim: Aim, reception: Reception) -> None:
        self.aim, self.reception = aim, reception
        self._readings = [term.metric.read(reception) for term in aim.terms]
        values = [term.values(own[0]) for term, own in zip(aim.terms, self._readings, strict=True)]
        self.values = anp.concatenate(values) if aim.bounds else values[0]

    def sensitivity(self, weights: np.ndarray) -> Sensitivity:
        """The derivatives of `weights @ values`."""
        aim, by = self.aim, Sensitivity(self.reception)
        for term, span, (entries, pull_back) in zip(
            aim.terms, aim.spans, self._readings, strict=True
        ):
            if np.count_nonzero(own := weights[span]):
                pull_back(term.by_entries(own, entries), by)
        return by

    @property
    def standing(self) -> Standing:
        layout = self.aim.layout
        if not np.isfinite(self.values).all():
            return Standing(np.inf, np.inf)
        violation = float(layout.violations(self.values - self.aim.margins).max())
        return Standing(violation if violation > TOLERANCE else 0.0, layout.cost(self.values))

    @property
    def goal_value(self) -> float:
        goal = self.aim.goal
        return float(goal.sign * np.max(goal.sign * self._readings[0][0]))

    def reports(self, multipliers: np.ndarray | None) -> tuple[BoundReport, ...]:
        """`multipliers` are those of the inequalities, in natural units."""
        aim, reports = self.aim, []
        if multipliers is not None:
            multipliers = np.concatenate([np.zeros(aim.goal.size), multipliers])
            multipliers /= aim.goal.metric.scale.slope(self.goal_value)
        for bound, span, (entries, _) in zip(
            aim.bounds, aim.spans[1:], self._readings[1:], strict=True
        ):
            reports.append(
                bound.report(entries, None if multipliers is None else multipliers[span])
            )
        return tuple(reports)


def _budget_bounds(scenario: Scenario) -> list[Bound]:
    """What the budget's manifold leaves open: a ceiling, and the limit on drive."""
    budget, bounds = scenario.power_budget, []
    if budget.is_ceiling and budget.kind != "per-antenna":
        total = InputPower if budget.kind == "input" else OutputPower
        bounds.append(Bound(total(scenario), "at_most", budget.power, is_strict=True))
    if budget.drive_limit < np.inf and not budget.has_equal_shares:
        bounds.append(Bound(Drive(scenario), "at_most", budget.drive_limit, is_strict=True))
    return bounds
