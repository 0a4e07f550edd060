"""The frequency and DC offsets that instruments add to a captured output."""

import itertools
from typing import NamedTuple

import numpy as np

from manifold_isac.amplifiers.fitting.points import some_of

_NEWTON_STEPS = 6
_TERMS = 5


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


def strongest_frequency(inputs: np.ndarray, outputs: np.ndarray) -> float:
    """The frequency offset, to within an eighth of a cycle over these aligned samples."""
    from scipy import fft

    beat = (outputs - outputs.mean()) * (inputs - inputs.mean()).conj()
    size = fft.next_fast_len(4 * len(beat))
    cycles = np.abs(fft.fft(beat.astype(np.complex64), size)).argmax() / size
    return float(cycles - round(cycles))


def find_offsets(inputs: np.ndarray, outputs: np.ndarray, first: int, frequency: float) -> Offsets:
    """The offsets that clearly improve a ninth-order fit to aligned samples.

    Args:
        inputs: The amplifier's input.
        outputs: Its captured output.
        first: The number of `outputs[0]` in the whole capture.
        frequency: A rough value of the frequency offset.
    """
    chosen = some_of(len(inputs))
    inputs, outputs, times = inputs[chosen], outputs[chosen], first + chosen
    shapes = inputs[:, None] * np.vander(np.abs(inputs) ** 2, _TERMS)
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
