"""The adjacent channel leakage ratio."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.metric import DECIBEL, NEPERS_PER_DB, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity

# A linear amplifier leaks nothing, and scores 300 dB.
_LEAST_LEAKAGE = 1e-30


class LeakageRatio(Metric):
    """The total radiated power in the band, over that in the worse adjacent band.

    A wide band has an entry for either side, so that a bound stays smooth where both bind.
    """

    name, unit, scale = "aclr_db", "dB", DECIBEL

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
