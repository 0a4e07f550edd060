"""What a metric is: a value, its derivative, a unit, and the traits that guide a design for it."""

import abc
import enum
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from manifold_isac.model.array import AntennaArray
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario

NEPERS_PER_DB = math.log(10) / 10

PullBack = Callable[[np.ndarray, Sensitivity], None]


class Scale(NamedTuple):
    """The map into a metric's natural units, in which a change of one is large.

    Solvers work in these units, so that one tolerance and one penalty suit all metrics.
    """

    natural: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


LINEAR = Scale(lambda value: value, lambda value: 1.0, lambda natural: natural)
DECIBEL = Scale(
    lambda value: NEPERS_PER_DB * value,
    lambda value: NEPERS_PER_DB,
    lambda natural: natural / NEPERS_PER_DB,
)
LOGARITHMIC = Scale(
    lambda value: anp.log(value + 1e-100), lambda value: 1 / (value + 1e-100), np.exp
)


def rate_scale(streams: float) -> Scale:
    """For a floor under a sum of this many rates: the logarithm of the SINDR that each would need.

    A rate cannot fall below zero, so a penalty on it could not outweigh a goal that has no bottom,
    such as the logarithm of the power. On this scale it can.
    """
    per_bit = math.log(2) / streams

    def natural(rate: Any) -> Any:
        return per_bit * rate + anp.log(1e-100 - anp.expm1(-per_bit * rate))

    return Scale(
        natural,
        lambda rate: per_bit / (1e-100 - np.expm1(-per_bit * rate)),
        lambda natural: np.logaddexp(0, natural) / per_bit,
    )


class Reads(enum.Flag):
    """The parts of a reception that a metric can depend on."""

    DRIVES = enum.auto()
    EMISSION = enum.auto()
    PRECODER = enum.auto()
    USERS = enum.auto()
    ECHOES = enum.auto()
    PATTERN = enum.auto()
    # What less power always lowers, whoever is served.
    SENT = DRIVES | EMISSION
    # What phase errors change.
    ARRIVING = USERS | ECHOES | PATTERN
    # What depends on how much of the amplifier's series is summed.
    DISTORTION = EMISSION | PRECODER | USERS | ECHOES
    EVERYTHING = SENT | PRECODER | ARRIVING


class Metric(abc.ABC):
    """A named vector that can be read from a reception, with its derivatives.

    The methods go by its traits and never by its name. The default traits are safe for any metric.

    Attributes:
        name: How users ask for it, and under which `Evaluation` reports it.
        scale: Its natural units.
        is_number: Whether it is reported as one number: the lowest entry, if there are several.
        reads: What it depends on.
        fixed_by: The kinds of budget that leave it no freedom, unless they are ceilings.
        rewards_silence: Whether less power improves it without being of any use.
        negligible: What a goal adds to each entry, where a logarithm would chase an exact zero.
            A ceiling near that is approached in steps.
    """

    name: str
    unit = ""
    scale = LINEAR
    is_number = True
    reads = Reads.EVERYTHING
    fixed_by: tuple[str, ...] = ()
    rewards_silence = False
    negligible = 0.0

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def size(self) -> int:
        """The number of entries that `read` gives."""
        return 1

    @property
    def parts(self) -> Iterable["Metric"]:
        """The metrics that it is made of."""
        return ()

    @functools.cached_property
    def probes(self) -> dict[str, np.ndarray]:
        """Channel rows besides the receivers'. Their amplitudes arrive in `reception.probed`."""
        return self.probes_for(self.scenario.transmit_array, self.scenario.target_paths)

    def probes_for(self, array: AntennaArray, target_paths: Any) -> dict[str, Any]:
        """The probes as a tunable channel changes them, in `autograd.numpy`."""
        if type(self).probes is not Metric.probes and self.probes:
            if array is not self.scenario.transmit_array:
                raise ValueError(f"{self.name} cannot follow movable antennas: it lacks probes_for")
            return self.probes
        return {
            key: rows
            for it in self.parts
            for key, rows in it.probes_for(array, target_paths).items()
        }

    @property
    def rate_factors(self) -> np.ndarray | None:
        """If each entry depends on the receivers only through a weighted sum of their rates: those
        weights, of shape (entries, receivers)."""
        return None

    @property
    def needs_every_user(self) -> bool:
        """Whether it may suffer more from a user who is left out than a sum of rates does."""
        return bool(self.reads & Reads.USERS) and (self.size > 1 or self.rate_factors is None)

    @property
    def floor_scale(self) -> Scale:
        """The natural units of a floor under it."""
        return self.scale

    @abc.abstractmethod
    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        """The entries, and a function that adds the derivatives of `weights @ entries`.

        The entries are computed with `autograd.numpy`, so that they can be traced too.
        """

    def reported(self, entries: Any) -> Any:
        if not self.is_number:
            return entries
        return entries[0] if len(entries) == 1 else anp.min(entries)

    def concerns(self, reception: Reception) -> list[str]:
        """Why a design for this metric may not be what the user wants."""
        return []
