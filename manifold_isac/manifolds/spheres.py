"""Products of complex spheres: one for the whole array, one per row, or one per entry."""

import abc
import math

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import row_dot
from manifold_isac.manifolds.embedded import EmbeddedManifold, Shape, as_shape


class _Spheres(EmbeddedManifold):
    """Arrays whose blocks have given norms. A subclass's `_dot` says what a block is."""

    def __init__(
        self, name: str, shape: tuple[int, ...], blocks: int, radii: float | np.ndarray, seed: Seed
    ) -> None:
        super().__init__(name, shape, blocks, seed)
        self._radii = radii
        self._squared_radii = radii**2
        self._diameter = math.pi * math.sqrt(blocks * np.mean(self._squared_radii))

    @abc.abstractmethod
    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The real inner product of each block, shaped to broadcast."""

    def _norms(self, array: np.ndarray) -> np.ndarray:
        return np.sqrt(self._dot(array, array))

    def _violation(self, array: np.ndarray) -> float:
        return float(np.max(np.abs(self._norms(array) / self._radii - 1)))

    def _angles(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        # Unlike the arc cosine, this keeps its digits near 0 and near pi.
        return 2 * np.arctan2(self._norms(point_a - point_b), self._norms(point_a + point_b))

    @property
    def typical_dist(self) -> float:
        return self._diameter

    def normalize(self, array: np.ndarray) -> np.ndarray:
        """The nearest point. A block of zeros, which has no nearest point, becomes constant."""
        norms = self._norms(array)
        if not norms.all():
            array = np.where(norms == 0, 1, array)
            norms = self._norms(array)
        return np.multiply(array, self._radii / norms, dtype=complex)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector - (self._dot(point, vector) / self._squared_radii) * point

    def weingarten(
        self, point: np.ndarray, tangent_vector: np.ndarray, normal_vector: np.ndarray
    ) -> np.ndarray:
        curvature = self._dot(point, normal_vector) / self._squared_radii
        return -curvature * self.projection(point, tangent_vector)

    def dist(self, point_a: np.ndarray, point_b: np.ndarray) -> np.float64:
        arcs = self._radii * self._angles(point_a, point_b)
        return np.sqrt(np.vdot(arcs, arcs))

    def exp(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        angles = self._norms(tangent_vector) / self._radii
        return self.normalize(np.cos(angles) * point + np.sinc(angles / np.pi) * tangent_vector)

    def log(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        angles = self._angles(point_a, point_b)
        # Both chords project alike; the shorter one does so without cancellation.
        chord = np.where(angles < np.pi / 2, point_b - point_a, point_b + point_a)
        heading = self.projection(point_a, chord)
        # Every heading leads to the antipode. Turning the phase is one that always exists.
        lost = self._norms(heading) <= 1e-15 * angles * self._radii + 1e-150
        heading = np.where(lost, 1j * point_a, heading)
        return heading * (angles * self._radii / self._norms(heading))

    def pair_mean(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        return self.exp(point_a, self.log(point_a, point_b) / 2)


class ScaledSphere(_Spheres):
    """Complex arrays of Frobenius norm `radius`: precoders of a given total power.

    The metric is `Re sum(conj(u) * v)` and the retraction rescales. `dist`, `exp` and `log` are
    exact.

    Args:
        shape: The shape of a point.
        radius: Its norm.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, shape: Shape, radius: float = 1.0, *, seed: Seed = None) -> None:
        shape = as_shape(shape)
        self.radius = _arguments.positive("radius", radius)
        name = f"Complex sphere of shape {shape} and radius {self.radius:g}"
        super().__init__(name, shape, 1, self.radius, seed)

    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.vdot(a, b).real

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        # With one block, this takes half the time of `normalize`.
        moved = np.add(point, tangent_vector, dtype=complex)
        if not (squared_norm := np.vdot(moved, moved).real):
            return self.normalize(moved)
        moved *= self.radius / math.sqrt(squared_norm)
        return moved


class PerAntennaPower(_Spheres):
    """Complex arrays whose rows have given norms: precoders with a power for each antenna.

    The metric is `Re sum(conj(u) * v)` and the retraction rescales each row. `dist`, `exp` and
    `log` are exact.

    Args:
        shape: The shape of a point, such as (antennas, users).
        row_norms: One norm for all rows, or one for each. A row's power is its norm squared.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, shape: Shape, row_norms: ArrayLike = 1.0, *, seed: Seed = None) -> None:
        shape = as_shape(shape)
        norms = _arguments.finite_array("row_norms", row_norms, float)
        if norms.shape not in ((), shape[:1]) or (norms <= 0).any():
            raise ValueError(f"row_norms must be one positive number or {shape[0]} of them")
        self.row_norms = np.broadcast_to(norms, shape[:1])
        radii = self.row_norms.reshape(-1, *[1] * (len(shape) - 1))
        name = f"Complex arrays of shape {shape} with fixed row norms"
        super().__init__(name, shape, shape[0], radii, seed)

    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return row_dot(a, b)


class ComplexCircle(_Spheres):
    """Complex arrays whose entries have modulus one: phase shifters, reflecting surfaces.

    The metric is `Re sum(conj(u) * v)` and the retraction rescales each entry. `dist`, `exp` and
    `log` are exact.

    Args:
        shape: The shape of a point.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, shape: Shape, *, seed: Seed = None) -> None:
        shape = as_shape(shape)
        super().__init__(f"Complex circles of shape {shape}", shape, math.prod(shape), 1.0, seed)

    def _dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a.conj() * b).real

    def _norms(self, array: np.ndarray) -> np.ndarray:
        return np.abs(array)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        # In the frame of each entry, the tangent is the imaginary axis.
        turned = point.conj() * vector
        turned.real = 0
        return turned * point

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        moved = np.add(point, tangent_vector, dtype=complex)
        moduli = np.abs(moved)
        return moved / moduli if np.count_nonzero(moduli) == self.size else self.normalize(moved)
