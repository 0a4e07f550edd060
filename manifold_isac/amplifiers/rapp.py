"""Rapp's model of a solid-state amplifier."""

import functools
import math
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db
from manifold_isac.amplifiers.amplifier import Amplifier, finite_or_none
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.manifolds.power_curve import PowerCurve, RayPower

MAX_TERMS = 128
_NODES = 256


class RappAmplifier(Amplifier):
    """phi(x) = G x / (1 + (|G x|^2 / P_sat)^s)^(1 / 2s), with x in sqrt(mW).

    Args:
        gain: G, the complex small-signal gain in amplitude.
        saturation_dbm: P_sat, the output power at saturation.
        smoothness: s. A large value gives a sharp knee.
        valid_drive_mw: The highest mean input power at which the model holds. Left out, it is
            10 dB above the knee, where the output is all but a square wave.
    """

    def __init__(
        self,
        gain: complex = 1.0,
        saturation_dbm: float = 3.0,
        smoothness: float = 2.0,
        valid_drive_mw: float | None = None,
    ) -> None:
        gains = _arguments.finite_array("gain", gain)
        if gains.ndim or not 1e-15 <= abs(gains) <= 1e15:
            raise ValueError(f"gain must be one number of magnitude in [1e-15, 1e15], not {gain!r}")
        self.gain = complex(gains)
        self.saturation_dbm = _arguments.real(
            "saturation_dbm", saturation_dbm, -MAX_DECIBELS, MAX_DECIBELS
        )
        self.smoothness = _arguments.real("smoothness", smoothness, 0.1, 100)
        self.saturation_mw = from_db(self.saturation_dbm)
        self._knee_mw = self.saturation_mw / abs(self.gain) ** 2
        self.valid_drive_mw = (
            10 * self._knee_mw
            if valid_drive_mw is None
            else _arguments.positive("valid_drive_mw", valid_drive_mw)
        )
        self.power_curve = _RappPowerCurve(self)

    def compression(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g(q) / G, and -2 d(log g) / d(log q), which rises from 0 to 1."""
        # Past this cap the power would overflow, and 1 + x equals x anyway.
        cap = 1e200 ** (1 / max(self.smoothness, 1))
        ratio = powers / self._knee_mw
        excess = np.minimum(ratio, cap) ** self.smoothness
        shrink = np.exp(np.log(1 + excess) * (-0.5 / self.smoothness))
        if ratio.max(initial=0) > cap:
            shrink *= np.sqrt(cap / np.maximum(ratio, cap))
        return shrink, excess / (1 + excess)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.gain * samples * self.compression(np.abs(samples) ** 2)[0]

    def series(self, drives: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = quadrature()
        shrink, depth = self.compression(np.outer(nodes, drives))
        weights = weights[:terms]
        return self.gain * (weights @ shrink), -0.5 * self.gain * (weights @ (shrink * depth))

    def symbolic_series(self, drives: Any, terms: int) -> list[Any]:
        shrink = self._symbolic_compression(drives)
        return [self.gain * anp.dot(shrink, weights) for weights in quadrature()[1][:terms]]

    def symbolic_power(self, drives: Any) -> Any:
        mean_gains = anp.dot(self._symbolic_compression(drives) ** 2, quadrature()[1][0])
        return abs(self.gain) ** 2 * drives * mean_gains

    def _symbolic_compression(self, drives: Any) -> Any:
        load = anp.outer(drives + 1e-75, quadrature()[0]) / self._knee_mw
        # In logarithms, since load**smoothness can overflow.
        exponent = anp.logaddexp(0.0, self.smoothness * anp.log(load))
        return anp.exp(-0.5 * exponent / self.smoothness)

    def terms_needed(self, drive: float, tolerance: float) -> int:
        powers = np.abs(self.series(np.array([drive]), MAX_TERMS)[0][:, 0]) ** 2
        tails = np.cumsum(powers[::-1])[::-1]
        return max(2, int(np.sum(tails > tolerance * tails[1] + 1e-24 * tails[0])))

    def linearized(self) -> PolynomialAmplifier:
        return PolynomialAmplifier([self.gain])

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": "rapp",
            "gain": [self.gain.real, self.gain.imag],
            "saturation_dbm": self.saturation_dbm,
            "smoothness": self.smoothness,
            "valid_drive_mw": finite_or_none(self.valid_drive_mw),
        }

    def __repr__(self) -> str:
        return (
            f"RappAmplifier(gain={self.gain:g}, saturation_dbm={self.saturation_dbm:g}, "
            f"smoothness={self.smoothness:g})"
        )


class _RappPowerCurve(PowerCurve):
    def __init__(self, amplifier: RappAmplifier) -> None:
        self._amplifier = amplifier
        nodes, weights = quadrature()
        matters = weights[0] > 1e-17
        self._nodes = nodes[matters]
        self._weights = abs(amplifier.gain) ** 2 * weights[0, matters]

    def _integrands(self, drives: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the power gain and of the slope, and the depth of compression at each node."""
        shrink, depth = self._amplifier.compression(np.multiply.outer(drives, self._nodes))
        gain = shrink * shrink
        return gain, gain * (1 - depth), depth

    def __call__(self, drives: np.ndarray, derivative: int = 0) -> np.ndarray:
        gain, slope, depth = self._integrands(drives)
        if derivative < 2:
            return slope @ self._weights if derivative else drives * (gain @ self._weights)
        bend = (slope * depth) @ self._weights
        return -(1 + self._amplifier.smoothness) * bend / np.maximum(drives, 1e-300)

    def _along_ray(self, drives: np.ndarray) -> RayPower:
        def power_at(scale: float) -> tuple[float, float]:
            gain, slope, _ = self._integrands(scale * drives)
            return scale * float(drives @ gain @ self._weights), float(
                drives @ slope @ self._weights
            )

        return power_at


@functools.cache
def quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Nodes u and weights w[m] with b_m(p) = w[m] @ g(p u).

    b_m is the mean of (-1)^m g(p u) u L_m^(1)(u) / sqrt(m + 1) over u ~ Exp(1). At high drive the
    knee of g lies below the first Gauss-Laguerre nodes, so this is Gauss-Legendre in sqrt(u).
    """
    points, widths = np.polynomial.legendre.leggauss(_NODES)
    half_range = 4.5
    amplitudes = half_range * (points + 1)
    nodes = amplitudes**2
    laguerre = [np.ones(_NODES), 2 - nodes]
    for m in range(2, MAX_TERMS):
        laguerre.append((2 - nodes / m) * laguerre[-1] - laguerre[-2])
    density = 2 * half_range * widths * amplitudes * nodes * np.exp(-nodes)
    signs = np.array([(-1) ** m / math.sqrt(m + 1) for m in range(MAX_TERMS)])
    return nodes, signs[:, None] * np.array(laguerre) * density
