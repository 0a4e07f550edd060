"""The least-squares fit of each model."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.curve import CurveAmplifier
from manifold_isac.amplifiers.fitting.points import Points
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier

MAX_FIT_ORDER = 21

# A larger model must gain this much on held-out points. Below the floor nothing is left to gain.
_WORTHWHILE_DB = 0.1
_FLOOR_DB = -120.0

_RAPP_BOUNDS = [(-40.0, 40.0), (math.log(0.2), math.log(50))]
_TABLE_ROWS = 64


def fit_polynomial(points: Points, order: int) -> PolynomialAmplifier:
    terms = (order + 1) // 2
    solution, rank = points.solve(_monomials(points, terms))
    if rank < terms:
        raise ValueError(
            f"the input's amplitudes are too few or too alike for order {order}: "
            f"use --order {2 * rank - 1} or less"
        )
    return PolynomialAmplifier(solution / points.peak_mw ** np.arange(terms), points.valid_drive_mw)


def held_out_orders(points: Points) -> dict[int, float]:
    """The NMSE in dB on held-out points, for each order that the points can determine."""
    points = points.thinned()
    errors = points.held_out_nmse_db(_monomials(points, (MAX_FIT_ORDER + 1) // 2))
    return {2 * index + 1: error for index, error in enumerate(errors)}


def smallest_good(errors_db: dict[int, float]) -> int:
    """The smallest size of model that no larger one clearly beats."""
    enough = max(min(errors_db.values()) + _WORTHWHILE_DB, _FLOOR_DB)
    return min(size for size, error in errors_db.items() if error <= enough)


def _monomials(points: Points, terms: int) -> np.ndarray:
    # Powers relative to the peak keep the columns comparable, whatever the capture's units.
    return np.vander(np.abs(points.inputs) ** 2 / points.peak_mw, terms, increasing=True)


def _fit_rapp(points: Points) -> RappAmplifier:
    make = _rapp_maker(points)
    return make(*_search(points, make, _rapp_starts(), _RAPP_BOUNDS))


def _fit_rapp_am_pm(points: Points) -> RappAmplifier:
    make, few = _rapp_maker(points), points.thinned()
    magnitudes = Points(np.abs(few.inputs), np.abs(few.outputs), few.is_sweep)
    _, am_am = _search(magnitudes, make, _rapp_starts(), _RAPP_BOUNDS)
    starts = [(*am_am, *am_pm, 1) for am_pm in itertools.product((-1, -0.2, 0.2, 1), (-20, -10, 0))]
    bounds = [*_RAPP_BOUNDS, (-2 * math.pi, 2 * math.pi), (-60, 20), (-1, 3)]
    return make(*_search(points, make, starts, bounds))


def _rapp_starts() -> Iterable[Sequence[float]]:
    return itertools.product((-20, -10, -5, 0, 5), (0, 1))


def _rapp_maker(points: Points) -> Callable[[complex, Sequence[float]], RappAmplifier]:
    """Knees count in dB from the peak, the phase in radians, and exponents in logarithms."""
    peak_dbm = float(to_db(points.peak_mw))

    def make(gain: complex, parameters: Sequence[float]) -> RappAmplifier:
        knee, smoothness, *am_pm = parameters
        phase, phase_knee, exponent = am_pm or (0, 0, 0)
        return RappAmplifier(
            gain,
            peak_dbm + knee + 20 * math.log10(abs(gain)),
            math.exp(smoothness),
            points.valid_drive_mw,
            phase_deg=math.degrees(phase),
            phase_knee_dbm=peak_dbm + phase_knee,
            phase_exponent=math.exp(exponent),
        )

    return make


def _fit_saleh(points: Points) -> SalehAmplifier:
    peak = points.peak_mw

    def make(gain: complex, parameters: Sequence[float]) -> SalehAmplifier:
        """From the logarithms of both betas times the peak power, and the phase at the peak."""
        beta_a, beta_phi = np.exp(parameters[:2]) / peak
        return SalehAmplifier(gain, beta_a, parameters[2] * (1 / peak + beta_phi), beta_phi)

    starts = itertools.product((-2, 0, 2), (0, 3), (-0.6, 0, 0.6))
    best = make(*_search(points, make, starts, [(-12, 12), (-12, 12), (-4 * math.pi, 4 * math.pi)]))
    best.valid_drive_mw = min(best.valid_drive_mw, points.valid_drive_mw)
    return best


def _search(
    points: Points,
    make: Callable[[complex, Sequence[float]], Amplifier],
    starts: Iterable[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> tuple[complex, Sequence[float]]:
    """The best gain and other parameters. The gain has a closed form, and needs no search."""
    from scipy import optimize

    def residuals(parameters: Sequence[float], points: Points) -> np.ndarray:
        shape = make(1, parameters)(points.inputs)
        return points.errors(points.best_gain(shape) * shape).view(float)

    few = points.thinned()
    best = min(starts, key=lambda parameters: np.linalg.norm(residuals(parameters, few)))
    for some in [few, points] if len(few.inputs) < len(points.inputs) else [points]:
        best = optimize.least_squares(
            residuals, best, bounds=np.transpose(bounds), gtol=1e-14, max_nfev=100, args=(some,)
        ).x
    return points.best_gain(make(1, best)(points.inputs)), best


def _fit_table(points: Points) -> CurveAmplifier:
    amplitudes, gains = _swept_gains(points) if points.is_sweep else _smoothed_gains(points)
    powers = to_db([amplitudes**2, np.abs(amplitudes * gains) ** 2])
    return CurveAmplifier(np.column_stack([*powers, np.angle(gains, deg=True)]))


def _swept_gains(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The sweep's own rows, with the mean of those that repeat an input power."""
    amplitudes, starts, counts = np.unique(
        points.inputs.real, return_index=True, return_counts=True
    )
    return amplitudes, np.add.reduceat(points.outputs, starts) / counts / amplitudes


def _smoothed_gains(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """A cubic spline in the amplitude, with as many pieces as held-out samples bear out."""
    from scipy.interpolate import BSpline

    amplitudes, few = np.abs(points.inputs), points.thinned()
    low, high = amplitudes.min(), amplitudes.max()

    def splines(pieces: int, at: np.ndarray) -> np.ndarray:
        # The last piece is the longest, since peaks are rare.
        inner = np.linspace(low, np.percentile(amplitudes, 99.5), pieces + 1)[1:-1]
        return BSpline.design_matrix(at, [*[low] * 4, *inner, *[high] * 4], 3).toarray()

    errors = {}
    for pieces in (1, 2, 3, 5, 8, 12):
        by_columns = few.held_out_nmse_db(splines(pieces, np.abs(few.inputs)))
        if len(by_columns) == pieces + 3:
            errors[pieces] = by_columns[-1]
    if not errors:
        raise ValueError(
            "the input's amplitudes are too few or too alike for a table: use --model polynomial"
        )
    pieces = smallest_good(errors)
    rows = np.linspace(max(low, high / _TABLE_ROWS), high, _TABLE_ROWS)
    return rows, splines(pieces, rows) @ points.solve(splines(pieces, amplitudes))[0]


CURVE_FITS: dict[str, Callable[[Points], Amplifier]] = {
    "rapp": _fit_rapp,
    "rapp-am-pm": _fit_rapp_am_pm,
    "saleh": _fit_saleh,
    "table": _fit_table,
}
MODELS = ("polynomial", *CURVE_FITS)
