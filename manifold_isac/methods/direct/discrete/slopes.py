"""The first derivatives of a cost at one hybrid beamformer, from which moves are priced."""

import functools

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures import Architecture
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.model.link import RECEIVERS
from manifold_isac.model.phase_errors import ExpectedReception
from manifold_isac.solvers.lagrangian import Penalty


class Slopes:
    """Of the goal's cost or, under bounds, of the penalty.

    Args:
        joint: The architecture of phases and weights together.
        hybrid: Its weights should be the best for its phases.

    Attributes:
        by_phases: The Euclidean gradient by the phases.
        reception, by: The reception without phase errors, and the derivatives by it.
        leverage: The cost's change per relative change of the powers; the scale of all else.
    """

    def __init__(self, joint: Architecture, hybrid: Beamformer, penalty: Penalty | None) -> None:
        self.spec, self.hybrid, self.precoder = joint.spec, hybrid, hybrid.precoder
        point = joint.point(hybrid)
        reading = DirectProblem(joint).reading(point)
        weights = np.ones(1) if penalty is None else penalty.weights(reading.values)
        reception = reading.reception
        self.by_phases = joint.gradient(
            joint.parts(point), reception, reading.sensitivity(weights)
        )[0]
        self.reception, self.by = reception.nominal, reading.sensitivity(weights)
        self.leverage = self.by.leverage() or 1.0
        if isinstance(reception, ExpectedReception):
            self.by = reception.pull_back(self.by)[0]

    @functools.cached_property
    def by_powers(self) -> np.ndarray:
        """The derivative by each stream's power at each receiver."""
        by = self.by
        return np.where(self.spec.link.wanted, by.signal[..., None], by.interference[..., None])

    @functools.cached_property
    def by_precoder(self) -> np.ndarray:
        """The gradient by the precoder through the linear amplitudes alone, at fixed gains."""
        link = self.spec.link
        adjoints = {RECEIVERS: self.by_powers * self.reception.amplitudes, **self.by.probed}
        back = sum(adjoint.mT @ link.rows[name].conj() for name, adjoint in adjoints.items())
        gains = link.amplifier.series(row_powers(self.precoder), 1)[0][0]
        return 2 * link.band.gather(back * gains.conj())
