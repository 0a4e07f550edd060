"""Designs as .npz or .mat files."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

import manifold_isac
from manifold_isac._options import stored_options
from manifold_isac.files import amplifiers
from manifold_isac.files.formats.arrays import read_arrays
from manifold_isac.files.writing import (
    SUFFIXES,
    FilePath,
    check_format_version,
    check_output_path,
    jsonable,
    save_variables,
)
from manifold_isac.methods.result import DesignResult
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.goal import BoundReport
from manifold_isac.model.scenario import (
    FIRST_SETTINGS,
    SCENARIO_SETTINGS,
    Scenario,
    checked_precoder,
    scenario_from_dict,
    without_later_defaults,
)

FORMAT = "manifold-isac design"
FORMAT_VERSION = 3
_SECOND_SETTINGS = SCENARIO_SETTINGS[: SCENARIO_SETTINGS.index("target_range") + 1]


@dataclass(frozen=True, eq=False)
class StoredDesign:
    """A design as read back.

    Attributes:
        settings: The arguments that `design` was given, in JSON's types.
        report: The stop reason, warnings and other facts of the run.
        bounds: Each bound with its value, slack and multiplier.
        scenario: The system as it was tuned. A tunable channel's own matrices are not kept.
        tuning, combiners: As in the result. A point of several arrays is a flat tuple of them.
    """

    scenario: Scenario
    precoder: np.ndarray
    analog: np.ndarray | None
    digital: np.ndarray
    objective: float
    history: np.ndarray
    settings: dict[str, Any]
    report: dict[str, Any]
    bounds: tuple[BoundReport, ...] = ()
    tuning: Any = None
    combiners: np.ndarray | None = None

    def named_limits(self, kind: str) -> dict[Any, Any]:
        """`at_least` or `at_most` as `design` takes them, but for functions, which are not kept."""
        asked = self.settings.get(kind) or {}
        return {
            bound.metric: bound.limit if np.ndim(asked[bound.metric]) else asked[bound.metric]
            for bound in self.bounds
            if bound.kind == kind
            and asked.get(bound.metric) is not None
            and bound.metric in catalog()
        }


def run_report(result: DesignResult) -> dict[str, Any]:
    return {
        "converged": result.converged,
        "stop_reason": result.stop_reason.value,
        "iterations": len(result.history) - 1,
        "digital_objective": result.digital_objective,
        "figures": "expected" if result.settings.phase_error_deg else "nominal",
        "nominal_objective": result.nominal.objective,
        "power_drift": result.power_drift,
        "warnings": list(result.warnings),
        "goal": result.settings.goal_name,
        "goal_value": result.goal_value,
        "bounds": [bound.to_dict() for bound in result.bounds],
    }


def settings_record(result: DesignResult) -> dict[str, Any]:
    return {
        "scenario": stored_options(result.scenario),
        "design": result.settings.to_dict() | {"seed": result.seed},
    }


def save_design(path: FilePath, result: DesignResult) -> None:
    """Stores a design with its channel and settings, as .npz or, for MATLAB, as .mat."""
    check_output_path("path", path, SUFFIXES)
    if not isinstance(result, DesignResult):
        raise ValueError(f"result must be what design returned, not {type(result).__name__}")
    settings: dict[str, Any] = settings_record(result) | {
        "report": run_report(result),
        "written_by": f"manifold-isac {manifold_isac.__version__}",
    }
    settings["scenario"] = without_later_defaults(settings["scenario"])
    optional = _named_arrays("tuning", result.tuning) | _named_arrays("combiners", result.combiners)
    if optional:
        # MATLAB's format does not keep the number of axes.
        settings["shapes"] = {name: array.shape for name, array in optional.items()}
    variables: dict[str, Any] = {
        "format": FORMAT,
        "format_version": _oldest_format(result, settings["scenario"]),
        "settings": json.dumps(jsonable(settings)),
        "precoder": result.precoder,
        "digital": result.digital,
        "channel": result.scenario.channel,
        "objective": result.objective,
        "history": result.history,
        "rates": result.evaluation.rates,
        "sensing_mi": result.evaluation.sensing_mi,
        "drive_mw": result.drive_mw,
        "aclr_db": result.evaluation.aclr_db,
    }
    if result.analog is not None:
        variables["analog"] = result.analog
    save_variables(path, variables | optional)


def _named_arrays(name: str, value: Any) -> dict[str, np.ndarray]:
    """The parts of a tuple are numbered from 1."""
    if not isinstance(value, tuple | list):
        return {} if value is None else {name: np.asarray(value)}
    parts = (_named_arrays(f"{name}_{number}", part) for number, part in enumerate(value, 1))
    return {key: array for part in parts for key, array in part.items()}


def _oldest_format(result: DesignResult, scenario: dict[str, Any]) -> int:
    """The first version whose release would read all of the design rightly."""
    of_amplifier = amplifiers.version_needed(scenario["amplifier"])
    if of_amplifier > 2 or result.tuning is not None or not set(scenario) <= set(_SECOND_SETTINGS):
        return 3
    fits = (
        tuple(scenario) == FIRST_SETTINGS
        and result.scenario.channel.ndim == 2
        and result.settings.has_default_aim
        and not result.settings.phase_error_deg
    )
    return of_amplifier if fits else 2


def load_design(path: FilePath) -> StoredDesign:
    """Reads what `save_design` or `design --out` stored.

    Raises:
        ValueError: The file is missing, damaged, of another kind or of a newer format.
    """
    stored = find_design(path)
    if stored is None:
        raise ValueError(f"{path} is not a stored design; design --out writes one")
    return stored


def find_design(path: FilePath) -> StoredDesign | None:
    """None for a readable file that another tool wrote."""
    arrays = read_arrays(path)
    if str(arrays.get("format")) != FORMAT:
        return None
    version = arrays.get("format_version", np.array([]))
    check_format_version(path, version.item() if version.size == 1 else None, FORMAT_VERSION)
    try:
        return _from_arrays(arrays)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error.args[0]}") from error
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def _from_arrays(arrays: dict[str, np.ndarray]) -> StoredDesign:
    settings = json.loads(str(arrays["settings"]))
    scenario = scenario_from_dict(arrays["channel"], settings["scenario"])
    shaped = {name: arrays[name].reshape(it) for name, it in settings.get("shapes", {}).items()}
    parts = tuple(array for name, array in shaped.items() if name.startswith("tuning_"))
    return StoredDesign(
        tuning=parts or shaped.get("tuning"),
        combiners=shaped.get("combiners"),
        scenario=scenario,
        precoder=checked_precoder(scenario, arrays["precoder"]),
        analog=arrays.get("analog"),
        digital=arrays["digital"],
        objective=arrays["objective"].item(),
        history=arrays["history"].ravel(),
        settings=settings["design"],
        report=settings["report"],
        bounds=tuple(map(BoundReport.from_dict, settings["report"].get("bounds", ()))),
    )
