"""A sweep's rows: their columns, the designs that fill them, and their means."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.experiments.realizations import (
    Channel,
    digest,
    error_text,
    joined_versions,
    seeds,
)
from manifold_isac.experiments.sweeps.grid import Grid, Point
from manifold_isac.experiments.tables import Row, estimate, grouped
from manifold_isac.methods.design import design_with
from manifold_isac.methods.result import DesignResult, InfeasibleError
from manifold_isac.metrics.families import catalog

SCORES = ("objective", "sum_rate", "sensing_mi", "digital_objective", "peak_drive_dbm")
_COURSE = ("iterations", "converged", "stop_reason", "time_s", "warnings", "error")
_NOT_NUMBERS = ("converged", "stop_reason", "warnings", "error", "infeasible")
BOUND_PARTS = ("value", "slack", "multiplier")
# The columns of a metric with several entries: their mean, the lowest and the highest.
ENDINGS = ("", "_min", "_max")


def row_columns(bounds: Iterable[str]) -> list[str]:
    """What follows the varied settings, the method and the realization."""
    of_metrics = (
        f"{name}{ending}"
        for name, metric in catalog().items()
        for ending in ENDINGS[: 1 if metric.is_number else None]
    )
    of_bounds = (f"{bound}.{part}" for bound in bounds for part in BOUND_PARTS)
    return list(dict.fromkeys([*SCORES, *_COURSE, "infeasible", "goal", *of_bounds, *of_metrics]))


def number_columns(bounds: Iterable[str]) -> list[str]:
    return [name for name in row_columns(bounds) if name not in _NOT_NUMBERS]


def summarize(rows: Sequence[Row], grid: Grid, plotted: str) -> list[Row]:
    """One row for each point and method. The objective and `plotted` get intervals."""
    keys, columns = [*grid.axes, "method"], number_columns(grid.bounds)
    return [
        dict(zip(keys, cells, strict=True)) | _means(group, columns, plotted)
        for cells, group in grouped(rows, *keys).items()
    ]


def _means(rows: list[Row], columns: list[str], plotted: str) -> Row:
    solved = [row for row in rows if _is_solved(row)]
    means = {name: estimate([row[name] for row in solved]) for name in columns}
    first = ("sum_rate", "sensing_mi", "digital_objective", "time_s")
    return {
        "realizations": len(rows),
        "failed": sum(row["error"] is not None for row in rows),
        "unconverged": sum(row["converged"] is False for row in rows),
        "warned": sum(row["warnings"] is not None for row in rows),
        **means["objective"].columns("objective"),
        **{name: means[name].mean for name in first},
        "infeasible": sum(row["infeasible"] for row in rows),
        "averaged": means[plotted].samples,
        **means[plotted].columns(plotted),
        **{name: each.mean for name, each in means.items()},
        "version": joined_versions(row["version"] for row in rows),
    }


def omissions(rows: Sequence[Row], summary: Sequence[Row], plotted: str) -> Iterator[str]:
    """What the means and the plot leave out, a line for each kind."""
    errors = (row["error"] for row in rows if row["error"])
    yield from digest(errors, len(rows), "designs failed and are left out of the means")
    if count := sum(row["infeasible"] for row in rows):
        partial = sum(0 < row["infeasible"] < row["realizations"] for row in summary)
        yield (
            f"{count} of {len(rows)} designs found no precoder within the bounds and are left out "
            "of the means"
            + (
                f"; {partial} means thus cover only the easier channels, and may look too good"
                if partial
                else ""
            )
        )
    if lacking := [row for row in rows if _is_solved(row) and row[plotted] is None]:
        methods = ", ".join(dict.fromkeys(row["method"] for row in lacking))
        versions = joined_versions(row["version"] for row in lacking)
        yield (
            f"{len(lacking)} of {len(rows)} designs have no {plotted} and are left out of its "
            f"means (method {methods}; computed by version {versions})"
        )


def _is_solved(row: Row) -> bool:
    return row["error"] is None and not row["infeasible"]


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
