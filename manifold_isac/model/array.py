"""The half-wavelength uniform linear array, and the paper's multipath channel."""

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_PATHS, MAX_USERS, check_entries


def steering_vector(antennas: int, angle_deg: ArrayLike) -> np.ndarray:
    """Unit-norm responses a_n = exp(j pi n cos(angle)) / sqrt(antennas).

    Args:
        antennas: The size of the array.
        angle_deg: One angle or an array of them, from the array's axis: broadside is 90.

    Returns:
        An array of shape (*angles, antennas). A line-of-sight user with unit path gain has the
        channel row `sqrt(antennas) * conj(a)`.
    """
    antennas = _arguments.integer("antennas", antennas, 1, MAX_ANTENNAS)
    cosines = np.cos(np.radians(_arguments.finite_array("angle_deg", angle_deg, float)))
    check_entries("angle_deg and antennas", cosines.size * antennas)
    return np.exp(1j * np.pi * np.multiply.outer(cosines, np.arange(antennas))) / antennas**0.5


def multipath_channel(
    users: int = 2, antennas: int = 64, paths: int = 5, *, seed: Seed = 0
) -> np.ndarray:
    """A random channel H of shape (users, antennas), for y = H x.

    Each path has a CN(0, 1) gain and an angle uniform over 0 to 180 degrees. Entries have unit mean
    power.
    """
    shape = (
        _arguments.integer("users", users, 1, MAX_USERS),
        _arguments.integer("paths", paths, 1, MAX_PATHS),
    )
    rng = _arguments.generator(seed)
    gains, angles = complex_normal(rng, shape), rng.uniform(0, 180, shape)
    columns = [g @ steering_vector(antennas, a) for g, a in zip(gains, angles, strict=True)]
    return np.sqrt(antennas / paths) * np.conj(columns)
