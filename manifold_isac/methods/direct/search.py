"""The direct method: the true objective, over phases and digital weights together."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess, is_lossless
from manifold_isac.methods.direct import sacrifice
from manifold_isac.methods.direct.architectures import (
    Architecture,
    Digital,
    FullyConnected,
    PartiallyConnected,
)
from manifold_isac.methods.direct.candidates import (
    default_starts,
    digital_starts,
    partially_connected_starts,
)
from manifold_isac.methods.direct.problem import DriveLimit, direct_problem
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.result import Draft
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.starts import jittered
from manifold_isac.model.leading_terms import softness
from manifold_isac.model.objective import Objective
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import SolverRun, solve

_TOLERANCE = 3e-7
_LIMIT_ROUNDS = 12
_LIMIT_SLACK = 1e-5
_KICK = 0.3


class DirectSearch:
    """One design by the direct method.

    Attributes:
        architecture: What is optimised. A hybrid array that can form any precoder is `Digital`.
    """

    def __init__(self, scenario: Scenario, settings: Settings, rng: np.random.Generator) -> None:
        self._objective = objective = Objective.of(scenario)
        self._settings, self._rng, self._max_drive = settings, rng, scenario.max_drive_mw
        self._runs: list[SolverRun] = []
        self._full = settings.connection == "full"
        chains, shape = settings.rf_chains, (scenario.antennas, scenario.users)
        self._chains = None if chains is None or is_lossless(shape, chains, self._full) else chains
        self.architecture: Architecture
        if self._chains is None:
            self.architecture = Digital(objective)
        else:
            kind = FullyConnected if self._full else PartiallyConnected
            self.architecture = kind(objective, self._chains)

    def starts(self) -> Iterator[Beamformer]:
        objective, chains = self._objective, self._chains
        if chains is not None and not self._full:
            return partially_connected_starts(
                objective, chains, self._max_drive, self._rng, lambda: self._incumbent.beamformer
            )
        precoders = digital_starts(objective, self._max_drive, self._rng)
        return (
            Beamformer(f) if chains is None else first_guess(f, chains, True) for f in precoders
        )

    def run(self, warm_start: Beamformer | None) -> Draft:
        subarrays = None if self._full else self._chains
        drafts: Iterator[Draft] = (self._descend(self.architecture, s) for s in self.starts())
        if warm_start is None:
            count = self._settings.starts or default_starts(self._objective, subarrays)
        else:
            count = self._settings.starts or 1
            drafts = itertools.chain([self._from_warm_start(warm_start)], drafts)
        self._incumbent = next(drafts)
        # Each start is followed by a fresh digital design for the best phases so far. A lone start
        # needs that only if its solver has not come upon a sacrifice by itself.
        if subarrays and (count > 1 or (warm_start is None and self._lacks_sacrifice())):
            count *= 2
        best = self._for_hardware(self._incumbent)
        for draft in itertools.islice(drafts, count - 1):
            self._incumbent = _better(self._incumbent, draft)
            best = _better(best, self._for_hardware(draft))
        return dataclasses.replace(best, runs=tuple(self._runs))

    def _lacks_sacrifice(self) -> bool:
        drives = row_powers(self._incumbent.beamformer.digital)
        return sacrifice.applies(self._objective) and drives.max() < 2.5 * drives.mean()

    def _from_warm_start(self, given: Beamformer) -> Draft:
        if self._chains is None:
            given = Beamformer(given.precoder)
        elif not (given.fully_connected and self._full and len(given.digital) == self._chains):
            given = first_guess(given.precoder, self._chains, self._full)
        first = self._descend(self.architecture, given)
        # A given start may be a saddle point, or share the symmetry of one.
        kicked = first.beamformer.with_digital(jittered(first.beamformer.digital, self._rng, _KICK))
        second = self._descend(self.architecture, kicked)
        if _better(first, second) is first:
            return first
        rising = np.maximum(second.history, first.history[-1]).tolist()
        return dataclasses.replace(second, history=first.history + rising)

    def _for_hardware(self, draft: Draft) -> Draft:
        """Splits a digital result for a hybrid array, and rounds the phases to their bits."""
        chains, bits, hybrid = self._settings.rf_chains, self._settings.phase_bits, draft.beamformer
        if chains is None:
            return draft
        if hybrid.phases is None:
            hybrid = first_guess(hybrid.digital, chains, self._full)
        if bits is None:
            return dataclasses.replace(draft, beamformer=hybrid)
        rounded = hybrid.quantized(bits)
        weights_only = (
            FullyConnected(self._objective, chains, rounded.phases)
            if self._full
            else Digital(self._objective, rounded.phases)
        )
        final = self._descend(weights_only, rounded)
        return dataclasses.replace(final, history=draft.history + final.history)

    def _descend(self, architecture: Architecture, start: Beamformer) -> Draft:
        if self._max_drive < math.inf:
            return self._descend_within_limit(architecture, start)
        run = self._solve(architecture, architecture.point(start), None)
        beamformer = architecture.beamformer(*architecture.parts(run.point))
        return Draft(beamformer, (-run.history).tolist(), run.stop_reason)

    def _descend_within_limit(self, architecture: Architecture, start: Beamformer) -> Draft:
        """The method of multipliers. Its last, tiny violation is clipped away."""
        start = feasible(self._objective, start, self._max_drive)
        point = architecture.point(start)
        first = architecture.receive(*architecture.parts(point))
        curvature = softness(self._objective.weights, first.signal, first.impairment) or 1.0
        drive_limit = DriveLimit(self._max_drive, 2 * curvature / len(first.drives))
        history = [first.value]
        for _ in range(_LIMIT_ROUNDS):
            run = self._solve(architecture, point, drive_limit)
            point = run.point
            history.extend((-run.history[1:]).tolist())
            drives = architecture.receive(*architecture.parts(point)).drives
            if drives.max() <= self._max_drive * (1 + _LIMIT_SLACK) or not run.converged:
                break
            drive_limit = DriveLimit(
                self._max_drive, 2 * drive_limit.strength, drive_limit.forces(drives)
            )
        found = architecture.beamformer(*architecture.parts(point))
        found = feasible(self._objective, found, self._max_drive)
        value = self._objective.at(found.precoder).value
        if value < first.value:
            found, value = start, first.value
        return Draft(found, [*history, value], run.stop_reason)

    def _solve(
        self, architecture: Architecture, point: np.ndarray, drive_limit: DriveLimit | None
    ) -> SolverRun:
        settings = self._settings
        run = solve(
            direct_problem(architecture, settings.gradient, drive_limit),
            settings.solver or "lbfgs",
            initial_point=point,
            seed=self._rng,
            max_iterations=settings.max_iterations,
            tolerance=_TOLERANCE if settings.tolerance is None else settings.tolerance,
        )
        self._runs.append(run)
        return run


def _better(held: Draft, other: Draft) -> Draft:
    """Two runs into one optimum differ by rounding, which should not decide between them."""
    return other if other.history[-1] > held.history[-1] * (1 + 10 * _TOLERANCE) else held
