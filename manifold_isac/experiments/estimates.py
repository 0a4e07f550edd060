"""Means over realizations, with their uncertainty."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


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
