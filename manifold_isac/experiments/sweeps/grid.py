"""The settings that a sweep varies, and its points, each checked before any work is done."""

import dataclasses
import inspect
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from manifold_isac import _arguments
from manifold_isac.experiments.realizations import (
    SETUP_SETTINGS,
    Channel,
    Setup,
    picked,
    refuse_generator_settings,
)
from manifold_isac.experiments.running.identity import record
from manifold_isac.experiments.tables import Label, labelled
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.settings import METHODS, Settings
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.function import Measure, measure_name
from manifold_isac.model.generated import GENERATOR_DEFAULTS
from manifold_isac.model.scenario import Scenario

DESIGN_SETTINGS = tuple(
    field.name for field in dataclasses.fields(Settings) if field.name != "method"
)
SETTINGS = (*SETUP_SETTINGS, *DESIGN_SETTINGS)
BOUND_KINDS = ("at_least", "at_most")


class Axis(NamedTuple):
    """One varied setting.

    Attributes:
        measure: If the setting is a kind of bound, the one metric or function whose limit varies.
    """

    setting: str
    measure: Measure | None
    values: dict[Label, Any]

    @classmethod
    def of(cls, key: Any, values: Any) -> "Axis":
        """`key` is a setting's name, "at_least.METRIC", or ("at_least", function)."""
        parts = key.split(".", 1) if isinstance(key, str) else key
        if isinstance(parts, list | tuple) and len(parts) == 2 and parts[0] in BOUND_KINDS:
            axis = cls(parts[0], parts[1], {})
        else:
            check_names([key])
            axis = cls(key, None, {})
        found = labelled(f"vary: {axis.name}", values)
        if axis.setting == "rf_chains":
            found = {
                "digital" if text == "none" else text: None if text == value == "digital" else value
                for text, value in found.items()
            }
        return axis._replace(values=found)

    @property
    def name(self) -> str:
        """That of its column."""
        if self.measure is None:
            return self.setting
        return f"{self.setting}.{measure_name(self.measure)}"

    def applied(self, settings: dict[str, Any], label: Label) -> dict[str, Any]:
        """The settings with this one at one of its values. A bound of None is left out."""
        value = self.values[label]
        if self.measure is None:
            held, value_now = settings.keys() & {self.setting}, value
        else:
            others = settings.get(self.setting) or {}
            if not isinstance(others, Mapping):
                raise ValueError(f"{self.setting} must map metrics to limits, not {others!r}")
            held = others.keys() & {self.measure}
            value_now = {**others, **({} if value is None else {self.measure: value})}
        if held:
            raise ValueError(f"{self.name} is both varied and fixed")
        return settings | {self.setting: value_now}

    def to_list(self) -> list[Any]:
        name = self.setting if self.measure is None else f"{self.setting}.{record(self.measure)}"
        return [name, [*map(record, self.values.values())]]


def check_names(names: Iterable[Any]) -> None:
    for name in names:
        if name in catalog():
            raise ValueError(
                f"{name} is a metric; to vary a bound on it, vary at_least.{name} or at_most.{name}"
            )
        if name not in SETTINGS:
            raise ValueError(f"{name} is not a setting of a sweep; those are {', '.join(SETTINGS)}")


MAX_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """One combination of the varied values.

    Attributes:
        labels: How each varied setting appears in the tables.
        setup: What makes the scenario.
        designs: The settings of each method.
        bounds: The names of the bounds, with those of the budget.
    """

    labels: dict[str, Label]
    setup: Setup
    designs: tuple[Settings, ...]
    bounds: list[str]


class Grid:
    """Every combination of the varied settings, with the last one changing fastest.

    Args:
        vary, methods: As for `sweep`.
        fixed: The settings that all points share.
        example: One of the given channels; None if they are generated.

    Attributes:
        axes: By the names of their columns.
        goals: The names of the points' goals, each once.
        bounds: Likewise, those of their bounds.

    Raises:
        ValueError: Some method cannot run at some point.
    """

    def __init__(
        self,
        vary: Mapping[Any, Any],
        methods: Sequence[str],
        fixed: dict[str, Any],
        example: Channel | None,
    ) -> None:
        self.axes = {axis.name: axis for axis in itertools.starmap(Axis.of, vary.items())}
        if len(self.axes) < len(vary):
            raise ValueError("vary has two bounds of one name; give their functions other names")
        check_names(fixed)
        if example is not None:
            refuse_generator_settings([*self.axes, *fixed])
        self.fixed = fixed
        # A realization that cannot be served is one failed row, and must not stop the others.
        self._example = np.ones(example.shape) if isinstance(example, np.ndarray) else example
        self.methods = [
            _arguments.choice("methods", method, METHODS)
            for method in labelled("methods", methods).values()
        ]
        values = [axis.values for axis in self.axes.values()]
        if (count := math.prod(map(len, values))) > MAX_POINTS:
            raise ValueError(f"vary gives {count} points, and the limit is {MAX_POINTS}")
        self.points = [
            self._point(dict(zip(self.axes, labels, strict=True)))
            for labels in itertools.product(*values)
        ]
        self.goals = list(dict.fromkeys(point.designs[0].goal_name for point in self.points))
        self.bounds = list(dict.fromkeys(name for point in self.points for name in point.bounds))

    def meaning(self, column: str) -> str:
        """A column's name, or for the column `goal` that of the metric in it."""
        return self.goals[0] if column == "goal" and len(self.goals) == 1 else column

    def to_dict(self) -> dict[str, Any]:
        varied = [axis.to_list() for axis in self.axes.values()]
        return {"methods": self.methods, "vary": varied, **record(self.fixed)}

    def _point(self, labels: dict[str, Label]) -> Point:
        values = self.fixed
        for name, label in labels.items():
            values = self.axes[name].applied(values, label)
        setup, design = Setup.among(values), picked(values, DESIGN_SETTINGS)
        try:
            example = setup.scenario(0, 1, self._example)
            designs = tuple(Settings(method, **design) for method in self.methods)
            for settings in designs:
                settings.check_against(example)
            bounds = Problem.of(example, designs[0]).aim.bounds
        except ValueError as error:
            raise ValueError(f"at {describe(labels)}: {error}" if labels else error) from error
        names = bound_names((bound.kind, bound.metric.name) for bound in bounds)
        return Point(labels, setup, designs, names)


def default_settings() -> dict[str, Any]:
    """A record of what each setting is where it is left out."""
    return record(GENERATOR_DEFAULTS) | {
        name: record(parameter.default)
        for owner in (Scenario, Settings)
        for name, parameter in inspect.signature(owner).parameters.items()
        if name in SETTINGS
    }


def describe(labels: Mapping[str, Label]) -> str:
    return ", ".join(f"{name}={text}" for name, text in labels.items())


def bound_names(kinds_and_metrics: Iterable[tuple[str, str]]) -> list[str]:
    """Such as at_least.aclr_db. A name that comes again gets a number."""
    names, seen = [], Counter[str]()
    for name in map(".".join, kinds_and_metrics):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names
