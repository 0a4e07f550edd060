"""From captured signals to a model and the evidence for it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db
from manifold_isac._warnings import issue
from manifold_isac.amplifiers.fitting import models
from manifold_isac.amplifiers.fitting.alignment import MIN_SAMPLES, align
from manifold_isac.amplifiers.fitting.doubts import doubts
from manifold_isac.amplifiers.fitting.offsets import Offsets
from manifold_isac.amplifiers.fitting.points import Points
from manifold_isac.amplifiers.fitting.result import AmplifierFit, mean_power

MAX_SAMPLES = 2**22
MIN_SWEEP_POINTS = 4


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
    _arguments.choice("model", model, models.MODELS)
    if isinstance(order, str):
        _arguments.choice("order, if it is not a number,", order, ["auto"])
    elif _arguments.integer("order", order, 1, models.MAX_FIT_ORDER) % 2 == 0:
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
        points, delay, offsets = Points(inputs, outputs, is_sweep=True), 0.0, Offsets()
    else:
        frequency = None if keep_offsets else frequency_offset or 0.0
        points, delay, offsets = _aligned(inputs, outputs, delay, frequency, powers_dbm)

    powers = np.abs(points.inputs) ** 2
    if (model != "polynomial" or order != 1) and powers.std() < 0.01 * powers.mean():
        raise ValueError(
            "the input has a constant envelope, which shows only one point of the amplifier's "
            "curve; capture a signal whose amplitude varies, such as OFDM"
        )
    orders = models.held_out_orders(points)
    chooses_order = model == "polynomial" and order == "auto"
    amplifier = (
        models.fit_polynomial(points, models.smallest_good(orders) if chooses_order else int(order))
        if model == "polynomial"
        else models.CURVE_FITS[model](points)
    ).measured_up_to(points.valid_drive_mw)
    warnings = tuple(doubts(points, amplifier, orders))
    issue(warnings)
    return AmplifierFit(
        amplifier,
        points.nmse_db(amplifier),
        points.nmse_db(models.fit_polynomial(points, 1)),
        delay,
        points.inputs,
        points.outputs,
        warnings,
        *offsets,
        held_out_nmse_db=orders if chooses_order else {},
        power_sweep=points.is_sweep,
    )


def _is_sweep(inputs: np.ndarray, outputs: np.ndarray) -> bool:
    if len(inputs) != len(outputs) or inputs.imag.any() or (np.diff(inputs.real) < 0).any():
        return False
    if (
        inputs[0].real < 0
        and not outputs.imag.any()
        and np.ptp(np.sign(inputs * outputs).real) == 2
    ):
        raise ValueError("the signals look like powers in dBm; pass the amplitudes 10**(dbm / 20)")
    return bool(len(inputs) >= MIN_SWEEP_POINTS and inputs[0].real > 0 and outputs.all())


def _aligned(
    inputs: np.ndarray,
    outputs: np.ndarray,
    delay: float | None,
    frequency: float | None,
    powers_dbm: dict[str, float | None],
) -> tuple[Points, float, Offsets]:
    """The samples in common, the delay and the offsets, with amplitudes in sqrt(mW)."""
    for name, signal in ("input_samples", inputs), ("output_samples", outputs):
        if len(signal) < MIN_SAMPLES:
            raise ValueError(
                f"{name} must hold {MIN_SAMPLES} to {MAX_SAMPLES} samples, not {len(signal)}, "
                f"unless it is a power sweep of {MIN_SWEEP_POINTS} steps or more"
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
    points = Points(common_inputs * input_unit, common_outputs * output_unit, is_sweep=False)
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
    return math.sqrt(power / mean_power(samples))
