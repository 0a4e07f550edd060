"""Bounds that hold without the phase errors as well as on average over them."""

import copy
import dataclasses
from typing import Any

import numpy as np

from manifold_isac.metrics.aim import Aim
from manifold_isac.metrics.metric import Metric, PullBack
from manifold_isac.model.reception import Reception

# An expected reception takes these from the nominal one.
_ALWAYS_NOMINAL = ("aclr_db", "drive_mw", "input_power_mw", "output_power_mw", "noise_mw")


class Nominal(Metric):
    """Another metric, read as if the phase shifters had no errors."""

    def __init__(self, metric: Metric) -> None:
        super().__init__(metric.scenario)
        self._metric = metric
        self.name, self.is_number = f"nominal {metric.name}", metric.is_number
        vars(self).update(unit=metric.unit, scale=metric.scale)

    @property
    def size(self) -> int:
        return self._metric.size

    @property
    def probes(self) -> dict[str, np.ndarray]:
        return self._metric.probes

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        entries, pull_back = self._metric.read(reception.nominal)
        return entries, lambda weights, by: pull_back(weights, by.nominal)


def with_nominal_bounds(aim: Aim) -> Aim:
    """Follows each bound that the errors affect with its twin for the nominal precoder."""
    bounds = []
    for bound in aim.bounds:
        bounds.append(bound)
        if bound.metric.name not in _ALWAYS_NOMINAL:
            bounds.append(copy.copy(bound))
            bounds[-1].metric = Nominal(bound.metric)
    return dataclasses.replace(aim, bounds=tuple(bounds))
