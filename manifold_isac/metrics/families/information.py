"""Rates, sensing information and SINDR: all functions of each receiver's log(1 + SINDR).

In a wide band that logarithm is a mean over the subcarriers. A receiver's one SINDR is then the
effective one, which would give the same rate on every subcarrier.
"""

import functools
import math
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.metric import DECIBEL, LOGARITHMIC, NEPERS_PER_DB, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity

_SILENCE = 1e-30


def nats(reception: Reception) -> Any:
    return reception.link.band.mean(anp.log1p(reception.sindr))


def add_nats(by: Sensitivity, reception: Reception, by_nats: np.ndarray) -> None:
    """d nats / d sindr = 1 / (subcarriers (1 + sindr)), for `by_nats` of shape (receivers,)."""
    subcarriers = reception.link.band.subcarriers
    by.add_sindr(by_nats / (subcarriers + subcarriers * reception.sindr))


class _WeightedSum(Metric):
    unit = "bit/s/Hz"
    _factors: np.ndarray

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            add_nats(by, reception, weights * self._factors[0])

        return self._factors @ nats(reception), pull_back


class Objective(_WeightedSum):
    """The weighted sum of rates and sensing information."""

    name = "objective"

    @functools.cached_property
    def _factors(self) -> np.ndarray:  # type: ignore[override]
        return self.scenario.weights[None] / math.log(2)


class SumRate(_WeightedSum):
    name = "sum_rate"

    @functools.cached_property
    def _factors(self) -> np.ndarray:  # type: ignore[override]
        return np.repeat([[1 / math.log(2), 0]], [self.scenario.users, self.scenario.targets], 1)


class _EachReceiver(Metric):
    """One entry for each user, each target, or both."""

    is_number = False
    of_users = of_targets = False

    @functools.cached_property
    def _span(self) -> slice:
        users, targets = self.scenario.users, self.scenario.targets
        return slice(0 if self.of_users else users, users + targets * self.of_targets)

    @property
    def size(self) -> int:
        return self._span.stop - self._span.start

    def _value(self, nats: Any) -> Any:
        return nats / math.log(2)

    def _slope(self, nats: np.ndarray) -> np.ndarray | float:
        return 1 / math.log(2)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        everyone = nats(reception)

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by_nats = np.zeros(len(everyone))
            by_nats[self._span] = weights * self._slope(everyone[self._span])
            add_nats(by, reception, by_nats)

        return self._value(everyone[self._span]), pull_back


class Rates(_EachReceiver):
    name, unit, of_users = "rates", "bit/s/Hz", True


class SensingInformation(_EachReceiver):
    name, unit, of_targets = "sensing_mi", "bit/s/Hz", True


class Sindr(_EachReceiver):
    name, scale, of_users, of_targets = "sindr", LOGARITHMIC, True, True

    def _value(self, nats: Any) -> Any:
        return anp.expm1(nats)

    def _slope(self, nats: np.ndarray) -> np.ndarray:
        return np.exp(nats)


class _SindrInDecibels(_EachReceiver):
    unit, scale = "dB", DECIBEL

    def _value(self, nats: Any) -> Any:
        return anp.log(anp.expm1(nats) + _SILENCE) / NEPERS_PER_DB

    def _slope(self, nats: np.ndarray) -> np.ndarray:
        return np.exp(nats) / (NEPERS_PER_DB * (np.expm1(nats) + _SILENCE))


class UserSindr(_SindrInDecibels):
    name, of_users = "user_sindr_db", True


class TargetSindr(_SindrInDecibels):
    name, of_targets = "target_sindr_db", True
