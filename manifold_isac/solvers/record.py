"""What every solver reports."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np


class StopReason(enum.StrEnum):
    """Why a run ended."""

    GRADIENT_TOLERANCE = "gradient_tolerance"
    COST_TOLERANCE = "cost_tolerance"
    STEP_TOLERANCE = "step_tolerance"
    CLOSED_FORM = "closed_form"
    MAX_ITERATIONS = "max_iterations"
    MAX_EVALUATIONS = "max_evaluations"
    MAX_TIME = "max_time"
    NOT_FINITE = "not_finite"
    UNBOUNDED = "unbounded"
    WRONG_GRADIENT = "wrong_gradient"
    CALLBACK = "callback"
    INFEASIBLE = "infeasible"
    ONLY_FEASIBLE = "only_feasible"
    INTERRUPTED = "interrupted"
    OTHER = "other"

    @property
    def converged(self) -> bool:
        return self.endswith("_tolerance") or self is StopReason.CLOSED_FORM

    @property
    def advice(self) -> str:
        """What happened and, if the run fell short, what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    StopReason.GRADIENT_TOLERANCE: "The gradient vanished.",
    StopReason.COST_TOLERANCE: "The cost stopped improving.",
    StopReason.STEP_TOLERANCE: "No step lowers the cost.",
    StopReason.CLOSED_FORM: "The result has a closed form.",
    StopReason.MAX_ITERATIONS: "Raise max_iterations, or go on from this result.",
    StopReason.MAX_EVALUATIONS: "Raise the optimizer's max_cost_evaluations.",
    StopReason.MAX_TIME: "Raise the limit on time, or go on from this result.",
    StopReason.NOT_FINITE: "The solver met NaN or infinity. Check the cost and its gradient.",
    StopReason.UNBOUNDED: (
        "The cost seems to fall without limit. Check its sign, or bound the variables."
    ),
    StopReason.WRONG_GRADIENT: (
        "The gradient is not that of the cost, so this need not be a minimum. "
        "manifolds.check_gradient may tell why."
    ),
    StopReason.CALLBACK: "The callback ended the run.",
    StopReason.INFEASIBLE: "The constraints stay violated. Loosen them, or try another start.",
    StopReason.ONLY_FEASIBLE: "The constraints hold, but leave too little room to converge.",
    StopReason.INTERRUPTED: "This is the best result found before Ctrl-C.",
    StopReason.OTHER: "The optimizer stopped for a reason of its own: see its message.",
}


@dataclass(frozen=True, eq=False)
class SolverRun:
    """The record of one run.

    Attributes:
        solver: The solver's name.
        point: The best point found.
        history: The lowest cost so far: at the start, after each iteration, and at the end.
        times: The seconds that had passed at each entry of `history`.
        evaluations: The cost and gradient calls made by each entry of `history`.
        cost_evaluations: Calls of the problem's cost.
        gradient_evaluations: Calls of its gradient, those for finite differences included.
        hessian_evaluations: Hessian-vector products, exact or by finite differences.
        stop_reason: Why the run ended.
        message: The optimizer's own words for that.
        inequality_multipliers, equality_multipliers: One entry for each constraint, in order.
            The cost falls by this much for each unit by which the constraint is loosened.
        violation: The largest amount by which `point` breaks a constraint.
        violations: Under constraints, the same at each entry of `history`, which then holds the
            cost of each iterate and so may rise.
    """

    solver: str
    point: Any
    history: np.ndarray
    times: np.ndarray
    evaluations: np.ndarray
    cost_evaluations: int
    gradient_evaluations: int
    hessian_evaluations: int
    stop_reason: StopReason
    message: str
    inequality_multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))
    equality_multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))
    violation: float = 0.0
    violations: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def cost(self) -> float:
        return float(self.history[-1])

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def time(self) -> float:
        return float(self.times[-1])

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged
