"""Operations on any Pymanopt manifold, and stand-ins for those of Pymanopt's that have faults.

Each stand-in has the points and tangent vectors of its original, so a user's functions fit both.
Nothing in Pymanopt is patched.
"""

import copy
import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymanopt
import scipy.linalg
from autograd import numpy as anp
from autograd.tracer import getval
from pymanopt import manifolds as stock
from pymanopt.autodiff import Function
from pymanopt.autodiff.backends._numpy import NumPyBackend
from pymanopt.manifolds.manifold import Manifold
from pymanopt.manifolds.sphere import _SphereSubspaceIntersectionManifold
from pymanopt.tools.multi import multihconj, multiskewh

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import Product, ProductVector
from manifold_isac.manifolds.spheres import ComplexCircle

_NUMPY = NumPyBackend()


class UnitaryGroup(stock.UnitaryGroup):
    """The original has a complex metric, and projects as if the group were real."""

    def inner_product(self, point: Any, tangent_vector_a: Any, tangent_vector_b: Any) -> np.float64:
        return np.vdot(tangent_vector_a, tangent_vector_b).real

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return multiskewh(multihconj(point) @ vector)


class Elliptope(stock.Elliptope):
    """The original's projection doubles the part that only rotates the columns."""

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        tangent = self._project_rows(point, vector)
        overlap = point.T @ tangent
        rotation = scipy.linalg.solve_continuous_lyapunov(point.T @ point, overlap - overlap.T)
        return tangent - point @ (rotation - rotation.T) / 2

    to_tangent_space = projection


class PoincareBall(stock.PoincareBall):
    """The original has no transport, and one long step strands it at the rim, where all is flat."""

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        """Follows the geodesic, but never farther than a distance of one."""
        lengths = np.linalg.norm(tangent_vector, axis=-1, keepdims=True)
        lengths *= self.conformal_factor(point)
        return self.exp(point, tangent_vector / np.maximum(1, lengths))

    def transport(self, point_a: Any, point_b: Any, tangent_vector_a: Any) -> np.ndarray:
        """Parallel transport: the mirror images in two planes, rescaled to the metric at b."""
        vector = tangent_vector_a
        squared_norm = np.sum(point_a**2, axis=-1, keepdims=True)
        for normal in point_a, point_a - squared_norm * point_b:
            size = np.sum(normal**2, axis=-1, keepdims=True)
            along = np.sum(normal * vector, axis=-1, keepdims=True)
            vector = vector - 2 * along / (size + (size == 0)) * normal
        return vector * (self.conformal_factor(point_a) / self.conformal_factor(point_b))


class _WithinSubspace(_SphereSubspaceIntersectionManifold):
    """The original's retraction lets rounding errors out of the subspace grow."""

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        return self._normalize(self._subspace_projector @ (point + tangent_vector))


class SphereInSubspace(stock.SphereSubspaceIntersection, _WithinSubspace):
    pass


class SphereInComplement(stock.SphereSubspaceComplementIntersection, _WithinSubspace):
    pass


STAND_INS = {
    cls.__bases__[0]: cls
    for cls in (UnitaryGroup, Elliptope, PoincareBall, SphereInSubspace, SphereInComplement)
}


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
    """Gives arithmetic to the plain list that a hand-written gradient may arrive as."""
    if type(vector) in (np.ndarray, ProductVector):
        return vector
    if isinstance(manifold, stock.Product):
        return ProductVector(map(as_tangent_vector, manifold.manifolds, vector))
    return np.array(vector) if type(vector) in (list, tuple) else vector


def repaired(manifold: Manifold) -> Manifold:
    """The manifold's stand-in, or the manifold itself if it needs none."""
    if type(manifold) is stock.ComplexCircle:
        return ComplexCircle(manifold.dim)
    if type(manifold) in STAND_INS:
        twin = copy.copy(manifold)
        twin.__class__ = STAND_INS[type(manifold)]
        return twin
    if type(manifold) in (stock.Product, Product):
        factors = [repaired(factor) for factor in manifold.manifolds]
        if type(manifold) is not Product or factors != list(manifold.manifolds):
            return Product(factors)
    return manifold


def repaired_problem(problem: pymanopt.Problem) -> pymanopt.Problem:
    """The same functions, with their results checked, on the manifold's stand-in."""
    if type(problem) is not pymanopt.Problem:
        return problem
    manifold, cost = repaired(problem.manifold), problem._original_cost
    cost = Function(
        function=_real_valued(cost._original_function), manifold=manifold, backend=cost._backend
    )
    given = {}
    for kind in "euclidean", "riemannian":
        for name in f"{kind}_gradient", f"{kind}_hessian":
            given[name] = derivative = _as_given(getattr(problem, f"_{name}"))
            if derivative is not None and kind == "euclidean":
                checked = _shaped_like_the_point(name, derivative, manifold)
                given[name] = Function(function=checked, manifold=manifold, backend=_NUMPY)
    return pymanopt.Problem(manifold, cost, preconditioner=problem.preconditioner, **given)


def _real_valued(cost: Callable[..., Any]) -> Callable[..., Any]:
    """Drops an imaginary part that is only rounding, as in `x^H A x`."""

    def checked(*parts: Any) -> Any:
        value = cost(*parts)
        if isinstance(value, float):
            return value
        plain: Any = getval(value)
        if not isinstance(plain, complex | np.ndarray | np.generic | list | tuple | None):
            return value  # Such as the tensors of other backends.
        if plain is None or isinstance(plain, list | tuple) or np.size(plain) != 1:
            found = f"shape {plain.shape}" if isinstance(plain, np.ndarray) else repr(plain)
            raise ValueError(f"the cost must return one real number, not {found}")
        if np.iscomplexobj(plain):
            # Near a cost of zero, the real part is no measure of the rounding.
            largest[0] = max(largest[0], np.abs(np.asarray(plain)).item())
            if np.abs(np.asarray(plain).imag) > 1e-6 * largest[0]:
                raise ValueError(
                    f"the cost must be real, not {plain}. Take its real part or squared modulus"
                )
            value = anp.real(value)
        return anp.sum(value) if np.ndim(plain) else value

    largest = [0.0]
    return checked


def _shaped_like_the_point(
    name: str, derivative: Function, manifold: Manifold
) -> Callable[..., Any]:
    count, is_bare = int(manifold.num_values), manifold.point_layout == 1

    def shaped(result: Any, part: Any) -> Any:
        if not isinstance(part, np.ndarray):
            return result
        array = np.asarray(result)
        if array.shape == part.shape:
            return array
        if array.squeeze().shape != part.squeeze().shape:
            raise ValueError(f"{name} must have the point's shape {part.shape}, not {array.shape}")
        return array.reshape(part.shape)

    def checked(*arguments: Any) -> Any:
        result = derivative(*arguments)
        if is_bare:
            return shaped(result, arguments[0])
        if not isinstance(result, list | tuple | np.ndarray) or len(result) != count:
            raise ValueError(f"{name} must return one array for each of the point's {count} parts")
        return list(map(shaped, result, arguments))

    return checked


def _as_given(derivative: Any) -> Function | None:
    """The user's function inside Pymanopt's wrappers, or None for one that Pymanopt derived."""
    function = inspect.unwrap(derivative, stop=lambda inner: isinstance(inner, Function))
    return function if isinstance(function, Function) else None


def converts_hessians(manifold: Manifold) -> bool:
    """False where Pymanopt would try to, and fail on mismatched shapes."""
    factors = manifold.manifolds if isinstance(manifold, stock.Product) else [manifold]
    return not any(isinstance(factor, stock.FixedRankEmbedded) for factor in factors)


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
