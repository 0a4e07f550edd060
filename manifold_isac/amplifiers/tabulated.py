"""Amplifiers whose series has no closed form, and the soft limiter that predistortion leaves."""

import abc
import functools
import math
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac._numerics import squared_modulus
from manifold_isac._units import to_db
from manifold_isac.amplifiers.amplifier import PEAK_TO_DRIVE, Amplifier, peak_output_mw
from manifold_isac.amplifiers.means import (
    HIGHEST_DRIVE,
    LOWEST_DRIVE,
    MAX_TERMS,
    NODES_PER_NEPER,
    GaussianMeans,
)
from manifold_isac.manifolds.power_curve import PowerCurve, RayPower, UnreachablePowerError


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

    def __getstate__(self) -> dict[str, Any]:
        # The tables are quicker made again than sent.
        return {k: v for k, v in vars(self).items() if k not in ("power_curve", "_series")}


class SoftLimiter(TabulatedAmplifier):
    """phi(x) = G x up to an output power of `saturation_mw`, and that power above it.

    Args:
        linear: The linear amplifier whose output is clipped.
        saturation_mw: The peak output power.
        valid_drive_mw: Left out, it is 10 dB above the knee, as for Rapp's model.
    """

    def __init__(
        self, linear: Amplifier, saturation_mw: float, valid_drive_mw: float | None = None
    ) -> None:
        self._linear, self.gain = linear, complex(linear(np.ones(1))[0])
        self.saturation_mw = _arguments.real("saturation_mw", saturation_mw, 1e-150, 1e150)
        self._knee_mw = self.saturation_mw / abs(self.gain) ** 2
        self.valid_drive_mw = (
            10 * self._knee_mw
            if valid_drive_mw is None
            else _arguments.positive("valid_drive_mw", valid_drive_mw)
        )

    @classmethod
    def of(cls, amplifier: Amplifier, peak_mw: float) -> "SoftLimiter":
        """What predistortion makes of an amplifier whose model has this peak output power."""
        if math.isfinite(amplifier.measured_drive_mw):
            # A fitted model's own peak can lie decibels above anything that was measured.
            peak_mw = peak_output_mw(amplifier, PEAK_TO_DRIVE * amplifier.measured_drive_mw)
        limiter = cls(amplifier.linearized(), peak_mw)
        limiter.measured_drive_mw = amplifier.measured_drive_mw
        limiter.valid_drive_mw = min(limiter.valid_drive_mw, amplifier.measured_drive_mw)
        return limiter

    def gains(self, powers: np.ndarray) -> np.ndarray:
        return self.gain * np.sqrt(self._knee_mw / np.maximum(powers, self._knee_mw))

    def linearized(self) -> Amplifier:
        return self._linear

    def predistorted(self) -> Amplifier:
        return self

    def _parameters(self) -> dict[str, Any]:
        gain = [self.gain.real, self.gain.imag]
        return {"model": "limiter", "gain": gain, "saturation_mw": self.saturation_mw}

    def __repr__(self) -> str:
        return f"SoftLimiter(gain={self.gain:g}, saturation_dbm={to_db(self.saturation_mw):g})"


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
                raise UnreachablePowerError(
                    "an array of zeros cannot be scaled to any output power"
                )
            if total >= np.count_nonzero(drives) * self._amplifier.saturation_mw:
                raise UnreachablePowerError(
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
