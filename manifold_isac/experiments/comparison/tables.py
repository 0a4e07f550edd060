"""Trials boiled down over the realizations."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from manifold_isac.experiments.comparison.trials import Trial
from manifold_isac.experiments.tables import Row, estimate, grouped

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
