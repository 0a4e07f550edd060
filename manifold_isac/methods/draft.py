"""A method's answer, before `design` scores it."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.metrics.aim import Standing
from manifold_isac.solvers import SolverRun, StopReason


@dataclass(frozen=True, eq=False)
class Draft:
    """A beamformer, and how it was found.

    Attributes:
        history: The goal at the start and after each iteration. The last entry is this draft's.
        standing: How good it is, for a method that compares drafts.
        multipliers: Those of the aim's inequalities, for a method that has them.
    """

    beamformer: Beamformer
    history: list[float] = field(default_factory=list)
    stop_reason: StopReason = StopReason.CLOSED_FORM
    runs: tuple[SolverRun, ...] = ()
    power_drift: float | None = None
    standing: Standing = field(default=Standing(np.inf, np.inf))
    multipliers: np.ndarray | None = None

    def then(self, later: "Draft") -> "Draft":
        """The result of a later stage, with the record of both."""
        return dataclasses.replace(
            later, history=self.history + later.history, runs=self.runs + later.runs
        )
