"""A limit on a metric, and how a precoder stands to it."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.metrics.metric import DECIBEL, LINEAR, LOGARITHMIC, Metric

# In natural units. The solver may leave a violation of SLACK, and so aims inside by about as much.
# A result is held to TOLERANCE, which is 1e-4 relative or 0.0004 dB.
SLACK = 1e-5
TOLERANCE = 9e-5

_SIGNS = {"at_least": -1, "at_most": 1, "exactly": 1}


@dataclass(frozen=True, eq=False)
class BoundReport:
    """One bound at one precoder. The numbers are in the metric's unit, and have its shape.

    Attributes:
        kind: "at_least" or "at_most".
        limit: Infinite for an entry that is left free.
        slack: How far the value is inside the limit; negative if it is outside.
        multiplier: How much the goal would improve, in its own unit, for each unit by which the
            limit is loosened. It is None for a method that does not optimise under the bound.
    """

    metric: str
    kind: str
    unit: str
    limit: Any
    value: Any
    slack: Any
    multiplier: Any
    is_met: bool

    def __str__(self) -> str:
        """The entry that stands worst."""
        slacks = np.atleast_1d(self.slack)
        worst = slacks.argmin()
        limit, value = (np.atleast_1d(numbers)[worst] for numbers in (self.limit, self.value))
        entry = f" (entry {worst + 1} of {slacks.size})" if slacks.size > 1 else ""
        unit = f" {self.unit}".rstrip()
        verdict = "is met" if self.is_met else f"is missed by {-slacks[worst]:.4g}{unit}"
        asked = f"{self.metric} {self.kind.replace('_', ' ')} {limit:g}{unit}"
        return f"{asked} {verdict}, with {value:.6g}{unit}{entry}"

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "BoundReport":
        """From JSON's types, in which None stands for the infinities of a free entry."""

        def numbers(name: str, missing: float) -> Any:
            array = np.array(record[name], float)
            return np.where(np.isnan(array), missing, array)[()]

        arrays = {
            "limit": numbers("limit", _SIGNS[record["kind"]] * np.inf),
            "value": numbers("value", np.inf),
            "slack": numbers("slack", np.inf),
            "multiplier": None if record["multiplier"] is None else numbers("multiplier", 0),
        }
        return cls(**record | arrays)


class Bound:
    """The constraints `sign * (natural(entries) - natural(limit)) / size + margin <= 0`.

    `size` is that of the limit for a metric on a linear scale, and else 1, so all are relative.

    Args:
        kind: "at_least", "at_most" or "exactly".
        limit: One number, or one for each entry. An infinite one leaves its entry free.
        is_strict: Whether the solver's last small violation must still fall inside the limit.
    """

    def __init__(
        self, metric: Metric, kind: str, limit: ArrayLike, is_strict: bool = False
    ) -> None:
        self.metric, self.kind, sign = metric, kind, _SIGNS[kind]
        self._limits = _checked_limits(metric, kind, limit)
        bounded = np.isfinite(self._limits)
        self._entries = slice(None) if bounded.all() else np.flatnonzero(bounded)
        self._natural_limits = metric.scale.natural(self._limits[self._entries])
        sizes = abs(self._natural_limits) if metric.scale is LINEAR else np.ones(bounded.sum())
        self._factors = sign / np.where(sizes > 0, sizes, 1)
        self.margin = 0 if kind == "exactly" else (2 if is_strict else 0.9) * SLACK
        self.size = len(self._factors)

    def values(self, entries: Any) -> Any:
        natural = self.metric.scale.natural(entries[self._entries])
        return self._factors * (natural - self._natural_limits) + self.margin

    def by_entries(self, weights: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The derivative of `weights @ values` by the metric's entries."""
        slopes = np.zeros(len(entries))
        slopes[self._entries] = weights * self._factors
        return slopes * self.metric.scale.slope(entries)

    def report(self, entries: np.ndarray, multipliers: np.ndarray | None) -> BoundReport:
        """`multipliers` are those of `values`, in the goal's own unit."""
        metric = self.metric
        multiplier: Any = None
        if multipliers is not None:
            multiplier = abs(self.by_entries(multipliers, entries))
            multiplier = float(multiplier.sum()) if metric.is_number else multiplier
        value = float(metric.reported(entries)) if metric.is_number else entries
        limit = float(self._limits[0]) if metric.is_number else self._limits
        slack = _SIGNS[self.kind] * (limit - value)
        is_met = bool((self.values(entries) - self.margin <= TOLERANCE).all())
        return BoundReport(
            metric.name, self.kind, metric.unit, limit, value, slack, multiplier, is_met
        )


def _checked_limits(metric: Metric, kind: str, limit: ArrayLike) -> np.ndarray:
    name, free = f"{kind} {metric.name}", _SIGNS[kind] * np.inf
    limits, count = np.asarray(limit, float), 1 if metric.is_number else metric.size
    if limits.shape not in ((), (1,), (count,)):
        some = "one number" if count == 1 else f"one number or {count} of them"
        raise ValueError(f"{name} must be {some}, not {limits.size}")
    if (limits == -free).any():
        raise ValueError(f"{name} cannot be {-free}")
    if metric.scale is DECIBEL and (abs(limits[limits != free]) > 1000).any():
        raise ValueError(f"{name} must be within 1000 dB of 0")
    if metric.scale is LOGARITHMIC:
        if kind == "at_most" and (limits <= 0).any():
            raise ValueError(f"{name} must be positive")
        limits = np.where(limits > 0, limits, free)
    return np.broadcast_to(limits, metric.size).copy()
