"""The power into and out of the amplifiers."""

from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity


class Drive(Metric):
    """Each amplifier's mean input power."""

    name, unit, scale, is_number = "drive_mw", "mW", LOGARITHMIC, False

    @property
    def size(self) -> int:
        return self.scenario.antennas

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        feeds = reception.link.feeds

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += np.bincount(feeds, weights)

        return reception.drives[feeds], pull_back


class InputPower(Metric):
    name, unit, scale = "input_power_mw", "mW", LOGARITHMIC

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += np.full(len(reception.drives), reception.link.copies * weights[0])

        return reception.link.copies * anp.sum(reception.drives, keepdims=True), pull_back


class OutputPower(Metric):
    """The total after the amplifiers, with all their distortion."""

    name, unit, scale = "output_power_mw", "mW", LOGARITHMIC

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        link = reception.link

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by.drives += link.copies * weights[0] * link.amplifier.power_curve(reception.drives, 1)

        return link.copies * anp.sum(reception.output_powers, keepdims=True), pull_back
