"""Pymanopt problems made of plain functions of a whole point, and a Hessian for those without."""

import copy
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import as_tangent_vector, length_scale, repaired_problem


class ProblemView(pymanopt.Problem):
    """A problem whose functions take whole points, and so need none of Pymanopt's wrappers."""

    def __init__(
        self,
        manifold: Manifold,
        cost: Callable[[Any], float],
        gradient: Callable[[Any], Any],
        hessian: Callable[[Any, Any], Any],
        preconditioner: Callable[[Any, Any], Any],
        euclidean_gradient: Callable[[Any], Any] | None = None,
        euclidean_hessian: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        self.manifold = manifold
        self.preconditioner = preconditioner
        self._cost = cost
        self._riemannian_gradient = gradient
        self._riemannian_hessian = hessian
        self._euclidean_gradient = euclidean_gradient or unavailable
        self._euclidean_hessian = euclidean_hessian or unavailable


def unavailable(*arguments: Any) -> Any:
    raise NotImplementedError("this problem offers only Riemannian derivatives")


def is_missing_operation(error: NotImplementedError) -> bool:
    """Whether a library says that it lacks something, rather than the user's own code failing."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package in ("manifold_isac", "pymanopt", "autograd", "jax", "torch", "tensorflow")


def arrays_of(point: Any) -> list[Any]:
    if isinstance(point, list | tuple):
        return [array for part in point for array in arrays_of(part)]
    return [point]


def copy_point(point: Any) -> Any:
    if isinstance(point, np.ndarray):
        return point.copy()
    if isinstance(point, list | tuple) and not hasattr(point, "_fields"):
        return type(point)([copy_point(part) for part in point])
    return copy.deepcopy(point)


def same_point(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple):
        return all(same_point(*parts) for parts in zip(a, b, strict=True))
    return np.array_equal(a, b)


def is_finite(value: Any) -> bool:
    return all(np.isfinite(array).all() for array in arrays_of(value))


# About the square root of the rounding unit, which balances truncation against rounding.
_RELATIVE_STEP = 2e-8


class FiniteDifferenceHessian:
    """Hessian-vector products from forward differences of a Riemannian gradient."""

    def __init__(self, manifold: Manifold, gradient: Callable[[Any], Any]) -> None:
        self._manifold = manifold
        self._gradient = gradient
        self._step = _RELATIVE_STEP * length_scale(manifold)
        self._base: tuple[Any, Any] | None = None

    def __call__(self, point: Any, tangent_vector: Any) -> Any:
        manifold = self._manifold
        length = manifold.norm(point, tangent_vector)
        if length == 0:
            return manifold.zero_vector(point)
        if self._base is None or not same_point(self._base[0], point):
            self._base = copy_point(point), self._gradient(point)
        factor = self._step / length
        nearby = manifold.retraction(point, factor * tangent_vector)
        change = manifold.transport(nearby, point, self._gradient(nearby)) - self._base[1]
        # The division would magnify the rounding error that lies off the tangent space.
        return manifold.projection(point, manifold.embedding(point, change)) / factor


def with_finite_difference_hessian(problem: pymanopt.Problem) -> pymanopt.Problem:
    """The same problem with a Hessian, so that Pymanopt's `TrustRegions` can run on it.

    Each Hessian-vector product costs one gradient. `solve` does this by itself where needed.
    """
    problem = repaired_problem(problem)

    def gradient(point: Any) -> Any:
        return as_tangent_vector(problem.manifold, problem.riemannian_gradient(point))

    hessian = FiniteDifferenceHessian(problem.manifold, gradient)
    return ProblemView(problem.manifold, problem.cost, gradient, hessian, problem.preconditioner)
