"""All complex arrays of one shape, for problems whose limits are all inequalities."""

import math

import numpy as np

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal
from manifold_isac.manifolds.embedded import EmbeddedManifold, Shape, as_shape


class ComplexSpace(EmbeddedManifold):
    """Unconstrained complex arrays, under the metric `Re sum(conj(u) * v)`.

    Args:
        shape: The shape of a point.
        radius: The norm of a typical point, from which solvers size their first steps.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, shape: Shape, radius: float = 1.0, *, seed: Seed = None) -> None:
        shape = as_shape(shape)
        self.radius = _arguments.positive("radius", radius)
        super().__init__(f"Complex arrays of shape {shape}", shape, 0, seed)

    @property
    def typical_dist(self) -> float:
        return math.pi * self.radius

    def _violation(self, array: np.ndarray) -> float:
        return 0.0

    def normalize(self, array: np.ndarray) -> np.ndarray:
        return np.asarray(array, complex)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector

    def weingarten(
        self, point: np.ndarray, tangent_vector: np.ndarray, normal_vector: np.ndarray
    ) -> np.ndarray:
        return self.zero_vector(point)

    def random_point(self) -> np.ndarray:
        return self.radius / math.sqrt(self.size) * complex_normal(self._rng, self.shape)

    def exp(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        return self.retraction(point, tangent_vector)

    def log(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        return point_b - point_a

    def dist(self, point_a: np.ndarray, point_b: np.ndarray) -> np.float64:
        return self.norm(point_a, point_b - point_a)

    def pair_mean(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        return (point_a + point_b) / 2
