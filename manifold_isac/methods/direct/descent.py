"""From one start to its local optimum."""

import dataclasses
import functools
from typing import Any

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures import Architecture
from manifold_isac.methods.direct.effort import Pace
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.bounds import SLACK
from manifold_isac.solvers import SolverRun, StopReason, solve
from manifold_isac.solvers.lagrangian import Penalty, solve_constrained

TOLERANCE = 2e-6
_PRIORITY = 1e3
_BLAMING_ITERATIONS = 100


class Descent:
    """Runs the user's solver on any architecture, under the aim's bounds.

    Attributes:
        runs: The record of every run so far.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator, watch: Watch) -> None:
        self.settings, self.rng, self.watch = settings, rng, watch
        self.runs: list[SolverRun] = []
        self._solve = functools.partial(
            solve, solver=settings.solver or "lbfgs", seed=rng, verify_gradient=False
        )

    def __call__(
        self,
        architecture: Architecture,
        start: Beamformer,
        tolerance: float | None = None,
        rival: Draft | None = None,
        is_checking: bool = False,
    ) -> Draft:
        """The result is no worse than the start.

        Args:
            tolerance: Loosens the user's.
            rival: A run without constraints gives up once it cannot beat this.
            is_checking: The start is thought optimal, and a first step of no gain confirms that.
        """
        settings, spec = self.settings, architecture.spec
        goal = spec.aim.goal
        problem = DirectProblem(architecture, settings.gradient)
        point = architecture.point(feasible(spec.budget, start))
        first = problem.reading(point).standing
        if first.cost == np.inf:
            raise ValueError(
                f"{goal.metric.name} or a bound is NaN or infinite at the start of the design"
            )
        own = TOLERANCE if settings.tolerance is None else settings.tolerance
        tolerance = max(own, tolerance or 0)
        pace = Pace(
            [] if rival is None else goal.values(np.array(rival.history)),
            tolerance if settings.tolerance is None else None,
            first.cost - tolerance * abs(first.cost) if is_checking else np.inf,
        )
        is_plain = spec.aim.is_plain

        def should_stop(_point: Any, cost: float) -> bool:
            return self.watch.tick(goal.from_cost(cost)) or (is_plain and pace.is_over(cost))

        options: dict[str, Any] = {
            "tolerance": tolerance,
            "max_iterations": settings.max_iterations,
            "callback": should_stop,
        }
        if is_plain:
            run = self._solve(problem.penalized(), initial_point=point, **options)
        else:
            strengths = problem.strengths(point)
            run = solve_constrained(
                problem, point, self._solve, strengths=strengths, slack=SLACK, **options
            )
        if pace.has_settled:
            settled = StopReason.COST_TOLERANCE
            run = dataclasses.replace(run, stop_reason=settled, message=settled.advice)
        if run.stop_reason is StopReason.INFEASIBLE:
            run = dataclasses.replace(run, point=self._with_one_culprit(problem, run.point))
        self.runs.append(run)
        last = problem.reading(run.point).standing
        standing, point = (first, point) if first.beats(last, 1e-3) else (last, run.point)
        return Draft(
            architecture.beamformer(*architecture.parts(point)),
            goal.from_cost(run.history).tolist(),
            self.watch.reason or run.stop_reason,
            standing=standing,
            multipliers=run.inequality_multipliers,
        )

    def _with_one_culprit(self, problem: DirectProblem, point: Any) -> Any:
        """Meets the other bounds, which were given up only to come nearer to the worst one."""
        violations, spans = problem.layout.violations(problem.values(point)), problem.aim.spans
        missed = [span for span in spans if violations[span].max(initial=0) > SLACK]
        if len(missed) < 2:
            return point
        strengths = np.full(len(violations), _PRIORITY)
        strengths[max(missed, key=lambda span: violations[span].max())] = 1
        margins = np.full(len(violations), 10 * violations.max() / _PRIORITY)
        penalty = Penalty.first(problem.layout, strengths).towards_feasibility(margins)
        options: dict[str, Any] = {"tolerance": 1e-7, "max_iterations": _BLAMING_ITERATIONS}
        return self._solve(problem.penalized(penalty), initial_point=point, **options).point
