"""The paper's multipath channel, on any array and over a band."""

from typing import NamedTuple

import numpy as np

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal
from manifold_isac.model.array import AntennaArray, checked_array, steering_vector
from manifold_isac.model.limits import (
    MAX_ANTENNAS,
    MAX_PATHS,
    MAX_USER_ANTENNAS,
    MAX_USERS,
    check_entries,
)

_PAPER_ANTENNAS = 64
_MAX_ELEVATION_DEG = 30


def multipath_channel(
    users: int = 2,
    antennas: int | None = None,
    paths: int = 5,
    *,
    seed: Seed = 0,
    array: AntennaArray | None = None,
    subcarriers: int | None = None,
    delay_spread: float = 0.0,
    fractional_bandwidth: float = 0.0,
    user_antennas: int = 1,
) -> np.ndarray:
    """A random channel H for y = H x, whose entries have unit mean power.

    Each path has a CN(0, 1) gain and an azimuth uniform over -90 to 90 degrees. If the array has
    height, it also has an elevation uniform over -30 to 30 degrees. One seed gives the same gains
    and azimuths on every array and band.

    Args:
        antennas: By default the array's, or else 64.
        array: By default a half-wavelength line.
        subcarriers: How many adjacent subcarriers make up the band.
        delay_spread: The paths' delays are uniform from 0 to this many samples, a sample being one
            over the bandwidth.
        fractional_bandwidth: The bandwidth over the carrier frequency, which makes beams squint.
        user_antennas: Each user's, on a half-wavelength line. Paths arrive there at angles of their
            own, and a user's antennas are consecutive rows.

    Returns:
        An array of shape (users, antennas), or (subcarriers, users, antennas).
    """
    shape = (
        _arguments.integer("users", users, 1, MAX_USERS),
        _arguments.integer("paths", paths, 1, MAX_PATHS),
    )
    if antennas is not None:
        antennas = _arguments.integer("antennas", antennas, 1, MAX_ANTENNAS)
    if array is not None:
        antennas = checked_array(array, antennas).antennas
    antennas = antennas or _PAPER_ANTENNAS
    delay_spread = _arguments.real("delay_spread", delay_spread, 0, 1e6)
    user_antennas = _arguments.integer("user_antennas", user_antennas, 1, MAX_USER_ANTENNAS)
    count = 1 if subcarriers is None else _arguments.integer("subcarriers", subcarriers, 1)
    check_entries("subcarriers, users and antennas", count * users * user_antennas * antennas)
    frequencies = relative_frequencies(count, fractional_bandwidth)
    if subcarriers is None and (delay_spread or fractional_bandwidth):
        name = "delay_spread" if delay_spread else "fractional_bandwidth"
        raise ValueError(f"{name} needs subcarriers: say how many the band has")

    rng = _arguments.generator(seed)
    if array is None and subcarriers is None and user_antennas == 1:
        gains, angles = _departures(rng, shape)
        columns = [g @ steering_vector(antennas, a) for g, a in zip(gains, angles, strict=True)]
        return np.sqrt(antennas / paths) * np.conj(columns)

    array = array or AntennaArray.linear(antennas)
    waves = plane_waves(rng, shape, array.extends_along("z"), user_antennas)
    receiving = AntennaArray.linear(user_antennas)
    channel = np.zeros((count, users, user_antennas, antennas), complex)
    for gain, angle, elevation, lateness, arrival in zip(*(it.T for it in waves), strict=True):
        azimuth, delay = angle - 90, lateness * delay_spread
        # As in the paper, a path's gain is the one at the first antenna and the carrier.
        amplitudes = np.conj(gain * array.response(azimuth, elevation)[:, 0])
        amplitudes = amplitudes * np.exp(-2j * np.pi * np.outer(_band_offsets(count), delay))
        squinted = frequencies if fractional_bandwidth else 1.0
        rows = amplitudes[..., None] * array.response(azimuth, elevation, frequency=squinted)
        channel += receiving.response(arrival, frequency=squinted)[..., None] * rows[:, :, None]
    channel = channel.reshape(count, -1, antennas) / np.sqrt(paths)
    return channel[0] if subcarriers is None else channel


class PlaneWaves(NamedTuple):
    """Each of shape (users, paths). `lateness` is a share of the longest delay."""

    gains: np.ndarray
    angle_deg: np.ndarray
    elevation_deg: np.ndarray
    lateness: np.ndarray
    arrival_deg: np.ndarray


def plane_waves(
    rng: np.random.Generator, shape: tuple[int, int], has_height: bool, user_antennas: int
) -> PlaneWaves:
    gains, angles = _departures(rng, shape)
    elevations = rng.uniform(-1, 1, shape) * _MAX_ELEVATION_DEG * has_height
    lateness = rng.uniform(0, 1, shape)
    # With one antenna nothing is drawn, so that a generator goes on as it always did.
    arrivals = rng.uniform(-90, 90, shape) if user_antennas > 1 else np.zeros(shape)
    return PlaneWaves(gains, angles, elevations, lateness, arrivals)


def _departures(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    return complex_normal(rng, shape), rng.uniform(0, 180, shape)


def relative_frequencies(subcarriers: int, fractional_bandwidth: float) -> np.ndarray:
    """Each subcarrier's frequency over the carrier's."""
    width = _arguments.real("fractional_bandwidth", fractional_bandwidth, 0, 2)
    return 1 + width * _band_offsets(subcarriers)


def _band_offsets(subcarriers: int) -> np.ndarray:
    """Each subcarrier's distance from the carrier, in bandwidths."""
    return (np.arange(subcarriers) - (subcarriers - 1) / 2) / subcarriers
