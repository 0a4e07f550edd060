"""Amplifiers back from the records that their `to_dict` gives."""

from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier


def amplifier_from_dict(record: Any) -> Amplifier:
    if not isinstance(record, dict):
        raise ValueError("amplifier must be a record with a model and its parameters")
    model = _arguments.choice("amplifier model", record.get("model"), ("polynomial", "rapp"))
    valid_drive_mw = record.get("valid_drive_mw")
    try:
        if model == "polynomial":
            return PolynomialAmplifier(_from_pairs(record, "coefficients", 2), valid_drive_mw)
        gain = complex(_from_pairs(record, "gain", 1))
        return RappAmplifier(gain, record["saturation_dbm"], record["smoothness"], valid_drive_mw)
    except KeyError as error:
        raise ValueError(f"the {model} amplifier lacks its {error.args[0]}") from error


def _from_pairs(record: dict[str, Any], name: str, axes: int) -> np.ndarray:
    pairs = _arguments.finite_array(name, record[name], float)
    if pairs.ndim != axes or pairs.shape[-1] != 2:
        raise ValueError(f"{name} must be given as [real, imaginary]")
    return pairs.view(complex)[..., 0]
