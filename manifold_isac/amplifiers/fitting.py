"""Amplifier models fitted to captured input and output samples."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db, to_db
from manifold_isac._warnings import issue
from manifold_isac.amplifiers.alignment import MIN_SAMPLES, align
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier

MODELS = ("polynomial", "rapp")
MAX_FIT_ORDER = 21
MAX_SAMPLES = 2**22

# A Gaussian sample's power exceeds this multiple of the mean once in a hundred.
_PEAK_TO_DRIVE = math.log(100)
_POOR_NMSE_DB = -15.0


@dataclass(frozen=True, eq=False)
class AmplifierFit:
    """A fitted amplifier and the evidence for it.

    Attributes:
        amplifier: The model. Its `valid_drive_mw` keeps 99% of Gaussian samples under the peak.
        nmse_db: The power of the model's error over that of the output.
        linear_nmse_db: The same for the best linear gain.
        delay_samples: How far the output lagged the input.
        input_samples: The samples that were fitted, aligned and in sqrt(mW).
        output_samples: Their outputs.
        warnings: Doubts about the fit, each also issued as a `ModelWarning`.
    """

    amplifier: Amplifier
    nmse_db: float
    linear_nmse_db: float
    delay_samples: float
    input_samples: np.ndarray = field(repr=False)
    output_samples: np.ndarray = field(repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def peak_input_mw(self) -> float:
        return float(np.abs(self.input_samples).max() ** 2)

    def to_dict(self) -> dict[str, Any]:
        """The model and the figures of the fit, as JSON can hold them."""
        return {
            "amplifier": self.amplifier.to_dict(),
            "nmse_db": self.nmse_db,
            "linear_nmse_db": self.linear_nmse_db,
            "delay_samples": self.delay_samples,
            "samples": len(self.input_samples),
            "peak_input_mw": self.peak_input_mw,
            "mean_input_mw": _mean_power(self.input_samples),
            "mean_output_mw": _mean_power(self.output_samples),
            "warnings": list(self.warnings),
        }


def fit_amplifier(
    input_samples: ArrayLike,
    output_samples: ArrayLike,
    *,
    model: str = "polynomial",
    order: int = 3,
    delay: float | None = None,
    input_power_dbm: float | None = None,
    output_power_dbm: float | None = None,
) -> AmplifierFit:
    """Fits a memoryless amplifier to complex baseband samples, by least squares.

    With neither power given, the samples are taken to be in sqrt(mW). With one, both signals are
    scaled alike, which keeps the captured gain.

    Args:
        input_samples: The amplifier's input.
        output_samples: Its output at the same sample rate, of any length and delay.
        model: `"polynomial"` or `"rapp"`.
        order: The polynomial's highest power, odd and at most 21.
        delay: How many samples the output lags the input. Left out, it is estimated.
        input_power_dbm: The true mean power of `input_samples`.
        output_power_dbm: The true mean power of `output_samples`.

    Raises:
        ValueError: If the signals do not match, or cannot determine the model.
    """
    _arguments.choice("model", model, MODELS)
    if _arguments.integer("order", order, 1, MAX_FIT_ORDER) % 2 == 0:
        raise ValueError(f"order must be odd, not {order}")
    if delay is not None:
        delay = _arguments.real("delay", delay, -MAX_SAMPLES, MAX_SAMPLES)
    inputs = _signal("input_samples", input_samples)
    outputs = _signal("output_samples", output_samples)
    input_scale = _scale("input_power_dbm", input_power_dbm, inputs)
    output_scale = _scale("output_power_dbm", output_power_dbm, outputs)

    input_peak, output_peak = np.abs(inputs).max(), np.abs(outputs).max()
    inputs, outputs, delay = align(inputs / input_peak, outputs / output_peak, delay)
    inputs = inputs * input_peak * (input_scale or output_scale or 1)
    outputs = outputs * output_peak * (output_scale or input_scale or 1)

    powers = np.abs(inputs) ** 2
    if (model == "rapp" or order > 1) and powers.std() < 0.01 * powers.mean():
        raise ValueError(
            "the input has a constant envelope, which shows only one point of the amplifier's "
            "curve; capture a signal whose amplitude varies, such as OFDM"
        )
    amplifier = (
        _fit_rapp(inputs, outputs) if model == "rapp" else _fit_polynomial(inputs, outputs, order)
    )
    nmse_db = _nmse_db(amplifier(inputs), outputs)
    linear_nmse_db = _nmse_db(_best_gain(inputs, outputs) * inputs, outputs)
    doubts = _doubts(amplifier, powers, nmse_db, linear_nmse_db)
    issue(doubts)
    return AmplifierFit(amplifier, nmse_db, linear_nmse_db, delay, inputs, outputs, doubts)


def _signal(name: str, samples: ArrayLike) -> np.ndarray:
    signal = _arguments.finite_array(name, samples).squeeze()
    if signal.ndim > 1:
        raise ValueError(f"{name} must be a vector of complex samples, not of shape {signal.shape}")
    if not MIN_SAMPLES <= signal.size <= MAX_SAMPLES:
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


def _fit_polynomial(inputs: np.ndarray, outputs: np.ndarray, order: int) -> PolynomialAmplifier:
    terms = (order + 1) // 2
    powers = np.abs(inputs) ** 2
    peak = powers.max()
    # Powers relative to the peak keep the columns comparable, whatever the capture's units.
    basis = inputs[:, None] * np.vander(powers / peak, terms, increasing=True)
    solution, _, rank, _ = np.linalg.lstsq(basis, outputs, rcond=1e-11)
    if rank < terms:
        raise ValueError(
            f"the input's amplitudes are too few or too alike for order {order}: "
            f"use --order {2 * rank - 1} or less"
        )
    return PolynomialAmplifier(solution / peak ** np.arange(terms), peak / _PEAK_TO_DRIVE)


def _fit_rapp(inputs: np.ndarray, outputs: np.ndarray) -> RappAmplifier:
    """Searches over knee and smoothness only, since the best gain then has a closed form."""
    from scipy import optimize

    peak = np.abs(inputs).max() ** 2
    norm = np.linalg.norm(outputs)

    def unit_gain(parameters: ArrayLike) -> RappAmplifier:
        knee_over_peak_db, log_smoothness = np.asarray(parameters)
        return RappAmplifier(1, to_db(peak) + knee_over_peak_db, math.exp(log_smoothness))

    def residuals(parameters: ArrayLike) -> np.ndarray:
        shape = unit_gain(parameters)(inputs)
        return ((outputs - _best_gain(shape, outputs) * shape) / norm).view(float)

    starts = itertools.product((-20, -10, -5, 0, 5), (0, 1))
    start = min(starts, key=lambda parameters: np.linalg.norm(residuals(parameters)))
    bounds = ((-40, math.log(0.2)), (40, math.log(50)))
    best = unit_gain(optimize.least_squares(residuals, start, bounds=bounds, gtol=1e-14).x)
    gain = _best_gain(best(inputs), outputs)
    saturation_dbm = best.saturation_dbm + 20 * math.log10(abs(gain))
    return RappAmplifier(gain, saturation_dbm, best.smoothness, peak / _PEAK_TO_DRIVE)


def _doubts(
    amplifier: Amplifier, powers: np.ndarray, nmse_db: float, linear_nmse_db: float
) -> tuple[str, ...]:
    amplitudes = np.sqrt([powers.mean(), powers.max()])
    mean_gain, peak_gain = np.abs(amplifier(amplitudes)) / amplitudes
    doubts = []
    if linear_nmse_db < -120:
        doubts.append("the output is a scaled copy of the input: is it the same signal twice?")
    elif nmse_db > _POOR_NMSE_DB:
        doubts.append(
            f"the fit is poor (NMSE {nmse_db:.1f} dB): the capture holds noise, memory or a "
            "frequency offset, or needs a higher order"
        )
    if peak_gain > 1.05 * mean_gain:
        doubts.append("the fitted gain rises with the drive: are input and output swapped?")
    if isinstance(amplifier, RappAmplifier):
        headroom_db = amplifier.saturation_dbm - to_db(peak_gain**2 * powers.max())
        if headroom_db > 6:
            doubts.append(
                f"the capture stays {headroom_db:.0f} dB below the fitted saturation, "
                "which is therefore an extrapolation"
            )
    return tuple(doubts)


def _best_gain(shape: np.ndarray, outputs: np.ndarray) -> complex:
    return complex(np.vdot(shape, outputs) / np.vdot(shape, shape))


def _nmse_db(predicted: np.ndarray, outputs: np.ndarray) -> float:
    return max(float(to_db(_mean_power(outputs - predicted) / _mean_power(outputs))), -MAX_DECIBELS)


def _mean_power(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2))
