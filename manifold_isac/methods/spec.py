"""The design problem as the methods see it: a link, a budget and an aim."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from manifold_isac.metrics.aim import Aim, Reading, Standing
from manifold_isac.metrics.families.information import nats
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.band import Band, WideBand
from manifold_isac.model.budget import Budget
from manifold_isac.model.link import Link
from manifold_isac.model.reception import Reception
from manifold_isac.model.scenario import Scenario

# A design may drive single antennas this far above the mean.
_DRIVE_HEADROOM = 8
# The share of an amplifier's distortion that a design's series may leave out. A bound must hold for
# the whole series, even where the terms that are summed cancel at a receiver.
_ROUGH_TOLERANCE = 3e-3
_SERIES_TOLERANCE = 1e-4
_TOLERANCE_UNDER_BOUNDS = 1e-8

_OF_DRIVES = ("drive_mw", "input_power_mw", "output_power_mw")
# Bounds on these can be met by sending less, and do not care who is served.
OF_POWER = ("aclr_db", *_OF_DRIVES)


@dataclass(frozen=True, eq=False)
class Spec:
    """Precoders here are single matrices of `link.shape`; see `model.band`.

    Attributes:
        weights: Each receiver's factor on log(1 + SINDR), in the weighted sum for which closed
            forms and starts are made. For the default goal it is the objective.
        may_drop_users: Whether that sum is all that counts, so that a start may serve only some.
    """

    scenario: Scenario
    link: Link
    aim: Aim
    weights: np.ndarray
    may_drop_users: bool = True

    @classmethod
    def of(cls, scenario: Scenario, aim: Aim | None = None, group: int = 1) -> "Spec":
        aim = aim or Aim.of(scenario)
        terms = scenario.amplifier.terms_needed(_highest_drive(scenario), _series_tolerance(aim))
        link = Link.of(scenario, terms, aim.probes, group=group)
        return cls(scenario, link, aim, *_stand_in(scenario, aim))

    def roughly(self) -> "Spec":
        """With a series just long enough to tell good starts from bad ones."""
        terms = self.link.amplifier.terms_needed(_highest_drive(self.scenario), _ROUGH_TOLERANCE)
        return self.with_link(terms=terms) if terms < self.link.terms else self

    def covering(self, drive: float) -> "Spec":
        """With the series that a precoder with this highest drive needs in the end."""
        tolerance = _series_tolerance(self.aim)
        if tolerance == _SERIES_TOLERANCE:
            drive = min(drive, _highest_drive(self.scenario))
        terms = self.link.amplifier.terms_needed(drive, tolerance)
        return self if terms == self.link.terms else self.with_link(terms=terms)

    @property
    def budget(self) -> Budget:
        return self.scenario.power_budget

    @functools.cached_property
    def power(self) -> float:
        """The output power of the whole budget, as a sum over the link's inputs."""
        even = np.array([self.budget.even_drive])
        return self.link.inputs * float(self.link.amplifier.power_curve(even)[0])

    @property
    def positions(self) -> np.ndarray | None:
        """Where the antennas are, in the order of the inputs; None for the default line."""
        array, order = self.scenario.transmit_array, np.argsort(self.link.feeds)
        return None if array == AntennaArray.linear(array.antennas) else array.positions[order]

    def read(self, precoder: np.ndarray) -> Reading:
        return Reading(self.aim, Reception(self.link, precoder))

    def standing(self, precoder: np.ndarray) -> Standing:
        return Reading(self.aim, Reception(self._scoring_link, precoder)).standing

    def weighted_sum(self, precoder: np.ndarray) -> float:
        return float(self.weights @ nats(Reception(self._scoring_link, precoder)))

    @functools.cached_property
    def _scoring_link(self) -> Link:
        """It takes a whole array even where only its chains could be optimised."""
        return self.link if self.link.band.is_wide else dataclasses.replace(self.link, form="score")

    def fits(self, inputs: int) -> bool:
        """Whether gradients stay within the limits on size, with this many inputs."""
        try:
            self.link.check_size(inputs)
        except ValueError:
            return False
        return True

    def behind(self, phases: np.ndarray) -> "Spec":
        """The problem of the digital weights, with a partially connected array's phases fixed."""
        return dataclasses.replace(self, link=self.link.behind(phases))

    def with_link(self, **changes: object) -> "Spec":
        return dataclasses.replace(self, link=dataclasses.replace(self.link, **changes))  # type: ignore[arg-type]

    def carriers(self) -> list["Spec"]:
        """For `weighted_sum`: a single carrier with the whole budget at each group's centre."""
        band = self.link.band
        if not isinstance(band, WideBand):
            return [self]
        centres = self.link.receivers[band.firsts + band.sizes // 2]
        return [self.with_link(receivers=rows, band=Band(), probes={}) for rows in centres]

    def joined(self, precoders: list[np.ndarray]) -> np.ndarray:
        """One matrix from the precoders of the `carriers`, each at its group's share of power."""
        band = self.link.band
        if not isinstance(band, WideBand):
            return precoders[0]
        return np.hstack(list(np.array(precoders) / band.factors))


def _series_tolerance(aim: Aim) -> float:
    of_series = any(bound.metric.name not in _OF_DRIVES for bound in aim.bounds)
    return _TOLERANCE_UNDER_BOUNDS if of_series else _SERIES_TOLERANCE


def _highest_drive(scenario: Scenario) -> float:
    budget = scenario.power_budget
    return min(_DRIVE_HEADROOM * budget.even_drive, budget.drive_limit)


def _stand_in(scenario: Scenario, aim: Aim) -> tuple[np.ndarray, bool]:
    """The weighted sum that is most like the aim, and whether it is just as indifferent."""
    if aim.goal.sign < 0 and all(bound.metric.name in OF_POWER for bound in aim.bounds):
        if aim.goal.metric.name == "objective":
            return scenario.weights / math.log(2), True
        if aim.goal.metric.name == "sum_rate":
            return np.repeat([1 / math.log(2), 0], [scenario.users, scenario.targets]), True
    return np.full(scenario.users + scenario.targets, 0.5 / math.log(2)), False
