"""An amplifier's curve as rows of input power, output power and phase."""

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import to_db
from manifold_isac.amplifiers.grid import Curve

COLUMNS = ("input_dbm", "output_dbm", "phase_deg")

_MAX_DECIBELS = 1200
_TOLERANCE = 3e-8
_MOST_ROWS = 4000


class Table:
    """g(q) through the rows, by shape-preserving cubics in dB and degrees.

    Below the first row the gain stays the same, and above the last row the output does.

    Attributes:
        rows: Input power in dBm (rising), output power in dBm and unwrapped phase in degrees.
        lowest_mw: The first row's input power.
        highest_mw: The last row's.
    """

    def __init__(self, rows: ArrayLike) -> None:
        from scipy.interpolate import PchipInterpolator

        self.rows = _checked(rows)
        self.lowest_mw, self.highest_mw = (10 ** (self.rows[[0, -1], 0] / 10)).tolist()
        self._interpolate = PchipInterpolator(self.rows[:, 0], self.rows[:, 1:])

    def __call__(self, powers: np.ndarray) -> np.ndarray:
        levels = np.maximum(to_db(powers), self.rows[0, 0])
        values = self._interpolate(np.minimum(levels, self.rows[-1, 0]))
        return 10 ** ((values[..., 0] - levels) / 20) * np.exp(1j * np.radians(values[..., 1]))


def table_of(curve: Curve, lowest_mw: float, highest_mw: float, drive_mw: float) -> Table:
    """A table of g(q), with rows added where it is furthest from the curve.

    Errors count against the largest output so far, and for less at powers that signals of mean
    power `drive_mw` hardly reach.
    """

    def table_at(levels: np.ndarray) -> Table:
        gains = curve(10 ** (levels / 10))
        outputs = levels + np.maximum(to_db(np.abs(gains) ** 2), -_MAX_DECIBELS / 2)
        return Table(np.column_stack([levels, outputs, np.angle(gains, deg=True)]))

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


def _checked(table: ArrayLike) -> np.ndarray:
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
