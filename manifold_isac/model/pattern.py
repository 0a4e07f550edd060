"""The power that an array sends in each direction."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac.model.limits import MAX_ENTRIES
from manifold_isac.model.reception import Reception
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scoring import checked_precoder, exact_reception


@dataclass(frozen=True, eq=False)
class BeamPattern:
    """The power in mW that a unit-norm steering vector picks up at each angle."""

    angle_deg: np.ndarray
    linear_mw: np.ndarray
    distortion_mw: np.ndarray


def beam_pattern(
    scenario: Scenario, precoder: ArrayLike, angle_deg: ArrayLike | None = None
) -> BeamPattern:
    """The linear pattern ||a^H B F||^2 and the distortion pattern a^H C_e a, over the whole band.

    Args:
        scenario: Gives the array and the amplifier.
        precoder: F, of `scenario.precoder_shape`, in sqrt(mW).
        angle_deg: Where to look; every quarter degree from 0 to 180 if left out.
    """
    exact = exact_reception(scenario, checked_precoder(scenario, precoder))
    if angle_deg is None:
        angle_deg = np.linspace(0, 180, 721)
    angles = _arguments.finite_array("angle_deg", angle_deg, float).ravel()
    linear, distortion = np.empty((2, len(angles)))
    band = exact.link.band
    step = max(16, MAX_ENTRIES // 64 // (band.subcarriers * scenario.antennas * exact.link.terms))
    for first in range(0, len(angles), step):
        block = slice(first, first + step)
        rows = scenario.rows_towards(angles[block] - 90)
        rows = np.broadcast_to(rows, exact.link.receivers.shape[:-2] + rows.shape[-2:])
        # With no users, every receiver is a target, for which all streams are signal.
        link = dataclasses.replace(exact.link, receivers=rows, users=0)
        reception = Reception(link, exact.precoder)
        linear[block], distortion[block] = map(band.mean, (reception.signal, reception.distortion))
    return BeamPattern(angles, linear, distortion)
