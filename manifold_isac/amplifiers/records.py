"""Amplifiers back from the records that their `to_dict` gives."""

from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import Amplifier, complex_gain
from manifold_isac.amplifiers.curve import COLUMNS, CurveAmplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import PHASE_PARAMETERS, RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier
from manifold_isac.amplifiers.tabulated import SoftLimiter

_PARAMETERS = {
    "polynomial": ("coefficients",),
    "rapp": ("gain", "saturation_dbm", "smoothness"),
    "saleh": ("alpha_a", "beta_a", "alpha_phi", "beta_phi"),
    "table": COLUMNS,
    "limiter": ("gain", "saturation_mw"),
}


def amplifier_from_dict(record: Any) -> Amplifier:
    if not isinstance(record, dict):
        raise ValueError("amplifier must be a record with a model and its parameters")
    record = dict(record)
    measured = record.pop("measured_drive_mw", None)
    amplifier = _model_of(record)
    return amplifier if measured is None else amplifier.measured_up_to(measured)


def _model_of(record: dict[str, Any]) -> Amplifier:
    model = _arguments.choice("amplifier model", record.get("model"), _PARAMETERS)
    if missing := [name for name in _PARAMETERS[model] if name not in record]:
        raise ValueError(f"the {model} amplifier lacks its {missing[0]}")
    known = {"model", "valid_drive_mw", *_PARAMETERS[model], *PHASE_PARAMETERS * (model == "rapp")}
    # A misspelt valid_drive_mw would otherwise fall back to the default unnoticed.
    if unknown := sorted(record.keys() - known):
        raise ValueError(f"the amplifier has no parameter {unknown[0]!r}")

    values: dict[str, Any] = {name: value for name, value in record.items() if name != "model"}
    if model == "polynomial":
        values["coefficients"] = _complex(record, "coefficients", 2)
        return PolynomialAmplifier(**values)
    if model == "rapp":
        values["gain"] = _complex(record, "gain", 1)
        return RappAmplifier(**values)
    if model == "saleh":
        values["alpha_a"] = _complex(record, "alpha_a", 1)
        return SalehAmplifier(**values)
    if model == "limiter":
        linear = PolynomialAmplifier([complex_gain("gain", _complex(record, "gain", 1))])
        return SoftLimiter(linear, record["saturation_mw"], record.get("valid_drive_mw"))
    columns = _arguments.finite_array("the table", [record[name] for name in COLUMNS], float)
    return CurveAmplifier(columns.T, record.get("valid_drive_mw"))


def _complex(record: dict[str, Any], name: str, axes: int) -> np.ndarray:
    pairs = _arguments.finite_array(name, record[name], float)
    if pairs.ndim != axes or pairs.shape[-1] != 2:
        raise ValueError(f"{name} must be given as [real, imaginary]")
    return pairs.view(complex)[..., 0]
