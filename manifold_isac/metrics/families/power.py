"""The power into and out of the amplifiers, and what leaks into the adjacent bands."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.metric import (
    DECIBEL,
    LOGARITHMIC,
    NEPERS_PER_DB,
    Metric,
    PullBack,
    Reads,
)
from manifold_isac.model.reception import Reception, Sensitivity


class Drive(Metric):
    """Each amplifier's mean input power."""

    name, unit, scale, is_number = "drive_mw", "mW", LOGARITHMIC, False
    reads = Reads.DRIVES

    @property
    def size(self) -> int:
        return self.scenario.antennas

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += weights

        return reception.drives, pull_back


class InputPower(Metric):
    name, unit, scale = "input_power_mw", "mW", LOGARITHMIC
    reads, fixed_by = Reads.DRIVES, ("input",)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += float(weights[0])

        return anp.sum(reception.drives, keepdims=True), pull_back


class OutputPower(Metric):
    """The total after the amplifiers, with all their distortion."""

    name, unit, scale = "output_power_mw", "mW", LOGARITHMIC
    reads, fixed_by = Reads.DRIVES, ("output", "per-antenna")

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += weights[0] * self.scenario.amplifier.power_curve(reception.drives, 1)

        return anp.sum(reception.output_powers, keepdims=True), pull_back


# A linear amplifier leaks nothing, and scores 300 dB.
_LEAST_LEAKAGE = 1e-30


class LeakageRatio(Metric):
    """The total radiated power in the band, over that in the worse adjacent band.

    A wide band has an entry for either side, so that a bound stays smooth where both bind.
    """

    name, unit, scale, reads = "aclr_db", "dB", DECIBEL, Reads.EMISSION

    @property
    def size(self) -> int:
        return 1 if self.scenario.subcarriers == 1 else 2

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        emitted, sides = reception.emitted, slice(1, 1 + self.size)
        inside = emitted[0] + 1e-270
        outside = emitted[sides] + _LEAST_LEAKAGE * inside

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by_emitted = np.zeros(3)
            by_emitted[0] = weights @ (emitted[sides] / outside) / inside
            by_emitted[sides] = -weights / outside
            by.add_emitted(by_emitted / NEPERS_PER_DB)

        return anp.log(inside / outside) / NEPERS_PER_DB, pull_back
