"""Lining up a captured output with its input: the delay, and the instruments' offsets."""

import itertools
import math
from typing import NamedTuple

import numpy as np

_NEWTON_STEPS = 6
_OFFSET_FIT_TERMS = 5

MIN_SAMPLES = 16

# Even a hard limiter keeps pi / 4 of a Gaussian signal's power correlated with its input.
_LEAST_CORRELATED_POWER = 0.5
# A larger offset, in cycles a sample, is another centre frequency and no oscillator's error.
_LARGEST_OFFSET = 0.25
_SEARCH_SAMPLES = 2**14
_EDGE_SAMPLES = 32


class Offsets(NamedTuple):
    """captured[n] = (output[n] + leakage) exp(j 2 pi frequency n) + dc.

    Attributes:
        frequency: In cycles a sample.
        dc: The receiver's own constant.
        leakage: The transmitter's carrier. Without a frequency offset it is part of `dc`.
    """

    frequency: float = 0.0
    dc: complex = 0j
    leakage: complex = 0j

    def removed(self, captured: np.ndarray, first: int = 0) -> np.ndarray:
        """The output, from captured samples that begin at n = `first`."""
        outputs = captured - self.dc
        if self.frequency:
            outputs *= np.exp(-2j * np.pi * self.frequency * (first + np.arange(len(captured))))
        return outputs - self.leakage


def align(
    inputs: np.ndarray, outputs: np.ndarray, delay: float | None, frequency: float | None
) -> tuple[np.ndarray, np.ndarray, float, Offsets]:
    """The overlapping samples of both signals, the output's delay in samples, and its offsets.

    A delay that is not given is found by cross-correlation, and refined to a fraction of a sample
    where that clearly improves the fit. The frequency offset is sought around `frequency`, and
    the offsets are removed from the samples returned. If that is None, they are left in.

    Raises:
        ValueError: If the output does not follow the input.
    """
    given, remove_offsets = delay is not None, frequency is not None
    if delay is not None and len(_overlap(inputs, outputs, delay)[0]) < MIN_SAMPLES:
        raise ValueError(f"--delay {delay:g} leaves fewer than {MIN_SAMPLES} samples in common")
    _, lag, offsets = _rough_match(inputs, outputs, delay, remove_offsets)
    if offsets.frequency and not _is_near(offsets.frequency, frequency):
        _, lag, offsets = _rough_match(inputs, outputs, delay, any_frequency=False)
    delay = lag

    def refined(delay: float, offsets: Offsets) -> Offsets:
        overlap = _overlap(inputs, outputs, delay)
        if not remove_offsets or len(overlap[0]) < MIN_SAMPLES:
            return offsets
        return _find_offsets(*overlap, offsets.frequency)

    offsets = refined(delay, offsets)
    if not given and (
        fraction := _fraction(*_overlap(inputs, offsets.removed(outputs), delay)[:2])
    ):
        delay += fraction
        offsets = refined(delay, offsets)
    pair = _overlap(inputs, offsets.removed(outputs), delay)[:2]
    share = _correlated_power(*pair)
    if share < _LEAST_CORRELATED_POWER:
        raise ValueError(
            f"the input and the output do not match: at {'that' if given else 'the best'} delay "
            f"the input explains {share:.1%} of the output's power, so no model was fitted; "
            + _advice(inputs, outputs, given, frequency)
        )
    return *pair, delay, offsets


def _rough_match(
    inputs: np.ndarray, outputs: np.ndarray, delay: float | None, any_frequency: bool
) -> tuple[float, float, Offsets]:
    """The share of the output's power that the input explains, at a rough delay and frequency."""

    def match(offsets: Offsets) -> tuple[float, float, Offsets]:
        steady = offsets.removed(outputs - outputs.mean())
        lag = _whole_delay(inputs, steady) if delay is None else delay
        return _correlated_power(*_overlap(inputs, steady, lag)[:2]), lag, offsets

    plain = match(Offsets())
    # In a sweep of frequency a delay looks like an offset, so an offset must clearly do better.
    margin = 1.05
    if not any_frequency or margin * plain[0] > 1:
        return plain
    # A frequency offset only adds a constant to the turn from each sample to the next.
    turns = (each[1:] * each[:-1].conj() for each in (inputs, outputs - outputs.mean()))
    overlap = _overlap(inputs, outputs, _whole_delay(*turns) if delay is None else delay)
    if len(overlap[0]) < MIN_SAMPLES:
        return plain
    shifted = match(Offsets(_strongest_frequency(*overlap[:2])))
    return shifted if shifted[0] > margin * plain[0] else plain


def _is_near(frequency: float, expected: float | None) -> bool:
    return abs(math.remainder(frequency - (expected or 0), 1)) <= _LARGEST_OFFSET


def _advice(inputs: np.ndarray, outputs: np.ndarray, given: bool, frequency: float | None) -> str:
    share, _, offsets = _rough_match(inputs, outputs, None, any_frequency=True)
    if share >= _LEAST_CORRELATED_POWER:
        keeps, is_far = frequency is None, not _is_near(offsets.frequency, frequency)
        steps = ["leave out --delay to search for it"] * given
        if offsets.frequency and (keeps or is_far):
            shift = f"{offsets.frequency:.4f}"
            steps += ["leave out --keep-offsets"] * keeps
            steps += [f"add --frequency-offset={shift}"] * is_far
            return (
                f"their centre frequencies are {shift} of the sample rate apart; "
                f"if that is intended, {' and '.join(steps)}"
            )
        if steps:
            return steps[0]
    if _rough_match(inputs, outputs.conj(), None, any_frequency=True)[0] >= _LEAST_CORRELATED_POWER:
        return "the output's conjugate does match, so I and Q are swapped or Q is inverted"
    return "check that both come from one capture, at one sample rate"


def _correlated_power(inputs: np.ndarray, outputs: np.ndarray) -> float:
    if len(inputs) < MIN_SAMPLES:
        return 0.0
    # Two offsets would correlate, whatever the signals on top of them.
    inputs, outputs = inputs - inputs.mean(), outputs - outputs.mean()
    norms = np.linalg.norm(inputs) * np.linalg.norm(outputs)
    return float(abs(np.vdot(inputs, outputs)) / norms) ** 2 if norms else 0.0


def _whole_delay(inputs: np.ndarray, outputs: np.ndarray) -> float:
    from scipy import fft

    size = fft.next_fast_len(len(inputs) + len(outputs))
    sent, received = (fft.fft(each - each.mean(), size) for each in (inputs, outputs))
    strengths = np.roll(np.abs(fft.ifft(received * sent.conj())), len(inputs) - 1)
    return float(strengths.argmax() - len(inputs) + 1)


def _fraction(inputs: np.ndarray, outputs: np.ndarray) -> float:
    """The delay within one sample that best suits a fifth-order fit, or 0 if it gains little."""
    from scipy import optimize

    # The stretch around the peak is sure to hold signal, even in a capture of bursts.
    start = max(
        0, min(np.abs(inputs).argmax() - _SEARCH_SAMPLES // 2, len(inputs) - _SEARCH_SAMPLES)
    )
    inputs, outputs = (samples[start : start + _SEARCH_SAMPLES] for samples in (inputs, outputs))
    if len(inputs) < 4 * _EDGE_SAMPLES:
        return 0.0
    inner = slice(_EDGE_SAMPLES, -_EDGE_SAMPLES)
    target = outputs[inner]

    def error(fraction: float) -> float:
        delayed = _delayed(inputs, fraction)[inner]
        basis = delayed[:, None] * np.vander(np.abs(delayed) ** 2, 3)
        return float(np.linalg.norm(target - basis @ np.linalg.lstsq(basis, target)[0]) ** 2)

    best = optimize.minimize_scalar(error, bounds=(-1, 1), options={"xatol": 1e-5})
    # A free parameter always gains a little, and more so on few samples.
    least_gain = max(0.03, 10 / len(target))
    return float(best.x) if best.fun < (1 - least_gain) * error(0) else 0.0


def _overlap(
    inputs: np.ndarray, outputs: np.ndarray, delay: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The samples that both signals have, and the number of the first such output."""
    whole = round(delay)
    first, last = max(0, -whole), min(len(inputs), len(outputs) - whole)
    if not math.isclose(delay, whole, abs_tol=1e-9, rel_tol=0):
        # The input is the one to interpolate: distortion widens the output's band, and may alias.
        inputs = _delayed(inputs, delay - whole)
        first, last = max(first, _EDGE_SAMPLES), min(last, len(inputs) - _EDGE_SAMPLES)
    last = max(first, last)
    return inputs[first:last], outputs[first + whole : last + whole], first + whole


def _delayed(samples: np.ndarray, fraction: float) -> np.ndarray:
    """Band-limited interpolation. It wraps around, which spoils the samples near either end."""
    turns = np.fft.fftfreq(len(samples)) * fraction
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns))


def _strongest_frequency(inputs: np.ndarray, outputs: np.ndarray) -> float:
    """The frequency offset, to within an eighth of a cycle over these aligned samples."""
    from scipy import fft

    beat = (outputs - outputs.mean()) * (inputs - inputs.mean()).conj()
    size = fft.next_fast_len(4 * len(beat))
    cycles = np.abs(fft.fft(beat.astype(np.complex64), size)).argmax() / size
    return float(cycles - round(cycles))


def _find_offsets(inputs: np.ndarray, outputs: np.ndarray, first: int, frequency: float) -> Offsets:
    """The offsets that clearly improve a ninth-order fit to aligned samples.

    Args:
        inputs: The amplifier's input.
        outputs: Its captured output.
        first: The number of `outputs[0]` in the whole capture.
        frequency: A rough value of the frequency offset.
    """
    chosen = some_of(len(inputs))
    inputs, outputs, times = inputs[chosen], outputs[chosen], first + chosen
    shapes = inputs[:, None] * np.vander(np.abs(inputs) ** 2, _OFFSET_FIT_TERMS)
    # Turning about the middle sample leaves the gain's phase alone.
    ramp = 2j * np.pi * (times - times.mean())

    def fit(frequency: float, dc: bool, leakage: bool) -> tuple[float, Offsets, float]:
        """The error, the offsets, and the Gauss-Newton step of the frequency."""
        back = np.exp(-2j * np.pi * frequency * times)
        basis = np.column_stack([shapes, dc * back, np.full(len(times), leakage)])
        targets = np.column_stack([outputs * back, ramp * outputs * back, ramp * back])
        solution = np.linalg.lstsq(basis, targets, rcond=1e-10)[0]
        residuals, turned, turned_dc = (targets - basis @ solution).T
        offsets = Offsets(frequency, dc * solution.item(-2, 0), leakage * solution.item(-1, 0))
        slopes = turned - offsets.dc * turned_dc
        step = np.vdot(slopes, residuals).real / max(np.vdot(slopes, slopes).real, 1e-300)
        return np.vdot(residuals, residuals).real, offsets, float(step)

    def tuned(dc: bool, leakage: bool, frequency: float) -> tuple[float, Offsets, float]:
        for _ in range(_NEWTON_STEPS):
            result = fit(frequency, dc, leakage)
            frequency += result[2]
            if abs(result[2]) * times[-1] < 1e-8:
                break
        return result

    least, everything, _ = tuned(True, True, frequency)
    # A free parameter always gains a little, and more so on few samples.
    enough = least * (1 + max(0.03, 30 / len(times))) + 1e-12 * np.vdot(outputs, outputs).real
    simplest_first = itertools.chain(
        (fit(0.0, dc, False) for dc in (False, True)),
        (
            tuned(*kept, everything.frequency)
            for kept in [(False, False), (True, False), (False, True)]
        ),
    )
    return next((offsets for error, offsets, _ in simplest_first if error <= enough), everything)


def some_of(count: int) -> np.ndarray:
    """Rising indices of enough samples for a search. Even steps could fall in with a period."""
    if count <= _SEARCH_SAMPLES:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _SEARCH_SAMPLES, replace=False))
