"""Means over the realizations, beside a count of what went wrong."""

from collections.abc import Sequence

from manifold_isac.experiments.estimates import estimate
from manifold_isac.experiments.grouping import Row, grouped
from manifold_isac.experiments.realizations import joined_versions


def summarize(rows: Sequence[Row], keys: Sequence[str]) -> list[Row]:
    """One row for each combination of the columns `keys`."""
    groups = grouped(rows, *keys)
    return [dict(zip(keys, cells, strict=True)) | _means(group) for cells, group in groups.items()]


def _means(rows: list[Row]) -> Row:
    return {
        "realizations": len(rows),
        "failed": sum(row["error"] is not None for row in rows),
        "unconverged": sum(row["converged"] is False for row in rows),
        "warned": sum(row["warnings"] is not None for row in rows),
        **estimate([row["objective"] for row in rows]).columns("objective"),
        **{
            name: estimate([row[name] for row in rows]).mean
            for name in ("sum_rate", "sensing_mi", "digital_objective", "time_s")
        },
        "version": joined_versions(row["version"] for row in rows),
    }
