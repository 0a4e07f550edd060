"""Whether a precoder would do better with less power."""

from collections.abc import Iterator

from manifold_isac._numerics import row_powers
from manifold_isac._units import from_db, to_db
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.aim import Reading, Standing

_STEP_DB = 1.0
_STEPS = 100
# In the goal's natural unit: a fifth of a bit, about 1 dB, or 22%.
_CLEAR_GAIN = 0.2


def at_best_level(spec: Spec, beamformer: Beamformer) -> Beamformer:
    """Under a ceiling, the beamformer at its best power. Otherwise it stays as it is."""
    if not spec.budget.is_ceiling:
        return beamformer
    full = feasible(spec.budget.in_full, beamformer)
    return _turned_down(spec, full, spec.standing(full.precoder))[0]


def backoff_advice(spec: Spec, beamformer: Beamformer, reading: Reading) -> Iterator[str]:
    """A warning, if the budget forces a power at which the goal is clearly worse."""
    goal, standing = spec.aim.goal, reading.standing
    if spec.budget.is_ceiling:
        if spec.budget.spent(reading.reception.drives) < 1e-12 * spec.budget.power:
            yield f"{goal.metric.name} is best with no power at all; add a floor with at_least"
        return
    if goal.metric.name == "pattern_error":
        return  # A fainter pattern has a smaller error, and is of no more use.
    lower, better = _turned_down(spec, beamformer, standing)
    if not better.violation and better.cost < standing.cost - _CLEAR_GAIN:
        power = to_db(spec.budget.spent(row_powers(lower.precoder)))
        yield (
            f"less power would score better: turned down to {power:.1f} dBm, this precoder has "
            f"{goal.metric.name} {goal.from_cost(better.cost):.4g} in place of "
            f"{reading.goal_value:.4g}; set allow_backoff to make power_dbm a ceiling"
        )


def _turned_down(spec: Spec, best: Beamformer, standing: Standing) -> tuple[Beamformer, Standing]:
    """Lowers the drive step by step, for as long as that pays."""
    for _ in range(_STEPS):
        lower = best.with_digital(from_db(-_STEP_DB / 2) * best.digital)
        if not (lower_standing := spec.standing(lower.precoder)).beats(standing):
            break
        best, standing = lower, lower_standing
    return best, standing
