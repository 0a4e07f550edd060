"""The search over the phases that phase shifters of a few bits can take, for any aim.

It climbs from several roundings of the continuous optima, and from kicks to the best so far. Each
round of a climb prices all moves, lets a tabu walk pick a set of them, and tries that with fresh
weights.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from manifold_isac.manifolds.power_curve import UnreachablePowerError
from manifold_isac.methods.beamformer import Beamformer, Draft, fitted
from manifold_isac.methods.decomposition.continuous import Fit, column_space
from manifold_isac.methods.decomposition.discrete import discrete_search
from manifold_isac.methods.moves import Slopes
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.goal import Standing
from manifold_isac.solvers import solve
from manifold_isac.solvers.lagrangian import Penalty

# No climb begins after this many rounds, or this many climbs, for each unit of effort.
_ROUNDS = 25
_CLIMBS = 6
# Climbs differ by a share of what the grid loses against exact phases. So the effort is one unit
# for each time that it loses this share, within these limits. Under bounds it is the most.
_LOSS_FOR_A_UNIT = 0.025
_LEAST_EFFORT, _MOST_EFFORT = 1, 4
# The share of the phases that a kick moves, and about the most that it moves.
_KICK = 0.12
_MOST_KICKED = 24
# In one climb.
_MAX_ROUNDS = 24
_MAX_FAILURES = 3
_WALK_STEPS = 25
# In leverages. A smaller gain is not worth a round.
_LEAST_GAIN = 3e-4
# New weights have settled once two iterations gain less than this, in leverages too. They are taken
# to gain at most this many times as much again.
_SETTLED_GAIN = 5e-4
_OPTIMISM = 2
_WEIGHT_ITERATIONS = 12
_WEIGHT_TOLERANCE = 1e-4
# Under bounds: a climb's penalties, and their least strength in multiples of a multiplier.
_STIFFNESS = 30
_PENALTIES = 4
_PENALTY_GROWTH = 2.0
# In a walk: for how many steps a site rests, and how often a new best may prolong it.
_TENURE = 3, 10
_MAX_STRETCHES = 8


def search_phases(
    problem: Problem,
    optima: Sequence[Draft],
    finish: Callable[[Draft], Draft],
    effort: float | None,
    rng: np.random.Generator,
    watch: Watch,
) -> Draft:
    """Phases on the grid of `phase_bits`, and the best weights for them under the aim's bounds.

    Args:
        optima: Good drafts with any phases, the best first.
        finish: Optimises all but the phases.
        effort: Left out, it follows what the grid loses.
    """
    bits, is_plain = problem.transmitter.phase_bits, problem.searched_aim.is_plain
    assert bits is not None
    if watch.tick():
        nearest = _nearest_precoder(optima[0].beamformer, bits, watch)
        return finish(optima[0].replace(beamformer=nearest))
    climb, drafts, ideal = Climb(problem, bits, rng, watch), list[Draft](), optima[0].standing.cost

    def best() -> Draft:
        return min(drafts, key=lambda draft: draft.standing)

    for number, start in enumerate(_starts(optima, bits, rng, watch, best), start=1):
        watch.stage = f"{bits}-bit phases, start {number}"
        for found in climb(start):
            # Rounding once more clears what many small steps have added to the phases.
            hybrid = found.beamformer.quantized(bits, np.zeros(problem.transmitter.chains))
            # Without bounds, a climb's own weights are good enough to rank it.
            drafts.append((_as_it_is if is_plain else finish)(found.replace(beamformer=hybrid)))
        loss = (best().standing.cost - ideal) / (abs(ideal) + 1e-300) if is_plain else np.inf
        units = effort or np.clip(loss / _LOSS_FOR_A_UNIT, _LEAST_EFFORT, _MOST_EFFORT)
        is_spent = climb.rounds >= units * _ROUNDS or number >= units * _CLIMBS
        if watch.reason or (is_spent and number >= 2 * len(optima)):
            break
    return finish(best()) if is_plain else best()


def _as_it_is(draft: Draft) -> Draft:
    return draft


def _starts(
    optima: Sequence[Draft],
    bits: int,
    rng: np.random.Generator,
    watch: Watch,
    best: Callable[[], Draft],
) -> Iterator[Draft]:
    """The nearest phases and the nearest precoder; then other roundings, and kicks to the best."""
    for optimum in optima:
        yield optimum.replace(beamformer=optimum.beamformer.quantized(bits))
        yield optimum.replace(beamformer=_nearest_precoder(optimum.beamformer, bits, watch))
    for optimum in itertools.cycle(optima):
        hybrid = optimum.beamformer
        turns = rng.uniform(0, 2 * np.pi, len(hybrid.digital))
        yield optimum.replace(beamformer=hybrid.quantized(bits, turns))
        for _ in range(1 if hybrid.fully_connected else 4):
            yield best().replace(beamformer=_kicked(best().beamformer, bits, rng))


def _nearest_precoder(hybrid: Beamformer, bits: int, watch: Watch) -> Beamformer:
    chains, precoder, full = len(hybrid.digital), hybrid.precoder, hybrid.fully_connected
    fit = Fit(column_space(precoder, chains), chains, full, must_stop=watch.tick)
    phases = discrete_search(fit, hybrid, bits).phases
    assert phases is not None
    return fitted(precoder, phases, full)


def _kicked(hybrid: Beamformer, bits: int, rng: np.random.Generator) -> Beamformer:
    assert hybrid.phases is not None
    share = min(_KICK, _MOST_KICKED / hybrid.phases.size)
    steps = rng.choice([-1, 0, 1], hybrid.phases.shape, p=[share / 2, 1 - share, share / 2])
    return dataclasses.replace(hybrid, phases=hybrid.phases * np.exp(2j * np.pi / 2**bits * steps))


class _Settled(NamedTuple):
    """Phases with about their best weights, the cost there, and the aim's values."""

    draft: Draft
    cost: float
    values: np.ndarray


class Climb:
    """From one set of phases on the grid to a local optimum.

    The prices of the moves hold only for so many at once. That number grows while they come true,
    and shrinks when they do not. Under bounds the cost is an augmented Lagrangian, whose
    multipliers are updated after every few rounds.

    Attributes:
        rounds: How many there have been, over all calls.
    """

    def __init__(self, problem: Problem, bits: int, rng: np.random.Generator, watch: Watch) -> None:
        self._problem, self._bits, self._rng, self._watch = (
            problem.replace(gradient="analytic"),
            bits,
            rng,
            watch,
        )
        self.rounds = 0

    def __call__(self, start: Draft) -> list[Draft]:
        """Where it ends, which may break a bound slightly; and the best that it held on its way."""
        problem, penalty, stages = self._problem, None, 1
        if not problem.searched_aim.is_plain:
            penalty, stages = self._first_penalty(start), _PENALTIES
        end = self._held = start.replace(standing=Standing(np.inf, np.inf))
        for _ in range(stages):
            if self._watch.tick():
                break
            best = self._settled(end, penalty, 2 * _WEIGHT_ITERATIONS)
            if not np.isfinite(best.cost):
                break
            end, _cost, values = self._improved(best, penalty, _MAX_ROUNDS // stages)
            if penalty is not None:
                strengths = _PENALTY_GROWTH * penalty.strengths
                penalty = Penalty(penalty.layout, penalty.weights(values), strengths)
        return [end] if penalty is None or self._held is end else [end, self._held]

    def _first_penalty(self, start: Draft) -> Penalty:
        """It keeps the start's multipliers, and is stiff enough for them to hold a tight bound."""
        problem = self._problem
        penalty = Penalty.first(problem.layout, problem.strengths(problem.point(start)))
        if start.multipliers is not None and not start.standing.violation:
            prices, strengths = (
                problem.layout.split(it)[1] for it in (penalty.multipliers, penalty.strengths)
            )
            prices[:] = start.multipliers
            np.maximum(strengths, _STIFFNESS * prices, out=strengths)
        return penalty

    def _improved(self, best: _Settled, penalty: Penalty | None, rounds: int) -> _Settled:
        problem = self._problem
        radius, failures, moves = max(4, problem.link.inputs // 4), 0, None
        for _ in range(rounds):
            if self._watch.tick(problem.aim.goal.from_cost(best.draft.standing.cost)):
                break
            self.rounds += 1
            if moves is None:
                slopes = self._slopes(best.draft, penalty)
                moves = problem.transmitter.moves(slopes, self._bits, self._rng)
            choice, promised = tabu_walk(moves.costs, moves.effects, radius, _WALK_STEPS, self._rng)
            if not promised < -_LEAST_GAIN * slopes.leverage:
                break
            moved = best.draft.replace(beamformer=moves.made(choice))
            trial = self._settled(moved, penalty, _WEIGHT_ITERATIONS, best.cost, slopes.leverage)
            count = int(np.count_nonzero(choice))
            if trial.cost < best.cost:
                came_true = trial.cost - best.cost < promised / 2
                radius = max(radius, 2 * count) if came_true else max(2, count)
                best, moves = trial, None
            else:
                radius, failures = max(1, count // 2), failures + 1
                if failures > _MAX_FAILURES or trial.cost == np.inf:
                    break
                moves.blame(choice, trial.cost - best.cost - promised)
        return best

    def _slopes(self, draft: Draft, penalty: Penalty | None) -> Slopes:
        problem, hybrid = self._problem, draft.beamformer
        named = problem.transmitter.point(hybrid) | draft.tuning
        reading = problem.reading(problem.variables.point(named))
        by = reading.sensitivity(np.ones(1) if penalty is None else penalty.weights(reading.values))
        by_phases = problem.gradients(named, reading.reception, by)["phases"]
        reception, by = reading.reception.by_row(by)
        link = reception.antenna_link.with_rows(reception.antenna_rows)
        return Slopes(link, problem.budget, hybrid, reception, by, by_phases)

    def _settled(
        self,
        draft: Draft,
        penalty: Penalty | None,
        iterations: int,
        hurdle: float = np.inf,
        leverage: float = 0.0,
    ) -> _Settled:
        """New weights. It ends once they hardly gain, or cannot bring the cost under `hurdle`."""
        costs: list[float] = []

        def is_over(_point: Any, cost: float) -> bool:
            costs.append(cost)
            gain = costs[-3] - cost if len(costs) > 2 else np.inf
            return (
                self._watch.tick()
                or gain < _SETTLED_GAIN * leverage
                or cost - _OPTIMISM * gain > hurdle
            )

        problem = self._problem.with_phases(draft.beamformer)
        try:
            start = problem.variables.point(
                problem.transmitter.point(draft.beamformer) | draft.tuning
            )
            problem.reading(start)
        except UnreachablePowerError:
            # Chains that cancel exactly can leave too few antennas for the power.
            return _Settled(draft, np.inf, np.array([]))
        run = solve(
            problem.penalized(penalty),
            initial_point=start,
            max_iterations=iterations,
            tolerance=_WEIGHT_TOLERANCE,
            callback=is_over,
            verify_gradient=False,
        )
        settled = problem.draft(run.point)
        if settled.standing.beats(self._held.standing):
            self._held = settled
        return _Settled(settled, run.history[-1], problem.values(run.point))


def tabu_walk(
    costs: np.ndarray,
    effects: np.ndarray,
    radius: int,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """A move m_n for each site n that lowers sum_n costs[n, m_n] + ||sum_n effects[n, m_n]||^2 / 2.

    Each step makes the best single change, even a bad one, and then leaves that site alone for a
    while. Move 0 of a site is to stay, with no cost and no effect.

    Args:
        costs: Of shape (sites, moves).
        effects: Of shape (sites, moves, dimensions).
        radius: How many sites may move.
        steps: The walk ends after this many without a new best.

    Returns:
        The best moves met, and their cost.
    """
    sites, moves = costs.shape
    flat = effects.reshape(sites * moves, -1)
    overlaps = effects @ effects.mT
    squares = np.diagonal(overlaps, axis1=1, axis2=2) / 2
    # The second-order cost of going from one move (axis 1) to another (axis 2) at the same site.
    switches = squares[:, :, None] + squares[:, None] - overlaps
    switches[:, range(moves), range(moves)] = np.inf
    slopes, curvatures = costs.ravel().copy(), switches[:, 0].copy()
    table, firsts = slopes.reshape(sites, moves), moves * np.arange(sites)
    chosen, free_at = firsts.copy(), np.zeros(sites, int)
    best, least, cost, moved, step, end = chosen.copy(), 0.0, 0.0, 0, 0, steps
    low, high = min(_TENURE[0], sites // 4), min(_TENURE[1], 2 * sites // 3)
    tenures = rng.integers(low, high + 1, 101).tolist()
    # Rounding errors can make a cycle look like endless progress.
    last = _MAX_STRETCHES * steps + 2 * radius
    while (step := step + 1) <= min(end, last):
        # What a site gives up by leaving its move; minus infinity bars it from leaving.
        held = slopes.take(chosen)
        held[free_at >= step] = -np.inf
        if moved >= radius:
            held[chosen == firsts] = -np.inf
        changes = table + curvatures - held[:, None]
        index = int(changes.argmin())
        site, move = divmod(index, moves)
        if changes[site, move] == np.inf:
            continue
        before = int(chosen[site]) % moves
        cost += changes[site, move]
        moved += (move > 0) - (before > 0)
        slopes += flat.dot(effects[site, move] - effects[site, before])
        chosen[site], curvatures[site] = index, switches[site, move]
        free_at[site] = step + tenures[step % 101]
        if cost < least - 1e-9 * abs(least) - 1e-14:
            best, least, end = chosen.copy(), cost, step + steps
    return best - firsts, least
