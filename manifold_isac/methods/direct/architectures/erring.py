"""Any architecture, with random errors on its phase shifters."""

from typing import Any

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture, Parts
from manifold_isac.model.link import Link
from manifold_isac.model.phase_errors import ExpectedReception
from manifold_isac.model.reception import Reception, Sensitivity


class Erring(Architecture):
    """The points are those of the exact architecture, and the reception is the expected one.

    Args:
        antennas: The link of the whole array, with the errors' variance.
    """

    def __init__(self, exact: Architecture, antennas: Link) -> None:
        self.spec, self.manifold = exact.spec, exact.manifold
        self._exact, self._antennas = exact, antennas

    def point(self, beamformer: Beamformer) -> Any:
        return self._exact.point(beamformer)

    def beamformer(self, *parts: np.ndarray) -> Beamformer:
        return self._exact.beamformer(*parts)

    def receive(self, *parts: np.ndarray) -> ExpectedReception:
        nominal, antennas = self._exact.receive(*parts), self._antennas
        weights = self._exact.shared_weights(parts, nominal)
        return ExpectedReception(nominal, antennas.phase_variance, weights, antennas.rows)

    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Any:
        assert isinstance(reception, ExpectedReception)
        by_nominal, by_weights = reception.pull_back(by)
        direct = self._exact.gradient(parts, reception.nominal, by_nominal)
        more = self._exact.gradient_by_weights(parts, reception.nominal, by_weights)
        return direct + more[0] if len(parts) == 1 else tuple(map(np.add, direct, more))

    def symbolic(self, *parts: Any) -> Any:
        return self._exact.symbolic(*parts)

    def dense_reception(self, *parts: Any) -> Any:
        nominal = self._exact.dense_reception(*parts)
        return nominal.expected(self._antennas, self._exact.shared_weights(parts, nominal))

    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, np.ndarray | float]:
        return self._exact.jacobian(parts, reception.nominal, amplitudes)
