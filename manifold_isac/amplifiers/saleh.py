"""Saleh's model of a travelling-wave tube."""

import functools
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import Amplifier, complex_gain
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.tabulated import SoftLimiter, TabulatedAmplifier


class SalehAmplifier(TabulatedAmplifier):
    """phi(x) = alpha_a x exp(j theta) / (1 + beta_a |x|^2), with x in sqrt(mW).

    The AM/PM is theta = alpha_phi |x|^2 / (1 + beta_phi |x|^2), in radians. The output peaks at
    an input power of 1 / beta_a and then falls. The defaults are the customary ones, with which
    it peaks at about 1 mW.

    Args:
        alpha_a: The small-signal gain in amplitude, which may be complex.
        beta_a: In 1/mW.
        alpha_phi: In radians per mW.
        beta_phi: In 1/mW.
        valid_drive_mw: The highest mean input power at which the model holds. Left out, it is
            where the mean output power peaks.
    """

    def __init__(
        self,
        alpha_a: complex = 2.1587,
        beta_a: float = 1.1517,
        alpha_phi: float = 4.0033,
        beta_phi: float = 9.1040,
        valid_drive_mw: float | None = None,
    ) -> None:
        self.alpha_a = self.gain = complex_gain("alpha_a", alpha_a)
        self.beta_a = _arguments.real("beta_a", beta_a, 1e-30, 1e30)
        self.alpha_phi = _arguments.real("alpha_phi", alpha_phi, -1e30, 1e30)
        self.beta_phi = _arguments.real("beta_phi", beta_phi, 0, 1e30)
        drive, power = _unit_peak()
        self.saturation_mw = power * abs(self.gain) ** 2 / self.beta_a
        self.valid_drive_mw = (
            drive / self.beta_a
            if valid_drive_mw is None
            else _arguments.positive("valid_drive_mw", valid_drive_mw)
        )

    def gains(self, powers: np.ndarray) -> np.ndarray:
        phases = self.alpha_phi * powers / (1 + self.beta_phi * powers)
        return self.alpha_a / (1 + self.beta_a * powers) * np.exp(1j * phases)

    def linearized(self) -> Amplifier:
        return PolynomialAmplifier([self.gain])

    def predistorted(self) -> Amplifier:
        return SoftLimiter.of(self, abs(self.gain) ** 2 / (4 * self.beta_a))

    def _parameters(self) -> dict[str, Any]:
        return {
            "model": "saleh",
            "alpha_a": [self.alpha_a.real, self.alpha_a.imag],
            "beta_a": self.beta_a,
            "alpha_phi": self.alpha_phi,
            "beta_phi": self.beta_phi,
        }

    def __repr__(self) -> str:
        return (
            f"SalehAmplifier(alpha_a={self.alpha_a:g}, beta_a={self.beta_a:g}, "
            f"alpha_phi={self.alpha_phi:g}, beta_phi={self.beta_phi:g})"
        )


@functools.cache
def _unit_peak() -> tuple[float, float]:
    """The drive and the power at the peak of the mean output, for alpha_a = beta_a = 1.

    With z = 1 / p and e = exp(z) E_1(z), the mean is z ((1 + z) e - 1), and its derivative by z
    is (1 + 3 z + z^2) e - 2 - z.
    """
    from scipy.special import exp1

    low, high = 0.1, 2.0
    for _ in range(60):
        z = (low + high) / 2
        e = float(np.exp(z) * exp1(z))
        low, high = (z, high) if (1 + 3 * z + z * z) * e > 2 + z else (low, z)
    return 1 / z, z * ((1 + z) * e - 1)
