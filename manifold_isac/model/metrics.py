"""How good a precoder is."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments, _warnings
from manifold_isac._numerics import row_powers
from manifold_isac.model import validity
from manifold_isac.model.array import steering_vector
from manifold_isac.model.objective import Objective
from manifold_isac.model.scenario import Scenario, require_scenario

_SERIES_TOLERANCE = 1e-10
_ANGLES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The score of one precoder. Arrays over receivers list the users, then the targets.

    Attributes:
        objective: The weighted sum of rates and sensing mutual information, in bit/s/Hz.
        rates: Each user's rate, in bit/s/Hz.
        sensing_mi: Each target's mutual information, in bit/s/Hz.
        sindr: Each receiver's ratio of signal to interference, noise and distortion.
        signal_mw, interference_mw, distortion_mw, noise_mw: The powers at each receiver.
        output_power_mw: The total power after the amplifiers.
        drive_mw: Each amplifier's mean input power.
        warnings: Reasons to distrust these figures.
    """

    objective: float
    rates: np.ndarray
    sensing_mi: np.ndarray
    sindr: np.ndarray
    signal_mw: np.ndarray
    interference_mw: np.ndarray
    distortion_mw: np.ndarray
    noise_mw: np.ndarray
    output_power_mw: float
    drive_mw: np.ndarray = dataclasses.field(repr=False)
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class BeamPattern:
    """The power in mW that a unit-norm steering vector picks up at each angle."""

    angle_deg: np.ndarray
    linear_mw: np.ndarray
    distortion_mw: np.ndarray


def evaluate(scenario: Scenario, precoder: ArrayLike) -> Evaluation:
    """Scores a precoder exactly as given, at whatever output power it has.

    Each of the result's warnings is also issued as a `ModelWarning`.

    Args:
        scenario: The system.
        precoder: F, of shape (antennas, users), in sqrt(mW).
    """
    evaluation = measure(scenario, checked_precoder(scenario, precoder))
    _warnings.issue(evaluation.warnings)
    return evaluation


def measure(scenario: Scenario, precoder: np.ndarray) -> Evaluation:
    """`evaluate`, for a precoder that is known to be sound, and without issuing the warnings."""
    with np.errstate(over="ignore", invalid="ignore"):
        reception = _exact_objective(scenario, precoder).at(precoder)
        power = float(scenario.amplifier.power_curve(reception.drives).sum())
    if not np.isfinite([reception.value, power, *reception.impairment]).all():
        raise ValueError("precoder is so large that the amplifier model overflows")
    bits, noise = np.log1p(reception.sindr) / np.log(2), scenario.noise_mw
    return Evaluation(
        objective=reception.value,
        rates=bits[: scenario.users],
        sensing_mi=bits[scenario.users :],
        sindr=reception.sindr,
        signal_mw=reception.signal * noise,
        interference_mw=reception.interference * noise,
        distortion_mw=reception.distortion * noise,
        noise_mw=noise.copy(),
        output_power_mw=power,
        drive_mw=reception.drives,
        warnings=validity.concerns(scenario, reception.drives, power),
    )


def beam_pattern(
    scenario: Scenario, precoder: ArrayLike, angle_deg: ArrayLike | None = None
) -> BeamPattern:
    """The linear pattern ||a^H B F||^2 and the distortion pattern a^H C_e a.

    Args:
        scenario: Gives the array and the amplifier.
        precoder: F, of shape (antennas, users), in sqrt(mW).
        angle_deg: Where to look; every quarter degree from 0 to 180 if left out.
    """
    precoder = checked_precoder(scenario, precoder)
    measure(scenario, precoder)  # Refuses a precoder that overflows.
    if angle_deg is None:
        angle_deg = np.linspace(0, 180, 721)
    angles = _arguments.finite_array("angle_deg", angle_deg, float).ravel()
    exact = _exact_objective(scenario, precoder)
    linear, distortion = np.empty((2, len(angles)))
    for first in range(0, len(angles), _ANGLES_AT_ONCE):
        block = slice(first, first + _ANGLES_AT_ONCE)
        probes = steering_vector(scenario.antennas, angles[block]).conj()
        # Behind the users, the probes count as targets, for which every stream is signal.
        receivers = np.concatenate([scenario.channel, probes])
        weights = np.zeros(len(receivers))
        reception = dataclasses.replace(exact, receivers=receivers, weights=weights).at(precoder)
        linear[block] = reception.signal[scenario.users :]
        distortion[block] = reception.distortion[scenario.users :]
    return BeamPattern(angles, linear, distortion)


def checked_precoder(scenario: Scenario, precoder: ArrayLike, name: str = "precoder") -> np.ndarray:
    require_scenario(scenario)
    array = _arguments.finite_array(name, precoder)
    shape = scenario.antennas, scenario.users
    if array.shape != shape and not (scenario.users == 1 and array.shape == shape[:1]):
        raise ValueError(f"{name} must have shape (antennas, users) = {shape}, not {array.shape}")
    return array.reshape(shape)


def _exact_objective(scenario: Scenario, precoder: np.ndarray) -> Objective:
    terms = scenario.amplifier.terms_needed(row_powers(precoder).max(), _SERIES_TOLERANCE)
    return Objective.of(scenario, terms)
