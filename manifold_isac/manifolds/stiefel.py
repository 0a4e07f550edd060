"""Complex matrices with orthonormal columns."""

import math

import numpy as np
import scipy.linalg
from pymanopt.tools.multi import multihconj, multiherm, multiskewh

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.embedded import EmbeddedManifold


class ComplexStiefel(EmbeddedManifold):
    """Complex n x p matrices X with `X^H X = I`: semi-unitary precoders and combiners.

    The metric is `Re sum(conj(u) * v)` and the retraction takes the nearest such matrix.

    The logarithm has no closed form here, so `exp`, `log`, `dist` and `pair_mean` follow
    quasi-geodesics: the column space moves along its own geodesic while the basis turns within it
    at a constant rate. `exp` and `log` invert each other between any two points, `dist` is right
    to first order, and all four are exact for p = n.

    Args:
        n: The number of rows.
        p: The number of columns, at most n.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(self, n: int, p: int, *, seed: Seed = None) -> None:
        n = _arguments.integer("n", n, 1)
        p = _arguments.integer("p", p, 1, n)
        super().__init__(f"Complex {n}x{p} matrices with orthonormal columns", (n, p), p * p, seed)

    @property
    def typical_dist(self) -> float:
        return math.pi * math.sqrt(self.shape[1])

    def _violation(self, array: np.ndarray) -> float:
        return float(np.abs(multihconj(array) @ array - np.eye(self.shape[1])).max())

    def normalize(self, array: np.ndarray) -> np.ndarray:
        """The nearest point, which is the polar factor."""
        if not np.isfinite(array).all():
            return np.full(self.shape, np.nan, complex)
        left, _, right = np.linalg.svd(np.asarray(array, complex), full_matrices=False)
        return left @ right

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return vector - point @ multiherm(multihconj(point) @ vector)

    def weingarten(
        self, point: np.ndarray, tangent_vector: np.ndarray, normal_vector: np.ndarray
    ) -> np.ndarray:
        multipliers = multiherm(multihconj(point) @ normal_vector)
        return -self.projection(point, tangent_vector @ multipliers)

    def exp(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        """`(X W cos(S) + Q sin(S)) W^H expm(A)`, for the tangent vector `X A + Q S W^H`."""
        turn = multihconj(point) @ tangent_vector
        heading, angles, axes = np.linalg.svd(tangent_vector - point @ turn, full_matrices=False)
        moved = (point @ multihconj(axes) * np.cos(angles) + heading * np.sin(angles)) @ axes
        return self.normalize(moved @ scipy.linalg.expm(multiskewh(turn)))

    def log(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        if np.array_equal(point_a, point_b):
            return self.zero_vector(point_a)
        overlap = multihconj(point_a) @ point_b
        axes_a, cosines, axes_b = np.linalg.svd(overlap)
        outside = (point_b - point_a @ overlap) @ multihconj(axes_b)
        angles = np.arctan2(np.linalg.norm(outside, axis=0), cosines)
        heading = outside / np.sinc(angles / np.pi) @ multihconj(axes_a)
        return heading + point_a @ unitary_logarithm(axes_a @ axes_b)

    def dist(self, point_a: np.ndarray, point_b: np.ndarray) -> np.float64:
        return self.norm(point_a, self.log(point_a, point_b))

    def pair_mean(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        return self.exp(point_a, self.log(point_a, point_b) / 2)


def unitary_logarithm(unitary: np.ndarray) -> np.ndarray:
    # Schur's vectors stay orthonormal at repeated eigenvalues, which eigenvectors need not.
    triangle, vectors = scipy.linalg.schur(unitary, output="complex")
    return vectors * (1j * np.angle(triangle.diagonal())) @ multihconj(vectors)
