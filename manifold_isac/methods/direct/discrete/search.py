"""Climbs from several roundings of the continuous optima, and keeps the best."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer, fitted
from manifold_isac.methods.decomposition.discrete import discrete_search
from manifold_isac.methods.decomposition.fit import Fit, column_space
from manifold_isac.methods.direct.architectures import with_fixed_phases
from manifold_isac.methods.direct.descent import Descent
from manifold_isac.methods.direct.discrete.climb import Climb
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.spec import Spec

# No climb begins after this many rounds. A user's number of starts replaces the first factor.
_DEFAULT_EFFORT = 3
_ROUNDS = 25
_CLIMBS = 4
# The share of the phases that a kick moves, and about the most that it moves.
_KICK = 0.12
_MOST_KICKED = 24


def search_phases(spec: Spec, hybrids: Sequence[Beamformer], descend: Descent) -> Draft:
    """Phases on the grid of `phase_bits`, and the best weights for them under the aim's bounds.

    Args:
        hybrids: Good beamformers with any phases, the best first.
    """
    settings, watch, bits = descend.settings, descend.watch, descend.settings.phase_bits
    assert bits is not None
    effort, climb = (
        settings.starts or _DEFAULT_EFFORT,
        Climb(spec.roughly(), bits, descend.rng, watch),
    )
    drafts: list[Draft] = []

    def best() -> Draft:
        return min(drafts, key=lambda draft: draft.standing)

    starts = _starts(hybrids, bits, descend.rng, best)
    for number, start in enumerate(itertools.islice(starts, effort * _CLIMBS), start=1):
        watch.stage = f"{bits}-bit phases, start {number}"
        # Rounding once more clears what many small steps have added to the phases.
        hybrid = climb(start).quantized(bits, np.zeros(len(start.digital)))
        exact = spec.covering(row_powers(hybrid.precoder).max())
        drafts.append(descend(with_fixed_phases(exact, hybrid), hybrid))
        if watch.reason or climb.rounds >= effort * _ROUNDS:
            break
    return best()


def _starts(
    hybrids: Sequence[Beamformer], bits: int, rng: np.random.Generator, best: Callable[[], Draft]
) -> Iterator[Beamformer]:
    """The nearest phases and the nearest precoder; then other roundings, and kicks to the best."""
    for hybrid in hybrids:
        yield hybrid.quantized(bits)
        yield _nearest_precoder(hybrid, bits)
    for hybrid in itertools.cycle(hybrids):
        yield hybrid.quantized(bits, rng.uniform(0, 2 * np.pi, len(hybrid.digital)))
        for _ in range(1 if hybrid.fully_connected else 4):
            yield _kicked(best().beamformer, bits, rng)


def _nearest_precoder(hybrid: Beamformer, bits: int) -> Beamformer:
    chains, precoder, full = len(hybrid.digital), hybrid.precoder, hybrid.fully_connected
    phases = discrete_search(Fit(column_space(precoder, chains), chains, full), hybrid, bits).phases
    assert phases is not None
    return fitted(precoder, phases, full)


def _kicked(hybrid: Beamformer, bits: int, rng: np.random.Generator) -> Beamformer:
    assert hybrid.phases is not None
    share = min(_KICK, _MOST_KICKED / hybrid.phases.size)
    steps = rng.choice([-1, 0, 1], hybrid.phases.shape, p=[share / 2, 1 - share, share / 2])
    return dataclasses.replace(hybrid, phases=hybrid.phases * np.exp(2j * np.pi / 2**bits * steps))
