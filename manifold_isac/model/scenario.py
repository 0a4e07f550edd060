"""Everything that defines a design problem."""

import collections
import dataclasses
import functools
import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._options import (
    COMPLEXES,
    SWITCH,
    Kind,
    check_options,
    choice,
    loaded_options,
    option,
    options,
    real,
    reals,
    whole,
)
from manifold_isac._problems import Point
from manifold_isac._units import MAX_DECIBELS, from_db, to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.model.array import AntennaArray, checked_array
from manifold_isac.model.budget import BUDGETS, Budget
from manifold_isac.model.channels import relative_frequencies
from manifold_isac.model.directions import DesiredPattern, Places, beams_about, given_pattern
from manifold_isac.model.limits import (
    MAX_ANTENNAS,
    MAX_SUBCARRIERS,
    MAX_TARGETS,
    MAX_USER_ANTENNAS,
    MAX_USERS,
    check_entries,
)
from manifold_isac.model.tunable import TunableChannel, Tuned

DEFAULT_SNR_DB = 20.0
_PAPER_TARGET_DEG = 60.0
# Settings that say one thing in two ways: a change to the first clears the second.
_DISPLACED = {
    "snr_db": ("noise_dbm",),
    "noise_dbm": ("snr_db",),
    "target_azimuth_deg": ("target_angle_deg",),
    "target_angle_deg": ("target_azimuth_deg", "target_elevation_deg"),
}


def _checked_noise(name: str, noise: Any) -> float:
    if np.iterable(noise) and not isinstance(noise, str):
        raise ValueError(f"{name} must be one number; user_noise_dbm takes one for each user")
    return _DECIBELS.check(name, noise)


def _checked_amplifier(name: str, amplifier: Any) -> Amplifier:
    if not isinstance(amplifier, Amplifier):
        raise ValueError(f"{name} must be a model such as PolynomialAmplifier, not {amplifier!r}")
    return amplifier


def _checked_levels(name: str, pattern: Any) -> tuple[Any, ...]:
    rows = np.atleast_1d(_arguments.finite_array(name, pattern, float))
    return tuple(map(tuple, rows.tolist()) if rows.ndim > 1 else rows.tolist())


_DECIBELS = real(-MAX_DECIBELS, MAX_DECIBELS)
_ANGLES = reals(-360, 360)
_WEIGHTS = reals(0, 1e6)
AMPLIFIER = Kind("MODEL", _checked_amplifier, lambda model: model.to_dict(), amplifier_from_dict)
_ROWS = Kind(
    "ROWS",
    lambda name, rows: np.atleast_2d(_arguments.finite_array(name, rows)),
    lambda rows: [rows.real.tolist(), rows.imag.tolist()],
    lambda parts: np.array(parts[0]) + 1j * np.array(parts[1]),
)
_ARRAY = Kind(
    "ARRAY",
    lambda _, array: checked_array(array, None),
    AntennaArray.to_dict,
    AntennaArray.from_dict,
)
_ARRAY_OR_SIZE = Kind(
    "N|ARRAY",
    lambda name, it: it if isinstance(it, AntennaArray) else whole(1, MAX_ANTENNAS).check(name, it),
    lambda it: it.to_dict() if isinstance(it, AntennaArray) else it,
    lambda it: AntennaArray.from_dict(it) if isinstance(it, dict) else it,
)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A base station with its users, targets, amplifiers and power budget.

    The objective, in bit/s/Hz, is 1 - `sensing_weight` times the users' weighted rates, plus
    `sensing_weight` times the targets' weighted mutual information.

    Settings per user or per target take one value for all, or one each. The defaults are the
    paper's main setting.

    Args:
        channel: H, of shape (users, antennas), for y = H x. Row k is the paper's h_k^H. A band
            of adjacent subcarriers has the shape (subcarriers, users, antennas). A `Surface`,
            `MovableAntennas` or `TunableChannel` is kept as `tunable`, and H is then its start's.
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
        target_azimuth_deg: In place of `target_angle_deg`, and as in MATLAB, Sionna, DeepMIMO and
            QuaDRiGa: 0 is broadside, and 90 is along +y, beyond a line's last antenna.
        target_elevation_deg: The targets' angles above the horizon.
        target_range: The targets' distances from the array's centre in wavelengths, for the
            near field.
        target_paths: Further rows by which the array reaches the targets, such as those through a
            tuned surface, of shape (targets, antennas). A band may have some for each subcarrier.
        user_antennas: How many consecutive rows of the channel belong to each user.
        user_streams: How many consecutive columns of the precoder each user receives.
        clutter_azimuth_deg: Where scatterers lie, in the far field, whose echoes hide the targets.
        clutter_elevation_deg: Their angles above the horizon.
        clutter_gain: The complex amplitude of each one's echo.
    """

    channel: np.ndarray = field(repr=False)
    _: KW_ONLY
    power_dbm: float = option(_DECIBELS, 13.0)
    snr_db: float | None = option(_DECIBELS)
    noise_dbm: float | None = option(Kind("NUMBER", _checked_noise))
    amplifier: Amplifier = option(AMPLIFIER, PolynomialAmplifier())
    target_angle_deg: ArrayLike | None = option(_ANGLES, per="target", counts=True)
    target_gain: ArrayLike = option(COMPLEXES, 1.0, per="target")
    sensing_weight: float = option(real(0, 1), 0.5)
    user_weights: ArrayLike = option(_WEIGHTS, 1.0, per="user")
    target_weights: ArrayLike = option(_WEIGHTS, 1.0, per="target")
    user_noise_dbm: ArrayLike | None = option(reals(-MAX_DECIBELS, MAX_DECIBELS), per="user")
    max_drive_dbm: float | None = option(_DECIBELS)
    budget: str = option(choice(BUDGETS), "output")
    allow_backoff: bool = option(SWITCH, False)
    sensing_streams: int = option(whole(0, MAX_USERS), 0)
    receive_antennas: int | AntennaArray | None = option(_ARRAY_OR_SIZE)
    snapshots: int = option(whole(1, 10**15), 1)
    beam_width_deg: float = option(real(0, 360), 10.0)
    desired_pattern: ArrayLike | None = option(Kind("LEVELS", _checked_levels), repr=False)
    fractional_bandwidth: float = option(real(0, 1), 0.0)
    array: AntennaArray | None = option(_ARRAY)
    target_azimuth_deg: ArrayLike | None = option(_ANGLES, per="target", counts=True)
    target_elevation_deg: ArrayLike = option(reals(-90, 90), 0.0, per="target", counts=True)
    target_range: ArrayLike | None = option(reals(0, 1e15), per="target", counts=True)
    target_paths: ArrayLike | None = option(_ROWS, repr=False)
    user_antennas: int = option(whole(1, MAX_USER_ANTENNAS), 1)
    user_streams: int = option(whole(1, MAX_USER_ANTENNAS), 1)
    clutter_azimuth_deg: ArrayLike | None = option(_ANGLES, per="scatterer", counts=True)
    clutter_elevation_deg: ArrayLike = option(reals(-90, 90), 0.0, per="scatterer", counts=True)
    clutter_gain: ArrayLike = option(COMPLEXES, 1.0, per="scatterer")
    tunable: TunableChannel | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        values = vars(self)
        if isinstance(self.channel, TunableChannel):
            tunable = values["tunable"] = self.channel
            for name, value in _fixed_settings(self, tunable.at(tunable.start)[0]).items():
                if name != "channel" and values[name] is not None:
                    raise ValueError(f"{name} cannot go with {tunable!r}, which decides it")
                values[name] = value
        values["channel"] = _checked_channel(self.channel)
        if self.target_elevation_deg is None:
            values["target_elevation_deg"] = 0.0
        if self.target_azimuth_deg is None and self.target_angle_deg is None:
            values["target_angle_deg"] = _PAPER_TARGET_DEG
        check_options(self)
        for check in _check_pairs, _check_counts, _check_places, _check_magnitudes, _check_budget:
            check(self)

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some settings changed.

        Either way of giving the noise, or the targets' directions, displaces the other.
        """
        cleared: dict[str, Any] = {
            other: None for name in changes for other in _DISPLACED.get(name, ())
        }
        if self.tunable is not None:
            decided = _fixed_settings(self, self.tunable.at(self.tunable.start)[0])
            cleared |= dict.fromkeys(decided) | {"channel": self.tunable}
        return dataclasses.replace(self, **cleared | changes)

    def tuned(self, point: Point) -> "Scenario":
        """With the tunable channel, if there is one, fixed at these variables."""
        if self.tunable is None:
            return self
        return self.replace(**_fixed_settings(self, self.tunable.at(point)[0]))

    @property
    def users(self) -> int:
        return self.channel.shape[-2] // self.user_antennas

    @property
    def antennas(self) -> int:
        return self.channel.shape[-1]

    @property
    def subcarriers(self) -> int:
        return math.prod(self.channel.shape[:-2])

    @property
    def streams(self) -> int:
        return self.users * self.user_streams + self.sensing_streams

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
    def clutter_places(self) -> Places | None:
        if self.clutter_azimuth_deg is None:
            return None
        given = self.clutter_azimuth_deg, self.clutter_elevation_deg
        azimuth, elevation = np.array(np.broadcast_arrays(*given)).reshape(2, -1)
        return Places(azimuth, elevation, None)

    @property
    def scatterers(self) -> int:
        return 0 if self.clutter_places is None else len(self.clutter_places.azimuth_deg)

    @property
    def echo_places(self) -> list[Places]:
        """The targets', then the clutter's if there is any."""
        return [each for each in (self.target_places, self.clutter_places) if each is not None]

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

    def rows_towards(self, *places: Any, array: AntennaArray | None = None) -> np.ndarray:
        """Unit-norm channel rows (places, antennas), for each subcarrier if they squint."""
        rows = (array or self.transmit_array).response(*places, frequency=self.frequencies)  # type: ignore[misc]
        return rows / math.sqrt(rows.shape[-1])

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
        """The rows to the users' antennas, the targets and the clutter, in units of the noise."""
        return self.receivers_with(self.channel)

    def receivers_with(self, channel: np.ndarray) -> np.ndarray:
        """`receivers`, with another channel to the users."""
        echoes = np.broadcast_to(self._echoes, channel.shape[:-2] + self._echoes.shape[-2:])
        return (
            np.concatenate([channel, echoes], axis=-2)
            / np.sqrt(self.by_row(self.noise_mw))[:, None]
        )

    @functools.cached_property
    def _echoes(self) -> np.ndarray:
        return self.with_paths(self.echoes_in_sight(), self.target_paths)

    def echoes_in_sight(self, array: AntennaArray | None = None) -> Any:
        """The rows to the targets and the clutter, by the line of sight."""
        gains = (
            np.resize(self.target_gain, self.targets),
            np.resize(self.clutter_gain, self.scatterers),
        )
        return np.concatenate(gains)[:, None] * self.echo_responses(array or self.transmit_array)

    def echo_responses(self, array: AntennaArray) -> Any:
        """An array's unit-norm rows towards the targets and the clutter. It may be traced."""
        rows = [self.rows_towards(*places, array=array) for places in self.echo_places]
        return rows[0] if len(rows) == 1 else anp.concatenate(rows, axis=-2)

    def with_paths(self, echoes: Any, target_paths: Any) -> Any:
        if target_paths is None:
            return echoes
        return echoes + np.eye(self.targets + self.scatterers, self.targets) @ target_paths

    def by_row(self, values: np.ndarray, clutter: float | None = None) -> np.ndarray:
        """From a value for each user and target to one for each row. Clutter has the targets'."""
        of_users = values[: self.users].repeat(self.user_antennas)
        of_clutter = np.full(self.scatterers, values[-1] if clutter is None else clutter)
        return np.concatenate([of_users, values[self.users :], of_clutter])

    @functools.cached_property
    def peak_snr_db(self) -> np.ndarray:
        """The SNR that each receiver would have with the whole power to itself."""
        gains = np.sum(np.abs(self.receivers) ** 2, axis=-1).reshape(self.subcarriers, -1)
        firsts = np.r_[
            : self.channel.shape[-2] : self.user_antennas, self.channel.shape[-2] : gains.shape[1]
        ]
        totals = np.add.reduceat(gains.mean(axis=0), firsts)[: self.users + self.targets]
        return to_db(self.power_mw * totals)


def _fixed_settings(scenario: Scenario, tuned: Tuned) -> dict[str, Any]:
    settings = {"channel": tuned.channel}
    if tuned.target_paths is not None:
        settings["target_paths"] = tuned.target_paths
    if tuned.positions is not None:
        # The origin matters in the near field, and to the phases between several echoes.
        places = (
            scenario.target_angle_deg,
            scenario.target_azimuth_deg,
            scenario.target_elevation_deg,
        )
        is_free = scenario.target_range is None and all(np.size(it) == 1 for it in places)  # type: ignore[arg-type]
        array = AntennaArray(tuned.positions)
        settings["array"] = array if is_free else array.moved(tuned.positions)
    return settings


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must be a Scenario, not {type(scenario).__name__}")


def checked_precoder(scenario: Scenario, precoder: ArrayLike, name: str = "precoder") -> np.ndarray:
    require_scenario(scenario)
    array, shape = _arguments.finite_array(name, precoder), scenario.precoder_shape
    if array.shape != shape and not (scenario.streams == 1 and array.shape == shape[:-1]):
        axes = "subcarriers, " * (len(shape) == 3) + "antennas, "
        axes += "users" if scenario.streams == scenario.users else "streams"
        raise ValueError(f"{name} must have shape ({axes}) = {shape}, not {array.shape}")
    return array.reshape(shape)


def _check_pairs(scenario: Scenario) -> None:
    if scenario.snr_db is not None and scenario.noise_dbm is not None:
        raise ValueError("give snr_db or noise_dbm, not both")
    if scenario.target_angle_deg is not None:
        if scenario.target_azimuth_deg is not None:
            raise ValueError("give target_angle_deg or target_azimuth_deg, not both")
        if scenario.target_elevation_deg and np.any(scenario.target_elevation_deg):
            raise ValueError(
                "target_elevation_deg needs target_azimuth_deg, in place of target_angle_deg"
            )
    if (rows := scenario.channel.shape[-2]) % scenario.user_antennas:
        raise ValueError(
            f"channel must have shape (users x {scenario.user_antennas}, antennas) for "
            f"user_antennas={scenario.user_antennas}, and has {rows} rows"
        )
    if scenario.user_streams > scenario.user_antennas:
        raise ValueError(
            f"user_streams={scenario.user_streams} exceeds user_antennas={scenario.user_antennas}"
        )
    has_clutter = np.any(scenario.clutter_elevation_deg) or scenario.clutter_gain != 1
    if has_clutter and scenario.clutter_azimuth_deg is None:
        raise ValueError("clutter_gain and clutter_elevation_deg need clutter_azimuth_deg")
    if scenario.array is not None:
        checked_array(scenario.array, scenario.antennas)


def _check_counts(scenario: Scenario) -> None:
    """An option `per` something has one value for all or one each. Places set their own count."""
    lists = [
        (name, len(value), field.metadata)
        for name, field in options(Scenario).items()
        if "per" in field.metadata and isinstance(value := getattr(scenario, name), tuple)
    ]
    counts = collections.defaultdict(lambda: 1, user=scenario.users)
    for name, size, traits in lists:
        if traits.get("counts"):
            if not 1 <= size <= MAX_TARGETS:
                raise ValueError(f"{name} must hold 1 to {MAX_TARGETS} numbers")
            counts[traits["per"]] = max(counts[traits["per"]], size)
    for name, size, traits in lists:
        if size != (count := counts[traits["per"]]):
            raise ValueError(f"{name} must be one number or {count} of them, not {size}")


def _check_places(scenario: Scenario) -> None:
    places = scenario.target_places
    reaching = scenario.transmit_array, scenario.receive_array, scenario.tunable
    radius = max(each.radius for each in reaching if each is not None)
    if places.distance is not None and places.distance.min() <= radius:
        raise ValueError(
            f"target_range must be over {radius:.4g}, the array's radius; it is in wavelengths"
        )
    shape, found = (scenario.targets, scenario.antennas), np.asarray(scenario.target_paths).shape
    if found not in ((), shape, scenario.channel.shape[:-2] + shape):
        name = "target_paths" if scenario.tunable is None else "to_targets"
        raise ValueError(
            f"{name} must have a row for each of the {shape[0]} targets, to give the shape {shape} "
            f"on one carrier or on each of the band's, not {found}"
        )
    if scenario.desired_pattern is not None:
        given_pattern(scenario.transmit_array, places, scenario.desired_pattern)


def _check_magnitudes(scenario: Scenario) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        peak = scenario.peak_snr_db.max()
    if not -600 < peak < 600:
        raise ValueError(
            f"channel, target_gain and the noise give an SNR of {peak:.0f} dB, "
            "too far from 0 dB to compute with"
        )


def _check_budget(scenario: Scenario) -> None:
    budget = scenario.power_budget
    if budget.is_ceiling or budget.is_reachable:
        return
    most = f"{to_db(budget.most):.2f} dBm"
    why = f": they saturate at {most} in all"
    if scenario.max_drive_dbm is not None:
        why = f" within max_drive_dbm={scenario.max_drive_dbm:g}: at most {most}"
    raise ValueError(
        f"power_dbm={scenario.power_dbm:g} is more than {scenario.antennas} amplifiers deliver{why}"
    )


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


SCENARIO_SETTINGS = tuple(options(Scenario))
# Every record has these. The later ones take their defaults where an older record lacks them.
FIRST_SETTINGS = SCENARIO_SETTINGS[: SCENARIO_SETTINGS.index("max_drive_dbm") + 1]


def without_later_defaults(record: dict[str, Any]) -> dict[str, Any]:
    """A record that earlier releases can read, if it uses none of the settings added since."""
    return {
        name: value
        for name, value in record.items()
        if name in FIRST_SETTINGS or value != _stored_default(name)
    }


def _stored_default(name: str) -> Any:
    field = options(Scenario)[name]
    return None if field.default is None else field.metadata["kind"].store(field.default)


def scenario_from_dict(channel: np.ndarray, record: Any) -> Scenario:
    """`record` holds the `stored_options`. The channel travels apart, as an array."""
    if not isinstance(record, dict) or not set(FIRST_SETTINGS) <= set(record):
        raise ValueError(f"a scenario must have the settings {', '.join(FIRST_SETTINGS)}")
    return Scenario(channel, **loaded_options(Scenario, record))
