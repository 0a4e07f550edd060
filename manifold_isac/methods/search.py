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
from manifold_isac.metrics.goal import SLACK
from manifold_isac.solvers import SolverRun, StopReason, solve
from manifold_isac.solvers.lagrangian import Penalty, solve_constrained

# The relative gain at which a run has converged. With a series of many terms, and before phases
# are rounded, the long tail of small gains is not worth its time.
TOLERANCE = 2e-6
_LOOSE_TOLERANCE = 1.5e-5
_LONG_SERIES = 6

# Starts, where one is not enough: local optima lie far apart in a crowd, in an array so small that
# each antenna counts, and where an amplifier's distortion is above this share of its signal.
_STARTS = 6
_SMALL_ARRAY = 32
_HEAVY_DISTORTION = 0.008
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
# The discrete search's effort, unless the user gives a number of starts.
_DISCRETE_EFFORT = 3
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
        self.runs: list[SolverRun] = []

    def design(self, problem: Problem, warm_start: Draft | None = None) -> Draft:
        best = self._finished(problem, self._optima(problem, warm_start))
        for make_starts in self._as_given, self._baselines, self._aimed_at_bounds:
            for start in () if self._watch.tick() else make_starts(problem, best, warm_start):
                best = min(best, self._polished(problem, start), key=lambda it: it.standing)
        if best.standing.violation and not self._watch.reason:
            best = self._with_one_culprit(problem, best)
        return best.replace(runs=tuple(self.runs))

    def refitted(self, problem: Problem, hybrid: Draft) -> Draft:
        """The best digital weights behind these phases."""
        self._watch.stage = "refitting"
        held = problem.with_hardware(held=hybrid.beamformer.phases)
        best = self.descend(held, hybrid)
        return hybrid.then(best.replace(runs=tuple(self.runs), power_drift=hybrid.power_drift))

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
        leaders: list[Draft] = []
        fresh = starts(problem, self._rng, self._watch, leaders)
        asked, first_run = self._settings.starts, len(self.runs)
        if warm_start is None:
            best = self.descend(problem, next(fresh))
            planned = _planned(problem, asked, best)
        else:
            best = self._from_warm_start(problem, warm_start)
            planned = _planned(problem, asked, best) if (asked or 1) > 1 else 1
        for done in itertools.count(1):
            work = _entries(problem) * sum(run.iterations for run in self.runs[first_run:])
            most = planned if asked or not best.standing.violation else _TRIES
            if self._watch.tick() or done >= most or (work > _MOST_WORK and not asked):
                break
            self._watch.stage = f"start {done + 1} of at most {most}"
            leaders[:] = [best]
            best = _better(best, self.descend(problem, next(fresh), rival=best))
        return best

    def _from_warm_start(self, problem: Problem, given: Draft) -> Draft:
        wired = problem.transmitter.nearest(given.beamformer)
        first = self.descend(problem, given.replace(beamformer=wired))
        if self._watch.reason:
            return first
        kicked = first.beamformer.with_digital(jittered(first.beamformer.digital, self._rng, _KICK))
        second = self.descend(problem, first.replace(beamformer=kicked))
        return first if _better(first, second) is first else first.then(second)

    # On the real hardware.

    def _finished(self, problem: Problem, optima: Sequence[Draft], effort: int = 0) -> Draft:
        """In the real wiring, with phases on their grid and the series that the bounds need."""
        transmitter = problem.transmitter
        if problem.tunable is not None and problem.tunable.is_coarse:
            smooth = relaxed(problem)
            start = optima[0].replace(beamformer=smooth.transmitter.nearest(optima[0].beamformer))
            optima = [self._rounded(smooth, start)]
            problem = (
                problem.with_hardware(phase_bits=None)
                .holding(optima[0])
                .replace(transmitter=transmitter)
            )
        wired = [it.replace(beamformer=transmitter.nearest(it.beamformer)) for it in optima]
        if transmitter.needs_discrete_search:
            effort = effort or self._settings.starts or _DISCRETE_EFFORT
            finish = functools.partial(self._with_held_phases, problem)
            return wired[0].then(
                search_phases(problem, wired, finish, effort, self._rng, self._watch)
            )
        best, smooth = optima[0], relaxed(problem)
        exact = smooth.covering(row_powers(best.beamformer.precoder).max())
        if exact is not smooth and not self._watch.reason:
            self._watch.stage = "finishing"
            best = best.then(self.descend(exact, best))
        hybrid = transmitter.nearest(best.beamformer)
        bits = transmitter.phase_bits
        return best.replace(beamformer=hybrid if bits is None else hybrid.quantized(bits))

    def _rounded(self, problem: Problem, draft: Draft) -> Draft:
        """Rounds a channel's variables a share at a time, and lets all others make up for that."""
        self._watch.stage, tunable = "rounding", problem.tunable
        for share in _ROUNDED_SHARES[-1 if self._watch.reason else 0 :]:
            assert tunable is not None
            tunable, tuning = tunable.coarser(draft.tuning, share)
            later = self.descend(problem.replace(tunable=tunable), draft.replace(tuning=tuning))
            draft = draft.then(later.replace(tuning=tunable.coarser(later.tuning, 0)[1]))
        return draft

    def _with_held_phases(self, problem: Problem, start: Draft) -> Draft:
        exact = problem.covering(row_powers(start.beamformer.precoder).max())
        return self.descend(exact.holding(start), start)

    def _polished(self, problem: Problem, start: Draft) -> Draft:
        """From a start that the hardware can form, to an optimum that is no worse."""
        if problem.transmitter.needs_discrete_search or (
            problem.tunable and problem.tunable.is_coarse
        ):
            start = start.replace(beamformer=problem.transmitter.nearest(start.beamformer))
            held = self._with_held_phases(problem, start)
            return held if self._watch.reason else _better(held, self._finished(problem, [held], 1))
        smooth = relaxed(problem)
        wired = start.replace(beamformer=smooth.transmitter.nearest(start.beamformer))
        return self._finished(problem, [self.descend(smooth, wired)])

    # Further starts. Each of these makes what the hardware can form.

    def _as_given(self, problem: Problem, best: Draft, warm_start: Draft | None) -> Iterator[Draft]:
        """A warm start whose phases are on the grid already."""
        transmitter = problem.transmitter
        if warm_start is not None and transmitter.needs_discrete_search:
            given = warm_start.beamformer
            hybrid = transmitter.nearest(given).quantized(transmitter.phase_bits or 1)
            if np.linalg.norm(hybrid.precoder - given.precoder) < 1e-6 * np.linalg.norm(
                given.precoder
            ):
                yield warm_start.replace(beamformer=hybrid)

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
            if self._watch.tick():
                break
        if ahead is not best:
            yield ahead

    def _aimed_at_bounds(
        self, problem: Problem, best: Draft, warm_start: Draft | None
    ) -> Iterator[Draft]:
        """If the bounds are missed: a design of its own, with meeting them as its goal."""
        if best.standing.violation and (aim := problem.aim.towards_feasibility()):
            self._watch.stage = "seeking feasibility"
            search = Search(self._settings, copy.deepcopy(self._unused_rng), self._watch)
            draft = search.design(problem.with_aim(aim))
            self.runs += draft.runs
            yield Draft(draft.beamformer, tuning=draft.tuning)

    def _with_one_culprit(self, problem: Problem, nearest: Draft) -> Draft:
        """Meets the other bounds, which were given up only to come nearer to the worst one."""
        problem = problem.holding(nearest)
        point = problem.point(nearest)
        violations = problem.layout.violations(problem.values(point))
        missed = [at for at in problem.searched_aim.spans if violations[at].max(initial=0) > SLACK]
        if len(missed) < 2:
            return nearest
        strengths = np.full(len(violations), _PRIORITY)
        strengths[max(missed, key=lambda span: violations[span].max())] = 1
        margins = np.full(len(violations), 10 * violations.max() / _PRIORITY)
        penalty = Penalty.first(problem.layout, strengths).towards_feasibility(margins)
        run = self._solve(
            problem.penalized(penalty),
            initial_point=point,
            tolerance=1e-7,
            max_iterations=_BLAMING_ITERATIONS,
            callback=lambda *_: self._watch.tick(),
        )
        blamed = problem.draft(run.point)
        self.runs.append(_record_at(self.runs[-1], problem, run.point, StopReason.INFEASIBLE))
        return nearest.replace(
            beamformer=blamed.beamformer, tuning=blamed.tuning, standing=blamed.standing
        )

    # From one start to its local optimum.

    def descend(self, problem: Problem, start: Draft, rival: Draft | None = None) -> Draft:
        """The result is no worse than the start. It gives up once it cannot beat `rival`."""
        settings, aim, point = self._settings, problem.searched_aim, problem.point(start)
        if problem.reading(point).standing.cost == np.inf:
            raise ValueError(
                f"{aim.goal.metric.name} or a bound is NaN or infinite at the start of the design"
            )
        tolerance = settings.tolerance
        if tolerance is None:
            is_dear = problem.link.terms > _LONG_SERIES and aim.is_plain
            tolerance = _LOOSE_TOLERANCE if is_dear else TOLERANCE
        rivals = [] if rival is None else aim.goal.values(np.array(rival.history))
        pace = Pace(rivals, tolerance if settings.tolerance is None else None)

        def should_stop(_point: Any, cost: float) -> bool:
            return self._watch.tick(aim.goal.from_cost(cost)) or (
                aim.is_plain and pace.is_over(cost)
            )

        run = run_solver(
            problem,
            point,
            self._solve,
            rival,
            tolerance=tolerance,
            max_iterations=settings.max_iterations,
            callback=should_stop,
        )
        if pace.has_settled or self._watch.reason:
            reason = self._watch.reason or StopReason.COST_TOLERANCE
            run = dataclasses.replace(run, stop_reason=reason, message=reason.advice)
        self.runs.append(run)
        return problem.draft(run.point).replace(
            history=aim.goal.from_cost(run.history).tolist(),
            stop_reason=run.stop_reason,
            multipliers=run.inequality_multipliers,
        )


def run_solver(
    problem: Problem, start: Any, solve: Any, rival: Draft | None = None, **limits: Any
) -> SolverRun:
    """One run of `solve` or, under bounds, an augmented Lagrangian method around it."""
    if problem.searched_aim.is_plain:
        return solve(problem.penalized(), initial_point=start, **limits)
    if rival is not None and not rival.standing.violation:
        limits |= {"rival": rival.standing.cost, "multipliers": rival.multipliers}
    strengths = problem.strengths(start)
    constrained: Any = problem
    return solve_constrained(constrained, start, solve, strengths=strengths, slack=SLACK, **limits)


def relaxed(problem: Problem) -> Problem:
    """What is optimised while phases are exact. An array that can form any precoder is digital."""
    transmitter = problem.transmitter
    if not transmitter.has_phases or not transmitter.is_lossless:
        return problem
    if transmitter.phase_variance and not transmitter.weights_are_drives:
        return problem
    return problem.digital().with_hardware(phase_variance=transmitter.phase_variance)


def _record_at(run: SolverRun, problem: Problem, point: Any, reason: StopReason) -> SolverRun:
    """The record of a run that only looked at this point."""
    values = problem.values(point)
    violation = problem.layout.violations(values).max()
    return SolverRun(
        run.solver,
        point,
        np.array([problem.layout.cost(values)]),
        np.zeros(1),
        np.ones(1, int),
        1,
        0,
        0,
        reason,
        reason.advice,
        violation=float(violation),
        violations=np.array([violation]),
    )


def _better(held: Draft, other: Draft) -> Draft:
    """Two runs into one optimum differ by rounding, which should not decide between them."""
    return other if other.standing.beats(held.standing, 10 * TOLERANCE) else held


def _planned(problem: Problem, asked: int | None, first: Draft) -> int:
    """How many descents to make. With subarrays, every other one keeps the best phases so far."""
    transmitter, link = problem.transmitter, problem.link
    has_subarrays = transmitter.has_subarrays
    distortion = _distortion_ratio(problem)
    if link.terms == 1 and not transmitter.has_phases:
        # Floors then make a convex problem in disguise, and a crowd's first start is WMMSE's.
        is_sum = problem.aim.goal.metric.rate_factors is not None and problem.aim.goal.size == 1
        is_easy = (
            problem.may_drop_users and not problem.weights[link.users :].any() if is_sum else True
        )
    else:
        is_easy = False
    is_easy |= (
        problem.may_drop_users
        and not is_crowded(problem)
        and transmitter.chains >= 2 * link.users * has_subarrays
        and link.inputs > _SMALL_ARRAY
        and distortion < _HEAVY_DISTORTION
    )
    count = asked or (1 if is_easy and problem.tunable is None else _STARTS)
    if not has_subarrays or count > 1:
        return count * (1 + has_subarrays)
    drives = row_powers(first.beamformer.digital)
    snr = from_db(problem.scenario.peak_snr_db[: link.users].mean())
    may_gain = drives.max() < _SACRIFICED * drives.mean() or distortion * snr > _FAR_ABOVE_NOISE
    return 1 + (may_gain and sacrifice.applies(problem))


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
