"""A product of manifolds whose tangent vectors behave like vectors."""

import copy
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pymanopt.manifolds
from pymanopt.manifolds.manifold import Manifold

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.embedded import EmbeddedManifold


class ProductVector(tuple):
    """One vector per factor. Arithmetic acts on the parts, also against a plain list."""

    # Makes NumPy scalars hand `scalar * vector` over to us.
    __array_ufunc__ = None

    def __add__(self, other: Iterable[Any]) -> "ProductVector":
        return ProductVector([a + b for a, b in zip(self, other, strict=True)])

    def __sub__(self, other: Iterable[Any]) -> "ProductVector":
        return ProductVector([a - b for a, b in zip(self, other, strict=True)])

    def __rsub__(self, other: Iterable[Any]) -> "ProductVector":
        return -self + other

    def __mul__(self, scalar: Any) -> "ProductVector":
        return ProductVector([scalar * part for part in self])

    def __truediv__(self, scalar: Any) -> "ProductVector":
        return ProductVector([part / scalar for part in self])

    def __neg__(self) -> "ProductVector":
        return ProductVector([-part for part in self])

    __radd__ = __add__
    __rmul__ = __mul__


class _FactorCount(int):
    """A point layout that Pymanopt always unpacks.

    Pymanopt takes a layout equal to 1 to mean that a point is a bare array. The point of a product
    with one factor is still a sequence, so this count claims not to be 1.
    """

    def __eq__(self, other: object) -> bool:
        return other != 1 and int(self) == other

    __hash__ = int.__hash__


class Product(pymanopt.manifolds.Product):
    """The Cartesian product of manifolds, ours or Pymanopt's, under the sum of their metrics.

    A point has one part per factor, and a cost takes the parts as separate arguments. A factor
    that is itself a product contributes its own factors. A hand-written Euclidean gradient returns
    any sequence of parts; a Riemannian one returns `manifold.projection(point, parts)`.

    Args:
        manifolds: The factors.
        seed: Seed or generator for the factors from this package. Left out, they keep their own.
    """

    def __init__(self, manifolds: Sequence[Manifold], *, seed: Seed = None) -> None:
        if not manifolds or not all(isinstance(factor, Manifold) for factor in manifolds):
            raise ValueError("manifolds must be a sequence of one or more Pymanopt manifolds")
        factors: list[Manifold] = []
        for factor in manifolds:
            nested = isinstance(factor, pymanopt.manifolds.Product)
            factors.extend(factor.manifolds if nested else [factor])
        super().__init__(factors if seed is None else _reseeded(factors, seed))
        self._dimension = int(self.dim)
        if all(factor.point_layout == 1 for factor in factors):
            # Given a layout per factor, `Problem` would regroup each gradient into a plain list.
            self._point_layout = _FactorCount(len(factors))

    def _each(self, method: str, *arguments: Any) -> ProductVector:
        # What a solver calls in every iteration has its own loop, which is twice as fast.
        return ProductVector(
            [
                getattr(factor, method)(*parts)
                for factor, *parts in zip(self.manifolds, *arguments, strict=True)
            ]
        )

    def contains(self, point: Any, tolerance: float = 1e-8) -> bool:
        """Whether each part lies on its factor. Only our own factors can tell."""
        if not isinstance(point, Sequence) or len(point) != len(self.manifolds):
            return False
        return all(
            factor.contains(part, tolerance)
            for factor, part in zip(self.manifolds, point, strict=True)
            if isinstance(factor, EmbeddedManifold)
        )

    def reseeded(self, seed: Seed) -> Self:
        """The same manifold with another source of randomness."""
        twin = copy.copy(self)
        twin.manifolds = tuple(_reseeded(self.manifolds, seed))
        return twin

    def flatten(self, vector: Sequence[np.ndarray]) -> np.ndarray:
        """Real coordinates in which the metric is the dot product. For our own factors."""
        return np.concatenate(vector, axis=None, dtype=complex).view(float)

    def unflatten(self, coordinates: np.ndarray) -> ProductVector:
        entries = coordinates.view(complex)
        return ProductVector([entries[span].reshape(shape) for span, shape in self._places])

    @functools.cached_property
    def _places(self) -> list[tuple[slice, tuple[int, ...]]]:
        ends = itertools.accumulate(factor.size for factor in self.manifolds)
        return [
            (slice(end - f.size, end), f.shape) for f, end in zip(self.manifolds, ends, strict=True)
        ]

    def inner_product(self, point: Any, tangent_vector_a: Any, tangent_vector_b: Any) -> np.float64:
        parts = zip(self.manifolds, point, tangent_vector_a, tangent_vector_b, strict=True)
        return np.float64(sum([factor.inner_product(x, a, b) for factor, x, a, b in parts]))

    def dist(self, point_a: Any, point_b: Any) -> np.float64:
        return np.sqrt(sum(length**2 for length in self._each("dist", point_a, point_b)))

    def projection(self, point: Any, vector: Any) -> ProductVector:
        parts = zip(self.manifolds, point, vector, strict=True)
        return ProductVector([factor.projection(x, v) for factor, x, v in parts])

    def to_tangent_space(self, point: Any, vector: Any) -> ProductVector:
        return self._each("to_tangent_space", point, vector)

    def embedding(self, point: Any, tangent_vector: Any) -> ProductVector:
        return self._each("embedding", point, tangent_vector)

    def euclidean_to_riemannian_gradient(self, point: Any, euclidean_gradient: Any) -> Any:
        parts = zip(self.manifolds, point, euclidean_gradient, strict=True)
        return ProductVector([f.euclidean_to_riemannian_gradient(x, g) for f, x, g in parts])

    def euclidean_to_riemannian_hessian(
        self, point: Any, euclidean_gradient: Any, euclidean_hessian: Any, tangent_vector: Any
    ) -> ProductVector:
        arguments = point, euclidean_gradient, euclidean_hessian, tangent_vector
        return self._each("euclidean_to_riemannian_hessian", *arguments)

    def retraction(self, point: Any, tangent_vector: Any) -> ProductVector:
        parts = zip(self.manifolds, point, tangent_vector, strict=True)
        return ProductVector([factor.retraction(x, v) for factor, x, v in parts])

    def exp(self, point: Any, tangent_vector: Any) -> ProductVector:
        return self._each("exp", point, tangent_vector)

    def log(self, point_a: Any, point_b: Any) -> ProductVector:
        return self._each("log", point_a, point_b)

    def transport(self, point_a: Any, point_b: Any, tangent_vector_a: Any) -> ProductVector:
        return self._each("transport", point_a, point_b, tangent_vector_a)

    def pair_mean(self, point_a: Any, point_b: Any) -> ProductVector:
        return self._each("pair_mean", point_a, point_b)

    def zero_vector(self, point: Any) -> ProductVector:
        return self._each("zero_vector", point)

    def random_point(self) -> ProductVector:
        return self._each("random_point")

    def random_tangent_vector(self, point: Any) -> ProductVector:
        return self._each("random_tangent_vector", point) / len(self.manifolds) ** 0.5


def _reseeded(factors: Iterable[Manifold], seed: Seed) -> list[Manifold]:
    rng = _arguments.generator(seed)
    return [f.reseeded(rng) if isinstance(f, EmbeddedManifold) else f for f in factors]
