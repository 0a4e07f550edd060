"""The points of a sweep, each checked before any work is done."""

import dataclasses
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
from manifold_isac.experiments.setups import (
    SETUP_SETTINGS,
    Setup,
    picked,
    refuse_generator_settings,
)
from manifold_isac.methods.alternating.loop import check_scenario
from manifold_isac.methods.settings import METHODS, Settings
from manifold_isac.model.array import multipath_channel
from manifold_isac.model.scenario import Scenario

DESIGN_SETTINGS = tuple(
    field.name for field in dataclasses.fields(Settings) if field.name != "method"
)
SETTINGS = (*SETUP_SETTINGS, *DESIGN_SETTINGS)
MAX_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """One combination of the varied values.

    Attributes:
        labels: How each varied setting appears in the tables.
        setup: What makes the scenario.
        designs: The settings of each method.
    """

    labels: dict[str, Label]
    setup: Setup
    designs: tuple[Settings, ...]


class Grid:
    """Every combination of the varied settings, with the last one changing fastest.

    Args:
        vary, methods: As for `sweep`.
        fixed: The settings that all points share.
        shape: That of one given channel; None if channels are generated.

    Raises:
        ValueError: Some method cannot run at some point.
    """

    def __init__(
        self,
        vary: Mapping[str, Any],
        methods: Sequence[str],
        fixed: dict[str, Any],
        shape: tuple[int, ...] | None,
    ) -> None:
        _check_names(vary, fixed, generated=shape is None)
        self.fixed, self._shape = fixed, shape
        self.methods = [
            _arguments.choice("methods", method, METHODS)
            for method in labelled("methods", methods).values()
        ]
        self.axes = {name: labelled(f"vary: {name}", values) for name, values in vary.items()}
        if "rf_chains" in self.axes:
            self.axes["rf_chains"] = {
                "digital" if text == "none" else text: None if text == value == "digital" else value
                for text, value in self.axes["rf_chains"].items()
            }
        if (count := math.prod(map(len, self.axes.values()))) > MAX_POINTS:
            raise ValueError(f"vary gives {count} points, and the limit is {MAX_POINTS}")
        self.points = [
            self._point(dict(zip(self.axes, labels, strict=True)))
            for labels in itertools.product(*self.axes.values())
        ]

    def to_dict(self) -> dict[str, Any]:
        varied = [[name, [*map(record, axis.values())]] for name, axis in self.axes.items()]
        return {"methods": self.methods, "vary": varied, **record(self.fixed)}

    def _point(self, labels: dict[str, Label]) -> Point:
        values = self.fixed | {name: self.axes[name][text] for name, text in labels.items()}
        setup, design = Setup.among(values), picked(values, DESIGN_SETTINGS)
        try:
            example = setup.scenario(0, 1, None if self._shape is None else np.ones(self._shape))
            designs = tuple(Settings(method, **design) for method in self.methods)
            for settings in designs:
                _check_design(example, settings)
        except ValueError as error:
            raise ValueError(f"at {describe(labels)}: {error}" if labels else error) from error
        return Point(labels, setup, designs)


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


def _check_names(vary: Mapping[str, Any], fixed: dict[str, Any], *, generated: bool) -> None:
    for name in (*vary, *fixed):
        if name not in SETTINGS:
            raise ValueError(f"{name} is not a setting of a sweep; those are {', '.join(SETTINGS)}")
        if name in vary and name in fixed:
            raise ValueError(f"{name} is both varied and fixed")
    if not generated:
        refuse_generator_settings([*vary, *fixed])


def _check_design(scenario: Scenario, settings: Settings) -> None:
    settings.check_against(scenario)
    if settings.method == "alternating":
        assumed = settings.assumed_amplifier or scenario.amplifier
        check_scenario(
            scenario.replace(
                amplifier=scenario.amplifier.linearized() if assumed == "linear" else assumed
            )
        )
