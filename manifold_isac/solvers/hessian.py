"""A Hessian for problems that have only a gradient."""

from collections.abc import Callable
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import as_tangent_vector, length_scale, repaired_problem
from manifold_isac.solvers.view import ProblemView, copy_point, same_point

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
