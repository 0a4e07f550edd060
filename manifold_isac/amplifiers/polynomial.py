"""The odd-order polynomial amplifier."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._numerics import squared_modulus
from manifold_isac.amplifiers.amplifier import Amplifier, peak_output_mw
from manifold_isac.amplifiers.tabulated import SoftLimiter
from manifold_isac.manifolds.power_curve import PolynomialPowerCurve

PAPER_COEFFICIENTS = (1.14 - 0.08j, -0.08 + 0.1j)
MAX_ORDER = 41


class PolynomialAmplifier(Amplifier):
    """phi(x) = beta_1 x + beta_3 x |x|^2 + beta_5 x |x|^4 + ..., with x in sqrt(mW).

    Args:
        coefficients: beta_1, beta_3, ... The default is the paper's cubic.
        valid_drive_mw: The highest mean input power at which the model holds. Left out, it is
            where the curve of output against input power first peaks, stops compressing, or has
            doubled its slope.

    Attributes:
        order: The highest odd power with a nonzero coefficient.
    """

    def __init__(
        self, coefficients: ArrayLike = PAPER_COEFFICIENTS, valid_drive_mw: float | None = None
    ) -> None:
        self.coefficients = np.atleast_1d(_arguments.finite_array("coefficients", coefficients))
        self.coefficients.flags.writeable = False
        if 2 * self.coefficients.size - 1 > MAX_ORDER:
            raise ValueError(f"coefficients: the highest supported order is {MAX_ORDER}")
        if np.abs(self.coefficients).max(initial=0) > 1e100:
            raise ValueError("coefficients must be below 1e100 in magnitude")
        self.power_curve = PolynomialPowerCurve(self.coefficients)
        betas = np.trim_zeros(self.coefficients, "b")
        self.order = 2 * len(betas) - 1
        self.valid_drive_mw = (
            _end_of_compression(betas)
            if valid_drive_mw is None
            else _arguments.positive("valid_drive_mw", valid_drive_mw)
        )
        degrees = range(len(betas))
        self._series_coefficients = betas * np.array(
            [
                [math.comb(n, m) * math.factorial(n + 1) / math.sqrt(m + 1) for n in degrees]
                for m in degrees
            ]
        )

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return samples * polynomial.polyval(np.abs(samples) ** 2, self.coefficients)

    def series(self, drives: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
        degrees = np.arange(len(self._series_coefficients))
        powers = np.vander(drives, len(degrees), increasing=True).T
        coefficients = self._series_coefficients[:terms]
        return coefficients @ powers, (coefficients * degrees) @ powers

    def symbolic_series(self, drives: Any, terms: int) -> list[Any]:
        series = []
        for m in range(terms):
            gains = np.zeros(len(drives), complex)
            for n, beta in reversed(list(enumerate(self.coefficients))):
                gains = gains * drives + math.comb(n, m) * float(math.factorial(n + 1)) * beta
            series.append(gains / math.sqrt(m + 1))
        return series

    def symbolic_power(self, drives: Any) -> Any:
        series = self.symbolic_series(drives, len(self.coefficients))
        return drives * sum(squared_modulus(gains) for gains in series)

    def terms_needed(self, drive: float, tolerance: float) -> int:
        return len(self._series_coefficients)

    def linearized(self) -> "PolynomialAmplifier":
        return PolynomialAmplifier(self.coefficients[:1])

    def predistorted(self) -> Amplifier:
        if self.order == 1:
            return self
        betas = np.trim_zeros(self.coefficients, "b")
        highest = max(self.valid_drive_mw, _end_of_compression(betas))
        return SoftLimiter.of(self, peak_output_mw(self, highest))

    def _parameters(self) -> dict[str, Any]:
        return {
            "model": "polynomial",
            "coefficients": [[beta.real, beta.imag] for beta in self.coefficients.tolist()],
        }

    def __repr__(self) -> str:
        return f"PolynomialAmplifier([{', '.join(f'{beta:g}' for beta in self.coefficients)}])"


def _end_of_compression(betas: np.ndarray) -> float:
    if len(betas) == 1:
        return math.inf
    # In this unit of power the coefficients are at most 1, which keeps the roots accurate.
    degrees = np.arange(len(betas))
    unit = 1 / np.max(np.abs(betas[1:] / betas[0]) ** (1 / degrees[1:]))
    shape = betas / betas[0] * unit**degrees
    slope = Polynomial([0, *np.convolve(shape, shape.conj()).real]).deriv()

    def positive_roots(curve: Polynomial) -> list[float]:
        roots = map(complex, curve.roots())
        return [r.real for r in roots if r.real > 1e-9 and abs(r.imag) < 1e-7 * abs(r)]

    troughs = [power for power in positive_roots(slope.deriv()) if slope.deriv(2)(power) > 0]
    return float(unit * min(positive_roots(slope) + positive_roots(slope - 2) + troughs))
