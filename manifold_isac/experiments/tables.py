"""The rows of an experiment's tables: labels, groups, and means with their uncertainty."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

Row = dict[str, Any]


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their cells in these columns, in the order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


Label = str | float


def labelled(name: str, values: Any) -> dict[Label, Any]:
    """The values by label: a mapping's own keys, or else a number or text made from each."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of values, or a dict of them, not {values!r}")
    if isinstance(values, Mapping):
        pairs = [(label(key), value) for key, value in values.items()]
    else:
        pairs = [(label(value), value) for value in values]
    if not pairs:
        raise ValueError(f"{name} has no values")
    counts = Counter(text for text, _ in pairs)
    seen: Counter[Label] = Counter()
    result = {}
    for text, value in pairs:
        seen[text] += 1
        if seen[text] > 1 and not hasattr(value, "__dict__"):
            raise ValueError(f"{name} has the value {text} twice")
        result[f"{text} #{seen[text]}" if counts[text] > 1 else text] = value
    return result


def label(value: Any) -> Label:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return label(value[0]) if len(value) == 1 else ",".join(str(label(each)) for each in value)
    if isinstance(value, Mapping):
        return ", ".join(f"{label(key)}={label(each)}" for key, each in value.items()) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else label(value.real)
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
    if callable(value) and not hasattr(value, "to_dict"):
        # Its text would hold an address in memory.
        function = getattr(value, "func", value)
        return getattr(function, "__name__", type(function).__name__).strip("<>")
    return value if isinstance(value, int) else "none" if value is None else str(value)


class Estimate(NamedTuple):
    """A mean and the ends of its 95% confidence interval. Too few samples leave NaN."""

    mean: float
    low: float
    high: float
    samples: int

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


def estimate(samples: ArrayLike) -> Estimate:
    """Student's interval. None and NaN mark failures, which the caller has to report."""
    values = np.asarray(samples, float)
    values = values[~np.isnan(values)]
    count = len(values)
    with np.errstate(invalid="ignore"):
        mean = float(values.mean()) if count else math.nan
    margin = math.nan
    if count > 1 and math.isfinite(mean):
        margin = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - margin, mean + margin, count)
