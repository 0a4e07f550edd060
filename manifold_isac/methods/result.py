"""What a design returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manifold_isac._tables import ShownAsText
from manifold_isac.methods.report import design_report
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import OF_POWER
from manifold_isac.metrics.bounds import BoundReport
from manifold_isac.metrics.evaluation import Evaluation
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import SolverRun, StopReason


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(ShownAsText):
    """A precoder that meets the power budget, with its score and how it was found.

    Attributes:
        precoder: F, of shape (antennas, streams), in sqrt(mW). In a wide band it and `digital`
            have a leading subcarrier axis.
        analog: The phase shifters, of shape (antennas, rf_chains); None if fully digital.
        digital: The digital weights. `precoder` is `analog @ digital`, or else `digital` itself.
        evaluation: Rates, powers, drives and warnings of exactly this precoder. With
            `phase_error_deg` they are the expected ones, as are `objective` and `history`.
        history: The goal at the start, after each iteration, and at the end. Until the last
            entry it is that of the amplifier the design assumed.
        stop_reason: Why the design ended.
        digital_objective: The objective before the decomposition, for a method that decomposes.
        power_drift: For the alternating method, the relative error in output power that the
            alternation left, and that a final rescaling removed.
        runs: The record of every solver run, in order.
        time: The seconds that the design took.
        seed: The seed, if it was a number.
        bounds: Each bound with its value, slack and multiplier; those of the budget come last.
        nominal: The evaluation without phase errors. If none were given, it is `evaluation`.
    """

    precoder: np.ndarray
    analog: np.ndarray | None
    digital: np.ndarray
    evaluation: Evaluation
    history: np.ndarray
    stop_reason: StopReason
    digital_objective: float | None
    power_drift: float | None
    runs: tuple[SolverRun, ...]
    time: float
    scenario: Scenario
    settings: Settings
    seed: int | None
    bounds: tuple[BoundReport, ...] = ()
    nominal: Evaluation = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.nominal is None:
            object.__setattr__(self, "nominal", self.evaluation)

    @property
    def objective(self) -> float:
        """The weighted sum of rates and sensing mutual information, in bit/s/Hz."""
        return self.evaluation.objective

    @property
    def goal_value(self) -> float:
        """The worst entry of the goal. With the default goal it is `objective`."""
        return float(self.history[-1])

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged

    @property
    def drive_mw(self) -> np.ndarray:
        """Each amplifier's mean input power."""
        return self.evaluation.drive_mw

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.evaluation.warnings

    def __str__(self) -> str:
        return design_report(self)

    def __repr__(self) -> str:
        return (
            f"DesignResult(method={self.settings.method!r}, rf_chains={self.settings.rf_chains}, "
            f"objective={self.objective:.4f}, stop_reason={self.stop_reason.value!r})"
        )


class InfeasibleError(ValueError):
    """No start led to a precoder within the bounds. The search is local, so this is no proof.

    Attributes:
        result: The design that came nearest. It meets the budget, and its `bounds` say what it
            misses.
    """

    def __init__(self, result: DesignResult) -> None:
        self.result = result
        missed = "; ".join(str(bound) for bound in result.bounds if not bound.is_met)
        super().__init__(
            f"no precoder was found within the bounds. In the nearest one, {missed}. "
            f"{_advice(result)}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return InfeasibleError, (self.result,)


def _advice(result: DesignResult) -> str:
    if result.stop_reason in (StopReason.MAX_TIME, StopReason.INTERRUPTED):
        return "The search was cut short; give it more time"
    if result.settings.assumed_amplifier is not None:
        return "Bounds must hold with the real amplifier; tighten them, or drop assumed_amplifier"
    if not result.scenario.allow_backoff and any(
        bound.metric in OF_POWER and not bound.is_met for bound in result.bounds
    ):
        return "Loosen the bounds, or set allow_backoff so that less power may be used"
    return "Loosen the bounds, or try more starts"
