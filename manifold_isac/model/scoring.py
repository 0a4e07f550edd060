"""From a precoder as users give it to its reception, with the amplifier's whole series."""

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.model.band import Band
from manifold_isac.model.link import Link
from manifold_isac.model.reception import Reception
from manifold_isac.model.scenario import Scenario, checked_precoder

__all__ = ["checked_precoder", "exact_reception", "rescaled"]

_SERIES_TOLERANCE = 1e-10


def rescaled(scenario: Scenario, precoder: np.ndarray) -> np.ndarray:
    """The precoder times the one factor at which it spends the whole budget."""
    precoder = precoder / np.abs(precoder).max()
    return scenario.power_budget.scale(Band.of(scenario.subcarriers).matrix(precoder)) * precoder


def exact_reception(scenario: Scenario, precoder: np.ndarray) -> Reception:
    """For scoring: it takes any size that a design does, and has no gradient."""
    matrix = Band.of(scenario.subcarriers).matrix(precoder)
    with np.errstate(over="ignore", invalid="ignore"):
        terms = scenario.amplifier.terms_needed(row_powers(matrix).max(), _SERIES_TOLERANCE)
        reception = Reception(Link.of(scenario, terms, form="score"), matrix)
        power = reception.output_powers.sum()
    if not np.isfinite(power + reception.impairment + reception.sindr).all():
        raise ValueError("precoder is so large that the amplifier model overflows")
    return reception
