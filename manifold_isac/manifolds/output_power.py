"""Precoders with an exact total power after the amplifiers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import row_dot, row_powers
from manifold_isac.manifolds.embedded import EmbeddedManifold, Shape, as_shape
from manifold_isac.manifolds.power_curve import PolynomialPowerCurve, PowerCurve
from manifold_isac.manifolds.spheres import ScaledSphere


class OutputPower(EmbeddedManifold):
    """Complex arrays F with `sum_n P(||F_n||^2) = power`, where row n feeds amplifier n.

    The metric is `Re sum(conj(u) * v)` and the retraction rescales the whole array.

    Geodesics have no closed form here. `exp`, `log`, `dist` and `pair_mean` are approximations:
    they follow the great circles of a sphere, carried onto the manifold along rays. `exp` and `log`
    invert each other, `dist` is right to first order, and all four are exact for a linear
    amplifier. They assume that each ray crosses the manifold once, as it does for every cubic.

    Args:
        shape: The shape of a point, such as (antennas, users).
        power: The total output power, in the units of the entries squared.
        amplifier: The coefficients beta_1, beta_3, ... of an odd polynomial driven by Gaussian
            signals, or any `PowerCurve`.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(
        self, shape: Shape, power: float, amplifier: ArrayLike | PowerCurve, *, seed: Seed = None
    ) -> None:
        shape = as_shape(shape)
        self.power = _arguments.positive("power", power)
        self.curve = (
            amplifier if isinstance(amplifier, PowerCurve) else PolynomialPowerCurve(amplifier)
        )
        super().__init__(f"Arrays of shape {shape} with output power {power:g}", shape, 1, seed)
        self._directions = ScaledSphere(shape, seed=self._rng)
        self._radius = math.sqrt(shape[0] * self.curve.scale_to(np.ones(shape[0]), self.power))
        self._by_row = (-1, *[1] * (len(shape) - 1))
        self._last_normal: tuple[bytes, np.ndarray] = (b"", np.zeros(0))

    @property
    def typical_dist(self) -> float:
        return math.pi * self._radius

    def _violation(self, array: np.ndarray) -> float:
        return abs(float(self.curve(row_powers(array)).sum()) / self.power - 1)

    def _unit_normal(self, point: np.ndarray) -> np.ndarray:
        # A solver projects several times at each point.
        key, normal = self._last_normal
        if key != (new_key := point.tobytes()):
            normal = self.curve(row_powers(point), 1).reshape(self._by_row) * point
            normal *= 1 / math.sqrt(np.vdot(normal, normal).real)
            self._last_normal = new_key, normal
        return normal

    def normalize(self, array: np.ndarray) -> np.ndarray:
        scale = self.curve.scale_to(row_powers(array), self.power)
        return np.multiply(array, math.sqrt(scale), dtype=complex)

    def retraction(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        moved = np.add(point, tangent_vector, dtype=complex)
        # Starting from the old norm keeps to the same sheet where a ray crosses several.
        guess = float(np.vdot(point, point).real / np.vdot(moved, moved).real)
        try:
            if guess > 0:
                return moved * math.sqrt(self.curve.scale_to(row_powers(moved), self.power, guess))
        except ValueError:  # Past its peak an amplifier's output falls, so a ray can miss.
            pass
        return np.full(self.shape, np.nan, complex)

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        normal = self._unit_normal(point)
        return vector - np.vdot(normal, vector).real * normal

    def weingarten(
        self, point: np.ndarray, tangent_vector: np.ndarray, normal_vector: np.ndarray
    ) -> np.ndarray:
        drives = row_powers(point)
        slope, bend = (self.curve(drives, order).reshape(self._by_row) for order in (1, 2))
        normal = slope * point
        normal_change = slope * tangent_vector + 2 * bend * row_dot(point, tangent_vector) * point
        multiplier = np.vdot(normal, normal_vector).real / np.vdot(normal, normal).real
        return -multiplier * self.projection(point, normal_change)

    def exp(self, point: np.ndarray, tangent_vector: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(point)
        turn = self._directions.projection(point / radius, tangent_vector / radius)
        return self.normalize(self._directions.exp(point / radius, turn))

    def log(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(point_a)
        turn = radius * self._directions.log(point_a / radius, self._directions.normalize(point_b))
        normal = self._unit_normal(point_a)
        return turn - (np.vdot(normal, turn).real / np.vdot(normal, point_a).real) * point_a

    def dist(self, point_a: np.ndarray, point_b: np.ndarray) -> np.float64:
        radius_a, radius_b = np.linalg.norm(point_a), np.linalg.norm(point_b)
        angle = self._directions.dist(point_a / radius_a, point_b / radius_b)
        return np.hypot(angle * np.sqrt(radius_a * radius_b), radius_a - radius_b)

    def pair_mean(self, point_a: np.ndarray, point_b: np.ndarray) -> np.ndarray:
        return self.exp(point_a, self.log(point_a, point_b) / 2)
