"""A precoder in its analog and digital parts, and a method's draft of a design."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from manifold_isac._problems import Point
from manifold_isac.metrics.goal import Standing
from manifold_isac.solvers import SolverRun, StopReason


@dataclass(frozen=True, eq=False)
class Beamformer:
    """Digital weights, and the phase shifters behind them if there are any.

    Attributes:
        digital: One row per RF chain and one column per user.
        phases: Unit-modulus entries: (chains, antennas per chain) in a partially connected array,
            (antennas, chains) in a fully connected one.
    """

    digital: np.ndarray
    phases: np.ndarray | None = None
    fully_connected: bool = False

    @property
    def precoder(self) -> np.ndarray:
        if self.phases is None:
            return self.digital
        if self.fully_connected:
            return self.phases @ self.digital
        return (self.phases[:, :, None] * self.digital[:, None]).reshape(self.phases.size, -1)

    @property
    def analog(self) -> np.ndarray | None:
        """The phase shifters as a matrix of shape (antennas, chains)."""
        if self.phases is None or self.fully_connected:
            return self.phases
        chains, size = self.phases.shape
        blocks = np.zeros((chains, size, chains), complex)
        blocks[range(chains), :, range(chains)] = self.phases
        return blocks.reshape(-1, chains)

    def with_digital(self, digital: np.ndarray) -> "Beamformer":
        return Beamformer(digital, self.phases, self.fully_connected)

    def quantized(self, bits: int, turns: np.ndarray | None = None) -> "Beamformer":
        """Rounds the phases to multiples of 2 pi / 2^bits.

        A chain's common phase can move into its digital weights, so each chain is first turned to
        where rounding costs least, or else by its angle in `turns`.
        """
        assert self.phases is not None
        step, along_chain = 2 * np.pi / 2**bits, 0 if self.fully_connected else 1
        angles = np.angle(self.phases)
        errors = np.exp(1j * 2**bits * angles).sum(axis=along_chain, keepdims=True)
        offsets = np.angle(errors) / 2**bits if turns is None else turns.reshape(errors.shape)
        phases = np.exp(1j * step * np.round((angles - offsets) / step))
        digital = np.exp(1j * offsets).reshape(-1, 1) * self.digital
        return Beamformer(digital, phases, self.fully_connected)


def fitted(precoder: np.ndarray, phases: np.ndarray, fully_connected: bool) -> Beamformer:
    """These phase shifters, with the digital weights that come nearest to `precoder`."""
    if fully_connected:
        return Beamformer(np.linalg.lstsq(phases, precoder, rcond=1e-12)[0], phases, True)
    blocks = precoder.reshape(*phases.shape, -1)
    return Beamformer((phases.conj()[:, None] @ blocks)[:, 0] / phases.shape[1], phases)


@dataclass(frozen=True, eq=False)
class Draft:
    """The variables of a design, and how they were found. A start is a draft with no history.

    Attributes:
        beamformer: The transmitter's variables, in a form that any wiring can take over.
        tuning: All other variables, by name.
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
    tuning: Point = field(default_factory=dict)

    def replace(self, **changes: Any) -> "Draft":
        return dataclasses.replace(self, **changes)

    def then(self, later: "Draft") -> "Draft":
        """The result of a later stage, with the record of both."""
        return later.replace(history=self.history + later.history, runs=self.runs + later.runs)
