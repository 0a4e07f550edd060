"""The direct method: the true goal, over phases and digital weights together."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.backoff import at_best_level
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess, is_lossless
from manifold_isac.methods.direct import sacrifice
from manifold_isac.methods.direct.architectures import architecture_for
from manifold_isac.methods.direct.candidates import (
    digital_starts,
    fully_connected_starts,
    partially_connected_starts,
)
from manifold_isac.methods.direct.concentration import with_concentrations
from manifold_isac.methods.direct.descent import TOLERANCE, Descent
from manifold_isac.methods.direct.effort import (
    affords_another,
    default_starts,
    is_driven_hard,
    is_limited_by_distortion,
)
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import is_solved_by_its_start, jittered
from manifold_isac.methods.watch import Watch

_KICK = 0.3
# For a long tail of small gains that is not worth its time: with a series of many terms, or after a
# start that is all but optimal.
_LOOSE_TOLERANCE = 1.5e-5
# Starts that may all miss the bounds before these count as impossible.
_TRIES = 3


class DirectSearch:
    """One design by the direct method.

    Each start descends on a short form of the amplifier's series, and is dropped once it cannot
    win. The best is finished on the whole series, and split if the array can form it exactly.

    Attributes:
        architecture: What is optimised. A hybrid array that can form any precoder is `Digital`.
    """

    def __init__(
        self, spec: Spec, settings: Settings, rng: np.random.Generator, watch: Watch
    ) -> None:
        self._spec, self._settings, self._rng, self._watch = spec, settings, rng, watch
        self._descend = Descent(settings, rng, watch)
        self._full, chains = settings.connection == "full", settings.rf_chains
        lossless = chains is None or is_lossless(spec.link.shape, chains, self._full)
        self._chains = None if lossless else chains
        self._subarrays = None if self._full else self._chains
        spec.link.check_size(self._subarrays or spec.link.inputs)
        self.architecture = self._rough = architecture_for(spec, self._chains, self._full)
        # A limit on iterations is for one run, so it leaves no room for two stages.
        if settings.max_iterations is None and (rough := spec.roughly()) is not spec:
            self._rough = architecture_for(rough, self._chains, self._full)
        is_dear = self._rough is not self.architecture and spec.aim.is_plain
        is_done = lossless and settings.starts is None and is_solved_by_its_start(spec)
        self._is_checking = is_done and settings.solver is None
        is_loose = (is_dear or is_done) and settings.tolerance is None
        self._tolerance = _LOOSE_TOLERANCE if is_loose else None

    def starts(self) -> Iterator[Beamformer]:
        spec, chains, rng = self._spec, self._chains, self._rng
        if chains is None:
            precoders = digital_starts(spec, rng)
            if (
                spec.link.terms > 2
                and is_driven_hard(spec)
                and spec.link.users > sacrifice.MAX_USERS
            ):
                precoders = with_concentrations(
                    spec, precoders, lambda: self._incumbent.beamformer.digital, rng
                )
            starts: Iterator[Beamformer] = map(Beamformer, precoders)
        elif self._full:
            starts = fully_connected_starts(spec, chains, rng)
        else:
            starts = partially_connected_starts(
                spec, chains, rng, lambda: self._incumbent.beamformer
            )
        return (at_best_level(spec, start) for start in starts)

    def run(self, warm_start: Beamformer | None) -> Draft:
        self._try_starts(warm_start)
        best = self._finished(self._incumbent)
        return dataclasses.replace(best, runs=tuple(self._descend.runs))

    def _try_starts(self, warm_start: Beamformer | None) -> None:
        starts, asked = self.starts(), self._settings.starts
        if warm_start is None:
            count = asked or default_starts(self._spec, self._subarrays)
            self._incumbent = self._descend(
                self._rough, next(starts), self._tolerance, is_checking=self._is_checking
            )
        else:
            count, self._incumbent = asked or 1, self._from_warm_start(warm_start)
        # Each start is followed by a fresh digital design for the best phases so far. A lone start
        # needs that only if its solver has come upon no sacrifice, or much hangs on the choice.
        if self._subarrays and (count > 1 or (warm_start is None and self._may_sacrifice_better())):
            count *= 2
        for done in itertools.count(1):
            if self._watch.reason or (
                done >= count if asked else not self._wants_more(done, count)
            ):
                return
            self._watch.stage = f"start {done + 1} of at most {max(count, done + 1)}"
            draft = self._descend(self._rough, next(starts), self._tolerance, self._incumbent)
            self._incumbent = _better(self._incumbent, draft)

    def _wants_more(self, done: int, count: int) -> bool:
        if self._incumbent.standing.violation:
            count = _TRIES
        iterations = sum(run.iterations for run in self._descend.runs)
        return done < count and affords_another(self._rough.spec, self._subarrays, iterations, done)

    def _finished(self, draft: Draft) -> Draft:
        spec = self._spec.covering(row_powers(draft.beamformer.precoder).max())
        if not spec.fits(self._subarrays or spec.link.inputs):
            spec = self._spec
        if spec.link.terms > self._rough.spec.link.terms and self._settings.max_iterations is None:
            self._watch.stage = "finishing"
            exact = architecture_for(spec, self._chains, self._full)
            draft = draft.then(self._descend(exact, draft.beamformer, self._tolerance))
        chains, digital = self._settings.rf_chains, draft.beamformer
        if chains is None or digital.phases is not None:
            return draft
        return dataclasses.replace(
            draft, beamformer=first_guess(digital.digital, chains, self._full)
        )

    def _may_sacrifice_better(self) -> bool:
        drives = row_powers(self._incumbent.beamformer.digital)
        has_none = drives.max() < 2.5 * drives.mean()
        return sacrifice.applies(self._spec) and (has_none or is_limited_by_distortion(self._spec))

    def _from_warm_start(self, given: Beamformer) -> Draft:
        if self._chains is None:
            given = Beamformer(given.precoder)
        elif not (given.fully_connected and self._full and len(given.digital) == self._chains):
            given = first_guess(given.precoder, self._chains, self._full)
        first = self._descend(self._rough, given)
        # A given start may be a saddle point, or share the symmetry of one.
        kicked = first.beamformer.with_digital(jittered(first.beamformer.digital, self._rng, _KICK))
        second = self._descend(self._rough, kicked)
        return first if _better(first, second) is first else first.then(second)


def _better(held: Draft, other: Draft) -> Draft:
    """Two runs into one optimum differ by rounding, which should not decide between them."""
    return other if other.standing.beats(held.standing, 10 * TOLERANCE) else held
