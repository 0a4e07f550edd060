"""Stand-ins for those of Pymanopt's manifolds that have faults. Nothing in Pymanopt is patched.

Each stand-in has the points and tangent vectors of its original, so a user's functions fit both.
"""

from typing import Any

import numpy as np
import scipy.linalg
from pymanopt import manifolds as stock
from pymanopt.manifolds.sphere import _SphereSubspaceIntersectionManifold
from pymanopt.tools.multi import multihconj, multiskewh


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
