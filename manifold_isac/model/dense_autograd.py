"""The model as its plain dense formulas, for autograd to differentiate.

It shares no derivative with the fast path, so each checks the other.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from manifold_isac._numerics import squared_modulus
from manifold_isac.model.band import WideBand
from manifold_isac.model.budget import Budget
from manifold_isac.model.emission import flat_shares
from manifold_isac.model.limits import check_entries
from manifold_isac.model.link import Link
from manifold_isac.model.wideband import band_windows, fft_size


class DenseReception:
    """What a `Reception` holds, traced. A single carrier is a band of one subcarrier and one lag."""

    def __init__(self, link: Link, precoder: Any) -> None:
        band, subcarriers = link.band, link.band.subcarriers
        lags = fft_size(subcarriers, link.terms, neighbours=True) if band.is_wide else 1
        check_entries('gradient="autograd"', lags * max(link.terms * link.inputs**2, subcarriers))
        self.link = link
        self.drives = drives = drives_of(precoder)
        gain, *higher = link.amplifier.symbolic_series(drives, link.terms)
        blocks = anp.transpose(anp.reshape(precoder, (link.inputs, band.groups, -1)), (1, 0, 2))
        if isinstance(band, WideBand):
            blocks = anp.repeat(blocks * band.factors, band.group, axis=0)[:subcarriers]

        def on_the_band(values: Any) -> Any:
            return values if band.is_wide else values[0]

        outputs = gain[:, None] * blocks
        self.probed = {name: on_the_band(rows @ outputs) for name, rows in link.probes.items()}
        powers = on_the_band(squared_modulus(link.receivers @ outputs))
        self.signal = anp.sum(link.wanted * powers, axis=-1)
        self.interference = anp.sum(link.unwanted * powers, axis=-1)

        turns = np.exp(2j * np.pi * np.outer(np.arange(lags), np.arange(subcarriers)) / lags)
        spectra = blocks @ anp.conj(anp.swapaxes(blocks, 1, 2))
        term = anp.tensordot(turns / subcarriers, spectra, 1)
        squares = squared_modulus(term) / anp.outer(drives + 1e-75, drives + 1e-75)
        covariance = 0 * term
        for gains in higher:
            term = term * squares
            covariance = covariance + anp.outer(gains, anp.conj(gains)) * term
        spectra = anp.tensordot(turns.conj().T * subcarriers / lags, covariance, 1)
        picked_up = (link.receivers @ spectra) * link.receivers.conj()
        self.distortion = on_the_band(anp.real(anp.sum(picked_up, axis=-1)))
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment

        term_powers = anp.array([anp.dot(squared_modulus(b), drives) for b in (gain, *higher)])
        emitted = anp.dot(flat_shares(link.terms), term_powers)
        if band.is_wide:
            traces = anp.sum(covariance * np.eye(link.inputs), axis=(1, 2))
            spread = anp.real(anp.dot(band_windows(subcarriers, lags), traces))
            emitted = spread + term_powers[0] * np.array([1, 0, 0])
        self.emitted = link.copies * emitted
        self.output_powers = link.amplifier.symbolic_power(drives)


def drives_of(precoder: Any) -> Any:
    return anp.sum(squared_modulus(precoder), axis=1)


def scaled_to_power(budget: Budget, precoder: Any) -> Any:
    drives = drives_of(precoder)
    known, total = getval(drives), budget.share(len(precoder))
    scale = budget.curve.scale_to(known, total)
    slope = known @ budget.curve(scale * known, 1)
    # From the root itself, each Newton step makes one more order of derivatives exact.
    for _ in range(2):
        counted = scale * drives
        if budget.kind != "input":
            counted = budget.amplifier.symbolic_power(counted)
        scale = scale - (anp.sum(counted) - total) / slope
    return anp.sqrt(scale) * precoder


def partially_connected(phases: Any, digital: Any) -> Any:
    return anp.reshape(phases[:, :, None] * digital[:, None], (-1, digital.shape[1]))
