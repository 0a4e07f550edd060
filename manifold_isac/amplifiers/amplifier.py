"""What the rest of the model needs to know of an amplifier."""

import abc
import copy
import math
from typing import Any, Self

import numpy as np

from manifold_isac import _arguments
from manifold_isac.manifolds import PowerCurve

# A Gaussian sample's power exceeds this multiple of the mean once in a hundred.
PEAK_TO_DRIVE = math.log(100)


class Amplifier(abc.ABC):
    """A memoryless nonlinearity phi(x) = x g(|x|^2), with x in sqrt(mW).

    Jointly Gaussian inputs with powers p_i and correlation coefficients r_ij give

        E[phi_i conj(phi_j)] = sum_m b_m(p_i) conj(b_m(p_j)) sqrt(p_i p_j) r_ij |r_ij|^(2m).

    b_0 is the Bussgang gain, and the later terms are the distortion.

    Attributes:
        power_curve: Mean output power against mean input power (the drive), both in mW.
        valid_drive_mw: The highest drive at which the model describes an amplifier.
        measured_drive_mw: The highest drive that the measurement behind a fitted model supports:
            99% of Gaussian samples then stay under the highest measured input. It is infinite
            for a model that was typed in.
        saturation_mw: The mean output power that no drive exceeds.
    """

    power_curve: PowerCurve
    valid_drive_mw: float
    measured_drive_mw: float = math.inf
    saturation_mw: float = math.inf

    @abc.abstractmethod
    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The output samples."""

    @abc.abstractmethod
    def series(self, drives: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
        """b_m(p) and p b_m'(p) for the first `terms` values of m, each (terms, drives)."""

    @abc.abstractmethod
    def symbolic_series(self, drives: Any, terms: int) -> list[Any]:
        """b_m(p) in a form that autograd can differentiate twice."""

    @abc.abstractmethod
    def symbolic_power(self, drives: Any) -> Any:
        """Each amplifier's mean output power, likewise."""

    @abc.abstractmethod
    def terms_needed(self, drive: float, tolerance: float) -> int:
        """How many terms hold all but a fraction `tolerance` of the distortion at this drive."""

    @abc.abstractmethod
    def linearized(self) -> "Amplifier":
        """The ideal amplifier with the same small-signal gain."""

    @abc.abstractmethod
    def predistorted(self) -> "Amplifier":
        """This amplifier behind an ideal predistorter, which makes it a soft limiter.

        It has the same small-signal gain up to the same peak output, a flat output above that,
        and no AM/PM. Drives then count before the predistorter. `measured_drive_mw` is kept,
        since what happens beyond the measurement is still unknown.

        A fitted model's peak is its highest output within the measured inputs. For a model that
        was typed in, it is Rapp's saturation or the top of the curve. A polynomial has no top, so
        it counts up to where it stops compressing, or to `valid_drive_mw` if that is higher. A
        linear amplifier stays as it is.
        """

    @abc.abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The model's name and its own part of `to_dict`."""

    def measured_up_to(self, drive_mw: float) -> Self:
        """A copy with this `measured_drive_mw`."""
        measured = copy.copy(self)
        measured.measured_drive_mw = _arguments.positive("measured_drive_mw", drive_mw)
        return measured

    def to_dict(self) -> dict[str, Any]:
        """The parameters and ranges, as JSON can hold them. It has no infinity."""
        valid = self.valid_drive_mw if math.isfinite(self.valid_drive_mw) else None
        record = {**self._parameters(), "valid_drive_mw": valid}
        if math.isfinite(self.measured_drive_mw):
            record["measured_drive_mw"] = self.measured_drive_mw
        return record

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Amplifier) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self.to_dict()))


def peak_output_mw(amplifier: Amplifier, highest_input_mw: float) -> float:
    """The highest instantaneous output power for inputs up to this power."""
    amplitudes = math.sqrt(highest_input_mw) * np.geomspace(1e-16, 1, 6401)
    for _ in range(3):
        best = np.abs(amplifier(amplitudes)).argmax()
        below, above = amplitudes.take([best - 1, best + 1], mode="clip")
        amplitudes = np.linspace(below, above, 101)
    return float(np.abs(amplifier(amplitudes)).max() ** 2)


def complex_gain(name: str, value: Any) -> complex:
    gains = _arguments.finite_array(name, value)
    if gains.ndim or not 1e-15 <= abs(gains) <= 1e15:
        raise ValueError(f"{name} must be one number of magnitude in [1e-15, 1e15], not {value!r}")
    return complex(gains)
