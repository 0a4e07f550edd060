"""Brings a beamformer to its budget, within the limit on drive."""

import math

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.metrics.bounds import TOLERANCE
from manifold_isac.model.budget import Budget


def feasible(budget: Budget, beamformer: Beamformer) -> Beamformer:
    """Changes only the digital weights, and only their scale unless a drive is too high."""
    if budget.is_ceiling:
        return _under_ceiling(budget, beamformer)
    try:
        beamformer = _scaled(budget, beamformer)
    except ValueError:
        if not beamformer.fully_connected:
            raise
        return _evened(budget, beamformer, budget.drive_limit)
    drives, limit = row_powers(beamformer.precoder), budget.drive_limit
    # No manifold holds the equal shares of a fully connected array, so they are met as bounds are.
    loose = budget.has_equal_shares and beamformer.fully_connected
    if drives.max() <= limit * (1 + (TOLERANCE if loose else 1e-12)):
        return beamformer
    if beamformer.fully_connected:
        return _evened(budget, beamformer, limit)
    if budget.has_equal_shares:
        return beamformer.with_digital(
            budget.manifold(beamformer.digital.shape).normalize(beamformer.digital)
        )
    return _clipped(budget, beamformer, limit)


def _under_ceiling(budget: Budget, beamformer: Beamformer) -> Beamformer:
    precoder = beamformer.precoder
    drives = row_powers(precoder)
    scale = min(1.0, math.sqrt(budget.drive_limit / drives.max()))
    if budget.spent(scale**2 * drives) > budget.power:
        scale = min(scale, budget.scale(precoder))
    return beamformer.with_digital(scale * beamformer.digital)


def _scaled(budget: Budget, beamformer: Beamformer) -> Beamformer:
    precoder = beamformer.precoder
    # Where a ray meets the budget more than once, a new search could leave the right crossing.
    if abs(budget.spent(row_powers(precoder)) / budget.power - 1) < 1e-13:
        return beamformer
    if not beamformer.fully_connected and beamformer.digital.any(axis=1).all():
        return beamformer.with_digital(budget.scaled(beamformer.digital))
    return beamformer.with_digital(budget.scale(precoder) * beamformer.digital)


def _clipped(budget: Budget, beamformer: Beamformer, max_drive: float) -> Beamformer:
    """Cuts the strong rows to the limit and raises the others together."""
    curve, digital = budget.curve, beamformer.digital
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
        short = budget.spent(clipped) < budget.power
        low, high = (middle, high) if short else (low, middle)
    return beamformer.with_digital(np.sqrt(clipped / drives)[:, None] * digital)


def _evened(budget: Budget, beamformer: Beamformer, max_drive: float) -> Beamformer:
    """Moves towards one chain per stream, which drives all antennas alike."""
    digital = beamformer.digital
    strongest = np.arange(len(digital))[:, None] == np.abs(digital).argmax(axis=0)

    def blend(share: float) -> Beamformer:
        return _scaled(budget, beamformer.with_digital(np.where(strongest, 1, share) * digital))

    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        try:
            within = row_powers(blend(middle).precoder).max() <= max_drive
        except ValueError:  # Drives this uneven cannot reach the budget.
            within = False
        low, high = (middle, high) if within else (low, middle)
    return blend(low)
