"""The weighted sum of rates and sensing information, and its hand-derived gradient."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.distortion import DistortionForm, distortion_form
from manifold_isac.model.scenario import Scenario

# A design may drive single antennas this far above the mean.
_DRIVE_HEADROOM = 8
_SERIES_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Objective:
    """The objective as a function of the precoder, with the power budget that goes with it.

    Attributes:
        receivers: The channel to each user, then to each target, in units of its noise.
        weights: Each receiver's factor on the natural logarithm of 1 + SINDR.
        power: The total output power in mW.
        terms: How much of the amplifier's series is summed.
        form: "auto", or the form of the distortion to use: "dense" or "factored".
    """

    receivers: np.ndarray
    weights: np.ndarray
    users: int
    amplifier: Amplifier
    power: float
    terms: int
    form: str = "auto"

    @classmethod
    def of(cls, scenario: Scenario, terms: int | None = None) -> "Objective":
        amplifier, weights = scenario.amplifier, scenario.weights / math.log(2)
        objective = cls(
            scenario.receivers, weights, scenario.users, amplifier, scenario.power_mw, 1
        )
        if terms is None:
            highest = min(_DRIVE_HEADROOM * objective.even_drive, scenario.max_drive_mw)
            terms = amplifier.terms_needed(highest, _SERIES_TOLERANCE)
        return dataclasses.replace(objective, terms=terms)

    @property
    def antennas(self) -> int:
        return self.receivers.shape[1]

    @functools.cached_property
    def wanted(self) -> np.ndarray:
        """1 where a receiver wants a stream and 0 where it suffers from it. Echoes use them all."""
        wanted = np.ones((len(self.receivers), self.users))
        wanted[: self.users] = np.eye(self.users)
        return wanted

    @functools.cached_property
    def unwanted(self) -> np.ndarray:
        return 1 - self.wanted

    @functools.cached_property
    def distortion(self) -> DistortionForm:
        sizes = self.users, self.antennas, len(self.receivers)
        return distortion_form(self.amplifier, self.terms, *sizes, self.form)

    def at(self, precoder: np.ndarray, receivers: np.ndarray | None = None) -> "Reception":
        """What arrives, through the objective's receivers or others of the same shape."""
        return Reception(self, precoder, self.receivers if receivers is None else receivers)

    def scale_to_power(self, precoder: np.ndarray) -> float:
        """The factor that brings a precoder to the power budget."""
        drives = row_powers(precoder)
        try:
            return math.sqrt(self.amplifier.power_curve.scale_to(drives, self.power))
        except ValueError as error:
            raise ValueError(
                f"power_dbm is more than the amplifiers deliver with a precoder that drives "
                f"{np.count_nonzero(drives)} of the {len(drives)} antennas"
            ) from error

    def scaled_to_power(self, precoder: np.ndarray) -> np.ndarray:
        return self.scale_to_power(precoder) * precoder

    @functools.cached_property
    def even_drive(self) -> float:
        """The drive at which all antennas share the budget equally."""
        return self.amplifier.power_curve.scale_to(np.ones(1), self.power / self.antennas)


class Reception:
    """The objective at one precoder. It keeps what the gradient can use again.

    Attributes:
        amplitudes: The linear amplitude of each stream (column) at each receiver (row).
        signal, interference, distortion: Powers at each receiver, in units of its noise.
        impairment: Noise plus interference plus distortion.
        value: The objective in bit/s/Hz.
    """

    def __init__(self, objective: Objective, precoder: np.ndarray, receivers: np.ndarray) -> None:
        self.objective, self.precoder, self.receivers = objective, precoder, receivers
        self.drives = row_powers(precoder)
        self.streams = np.ascontiguousarray(precoder.T, complex)
        self._distortion = objective.distortion(self.streams, self.drives, receivers)
        self._gained = receivers * self._distortion.gains
        self.amplitudes = self._gained.dot(precoder)
        powers = np.square(np.abs(self.amplitudes))
        self.signal = np.vecdot(powers, objective.wanted)
        self.interference = np.vecdot(powers, objective.unwanted)
        self.distortion = self._distortion.powers
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment
        self.value = float(objective.weights.dot(np.log1p(self.sindr)))

    def gradient(self) -> np.ndarray:
        """The Euclidean gradient in Pymanopt's sense: twice the derivative by conj(precoder)."""
        return self.gradients(by_receivers=False)[0]

    def gradients(self, by_receivers: bool = True) -> tuple[np.ndarray, np.ndarray | None]:
        """The gradients by the precoder and by the receivers."""
        objective, distortion = self.objective, self._distortion
        by_signal = 2 * objective.weights / (self.signal + self.impairment)
        by_impairment = -by_signal * self.sindr
        adjoint = np.where(objective.wanted, by_signal[:, None], by_impairment[:, None])
        adjoint = adjoint * self.amplitudes

        by_streams, through_receivers = distortion.derivatives(by_impairment, by_receivers)
        back = adjoint.conj().T.dot(self.receivers)
        by_drives = (np.add.reduce(back * self.streams, 0) * distortion.gain_slopes).real
        by_streams += (back * distortion.gains).conj()
        by_streams += (2 * by_drives) * self.streams
        if through_receivers is not None:
            through_receivers += adjoint.dot((self.streams * distortion.gains).conj())
        return np.ascontiguousarray(by_streams.T), through_receivers
