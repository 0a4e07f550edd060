"""Everything that defines a design problem."""

import dataclasses
import functools
import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import from_db, to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.budget import Budget
from manifold_isac.model.channels import relative_frequencies
from manifold_isac.model.scenario_checks import check_together, checked_settings
from manifold_isac.model.targets import DesiredPattern, Places, beams_about, given_pattern

DEFAULT_SNR_DB = 20.0
# Settings that say one thing in two ways: a change to the first clears the second.
_DISPLACED = {
    "snr_db": ("noise_dbm",),
    "noise_dbm": ("snr_db",),
    "target_azimuth_deg": ("target_angle_deg",),
    "target_angle_deg": ("target_azimuth_deg", "target_elevation_deg"),
}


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
        target_angle_deg: One angle per target, as in the paper: 0 is along the line beyond its
            first antenna, and 90 is broadside. It is 90 plus the azimuth, and by default 60.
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
        receive_antennas: For the CRB, the array that receives the echoes, or the size of a
            half-wavelength line. Left out, the transmit array receives.
        snapshots: For the CRB, how many samples of the echo the receiver has.
        beam_width_deg: The width of the desired pattern about each target.
        desired_pattern: In place of those beams, a level for each of 0, 1, ..., 180 degrees.
            A panel takes a map, with rows for elevations and columns for azimuths, each spread
            evenly from -90 to 90 degrees.
        fractional_bandwidth: The band's width over its centre frequency, which squints the targets.
        array: Where the antennas are. By default they form a half-wavelength line along +y.
        target_azimuth_deg, target_elevation_deg: The targets' directions, as `AntennaArray` counts
            them, in place of `target_angle_deg`.
        target_range: Their distances from the array's centre in wavelengths, for the near field.
    """

    channel: np.ndarray = field(repr=False)
    _: KW_ONLY
    power_dbm: float = 13.0
    snr_db: float | None = None
    noise_dbm: float | None = None
    amplifier: Amplifier = field(default=PolynomialAmplifier())
    target_angle_deg: ArrayLike | None = None
    target_gain: ArrayLike = 1.0
    sensing_weight: float = 0.5
    user_weights: ArrayLike = 1.0
    target_weights: ArrayLike = 1.0
    user_noise_dbm: ArrayLike | None = None
    max_drive_dbm: float | None = None
    budget: str = "output"
    allow_backoff: bool = False
    sensing_streams: int = 0
    receive_antennas: int | AntennaArray | None = None
    snapshots: int = 1
    beam_width_deg: float = 10.0
    desired_pattern: ArrayLike | None = field(default=None, repr=False)
    fractional_bandwidth: float = 0.0
    array: AntennaArray | None = None
    target_azimuth_deg: ArrayLike | None = None
    target_elevation_deg: ArrayLike = 0.0
    target_range: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name, value in checked_settings(vars(self)).items():
            object.__setattr__(self, name, value)
        check_together(self)

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some settings changed.

        Either way of giving the noise, or the targets' directions, displaces the other.
        """
        cleared: dict[str, Any] = {
            other: None for name in changes for other in _DISPLACED.get(name, ())
        }
        return dataclasses.replace(self, **cleared | changes)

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
        return len(self.target_places.azimuth_deg)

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
        return self.array or AntennaArray.linear(self.antennas)

    @functools.cached_property
    def receive_array(self) -> AntennaArray:
        if isinstance(self.receive_antennas, int):
            return AntennaArray.linear(self.receive_antennas)
        return self.receive_antennas or self.transmit_array

    @functools.cached_property
    def target_places(self) -> Places:
        azimuth = self.target_azimuth_deg
        if azimuth is None:
            azimuth = np.array(self.target_angle_deg) - 90
        given = azimuth, self.target_elevation_deg, self.target_range or 0.0
        azimuth, elevation, distance = np.array(np.broadcast_arrays(*given)).reshape(3, -1)
        return Places(azimuth, elevation, None if self.target_range is None else distance)

    @functools.cached_property
    def desired(self) -> DesiredPattern:
        """What `pattern_error` compares the beam pattern with."""
        array, places = self.transmit_array, self.target_places
        if self.desired_pattern is None:
            return beams_about(array, places, self.beam_width_deg)
        return given_pattern(array, places, self.desired_pattern)

    @property
    def frequencies(self) -> np.ndarray | float:
        """Of each subcarrier, relative to the centre; just 1 where nothing squints."""
        if self.subcarriers == 1 or not self.fractional_bandwidth:
            return 1.0
        return relative_frequencies(self.subcarriers, self.fractional_bandwidth)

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


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")


def checked_precoder(scenario: Scenario, precoder: ArrayLike, name: str = "precoder") -> np.ndarray:
    require_scenario(scenario)
    array, shape = _arguments.finite_array(name, precoder), scenario.precoder_shape
    if array.shape != shape and not (scenario.streams == 1 and array.shape == shape[:-1]):
        axes = "subcarriers, " * (len(shape) == 3) + "antennas, "
        axes += "streams" if scenario.sensing_streams else "users"
        raise ValueError(f"{name} must have shape ({axes}) = {shape}, not {array.shape}")
    return array.reshape(shape)
