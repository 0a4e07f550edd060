"""Whether a design would survive real phase shifters."""

from collections.abc import Iterator

import numpy as np

from manifold_isac.metrics.aim import Reading
from manifold_isac.metrics.metric import LINEAR
from manifold_isac.model.phase_errors import PhaseErrors

# A share of a rate, or the change in any other metric's natural unit: 1 dB, or 26%.
_SPOILT_SHARE = 0.05
_SPOILT_LOGARITHM = 0.23


def fragility_advice(reading: Reading, weights: np.ndarray | None) -> Iterator[str]:
    """A warning, if phase errors of one degree would spoil the goal or clearly break a bound.

    Args:
        reading: Of a hybrid array's nominal precoder.
        weights: Its digital weights, if it is fully connected.
    """
    aim = reading.aim
    expected = Reading(aim, PhaseErrors(1, weights).expected(reading.reception))
    advice = "set phase_error_deg to design for such errors"
    before, after = map(aim.layout.cost, (reading.values, expected.values))
    is_linear = aim.goal.metric.scale is LINEAR
    if after - before > (_SPOILT_SHARE * abs(before) if is_linear else _SPOILT_LOGARITHM):
        yield (
            f"phase errors of one degree would take {aim.goal.metric.name} from "
            f"{reading.goal_value:.4g} to about {expected.goal_value:.4g}; {advice}"
        )
        return
    for bound, span in zip(aim.bounds, aim.spans[1:], strict=True):
        limit = _SPOILT_SHARE if bound.metric.scale is LINEAR else _SPOILT_LOGARITHM
        if (expected.values[span] > np.maximum(reading.values[span], 0) + limit).any():
            name = bound.metric.name
            yield f"phase errors of one degree would break the bound on {name}; {advice}"
