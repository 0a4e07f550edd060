"""An amplifier's curve as a user's function of the input amplitude."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

# From -160 to 160 dBm in steps of 0.05 dB.
_SCAN = np.geomspace(1e-8, 1e8, 6401)
_PROBE_SPACING = 100


class Function:
    """g(q) = f(r) / r at r = sqrt(q), for any f from real amplitudes to complex ones.

    f is called between the powers `lowest_mw` and `highest_mw`, which is as far as it stays
    finite. Below them the gain stays the same, and above them the output does.

    Attributes:
        powers: Input powers that cover that range closely.
        gains: g at each of them.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function
        try:
            outputs = self._outputs(_SCAN)
        except ValueError:
            # It may be written for one number at a time, with `math` or with `if`.
            self._function = np.vectorize(_overflowing_quietly(function), otypes=[complex])
            outputs = self._outputs(_SCAN)
        count = int(np.append(np.abs(outputs) < 1e50, False).argmin())
        if count <= 8 * _PROBE_SPACING:
            raise ValueError(
                f"the amplifier's function gives {outputs[count]:g} at an amplitude of "
                f"{_SCAN[count]:g}; it must give a finite output amplitude"
            )
        self.powers, self.gains = _SCAN[:count] ** 2, outputs[:count] / _SCAN[:count]
        self.lowest_mw, self.highest_mw = self.powers[[0, -1]].tolist()
        self._probes = _SCAN[:count:_PROBE_SPACING], outputs[:count:_PROBE_SPACING]
        if not self.gains.any():
            raise ValueError("the amplifier's function gives no output at any amplitude")
        if abs(self.gains[0]) > 2 * abs(self.gains[8 * _PROBE_SPACING]):
            raise ValueError(
                "the amplifier's function has no small-signal gain, since its output does not "
                "fall with its input; it must give the output amplitude, not the gain"
            )

    def __call__(self, powers: np.ndarray) -> np.ndarray:
        amplitudes = np.sqrt(np.maximum(np.ravel(powers), self.lowest_mw))
        held = np.minimum(amplitudes, math.sqrt(self.highest_mw))
        probes, expected = self._probes
        probed, outputs = np.split(self._outputs(np.concatenate([probes, held])), [len(probes)])
        if not (np.abs(np.abs(probed) - np.abs(expected)) <= 1e-6 * np.abs(expected)).all():
            raise ValueError(
                "the amplifier's function has changed since the amplifier was made; it must not "
                "be random, and one made in a loop must bind its values, as in lambda r, a=a: ..."
            )
        if not (finite := np.isfinite(outputs) | np.isnan(held)).all():
            raise ValueError(
                f"the amplifier's function is not finite at an amplitude of {held[~finite][0]:g}"
            )
        return (outputs / amplitudes).reshape(np.shape(powers))

    def _outputs(self, amplitudes: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                outputs = np.asarray(self._function(amplitudes.copy()), complex)
        except Exception as error:
            raise ValueError(
                f"the amplifier's function must take any positive amplitude, but failed: {error}"
            ) from error
        if outputs.shape != amplitudes.shape:
            raise ValueError("the amplifier's function must give one output for each amplitude")
        return outputs


def _overflowing_quietly(function: Callable[[float], complex]) -> Callable[[float], complex]:
    def output(amplitude: float) -> complex:
        try:
            return function(amplitude)
        except OverflowError:
            return math.inf

    return output
