"""One task of a sweep: every method, at one point, on one channel."""

from typing import Any

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.experiments.realizations import Channel, error_text, seeds
from manifold_isac.experiments.sweeps.grid import Point
from manifold_isac.experiments.sweeps.rows import ENDINGS
from manifold_isac.experiments.tables import Row
from manifold_isac.methods.design import design_with
from manifold_isac.methods.result import DesignResult, InfeasibleError

WARNING_SEPARATOR = " | "


def measure_point(point: Point, seed: int, realization: int, channel: Channel | None) -> list[Row]:
    """The cells of each method's row. The channel is generated unless it is given."""
    rows = []
    for settings in point.designs:
        try:
            scenario = point.setup.scenario(seed, realization, channel)
            result = design_with(scenario, settings, seeds(seed, realization).design)
            rows.append(_metrics(result) | _scores(result) | _bounds(point.bounds, result))
        except InfeasibleError as error:
            # The nearest design says by how much. Its scores must not pass for a solution's.
            nearest = _bounds(point.bounds, error.result, with_multipliers=False)
            rows.append({"infeasible": True, "time_s": round(error.result.time, 6), **nearest})
        except Exception as error:  # A user's optimizer or goal may raise anything.
            rows.append({"error": error_text(error)})
    return rows


def _scores(result: DesignResult) -> Row:
    return {
        "goal": result.goal_value,
        "sensing_mi": float(result.evaluation.sensing_mi.sum()),
        "digital_objective": result.digital_objective,
        "peak_drive_dbm": float(to_db(result.drive_mw.max())),
        "iterations": len(result.history) - 1,
        "converged": result.converged,
        "stop_reason": result.stop_reason.value,
        "time_s": round(result.time, 6),
        "warnings": WARNING_SEPARATOR.join(result.warnings) or None,
    }


def _metrics(result: DesignResult) -> Row:
    cells: Row = {}
    for name, value in result.evaluation.metrics().items():
        numbers: Any = (value.mean(), value.min(), value.max()) if np.ndim(value) else (value,)
        cells |= {f"{name}{end}": float(each) for end, each in zip(ENDINGS, numbers, strict=False)}
    return cells


def _bounds(names: list[str], result: DesignResult, *, with_multipliers: bool = True) -> Row:
    """Of each bound, the entry that stands worst, and the gain from loosening all entries."""
    cells = {}
    for name, bound in zip(names, result.bounds, strict=True):
        worst = np.argmin(bound.slack)
        cells[f"{name}.value"] = float(np.ravel(bound.value)[worst])
        cells[f"{name}.slack"] = float(np.ravel(bound.slack)[worst])
        if with_multipliers and bound.multiplier is not None:
            cells[f"{name}.multiplier"] = float(np.sum(bound.multiplier))
    return cells
