"""What a design returns: its variables, their exact score, what to beware of, and all as text."""

import dataclasses
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifold_isac._arguments import Seed
from manifold_isac._numerics import phases_of, row_powers
from manifold_isac._tables import ShownAsText, facts
from manifold_isac._units import to_db
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.evaluation import (
    Evaluation,
    bounds_table,
    measure,
    receiver_table,
    scenario_facts,
    score_facts,
)
from manifold_isac.metrics.goal import BoundReport, Reading
from manifold_isac.metrics.metric import LINEAR, Reads
from manifold_isac.model.phase_errors import PhaseErrors
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import exact_reception
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.tunable import TunableChannel
from manifold_isac.solvers import SolverRun, StopReason

# In the goal's natural unit: a fifth of a bit, about 1 dB, or 22%.
_CLEAR_GAIN = 0.2
# A share of a rate, or the change in any other metric's natural unit: 1 dB, or 26%.
_SPOILT_SHARE = 0.05
_SPOILT_LOGARITHM = 0.23
# In bit/s/Hz. A user with a lower rate counts as left out.
_NO_SERVICE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(ShownAsText):
    """A precoder that meets the power budget, with its score and how it was found.

    Attributes:
        precoder: F, of shape (antennas, streams), in sqrt(mW). In a wide band it and `digital`
            have a leading subcarrier axis.
        analog: The phase shifters, of shape (antennas, rf_chains); None if fully digital.
        digital: The digital weights. `precoder` is `analog @ digital`, or else `digital` itself.
        evaluation: Rates, powers, drives and warnings of exactly this precoder. With
            `phase_error_deg` they are the expected ones, as are `objective` and `history`.
        history: The goal at the start, after each iteration, and at the end. Until the last
            entry it is that of the amplifier the design assumed.
        stop_reason: Why the design ended.
        digital_objective: The objective before the decomposition, for a method that decomposes.
        power_drift: For the alternating method, the relative error in output power that the
            alternation left, and that a final rescaling removed.
        runs: The record of every solver run, in order.
        time: The seconds that the design took.
        seed: The seed, if it was a number.
        bounds: Each bound with its value, slack and multiplier; those of the budget come last.
        nominal: The evaluation without phase errors. If none were given, it is `evaluation`.
        tuning: A surface's coefficients, movable antennas' positions, or a tunable channel's point.
        scenario: The system, with the channel and the array as they were tuned.
        combiners: For users with several antennas, W of shape (users, antennas of one, streams of
            one), after any subcarrier axis. User k reads its streams as W[k]^H y. They arrive
            apart, unless subcarriers share weights or a goal or bound reads the precoder.
    """

    precoder: np.ndarray
    analog: np.ndarray | None
    digital: np.ndarray
    evaluation: Evaluation
    history: np.ndarray
    stop_reason: StopReason
    digital_objective: float | None
    power_drift: float | None
    runs: tuple[SolverRun, ...]
    time: float
    scenario: Scenario
    settings: Settings
    seed: int | None
    bounds: tuple[BoundReport, ...] = ()
    nominal: Evaluation = None  # type: ignore[assignment]
    tuning: Any = None
    combiners: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.nominal is None:
            object.__setattr__(self, "nominal", self.evaluation)

    @property
    def objective(self) -> float:
        """The weighted sum of rates and sensing mutual information, in bit/s/Hz."""
        return self.evaluation.objective

    @property
    def goal_value(self) -> float:
        """The worst entry of the goal. With the default goal it is `objective`."""
        return float(self.history[-1])

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged

    @property
    def drive_mw(self) -> np.ndarray:
        """Each amplifier's mean input power."""
        return self.evaluation.drive_mw

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.evaluation.warnings

    def __str__(self) -> str:
        return design_report(self)

    def __repr__(self) -> str:
        return (
            f"DesignResult(method={self.settings.method!r}, rf_chains={self.settings.rf_chains}, "
            f"objective={self.objective:.4f}, stop_reason={self.stop_reason.value!r})"
        )


class InfeasibleError(ValueError):
    """No start led to a precoder within the bounds. The search is local, so this is no proof.

    Attributes:
        result: The design that came nearest. It meets the budget, and its `bounds` say what it
            misses.
    """

    def __init__(self, result: DesignResult) -> None:
        self.result = result
        missed = "; ".join(str(bound) for bound in result.bounds if not bound.is_met)
        super().__init__(
            f"no precoder was found within the bounds. In the nearest one, {missed}. "
            f"{_advice(result)}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return InfeasibleError, (self.result,)


def _advice(result: DesignResult) -> str:
    if result.stop_reason in (StopReason.MAX_TIME, StopReason.INTERRUPTED):
        return "The search was cut short; give it more time"
    if result.settings.assumed_amplifier is not None:
        return "Bounds must hold with the real amplifier; tighten them, or drop assumed_amplifier"
    if not result.scenario.allow_backoff and any(
        not report.is_met and not bound.metric.reads & ~Reads.SENT
        for bound, report in zip(
            result.settings.aim(result.scenario).bounds, result.bounds, strict=False
        )
    ):
        return "Loosen the bounds, or set allow_backoff so that less power may be used"
    return "Loosen the bounds, or try more starts"


def scored(
    problem: Problem,
    draft: Draft,
    settings: Settings,
    watch: Watch,
    seed: Seed,
    digital_objective: float | None,
    tunable: TunableChannel | None,
) -> DesignResult:
    """A draft on the real amplifiers: brought within the budget, and scored as it is sent."""
    scenario, link, aim = problem.scenario, problem.link, problem.aim
    beamformer = _with_separate_streams(problem, problem.transmitter.feasible(draft.beamformer))
    precoder = digital = as_sent(problem, beamformer.precoder[link.wires])
    if beamformer.phases is not None:
        digital = as_sent(problem, beamformer.digital)
    shared = digital if beamformer.fully_connected else None
    reception = exact_reception(scenario, precoder)
    evaluation = nominal = measure(scenario, precoder, reception)
    reading = nominal_reading = Reading(aim, reception.with_probes(aim.probes))
    if settings.phase_error_deg:
        errors = PhaseErrors(settings.phase_error_deg, shared)
        evaluation = measure(scenario, precoder, reception, errors)
        reading = Reading(aim, errors.expected(reception).with_probes(aim.probes))

    reason = watch.reason or draft.stop_reason
    if reason is StopReason.INFEASIBLE and not reading.standing.violation:
        reason = StopReason.ONLY_FEASIBLE
    warnings = [
        *evaluation.warnings,
        *_about_ending(reason, watch),
        *_about_users(settings, problem, evaluation),
    ]
    if tunable is not None and settings.method != "direct":
        warnings.append(
            f"method {settings.method} designs for the channel as it starts; "
            "only method direct tunes it"
        )
    warnings += _about_range(problem, evaluation)
    warnings += (text for term in aim.terms for text in term.metric.concerns(reading.reception))
    if not watch.reason:
        warnings += _about_power(problem, beamformer, reading)
    if beamformer.phases is not None and settings.phase_error_deg is None and not watch.reason:
        warnings += _fragility(nominal_reading, shared)
    evaluation = dataclasses.replace(evaluation, warnings=tuple(dict.fromkeys(warnings)))
    is_priced = draft.multipliers is not None and len(draft.multipliers) == aim.layout.inequalities
    return DesignResult(
        precoder=precoder,
        analog=None if beamformer.analog is None else beamformer.analog[link.wires],
        digital=digital,
        evaluation=evaluation,
        history=np.array([*draft.history[:-1], reading.goal_value]),
        stop_reason=reason,
        digital_objective=digital_objective,
        power_drift=draft.power_drift,
        runs=draft.runs,
        time=watch.elapsed,
        scenario=scenario,
        settings=settings,
        seed=int(seed) if isinstance(seed, numbers.Integral) else None,
        bounds=reading.reports(draft.multipliers if is_priced else None),
        nominal=nominal if settings.phase_error_deg else evaluation,
        combiners=_combiners(scenario, reading.reception),
        tuning=tunable and tunable.tuning(tunable.start | draft.tuning),
    )


def _with_separate_streams(problem: Problem, beamformer: Beamformer) -> Beamformer:
    """Mixes each user's streams so that each of its combiners hears one. That changes no metric."""
    link, scenario = problem.link, problem.scenario
    reads_columns = any(term.metric.reads & Reads.PRECODER for term in problem.aim.terms)
    if link.user_streams == 1 or link.band.group > 1 or reads_columns:
        return beamformer
    precoder = as_sent(problem, beamformer.precoder[link.wires])
    heard = _heard(scenario, received(exact_reception(scenario, precoder)))
    # The rows that the combiners hear are orthogonal, so the nearest unitary matrix parts them.
    left, _, right = np.linalg.svd(heard.reshape(-1, *heard.shape[-3:]))
    weights = beamformer.digital.reshape(len(beamformer.digital), link.band.subcarriers, -1).copy()
    own = weights[..., : link.users * link.user_streams].reshape(
        *weights.shape[:2], link.users, 1, -1
    )
    mixed = own @ (left @ right).conj().mT
    weights[..., : link.users * link.user_streams] = mixed.reshape(*weights.shape[:2], -1)
    return beamformer.with_digital(weights.reshape(beamformer.digital.shape))


def _heard(scenario: Scenario, reception: Any) -> np.ndarray:
    """The amplitudes of each user's own streams (columns) behind its combiners (rows)."""
    link, each = reception.input_link, scenario.user_streams
    amplitudes = reception.combiners.conj().mT @ link.by_user(reception.amplitudes)
    own = amplitudes[..., : link.users * each].reshape(*amplitudes.shape[:-1], link.users, each)
    return np.moveaxis(np.diagonal(own, axis1=-4, axis2=-2), -1, -3)


def _combiners(scenario: Scenario, reception: Any) -> np.ndarray | None:
    """Each is turned so that its stream arrives with no phase."""
    if scenario.user_antennas == 1:
        return None
    turns = phases_of(np.diagonal(_heard(scenario, reception), axis1=-2, axis2=-1))
    combiners = reception.combiners * turns[..., None, :]
    return combiners.reshape(*scenario.channel.shape[:-2], *combiners.shape[-3:])


def as_sent(problem: Problem, matrix: np.ndarray) -> np.ndarray:
    """One matrix of the methods, as users see it: with the channel's axis of subcarriers."""
    precoders = problem.link.band.precoders(matrix)
    return precoders.reshape(*problem.scenario.precoder_shape[:-2], *precoders.shape[-2:])


def _about_ending(reason: StopReason, watch: Watch) -> Iterator[str]:
    if watch.reason is not None:
        cause = "Ctrl-C" if watch.reason is StopReason.INTERRUPTED else "time_limit"
        yield (
            f"{cause} ended the design after {watch.elapsed:.1f} s; this is its best so far, "
            "from which warm_start can go on"
        )
    elif not reason.converged:
        more = " More starts may help." if reason is StopReason.ONLY_FEASIBLE else ""
        yield f"the design has not converged ({reason}). {reason.advice}{more}"


def _about_users(settings: Settings, problem: Problem, evaluation: Evaluation) -> Iterator[str]:
    scenario = problem.scenario
    if settings.rf_chains is not None and settings.rf_chains < scenario.users:
        yield f"rf_chains={settings.rf_chains} cannot serve all {scenario.users} users at once"
    # A user whose weight in the goal is zero was left out on request.
    is_wanted = problem.weights[: scenario.users] > 0
    if len(unserved := 1 + np.flatnonzero(is_wanted & (evaluation.rates < _NO_SERVICE))):
        who = "user {} gets" if len(unserved) == 1 else "users {} get"
        yield (
            f"{who.format(', '.join(map(str, unserved)))} no service, with a rate under "
            f"{_NO_SERVICE} bit/s/Hz; to serve everyone, put a floor under rates with at_least"
        )


def _about_range(problem: Problem, evaluation: Evaluation) -> Iterator[str]:
    budget, peak = problem.budget, evaluation.drive_mw.max()
    if budget is problem.scenario.power_budget:
        return
    if budget.has_equal_shares:
        yield (
            f"this power needs a mean drive of {to_db(peak):.2f} dBm, at or past the end of the "
            "amplifier's measured range, so all drives are kept equal; set extrapolate to free them"
        )
    elif peak > 0.99 * budget.drive_limit:
        yield (
            f"the drives are kept inside the amplifier's measured range, up to "
            f"{to_db(budget.drive_limit):.2f} dBm; set extrapolate to trust the model beyond it"
        )


def _about_power(problem: Problem, beamformer: Beamformer, reading: Reading) -> Iterator[str]:
    """Whether the budget forces a power at which the goal is clearly worse."""
    goal, standing, budget = problem.aim.goal, reading.standing, problem.budget
    if budget.is_ceiling:
        if budget.spent(reading.reception.drives) < 1e-12 * budget.power:
            yield f"{goal.metric.name} is best with no power at all; add a floor with at_least"
        return
    if goal.metric.rewards_silence:
        return
    lower, better = problem.turned_down(beamformer, standing)
    if not better.violation and better.cost < standing.cost - _CLEAR_GAIN:
        power = to_db(budget.spent(row_powers(lower.precoder)))
        yield (
            f"less power would score better: turned down to {power:.1f} dBm, this precoder has "
            f"{goal.metric.name} {goal.from_cost(better.cost):.4g} in place of "
            f"{reading.goal_value:.4g}; set allow_backoff to make power_dbm a ceiling"
        )


def _fragility(reading: Reading, weights: np.ndarray | None) -> Iterator[str]:
    """A warning, if phase errors of one degree would spoil the goal or clearly break a bound.

    Args:
        reading: Of a hybrid array's nominal precoder.
        weights: Its digital weights, if it is fully connected.
    """
    aim = reading.aim
    expected = Reading(aim, PhaseErrors(1, weights).expected(reading.reception))
    advice = "set phase_error_deg to design for such errors"
    before, after = map(aim.layout.cost, (reading.values, expected.values))
    is_linear = aim.goal.metric.scale is LINEAR
    if after - before > (_SPOILT_SHARE * abs(before) if is_linear else _SPOILT_LOGARITHM):
        yield (
            f"phase errors of one degree would take {aim.goal.metric.name} from "
            f"{reading.goal_value:.4g} to about {expected.goal_value:.4g}; {advice}"
        )
        return
    for bound, span in zip(aim.bounds, aim.spans[1:], strict=True):
        limit = _SPOILT_SHARE if bound.scale is LINEAR else _SPOILT_LOGARITHM
        if (expected.values[span] > np.maximum(reading.values[span], 0) + limit).any():
            name = bound.metric.name
            yield f"phase errors of one degree would break the bound on {name}; {advice}"


def design_report(result: DesignResult, origin: str | None = None) -> str:
    """`origin` says where the channel came from."""
    settings, scenario = result.settings, result.scenario
    effort = f"{len(result.history) - 1} iterations, {result.time:.2f} s"
    lines = scenario_facts(scenario, origin) | {
        "Design": f"{settings.method}, {', '.join(_hardware(settings))}",
        "Stopped": f"{result.stop_reason} ({effort}). {result.stop_reason.advice}",
    }
    if settings.minimize or settings.goal_name != "objective":
        verb = "minimize" if settings.minimize else "maximize"
        lines["Goal"] = f"{verb} {settings.goal_name}: {result.goal_value:.6g}"
    lines |= score_facts(scenario, result.evaluation)
    if settings.phase_error_deg:
        lines["Nominal"] = f"objective {result.nominal.objective:.4f} bit/s/Hz without phase errors"
    if result.digital_objective is not None:
        lines["Digital"] = f"{result.digital_objective:.4f} bit/s/Hz before the decomposition"
    if result.power_drift is not None:
        lines["Drift"] = f"{result.power_drift:+.2%} in output power, removed by rescaling"
    tables = [facts(lines), receiver_table(scenario, result.evaluation)]
    return "\n\n".join([*tables, bounds_table(result.bounds)] if result.bounds else tables)


def _hardware(settings: Settings) -> Iterable[str]:
    if settings.rf_chains is None:
        yield "fully digital"
    else:
        yield f"{settings.rf_chains} RF chains"
        yield "fully connected" if settings.connection == "full" else "partially connected"
    if settings.subarrays != "runs":
        yield f"subarrays as {settings.subarrays}"
    if settings.phase_bits:
        yield f"{settings.phase_bits}-bit phases"
    if settings.subcarrier_group > 1:
        yield f"subcarriers in groups of {settings.subcarrier_group}"
