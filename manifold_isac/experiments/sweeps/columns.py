"""The columns of a sweep's rows."""

from collections import Counter
from collections.abc import Iterable

from manifold_isac.metrics.catalog import catalog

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


def bound_names(kinds_and_metrics: Iterable[tuple[str, str]]) -> list[str]:
    """Such as at_least.aclr_db. A name that comes again gets a number."""
    names, seen = [], Counter[str]()
    for name in map(".".join, kinds_and_metrics):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names
