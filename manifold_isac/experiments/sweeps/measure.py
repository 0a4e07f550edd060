"""One task of a sweep: every method, at one point, on one channel."""

from typing import Any

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.experiments.realizations import error_text, seeds
from manifold_isac.experiments.sweeps.grid import Point
from manifold_isac.methods.design import design_with
from manifold_isac.methods.result import DesignResult

COLUMNS = (
    "objective",
    "sum_rate",
    "sensing_mi",
    "digital_objective",
    "peak_drive_dbm",
    "iterations",
    "converged",
    "stop_reason",
    "time_s",
    "warnings",
    "error",
)
WARNING_SEPARATOR = " | "


def measure_point(
    point: Point, seed: int, realization: int, channel: np.ndarray | None
) -> list[dict[str, Any]]:
    """The cells of each method's row. The channel is generated unless it is given."""
    rows = []
    for settings in point.designs:
        try:
            scenario = point.setup.scenario(seed, realization, channel)
            rows.append(_cells(design_with(scenario, settings, seeds(seed, realization).design)))
        except Exception as error:  # A user's optimizer may raise anything.
            rows.append({"error": error_text(error)})
    return rows


def _cells(result: DesignResult) -> dict[str, Any]:
    return {
        "objective": result.objective,
        "sum_rate": float(result.evaluation.rates.sum()),
        "sensing_mi": float(result.evaluation.sensing_mi.sum()),
        "digital_objective": result.digital_objective,
        "peak_drive_dbm": float(to_db(result.drive_mw.max())),
        "iterations": len(result.history) - 1,
        "converged": result.converged,
        "stop_reason": result.stop_reason.value,
        "time_s": round(result.time, 6),
        "warnings": WARNING_SEPARATOR.join(result.warnings) or None,
    }
