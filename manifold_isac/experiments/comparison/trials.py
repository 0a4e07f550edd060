"""One solver on one problem, how it fared against the others, and tables of such trials."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from manifold_isac.experiments.comparison.instance import Instance
from manifold_isac.experiments.realizations import error_text
from manifold_isac.experiments.tables import Label, Row, estimate, grouped
from manifold_isac.solvers import SolverRun, StopReason
from manifold_isac.solvers.names import Solver

# So many that a named solver meets the time limit first.
_UNLIMITED_ITERATIONS = 10**7
# A difference below this share of the cost is rounding.
_ROUNDING = 1e-12
_COLUMNS = (
    "objective",
    "start_cost",
    "final_cost",
    "time_to_target_s",
    "evaluations_to_target",
    "time_s",
    "evaluations",
    "iterations",
    "stop_reason",
    "reached",
    "error",
    "gap",
    "optimum",
    "violation",
    "feasible",
)


class Trial(NamedTuple):
    """A run, or the error that took its place.

    Attributes:
        stage: The problem's name.
        gaps: For each entry of the run's history, the share of the way from the start to the least
            cost that is still to go. It is infinite until the run has met the constraints.
    """

    stage: str
    realization: int
    solver: Label
    run: SolverRun | None
    error: str | None
    gaps: np.ndarray = np.empty(0)

    def row(self, instance: Instance, target: float) -> Row:
        names = {"stage": self.stage, "solver": self.solver, "realization": self.realization}
        row: Row = names | dict.fromkeys(_COLUMNS) | {"reached": False, "error": self.error}
        row["optimum"] = instance.optimum
        if (run := self.run) is None:
            return row
        row |= {
            "objective": float(instance.objective(run.cost)),
            "start_cost": float(run.history[0]),
            "final_cost": run.cost,
            "time_s": run.time,
            "evaluations": int(run.evaluations[-1]),
            "iterations": run.iterations,
            # The only callback is the clock.
            "stop_reason": run.stop_reason.replace(StopReason.CALLBACK, StopReason.MAX_TIME),
            "gap": float(self.gaps[-1]),
            "violation": run.violation,
            "feasible": bool(_is_feasible(run, instance)[-1]),
        }
        for first in np.flatnonzero(self.gaps <= target)[:1]:
            row |= {
                "reached": True,
                "time_to_target_s": float(run.times[first]),
                "evaluations_to_target": int(run.evaluations[first]),
            }
        return row


def attempt(
    instance: Instance,
    solver: Solver,
    seed: np.random.SeedSequence,
    time_limit: float,
    max_iterations: int | None,
) -> tuple[SolverRun | None, str | None]:
    """The run and its error, either of which may be missing."""
    if max_iterations is None and isinstance(solver, str):
        max_iterations = _UNLIMITED_ITERATIONS
    deadline = time.perf_counter() + time_limit
    try:
        run = instance.solve(
            solver,
            initial_point=instance.start,
            seed=seed,
            max_iterations=max_iterations,
            callback=lambda _point, _cost: time.perf_counter() > deadline,
        )
    except Exception as error:  # A user's optimizer may raise anything.
        return None, error_text(error)
    has_failed = run.stop_reason in (StopReason.NOT_FINITE, StopReason.WRONG_GRADIENT)
    return run, run.stop_reason.advice if has_failed else None


def with_gaps(trials: Sequence[Trial], instance: Instance) -> list[Trial]:
    """Measures the trials of one problem against its optimum, or else against the best of them."""

    def best_so_far(run: SolverRun) -> np.ndarray:
        return np.minimum.accumulate(np.where(_is_feasible(run, instance), run.history, math.inf))

    def final_cost(run: SolverRun) -> float:
        # A point on the way may owe a lower cost to the violation that is allowed.
        return run.cost if _is_feasible(run, instance)[-1] else best_so_far(run)[-1]

    found = [final_cost(trial.run) for trial in trials if trial.run]
    least = min([*found, math.inf if instance.optimum is None else instance.optimum])

    def gaps(run: SolverRun) -> np.ndarray:
        costs, way = best_so_far(run), abs(run.history[0] - least)
        if math.isinf(least):
            return costs
        if way <= _ROUNDING * max(abs(least), _ROUNDING):
            if math.isfinite(costs[0]):
                return np.zeros(len(costs))
            # The start has the least cost, but outside the constraints.
            way = abs(least) or 1.0
        return np.maximum(costs - least, 0) / way

    return [trial._replace(gaps=gaps(trial.run)) if trial.run else trial for trial in trials]


def _is_feasible(run: SolverRun, instance: Instance) -> np.ndarray:
    """For each entry of the history."""
    if instance.max_violation is None:
        return np.full(len(run.history), True)
    return run.violations <= instance.max_violation


EFFORTS = ("time_to_target_s", "evaluations_to_target")
_MOMENTS = 120


def summarize(rows: Sequence[Row]) -> list[Row]:
    """A miss counts as infinite effort, so a solver cannot look fast by giving up.

    A run that ends outside the constraints is left out of the mean objective.
    """
    return [
        {
            "stage": stage,
            "solver": solver,
            "runs": len(own),
            "reached": sum(row["reached"] for row in own),
            "failed": sum(row["error"] is not None for row in own),
            "objective": estimate([row["objective"] for row in own if row["feasible"]]).mean,
            **{effort: float(np.median(_efforts(own, effort))) for effort in EFFORTS},
            "time_s": estimate([row["time_s"] for row in own]).mean,
            "infeasible": sum(row["feasible"] is False for row in own),
        }
        for (stage, solver), own in grouped(rows, "stage", "solver").items()
    ]


def convergence_rows(trials: Sequence[Trial]) -> Iterator[Row]:
    """Each solver's median gap against time, until its last run ends."""
    records = (trial._asdict() for trial in trials if trial.run)
    for (stage, solver), own in grouped(records, "stage", "solver").items():
        times = [trial["run"].times for trial in own]
        first, last = min(each[0] for each in times), max(each[-1] for each in times)
        moments = np.geomspace(max(first, 1e-6), max(last, 1e-6), _MOMENTS)
        gaps = [
            trial["gaps"][np.searchsorted(each[1:], moments, side="right")]
            for trial, each in zip(own, times, strict=True)
        ]
        for moment, gap in zip(moments.tolist(), np.median(gaps, axis=0).tolist(), strict=True):
            yield {"stage": stage, "solver": solver, "time_s": moment, "gap": gap}


def profile_rows(rows: Sequence[Row]) -> Iterator[Row]:
    """The share of problems that a solver reaches within a factor of the least effort of any."""
    for effort in EFFORTS:
        for (stage,), staged in grouped(rows, "stage").items():
            spent = {
                solver: _efforts(own, effort)
                for (solver,), own in grouped(staged, "solver").items()
            }
            least = np.min(list(spent.values()), axis=0)
            for solver, own in spent.items():
                reached = np.isfinite(own)
                factors = own[reached] / least[reached]
                for factor in sorted({1.0, *factors.tolist()}):
                    yield {
                        "effort": effort,
                        "stage": stage,
                        "solver": solver,
                        "factor": factor,
                        "share": float(np.sum(factors <= factor) / len(own)),
                    }


def _efforts(rows: Sequence[Row], effort: str) -> np.ndarray:
    return np.array([row[effort] if row["reached"] else math.inf for row in rows])
