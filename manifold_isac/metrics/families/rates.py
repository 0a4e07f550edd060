"""What each receiver gets: its powers, and the functions of its log(1 + SINDR).

In a wide band that logarithm is a mean over the subcarriers. A receiver's one SINDR is then the
effective one, which would give the same rate on every subcarrier.
"""

import abc
import functools
import math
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
    Scale,
    rate_scale,
)
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario

_SILENCE = 1e-30
# A share of the noise.
_INAUDIBLE = 1e-6


def nats(reception: Reception) -> Any:
    """Of each of a receiver's streams."""
    return reception.band.mean(anp.log1p(reception.sindr))


def add_nats(by: Sensitivity, reception: Reception, by_nats: np.ndarray) -> None:
    """d nats / d sindr = 1 / (subcarriers (1 + sindr)), for `by_nats` of shape (receivers,)."""
    subcarriers = reception.band.subcarriers
    by.add_sindr(by_nats / (subcarriers + subcarriers * reception.sindr))


class WeightedSum(Metric):
    """Of the receivers' rates, with these weights."""

    unit, reads = "bit/s/Hz", Reads.USERS | Reads.ECHOES

    def __init__(self, scenario: Scenario, weights: np.ndarray) -> None:
        super().__init__(scenario)
        self._weights, self._factors = weights, weights[None] / math.log(2)

    @property
    def rate_factors(self) -> np.ndarray:
        return self._weights[None]

    @property
    def floor_scale(self) -> Scale:
        of_users, of_targets = np.split(self._weights, [self.scenario.users])
        return rate_scale(self.scenario.user_streams * of_users.sum() + of_targets.sum() or 1.0)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        factors = self._factors
        if reception.input_link.user_streams > 1:
            factors = factors * reception.streams_each

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            add_nats(by, reception, weights * factors[0])

        return factors @ nats(reception), pull_back


class Objective(WeightedSum):
    """The weighted sum of rates and sensing information."""

    name = "objective"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, scenario.weights)


class SumRate(WeightedSum):
    name, reads = "sum_rate", Reads.USERS

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, np.repeat([1.0, 0], [scenario.users, scenario.targets]))


class _EachReceiver(Metric):
    """One entry for each user, each target, or both."""

    is_number = False

    @functools.cached_property
    def _span(self) -> slice:
        users, targets = self.scenario.users, self.scenario.targets
        return slice(
            0 if self.reads & Reads.USERS else users,
            users + targets if self.reads & Reads.ECHOES else users,
        )

    @property
    def size(self) -> int:
        return self._span.stop - self._span.start

    @abc.abstractmethod
    def _value(self, nats: Any) -> Any: ...

    @abc.abstractmethod
    def _slope(self, nats: np.ndarray) -> np.ndarray | float: ...

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        everyone = nats(reception)

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            by_nats = np.zeros(len(everyone))
            by_nats[self._span] = weights * self._slope(everyone[self._span])
            add_nats(by, reception, by_nats)

        return self._value(everyone[self._span]), pull_back


class _EachRate(_EachReceiver):
    unit = "bit/s/Hz"

    @property
    def floor_scale(self) -> Scale:
        return rate_scale(self._streams)

    @property
    def _streams(self) -> int:
        return self.scenario.user_streams if self.reads & Reads.USERS else 1

    def _value(self, nats: Any) -> Any:
        return nats * self._streams / math.log(2)

    def _slope(self, nats: np.ndarray) -> float:
        return self._streams / math.log(2)

    @property
    def rate_factors(self) -> np.ndarray:
        return np.eye(len(self.scenario.weights))[self._span]


class Rates(_EachRate):
    name, reads = "rates", Reads.USERS


class SensingInformation(_EachRate):
    name, reads = "sensing_mi", Reads.ECHOES


class Sindr(_EachReceiver):
    name, scale, reads = "sindr", LOGARITHMIC, Reads.USERS | Reads.ECHOES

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
    name, reads = "user_sindr_db", Reads.USERS


class TargetSindr(_SindrInDecibels):
    name, reads = "target_sindr_db", Reads.ECHOES


class _ReceivedPower(Metric):
    """At each user and then each target, as a total over the band."""

    unit, scale, is_number, reads = "mW", LOGARITHMIC, False, Reads.USERS | Reads.ECHOES
    part: str

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.negligible = _INAUDIBLE * scenario.noise_mw.min()

    @property
    def size(self) -> int:
        return len(self.scenario.noise_mw)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        part, noise, band = self.part, self.scenario.noise_mw, reception.band

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            getattr(by, part)[:] += weights * noise / band.subcarriers

        return noise * band.mean(getattr(reception, part)), pull_back


class Signal(_ReceivedPower):
    name, part = "signal_mw", "signal"


class Interference(_ReceivedPower):
    name, part = "interference_mw", "interference"


class Distortion(_ReceivedPower):
    name, part = "distortion_mw", "distortion"


class Noise(_ReceivedPower):
    name, reads = "noise_mw", Reads(0)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        return self.scenario.noise_mw.copy(), lambda weights, by: None
