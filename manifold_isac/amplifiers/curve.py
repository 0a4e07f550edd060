"""Any memoryless amplifier, from a function or from a table."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import PEAK_TO_DRIVE, complex_gain
from manifold_isac.amplifiers.function import Function
from manifold_isac.amplifiers.table import COLUMNS, Table, table_of
from manifold_isac.amplifiers.tabulated import TabulatedAmplifier

# The mean output's rise in dB for each dB of drive, for a limiter 10 dB above its knee.
_SATURATED_SLOPE = 0.05


class CurveAmplifier(TabulatedAmplifier):
    """phi(x) = f(|x|) x / |x| for any curve f, with x in sqrt(mW).

    Args:
        curve: A function from real input amplitudes to complex output amplitudes. Or a table,
            whose rows hold the input power in dBm, the output power in dBm and, if known, the
            phase shift in degrees. Below a table's first row the gain stays the same, and above
            its last row the output does.
        valid_drive_mw: The highest mean input power at which the model holds. Left out, it is
            where the mean output all but stops rising, and at most 6.6 dB below a table's last
            row. A function whose gain grows without end has the range of a polynomial.
    """

    def __init__(
        self, curve: Callable[[Any], Any] | ArrayLike, valid_drive_mw: float | None = None
    ) -> None:
        self._curve = Function(curve) if callable(curve) else Table(curve)
        gains = self._curve(np.geomspace(self._curve.lowest_mw, self._curve.highest_mw, 321))
        # A curve with a dead zone has no gain for small signals, so its highest gain stands in.
        peak = gains[np.abs(gains).argmax()]
        self.gain = complex_gain("the curve's gain", gains[0] if abs(gains[0]) > 1e-15 else peak)
        if valid_drive_mw is not None:
            self.valid_drive_mw = _arguments.positive("valid_drive_mw", valid_drive_mw)

    def gains(self, powers: np.ndarray) -> np.ndarray:
        return self._curve(powers)

    @functools.cached_property
    def valid_drive_mw(self) -> float:  # type: ignore[override]
        return self._natural_range_mw

    @functools.cached_property
    def _natural_range_mw(self) -> float:
        curve = self._curve
        if isinstance(curve, Function) and abs(curve.gains[-1]) > 10 * abs(self.gain):
            return _end_of_compression(curve.powers, curve.gains)
        last = curve.highest_mw / PEAK_TO_DRIVE
        drives = np.geomspace(min(curve.lowest_mw, last), last, 4001)
        outputs = self.power_curve(drives)
        flat = drives * self.power_curve(drives, 1) < _SATURATED_SLOPE * outputs
        # A dip in the gain of small signals is not saturation.
        flat[: np.argmax(outputs / drives)] = False
        return float(drives[flat.argmax()] if flat.any() else last)

    @functools.cached_property
    def saturation_mw(self) -> float:  # type: ignore[override]
        curve = self._curve
        if isinstance(curve, Function):
            outputs = np.abs(curve.gains) ** 2 * curve.powers
            if outputs[-1] > 2 * outputs[: -len(outputs) // 16].max():
                return math.inf
        # The output is held beyond the curve's end, and the mean approaches that from below.
        return self.power_curve.peak(curve.lowest_mw, 1e9 * curve.highest_mw)[1]

    @functools.cached_property
    def table(self) -> np.ndarray:
        """Rows of input dBm, output dBm and degrees. A function's can stand in for it."""
        curve = self._curve
        if isinstance(curve, Table):
            return curve.rows
        drive = max(self.valid_drive_mw, self._natural_range_mw)
        return table_of(curve, curve.lowest_mw, min(curve.highest_mw, 1e6 * drive), drive).rows

    def _parameters(self) -> dict[str, Any]:
        columns = dict(zip(COLUMNS, self.table.T.tolist(), strict=True))
        return {"model": "table", **columns}

    def __repr__(self) -> str:
        if isinstance(self._curve, Function):
            return f"CurveAmplifier({self._curve.name})"
        first, last = self.table[[0, -1], 0]
        return f"CurveAmplifier({len(self.table)} rows from {first:g} to {last:g} dBm)"


def _end_of_compression(powers: np.ndarray, gains: np.ndarray) -> float:
    """Where the output power first peaks, stops compressing, or has doubled its slope."""
    slopes = np.diff(np.abs(gains) ** 2 * powers) / np.diff(powers)
    least = np.minimum.accumulate(slopes)
    recovering = (slopes > least * (1 + 1e-9)) & (least < 0.999 * slopes[0])
    ended = (slopes <= 0) | recovering | (slopes > 2 * slopes[0])
    return float(powers[ended[1:].argmax()])
