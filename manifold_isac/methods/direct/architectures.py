"""Each array architecture as a manifold on which the budget holds, or can be a bound."""

import abc
import dataclasses
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from manifold_isac.manifolds import ComplexCircle, Product, ScaledSphere
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import ProductVector
from manifold_isac.manifolds.space import ComplexSpace
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.bounds import Bound
from manifold_isac.metrics.families.power import Drive
from manifold_isac.model import dense_autograd
from manifold_isac.model.leading_terms import real_jacobian
from manifold_isac.model.link import RECEIVERS, by_subarray
from manifold_isac.model.reception import Reception, Sensitivity

Parts = tuple[np.ndarray, ...]


class Amplitudes(NamedTuple):
    """Complex amplitudes, of which the i-th is receiver `rows[i]` times `components[i]`.

    `jacobian` is that of their real and imaginary parts by the coordinates of `reception.precoder`.
    """

    rows: np.ndarray
    components: np.ndarray
    jacobian: np.ndarray


class Architecture(abc.ABC):
    """Maps between the points of a manifold and what the array sends.

    A point's `parts` are its arrays: the phases, if they are free, then the digital weights.
    """

    spec: Spec
    manifold: Any

    def parts(self, point: Any) -> Parts:
        return tuple(point) if isinstance(self.manifold, Product) else (point,)

    @abc.abstractmethod
    def point(self, beamformer: Beamformer) -> Any:
        """The point of a beamformer of this architecture, whatever its power."""

    @abc.abstractmethod
    def beamformer(self, *parts: np.ndarray) -> Beamformer: ...

    @abc.abstractmethod
    def receive(self, *parts: np.ndarray) -> Reception: ...

    @abc.abstractmethod
    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Any:
        """The Euclidean gradient, by the parts, of a function with these derivatives."""

    @abc.abstractmethod
    def symbolic(self, *parts: Any) -> Any:
        """The precoder for `spec.link`, in a form that autograd can trace."""

    @abc.abstractmethod
    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The amplitudes' real Jacobian by the flattened point, and each coordinate's size."""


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
        by_chain = np.sqrt(size * total / (2 * drives))
        return jacobian, np.concatenate(
            [by_chain.repeat(2 * size), np.full(2 * digital.size, total**0.5)]
        )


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

    def _pull_back(self, parts: Parts, reception: Reception, gradients: np.ndarray) -> Parts:
        """Turns one or a stack of gradients by the precoder into gradients by the parts."""
        phases, digital = (*self._fixed, *parts)
        if not self._budget.is_ceiling:
            precoder = reception.precoder
            normal = self._budget.curve(reception.drives, 1)[:, None] * precoder
            radial = np.sum(gradients * precoder.conj(), axis=(-2, -1), keepdims=True).real
            gradients = gradients - radial / np.vdot(normal, precoder).real * normal
            gradients *= reception.drives.sum() ** 0.5 / np.linalg.norm(phases @ digital)
        return (gradients @ digital.conj().T, phases.conj().T @ gradients)[len(self._fixed) :]

    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Any:
        gradients = self._pull_back(parts, reception, reception.gradient(by))
        return gradients[0] if self._fixed else gradients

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


def architecture_for(spec: Spec, chains: int | None, fully_connected: bool) -> Architecture:
    if chains is None:
        return Digital(spec)
    return (FullyConnected if fully_connected else PartiallyConnected)(spec, chains)


def with_fixed_phases(spec: Spec, hybrid: Beamformer) -> Architecture:
    """The digital weights behind this beamformer's phases."""
    if hybrid.fully_connected:
        return FullyConnected(spec, len(hybrid.digital), hybrid.phases)
    return Digital(spec, hybrid.phases)


def _with_equal_shares(spec: Spec) -> Spec:
    if not spec.budget.has_equal_shares:
        return spec
    shares = Bound(Drive(spec.scenario), "exactly", spec.budget.even_drive)
    aim = dataclasses.replace(spec.aim, bounds=(*spec.aim.bounds, shares))
    return dataclasses.replace(spec, aim=aim)


def _onto(manifold: EmbeddedManifold, array: np.ndarray) -> np.ndarray:
    # Where a ray crosses the manifold more than once, `normalize` could pick another crossing.
    return array if manifold.contains(array, 1e-12) else manifold.normalize(array)
