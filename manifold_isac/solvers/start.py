"""The point at which a run begins."""

from typing import Any

import numpy as np
from pymanopt.manifolds import (
    HermitianPositiveDefinite,
    PoincareBall,
    Positive,
    SkewSymmetric,
    Symmetric,
    SymmetricPositiveDefinite,
)
from pymanopt.manifolds.manifold import Manifold

from manifold_isac import _arguments
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import Product, ProductVector
from manifold_isac.solvers.view import copy_point, is_finite

_OPEN_SETS = (HermitianPositiveDefinite, PoincareBall, Positive, SymmetricPositiveDefinite)


def checked_start(manifold: Manifold, point: Any) -> Any:
    """A copy of the start, of the type that the manifold's points have."""
    if isinstance(manifold, Product):
        if not isinstance(point, list | tuple) or len(point) != len(manifold.manifolds):
            raise ValueError(f"initial_point must have {len(manifold.manifolds)} parts")
        return ProductVector(map(checked_start, manifold.manifolds, point))
    if isinstance(manifold, EmbeddedManifold):
        point = _arguments.finite_array("initial_point", point)
        if manifold.contains(point, 1e-12):
            return point
        if not manifold.contains(point, 1e-6):
            raise ValueError(f"initial_point, of shape {point.shape}, is not on: {manifold}")
        return manifold.normalize(point)
    if not is_finite(point):
        raise ValueError("initial_point holds NaN or infinite values")
    example = manifold.random_point()
    if not isinstance(example, np.ndarray):
        return copy_point(point)
    if np.shape(point) != example.shape:
        raise ValueError(f"initial_point must have shape {example.shape}, not {np.shape(point)}")
    if np.isrealobj(example) and np.imag(point).any():
        raise ValueError(f"initial_point must be real on: {manifold}")
    point = np.array(np.real(point) if np.isrealobj(example) else point, dtype=example.dtype)
    if not _seems_on(manifold, point, example):
        raise ValueError(f"initial_point is not on: {manifold}")
    return point


def _seems_on(manifold: Manifold, point: np.ndarray, example: np.ndarray) -> bool:
    """Pymanopt's manifolds cannot tell, but their operations give most strangers away."""
    try:
        if isinstance(manifold, Symmetric | SkewSymmetric):
            settled = manifold.projection(point, point)
        else:
            settled = manifold.retraction(point, manifold.zero_vector(point))
        if isinstance(manifold, _OPEN_SETS) and not np.isfinite(manifold.dist(point, example)):
            return False
    except np.linalg.LinAlgError:
        return False
    # Some retractions orthonormalise, and may turn the signs of columns.
    return np.allclose(np.abs(settled), np.abs(point), atol=1e-6 * np.abs(point).max())
