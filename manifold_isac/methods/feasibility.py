"""Brings a beamformer to the exact power budget, within the limit on drive."""

import math

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.model.objective import Objective


def feasible(objective: Objective, beamformer: Beamformer, max_drive: float) -> Beamformer:
    """Changes only the digital weights, and only their scale unless the limit is exceeded."""
    beamformer = _scaled(objective, beamformer)
    if row_powers(beamformer.precoder).max() <= max_drive * (1 + 1e-12):
        return beamformer
    if beamformer.fully_connected:
        return _evened(objective, beamformer, max_drive)
    return _clipped(objective, beamformer, max_drive)


def _scaled(objective: Objective, beamformer: Beamformer) -> Beamformer:
    precoder = beamformer.precoder
    # Where a ray meets the budget more than once, a new search could leave the right crossing.
    power = objective.amplifier.power_curve(row_powers(precoder)).sum()
    if abs(power / objective.power - 1) < 1e-13:
        return beamformer
    return beamformer.with_digital(objective.scale_to_power(precoder) * beamformer.digital)


def _clipped(objective: Objective, beamformer: Beamformer, max_drive: float) -> Beamformer:
    """Cuts the strong rows to the limit and raises the others together."""
    curve, digital = objective.amplifier.power_curve, beamformer.digital
    # Past third order the output can peak below the limit.
    levels = np.linspace(0, max_drive, 65)
    ceiling = levels[np.argmax(curve(levels))]
    # A silent row needs a direction, in case the others cannot deliver the budget alone.
    digital = np.where(
        row_powers(digital)[:, None] < 1e-40 * ceiling, 1e-20 * ceiling**0.5, digital
    )
    drives = row_powers(digital)
    low, high = -50.0, math.log(ceiling / drives.min())
    for _ in range(70):
        middle = (low + high) / 2
        clipped = np.minimum(math.exp(middle) * drives, ceiling)
        short = curve(clipped).mean() * objective.antennas < objective.power
        low, high = (middle, high) if short else (low, middle)
    return beamformer.with_digital(np.sqrt(clipped / drives)[:, None] * digital)


def _evened(objective: Objective, beamformer: Beamformer, max_drive: float) -> Beamformer:
    """Moves towards one chain per stream, which drives all antennas alike."""
    digital = beamformer.digital
    strongest = np.arange(len(digital))[:, None] == np.abs(digital).argmax(axis=0)

    def blend(share: float) -> Beamformer:
        return _scaled(objective, beamformer.with_digital(np.where(strongest, 1, share) * digital))

    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        within = row_powers(blend(middle).precoder).max() <= max_drive
        low, high = (middle, high) if within else (low, middle)
    return blend(low)
