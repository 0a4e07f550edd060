"""Tells a run that reached a minimum from one that a wrong gradient brought to a halt."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import length_scale, seeded

_RELATIVE_STEPS = (1e-5, 1e-6, 1e-7)
# Its own seed leaves the run's random draws as they would be without the check.
_SEED = 0x5EED


def contradicts_cost(
    manifold: Manifold, cost: Callable[[Any], float], point: Any, value: float, gradient: Any
) -> bool:
    """Whether the gradient at a point is certainly not that of the cost, which is `value` there.

    The slope that it claims along a random direction should lie between the forward and backward
    differences, even at a kink. A right gradient usually shows this with two calls of the cost.
    A wrong one misses by the same amount at every step length, whereas the errors of truncation
    shrink with the step and those of rounding or noise grow.
    """
    with seeded(manifold, _SEED) as twin:
        direction = twin.random_tangent_vector(point)
    claimed = float(manifold.inner_product(point, gradient, direction))
    if not math.isfinite(claimed):
        return False
    misses: list[float] = []
    for relative_step in _RELATIVE_STEPS:
        step = np.float64(relative_step * length_scale(manifold))
        ahead = (cost(manifold.retraction(point, step * direction)) - value) / step
        behind = (value - cost(manifold.retraction(point, -step * direction))) / step
        misses.append((ahead + behind) / 2 - claimed)
        doubt = abs(ahead - behind) + 1e-3 * abs(claimed) + 1e-15 * abs(value) / step
        is_resolved = ahead != 0 and behind != 0
        if not (is_resolved and abs(misses[-1]) > doubt and 0.8 < misses[-1] / misses[0] < 1.25):
            return False
    return True
