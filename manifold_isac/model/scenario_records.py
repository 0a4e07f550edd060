"""A scenario's settings as JSON can hold them. The channel travels apart, as an array."""

import dataclasses
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.model.scenario import Scenario

SCENARIO_SETTINGS = tuple(field.name for field in dataclasses.fields(Scenario))[1:]


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    record = {name: getattr(scenario, name) for name in SCENARIO_SETTINGS}
    gains = np.atleast_1d(scenario.target_gain).tolist()
    record["target_gain"] = [[gain.real, gain.imag] for gain in gains]
    record["amplifier"] = scenario.amplifier.to_dict()
    return record


def scenario_from_dict(channel: np.ndarray, record: Any) -> Scenario:
    if not isinstance(record, dict) or set(record) != set(SCENARIO_SETTINGS):
        raise ValueError(f"a scenario must have the settings {', '.join(SCENARIO_SETTINGS)}")
    gains = _arguments.finite_array("target_gain", record["target_gain"], float)
    converted = {
        "target_gain": gains.reshape(-1, 2) @ [1, 1j],
        "amplifier": amplifier_from_dict(record["amplifier"]),
    }
    return Scenario(channel, **(record | converted))
