"""Amplifier models fitted to captured samples, or to a sweep of powers.

A capture is first aligned. Its samples, or a sweep's steps, are then points of the amplifier's
curve. Each model is fitted to them by least squares, and the fit is examined for doubts.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db, to_db
from manifold_isac._warnings import issue
from manifold_isac.amplifiers.alignment import MIN_SAMPLES, Offsets, align, some_of
from manifold_isac.amplifiers.amplifier import PEAK_TO_DRIVE, Amplifier
from manifold_isac.amplifiers.curve import CurveAmplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier

MAX_SAMPLES = 2**22
MAX_FIT_ORDER = 21
_MIN_SWEEP_POINTS = 4

_FOLDS = 4
# A larger model must gain this much on held-out points. Below the floor nothing is left to gain.
_WORTHWHILE_DB = 0.1
_FLOOR_DB = -120.0

_RAPP_BOUNDS = [(-40.0, 40.0), (math.log(0.2), math.log(50))]
_TABLE_ROWS = 64

_POOR_NMSE_DB = -15.0
# About 0.15 dB or 1 degree, which a power meter or a network analyser resolves.
_POOR_SWEEP_NMSE_DB = -35.0
_CLEARLY_BETTER_DB = 6.0
# An error this far below the signal bears on no design.
_NEGLIGIBLE_DB = -60.0
# A design cancels the distortion that it knows by some 20 dB, so a miss of 1% shows in its score.
_HARMLESS_MISS = 0.01


@dataclass(frozen=True, eq=False)
class AmplifierFit:
    """A fitted amplifier and the evidence for it.

    Attributes:
        amplifier: The model, which knows the range that was measured.
        nmse_db: The power of the model's error over that of the output. For a power sweep,
            the mean square of the relative errors.
        linear_nmse_db: The same for the best linear gain.
        delay_samples: How far the output lagged the input.
        input_samples: The samples that were fitted, aligned and in sqrt(mW).
        output_samples: Their outputs, without the offsets.
        warnings: Doubts about the fit, each also issued as a `ModelWarning`.
        frequency_offset: What was removed from the output, in cycles a sample.
        dc_offset: The constant that was removed from it, in sqrt(mW).
        carrier_leakage: A second constant, which turned with the frequency offset.
        held_out_nmse_db: The NMSE of each order on held-out samples, if the order was chosen so.
        power_sweep: Whether the signals were the steps of a power sweep.
    """

    amplifier: Amplifier
    nmse_db: float
    linear_nmse_db: float
    delay_samples: float
    input_samples: np.ndarray = field(repr=False)
    output_samples: np.ndarray = field(repr=False)
    warnings: tuple[str, ...] = ()
    frequency_offset: float = 0.0
    dc_offset: complex = 0j
    carrier_leakage: complex = 0j
    held_out_nmse_db: dict[int, float] = field(default_factory=dict)
    power_sweep: bool = False

    @property
    def peak_input_mw(self) -> float:
        return float(np.abs(self.input_samples).max() ** 2)

    def to_dict(self) -> dict[str, Any]:
        """The model and the figures of the fit, as JSON can hold them."""
        model = self.amplifier.to_dict()
        # It follows from `peak_input_mw`, and without it earlier releases can read the record.
        model.pop("measured_drive_mw", None)
        return {
            "amplifier": model,
            "nmse_db": self.nmse_db,
            "linear_nmse_db": self.linear_nmse_db,
            "delay_samples": self.delay_samples,
            "samples": len(self.input_samples),
            "peak_input_mw": self.peak_input_mw,
            "mean_input_mw": _mean_power(self.input_samples),
            "mean_output_mw": _mean_power(self.output_samples),
            "warnings": list(self.warnings),
            "frequency_offset": self.frequency_offset,
            "dc_offset": [self.dc_offset.real, self.dc_offset.imag],
            "carrier_leakage": [self.carrier_leakage.real, self.carrier_leakage.imag],
            "held_out_nmse_db": {str(order): each for order, each in self.held_out_nmse_db.items()},
            "power_sweep": self.power_sweep,
        }


def _mean_power(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2))


def fit_amplifier(
    input_samples: ArrayLike,
    output_samples: ArrayLike,
    *,
    model: str = "polynomial",
    order: int | str = 3,
    delay: float | None = None,
    input_power_dbm: float | None = None,
    output_power_dbm: float | None = None,
    frequency_offset: float | None = None,
    keep_offsets: bool = False,
) -> AmplifierFit:
    """Fits a memoryless amplifier to complex baseband samples, by least squares.

    With neither power given, the samples are taken to be in sqrt(mW). With one, both signals are
    scaled alike, which keeps the captured gain.

    An input of positive real amplitudes in rising order, with one output for each, is a power
    sweep, as `read_capture` gives it. A sweep has no delay or offsets, and its errors are relative.

    Args:
        input_samples: The amplifier's input.
        output_samples: Its output at the same sample rate, of any length and delay.
        model: `"polynomial"`, `"rapp"`, `"rapp-am-pm"`, `"saleh"` or `"table"`.
        order: The polynomial's highest power, odd and at most 21. With `"auto"` it is the lowest
            that comes within 0.1 dB of the best on held-out samples.
        delay: How many samples the output lags the input. Left out, it is estimated.
        input_power_dbm: The true mean power of `input_samples`.
        output_power_dbm: The true mean power of `output_samples`, without their DC offset.
        frequency_offset: Roughly how far the output is shifted, in cycles a sample. It is needed
            only beyond 0.25, as for an output captured at an intermediate frequency.
        keep_offsets: Whether to leave the output's frequency and DC offsets in it.

    Raises:
        ValueError: If the signals do not match, or cannot determine the model.
    """
    _arguments.choice("model", model, MODELS)
    if isinstance(order, str):
        _arguments.choice("order, if it is not a number,", order, ["auto"])
    elif _arguments.integer("order", order, 1, MAX_FIT_ORDER) % 2 == 0:
        raise ValueError(f"order must be odd, not {order}")
    if delay is not None:
        delay = _arguments.real("delay", delay, -MAX_SAMPLES, MAX_SAMPLES)
    if frequency_offset is not None:
        frequency_offset = _arguments.real("frequency_offset", frequency_offset, -1, 1)
        if keep_offsets:
            raise ValueError("frequency_offset cannot go with keep_offsets")
    inputs = _signal("input_samples", input_samples)
    outputs = _signal("output_samples", output_samples)
    powers_dbm = {"input_power_dbm": input_power_dbm, "output_power_dbm": output_power_dbm}
    if _is_sweep(inputs, outputs):
        shifts = {"delay": delay or None, "frequency_offset": frequency_offset}
        for name, value in (powers_dbm | shifts).items():
            if value is not None:
                raise ValueError(f"{name} is for captured samples, not for a power sweep")
        points, delay, offsets = _Points(inputs, outputs, is_sweep=True), 0.0, Offsets()
    else:
        frequency = None if keep_offsets else frequency_offset or 0.0
        points, delay, offsets = _aligned(inputs, outputs, delay, frequency, powers_dbm)

    powers = np.abs(points.inputs) ** 2
    if (model != "polynomial" or order != 1) and powers.std() < 0.01 * powers.mean():
        raise ValueError(
            "the input has a constant envelope, which shows only one point of the amplifier's "
            "curve; capture a signal whose amplitude varies, such as OFDM"
        )
    orders = _held_out_orders(points)
    chooses_order = model == "polynomial" and order == "auto"
    amplifier = (
        _fit_polynomial(points, _smallest_good(orders) if chooses_order else int(order))
        if model == "polynomial"
        else _CURVE_FITS[model](points)
    ).measured_up_to(points.measured_drive_mw)
    warnings = tuple(_doubts(points, amplifier, orders))
    issue(warnings)
    return AmplifierFit(
        amplifier,
        points.nmse_db(amplifier),
        points.nmse_db(_fit_polynomial(points, 1)),
        delay,
        points.inputs,
        points.outputs,
        warnings,
        *offsets,
        held_out_nmse_db=orders if chooses_order else {},
        power_sweep=points.is_sweep,
    )


@dataclass(frozen=True)
class _Points:
    """Input and output amplitudes, and the weight of each point's error in amplitude.

    Samples all weigh the same. A sweep covers decades of power, so its errors are relative.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    is_sweep: bool

    @property
    def weights(self) -> np.ndarray:
        return 1 / np.abs(self.outputs) if self.is_sweep else np.ones(len(self.outputs))

    @property
    def peak_mw(self) -> float:
        return float(np.abs(self.inputs).max() ** 2)

    @property
    def measured_drive_mw(self) -> float:
        return self.peak_mw / PEAK_TO_DRIVE

    def best_gain(self, shape: np.ndarray) -> complex:
        """The factor that brings `shape` closest to the outputs."""
        weighted = shape * self.weights**2
        return complex(np.vdot(weighted, self.outputs) / np.vdot(weighted, shape))

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        """Scaled so that their squared norm is the NMSE."""
        weights = self.weights
        return (self.outputs - predicted) * (weights / np.linalg.norm(self.outputs * weights))

    def nmse_db(self, amplifier: Amplifier) -> float:
        return _decibels(np.linalg.norm(self.errors(amplifier(self.inputs))) ** 2)

    def thinned(self) -> "_Points":
        """Enough points to choose between models."""
        chosen = np.union1d(some_of(len(self.inputs)), np.abs(self.inputs).argmax())
        return _Points(self.inputs[chosen], self.outputs[chosen], self.is_sweep)

    def solve(self, gains: np.ndarray) -> tuple[np.ndarray, int]:
        """The best mix of the columns of `gains`, each a gain at every point, and their rank."""
        weights = self.weights
        basis = gains * (self.inputs * weights)[:, None]
        solution, _, rank, _ = np.linalg.lstsq(basis, self.outputs * weights, rcond=1e-11)
        return solution, int(rank)

    def held_out_nmse_db(self, gains: np.ndarray) -> list[float]:
        """The error on points left out of the fit, for the first 1, 2, ... columns of `gains`.

        Each of four parts is left out in turn. The list ends where the rest cannot fix a fit.
        """
        places = np.arange(len(self.inputs))
        # Neighbouring samples are alike, so they stay together. A sweep's ends are never left out.
        folds = places % _FOLDS if self.is_sweep else places * _FOLDS // len(places)
        if self.is_sweep:
            folds[[0, -1]] = _FOLDS
        system = np.column_stack([gains * self.inputs[:, None], self.outputs])
        system *= self.weights[:, None]
        # A part's triangular factor gives the same errors as its rows do.
        parts = [np.asarray(np.linalg.qr(system[folds == k], "r")) for k in range(_FOLDS + 1)]
        errors = np.zeros(gains.shape[1])
        for fold, tested in enumerate(parts[:_FOLDS]):
            rest = np.vstack(parts[:fold] + parts[fold + 1 :])
            for count in range(1, len(errors) + 1):
                mix, _, rank, _ = np.linalg.lstsq(rest[:, :count], rest[:, -1], rcond=1e-11)
                miss = np.linalg.norm(tested[:, :count] @ mix - tested[:, -1])
                errors[count - 1] += miss**2 if rank == count else np.inf
        power = np.linalg.norm(system[folds < _FOLDS, -1]) ** 2
        return [_decibels(error / power) for error in errors if error < np.inf]


def _decibels(ratio: float | np.floating) -> float:
    return max(float(to_db(ratio)), -MAX_DECIBELS)


def _is_sweep(inputs: np.ndarray, outputs: np.ndarray) -> bool:
    if len(inputs) != len(outputs) or inputs.imag.any() or (np.diff(inputs.real) < 0).any():
        return False
    if (
        inputs[0].real < 0
        and not outputs.imag.any()
        and np.ptp(np.sign(inputs * outputs).real) == 2
    ):
        raise ValueError("the signals look like powers in dBm; pass the amplitudes 10**(dbm / 20)")
    return bool(len(inputs) >= _MIN_SWEEP_POINTS and inputs[0].real > 0 and outputs.all())


def _aligned(
    inputs: np.ndarray,
    outputs: np.ndarray,
    delay: float | None,
    frequency: float | None,
    powers_dbm: dict[str, float | None],
) -> tuple[_Points, float, Offsets]:
    """The samples in common, the delay and the offsets, with amplitudes in sqrt(mW)."""
    for name, signal in ("input_samples", inputs), ("output_samples", outputs):
        if len(signal) < MIN_SAMPLES:
            raise ValueError(
                f"{name} must hold {MIN_SAMPLES} to {MAX_SAMPLES} samples, not {len(signal)}, "
                f"unless it is a power sweep of {_MIN_SWEEP_POINTS} steps or more"
            )
    input_peak, output_peak = np.abs(inputs).max(), np.abs(outputs).max()
    inputs, outputs = inputs / input_peak, outputs / output_peak
    common_inputs, common_outputs, delay, offsets = align(inputs, outputs, delay, frequency)

    input_scale, output_scale = map(
        _scale,
        powers_dbm,
        powers_dbm.values(),
        [inputs * input_peak, offsets.removed(outputs) * output_peak],
    )
    input_unit = float(input_peak * (input_scale or output_scale or 1))
    output_unit = float(output_peak * (output_scale or input_scale or 1))
    offsets = Offsets(offsets.frequency, offsets.dc * output_unit, offsets.leakage * output_unit)
    points = _Points(common_inputs * input_unit, common_outputs * output_unit, is_sweep=False)
    return points, delay, offsets


def _signal(name: str, samples: ArrayLike) -> np.ndarray:
    signal = np.atleast_1d(_arguments.finite_array(name, samples).squeeze())
    if signal.ndim > 1:
        raise ValueError(f"{name} must be a vector of complex samples, not of shape {signal.shape}")
    if not 0 < signal.size <= MAX_SAMPLES:
        raise ValueError(
            f"{name} must hold {MIN_SAMPLES} to {MAX_SAMPLES} samples, not {signal.size}"
        )
    if not signal.any():
        raise ValueError(f"{name} is all zero")
    if not 1e-12 < np.abs(signal).max() < 1e12:
        raise ValueError(f"{name} must peak between 1e-12 and 1e12; rescale it")
    return signal


def _scale(name: str, power_dbm: float | None, samples: np.ndarray) -> float | None:
    """The factor that gives `samples` the stated mean power, if one is stated."""
    if power_dbm is None:
        return None
    power = from_db(_arguments.real(name, power_dbm, -MAX_DECIBELS / 2, MAX_DECIBELS / 2))
    return math.sqrt(power / _mean_power(samples))


def _fit_polynomial(points: _Points, order: int) -> PolynomialAmplifier:
    terms = (order + 1) // 2
    solution, rank = points.solve(_monomials(points, terms))
    if rank < terms:
        raise ValueError(
            f"the input's amplitudes are too few or too alike for order {order}: "
            f"use --order {2 * rank - 1} or less"
        )
    return PolynomialAmplifier(
        solution / points.peak_mw ** np.arange(terms), points.measured_drive_mw
    )


def _held_out_orders(points: _Points) -> dict[int, float]:
    """The NMSE in dB on held-out points, for each order that the points can determine."""
    points = points.thinned()
    errors = points.held_out_nmse_db(_monomials(points, (MAX_FIT_ORDER + 1) // 2))
    return {2 * index + 1: error for index, error in enumerate(errors)}


def _smallest_good(errors_db: dict[int, float]) -> int:
    """The smallest size of model that no larger one clearly beats."""
    enough = max(min(errors_db.values()) + _WORTHWHILE_DB, _FLOOR_DB)
    return min(size for size, error in errors_db.items() if error <= enough)


def _monomials(points: _Points, terms: int) -> np.ndarray:
    # Powers relative to the peak keep the columns comparable, whatever the capture's units.
    return np.vander(np.abs(points.inputs) ** 2 / points.peak_mw, terms, increasing=True)


def _fit_rapp(points: _Points) -> RappAmplifier:
    make = _rapp_maker(points)
    return make(*_search(points, make, _rapp_starts(), _RAPP_BOUNDS))


def _fit_rapp_am_pm(points: _Points) -> RappAmplifier:
    make, few = _rapp_maker(points), points.thinned()
    magnitudes = _Points(np.abs(few.inputs), np.abs(few.outputs), few.is_sweep)
    _, am_am = _search(magnitudes, make, _rapp_starts(), _RAPP_BOUNDS)
    starts = [(*am_am, *am_pm, 1) for am_pm in itertools.product((-1, -0.2, 0.2, 1), (-20, -10, 0))]
    bounds = [*_RAPP_BOUNDS, (-2 * math.pi, 2 * math.pi), (-60, 20), (-1, 3)]
    return make(*_search(points, make, starts, bounds))


def _rapp_starts() -> Iterable[Sequence[float]]:
    return itertools.product((-20, -10, -5, 0, 5), (0, 1))


def _rapp_maker(points: _Points) -> Callable[[complex, Sequence[float]], RappAmplifier]:
    """Knees count in dB from the peak, the phase in radians, and exponents in logarithms."""
    peak_dbm = float(to_db(points.peak_mw))

    def make(gain: complex, parameters: Sequence[float]) -> RappAmplifier:
        knee, smoothness, *am_pm = parameters
        phase, phase_knee, exponent = am_pm or (0, 0, 0)
        return RappAmplifier(
            gain,
            peak_dbm + knee + 20 * math.log10(abs(gain)),
            math.exp(smoothness),
            points.measured_drive_mw,
            phase_deg=math.degrees(phase),
            phase_knee_dbm=peak_dbm + phase_knee,
            phase_exponent=math.exp(exponent),
        )

    return make


def _fit_saleh(points: _Points) -> SalehAmplifier:
    peak = points.peak_mw

    def make(gain: complex, parameters: Sequence[float]) -> SalehAmplifier:
        """From the logarithms of both betas times the peak power, and the phase at the peak."""
        beta_a, beta_phi = np.exp(parameters[:2]) / peak
        return SalehAmplifier(gain, beta_a, parameters[2] * (1 / peak + beta_phi), beta_phi)

    starts = itertools.product((-2, 0, 2), (0, 3), (-0.6, 0, 0.6))
    best = make(*_search(points, make, starts, [(-12, 12), (-12, 12), (-4 * math.pi, 4 * math.pi)]))
    best.valid_drive_mw = min(best.valid_drive_mw, points.measured_drive_mw)
    return best


def _search(
    points: _Points,
    make: Callable[[complex, Sequence[float]], Amplifier],
    starts: Iterable[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> tuple[complex, Sequence[float]]:
    """The best gain and other parameters. The gain has a closed form, and needs no search."""
    from scipy import optimize

    def residuals(parameters: Sequence[float], points: _Points) -> np.ndarray:
        shape = make(1, parameters)(points.inputs)
        return points.errors(points.best_gain(shape) * shape).view(float)

    few = points.thinned()
    best = min(starts, key=lambda parameters: np.linalg.norm(residuals(parameters, few)))
    for some in [few, points] if len(few.inputs) < len(points.inputs) else [points]:
        best = optimize.least_squares(
            residuals, best, bounds=np.transpose(bounds), gtol=1e-14, max_nfev=100, args=(some,)
        ).x
    return points.best_gain(make(1, best)(points.inputs)), best


def _fit_table(points: _Points) -> CurveAmplifier:
    amplitudes, gains = _swept_gains(points) if points.is_sweep else _smoothed_gains(points)
    powers = to_db([amplitudes**2, np.abs(amplitudes * gains) ** 2])
    return CurveAmplifier(np.column_stack([*powers, np.angle(gains, deg=True)]))


def _swept_gains(points: _Points) -> tuple[np.ndarray, np.ndarray]:
    """The sweep's own rows, with the mean of those that repeat an input power."""
    amplitudes, starts, counts = np.unique(
        points.inputs.real, return_index=True, return_counts=True
    )
    return amplitudes, np.add.reduceat(points.outputs, starts) / counts / amplitudes


def _smoothed_gains(points: _Points) -> tuple[np.ndarray, np.ndarray]:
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
    pieces = _smallest_good(errors)
    rows = np.linspace(max(low, high / _TABLE_ROWS), high, _TABLE_ROWS)
    return rows, splines(pieces, rows) @ points.solve(splines(pieces, amplitudes))[0]


_CURVE_FITS: dict[str, Callable[[_Points], Amplifier]] = {
    "rapp": _fit_rapp,
    "rapp-am-pm": _fit_rapp_am_pm,
    "saleh": _fit_saleh,
    "table": _fit_table,
}
MODELS = ("polynomial", *_CURVE_FITS)


def _doubts(points: _Points, amplifier: Amplifier, orders: dict[int, float]) -> Iterator[str]:
    """`orders` holds the held-out NMSE of each polynomial order."""
    gain_db, rises = _trend(points, _smallest_good(orders))
    if orders[1] < -120:
        yield "the output is a scaled copy of the input: is it the same signal twice?"
    elif rises and not 3 < gain_db < 60:
        yield (
            f"the gain is {gain_db:z.0f} dB and rises towards the peak: "
            "are input and output swapped?"
        )
    else:
        about_model = list(_about_model(points, amplifier, orders))
        yield from about_model or _about_order(points, amplifier, orders)
        yield from _about_gain(points, gain_db, rises)
    if isinstance(amplifier, RappAmplifier | SalehAmplifier):
        yield from _about_saturation(points, amplifier)


def _about_model(points: _Points, amplifier: Amplifier, orders: dict[int, float]) -> Iterator[str]:
    nmse_db, best = points.nmse_db(amplifier), _smallest_good(orders)
    if points.is_sweep:
        if nmse_db > _POOR_SWEEP_NMSE_DB:
            advice = _better_model(points, amplifier)
            yield f"the model misses the sweep (NMSE {nmse_db:.1f} dB); {advice}"
    elif max(orders[best], _NEGLIGIBLE_DB) < nmse_db - _CLEARLY_BETTER_DB:
        yield f"the model misses much of the curve (NMSE {nmse_db:.1f} dB); " + (
            f"a higher order reaches {orders[best]:.1f} dB: use --order {best} or --order auto"
            if isinstance(amplifier, PolynomialAmplifier)
            else _better_model(points, amplifier)
        )
    elif nmse_db > _POOR_NMSE_DB:
        yield (
            f"the fit is poor (NMSE {nmse_db:.1f} dB), and no polynomial does much better: the "
            "capture holds noise, memory, or an offset or drift that is not removed"
        )


def _about_order(points: _Points, amplifier: Amplifier, orders: dict[int, float]) -> Iterator[str]:
    """Memory and noise can hide from the NMSE what a design needs: the distortion's shape."""
    best = _smallest_good(orders)
    if not isinstance(amplifier, PolynomialAmplifier) or amplifier.order >= best:
        return
    linear, own, rest = (from_db(orders[order]) for order in (1, amplifier.order, best))
    missed, distortion = own - rest, linear - rest
    # A free parameter always gains a little, and more so on few samples.
    by_chance = rest * 30 / len(points.inputs)
    if missed > max(_HARMLESS_MISS * distortion, by_chance, from_db(_NEGLIGIBLE_DB)):
        yield (
            f"order {amplifier.order} misses {missed / max(distortion, missed):.0%} of the "
            f"distortion that order {best} finds, and a design cancels only what its model "
            "holds: use --order auto"
        )


def _better_model(points: _Points, amplifier: Amplifier) -> str:
    if isinstance(amplifier, RappAmplifier) and not amplifier.phase_deg:
        predicted = amplifier(points.inputs)
        turned = np.abs(predicted) * np.exp(1j * np.angle(points.outputs))
        if np.linalg.norm(points.errors(turned)) < np.linalg.norm(points.errors(predicted)) / 2:
            return "most of the error is in the phase, so use --model rapp-am-pm"
    return "--model table follows any curve"


def _trend(points: _Points, order: int) -> tuple[float, bool]:
    """The usual gain in dB, and whether it rises towards the peak, as no amplifier's does.

    Samples are judged by their best order, since a low one can rise where they fall.
    """
    if points.is_sweep:
        gains = np.abs(points.outputs / points.inputs)
        usual, upper = gains[0], gains[np.abs(points.inputs) ** 2 >= points.peak_mw / 4]
    else:
        amplitudes = np.sqrt(points.peak_mw) * np.linspace(0.5, 1, 21)
        upper = np.abs(_fit_polynomial(points.thinned(), order)(amplitudes)) / amplitudes
        usual = abs(points.best_gain(points.inputs))
    gain_db = float(to_db(usual**2))
    # Where the output is the weaker signal, less of a rise is suspect.
    above_least, above_usual = (1.01, 0.85) if gain_db < -3 else (1.05, 1)
    return gain_db, bool(upper[-1] > max(above_least * upper.min(), above_usual * usual))


def _about_gain(points: _Points, gain_db: float, rises: bool) -> Iterator[str]:
    if rises:
        yield "the gain still rises at the peak; capture at a higher drive to see it compress"
    elif gain_db < -3:
        yield (
            f"the output is {-gain_db:.0f} dB weaker than the input; if it was attenuated, "
            + (
                "add that loss to the sweep's output powers"
                if points.is_sweep
                else "give the true powers with --input-power-dbm and --output-power-dbm"
            )
        )


def _about_saturation(points: _Points, amplifier: Amplifier) -> Iterator[str]:
    reached = np.abs(amplifier(np.sqrt(points.peak_mw) * np.linspace(0, 1, 33))).max() ** 2
    if (headroom_db := to_db(amplifier.saturation_mw / reached)) > 6:
        yield (
            f"the capture stays {headroom_db:.0f} dB below the fitted saturation, "
            "which is therefore an extrapolation"
        )
