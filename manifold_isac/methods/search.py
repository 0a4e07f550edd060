"""The direct method: the true goal, over all variables together.

One loop takes starts, descends from each with the user's solver, and keeps the best. The best is
then finished on the real hardware. Where that may still lose to a baseline or miss a bound, further
starts get their turn.

Effort is counted in iterations, never in seconds, so that a seed gives one design on any machine.
"""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac._units import from_db
from manifold_isac.methods import sacrifice
from manifold_isac.methods.baselines import baseline, decomposed
from manifold_isac.methods.beamformer import Draft
from manifold_isac.methods.decomposition.continuous import Fit, alternating_minimization
from manifold_isac.methods.discrete import search_phases
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.settings import BASELINES, Settings
from manifold_isac.methods.starts import is_crowded, jittered, starts
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.goal import SLACK, Aim, Bound
from manifold_isac.solvers import SolverRun, StopReason, solve
from manifold_isac.solvers.lagrangian import TIE, Penalty, solve_constrained

# The relative gain at which a run has converged. With a series of many terms, and before phases
# are rounded, the long tail of small gains is not worth its time.
TOLERANCE = 2e-6
_LOOSE_TOLERANCE = 1.5e-5
_LONG_SERIES = 6
# A start is kept if the solver ends above it by this share.
_KEPT_GAIN = 5e-5

# One start is enough unless local optima lie far apart. They do where an amplifier's distortion is
# above this share of its signal, and more so in a crowd, under bounds, with a tunable channel, and
# in an array so small that each antenna counts.
_HEAVY_DISTORTION = 0.008
_SMALL_ARRAY = 32
_SOME_STARTS, _MANY_STARTS = 3, 6
# In a large array, no more follow once this many have found the best optimum again. That is safe
# only while the multipliers add up to little, as dear bounds set optima far apart.
_CONFIRMATIONS = 2
_CHEAP_BOUNDS = 0.05
# No further start begins once iterations times the entries of a reception have passed this.
_MOST_WORK = 1e7
# Starts that may all miss the bounds before feasibility is sought by itself.
_TRIES = 3
# Up to this many channel entries, a baseline can chance on a better optimum than any start.
_FEW_ENTRIES = 128
# A warm start may be a saddle point, so its optimum is kicked by this share of its size.
_KICK = 0.3
# One start is followed by a new sacrifice unless a drive is this far above the mean already, and
# in any case if distortion beamed at the users would be this far above their noise.
_SACRIFICED = 2.5
_FAR_ABOVE_NOISE = 50
# The shares of a coarse surface that are rounded in turn. Rounding all at once loses more.
_ROUNDED_SHARES = (0.4, 0.65, 0.8, 0.9, 1.0)
# Under larger phase errors, fully connected chains that cancel each other no longer pay.
_SMALL_VARIANCE = math.radians(4) ** 2
_SPLITTING_SWEEPS = 30

# For `Pace`. A run is taken to gain at most `_OPTIMISM` times what its second half gained, or what
# its rival still gained from the same iteration on.
_WARM_UP = 20
_LONG_RUN = 80
_SMALL_GAIN = 4e-4
_OPTIMISM = 1.5

# To meet all bounds but the worst, the others weigh this much more.
_PRIORITY = 1e3
_BLAMING_ITERATIONS = 100


class Search:
    """One design by the direct method.

    Attributes:
        runs: The record of every solver run so far.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator, watch: Watch) -> None:
        self._settings, self._rng, self._watch = settings, rng, watch
        self._unused_rng = copy.deepcopy(rng)
        self._solve = functools.partial(
            solve, solver=settings.solver or "lbfgs", seed=rng, verify_gradient=False
        )
        self._is_before_rounding = False
        self.runs: list[SolverRun] = []

    def design(self, problem: Problem, warm_start: Draft | None = None) -> Draft:
        self._is_before_rounding = problem.has_grids
        optima = self._optima(problem, warm_start)
        self._is_before_rounding = False
        best = self._finished(problem, optima)
        for make_starts in self._as_given, self._baselines, self._aimed_at_bounds:
            for start in make_starts(problem, best, warm_start):
                best = min(best, self._polished(problem, start), key=lambda it: it.standing)
        if best.standing.violation and not self._watch.reason:
            best = self._with_one_culprit(problem, best)
        return best.replace(runs=tuple(self.runs))

    def refitted(self, problem: Problem, hybrid: Draft) -> Draft:
        """The best digital weights behind these phases."""
        self._watch.stage = "refitting"
        best = self.descend(problem.with_phases(hybrid.beamformer), hybrid)
        reason = best.stop_reason if hybrid.stop_reason.converged else hybrid.stop_reason
        later = best.replace(stop_reason=reason, power_drift=hybrid.power_drift)
        return hybrid.then(later.replace(runs=tuple(self.runs)))

    # The loop over starts, with exact phases.

    def _optima(self, problem: Problem, warm_start: Draft | None) -> list[Draft]:
        """One or two, the best first."""
        transmitter, variance = problem.transmitter, problem.transmitter.phase_variance
        if transmitter.weights_are_drives or not variance:
            return [self._best_of_starts(relaxed(problem), warm_start)]
        # Errors raise a ridge before the optimum in which fully connected chains cancel a little.
        optima = [] if transmitter.is_lossless else [self._best_of_starts(problem, warm_start)]
        if not optima or (variance < _SMALL_VARIANCE and not self._watch.reason):
            ideal = self._best_of_starts(
                relaxed(problem.with_hardware(phase_variance=0.0)), warm_start
            )
            hybrid = transmitter.nearest(ideal.beamformer)
            if transmitter.is_lossless:
                # Of the many exact splits, those with small weights suffer least.
                fit = Fit(hybrid.precoder, transmitter.chains, True, variance, self._watch.tick)
                hybrid = alternating_minimization(fit, hybrid, _SPLITTING_SWEEPS)
            optima.append(ideal.then(self.descend(problem, ideal.replace(beamformer=hybrid))))
        return sorted(optima, key=lambda draft: draft.standing)

    def _best_of_starts(self, problem: Problem, warm_start: Draft | None) -> Draft:
        problem.link.check_size(problem.transmitter.inputs)
        asked, first_run, leaders = self._settings.starts, len(self.runs), list[Draft]()
        fresh = starts(problem, self._rng, self._watch, leaders)
        if warm_start is None:
            best = self.descend(problem, next(fresh))
        else:
            best = self._from_warm_start(problem, warm_start)
        planned = 1 if warm_start and (asked or 1) == 1 else _descents(problem, asked, best)
        confirmations = 0
        for done in itertools.count(1):
            work = _entries(problem) * sum(run.iterations for run in self.runs[first_run:])
            most = max(planned, _TRIES) if best.standing.violation and not asked else planned
            is_enough = work > _MOST_WORK or _is_confirmed(problem, best, confirmations)
            if self._watch.tick() or done >= most or (is_enough and not asked):
                break
            self._watch.stage, leaders[:] = f"start {done + 1} of at most {most}", [best]
            other = self.descend(problem, next(fresh), rival=best)
            if other.standing.beats(best.standing, TIE):
                confirmations = 0
            elif not best.standing.beats(other.standing, TIE):
                confirmations += 1
            best = _better(best, other)
        return best

    def _from_warm_start(self, problem: Problem, given: Draft) -> Draft:
        first = self.descend(problem, _wired(problem, given))
        if self._watch.reason:
            return first
        kicked = first.beamformer.with_digital(jittered(first.beamformer.digital, self._rng, _KICK))
        second = self.descend(problem, first.replace(beamformer=kicked))
        return first if _better(first, second) is first else first.then(second)

    # On the real hardware.

    def _finished(self, problem: Problem, optima: Sequence[Draft]) -> Draft:
        """With all variables on their grids, in the real wiring, and with the bounds' series."""
        transmitter, smooth = problem.transmitter, relaxed(problem)
        best = _wired(smooth, optima[0])
        if problem.tunable is not None and problem.tunable.is_coarse:
            smooth, best = self._rounded(smooth, best)
            problem, optima = problem.replace(tunable=smooth.tunable), [best]
        if transmitter.needs_discrete_search:
            effort = self._settings.starts
            finish = functools.partial(self._with_grids_held, problem)
            wired = [_wired(problem, each) for each in optima]
            return best.then(search_phases(problem, wired, finish, effort, self._rng, self._watch))
        exact = smooth.covering(best.beamformer)
        if exact is not smooth and not self._watch.reason:
            self._watch.stage = "finishing"
            best = best.then(self.descend(exact, best))
        hybrid, bits = transmitter.nearest(best.beamformer), transmitter.phase_bits
        return best.replace(beamformer=hybrid if bits is None else hybrid.quantized(bits))

    def _rounded(self, problem: Problem, draft: Draft) -> tuple[Problem, Draft]:
        """Rounds a channel's variables a share at a time, and lets all others make up for that."""
        self._watch.stage, tunable = "rounding", problem.tunable
        assert tunable is not None
        for share in _ROUNDED_SHARES[-1 if self._watch.reason else 0 :]:
            tunable, tuning = tunable.coarser(draft.tuning, share)
            problem = problem.replace(tunable=tunable)
            later = self.descend(problem, draft.replace(tuning=tuning))
            draft = draft.then(later.replace(tuning=tunable.coarser(later.tuning, 0)[1]))
        return problem, draft

    def _with_grids_held(self, problem: Problem, start: Draft, rival: Draft | None = None) -> Draft:
        return self.descend(problem.covering(start.beamformer).holding(start), start, rival)

    def _polished(self, problem: Problem, start: Draft) -> Draft:
        """From a start that the hardware can form, to an optimum that is no worse."""
        if not problem.has_grids:
            smooth = relaxed(problem)
            return self._finished(problem, [self.descend(smooth, _wired(smooth, start))])
        held = self._with_grids_held(problem, _wired(problem, start))
        return held if self._watch.reason else _better(held, self._finished(problem, [held]))

    # Further starts. Each of these makes what the hardware can form.

    def _as_given(self, problem: Problem, best: Draft, warm_start: Draft | None) -> Iterator[Draft]:
        """The warm start, which rounding its optimum may have lost, with its nearest phases."""
        if warm_start is not None and problem.has_grids:
            hybrid, bits = _wired(problem, warm_start).beamformer, problem.transmitter.phase_bits
            yield warm_start.replace(beamformer=hybrid if bits is None else hybrid.quantized(bits))

    def _baselines(
        self, problem: Problem, best: Draft, warm_start: Draft | None
    ) -> Iterator[Draft]:
        """The best baseline, if it is ahead. Each is what its own design with this seed gives."""
        scenario, settings = problem.scenario, self._settings
        is_small = scenario.antennas <= _SMALL_ARRAY and scenario.channel.size <= _FEW_ENTRIES
        is_own_search = settings.starts or settings.max_iterations or settings.solver or warm_start
        if not best.standing.violation and (is_own_search or problem.tunable or not is_small):
            return
        ahead = best
        for name in BASELINES:
            if self._watch.tick():
                break
            self._watch.stage, rival = f"baseline {name}", settings.on_same_hardware(name)
            try:
                rival.check_against(scenario)
                plain, rng = Problem.of(scenario, rival), copy.deepcopy(self._unused_rng)
                draft = baseline(plain, rival, rng, self._watch)
                if plain.transmitter.has_phases and draft.beamformer.phases is None:
                    draft = decomposed(plain, draft, rival, rng, self._watch)
                draft = Draft(problem.transmitter.feasible(draft.beamformer))
            except ValueError:  # Some baselines cannot serve this scenario.
                continue
            draft = draft.replace(standing=problem.standing(draft.beamformer))
            ahead = draft if draft.standing.beats(ahead.standing) else ahead
        if ahead is not best:
            yield ahead

    def _aimed_at_bounds(
        self, problem: Problem, best: Draft, warm_start: Draft | None
    ) -> Iterator[Draft]:
        """A design of its own, with the missed bounds as its goal and the others as its bounds."""
        if self._watch.tick() or not best.standing.violation:
            return
        aim = problem.aim
        missed = tuple(it for it in _missed(problem.holding(best), best) if not it.is_budget)
        if aimed := Aim(aim.goal, missed).towards_feasibility():
            self._watch.stage = "seeking feasibility"
            others = tuple(bound for bound in aim.bounds if bound not in missed)
            search = Search(self._settings, copy.deepcopy(self._unused_rng), self._watch)
            draft = search.design(problem.with_aim(Aim(aimed.goal, others)))
            self.runs += draft.runs
            yield Draft(draft.beamformer, tuning=draft.tuning)

    def _with_one_culprit(self, problem: Problem, nearest: Draft) -> Draft:
        """Meets the other bounds, which were given up only to come nearer to the worst one."""
        problem = problem.holding(nearest)
        if len(missed := _missed(problem, nearest).values()) < 2:
            return nearest
        point = problem.point(nearest)
        violations = problem.layout.violations(problem.values(point))
        strengths = np.full(len(violations), _PRIORITY)
        strengths[max(missed, key=lambda span: violations[span].max())] = 1
        margins = np.full(len(violations), 10 * violations.max() / _PRIORITY)
        penalty = Penalty.first(problem.layout, strengths).towards_feasibility(margins)
        limits: dict[str, Any] = {"tolerance": 1e-7, "max_iterations": _BLAMING_ITERATIONS}
        run = self._solve(
            problem.penalized(penalty),
            initial_point=point,
            callback=lambda *_: self._watch.tick(),
            **limits,
        )
        reason = self._watch.reason or StopReason.INFEASIBLE
        return nearest.then(self._recorded(problem, _ending_at(run, problem, run.point, reason)))

    # From one start to its local optimum.

    def descend(self, problem: Problem, start: Draft, rival: Draft | None = None) -> Draft:
        """The result is no worse than the start. It gives up once it cannot beat `rival`.

        Once time is up no run begins, since a first iteration can cost many scorings.
        """
        settings, aim, point = self._settings, problem.searched_aim, problem.point(start)
        if (first := problem.reading(point).standing).cost == np.inf:
            raise ValueError(
                f"{aim.goal.metric.name} or a bound is NaN or infinite at the start of the design"
            )
        if self._watch.tick():
            history = [float(aim.goal.from_cost(first.cost))]
            return problem.draft(point).replace(history=history, stop_reason=self._watch.reason)
        tolerance = settings.tolerance
        if tolerance is None:
            is_rough = problem.link.terms > _LONG_SERIES or self._is_before_rounding
            tolerance = _LOOSE_TOLERANCE if is_rough and aim.is_plain else TOLERANCE
        rivals = [] if rival is None else aim.goal.values(np.array(rival.history))
        pace = Pace(rivals, tolerance if settings.tolerance is None else None)

        def should_stop(_point: Any, cost: float) -> bool:
            return self._watch.tick(aim.goal.from_cost(cost)) or (
                aim.is_plain and pace.is_over(cost)
            )

        limits = {"tolerance": tolerance, "max_iterations": settings.max_iterations}
        run = run_solver(problem, point, self._solve, rival, callback=should_stop, **limits)
        if pace.has_settled or self._watch.reason:
            reason = self._watch.reason or StopReason.COST_TOLERANCE
            run = dataclasses.replace(run, stop_reason=reason, message=reason.advice)
        # The solver aims further inside the bounds than a result must lie, and may pay for that.
        if not aim.is_plain and first.beats(problem.reading(run.point).standing, _KEPT_GAIN):
            is_met = run.stop_reason is StopReason.INFEASIBLE and not first.violation
            run = _ending_at(
                run, problem, point, StopReason.ONLY_FEASIBLE if is_met else run.stop_reason
            )
        return self._recorded(problem, run)

    def _recorded(self, problem: Problem, run: SolverRun) -> Draft:
        self.runs.append(run)
        return problem.draft(run.point).replace(
            history=problem.aim.goal.from_cost(run.history).tolist(),
            stop_reason=run.stop_reason,
            multipliers=run.inequality_multipliers if len(run.inequality_multipliers) else None,
        )


def run_solver(
    problem: Problem, start: Any, solve: Any, rival: Draft | None = None, **limits: Any
) -> SolverRun:
    """One run of `solve` or, under bounds, an augmented Lagrangian method around it."""
    if problem.searched_aim.is_plain:
        return solve(problem.penalized(), initial_point=start, **limits)
    if rival is not None and not rival.standing.violation:
        limits["rival"] = rival.standing.cost
    limits |= {"strengths": problem.strengths(start), "allowances": problem.searched_aim.allowances}
    return solve_constrained(problem, start, solve, slack=SLACK, **limits)


def relaxed(problem: Problem) -> Problem:
    """What is optimised while phases are exact. An array that can form any precoder is digital."""
    transmitter = problem.transmitter
    if not transmitter.has_phases or not transmitter.is_lossless:
        return problem
    if transmitter.phase_variance and not transmitter.weights_are_drives:
        return problem
    return problem.digital().with_hardware(phase_variance=transmitter.phase_variance)


def _wired(problem: Problem, draft: Draft) -> Draft:
    return draft.replace(beamformer=problem.transmitter.nearest(draft.beamformer))


def _missed(problem: Problem, draft: Draft) -> dict[Bound, slice]:
    """The bounds that a draft misses, and where each lies in the problem's values."""
    aim = problem.searched_aim
    violations = aim.layout.violations(problem.values(problem.point(draft)))
    spans = zip(aim.bounds, aim.spans[1:], strict=True)
    return {bound: span for bound, span in spans if violations[span].max(initial=0) > SLACK}


def _ending_at(run: SolverRun, problem: Problem, point: Any, reason: StopReason) -> SolverRun:
    """The record of a run under bounds, with this point for its last entry."""
    values = problem.values(point)
    violation = float(problem.layout.violations(values).max())
    violations = np.resize(run.violations, len(run.history))
    return dataclasses.replace(
        run,
        point=point,
        history=np.append(run.history[:-1], problem.layout.cost(values)),
        violation=violation,
        violations=np.append(violations[:-1], violation),
        stop_reason=reason,
        message=reason.advice,
    )


def _better(held: Draft, other: Draft) -> Draft:
    """Two runs into one optimum differ by rounding, which should not decide between them."""
    return other if other.standing.beats(held.standing, 10 * TOLERANCE) else held


def _is_confirmed(problem: Problem, best: Draft, confirmations: int) -> bool:
    prices = 0 if best.multipliers is None else best.multipliers.sum()
    is_smooth = problem.link.inputs > _SMALL_ARRAY and prices < _CHEAP_BOUNDS
    return is_smooth and confirmations >= _CONFIRMATIONS and not best.standing.violation


def _descents(problem: Problem, asked: int | None, first: Draft) -> int:
    """With subarrays, each start is followed by new weights for the best phases so far."""
    count = asked or _starts_needed(problem)
    if not problem.transmitter.has_subarrays:
        return count
    drives = row_powers(first.beamformer.digital)
    snr = from_db(problem.scenario.peak_snr_db[: problem.scenario.users].mean())
    is_sacrificed = drives.max() >= _SACRIFICED * drives.mean()
    may_gain = not is_sacrificed or _distortion_ratio(problem) * snr > _FAR_ABOVE_NOISE
    return 2 * count if count > 1 or (may_gain and sacrifice.applies(problem.per_stream())) else 1


def _starts_needed(problem: Problem) -> int:
    link, transmitter, goal = problem.link, problem.transmitter, problem.aim.goal
    if problem.tunable is not None:
        return _MANY_STARTS
    if link.terms == 1 and link.user_antennas == 1 and not transmitter.has_phases:
        # WMMSE's start all but solves a sum of rates, and other goals make a convex problem.
        is_sum = goal.size == 1 and goal.metric.rate_factors is not None
        if not is_sum or (problem.may_drop_users and not problem.weights[link.users :].any()):
            return 1
    has_few_chains = transmitter.has_subarrays and transmitter.chains < 2 * link.per_stream.users
    is_small = link.inputs <= _SMALL_ARRAY
    if is_small or has_few_chains or is_crowded(problem) or not problem.may_drop_users:
        return _MANY_STARTS
    return _SOME_STARTS if _distortion_ratio(problem) > _HEAVY_DISTORTION else 1


def _distortion_ratio(problem: Problem) -> float:
    """Of one amplifier at an even share of the budget, relative to its signal."""
    link = problem.link
    powers = (
        np.abs(link.amplifier.series(np.array([problem.budget.even_drive]), link.terms)[0]) ** 2
    )
    return float(powers[1:].sum() / powers[0, 0])


def _entries(problem: Problem) -> int:
    """What one iteration works on, roughly."""
    link = problem.link
    each = link.wanted.size * (problem.transmitter.inputs if link.band.is_wide else 1)
    return link.band.subcarriers * problem.transmitter.inputs * link.terms * each


class Pace:
    """Ends a run that cannot catch up with a rival, or whose gains have become negligible.

    Args:
        rival: The costs of the best run so far, at each iteration.
        tolerance: The solver's, or None if only that is to say when gains are negligible.

    Attributes:
        has_settled: Whether the second half of the run has gained next to nothing.
    """

    def __init__(self, rival: Sequence[float], tolerance: float | None) -> None:
        self._rival = rival
        self._small_gain = 0 if tolerance is None else max(_SMALL_GAIN, 100 * tolerance)
        self._costs: list[float] = []
        self.has_settled = False

    def is_over(self, cost: float) -> bool:
        self._costs.append(cost)
        count = len(self._costs)
        gain = self._costs[count // 2] - cost
        self.has_settled = count >= _LONG_RUN and gain < self._small_gain * abs(cost)
        if self.has_settled or count < _WARM_UP or not len(self._rival):
            return self.has_settled
        rivals_gain = self._rival[min(count, len(self._rival) - 1)] - self._rival[-1]
        return cost - _OPTIMISM * max(gain, rivals_gain) > self._rival[-1]
