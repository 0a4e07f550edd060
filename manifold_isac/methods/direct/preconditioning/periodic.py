"""What the preconditioners share: a model of the curvature that is renewed now and then."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from manifold_isac.methods.direct.architectures import Architecture
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.reception import Sensitivity
from manifold_isac.solvers.lagrangian import Penalty


class Periodic(abc.ABC):
    """The curvature changes slowly, so it is factored anew only at every `period`-th point."""

    period: int

    def __init__(
        self, architecture: Architecture, read: Callable[..., Reading], penalty: Penalty | None
    ) -> None:
        self._architecture, self._read, self._penalty = architecture, read, penalty
        self._points_seen, self._key = 0, b""

    @abc.abstractmethod
    def __call__(self, point: Any, tangent_vector: Any) -> Any: ...

    @abc.abstractmethod
    def _rebuild(self, point: Any, reading: Reading, by: Sensitivity) -> None:
        """`by` holds the derivatives of the cost."""

    def _visit(self, point: Any) -> None:
        parts = self._architecture.parts(point)
        if (key := parts[-1].tobytes()) == self._key:
            return
        if self._points_seen % self.period == 0:
            reading, penalty = self._read(*parts), self._penalty
            weights = np.ones(1) if penalty is None else penalty.weights(reading.values)
            self._rebuild(point, reading, reading.sensitivity(weights))
        self._key = key
        self._points_seen += 1
