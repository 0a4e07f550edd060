"""What a metric is."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import autograd.numpy as anp
import numpy as np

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


class Metric(abc.ABC):
    """A named vector that can be read from a reception, with its derivatives.

    Attributes:
        name: How users ask for it, and under which `Evaluation` reports it.
        size: The number of entries that `read` gives.
        is_number: Whether it is reported as one number: the lowest entry, if there are several.
        probes: Channel rows besides the receivers', under its name. Their linear amplitudes arrive
            as `reception.probed[name]`.
    """

    name: str
    unit: ClassVar[str] = ""
    scale: ClassVar[Scale] = LINEAR
    is_number = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def size(self) -> int:
        return 1

    @property
    def probes(self) -> dict[str, np.ndarray]:
        return {}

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
