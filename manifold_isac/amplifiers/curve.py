"""Any memoryless amplifier, from a user's function or from a table of powers and phases."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import from_db, to_db
from manifold_isac.amplifiers.amplifier import (
    PEAK_TO_DRIVE,
    Amplifier,
    complex_gain,
    peak_output_mw,
)
from manifold_isac.amplifiers.means import Curve
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.tabulated import SoftLimiter, TabulatedAmplifier

# The mean output's rise in dB for each dB of drive, for a limiter 10 dB above its knee.
_SATURATED_SLOPE = 0.05

# From -160 to 160 dBm in steps of 0.05 dB.
_SCAN = np.geomspace(1e-8, 1e8, 6401)
_PROBE_SPACING = 100

COLUMNS = ("input_dbm", "output_dbm", "phase_deg")

_MAX_DECIBELS = 1200
_TOLERANCE = 3e-8
_MOST_ROWS = 4000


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
        self._curve = _Function(curve) if callable(curve) else _Table(curve)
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
        if isinstance(curve, _Function) and abs(curve.gains[-1]) > 10 * abs(self.gain):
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
        if isinstance(curve, _Function):
            outputs = np.abs(curve.gains) ** 2 * curve.powers
            if outputs[-1] > 2 * outputs[: -len(outputs) // 16].max():
                return math.inf
        # The output is held beyond the curve's end, and the mean approaches that from below.
        return self.power_curve.peak(curve.lowest_mw, 1e9 * curve.highest_mw)[1]

    @functools.cached_property
    def table(self) -> np.ndarray:
        """Rows of input dBm, output dBm and degrees. A function's can stand in for it."""
        curve = self._curve
        if isinstance(curve, _Table):
            return curve.rows
        drive = max(self.valid_drive_mw, self._natural_range_mw)
        return _table_of(curve, curve.lowest_mw, min(curve.highest_mw, 1e6 * drive), drive).rows

    def linearized(self) -> Amplifier:
        return PolynomialAmplifier([self.gain])

    def predistorted(self) -> Amplifier:
        curve = self._curve
        if isinstance(curve, _Table):
            # The interpolation never overshoots the rows.
            return SoftLimiter.of(self, from_db(curve.rows[:, 1].max()))
        if np.allclose(curve.gains, self.gain, rtol=1e-12, atol=0):
            return self
        ranges = self.valid_drive_mw, self._natural_range_mw
        highest = max(ranges) if math.isinf(self.saturation_mw) else curve.highest_mw
        return SoftLimiter.of(self, peak_output_mw(self, highest))

    def _parameters(self) -> dict[str, Any]:
        columns = dict(zip(COLUMNS, self.table.T.tolist(), strict=True))
        return {"model": "table", **columns}

    def __repr__(self) -> str:
        if isinstance(self._curve, _Function):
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


class _Function:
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


class _Table:
    """g(q) through the rows, by shape-preserving cubics in dB and degrees.

    Below the first row the gain stays the same, and above the last row the output does.

    Attributes:
        rows: Input power in dBm (rising), output power in dBm and unwrapped phase in degrees.
        lowest_mw: The first row's input power.
        highest_mw: The last row's.
    """

    def __init__(self, rows: ArrayLike) -> None:
        from scipy.interpolate import PchipInterpolator

        self.rows = _checked_rows(rows)
        self.lowest_mw, self.highest_mw = (10 ** (self.rows[[0, -1], 0] / 10)).tolist()
        self._interpolate = PchipInterpolator(self.rows[:, 0], self.rows[:, 1:])

    def __call__(self, powers: np.ndarray) -> np.ndarray:
        levels = np.maximum(to_db(powers), self.rows[0, 0])
        values = self._interpolate(np.minimum(levels, self.rows[-1, 0]))
        return 10 ** ((values[..., 0] - levels) / 20) * np.exp(1j * np.radians(values[..., 1]))


def _table_of(curve: Curve, lowest_mw: float, highest_mw: float, drive_mw: float) -> _Table:
    """A table of g(q), with rows added where it is furthest from the curve.

    Errors count against the largest output so far, and for less at powers that signals of mean
    power `drive_mw` hardly reach.
    """

    def table_at(levels: np.ndarray) -> _Table:
        gains = curve(10 ** (levels / 10))
        outputs = levels + np.maximum(to_db(np.abs(gains) ** 2), -_MAX_DECIBELS / 2)
        return _Table(np.column_stack([levels, outputs, np.angle(gains, deg=True)]))

    low, high = to_db([lowest_mw, highest_mw])
    table = table_at(np.linspace(low, high, 2 + int((high - low) / 2)))
    for _ in range(40):
        levels = table.rows[:, 0]
        # A wrong slope at both ends of an interval leaves its middle right.
        probes = levels[:-1, None] + np.diff(levels)[:, None] * [0.25, 0.5, 0.75]
        powers = 10 ** (probes.ravel() / 10)
        gains = curve(powers)
        amplitudes = np.sqrt(powers)
        reached = np.maximum.accumulate(np.abs(gains) * amplitudes) / amplitudes
        # A dead zone has no output of its own to count against.
        usual = reached[powers <= drive_mw].max(initial=1e-100) * np.sqrt(drive_mw)
        reached = np.maximum(reached, 0.1 * usual / np.sqrt(np.maximum(powers, drive_mw)))
        errors = np.abs(table(powers) - gains) / reached
        errors /= (1 + powers / (30 * drive_mw)) ** 3
        # A corner needs no exact fit, since few samples fall in its narrow interval.
        errors = errors.reshape(-1, 3).max(axis=1) * np.minimum(100 * np.diff(levels), 1)
        rough = np.flatnonzero(errors > max(_TOLERANCE, errors.max() / 1000))
        if not 0 < len(rough) <= _MOST_ROWS - len(levels):
            break
        table = table_at(np.sort(np.concatenate([levels, probes[rough, 1]])))
    return table


def _checked_rows(table: ArrayLike) -> np.ndarray:
    rows = _arguments.finite_array("an amplifier's table", table, float)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or len(rows) < 2:
        raise ValueError(
            "an amplifier's table needs two rows or more, each of input power in dBm, output "
            f"power in dBm and, if known, phase in degrees; this one has shape {rows.shape}"
        )
    if np.abs(rows[:, :2]).max() > _MAX_DECIBELS:
        raise ValueError(f"an amplifier's table must keep within {_MAX_DECIBELS} dB of 0 dBm")
    rows = np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])[rows[:, 0].argsort()]
    if (repeated := rows[1:, 0][np.diff(rows[:, 0]) == 0]).size:
        raise ValueError(
            f"an amplifier's table gives the input power {repeated[0]:g} dBm twice; "
            "keep one row for each, or their mean"
        )
    rows[:, 2] = np.unwrap(rows[:, 2], period=360)
    rows.flags.writeable = False
    return rows
