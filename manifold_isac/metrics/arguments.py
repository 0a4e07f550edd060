"""Goals and bounds as users give them: checked, and as JSON can hold them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from manifold_isac.metrics.catalog import metric_named
from manifold_isac.metrics.function import Measure, measure_name


def check_measure(argument: str, measure: object) -> None:
    if not callable(measure):
        metric_named(measure, argument)


def checked_bounds(argument: str, bounds: object) -> dict[Measure, Any] | None:
    """Each limit as a number or a tuple of them."""
    if bounds is None:
        return None
    if not isinstance(bounds, Mapping):
        raise ValueError(f"{argument} must map metrics to limits, as {{'aclr_db': 30}} does")
    checked = {}
    for measure, limit in bounds.items():
        check_measure(argument, measure)
        limits = np.asarray(limit, object)
        if limits.ndim > 1 or not limits.size or not all(map(_is_limit, limits.flat)):
            raise ValueError(
                f"{argument} {measure_name(measure)} must be a number or a list of them, "
                f"not {limit!r}"
            )
        checked[measure] = float(limits.item()) if limits.size == 1 else tuple(map(float, limits))
    return checked or None


def _is_limit(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def bounds_record(bounds: Mapping[Measure, Any]) -> dict[str, Any]:
    """JSON has no infinity, so a free entry is None. Functions of one name are numbered."""
    record: dict[str, Any] = {}
    for measure, limit in bounds.items():
        name = measure_name(measure)
        name += f" {len(record) + 1}" if name in record else ""
        limits = [each if math.isfinite(each) else None for each in np.ravel(limit).tolist()]
        record[name] = limits if np.ndim(limit) else limits[0]
    return record
