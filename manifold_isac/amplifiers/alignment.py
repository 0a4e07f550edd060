"""Lining up an amplifier's captured output with its input."""

import math

import numpy as np

MIN_SAMPLES = 16

# Even a hard limiter keeps pi / 4 of a Gaussian signal's power correlated with its input.
_LEAST_CORRELATED_POWER = 0.5
_SEARCH_SAMPLES = 2**14
_EDGE_SAMPLES = 32


def align(
    inputs: np.ndarray, outputs: np.ndarray, delay: float | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """The overlapping samples of both signals, and the delay of the output in samples.

    A delay that is not given is found by cross-correlation, and refined to a fraction of a sample
    where that clearly improves the fit.

    Raises:
        ValueError: If the output does not follow the input.
    """
    given = delay is not None
    if delay is None:
        delay = _whole_delay(inputs, outputs)
        delay += _fraction(*_overlap(inputs, outputs, delay))
    pair = _overlap(inputs, outputs, delay)
    if len(pair[0]) < MIN_SAMPLES and given:
        raise ValueError(f"--delay {delay:g} leaves fewer than {MIN_SAMPLES} samples in common")
    share = _correlated_power(*pair)
    if share < _LEAST_CORRELATED_POWER:
        raise ValueError(
            f"the input and the output do not match: at {'that' if given else 'the best'} delay "
            f"the input explains {share:.1%} of the output's power, so no model was fitted; "
            + _advice(inputs, outputs, given)
        )
    return *pair, delay


def _advice(inputs: np.ndarray, outputs: np.ndarray, delay_given: bool) -> str:
    mirrored = outputs.conj()
    pair = _overlap(inputs, mirrored, _whole_delay(inputs, mirrored))
    if _correlated_power(*pair) >= _LEAST_CORRELATED_POWER:
        return "the output's conjugate does match, so I and Q are swapped or Q is inverted"
    if delay_given:
        return "leave out --delay to search for it"
    return "check that both come from one capture, at one sample rate and centre frequency"


def _correlated_power(inputs: np.ndarray, outputs: np.ndarray) -> float:
    if len(inputs) < MIN_SAMPLES:
        return 0.0
    # Two offsets would correlate, whatever the signals on top of them.
    inputs, outputs = inputs - inputs.mean(), outputs - outputs.mean()
    norms = np.linalg.norm(inputs) * np.linalg.norm(outputs)
    return float(abs(np.vdot(inputs, outputs)) / norms) ** 2 if norms else 0.0


def _whole_delay(inputs: np.ndarray, outputs: np.ndarray) -> float:
    from scipy import signal

    strength = np.abs(signal.correlate(outputs - outputs.mean(), inputs - inputs.mean()))
    return float(signal.correlation_lags(len(outputs), len(inputs))[strength.argmax()])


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
) -> tuple[np.ndarray, np.ndarray]:
    whole = round(delay)
    first, last = max(0, -whole), min(len(inputs), len(outputs) - whole)
    if not math.isclose(delay, whole, abs_tol=1e-9, rel_tol=0):
        # The input is the one to interpolate: distortion widens the output's band, and may alias.
        inputs = _delayed(inputs, delay - whole)
        first, last = max(first, _EDGE_SAMPLES), min(last, len(inputs) - _EDGE_SAMPLES)
    last = max(first, last)
    return inputs[first:last], outputs[first + whole : last + whole]


def _delayed(samples: np.ndarray, fraction: float) -> np.ndarray:
    """Band-limited interpolation. It wraps around, which spoils the samples near either end."""
    turns = np.fft.fftfreq(len(samples)) * fraction
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns))
