"""The curvature pairs of L-BFGS, and the inverse Hessian that they imply.

Each memory computes with tangent vectors in the form that suits it, which `encode` makes.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds import Product
from manifold_isac.manifolds.common import as_tangent_vector, is_embedded
from manifold_isac.manifolds.embedded import EmbeddedManifold

Preconditioner = Callable[[Any, Any], Any]

# A pair is kept only if the cosine between step and gradient change exceeds this.
_MIN_COSINE = 1e-10
_SCALE_PERIOD = 3


class TransportedMemory:
    """The two-loop recursion on any manifold. Every step transports all pairs."""

    def __init__(self, manifold: Manifold, size: int, preconditioner: Preconditioner) -> None:
        self._manifold, self._preconditioner = manifold, preconditioner
        self._pairs: deque[tuple[Any, Any, float]] = deque(maxlen=size)

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def clear(self) -> None:
        self._pairs.clear()

    def encode(self, vector: Any) -> Any:
        return as_tangent_vector(self._manifold, vector)

    def inner(self, point: Any, a: Any, b: Any) -> float:
        return float(self._manifold.inner_product(point, a, b))

    def update(
        self, point: Any, new_point: Any, step: Any, gradient: Any, new_gradient: Any
    ) -> None:
        manifold = self._manifold

        def carry(vector: Any) -> Any:
            return manifold.transport(point, new_point, vector)

        pairs = [(carry(s), carry(y), curvature) for s, y, curvature in self._pairs]
        s, y = carry(step), new_gradient - carry(gradient)
        curvature = manifold.inner_product(new_point, s, y)
        if curvature > _MIN_COSINE * manifold.norm(new_point, s) * manifold.norm(new_point, y):
            pairs.append((s, y, curvature))
        self._pairs = deque(pairs, self._pairs.maxlen)

    def direction(self, point: Any, gradient: Any) -> Any:
        """Minus the inverse Hessian times the encoded gradient, as a tangent vector."""

        def initial(vector: Any) -> Any:
            return self.encode(self._preconditioner(point, vector))

        if not self._pairs:
            return -initial(gradient)
        inner = self._manifold.inner_product
        vector, alphas = gradient, []
        for s, y, curvature in reversed(self._pairs):
            alphas.append(inner(point, s, vector) / curvature)
            vector = vector - alphas[-1] * y
        _, y, curvature = self._pairs[-1]
        vector = (curvature / inner(point, y, initial(y))) * initial(vector)
        for (s, y, curvature), alpha in zip(self._pairs, reversed(alphas), strict=True):
            vector = vector + (alpha - inner(point, y, vector) / curvature) * s
        return -vector


class AmbientMemory:
    """The same recursion as a few matrix products, for manifolds inside a Euclidean space.

    The pairs stay in the ambient space and only the result is projected. They sit in a ring, beside
    the inverse of the triangular matrix of the products s_i . y_j with i no newer than j.

    A preconditioner with the method `on_coordinates(point, flattened_vector)` is spared two
    projections a call, which in a small problem cost as much as the cost itself.
    """

    def __init__(
        self, manifold: EmbeddedManifold | Product, size: int, preconditioner: Preconditioner
    ) -> None:
        self._manifold, self._size, self._preconditioner = manifold, size, preconditioner
        self.encode = manifold.flatten
        self._initial = getattr(preconditioner, "on_coordinates", self._on_coordinates)
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    def clear(self) -> None:
        self._count = 0

    def inner(self, point: Any, a: np.ndarray, b: np.ndarray) -> float:
        return float(a.dot(b))

    def update(
        self, point: Any, new_point: Any, step: Any, gradient: Any, new_gradient: Any
    ) -> None:
        s, y = step, new_gradient - gradient
        curvature = s.dot(y)
        if not curvature > _MIN_COSINE * (s.dot(s) * y.dot(y)) ** 0.5:
            return
        if not self._count:
            self._steps, self._changes = np.zeros((2, self._size, s.size))
            self._curvatures = np.zeros(self._size)
            self._inverse = np.zeros((self._size, self._size))
        self._newest = slot = self._count % self._size
        self._count += 1
        self._steps[slot], self._changes[slot], self._curvatures[slot] = s, y, curvature
        # The oldest pair's column holds only its diagonal, so clearing its row forgets it.
        inverse = self._inverse
        inverse[slot] = 0
        inverse[:, slot] = inverse.dot(self._steps.dot(y)) / -curvature
        inverse[slot, slot] = 1 / curvature

    def direction(self, point: Any, gradient: np.ndarray) -> Any:
        """Minus the inverse Hessian times the encoded gradient, as a tangent vector."""
        manifold = self._manifold
        if not self._count:
            vector = self._preconditioner(point, manifold.unflatten(-gradient))
            return as_tangent_vector(manifold, vector)
        alphas = self._inverse.dot(self._steps.dot(gradient))
        # The scale drifts slowly, and measuring it costs a second call of the preconditioner.
        if self._count <= 2 or self._count % _SCALE_PERIOD == 0:
            y = self._changes[self._newest]
            self._scale = self._curvatures[self._newest] / y.dot(self._initial(point, y))
        vector = self._scale * self._initial(point, alphas.dot(self._changes) - gradient)
        corrections = (self._curvatures * alphas + self._changes.dot(vector)).dot(self._inverse)
        vector -= corrections.dot(self._steps)
        return manifold.projection(point, manifold.unflatten(vector))

    def _on_coordinates(self, point: Any, coordinates: np.ndarray) -> np.ndarray:
        tangent_vector = self._manifold.projection(point, self._manifold.unflatten(coordinates))
        return self.encode(self._preconditioner(point, tangent_vector))


Memory = AmbientMemory | TransportedMemory


def empty_memory(manifold: Manifold, size: int, preconditioner: Preconditioner) -> Memory:
    kind = AmbientMemory if is_embedded(manifold) else TransportedMemory
    return kind(manifold, size, preconditioner)
