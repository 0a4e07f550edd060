"""Phases and weights of an array whose chains each feed a subarray."""

from typing import Any

import numpy as np

from manifold_isac.manifolds import ComplexCircle, Product
from manifold_isac.manifolds.product import ProductVector
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture, Parts
from manifold_isac.methods.direct.architectures.digital import Digital
from manifold_isac.methods.spec import Spec
from manifold_isac.model import dense_autograd
from manifold_isac.model.leading_terms import real_jacobian
from manifold_isac.model.link import RECEIVERS, by_subarray
from manifold_isac.model.reception import Reception, Sensitivity


class PartiallyConnected(Architecture):
    """Each chain feeds its own subarray.

    The chains are a digital array on the rows G'[r, c] = sum_i G[r, c, i] phases[c, i]. So with Z
    the gradient by G', that by the phases is sum_r Z[r, c] conj(G[r, c, i]), where r runs over the
    receivers, the probes and the subcarriers.
    """

    def __init__(self, spec: Spec, chains: int) -> None:
        self.spec = spec
        circles = ComplexCircle((chains, spec.link.inputs // chains), seed=0)
        self._chains = Digital(spec, np.ones(circles.shape))
        self._subarrays = {
            name: by_subarray(rows, circles.shape) for name, rows in spec.link.rows.items()
        }
        self.manifold = Product([circles, self._chains.manifold])

    def point(self, beamformer: Beamformer) -> ProductVector:
        return ProductVector([beamformer.phases, self._chains.point(beamformer)])

    def beamformer(self, *parts: np.ndarray) -> Beamformer:
        return Beamformer(parts[1], parts[0])

    def receive(self, *parts: np.ndarray) -> Reception:
        phases, digital = parts
        conjugate = phases.conj()
        rows = {name: np.vecdot(conjugate, blocks) for name, blocks in self._subarrays.items()}
        return Reception(self._chains.spec.link, digital, rows)

    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Parts:
        by_digital, by_rows = reception.gradients(by)
        by_phases: Any = 0
        for name, adjoint in by_rows.items():
            blocks = self._subarrays[name]
            if adjoint.ndim == blocks.ndim:  # All subcarriers share these rows.
                adjoint = adjoint.sum(axis=0)
            products = adjoint.conj()[..., None] * blocks
            by_phases = np.add.reduce(products.reshape(-1, *parts[0].shape), 0) + by_phases
        return by_phases.conj(), by_digital

    def symbolic(self, *parts: Any) -> Any:
        return dense_autograd.partially_connected(*parts)

    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, np.ndarray]:
        phases, digital = parts
        turns = 1j * phases
        by_angles = real_jacobian(
            (self._subarrays[RECEIVERS] * turns)[amplitudes.rows]
            * amplitudes.components[:, :, None]
        )
        jacobian = np.hstack([(by_angles * turns.ravel()).view(float), amplitudes.jacobian])
        # Turning a phase shifter moves the precoder by as much as its chain is driven.
        total, size = reception.drives.sum(), phases.shape[1]
        drives = reception.drives + 0.1 * total / len(digital)
        by_chain = np.sqrt(size * total / drives)
        return jacobian, np.concatenate(
            [by_chain.repeat(2 * size), np.full(2 * digital.size, total**0.5)]
        )
