"""Free weights on each amplifier, or on each fixed subarray."""

from typing import Any

import numpy as np

from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture, Parts
from manifold_isac.methods.spec import Spec
from manifold_isac.model.reception import Reception, Sensitivity


class Digital(Architecture):
    """A chain per antenna; or, on the channel that they form, the chains behind fixed subarrays.

    Args:
        spec: The problem of the whole array.
        phases: The fixed phases of a partially connected array.
    """

    def __init__(self, spec: Spec, phases: np.ndarray | None = None) -> None:
        self.spec = spec if phases is None else spec.behind(phases)
        self._phases = phases
        self.manifold = spec.budget.manifold(self.spec.link.shape)

    def point(self, beamformer: Beamformer) -> np.ndarray:
        return _onto(self.manifold, beamformer.digital)

    def beamformer(self, *parts: np.ndarray) -> Beamformer:
        return Beamformer(parts[0], self._phases)

    def receive(self, *parts: np.ndarray) -> Reception:
        return Reception(self.spec.link, parts[0])

    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> np.ndarray:
        return reception.gradient(by)

    def symbolic(self, *parts: Any) -> Any:
        return parts[0]

    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, float]:
        return amplitudes.jacobian, reception.drives.sum() ** 0.5


def _onto(manifold: EmbeddedManifold, array: np.ndarray) -> np.ndarray:
    # Where a ray crosses the manifold more than once, `normalize` could pick another crossing.
    return array if manifold.contains(array, 1e-12) else manifold.normalize(array)
