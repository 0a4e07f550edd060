"""A draft on the real amplifiers: brought within the budget, scored exactly, and reported."""

import copy
import dataclasses
import numbers
from collections.abc import Iterator

import numpy as np

from manifold_isac._arguments import Seed
from manifold_isac.methods.backoff import backoff_advice
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.fragility import fragility_advice
from manifold_isac.methods.result import DesignResult
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.aim import Reading
from manifold_isac.metrics.evaluation import measure
from manifold_isac.model.phase_errors import PhaseErrors
from manifold_isac.model.reception import Reception
from manifold_isac.model.scoring import exact_reception


class Outcome:
    """The figures of exactly the precoder that the user gets.

    Attributes:
        draft: Within the budget, and with its true score at the end of its history.
        evaluation: That score, which under phase errors is the expected one.
    """

    def __init__(
        self,
        spec: Spec,
        draft: Draft,
        phase_error_deg: float | None = None,
        digital_objective: float | None = None,
    ) -> None:
        self._spec, self._digital_objective = spec, digital_objective
        self._scenario = scenario = spec.scenario
        beamformer = feasible(spec.budget, draft.beamformer)
        self._precoder = self._by_subcarrier(beamformer.precoder[spec.link.feeds])
        self._digital = self._precoder
        if beamformer.phases is not None:
            self._digital = self._by_subcarrier(beamformer.digital)
        self._shared_weights = self._digital if beamformer.fully_connected else None
        reception = exact_reception(scenario, self._precoder)
        self._nominal = self.evaluation = measure(scenario, self._precoder, reception)
        self._nominal_reading = self._reading = self._read(reception)
        if phase_error_deg:
            errors = PhaseErrors(phase_error_deg, self._shared_weights)
            self.evaluation = measure(scenario, self._precoder, reception, errors)
            self._reading = self._read(errors.expected(reception))
        history = [*draft.history[:-1], self._reading.goal_value]
        self.draft = dataclasses.replace(draft, beamformer=beamformer, history=history)

    def beats(self, other: "Outcome") -> bool:
        return self._reading.standing.beats(other._reading.standing)

    def with_draft(self, draft: Draft) -> "Outcome":
        """The same beamformer and figures, as the end of another draft's record."""
        twin = copy.copy(self)
        twin._digital_objective = None
        history = [*draft.history[:-1], self._reading.goal_value]
        twin.draft = dataclasses.replace(draft, beamformer=self.draft.beamformer, history=history)
        return twin

    def _read(self, reception: Reception) -> Reading:
        return Reading(self._spec.aim, reception.with_probes(self._spec.aim.probes))

    def _by_subcarrier(self, matrix: np.ndarray) -> np.ndarray:
        precoders = self._spec.link.band.precoders(matrix)
        return precoders.reshape(*self._scenario.precoder_shape[:-2], *precoders.shape[-2:])

    def result(self, settings: Settings, watch: Watch, seed: Seed) -> DesignResult:
        draft, analog = self.draft, self.draft.beamformer.analog
        warnings = *self.evaluation.warnings, *dict.fromkeys(self._concerns(settings, watch))
        evaluation = dataclasses.replace(self.evaluation, warnings=warnings)
        return DesignResult(
            precoder=self._precoder,
            analog=None if analog is None else analog[self._spec.link.feeds],
            digital=self._digital,
            evaluation=evaluation,
            history=np.array(draft.history),
            stop_reason=watch.reason or draft.stop_reason,
            digital_objective=self._digital_objective,
            power_drift=draft.power_drift,
            runs=draft.runs,
            time=watch.elapsed,
            scenario=self._scenario,
            settings=settings,
            seed=int(seed) if isinstance(seed, numbers.Integral) else None,
            bounds=self._reading.reports(draft.multipliers),
            nominal=evaluation if self._nominal is self.evaluation else self._nominal,
        )

    def _concerns(self, settings: Settings, watch: Watch) -> Iterator[str]:
        users = self._scenario.users
        if settings.rf_chains is not None and settings.rf_chains < users:
            yield f"rf_chains={settings.rf_chains} cannot serve all {users} users at once"
        if watch.reason is not None:
            cause = "Ctrl-C" if watch.reason == "interrupted" else "time_limit"
            yield f"{cause} ended the design after {watch.elapsed:.1f} s; this is its best so far"
        for term in self._spec.aim.terms:
            yield from term.metric.concerns(self._reading.reception)
        yield from backoff_advice(self._spec, self.draft.beamformer, self._nominal_reading)
        if settings.rf_chains is not None and settings.phase_error_deg is None:
            yield from fragility_advice(self._reading, self._shared_weights)
