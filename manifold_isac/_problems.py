"""Hands functions with hand-written derivatives to Pymanopt and to autograd."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pymanopt
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import length_scale
from manifold_isac.manifolds.product import Product, ProductVector
from manifold_isac.solvers.view import ProblemView, arrays_of, unavailable

State = TypeVar("State")
# The variables of a problem, by name.
Point = dict[str, Any]
Backward = Callable[[np.ndarray], list[np.ndarray]]
# Relative. It balances truncation against rounding in a central difference.
_STEP = 5e-6


class LastCall(Generic[State]):
    """Remembers a function's last result. Pymanopt asks for cost and gradient separately."""

    def __init__(self, function: Callable[[np.ndarray], State]) -> None:
        self._function, self._key = function, b""

    def __call__(self, array: np.ndarray) -> State:
        # By content, since an optimizer may change a point in place.
        if (key := array.tobytes()) != self._key:
            self._result, self._key = self._function(array.astype(complex)), key
        return self._result


def numpy_problem(
    manifold: Manifold,
    cost: Callable[[Any], float],
    gradient: Callable[[Any], Any],
    preconditioner: Callable[[Any, Any], Any] | None = None,
) -> pymanopt.Problem:
    """From a cost and its Euclidean gradient, which take a whole point.

    `solve` trusts such a problem, and so saves checking each result of its functions.
    """
    convert = manifold.euclidean_to_riemannian_gradient
    return ProblemView(
        manifold,
        cost,
        lambda point: convert(point, gradient(point)),
        unavailable,
        preconditioner or (lambda _point, vector: vector),
        gradient,
    )


def autograd_problem(
    manifold: Manifold,
    cost: Callable[..., Any],
    preconditioner: Callable[[Any, Any], Any] | None = None,
) -> pymanopt.Problem:
    decorated = pymanopt.function.autograd(manifold)(lambda *parts: cost(*parts))
    return pymanopt.Problem(manifold, decorated, preconditioner=preconditioner)


class Variables:
    """Named variables, each on its own manifold, as the points of one Pymanopt manifold.

    Args:
        lengths: How far some of them move before a cost changes by about its size. For the others
            that is taken to be the size of their manifold.

    Attributes:
        manifold: Their product, or the manifold of the only one.
    """

    def __init__(
        self, manifolds: Mapping[str, Manifold], lengths: Mapping[str, float] | None = None
    ) -> None:
        self.lengths = {name: length_scale(it) for name, it in manifolds.items()} | dict(
            lengths or {}
        )
        self.manifolds, self._names = manifolds, tuple(manifolds)
        factors = list(manifolds.values())
        self._is_bare = len(factors) == 1
        self._is_flat = all(each.num_values == 1 for each in factors)
        self.manifold: Any = factors[0] if self._is_bare else Product(factors)

    def named(self, point: Any) -> dict[str, Any]:
        """The parts of a point, or of a tangent vector."""
        return (
            {self._names[0]: point} if self._is_bare else dict(zip(self._names, point, strict=True))
        )

    def point(self, named: Mapping[str, Any]) -> Any:
        if self._is_bare:
            return named[self._names[0]]
        return ProductVector([named[name] for name in self._names])

    def remembering(self, function: Callable[[dict[str, Any]], State]) -> Callable[[Any], State]:
        """A function of the named variables, as one of a point that keeps its last result."""
        last: list[Any] = [None, None]

        def call(point: Any) -> State:
            # By content and from a copy, since an optimizer may change a point in place.
            arrays = self._arrays(point)
            if (key := [each.tobytes() for each in arrays]) != last[0]:
                copies = self._regrouped([each.copy() for each in arrays])
                last[:] = key, function(self.named(copies))
            return last[1]

        return call

    def traced_problem(self, cost: Callable[[Any], Any], preconditioner: Any) -> pymanopt.Problem:
        """From a cost of the named variables, for autograd to differentiate."""
        return autograd_problem(
            self.manifold, lambda *arrays: cost(self.named(self._regrouped(arrays))), preconditioner
        )

    def _regrouped(self, arrays: Sequence[Any]) -> Any:
        """Pymanopt passes every array as an argument, though one variable may have several."""
        if self._is_flat:
            return arrays[0] if self._is_bare else arrays
        if self._is_bare:
            return tuple(arrays)
        rest, counts = iter(arrays), [each.num_values for each in self.manifolds.values()]
        return [next(rest) if n == 1 else tuple(itertools.islice(rest, n)) for n in counts]

    def _arrays(self, point: Any) -> Sequence[np.ndarray]:
        if not self._is_flat:
            return arrays_of(point)
        return (point,) if self._is_bare else point


def traceable(function: Callable[..., tuple[np.ndarray, Backward]], *arrays: Any) -> Any:
    """A function's value, which autograd can differentiate twice by the arrays.

    Args:
        function: Returns the value, and the backward pass from a gradient by that value to those
            by the arrays. Gradients are Pymanopt's: twice the derivative by the conjugate.
    """
    return _value(function, function(*map(getval, arrays)), *arrays)


@primitive
def _value(function: Any, result: Any, *arrays: Any) -> Any:
    return result[0]


@primitive
def _cotangents(function: Any, result: Any, by_value: Any, *arrays: Any) -> tuple[Any, ...]:
    """Autograd's cotangents are the conjugates of gradients, and real for a real array."""
    gradients = zip(result[1](np.conj(by_value)), arrays, strict=True)
    return tuple(g.conj() if np.iscomplexobj(array) else g.real for g, array in gradients)


def _first_order(argnums: Any, value: Any, arguments: Any, _: Any) -> Any:
    def backward(by_value: Any) -> list[Any]:
        cotangents = _cotangents(*arguments[:2], by_value, *arguments[2:])
        return [cotangents[index - 2] for index in argnums]

    return backward


def _second_order(argnums: Any, value: Any, arguments: Any, _: Any) -> Any:
    """A Hessian is symmetric, so its backward pass is a difference along the given direction."""
    function, _, by_value, *arrays = map(getval, arguments)

    def backward(direction: Any) -> list[Any]:
        moves = list(zip(arrays, direction, strict=True))
        spans = [(np.linalg.norm(x) or 1) / np.linalg.norm(v) for x, v in moves if np.any(v)]
        step, sides = _STEP * min(spans, default=1), []
        for sign in 1, -1:
            moved = [x + sign * step * v for x, v in moves]
            result = function(*moved)
            sides.append([result[0], *_cotangents(function, result, by_value, *moved)])
        return [(sides[0][index - 2] - sides[1][index - 2]) / (2 * step) for index in argnums]

    return backward


defvjp_argnums(_value, _first_order)
defvjp_argnums(_cotangents, _second_order)
