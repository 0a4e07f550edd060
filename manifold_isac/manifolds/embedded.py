"""What all of our manifolds of complex arrays share."""

import abc
import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pymanopt.manifolds.manifold import RiemannianSubmanifold

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal

Shape = int | Sequence[int]


def as_shape(shape: Shape) -> tuple[int, ...]:
    sizes = tuple(shape) if isinstance(shape, Sequence | np.ndarray) else (shape,)
    if not sizes:
        raise ValueError("shape must have at least one axis")
    return tuple(_arguments.integer("shape", size, 1) for size in sizes)


class EmbeddedManifold(RiemannianSubmanifold):
    """A smooth set of complex arrays under the metric `Re sum(conj(u) * v)`.

    In this metric the Euclidean gradient of a real cost f is `2 df/d(conj x)`. Scalars are
    `np.float64`, since Pymanopt's optimizers divide by them without a check for zero.

    Args:
        name: What `str` returns.
        shape: The shape of a point.
        constraints: The number of real equations that define the set.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, name: str, shape: tuple[int, ...], constraints: int, seed: Seed) -> None:
        super().__init__(name, 2 * math.prod(shape) - constraints)
        self.shape = shape
        self.size = math.prod(shape)
        self._rng = _arguments.generator(seed)

    @abc.abstractmethod
    def normalize(self, array: np.ndarray) -> np.ndarray:
        """Rescales an array onto the manifold."""

    def contains(self, point: Any, tolerance: float = 1e-8) -> bool:
        """Whether `point` lies on the manifold, up to a relative tolerance."""
        array = np.asarray(point)
        if array.shape != self.shape or array.dtype.kind not in "iufc":
            return False
        return bool(np.isfinite(array).all()) and self._violation(array) <= tolerance

    @abc.abstractmethod
    def _violation(self, array: np.ndarray) -> float:
        """The largest relative error in the defining equations."""

    def reseeded(self, seed: Seed) -> Self:
        """The same manifold with another source of randomness."""
        twin = copy.copy(self)
        twin._rng = _arguments.generator(seed)
        return twin

    def flatten(self, vector: np.ndarray) -> np.ndarray:
        """Real coordinates in which the metric is the dot product."""
        return np.ascontiguousarray(vector, complex).ravel().view(float)

    def unflatten(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates.view(complex).reshape(self.shape)

    def inner_product(
        self, point: np.ndarray, tangent_vector_a: np.ndarray, tangent_vector_b: np.ndarray
    ) -> np.float64:
        return np.vdot(tangent_vector_a, tangent_vector_b).real

    def norm(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.float64:
        return np.sqrt(np.vdot(tangent_vector, tangent_vector).real)

    def to_tangent_space(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.projection(point, vector)

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        # Always complex: autograd keeps a real point real for ever.
        return self.normalize(np.add(point, tangent_vector, dtype=complex))

    def transport(
        self, point_a: np.ndarray, point_b: np.ndarray, tangent_vector_a: np.ndarray
    ) -> np.ndarray:
        return self.projection(point_b, tangent_vector_a)

    def zero_vector(self, point: np.ndarray) -> np.ndarray:
        return np.zeros(self.shape, complex)

    def random_point(self) -> np.ndarray:
        return self.normalize(complex_normal(self._rng, self.shape))

    def random_tangent_vector(self, point: np.ndarray) -> np.ndarray:
        vector = self.projection(point, complex_normal(self._rng, self.shape))
        return vector / self.norm(point, vector)
