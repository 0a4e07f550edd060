"""Phases and weights of an array whose chains each feed every antenna."""

import dataclasses
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import squared_modulus
from manifold_isac.manifolds import ComplexCircle, Product, ScaledSphere
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import ProductVector
from manifold_isac.manifolds.space import ComplexSpace
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture, Parts
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.bounds import Bound
from manifold_isac.metrics.families.power import Drive
from manifold_isac.model import dense_autograd
from manifold_isac.model.reception import Reception, Sensitivity


class FullyConnected(Architecture):
    """Each chain feeds every antenna.

    The output power depends on phases and weights together. The weights therefore keep unit norm,
    and the precoder is F = s A D, with phases A (antennas, chains), weights D (chains, streams) and
    the scale s that meets the budget. With Z the gradient by F, and N = P'(drives) F the normal of
    the budget, the gradient by A D is Y = s (Z - N <Z, F> / <N, F>). Those by A and D are Y D^H and
    A^H Y. Under a ceiling the weights are free, and Y = Z.

    Equal shares of a per-antenna budget hold on no such manifold, so they join the bounds.

    Args:
        spec: The problem of the whole array.
        chains: How many there are.
        phases: The phases, if they are fixed.
    """

    def __init__(self, spec: Spec, chains: int, phases: np.ndarray | None = None) -> None:
        self.spec, self._budget = _with_equal_shares(spec), spec.budget
        self._fixed: Parts = () if phases is None else (phases,)
        antennas, columns = spec.link.shape
        self._weights: EmbeddedManifold = ScaledSphere((chains, columns), seed=0)
        if spec.budget.is_ceiling:
            self._weights = ComplexSpace((chains, columns), spec.budget.even_drive**0.5, seed=0)
        circles = ComplexCircle((antennas, chains), seed=0)
        self.manifold = self._weights if self._fixed else Product([circles, self._weights])

    def point(self, beamformer: Beamformer) -> Any:
        digital = self._weights.normalize(beamformer.digital)
        return digital if self._fixed else ProductVector([beamformer.phases, digital])

    def beamformer(self, *parts: np.ndarray) -> Beamformer:
        phases, digital = (*self._fixed, *parts)
        return Beamformer(self._scale(phases @ digital) * digital, phases, True)

    def receive(self, *parts: np.ndarray) -> Reception:
        product = np.matmul(*self._fixed, *parts)
        return Reception(self.spec.link, self._scale(product) * product)

    def _scale(self, product: np.ndarray) -> float:
        return 1.0 if self._budget.is_ceiling else self._budget.scale(product)

    def _pull_back(
        self, parts: Parts, reception: Reception, gradients: np.ndarray, by_log_scale: float = 0.0
    ) -> Parts:
        """Turns one or a stack of gradients by the precoder into gradients by the parts."""
        phases, digital = (*self._fixed, *parts)
        if not self._budget.is_ceiling:
            precoder = reception.precoder
            normal = self._budget.curve(reception.drives, 1)[:, None] * precoder
            radial = np.sum(gradients * precoder.conj(), axis=(-2, -1), keepdims=True).real
            gradients = (
                gradients - (radial + by_log_scale) / np.vdot(normal, precoder).real * normal
            )
            gradients *= reception.drives.sum() ** 0.5 / np.linalg.norm(phases @ digital)
        return (gradients @ digital.conj().T, phases.conj().T @ gradients)[len(self._fixed) :]

    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Any:
        gradients = self._pull_back(parts, reception, reception.gradient(by))
        return gradients[0] if self._fixed else gradients

    def shared_weights(self, parts: Parts, reception: Reception) -> Any:
        unscaled = anp.sum(squared_modulus(anp.dot(*self._fixed, *parts)))
        return anp.sqrt(anp.sum(reception.drives) / (unscaled + 1e-300)) * parts[-1]

    def gradient_by_weights(self, parts: Parts, reception: Reception, by_sent: np.ndarray) -> Parts:
        """With Z that gradient, s Z goes to D, and Re <Z, s D> is the derivative by log s."""
        sent = self.shared_weights(parts, reception)
        *by_phases, by_digital = self._pull_back(
            parts, reception, np.zeros_like(reception.precoder), np.vdot(by_sent, sent).real
        )
        return *by_phases, by_digital + np.linalg.norm(sent) / np.linalg.norm(parts[-1]) * by_sent

    def symbolic(self, *parts: Any) -> Any:
        product = anp.dot(*self._fixed, *parts)
        if self._budget.is_ceiling:
            return product
        return dense_autograd.scaled_to_power(self._budget, product)

    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, np.ndarray]:
        by_precoder = np.ascontiguousarray(amplitudes.jacobian).view(complex)
        *by_phases, by_digital = self._pull_back(
            parts, reception, by_precoder.reshape(-1, *reception.precoder.shape)
        )
        norm = np.linalg.norm(parts[-1])
        blocks, sizes = [by_digital], [np.full(parts[-1].shape, norm)]
        if by_phases:
            phases, digital = parts
            blocks.insert(0, self.manifold.manifolds[0].projection(phases, by_phases[0]))
            drives = np.sum(np.abs(digital / norm) ** 2, axis=1) + 0.1 / len(digital)
            sizes.insert(0, np.broadcast_to(np.sqrt(len(phases) / (2 * drives)), phases.shape))
        jacobian = np.hstack([block.reshape(len(block), -1) for block in blocks]).view(float)
        return jacobian, np.concatenate(sizes, axis=None).repeat(2)


def _with_equal_shares(spec: Spec) -> Spec:
    if not spec.budget.has_equal_shares:
        return spec
    shares = Bound(Drive(spec.scenario), "exactly", spec.budget.even_drive)
    aim = dataclasses.replace(spec.aim, bounds=(*spec.aim.bounds, shares))
    return dataclasses.replace(spec, aim=aim)
