"""How many starts a problem is worth, and how many iterations a start.

Effort is counted in iterations and estimated work, never in seconds, so that a seed gives the same
design on any machine.
"""

from collections.abc import Sequence

import numpy as np

from manifold_isac._units import from_db
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import is_crowded

# The distortion of one antenna, relative to its signal, above which local optima lie far apart.
_HEAVY_DISTORTION = 0.008
# So they do in an array this small, where each antenna counts.
_SMALL_ARRAY = 32
_FAR_ABOVE_NOISE = 50
# What the default starts may take in all, in iterations of the smallest problem.
_ALLOWANCE = 700
_ALLOWANCE_UNDER_BOUNDS = 2500
# Driven hard, no model says well which amplifiers to sacrifice, and only more starts find out.
_ALLOWANCE_FOR_EACH_HARD_DRIVE = 100
# NumPy's overhead in one iteration, in the units of `Link.work`.
_OVERHEAD = 1e6
_OVERHEAD_OF_A_TERM = 0.15

_WARM_UP = 20
_LONG_RUN = 80
_SMALL_GAIN = 4e-4
# A run is taken to gain at most this many times what its second half gained, or what its
# rival still gained from the same iteration on.
_OPTIMISM = 1.5


def default_starts(spec: Spec, subarrays: int | None) -> int:
    """At most. One, unless the array is small, driven hard, or crowded by its users."""
    link = spec.link
    if link.terms == 1 and subarrays is None:
        if not spec.may_drop_users:
            # Floors with a linear amplifier make a convex problem in disguise.
            return 1 if spec.aim.goal.metric.name not in ("objective", "sum_rate") else 4
        if is_crowded(spec):
            # The first start has chosen its users well, though without regard to the targets.
            return 5 if spec.weights[link.users :].any() else 1
    if is_crowded(spec) or (subarrays or np.inf) < 2 * link.users:
        return 12
    if is_driven_hard(spec) or link.inputs <= _SMALL_ARRAY:
        return 6 if subarrays is None else 4
    return 1 if spec.may_drop_users else 4


def _distortion_ratio(spec: Spec) -> float:
    """Of one amplifier at an even share of the budget, relative to its signal."""
    gains = spec.link.amplifier.series(np.array([spec.budget.even_drive]), spec.link.terms)[0]
    powers = np.abs(gains[:, 0]) ** 2
    return float(powers[1:].sum() / powers[0])


def is_driven_hard(spec: Spec) -> bool:
    return _distortion_ratio(spec) > _HEAVY_DISTORTION


def is_limited_by_distortion(spec: Spec) -> bool:
    """Whether distortion beamed at the users would be far above their noise."""
    snr = from_db(spec.scenario.peak_snr_db[: spec.link.users].mean())
    return _distortion_ratio(spec) * snr > _FAR_ABOVE_NOISE


def affords_another(spec: Spec, chains: int | None, iterations: int, starts: int) -> bool:
    """Whether one more start like those so far fits the allowance.

    Args:
        chains: Those of a partially connected array.
    """
    allowance = _ALLOWANCE if spec.aim.is_plain else _ALLOWANCE_UNDER_BOUNDS
    inputs = chains or spec.link.inputs
    if is_driven_hard(spec):
        allowance = max(allowance, _ALLOWANCE_FOR_EACH_HARD_DRIVE * min(inputs, 64))
    each = (
        1 + _OVERHEAD_OF_A_TERM * max(spec.link.terms - 2, 0) + spec.link.work(inputs) / _OVERHEAD
    )
    return each * iterations * (1 + 0.5 / starts) <= allowance


class Pace:
    """Ends a run that cannot catch up with a rival, or whose gains have become negligible.

    Args:
        rival: The costs of the best run so far, at each iteration.
        tolerance: The solver's, or None if only that is to say when gains are negligible.
        first_hurdle: A run whose first iteration stays above this cost has settled too.

    Attributes:
        has_settled: Whether the second half of the run has gained next to nothing.
    """

    def __init__(
        self, rival: Sequence[float], tolerance: float | None, first_hurdle: float = np.inf
    ) -> None:
        self._rival, self._first_hurdle = rival, first_hurdle
        self._small_gain = 0 if tolerance is None else max(_SMALL_GAIN, 100 * tolerance)
        self._costs: list[float] = []
        self.has_settled = False

    def is_over(self, cost: float) -> bool:
        self._costs.append(cost)
        count = len(self._costs)
        gain = self._costs[count // 2] - cost
        self.has_settled = count >= _LONG_RUN and gain < self._small_gain * abs(cost)
        self.has_settled |= count == 1 and cost > self._first_hurdle
        if self.has_settled or count < _WARM_UP or not len(self._rival):
            return self.has_settled
        rivals_gain = self._rival[min(count, len(self._rival) - 1)] - self._rival[-1]
        return cost - _OPTIMISM * max(gain, rivals_gain) > self._rival[-1]
