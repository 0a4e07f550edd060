"""Operations on any Pymanopt manifold, whether ours or not."""

import copy
import inspect
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymanopt.manifolds
from pymanopt.autodiff import Function
from pymanopt.manifolds.manifold import Manifold

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import Product, ProductVector
from manifold_isac.manifolds.spheres import ComplexCircle
from manifold_isac.manifolds.stand_ins import STAND_INS


def length_scale(manifold: Manifold) -> float:
    """A length at which the manifold bends: the radius, for a sphere."""
    try:
        return float(manifold.typical_dist) / math.pi or 1.0
    except NotImplementedError:
        return 1.0


def neighbour(manifold: Manifold, point: Any, distance: float) -> Any:
    """A random point at about this distance, in units of the manifold's `length_scale`."""
    step = np.float64(distance * length_scale(manifold)) * manifold.random_tangent_vector(point)
    return manifold.retraction(point, step)


def is_embedded(manifold: Manifold) -> bool:
    """Whether it is one of our manifolds of complex arrays, or a product of only those."""
    factors = manifold.manifolds if isinstance(manifold, Product) else [manifold]
    return all(isinstance(factor, EmbeddedManifold) for factor in factors)


def as_tangent_vector(manifold: Manifold, vector: Any) -> Any:
    """Gives arithmetic to the plain list that a hand-written gradient on a product arrives as."""
    if type(vector) is ProductVector or not isinstance(manifold, pymanopt.manifolds.Product):
        return vector
    return ProductVector(vector)


def repaired(manifold: Manifold) -> Manifold:
    """The manifold's stand-in, or the manifold itself if it needs none."""
    if type(manifold) is pymanopt.manifolds.ComplexCircle:
        return ComplexCircle(manifold.dim)
    if type(manifold) in STAND_INS:
        twin = copy.copy(manifold)
        twin.__class__ = STAND_INS[type(manifold)]
        return twin
    if type(manifold) in (pymanopt.manifolds.Product, Product):
        factors = [repaired(factor) for factor in manifold.manifolds]
        if type(manifold) is not Product or factors != list(manifold.manifolds):
            return Product(factors)
    return manifold


def repaired_problem(problem: pymanopt.Problem) -> pymanopt.Problem:
    """The same functions on the stand-in, which then also converts their derivatives."""
    manifold = repaired(problem.manifold)
    if manifold is problem.manifold or type(problem) is not pymanopt.Problem:
        return problem
    cost = problem._original_cost
    if int(manifold.num_values) == 1:
        # On a product of one factor, the derivatives must now come as sequences.
        cost = Function(function=cost._original_function, manifold=manifold, backend=cost._backend)
    given = {
        name: _as_given(getattr(problem, f"_{name}"))
        for kind in ("euclidean", "riemannian")
        for name in (f"{kind}_gradient", f"{kind}_hessian")
    }
    return pymanopt.Problem(manifold, cost, preconditioner=problem.preconditioner, **given)


def _as_given(derivative: Any) -> Function | None:
    """The user's function inside Pymanopt's wrappers, or None for one that Pymanopt derived."""
    function = inspect.unwrap(derivative, stop=lambda inner: isinstance(inner, Function))
    return function if isinstance(function, Function) else None


def converts_hessians(manifold: Manifold) -> bool:
    """False where Pymanopt would try to, and fail on mismatched shapes."""
    factors = manifold.manifolds if isinstance(manifold, pymanopt.manifolds.Product) else [manifold]
    return not any(isinstance(factor, pymanopt.manifolds.FixedRankEmbedded) for factor in factors)


@contextmanager
def seeded(manifold: Manifold, seed: Seed, *, globally: bool = False) -> Iterator[Manifold]:
    """Yields a twin of the manifold whose random draws follow from `seed`.

    Pymanopt's own manifolds draw from NumPy's global generator. For them, or on request, that is
    seeded too, and put back afterwards.
    """
    rng = _arguments.generator(seed)
    global_seed = rng.integers(2**32)
    twin = manifold.reseeded(rng) if isinstance(manifold, EmbeddedManifold | Product) else manifold
    if is_embedded(manifold) and not globally:
        yield twin
        return
    outside = np.random.get_state()  # noqa: NPY002
    np.random.seed(global_seed)  # noqa: NPY002
    try:
        yield twin
    finally:
        np.random.set_state(outside)  # noqa: NPY002
