"""Everything that defines a design problem."""

import dataclasses
import functools
import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, from_db, to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.model.array import steering_vector
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_TARGETS, MAX_USERS

DEFAULT_SNR_DB = 20.0


@dataclass(frozen=True, eq=False)
class Scenario:
    """A base station with its users, targets, amplifiers and power budget.

    The objective, in bit/s/Hz, is

        (1 - sensing_weight) sum_k user_weights[k] rate_k
            + sensing_weight sum_t target_weights[t] mutual_information_t.

    Settings per user or per target take one value for all, or one each. The defaults are the
    paper's main setting.

    Args:
        channel: H, of shape (users, antennas), for y = H x. Row k is the paper's h_k^H.
        power_dbm: The total power after the amplifiers.
        snr_db: Power over noise. With neither this nor `noise_dbm`, it is 20.
        noise_dbm: The noise power at each receiver, in place of `snr_db`.
        amplifier: The amplifier behind every antenna.
        target_angle_deg: One angle per target, from the array's axis: broadside is 90.
        target_gain: The complex amplitude alpha_s of each target's echo.
        sensing_weight: The share of sensing in the objective.
        user_weights: A factor on each user's rate.
        target_weights: A factor on each target's mutual information.
        user_noise_dbm: The noise power of each user, where it differs from the common one.
        max_drive_dbm: A limit on each amplifier's mean input power.
    """

    channel: np.ndarray = field(repr=False)
    _: KW_ONLY
    power_dbm: float = 13.0
    snr_db: float | None = None
    noise_dbm: float | None = None
    amplifier: Amplifier = field(default=PolynomialAmplifier())
    target_angle_deg: ArrayLike = 60.0
    target_gain: ArrayLike = 1.0
    sensing_weight: float = 0.5
    user_weights: ArrayLike = 1.0
    target_weights: ArrayLike = 1.0
    user_noise_dbm: ArrayLike | None = None
    max_drive_dbm: float | None = None

    def __post_init__(self) -> None:
        keep = functools.partial(object.__setattr__, self)
        keep("channel", _checked_channel(self.channel))
        if self.snr_db is not None and self.noise_dbm is not None:
            raise ValueError("give snr_db or noise_dbm, not both")
        if np.iterable(self.noise_dbm) and not isinstance(self.noise_dbm, str):
            raise ValueError("noise_dbm must be one number; user_noise_dbm takes one for each user")
        for name in ("power_dbm", "snr_db", "noise_dbm", "max_drive_dbm"):
            if name == "power_dbm" or getattr(self, name) is not None:
                keep(name, _arguments.real(name, getattr(self, name), -MAX_DECIBELS, MAX_DECIBELS))
        keep("sensing_weight", _arguments.real("sensing_weight", self.sensing_weight, 0, 1))
        if not isinstance(self.amplifier, Amplifier):
            raise ValueError(
                f"amplifier must be a PolynomialAmplifier or RappAmplifier, not {self.amplifier!r}"
            )
        angles = _arguments.finite_array("target_angle_deg", self.target_angle_deg, float)
        if not 1 <= angles.size <= MAX_TARGETS:
            raise ValueError(f"target_angle_deg must hold 1 to {MAX_TARGETS} angles")
        for name, count, low, high in (
            ("target_angle_deg", angles.size, -360, 360),
            ("target_gain", angles.size, None, None),
            ("target_weights", angles.size, 0, 1e6),
            ("user_weights", self.users, 0, 1e6),
            ("user_noise_dbm", self.users, -MAX_DECIBELS, MAX_DECIBELS),
        ):
            if name != "user_noise_dbm" or self.user_noise_dbm is not None:
                keep(name, _one_or_each(name, getattr(self, name), count, low, high))
        self._check_magnitudes()
        self._check_budget()

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some settings changed. Either way of giving the noise displaces the other."""
        if changes.keys() & {"snr_db", "noise_dbm"}:
            changes = {"snr_db": None, "noise_dbm": None} | changes
        return dataclasses.replace(self, **changes)

    @property
    def users(self) -> int:
        return self.channel.shape[0]

    @property
    def antennas(self) -> int:
        return self.channel.shape[1]

    @property
    def targets(self) -> int:
        return np.size(self.target_angle_deg)

    @property
    def power_mw(self) -> float:
        return from_db(self.power_dbm)

    @property
    def max_drive_mw(self) -> float:
        return math.inf if self.max_drive_dbm is None else from_db(self.max_drive_dbm)

    @functools.cached_property
    def noise_mw(self) -> np.ndarray:
        """The noise power of each receiver: the users, then the targets."""
        noise_dbm = self.noise_dbm
        if noise_dbm is None:
            noise_dbm = self.power_dbm - (DEFAULT_SNR_DB if self.snr_db is None else self.snr_db)
        levels = np.full(self.users + self.targets, noise_dbm)
        if self.user_noise_dbm is not None:
            levels[: self.users] = self.user_noise_dbm
        return 10 ** (levels / 10)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Each receiver's factor in the objective."""
        weights = np.empty(self.users + self.targets)
        weights[: self.users] = np.multiply(1 - self.sensing_weight, self.user_weights)
        weights[self.users :] = np.multiply(self.sensing_weight, self.target_weights)
        return weights

    @functools.cached_property
    def receivers(self) -> np.ndarray:
        """The channel to each receiver, in units where its noise power is one."""
        steering = steering_vector(self.antennas, np.atleast_1d(self.target_angle_deg))
        echoes = np.reshape(self.target_gain, (-1, 1)) * steering.conj()
        return np.concatenate([self.channel, echoes]) / np.sqrt(self.noise_mw)[:, None]

    @functools.cached_property
    def peak_snr_db(self) -> np.ndarray:
        """The SNR that each receiver would have with the whole power to itself."""
        return to_db(self.power_mw * np.sum(np.abs(self.receivers) ** 2, axis=1))

    def _check_magnitudes(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            peak = self.peak_snr_db.max()
        if not -600 < peak < 600:
            raise ValueError(
                f"channel, target_gain and the noise give an SNR of {peak:.0f} dB, "
                "too far from 0 dB to compute with"
            )

    def _check_budget(self) -> None:
        amplifier, each = self.amplifier, self.power_mw / self.antennas
        shortfall = f"power_dbm={self.power_dbm:g} is more than {self.antennas} amplifiers deliver"
        if each >= amplifier.saturation_mw * (1 - 1e-3):
            most = to_db(self.antennas * amplifier.saturation_mw)
            raise ValueError(f"{shortfall}: they saturate at {most:.2f} dBm in all")
        if self.max_drive_dbm is not None:
            most = amplifier.power_curve(np.linspace(0, self.max_drive_mw, 65)).max()
            if each > most * (1 + 1e-12):
                raise ValueError(
                    f"{shortfall} within max_drive_dbm={self.max_drive_dbm:g}: "
                    f"at most {to_db(self.antennas * most):.2f} dBm"
                )


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")


def _checked_channel(channel: ArrayLike) -> np.ndarray:
    shape: Any = getattr(channel, "shape", ())
    if len(shape) == 2 and (shape[0] > MAX_USERS or shape[1] > MAX_ANTENNAS):
        raise ValueError(
            f"channel has {shape[0]} users (rows) and {shape[1]} antennas (columns); "
            f"the limits are {MAX_USERS} and {MAX_ANTENNAS}"
        )
    if math.prod(shape) > MAX_USERS * MAX_ANTENNAS:
        raise ValueError(f"channel must have shape (users, antennas), not {shape}")
    array = _arguments.finite_array("channel", channel)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"channel must have shape (users, antennas), not {array.shape}")
    if len(shape) != 2:
        return _checked_channel(np.atleast_2d(array))
    if not array.any():
        raise ValueError("channel is all zeros")
    array.flags.writeable = False
    return array


def _one_or_each(name: str, value: Any, count: int, low: float | None, high: float | None) -> Any:
    """A number or a tuple of `count` numbers, which are complex if they have no bounds."""
    array = _arguments.finite_array(name, value, complex if low is None else float)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(f"{name} must be one number or {count} of them, not shape {array.shape}")
    if low is not None and not low <= array.min() <= array.max() <= high:
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}]")
    return array.item() if array.size == 1 else tuple(array.tolist())
