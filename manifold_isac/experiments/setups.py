"""From an experiment's settings to the scenario of each realization."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from manifold_isac.experiments.realizations import seeds
from manifold_isac.model.channels import multipath_channel
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scenario_records import SCENARIO_SETTINGS

CHANNEL_SETTINGS = tuple(
    name for name in inspect.signature(multipath_channel).parameters if name != "seed"
)
# Some, such as the array, shape both the generated channel and the scenario.
SETUP_SETTINGS = tuple(dict.fromkeys((*CHANNEL_SETTINGS, *SCENARIO_SETTINGS)))


class Setup(NamedTuple):
    """The arguments of `multipath_channel` and those of `Scenario`."""

    of_channel: dict[str, Any]
    of_scenario: dict[str, Any]

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Setup":
        return cls(picked(settings, CHANNEL_SETTINGS), picked(settings, SCENARIO_SETTINGS))

    def scenario(self, seed: int, realization: int, channel: np.ndarray | None) -> Scenario:
        """The channel is generated unless it is given."""
        if channel is None:
            channel = multipath_channel(**self.of_channel, seed=seeds(seed, realization).channel)
        return Scenario(channel, **self.of_scenario)


def picked(settings: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in names}


def refuse_generator_settings(names: Collection[str]) -> None:
    """For an experiment on given channels."""
    for name in names:
        if name in CHANNEL_SETTINGS and name not in SCENARIO_SETTINGS:
            raise ValueError(f"{name} is for generated channels, and cannot go with given ones")
