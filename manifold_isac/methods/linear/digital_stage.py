"""The digital weights of the two-stage baselines."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.backoff import at_best_level
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.linear import wmmse
from manifold_isac.methods.linear.beams import Beams
from manifold_isac.methods.linear.channel import LinearChannel
from manifold_isac.methods.linear.selection import selections_for_sensing
from manifold_isac.methods.spec import Spec

Refine = Callable[[LinearChannel, np.ndarray], wmmse.Ascent]

_SELECTIONS = 2
_PRICE_ROUNDS = 30
_PRICE_SLACK = 2e-3


class DigitalStage:
    """Designs the weights of a digital array, or of a fully connected one with fixed phases.

    Args:
        analog: The phases of a fully connected array.
        refine: What improves on the zero-forcing beams, if anything.
    """

    def __init__(self, spec: Spec, analog: np.ndarray | None, refine: Refine | None) -> None:
        self._spec, self._analog, self._refine = spec, analog, refine
        self._at_antennas = LinearChannel.of(spec)
        self._channel, self._beamformer = self._priced(np.ones(spec.link.inputs))

    def best(self, most: int) -> Draft:
        """The best design that serves at most this many users at once."""
        channel = self._channel
        choices = selections_for_sensing(channel, min(most, channel.inputs), _SELECTIONS)
        return best_of(self._scored(draft) for served in choices for draft in self._drafts(served))

    def _drafts(self, served: np.ndarray) -> Iterator[Draft]:
        beams = Beams(self._channel, served)
        if self._refine is None:
            blocks = beams.at_best_split(self._true_rate)
            draft = Draft(self._beamformer(blocks))
        else:
            start = beams.at_best_split(self._channel.rate)
            blocks, history, stop_reason = self._refine(self._channel, start)
            draft = Draft(self._beamformer(blocks), history, stop_reason)
        yield draft
        if self._spec.budget.drive_limit < np.inf:
            yield dataclasses.replace(draft, beamformer=self._spread(blocks, served))

    def _true_rate(self, blocks: np.ndarray) -> float:
        spec = self._spec
        precoder = spec.budget.scaled(self._beamformer(blocks).precoder)
        return spec.weighted_sum(at_best_level(spec, Beamformer(precoder)).digital)

    def _spread(self, blocks: np.ndarray, served: np.ndarray) -> Beamformer:
        """Brings the drives towards their limit without losing the nulls, as clipping would.

        It is Lawson's iteration. The receivers get the same amplitudes from the precoder that is
        cheapest at a price for each antenna's power, and the price rises where the drive is high.
        """
        channel, budget = self._channel, self._spec.budget
        sensed = np.tile(channel.weights[channel.users :] > 0, (len(served), 1))
        counts = np.hstack([served, sensed])[:, :, None]
        amplitudes = counts * channel.centres @ blocks
        beamformer, prices = self._beamformer(blocks), np.ones(self._spec.link.inputs)
        for _ in range(_PRICE_ROUNDS):
            drives = row_powers(beamformer.precoder)
            loads = drives / drives.mean() * (budget.even_drive / budget.drive_limit)
            if loads.max() < 1 + _PRICE_SLACK or not amplitudes.any():
                break
            prices = np.clip(prices * np.sqrt(loads), 1, 1e6)
            seen, way_back = self._priced(prices)
            beamformer = way_back(np.linalg.pinv(counts * seen.centres, rcond=1e-6) @ amplitudes)
        return beamformer

    def _priced(
        self, prices: np.ndarray
    ) -> tuple[LinearChannel, Callable[[np.ndarray], Beamformer]]:
        """The channel through inputs that cost the same at these prices, and the way back."""
        channel, analog, roots = self._at_antennas, self._analog, np.sqrt(prices)[:, None]
        if analog is None:
            seen = channel.with_rows(channel.rows / roots.T)
            return seen, lambda blocks: Beamformer(channel.matrix(blocks) / roots)
        _, values, vectors = np.linalg.svd(roots * analog, full_matrices=False)
        basis = (vectors.conj().T / np.maximum(values, 1e-300))[:, values > 1e-6 * values[0]]
        seen = channel.with_rows(channel.rows @ (analog @ basis))
        return seen, lambda blocks: Beamformer(basis @ channel.matrix(blocks), analog, True)

    def _scored(self, draft: Draft) -> Draft:
        spec = self._spec
        beamformer = at_best_level(spec, feasible(spec.budget.in_full, draft.beamformer))
        standing = spec.standing(beamformer.precoder)
        return dataclasses.replace(draft, beamformer=beamformer, standing=standing)


def best_of(drafts: Iterable[Draft]) -> Draft:
    return min(drafts, key=lambda draft: draft.standing)
