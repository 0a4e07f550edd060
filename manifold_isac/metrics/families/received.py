"""The powers at each user and then each target, as totals over the band."""

from typing import Any

import numpy as np

from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity


class _ReceivedPower(Metric):
    unit, scale, is_number = "mW", LOGARITHMIC, False

    @property
    def size(self) -> int:
        return len(self.scenario.noise_mw)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        part, noise, band = (
            self.name.removesuffix("_mw"),
            self.scenario.noise_mw,
            reception.link.band,
        )

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            getattr(by, part)[:] += weights * noise / band.subcarriers

        return noise * band.mean(getattr(reception, part)), pull_back


class Signal(_ReceivedPower):
    name = "signal_mw"


class Interference(_ReceivedPower):
    name = "interference_mw"


class Distortion(_ReceivedPower):
    name = "distortion_mw"


class Noise(_ReceivedPower):
    name = "noise_mw"

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        return self.scenario.noise_mw.copy(), lambda weights, by: None
