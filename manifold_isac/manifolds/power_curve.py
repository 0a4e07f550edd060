"""An amplifier's mean output power by its mean input power, and the precoders of a given total."""

import abc
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import row_dot, row_powers
from manifold_isac.manifolds.embedded import EmbeddedManifold, Shape, as_shape
from manifold_isac.manifolds.spheres import ScaledSphere

RayPower = Callable[[float], tuple[float, float]]


class UnreachablePowerError(ValueError):
    """No scaling of an array gives the power. A line search backs off from this error alone."""


class PowerCurve(abc.ABC):
    """A smooth function P(p) with P(0) = 0, applied to each entry of an array of drives p."""

    @abc.abstractmethod
    def __call__(self, drives: np.ndarray, derivative: int = 0) -> np.ndarray:
        """P at each drive, or its first or second derivative."""

    def scale_to(self, drives: np.ndarray, total: float, guess: float | None = None) -> float:
        """The factor s at which `sum(P(s * drives))` equals `total`.

        Where P is not monotone there can be several. The search starts at `guess`, or else climbs
        from small factors, so that it finds the one at the lowest drive.

        Raises:
            UnreachablePowerError: No factor reaches `total`.
        """
        power_at = self._along_ray(drives)
        scale = guess if guess is not None else self._climb(power_at, total)
        low, high = 0.0, math.inf
        for _ in range(300):
            power, slope = power_at(scale)
            if abs(power - total) <= 1e-14 * total or high - low <= 4e-16 * scale:
                return scale
            low, high = (scale, high) if power < total else (low, scale)
            # Newton's method in log-log coordinates, where a polynomial is nearly straight.
            if 0 < power < math.inf and slope > 0:
                log_step = math.log(total / power) * power / (slope * scale)
                scale *= math.exp(min(max(log_step, -5.0), 2.0))
            if not low < scale < high:
                scale = 2 * low if high == math.inf else (low + high) / 2
        raise UnreachablePowerError(
            f"no scaling of this array reaches a total output power of {total:g}"
        )

    def _along_ray(self, drives: np.ndarray) -> RayPower:
        """The total power and its derivative, as functions of the factor s."""
        return lambda scale: (
            float(self(scale * drives).sum()),
            float(np.vdot(drives, self(scale * drives, 1))),
        )

    @staticmethod
    def _climb(power_at: RayPower, total: float) -> float:
        linear_gain = power_at(0.0)[1]
        if not linear_gain > 0:
            raise UnreachablePowerError("an array of zeros cannot be scaled to any output power")
        scale = total / linear_gain / 2
        for _ in range(12):
            if power_at(1.3 * scale)[0] >= total:
                break
            scale *= 1.3
        return scale


class PolynomialPowerCurve(PowerCurve):
    """E|sum_l beta_(2l+1) x |x|^(2l)|^2 for x ~ CN(0, p).

    Args:
        coefficients: beta_1, beta_3, ...

    Attributes:
        weights: The coefficients of p, p^2, ...
    """

    def __init__(self, coefficients: ArrayLike) -> None:
        betas = np.atleast_1d(_arguments.finite_array("coefficients", coefficients))
        if betas.ndim != 1 or not betas.size or betas[0] == 0:
            raise ValueError("coefficients must be a list that starts with a nonzero beta_1")
        betas = np.trim_zeros(betas, "b")
        # The moments of a complex Gaussian are E|x|^(2j) = j! p^j.
        products = np.convolve(betas, betas.conj()).real
        self.weights = [float(w) * math.factorial(j + 1) for j, w in enumerate(products)]
        self._descending = [
            polynomial.polyder([0.0, *self.weights], order)[::-1].tolist() for order in range(3)
        ]

    def __call__(self, drives: np.ndarray, derivative: int = 0) -> np.ndarray:
        leading, *others = self._descending[derivative]
        if not others:
            return np.full_like(drives, leading, dtype=float)
        value = leading * drives + others[0]
        for coefficient in others[1:]:
            value *= drives
            value += coefficient
        return value

    def _along_ray(self, drives: np.ndarray) -> RayPower:
        # The sums over the antennas are taken once; the root search then runs on a few floats.
        drives = drives.ravel()
        terms = [self.weights[0] * float(np.add.reduce(drives))]
        powers = drives
        for index, weight in enumerate(self.weights[1:]):
            if index:
                powers = powers * drives
            terms.append(weight * float(powers.dot(drives)))
        terms.reverse()

        def power_at(scale: float) -> tuple[float, float]:
            gain = gain_slope = 0.0
            for term in terms:
                gain_slope = gain_slope * scale + gain
                gain = gain * scale + term
            return gain * scale, gain + gain_slope * scale

        return power_at


class HasPowerCurve(Protocol):
    @property
    def power_curve(self) -> PowerCurve: ...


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
        amplifier: An amplifier (anything with a `power_curve`), a `PowerCurve`, or the
            coefficients beta_1, beta_3, ... of an odd polynomial driven by Gaussian signals.
        seed: Seed or generator of the random points and tangent vectors.
    """

    def __init__(
        self,
        shape: Shape,
        power: float,
        amplifier: HasPowerCurve | PowerCurve | ArrayLike,
        *,
        seed: Seed = None,
    ) -> None:
        shape = as_shape(shape)
        self.power = _arguments.positive("power", power)
        curve: Any = getattr(amplifier, "power_curve", amplifier)
        self.curve = curve if isinstance(curve, PowerCurve) else PolynomialPowerCurve(curve)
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
        except UnreachablePowerError:  # Past its peak the output falls, so a ray can miss.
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
