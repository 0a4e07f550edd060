"""Random channels with a surface or with movable antennas, for the commands and experiments."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._units import MAX_DECIBELS, from_db
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.channels import multipath_channel, plane_waves
from manifold_isac.model.limits import MAX_ELEMENTS, check_entries
from manifold_isac.model.movable import MovableAntennas
from manifold_isac.model.surface import Surface
from manifold_isac.model.tunable import TunableChannel

SURFACE_GAIN_DB = -30.0


def generated_channel(
    *,
    seed: Seed = 0,
    surface_elements: int | None = None,
    surface_gain_db: float | None = None,
    aperture: ArrayLike | None = None,
    min_spacing: float | None = None,
    **multipath: Any,
) -> np.ndarray | TunableChannel:
    """A `multipath_channel`, with a surface beside it or with antennas that move.

    Args:
        surface_elements: The size of a surface. Its links are Rayleigh and flat over a band, and a
            larger surface of the same seed begins with the elements of a smaller one.
        surface_gain_db: The mean gain by way of one element, over that of the direct channel.
        aperture, min_spacing: As for `MovableAntennas`.
    """
    if surface_gain_db is not None and surface_elements is None:
        raise ValueError("surface_gain_db needs surface_elements")
    if min_spacing is not None and aperture is None:
        raise ValueError("min_spacing needs aperture")
    rng = _arguments.generator(seed)
    if aperture is not None:
        others = {"surface_elements": surface_elements} | multipath
        for name in "surface_elements", "subcarriers", "array":
            if others.get(name) is not None:
                raise ValueError(f"aperture, for movable antennas, cannot go with {name}")
        return _movable(rng, aperture, 0.5 if min_spacing is None else min_spacing, multipath)
    direct = multipath_channel(**multipath, seed=rng)
    if surface_elements is None:
        return direct
    elements = _arguments.integer("surface_elements", surface_elements, 0, MAX_ELEMENTS)
    gain_db = SURFACE_GAIN_DB if surface_gain_db is None else surface_gain_db
    gain = from_db(_arguments.real("surface_gain_db", gain_db, -MAX_DECIBELS, MAX_DECIBELS))
    users, antennas = direct.shape[-2:]
    check_entries("surface_elements and antennas", elements * (antennas + users))
    links = rng.normal(scale=0.5**0.5, size=(elements, antennas + users, 2)) @ [1, 1j]
    incident, reflected = links[:, :antennas], gain**0.5 * links[:, antennas:].T
    return Surface(direct, incident, reflected) if elements else direct


def _movable(
    rng: np.random.Generator, aperture: ArrayLike, min_spacing: float, multipath: dict[str, Any]
) -> MovableAntennas:
    # This call checks the sizes, too.
    antennas = multipath_channel(**multipath).shape[-1]
    sizes = GENERATOR_DEFAULTS | multipath
    waves = plane_waves(
        rng, (sizes["users"], sizes["paths"]), np.size(aperture) > 1, sizes["user_antennas"]
    )
    arriving = AntennaArray.linear(each := sizes["user_antennas"]).response(waves.arrival_deg)
    gains = (waves.gains.conj()[..., None] * arriving).mT.reshape(-1, sizes["paths"])
    azimuths, elevations = np.repeat([waves.angle_deg - 90, waves.elevation_deg], each, axis=1)
    gains = gains / sizes["paths"] ** 0.5
    return MovableAntennas(gains, azimuths, elevations, antennas, aperture, min_spacing)


def with_surface_bits(channel: Any, bits: int | None) -> Any:
    if bits is None:
        return channel
    if not isinstance(channel, Surface):
        raise ValueError("surface_bits needs a surface, from a file or by surface_elements")
    bits = _arguments.integer("surface_bits", bits, 1, 32)
    return Surface(channel.direct, channel.incident, channel.reflected, channel.to_targets, bits)


GENERATOR_DEFAULTS = {
    name: parameter.default
    for function in (multipath_channel, generated_channel)
    for name, parameter in inspect.signature(function).parameters.items()
    if name not in ("seed", "multipath")
}
