"""Powers are in mW and signals in sqrt(mW), so decibels of a power are dBm."""

import numpy as np
from numpy.typing import ArrayLike

# Far beyond any radio, and narrow enough that cubes of powers stay within floating point.
MAX_DECIBELS = 300.0


def from_db(decibels: float) -> float:
    return 10 ** (decibels / 10)


def to_db(power: ArrayLike) -> np.ndarray:
    """Zero maps to a large negative number, not to minus infinity."""
    return 10 * np.log10(np.maximum(power, 1e-300))
