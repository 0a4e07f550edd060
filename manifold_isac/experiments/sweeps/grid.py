"""The points of a sweep, each checked before any work is done."""

import inspect
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.experiments.labels import Label, labelled
from manifold_isac.experiments.running.identity import record
from manifold_isac.experiments.setups import Setup, picked, refuse_generator_settings
from manifold_isac.experiments.sweeps.axes import DESIGN_SETTINGS, SETTINGS, Axis, check_names
from manifold_isac.experiments.sweeps.columns import bound_names
from manifold_isac.methods.alternating.loop import check_scenario
from manifold_isac.methods.design import spec_for
from manifold_isac.methods.settings import METHODS, Settings
from manifold_isac.model.channels import multipath_channel
from manifold_isac.model.scenario import Scenario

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
        shape: That of one given channel; None if channels are generated.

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
        shape: tuple[int, ...] | None,
    ) -> None:
        self.axes = {axis.name: axis for axis in itertools.starmap(Axis.of, vary.items())}
        if len(self.axes) < len(vary):
            raise ValueError("vary has two bounds of one name; give their functions other names")
        check_names(fixed)
        if shape is not None:
            refuse_generator_settings([*self.axes, *fixed])
        self.fixed, self._shape = fixed, shape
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
            example = setup.scenario(0, 1, None if self._shape is None else np.ones(self._shape))
            designs = tuple(Settings(method, **design) for method in self.methods)
            for settings in designs:
                _check_design(example, settings)
            bounds = spec_for(example, designs[0]).aim.bounds
        except ValueError as error:
            raise ValueError(f"at {describe(labels)}: {error}" if labels else error) from error
        names = bound_names((bound.kind, bound.metric.name) for bound in bounds)
        return Point(labels, setup, designs, names)


def default_settings() -> dict[str, Any]:
    """A record of what each setting is where it is left out."""
    return {
        name: record(parameter.default)
        for owner in (multipath_channel, Scenario, Settings)
        for name, parameter in inspect.signature(owner).parameters.items()
        if name in SETTINGS
    }


def describe(labels: Mapping[str, Label]) -> str:
    return ", ".join(f"{name}={text}" for name, text in labels.items())


def _check_design(scenario: Scenario, settings: Settings) -> None:
    settings.check_against(scenario)
    if settings.method == "alternating":
        assumed = settings.assumed_amplifier or scenario.amplifier
        check_scenario(
            scenario.replace(
                amplifier=scenario.amplifier.linearized() if assumed == "linear" else assumed
            )
        )
