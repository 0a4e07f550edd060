"""The model as its plain dense formulas, for autograd to differentiate.

It shares no derivative with the fast path, so each checks the other.
"""

import copy
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from manifold_isac._numerics import squared_modulus
from manifold_isac.model.band import Band, WideBand
from manifold_isac.model.budget import Budget
from manifold_isac.model.emission import band_windows, flat_shares
from manifold_isac.model.limits import check_entries
from manifold_isac.model.ofdm import fft_size
from manifold_isac.model.reception import RECEIVERS, Link, Rows


class DenseReception:
    """What a `Reception` holds, traced. A single carrier has one subcarrier and one lag."""

    positions: Any = None
    streams_each: Any = 1

    def __init__(self, link: Link, precoder: Any, rows: Rows | None = None) -> None:
        """`precoder` has a row for each antenna, in the order of the link's inputs."""
        self._rows = rows = rows or link.rows
        band, subcarriers = link.band, link.band.subcarriers
        lags = fft_size(subcarriers, link.terms, neighbours=True) if band.is_wide else 1
        check_entries('gradient="autograd"', lags * max(link.terms * link.inputs**2, subcarriers))
        self.input_link, self.band, self.is_linear = link, band, link.terms == 1
        self._drives = drives = drives_of(precoder)
        self.precoder, self.drives = precoder[link.feeds], drives[link.feeds]
        gain, *higher = link.amplifier.symbolic_series(drives, link.terms)
        self.nominal, self._blocks = self, on_subcarriers(band, precoder)
        blocks, on_the_band = self._blocks, self._on_the_band

        outputs = gain[:, None] * blocks
        self.probed = {name: on_the_band(rows[name] @ outputs) for name in link.probes}
        powers = on_the_band(squared_modulus(rows[RECEIVERS] @ outputs))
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
        picked_up = (rows[RECEIVERS] @ spectra) * anp.conj(rows[RECEIVERS])
        # In a deep null, rounding can leave a power just below zero.
        self.distortion = on_the_band(anp.maximum(anp.real(anp.sum(picked_up, axis=-1)), 0))
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment
        self._sent = outputs, spectra, 1.0, 1.0, 0 * squared_modulus(outputs), 0 * drives

        term_powers = anp.array([anp.dot(squared_modulus(b), drives) for b in (gain, *higher)])
        emitted = anp.dot(flat_shares(link.terms), term_powers)
        if band.is_wide:
            traces = anp.sum(covariance * np.eye(link.inputs), axis=(1, 2))
            spread = anp.real(anp.dot(band_windows(subcarriers, lags), traces))
            emitted = spread + term_powers[0] * np.array([1, 0, 0])
        self.emitted = emitted
        self.output_powers = link.amplifier.symbolic_power(self.drives)

    def user_covariances(self) -> tuple[Any, Any]:
        link, (outputs, distortion, kept, excess, spill, scattered) = self.input_link, self._sent
        rows, wanted = link.by_user(self._rows[RECEIVERS]), link.by_user(link.wanted)[:, :1]

        def heard(streams: np.ndarray, more: Any, on_diagonal: Any) -> Any:
            sent = streams * outputs[:, None] @ _adjoint(outputs[:, None]) + more
            diagonal = anp.sum(streams * spill[:, None], axis=-1) + on_diagonal
            covariance = kept * sent + diagonal[..., None] * np.eye(link.inputs)
            return self._on_the_band(rows @ covariance @ _adjoint(rows))

        return heard(wanted, 0, 0) / excess, heard(1 - wanted, distortion[:, None], scattered)

    def _on_the_band(self, values: Any) -> Any:
        return values if self.band.is_wide else values[0]

    def expected(self, variance: float, weights: Any) -> "DenseReception":
        """What an `ExpectedReception` holds."""
        link, rows, twin = self.input_link, self._rows, copy.copy(self)
        kept, shifters = np.exp(-variance), 1 if weights is None else len(weights)
        drives, loads = self._drives, squared_modulus(self._blocks)
        if weights is not None:
            loads = squared_modulus(on_subcarriers(link.band, weights))
            loads = np.ones((link.inputs, shifters)) @ loads
        totals = anp.mean(anp.sum(loads, axis=2), axis=0)
        gain, *higher = map(squared_modulus, link.amplifier.symbolic_series(drives, link.terms))
        in_band = flat_shares(link.terms)[0] if link.band.is_wide else np.ones(link.terms)
        own = 0 * drives
        for q, gains in enumerate(higher, start=1):
            across = 2 * link.shape[1] - 2
            magnified = ((2 * q + 1) ** 2 + across * (2 * q + 1)) / (across + 1)
            turned = drives / shifters
            own = own + in_band[q] * gains * (turned + magnified * (totals - turned))

        reach, spill = (1 - kept) * squared_modulus(rows[RECEIVERS]), gain[:, None] * loads
        scattered = self._on_the_band(reach @ spill)
        excess = anp.maximum(1, kept + (1 - kept) * anp.sum(totals) / anp.sum(drives))
        twin.signal = (kept * self.signal + anp.sum(link.wanted * scattered, axis=-1)) / excess
        twin.interference = kept * self.interference + anp.sum(link.unwanted * scattered, axis=-1)
        twin.distortion = kept * self.distortion + anp.sum(reach * own, axis=-1)
        twin.impairment = 1 + twin.interference + twin.distortion
        twin.sindr = twin.signal / twin.impairment
        twin._sent = *self._sent[:2], kept, excess, (1 - kept) * spill, (1 - kept) * own
        spread = self._on_the_band(anp.sqrt((1 - kept) * anp.sum(spill, axis=2))[:, None])
        twin.probed = {
            name: anp.concatenate([kept**0.5 * self.probed[name], rows[name] * spread], -1)
            / excess**0.5
            for name in link.probes
        }
        return twin


def _adjoint(matrices: Any) -> Any:
    return anp.conj(anp.swapaxes(matrices, -1, -2))


def on_subcarriers(band: Band, matrix: Any) -> Any:
    """Shape (subcarriers, rows, streams)."""
    blocks = anp.transpose(anp.reshape(matrix, (len(matrix), band.groups, -1)), (1, 0, 2))
    if isinstance(band, WideBand):
        return anp.repeat(blocks * band.factors, band.group, axis=0)[: band.subcarriers]
    return blocks


def drives_of(precoder: Any) -> Any:
    return anp.sum(squared_modulus(precoder), axis=1)


def scale_to_power(budget: Budget, precoder: Any) -> Any:
    """The factor at which a precoder spends the budget."""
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
    return anp.sqrt(scale)
