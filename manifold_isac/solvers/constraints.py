"""The constraints that a user hands to `solve`, as one function with one backward pass each."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymanopt
from pymanopt.autodiff import Function
from pymanopt.manifolds.manifold import Manifold


@dataclass(frozen=True)
class Constraint:
    """A constraint with a hand-written gradient. Both functions are plain, not decorated.

    Attributes:
        function: Takes the parts of a point, as a cost does. Returns a real number or array.
        gradient: Takes those parts and then `weights`, which has the shape of that result. Returns
            the Euclidean gradient of `sum(weights * function(...))`, with one entry for each part
            if there are several. By a complex x, that is twice the derivative by conj(x).
    """

    function: Callable[..., Any]
    gradient: Callable[..., Any]


Constraints: TypeAlias = Function | Constraint | Sequence[Function | Constraint] | None


def named(argument: str, constraints: Constraints) -> dict[str, Any]:
    """Each constraint, under the name by which an error calls it."""
    if isinstance(constraints, list | tuple):
        return {f"{argument}[{index}]": item for index, item in enumerate(constraints)}
    return {} if constraints is None else {argument: constraints}


class ConstraintStack:
    """The entries of several constraints, as one real vector.

    Attributes:
        sizes: The number of entries of each constraint, by name.
    """

    def __init__(self, manifold: Manifold, constraints: dict[str, Any], start: Any) -> None:
        self._terms = [_Term(name, item, manifold) for name, item in constraints.items()]
        self._is_bare = manifold.point_layout == 1
        # Pymanopt's problem knows how the points of each manifold divide into arguments.
        decorate = pymanopt.function.numpy(manifold)
        self._problem = pymanopt.Problem(
            manifold,
            decorate(lambda *parts: [term.values(parts) for term in self._terms]),
            euclidean_gradient=decorate(lambda *parts: self._weighted_gradient(parts)),
        )
        self.sizes = {}
        for name, values in zip(constraints, self._problem.cost(start), strict=True):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} is NaN or infinite at the initial point")
            self.sizes[name] = values.size
        self._ends = np.cumsum(list(self.sizes.values()))[:-1]

    def values(self, point: Any) -> np.ndarray:
        return np.concatenate(self._problem.cost(point), axis=None)

    def euclidean_gradient(self, point: Any, weights: np.ndarray) -> Any:
        """The gradient of `weights . values(point)`."""
        self._weights = np.split(weights, self._ends)
        return self._problem.euclidean_gradient(point)

    def _weighted_gradient(self, parts: tuple[np.ndarray, ...]) -> Any:
        total = [np.zeros_like(part) for part in parts]
        for term, weights in zip(self._terms, self._weights, strict=True):
            if weights.any():
                total = [a + b for a, b in zip(total, term.gradient(parts, weights), strict=True)]
        return total[0] if self._is_bare else total


class _Term:
    """One constraint, whose results are checked."""

    def __init__(self, name: str, constraint: Any, manifold: Manifold) -> None:
        self._name, self._is_bare = name, manifold.point_layout == 1
        self._shape: tuple[int, ...] | None = None
        if isinstance(constraint, Function):
            if int(constraint._num_arguments) != int(manifold.num_values):
                raise ValueError(f"{name} was decorated for another manifold than the problem's")
            constraint = Constraint(constraint, _backward_pass(name, constraint))
        if not isinstance(constraint, Constraint):
            raise ValueError(
                f"{name} must be a function decorated with @pymanopt.function.autograd(manifold) "
                f"or another backend, or a Constraint, not {type(constraint).__name__}"
            )
        if not (callable(constraint.function) and callable(constraint.gradient)):
            raise ValueError(f"{name}: a Constraint takes two functions")
        if not _takes(constraint.gradient, manifold.num_values + 1):
            raise ValueError(f"{name}: the gradient must take the point's parts and then `weights`")
        self._constraint = constraint

    def values(self, parts: tuple[np.ndarray, ...]) -> np.ndarray:
        values = np.asarray(self._constraint.function(*parts))
        if values.dtype.kind == "c":
            raise ValueError(
                f"{self._name} returns complex numbers. Return the real part, and the imaginary "
                "part as a further constraint if it matters"
            )
        if values.dtype.kind not in "iuf":
            raise ValueError(
                f"{self._name} must return a real number or array, such as `power - limit`, "
                f"not values of type {values.dtype}"
            )
        if self._shape is None:
            self._shape = values.shape
        if values.shape != self._shape:
            raise ValueError(f"{self._name} returned shape {self._shape} and then {values.shape}")
        return values

    def gradient(self, parts: tuple[np.ndarray, ...], weights: np.ndarray) -> Sequence[np.ndarray]:
        gradient = self._constraint.gradient(*parts, weights.reshape(self._shape or ()))
        shapes = [part.shape for part in parts]
        if self._is_bare or not isinstance(gradient, list | tuple):
            gradient = [np.asarray(gradient)]
        if (found := [np.shape(part) for part in gradient]) != shapes:
            raise ValueError(
                f"{self._name}: the gradient must have the point's shapes {shapes}, not {found}"
            )
        return gradient


def _takes(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # Compiled functions may have no signature.
        pass
    return True


def _backward_pass(name: str, function: Function) -> Callable[..., Any]:
    """The gradient of a weighted sum of the function's entries, by its own backend."""

    def weighted(*arguments: Any) -> Any:
        # As an argument, the weights arrive in the backend's own type of array.
        *parts, weights = arguments
        return _weighted_sum(weights, function._original_function(*parts))

    def refuse(*arguments: Any) -> Any:
        raise ValueError(
            f"{name} has no gradient. Decorate it with an autodiff backend, give it as "
            "Constraint(function, gradient), or choose a solver without derivatives"
        )

    try:
        gradient = function._backend.generate_gradient_operator(
            weighted, function._num_arguments + 1
        )
    except NotImplementedError:
        return refuse
    # The last gradient is that by the weights.
    by_point = 0 if function._num_arguments == 1 else slice(-1)
    return lambda *arguments: gradient(*arguments)[by_point]


def _weighted_sum(weights: Any, values: Any) -> Any:
    if isinstance(values, list | tuple):
        return sum(_weighted_sum(weights[index], value) for index, value in enumerate(values))
    terms = weights * values
    # TensorFlow's tensors have no such method, and its tape sums them itself.
    return terms.sum() if hasattr(terms, "sum") else terms
