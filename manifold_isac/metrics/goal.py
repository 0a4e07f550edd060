"""A goal and bounds: as users give them, as the values of one problem, and as reported."""

import copy
import dataclasses
import functools
import itertools
import math
import numbers
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.metrics.families import metric_named
from manifold_isac.metrics.families.power import Drive, InputPower, OutputPower
from manifold_isac.metrics.families.rates import WeightedSum
from manifold_isac.metrics.function import Measure, measure_name, metric_for
from manifold_isac.metrics.metric import DECIBEL, LINEAR, LOGARITHMIC, Metric, PullBack, Reads
from manifold_isac.model.budget import Budget
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers.lagrangian import Layout

# In natural units. The solver may leave a violation of SLACK, and so aims inside by about as much.
# A result is held to TOLERANCE, which is 1e-4 relative or 0.0004 dB.
SLACK = 1e-5
TOLERANCE = 9e-5
# A null begins at this many times the negligible value of its metric.
_RIM = 1e4

_SIGNS = {"at_least": -1, "at_most": 1, "exactly": 1}


@dataclass(frozen=True, eq=False)
class BoundReport:
    """One bound at one precoder. The numbers are in the metric's unit, and have its shape.

    Attributes:
        kind: "at_least" or "at_most".
        limit: Infinite for an entry that is left free.
        slack: How far the value is inside the limit; negative if it is outside.
        multiplier: How much the goal would improve, in its own unit, for each unit by which the
            limit is loosened. It is None for a method that does not optimise under the bound.
    """

    metric: str
    kind: str
    unit: str
    limit: Any
    value: Any
    slack: Any
    multiplier: Any
    is_met: bool

    def __str__(self) -> str:
        """The entry that stands worst."""
        slacks = np.atleast_1d(self.slack)
        worst = slacks.argmin()
        limit, value = (np.atleast_1d(numbers)[worst] for numbers in (self.limit, self.value))
        entry = f" (entry {worst + 1} of {slacks.size})" if slacks.size > 1 else ""
        unit = f" {self.unit}".rstrip()
        verdict = "is met" if self.is_met else f"is missed by {-slacks[worst]:.4g}{unit}"
        asked = f"{self.metric} {self.kind.replace('_', ' ')} {limit:g}{unit}"
        return f"{asked} {verdict}, with {value:.6g}{unit}{entry}"

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "BoundReport":
        """From JSON's types, in which None stands for the infinities of a free entry."""

        def numbers(name: str, missing: float) -> Any:
            array = np.array(record[name], float)
            return np.where(np.isnan(array), missing, array)[()]

        arrays = {
            "limit": numbers("limit", _SIGNS[record["kind"]] * np.inf),
            "value": numbers("value", np.inf),
            "slack": numbers("slack", np.inf),
            "multiplier": None if record["multiplier"] is None else numbers("multiplier", 0),
        }
        return cls(**record | arrays)


class Bound:
    """The constraints `sign * (natural(entries) - natural(limit)) / size + margin <= 0`.

    `size` is that of the limit for a metric on a linear scale, and else 1, so all are relative.

    Args:
        kind: "at_least", "at_most" or "exactly".
        limit: One number, or one for each entry. An infinite one leaves its entry free.
        is_budget: Whether the solver's last small violation must still fall inside the limit.
    """

    def __init__(
        self, metric: Metric, kind: str, limit: ArrayLike, is_budget: bool = False
    ) -> None:
        self.metric, self.kind, self.sign, self.is_budget = metric, kind, _SIGNS[kind], is_budget
        self.scale = metric.floor_scale if kind == "at_least" else metric.scale
        self._limits = _checked_limits(metric, kind, limit)
        # No rate is below zero, so a floor there is none.
        bounded = np.isfinite(self._limits) & ((self._limits > 0) | (self.scale is metric.scale))
        self._entries = slice(None) if bounded.all() else np.flatnonzero(bounded)
        self._natural_limits = self.scale.natural(self._limits[self._entries])
        sizes = abs(self._natural_limits) if self.scale is LINEAR else np.ones(bounded.sum())
        self._factors = self.sign / np.where(sizes > 0, sizes, 1)
        self.margin = 0 if kind == "exactly" else (2 if is_budget else 0.9) * SLACK
        self.size = len(self._factors)

    @property
    def is_uniform(self) -> bool:
        """Whether all entries have one limit."""
        return self.size == self.metric.size and not np.ptp(self._limits)

    @property
    def allowances(self) -> np.ndarray:
        """How far each limit lies down in a null, in natural units."""
        if self.kind != "at_most" or not self.metric.negligible:
            return np.zeros(self.size)
        rim = self.scale.natural(_RIM * self.metric.negligible)
        return np.maximum(self._factors * (rim - self._natural_limits), 0)

    def values(self, entries: Any) -> Any:
        natural = self.scale.natural(entries[self._entries])
        return self._factors * (natural - self._natural_limits) + self.margin

    def by_entries(self, weights: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The derivative of `weights @ values` by the metric's entries."""
        slopes = np.zeros(len(entries))
        slopes[self._entries] = weights * self._factors
        return slopes * self.scale.slope(entries)

    def report(self, entries: np.ndarray, multipliers: np.ndarray | None) -> BoundReport:
        """`multipliers` are those of `values`, in the goal's own unit."""
        metric = self.metric
        multiplier: Any = None
        if multipliers is not None:
            multiplier = abs(self.by_entries(multipliers, entries))
            multiplier = float(multiplier.sum()) if metric.is_number else multiplier
        value = float(metric.reported(entries)) if metric.is_number else entries
        limit = float(self._limits[0]) if metric.is_number else self._limits
        slack = self.sign * (limit - value)
        is_met = bool((self.values(entries) - self.margin <= TOLERANCE).all())
        return BoundReport(
            metric.name, self.kind, metric.unit, limit, value, slack, multiplier, is_met
        )


def _checked_limits(metric: Metric, kind: str, limit: ArrayLike) -> np.ndarray:
    name, free = f"{kind} {metric.name}", _SIGNS[kind] * np.inf
    limits, count = np.asarray(limit, float), 1 if metric.is_number else metric.size
    if limits.shape not in ((), (1,), (count,)):
        some = "one number" if count == 1 else f"one number or {count} of them"
        raise ValueError(f"{name} must be {some}, not {limits.size}")
    if (limits == -free).any():
        raise ValueError(f"{name} cannot be {-free}")
    if metric.scale is DECIBEL and (abs(limits[limits != free]) > 1000).any():
        raise ValueError(f"{name} must be within 1000 dB of 0")
    if metric.scale is LOGARITHMIC:
        if kind == "at_most" and (limits <= 0).any():
            raise ValueError(f"{name} must be positive")
        limits = np.where(limits > 0, limits, free)
    return np.broadcast_to(limits, metric.size).copy()


class Goal:
    """A metric to raise (sign -1) or lower (+1). Of several entries, the worst counts."""

    def __init__(self, metric: Metric, sign: int) -> None:
        self.metric, self.sign, self.size = metric, sign, metric.size
        self._floor = metric.negligible if sign > 0 else 0.0

    def _lifted(self, entries: Any) -> Any:
        return entries + self._floor if self._floor else entries

    def values(self, entries: Any) -> Any:
        return self.sign * self.metric.scale.natural(self._lifted(entries))

    def by_entries(self, weights: Any, entries: Any) -> Any:
        return weights * (self.sign * self.metric.scale.slope(self._lifted(entries)))

    def from_cost(self, cost: Any) -> Any:
        """The worst entry, in the metric's own unit."""
        value = self.metric.scale.inverse(self.sign * cost)
        return np.maximum(value - self._floor, 0) if self._floor else value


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
        budget: Budget | None = None,
    ) -> "Aim":
        """The user's bounds, then those of the budget, which by default is the scenario's."""
        metric = functools.cache(functools.partial(metric_for, scenario))
        goal = Goal(metric(minimize or maximize or "objective"), -1 if minimize is None else 1)
        if scenario.budget in goal.metric.fixed_by and not scenario.allow_backoff:
            raise ValueError(
                f"the budget fixes {goal.metric.name}; as a goal it needs allow_backoff"
            )
        bounds = [
            Bound(metric(measure), kind, limit)
            for kind, limits in (("at_least", at_least), ("at_most", at_most))
            for measure, limit in (limits or {}).items()
        ]
        return cls(goal, (*bounds, *_budget_bounds(scenario, budget or scenario.power_budget)))

    def with_nominal_bounds(self) -> "Aim":
        """Follows each bound that phase errors affect with its twin for the nominal precoder."""
        bounds = []
        for bound in self.bounds:
            bounds.append(bound)
            if bound.metric.reads & Reads.ARRIVING:
                bounds.append(copy.copy(bound))
                bounds[-1].metric = _Nominal(bound.metric)
        return Aim(self.goal, tuple(bounds))

    def as_sum(self, weights: np.ndarray) -> "Aim":
        """The goal of a sum of log(1 + SINDR) with these weights, within the budget."""
        goal = Goal(WeightedSum(self.goal.metric.scenario, weights * math.log(2)), -1)
        return Aim(goal, tuple(bound for bound in self.bounds if bound.is_budget))

    def towards_feasibility(self) -> "Aim | None":
        """The goal of meeting the user's bounds by the widest margin, within the budget."""
        asked = [bound for bound in self.bounds if bound.size and not bound.is_budget]
        if not asked:
            return None
        goal = Goal(_Violation(asked), 1)
        if len(asked) == 1 and asked[0].is_uniform:
            goal = Goal(asked[0].metric, asked[0].sign)
        return Aim(goal, tuple(bound for bound in self.bounds if bound.is_budget))

    @functools.cached_property
    def stand_in(self) -> tuple[np.ndarray, bool]:
        """Each receiver's weight in the sum of rates that is most like this aim, and whether the
        aim is as content as that sum to leave users out. Starts are made for that sum."""
        scenario, factors = self.goal.metric.scenario, self.goal.metric.rate_factors
        is_sum = factors is not None and len(factors) == 1 and (self.goal.sign * factors <= 0).all()
        if factors is None or not is_sum or any(it.metric.needs_every_user for it in self.bounds):
            return np.full(len(scenario.weights), 0.5 / math.log(2)), False
        weights = abs(factors[0]) / math.log(2)
        for part, reads in (
            (np.s_[: scenario.users], Reads.USERS),
            (np.s_[scenario.users :], ~(Reads.SENT | Reads.USERS)),
        ):
            # Those for whom only a bound speaks need a beam too.
            if not weights[part].any() and any(it.metric.reads & reads for it in self.bounds):
                weights[part] = weights.max()
        return weights, True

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

    @functools.cached_property
    def allowances(self) -> np.ndarray:
        return np.concatenate([np.zeros(self.goal.size), *(it.allowances for it in self.bounds)])


class Reading:
    """An aim at one reception.

    Attributes:
        values: The goal's costs and then the constraints, in natural units.
    """

    def __init__(self, aim: Aim, reception: Reception) -> None:
        self.aim, self.reception = aim, (reception := received(reception))
        self._readings, values = [], []
        for term in aim.terms:
            self._readings.append(reading := term.metric.read(reception))
            values.append(term.values(reading[0]))
        self.values = anp.concatenate(values) if aim.bounds else values[0]

    def sensitivity(self, weights: np.ndarray) -> Sensitivity:
        """The derivatives of `weights @ values`."""
        aim, by = self.aim, self.reception.sensitivity()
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
            multipliers /= aim.goal.by_entries(aim.goal.sign, self.goal_value)
        for bound, span, (entries, _) in zip(
            aim.bounds, aim.spans[1:], self._readings[1:], strict=True
        ):
            reports.append(
                bound.report(entries, None if multipliers is None else multipliers[span])
            )
        return tuple(reports)


def _budget_bounds(scenario: Scenario, budget: Budget) -> list[Bound]:
    """What the budget's manifold leaves open: a ceiling, and the limit on drive."""
    bounds = []
    if budget.is_ceiling and budget.kind != "per-antenna":
        total = InputPower if budget.kind == "input" else OutputPower
        bounds.append(Bound(total(scenario), "at_most", budget.power, is_budget=True))
    if budget.drive_limit < np.inf and not budget.has_equal_shares:
        bounds.append(Bound(Drive(scenario), "at_most", budget.drive_limit, is_budget=True))
    return bounds


class _Nominal(Metric):
    """Another metric, read as if the phase shifters had no errors."""

    def __init__(self, metric: Metric) -> None:
        super().__init__(metric.scenario)
        self._metric, self.name = metric, f"nominal {metric.name}"
        self.unit, self.scale = metric.unit, metric.scale
        self.is_number, self.reads = metric.is_number, metric.reads
        self.negligible = metric.negligible

    @property
    def size(self) -> int:
        return self._metric.size

    @property
    def parts(self) -> Iterable[Metric]:
        return [self._metric]

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        entries, pull_back = self._metric.read(reception.nominal)
        return entries, lambda weights, by: pull_back(weights, by.nominal)


class _Violation(Metric):
    """By how much each entry of some bounds is missed, in natural units."""

    name, is_number = "violation", False

    def __init__(self, bounds: Sequence[Bound]) -> None:
        super().__init__(bounds[0].metric.scenario)
        self._bounds = bounds
        self.reads = functools.reduce(operator.or_, (bound.metric.reads for bound in bounds))

    @property
    def size(self) -> int:
        return sum(bound.size for bound in self._bounds)

    @property
    def parts(self) -> Iterable[Metric]:
        return [bound.metric for bound in self._bounds]

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        readings = [(bound, *bound.metric.read(reception)) for bound in self._bounds]

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            ends = np.cumsum([bound.size for bound in self._bounds])
            for (bound, entries, own), part in zip(readings, np.split(weights, ends), strict=False):
                own(bound.by_entries(part, entries), by)

        return anp.concatenate([bound.values(entries) for bound, entries, _ in readings]), pull_back


def checked_measure(argument: str, measure: Any) -> Measure:
    if not callable(measure):
        metric_named(measure, argument)
    return measure


def checked_bounds(argument: str, bounds: object) -> dict[Measure, Any] | None:
    """Each limit as a number or a tuple of them."""
    if not isinstance(bounds, Mapping):
        raise ValueError(f"{argument} must map metrics to limits, as {{'aclr_db': 30}} does")
    checked = {}
    for measure, limit in bounds.items():
        checked_measure(argument, measure)
        limits = np.asarray(limit, object)
        if limits.ndim > 1 or not limits.size or not all(map(_is_limit, limits.flat)):
            raise ValueError(
                f"{argument} {measure_name(measure)} must be a number or a list of them, "
                f"not {limit!r}"
            )
        checked[measure] = float(limits.item()) if limits.size == 1 else tuple(map(float, limits))
    return checked or None


def _is_limit(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def bounds_record(bounds: Mapping[Measure, Any]) -> dict[str, Any]:
    """JSON has no infinity, so a free entry is None. Functions of one name are numbered."""
    record: dict[str, Any] = {}
    for measure, limit in bounds.items():
        name = measure_name(measure)
        name += f" {len(record) + 1}" if name in record else ""
        limits = [each if math.isfinite(each) else None for each in np.ravel(limit).tolist()]
        record[name] = limits if np.ndim(limit) else limits[0]
    return record
