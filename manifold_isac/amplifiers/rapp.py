"""Rapp's model of a solid-state amplifier."""

from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db, to_db
from manifold_isac.amplifiers.amplifier import Amplifier, complex_gain
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.tabulated import SoftLimiter, TabulatedAmplifier

PHASE_PARAMETERS = ("phase_deg", "phase_knee_dbm", "phase_exponent", "phase_rolloff")


class RappAmplifier(TabulatedAmplifier):
    """phi(x) = G x exp(j theta) / (1 + (|G x|^2 / P_sat)^s)^(1 / 2s), with x in sqrt(mW).

    The AM/PM is theta = A v^a / (1 + v^b), where v is |x| over its value at the phase's knee.

    Args:
        gain: G, the complex small-signal gain in amplitude.
        saturation_dbm: P_sat, the output power at saturation.
        smoothness: s. A large value gives a sharp knee.
        valid_drive_mw: The highest mean input power at which the model holds. Left out, it is
            10 dB above the knee, where the output is all but a square wave.
        phase_deg: A, the phase shift deep in saturation. The default is no AM/PM.
        phase_knee_dbm: The input power at which the shift is A / 2. Left out, it is the
            amplitude's knee, P_sat / |G|^2.
        phase_exponent: a. A large value gives a sudden turn.
        phase_rolloff: b. Left out, it equals a, and only then does the shift level off at A.
    """

    def __init__(
        self,
        gain: complex = 1.0,
        saturation_dbm: float = 3.0,
        smoothness: float = 2.0,
        valid_drive_mw: float | None = None,
        *,
        phase_deg: float = 0.0,
        phase_knee_dbm: float | None = None,
        phase_exponent: float = 2.0,
        phase_rolloff: float | None = None,
    ) -> None:
        self.gain = complex_gain("gain", gain)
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
        self.phase_deg = _arguments.real("phase_deg", phase_deg, -720, 720)
        self.phase_knee_dbm = (
            float(to_db(self._knee_mw))
            if phase_knee_dbm is None
            else _arguments.real("phase_knee_dbm", phase_knee_dbm, -600, 600)
        )
        self.phase_exponent = _arguments.real("phase_exponent", phase_exponent, 0.1, 100)
        self.phase_rolloff = (
            self.phase_exponent
            if phase_rolloff is None
            else _arguments.real("phase_rolloff", phase_rolloff, 0, 100)
        )

    def gains(self, powers: np.ndarray) -> np.ndarray:
        # In logarithms, since the powers of a load can overflow.
        levels = np.log(np.maximum(powers, 1e-300))
        excess = _softplus(self.smoothness * (levels - np.log(self._knee_mw)))
        gains = self.gain * np.exp(excess * (-0.5 / self.smoothness))
        if not self.phase_deg:
            return gains
        loads = (levels - np.log(from_db(self.phase_knee_dbm))) / 2
        turn = self.phase_exponent * loads - _softplus(self.phase_rolloff * loads)
        return gains * np.exp(1j * np.radians(self.phase_deg) * np.exp(np.minimum(turn, 600)))

    def compression(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|g(q) / G|, and -2 d(log |g|) / d(log q), which rises from 0 to 1."""
        shrink = np.abs(self.gains(powers) / self.gain)
        return shrink, 1 - shrink ** (2 * self.smoothness)

    def _phase(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in PHASE_PARAMETERS if self.phase_deg}

    def linearized(self) -> Amplifier:
        return PolynomialAmplifier([self.gain])

    def predistorted(self) -> Amplifier:
        return SoftLimiter.of(self, self.saturation_mw)

    def _parameters(self) -> dict[str, Any]:
        return {
            "model": "rapp",
            "gain": [self.gain.real, self.gain.imag],
            "saturation_dbm": self.saturation_dbm,
            "smoothness": self.smoothness,
            **self._phase(),
        }

    def __repr__(self) -> str:
        phase = "".join(f", {name}={value:g}" for name, value in self._phase().items())
        return (
            f"RappAmplifier(gain={self.gain:g}, saturation_dbm={self.saturation_dbm:g}, "
            f"smoothness={self.smoothness:g}{phase})"
        )


def _softplus(x: np.ndarray) -> np.ndarray:
    """log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 700)))
