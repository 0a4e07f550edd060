"""A scenario's settings as JSON can hold them. The channel travels apart, as an array."""

import dataclasses
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.scenario import Scenario

SCENARIO_SETTINGS = tuple(field.name for field in dataclasses.fields(Scenario))[1:]
# Every record has these. The later ones take their defaults where an older record lacks them.
FIRST_SETTINGS = SCENARIO_SETTINGS[: SCENARIO_SETTINGS.index("max_drive_dbm") + 1]
_ARRAYS = ("array", "receive_antennas")


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    record = {name: getattr(scenario, name) for name in SCENARIO_SETTINGS}
    gains = np.atleast_1d(scenario.target_gain).tolist()
    record["target_gain"] = [[gain.real, gain.imag] for gain in gains]
    record["amplifier"] = scenario.amplifier.to_dict()
    for name in _ARRAYS:
        if isinstance(record[name], AntennaArray):
            record[name] = record[name].to_dict()
    return record


def without_later_defaults(record: dict[str, Any]) -> dict[str, Any]:
    """A record as release 0.1.0 wrote it, if it uses none of the settings added since."""
    later = dataclasses.fields(Scenario)[1 + len(FIRST_SETTINGS) :]
    unused = {field.name for field in later if record[field.name] == field.default}
    return {name: value for name, value in record.items() if name not in unused}


def scenario_from_dict(channel: np.ndarray, record: Any) -> Scenario:
    if not isinstance(record, dict) or not set(FIRST_SETTINGS) <= set(record):
        raise ValueError(f"a scenario must have the settings {', '.join(FIRST_SETTINGS)}")
    if unknown := sorted(set(record) - set(SCENARIO_SETTINGS)):
        raise ValueError(f"a scenario has no setting {unknown[0]!r}")
    gains = _arguments.finite_array("target_gain", record["target_gain"], float)
    converted = {
        "target_gain": gains.reshape(-1, 2) @ [1, 1j],
        "amplifier": amplifier_from_dict(record["amplifier"]),
    }
    for name in _ARRAYS:
        if isinstance(record.get(name), dict):
            converted[name] = AntennaArray.from_dict(record[name])
    return Scenario(channel, **(record | converted))
