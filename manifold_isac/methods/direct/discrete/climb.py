"""From one set of phases on the grid to a local optimum."""

import contextlib
from typing import NamedTuple

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures import architecture_for, with_fixed_phases
from manifold_isac.methods.direct.discrete.antenna_moves import AntennaMoves
from manifold_isac.methods.direct.discrete.slopes import Slopes
from manifold_isac.methods.direct.discrete.subarray_moves import SubarrayMoves
from manifold_isac.methods.direct.discrete.walk import tabu_walk
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.watch import Watch
from manifold_isac.solvers import solve
from manifold_isac.solvers.lagrangian import Penalty

_MAX_ROUNDS = 24
_MAX_FAILURES = 3
_WALK_STEPS = 60
# In leverages. A smaller gain is not worth a round.
_LEAST_GAIN = 3e-4
_WEIGHT_ITERATIONS = 12
_WEIGHT_TOLERANCE = 1e-4
_PENALTIES = 4
_PENALTY_GROWTH = 2.0


class _Settled(NamedTuple):
    """Phases with about their best weights, the cost there, and the aim's values."""

    hybrid: Beamformer
    cost: float
    values: np.ndarray


class Climb:
    """Each round prices all moves, picks a set of them, and tries it with fresh weights.

    The prices hold only for so many moves at once. That number grows while they come true, and
    shrinks when they do not. Under bounds the cost is an augmented Lagrangian, whose multipliers
    are updated after every few rounds.

    Attributes:
        rounds: How many there have been, over all calls.
    """

    def __init__(self, spec: Spec, bits: int, rng: np.random.Generator, watch: Watch) -> None:
        self._spec, self._bits, self._rng, self._watch = spec, bits, rng, watch
        self.rounds = 0

    def __call__(self, hybrid: Beamformer) -> Beamformer:
        """The result's weights are nearly the best, and may still break a bound slightly."""
        joint = architecture_for(self._spec, len(hybrid.digital), hybrid.fully_connected)
        problem, penalty, stages = DirectProblem(joint), None, 1
        if not problem.aim.is_plain:
            penalty = Penalty.first(problem.layout, problem.strengths(joint.point(hybrid)))
            stages = _PENALTIES
        for _ in range(stages):
            best = self._settled(hybrid, penalty, 2 * _WEIGHT_ITERATIONS)
            if not np.isfinite(best.cost):
                break
            hybrid, _cost, values = self._improved(problem, best, penalty, _MAX_ROUNDS // stages)
            if self._watch.reason:
                break
            if penalty is not None:
                strengths = _PENALTY_GROWTH * penalty.strengths
                penalty = Penalty(penalty.layout, penalty.weights(values), strengths)
        return hybrid

    def _improved(
        self, problem: DirectProblem, best: _Settled, penalty: Penalty | None, rounds: int
    ) -> _Settled:
        kind = AntennaMoves if best.hybrid.fully_connected else SubarrayMoves
        radius, failures, moves = max(4, self._spec.link.inputs // 4), 0, None
        for _ in range(rounds):
            if self._watch.tick(self._goal(best)):
                break
            self.rounds += 1
            if moves is None:
                slopes = Slopes(problem.architecture, best.hybrid, penalty)
                moves = kind(slopes, self._bits, self._rng)
            choice, promised = tabu_walk(moves.costs, moves.effects, radius, _WALK_STEPS, self._rng)
            if not promised < -_LEAST_GAIN * slopes.leverage:
                break
            trial = self._settled(moves.made(choice), penalty, _WEIGHT_ITERATIONS)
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

    def _goal(self, settled: _Settled) -> float:
        aim = self._spec.aim
        return float(aim.goal.from_cost(aim.layout.cost(settled.values)))

    def _settled(self, hybrid: Beamformer, penalty: Penalty | None, iterations: int) -> _Settled:
        """Rounded phases are worth little without new weights, so these go on past a time limit."""
        architecture = with_fixed_phases(self._spec, hybrid)
        problem = DirectProblem(architecture)
        # Chains that cancel exactly can leave too few antennas to deliver the power.
        with contextlib.suppress(ValueError):
            run = solve(
                problem.penalized(penalty),
                initial_point=architecture.point(hybrid),
                max_iterations=iterations,
                tolerance=_WEIGHT_TOLERANCE,
                verify_gradient=False,
            )
            settled = architecture.beamformer(run.point)
            return _Settled(settled, run.history[-1], problem.values(run.point))
        return _Settled(hybrid, np.inf, np.array([]))
