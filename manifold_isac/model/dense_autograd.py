"""The model as its plain dense formulas, for autograd to differentiate.

It shares no derivative with the fast path, so each checks the other.
"""

from typing import Any

import autograd.numpy as anp
from autograd.tracer import getval

from manifold_isac._numerics import squared_modulus
from manifold_isac.model.limits import check_entries
from manifold_isac.model.objective import Objective


def drives_of(precoder: Any) -> Any:
    return anp.sum(squared_modulus(precoder), axis=1)


def objective_value(objective: Objective, precoder: Any) -> Any:
    check_entries('gradient="autograd"', objective.terms * objective.antennas**2)
    receivers = objective.receivers
    drives = drives_of(precoder)
    gain, *higher = objective.amplifier.symbolic_series(drives, objective.terms)
    powers = squared_modulus(anp.dot(receivers * gain, precoder))
    impairment = 1 + anp.sum(objective.unwanted * powers, axis=1)

    term = anp.dot(precoder, anp.conj(precoder).T)
    squares = squared_modulus(term) / anp.outer(drives + 1e-75, drives + 1e-75)
    for gains in higher:
        term = term * squares
        probes = receivers * gains
        impairment = impairment + anp.real(
            anp.sum(anp.dot(probes, term) * anp.conj(probes), axis=1)
        )
    signal = anp.sum(objective.wanted * powers, axis=1)
    return anp.dot(objective.weights, anp.log1p(signal / impairment))


def scaled_to_power(objective: Objective, precoder: Any) -> Any:
    drives = drives_of(precoder)
    known, curve = getval(drives), objective.amplifier.power_curve
    scale = curve.scale_to(known, objective.power)
    slope = known @ curve(scale * known, 1)
    # From the root itself, each Newton step makes one more order of derivatives exact.
    for _ in range(2):
        scale = (
            scale
            - (anp.sum(objective.amplifier.symbolic_power(scale * drives)) - objective.power)
            / slope
        )
    return anp.sqrt(scale) * precoder


def partially_connected(phases: Any, digital: Any) -> Any:
    return anp.reshape(phases[:, :, None] * digital[:, None], (-1, digital.shape[1]))
