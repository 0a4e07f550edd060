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
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.budget import BUDGETS, Budget
from manifold_isac.model.limits import (
    MAX_ANTENNAS,
    MAX_SUBCARRIERS,
    MAX_TARGETS,
    MAX_USERS,
    check_entries,
)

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
        channel: H, of shape (users, antennas), for y = H x. Row k is the paper's h_k^H. A band
            of adjacent subcarriers has the shape (subcarriers, users, antennas).
        power_dbm: The total power, as `budget` counts it. Power and noise are totals over the band.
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
        budget: "output" counts `power_dbm` after the amplifiers, and "input" before them.
            "per-antenna" counts it after them, in equal shares.
        allow_backoff: Makes `power_dbm` a ceiling.
        sensing_streams: Further columns of the precoder: signal to targets, interference to users.
        receive_antennas: For the CRB, the size of a half-wavelength line that receives the echoes.
            Left out, the transmit array receives.
        snapshots: For the CRB, how many samples of the echo the receiver has.
        beam_width_deg: The width of the desired pattern about each target.
        desired_pattern: In place of those beams, a level for each of 0, 1, ..., 180 degrees.
        fractional_bandwidth: The band's width over its centre frequency, which squints the targets.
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
    budget: str = "output"
    allow_backoff: bool = False
    sensing_streams: int = 0
    receive_antennas: int | None = None
    snapshots: int = 1
    beam_width_deg: float = 10.0
    desired_pattern: ArrayLike | None = field(default=None, repr=False)
    fractional_bandwidth: float = 0.0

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
                f"amplifier must be a model such as PolynomialAmplifier, not {self.amplifier!r}"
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
        for name, low, high in (
            ("sensing_streams", 0, MAX_USERS),
            ("receive_antennas", 1, MAX_ANTENNAS),
            ("snapshots", 1, 1e15),
        ):
            if name != "receive_antennas" or self.receive_antennas is not None:
                keep(name, _arguments.integer(name, getattr(self, name), low, high))
        for name, high in ("beam_width_deg", 360), ("fractional_bandwidth", 1):
            keep(name, _arguments.real(name, getattr(self, name), 0, high))
        if self.desired_pattern is not None:
            keep("desired_pattern", _checked_pattern(self.desired_pattern))
        _arguments.choice("budget", self.budget, BUDGETS)
        keep("allow_backoff", _arguments.boolean("allow_backoff", self.allow_backoff))
        self._check_magnitudes()
        self._check_budget()

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some settings changed. Either way of giving the noise displaces the other."""
        if changes.keys() & {"snr_db", "noise_dbm"}:
            changes = {"snr_db": None, "noise_dbm": None} | changes
        return dataclasses.replace(self, **changes)

    @property
    def users(self) -> int:
        return self.channel.shape[-2]

    @property
    def antennas(self) -> int:
        return self.channel.shape[-1]

    @property
    def subcarriers(self) -> int:
        return math.prod(self.channel.shape[:-2])

    @property
    def streams(self) -> int:
        return self.users + self.sensing_streams

    @property
    def precoder_shape(self) -> tuple[int, ...]:
        """(antennas, streams), after the subcarriers if the channel has that axis."""
        return (*self.channel.shape[:-2], self.antennas, self.streams)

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
    def power_budget(self) -> Budget:
        limits = self.antennas, self.amplifier, self.max_drive_mw
        return Budget(self.budget, self.power_mw, self.allow_backoff, *limits)

    @functools.cached_property
    def transmit_array(self) -> AntennaArray:
        return AntennaArray.linear(self.antennas)

    @functools.cached_property
    def receive_array(self) -> AntennaArray:
        if self.receive_antennas is None:
            return self.transmit_array
        return AntennaArray.linear(self.receive_antennas)

    @property
    def target_places(self) -> tuple[Any, Any, Any]:
        """Each target's azimuth, elevation and distance, as `AntennaArray.response` takes them."""
        return np.atleast_1d(self.target_angle_deg) - 90, 0.0, None

    @property
    def frequencies(self) -> np.ndarray | float:
        """Of each subcarrier, relative to the centre; just 1 where nothing squints."""
        count = self.subcarriers
        if count == 1 or not self.fractional_bandwidth:
            return 1.0
        return 1 + self.fractional_bandwidth * (np.arange(count) - (count - 1) / 2) / count

    def rows_towards(self, *places: Any) -> np.ndarray:
        """Unit-norm channel rows (places, antennas), for each subcarrier if they squint."""
        rows = self.transmit_array.response(*places, frequency=self.frequencies)  # type: ignore[misc]
        return rows / math.sqrt(self.antennas)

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
        echoes = np.reshape(self.target_gain, (-1, 1)) * self.rows_towards(*self.target_places)
        echoes = np.broadcast_to(echoes, self.channel.shape[:-2] + echoes.shape[-2:])
        return np.concatenate([self.channel, echoes], axis=-2) / np.sqrt(self.noise_mw)[:, None]

    @functools.cached_property
    def peak_snr_db(self) -> np.ndarray:
        """The SNR that each receiver would have with the whole power to itself."""
        gains = np.sum(np.abs(self.receivers) ** 2, axis=-1).reshape(self.subcarriers, -1)
        return to_db(self.power_mw * gains.mean(axis=0))

    def _check_magnitudes(self) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            peak = self.peak_snr_db.max()
        if not -600 < peak < 600:
            raise ValueError(
                f"channel, target_gain and the noise give an SNR of {peak:.0f} dB, "
                "too far from 0 dB to compute with"
            )

    def _check_budget(self) -> None:
        budget = self.power_budget
        if budget.is_ceiling or budget.is_reachable:
            return
        most = f"{to_db(budget.most):.2f} dBm"
        why = f": they saturate at {most} in all"
        if self.max_drive_dbm is not None:
            why = f" within max_drive_dbm={self.max_drive_dbm:g}: at most {most}"
        raise ValueError(
            f"power_dbm={self.power_dbm:g} is more than {self.antennas} amplifiers deliver{why}"
        )


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")


def _checked_pattern(levels: ArrayLike) -> tuple[float, ...]:
    array = _arguments.finite_array("desired_pattern", levels, float)
    if array.shape != (181,) or array.min() < 0 or not array.any():
        raise ValueError(
            "desired_pattern must hold 181 levels, for 0, 1, ..., 180 degrees: "
            "none negative, and not all zero"
        )
    return tuple(array.tolist())


def _checked_channel(channel: ArrayLike) -> np.ndarray:
    # An array's size is checked before it is copied.
    if not isinstance(channel, np.ndarray):
        channel = _arguments.finite_array("channel", channel)
    if channel.ndim not in (1, 2, 3) or not channel.size:
        raise ValueError(
            "channel must have shape (users, antennas) or (subcarriers, users, antennas), "
            f"not {channel.shape}"
        )
    subcarriers, users, antennas = (1, 1, *channel.shape)[-3:]
    if users > MAX_USERS or antennas > MAX_ANTENNAS:
        raise ValueError(
            f"channel has {users} users (rows) and {antennas} antennas (columns); "
            f"the limits are {MAX_USERS} and {MAX_ANTENNAS}"
        )
    _arguments.integer("the channel's number of subcarriers", subcarriers, 1, MAX_SUBCARRIERS)
    check_entries("channel", channel.size)
    array = np.atleast_2d(_arguments.finite_array("channel", channel))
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
