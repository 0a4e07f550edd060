"""A scenario's settings in their clean form, or a `ValueError` that names the one at fault."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._units import MAX_DECIBELS, to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.array import AntennaArray, checked_array
from manifold_isac.model.budget import BUDGETS
from manifold_isac.model.limits import (
    MAX_ANTENNAS,
    MAX_SUBCARRIERS,
    MAX_TARGETS,
    MAX_USERS,
    check_entries,
)
from manifold_isac.model.targets import given_pattern

if TYPE_CHECKING:
    from manifold_isac.model.scenario import Scenario

_PAPER_TARGET_DEG = 60.0
_PLACE_BOUNDS = {
    "target_angle_deg": (-360, 360),
    "target_azimuth_deg": (-360, 360),
    "target_elevation_deg": (-90, 90),
    "target_range": (0, 1e15),
}

Given = Mapping[str, Any]
Clean = Iterator[tuple[str, Any]]


def checked_settings(given: Given) -> dict[str, Any]:
    """Those of a `Scenario`'s fields that have a clean form, in that form."""
    channel = _checked_channel(given["channel"])
    users, antennas = channel.shape[-2:]
    if not isinstance(amplifier := given["amplifier"], Amplifier):
        raise ValueError(
            f"amplifier must be a model such as PolynomialAmplifier, not {amplifier!r}"
        )
    if given["array"] is not None:
        checked_array(given["array"], antennas)
    clean = *_powers(given), *_users(given, users), *_targets(given), *_sensing(given)
    return dict(clean, channel=channel)


def check_together(scenario: "Scenario") -> None:
    """Refuses settings that are sound one by one, but not with each other."""
    _check_places(scenario)
    _check_magnitudes(scenario)
    _check_budget(scenario)


def _check_places(scenario: "Scenario") -> None:
    places = scenario.target_places
    radius = max(scenario.transmit_array.radius, scenario.receive_array.radius)
    if places.distance is not None and places.distance.min() <= radius:
        raise ValueError(
            f"target_range must be over {radius:.4g}, the array's radius; it is in wavelengths"
        )
    if scenario.desired_pattern is not None:
        given_pattern(scenario.transmit_array, places, scenario.desired_pattern)


def _check_magnitudes(scenario: "Scenario") -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        peak = scenario.peak_snr_db.max()
    if not -600 < peak < 600:
        raise ValueError(
            f"channel, target_gain and the noise give an SNR of {peak:.0f} dB, "
            "too far from 0 dB to compute with"
        )


def _check_budget(scenario: "Scenario") -> None:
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


def _powers(given: Given) -> Clean:
    noise = given["noise_dbm"]
    if given["snr_db"] is not None and noise is not None:
        raise ValueError("give snr_db or noise_dbm, not both")
    if np.iterable(noise) and not isinstance(noise, str):
        raise ValueError("noise_dbm must be one number; user_noise_dbm takes one for each user")
    for name in ("power_dbm", "snr_db", "noise_dbm", "max_drive_dbm"):
        if name == "power_dbm" or given[name] is not None:
            yield name, _arguments.real(name, given[name], -MAX_DECIBELS, MAX_DECIBELS)
    yield "budget", _arguments.choice("budget", given["budget"], BUDGETS)
    yield "allow_backoff", _arguments.boolean("allow_backoff", given["allow_backoff"])


def _users(given: Given, users: int) -> Clean:
    yield _one_or_each(given, "user_weights", users, (0, 1e6))
    if given["user_noise_dbm"] is not None:
        yield _one_or_each(given, "user_noise_dbm", users, (-MAX_DECIBELS, MAX_DECIBELS))


def _targets(given: Given) -> Clean:
    place = {name: given[name] for name in _PLACE_BOUNDS if given[name] is not None}
    place.setdefault("target_elevation_deg", 0.0)
    if "target_azimuth_deg" not in place:
        place.setdefault("target_angle_deg", _PAPER_TARGET_DEG)
    elif "target_angle_deg" in place:
        raise ValueError("give target_angle_deg or target_azimuth_deg, not both")
    place = {name: _arguments.finite_array(name, value, float) for name, value in place.items()}
    if "target_angle_deg" in place and place["target_elevation_deg"].any():
        raise ValueError(
            "target_elevation_deg needs target_azimuth_deg, in place of target_angle_deg"
        )
    for name, values in place.items():
        if not 1 <= values.size <= MAX_TARGETS:
            raise ValueError(f"{name} must hold 1 to {MAX_TARGETS} numbers")
    targets = max(values.size for values in place.values())
    for name in place:
        yield _one_or_each(place, name, targets, _PLACE_BOUNDS[name])
    yield _one_or_each(given, "target_gain", targets, None)
    yield _one_or_each(given, "target_weights", targets, (0, 1e6))


def _sensing(given: Given) -> Clean:
    for name, high in ("sensing_weight", 1), ("beam_width_deg", 360), ("fractional_bandwidth", 1):
        yield name, _arguments.real(name, given[name], 0, high)
    counts = {"sensing_streams": (0, MAX_USERS), "snapshots": (1, 10**15)}
    if not isinstance(given["receive_antennas"], AntennaArray | None):
        counts["receive_antennas"] = 1, MAX_ANTENNAS
    for name, bounds in counts.items():
        yield name, _arguments.integer(name, given[name], *bounds)
    if given["desired_pattern"] is not None:
        levels = _arguments.finite_array("desired_pattern", given["desired_pattern"], float)
        rows = np.atleast_1d(levels).tolist()
        yield "desired_pattern", tuple(map(tuple, rows) if levels.ndim > 1 else rows)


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


def _one_or_each(
    given: Given, name: str, count: int, bounds: tuple[float, float] | None
) -> tuple[str, Any]:
    """A number or a tuple of `count` numbers, which are complex if they have no bounds."""
    array = _arguments.finite_array(name, given[name], complex if bounds is None else float)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(f"{name} must be one number or {count} of them, not shape {array.shape}")
    if bounds is not None and not bounds[0] <= array.min() <= array.max() <= bounds[1]:
        raise ValueError(f"{name} must lie in [{bounds[0]:g}, {bounds[1]:g}]")
    return name, array.item() if array.size == 1 else tuple(array.tolist())
