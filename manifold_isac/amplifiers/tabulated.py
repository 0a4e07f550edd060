"""What all amplifiers share whose series has no closed form."""

import abc
import functools
import math
from typing import Any

import numpy as np

from manifold_isac._numerics import squared_modulus
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.grid import MAX_TERMS, NODES_PER_NEPER
from manifold_isac.amplifiers.means import HIGHEST_DRIVE, LOWEST_DRIVE, GaussianMeans
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.manifolds.power_curve import PowerCurve, RayPower


class TabulatedAmplifier(Amplifier):
    """An amplifier given by its gain at each input power. Its means are tabulated on first use.

    Attributes:
        gain: The complex small-signal gain in amplitude.
    """

    gain: complex

    @abc.abstractmethod
    def gains(self, powers: np.ndarray) -> np.ndarray:
        """g(q), the complex gain in amplitude at each instantaneous input power q in mW."""

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return samples * self.gains(np.abs(samples) ** 2)

    @functools.cached_property
    def power_curve(self) -> "TabulatedPowerCurve":  # type: ignore[override]
        return TabulatedPowerCurve(self)

    @functools.cached_property
    def _series(self) -> GaussianMeans:
        return GaussianMeans(self.gains, MAX_TERMS, complex)

    def series(self, drives: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
        means = self._series(drives, terms, 1)
        return means[0], means[1]

    def symbolic_series(self, drives: Any, terms: int) -> list[Any]:
        series = self._series.symbolic(drives, terms)
        return [series[m] for m in range(len(series))]

    def symbolic_power(self, drives: Any) -> Any:
        return drives * self.power_curve.mean_gains.symbolic(drives, 1)[0]

    def terms_needed(self, drive: float, tolerance: float) -> int:
        powers = np.abs(self._series(np.array([drive], float), MAX_TERMS, 0).ravel()) ** 2
        tails = np.cumsum(powers[::-1])[::-1]
        return max(2, int(np.sum(tails > tolerance * tails[1] + 1e-24 * tails[0])))

    def linearized(self) -> PolynomialAmplifier:
        return PolynomialAmplifier([self.gain])

    def __getstate__(self) -> dict[str, Any]:
        # The tables are quicker made again than sent.
        return {k: v for k, v in vars(self).items() if k not in ("power_curve", "_series")}


class TabulatedPowerCurve(PowerCurve):
    """P(p) = p G(t) with t = log(p), so that P' = G + G' and P'' = (G' + G'') / p.

    Attributes:
        mean_gains: G, which is b_0 of the curve |g|^2.
    """

    def __init__(self, amplifier: TabulatedAmplifier) -> None:
        self._amplifier = amplifier
        self.mean_gains = GaussianMeans(lambda q: squared_modulus(amplifier.gains(q)), 1, float)
        self._last_even = (math.nan, math.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._amplifier,)

    def __call__(self, drives: np.ndarray, derivative: int = 0) -> np.ndarray:
        drives = np.asarray(drives, float)
        means = self.mean_gains(drives.ravel(), 1, derivative).reshape(-1, *drives.shape)
        if derivative == 0:
            return np.minimum(drives, HIGHEST_DRIVE) * means[0]
        if derivative == 1:
            return means[0] + means[1]
        return (means[1] + means[2]) / np.maximum(drives, LOWEST_DRIVE)

    def scale_to(self, drives: np.ndarray, total: float, guess: float | None = None) -> float:
        if guess is None:
            mean = float(np.add.reduce(drives, None)) / drives.size
            if not mean > 0:
                raise ValueError("an array of zeros cannot be scaled to any output power")
            if total >= np.count_nonzero(drives) * self._amplifier.saturation_mw:
                raise ValueError(
                    f"no scaling of this array reaches a total output power of {total:g}"
                )
            # Uneven drives deliver less under compression, so the root lies just above this.
            guess = self._even_drive(total / drives.size) / mean
        return super().scale_to(drives, total, guess)

    def _even_drive(self, power: float) -> float:
        known, drive = self._last_even
        if known != power:
            drive = super().scale_to(np.ones(1), power, power / abs(self._amplifier.gain) ** 2 / 2)
            self._last_even = power, drive
        return drive

    def _along_ray(self, drives: np.ndarray) -> RayPower:
        # One look at the table gives a polynomial in log(s), and the last steps run on that.
        drives = drives.ravel()
        centre = math.inf
        taylor: list[float] = []

        def power_at(scale: float) -> tuple[float, float]:
            nonlocal centre, taylor
            if abs(scale / centre - 1) > 1 / NODES_PER_NEPER:
                centre, taylor = scale, self.mean_gains.weighted_taylor(scale * drives)[::-1]
            shift, value, slope = math.log(scale / centre), 0.0, 0.0
            for coefficient in taylor:
                slope = slope * shift + value
                value = value * shift + coefficient
            return value * scale / centre, (value + slope) / centre

        return power_at

    def peak(self, lowest: float, highest: float) -> tuple[float, float]:
        """The drive between these two that gives the most output power, and that power."""
        drives = np.geomspace(lowest, highest, 2 + int(8 * math.log(highest / lowest)))
        for _ in range(5):
            best = self(drives).argmax()
            below, above = drives.take([best - 1, best + 1], mode="clip")
            drives = np.geomspace(below, above, 33)
        return float(drives[16]), float(self(drives)[16])
