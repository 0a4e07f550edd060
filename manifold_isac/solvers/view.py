"""A Pymanopt problem made of plain functions of a whole point."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold


class ProblemView(pymanopt.Problem):
    """Stands in for another problem, whose functions Pymanopt has wrapped already."""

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
    if isinstance(value, list | tuple):
        return all(is_finite(part) for part in value)
    return bool(np.isfinite(value).all())
