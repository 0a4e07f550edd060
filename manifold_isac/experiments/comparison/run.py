"""The `compare_solvers` call."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from manifold_isac import _arguments
from manifold_isac.experiments.comparison.problems import Choice, Problems
from manifold_isac.experiments.comparison.trials import (
    Trial,
    attempt,
    convergence_rows,
    profile_rows,
    summarize,
    with_gaps,
)
from manifold_isac.experiments.realizations import (
    GivenChannels,
    checked_channels,
    checked_count,
    seeds,
    settings_of,
)
from manifold_isac.experiments.running.folder import claimed
from manifold_isac.experiments.running.runner import progress_bar
from manifold_isac.experiments.tables import Label, Row, labelled
from manifold_isac.files.writing import FilePath, write_csv
from manifold_isac.solvers.names import Solver, solver_name

DEFAULT_SOLVERS = (
    "lbfgs",
    "cg",
    "cg-fletcher-reeves",
    "steepest-descent",
    "trust-regions",
    "nelder-mead",
    "particle-swarm",
)
DEFAULT_REALIZATIONS = 5
DEFAULT_TARGET = 1e-3
DEFAULT_TIME_LIMIT = 1.0
OUTPUTS = (
    "results.csv",
    "summary.csv",
    *(
        f"{name}.{suffix}"
        for name in ("convergence", "profile")
        for suffix in ("csv", "png", "pdf")
    ),
)


@dataclass(frozen=True, eq=False)
class SolverComparison:
    """What `compare_solvers` found.

    Attributes:
        rows: The rows of results.csv: one for each problem, realization and solver.
        summary: The rows of summary.csv: one for each problem and solver. In both tables,
            the column `stage` names the problem.
        trials: For each of `rows`, the solver's whole record.
        folder: Where the files are, if any were asked for.
    """

    rows: list[Row] = field(repr=False)
    summary: list[Row] = field(repr=False)
    trials: list[Trial] = field(repr=False)
    folder: Path | None


def compare_solvers(
    solvers: Sequence[Solver] | Mapping[str, Solver] = DEFAULT_SOLVERS,
    *,
    out: FilePath | None = None,
    problems: Choice | None = None,
    stages: Sequence[str] | None = None,
    realizations: int | None = None,
    channels: GivenChannels | None = None,
    seed: int = 0,
    target: float = DEFAULT_TARGET,
    time_limit: float = DEFAULT_TIME_LIMIT,
    max_iterations: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> SolverComparison:
    """Runs each solver on the same problems from the same starts, one at a time on one thread.

    A solver that raises an error or meets NaN is recorded as failed, and the others go on.

    Args:
        solvers: Names and Pymanopt optimizers. A dict gives them labels; in a list, two of one
            class are numbered.
        out: A folder for the tables and plots. An earlier comparison in it is replaced.
        problems: Names from the suite, "suite" for all of it, and functions of your own. A dict
            gives them labels. `make(rng)` draws a problem from a NumPy generator and returns
            `(problem, start)`. It may add a third part: a dict with any of `inequalities`,
            `equalities` and `max_violation`, as for `solve`, and `optimum`, the least cost.
        stages: Among "f-step", "decomposition" and "direct", which are also in the suite. With
            neither this nor `problems`, all that suit the settings.
        realizations: How often each problem is drawn. Left out, 5 times, or once for each given
            channel.
        channels, seed, progress: As for `sweep`.
        target: A run reaches the target once no more than this share remains of the way from the
            start's cost to the optimum or, if that is unknown, to the lowest that any of the
            solvers found. Only points that meet the constraints count.
        time_limit: The seconds after which a run ends, at the end of its iteration.
        max_iterations: Left out, an instance has its own limit, and a named solver none.
        **settings: Those of a sweep's channel and scenario; and of `design` the goal,
            the bounds, and those that shape the array. They are for our own stages alone. There
            are 16 RF chains unless `rf_chains` is given; None is digital.
    """
    entrants = labelled("solvers", solvers)
    for solver in entrants.values():
        solver_name(solver, "each of solvers")
    if not 0 < (target := _arguments.real("target", target)) < 1:
        raise ValueError(f"target must lie between 0 and 1, not {target}")
    time_limit = _arguments.positive("time_limit", time_limit)
    if max_iterations is not None:
        max_iterations = _arguments.integer("max_iterations", max_iterations, 1)
    given = checked_channels(channels)
    count = checked_count(realizations, given, DEFAULT_REALIZATIONS)
    settings = settings_of(channels) | settings
    chosen = Problems(problems, stages, given, _arguments.integer("seed", seed, 0), settings)

    trials: list[Trial] = []
    rows: list[Row] = []
    with (
        contextlib.nullcontext() if out is None else claimed(out, "compare-solvers", None, OUTPUTS)
    ) as folder:
        total = len(chosen.names) * count * len(entrants)
        with threadpool_limits(1), progress_bar(total, shown=progress) as bar:
            for name, number in itertools.product(chosen.names, range(1, count + 1)):
                rivals, stream = [], seeds(seed, number).design
                copies = chosen.copies(name, number, len(entrants))
                for (label, solver), instance in zip(entrants.items(), copies, strict=True):
                    outcome = attempt(instance, solver, stream, time_limit, max_iterations)
                    rivals.append(Trial(name, number, label, *outcome))
                    bar.update()
                trials += (rivals := with_gaps(rivals, copies[0]))
                rows += (trial.row(copies[0], target) for trial in rivals)
        result = SolverComparison(rows, summarize(rows), trials, folder)
        if folder is not None:
            _write(folder, result, chosen.names, list(entrants), target)
    return result


def _write(
    folder: Path, result: SolverComparison, stages: list[str], solvers: list[Label], target: float
) -> None:
    from manifold_isac.experiments.comparison.figures import convergence_figure, profile_figure
    from manifold_isac.plots.style import save_figure

    convergence = list(convergence_rows(result.trials))
    profile = list(profile_rows(result.rows))
    for name, rows in ("results", result.rows), ("summary", result.summary), ("profile", profile):
        write_csv(folder / f"{name}.csv", list(rows[0]), rows)
    write_csv(folder / "convergence.csv", ["stage", "solver", "time_s", "gap"], convergence)
    for name, figure in (
        ("convergence", convergence_figure(convergence, stages, solvers, target)),
        ("profile", profile_figure(profile, stages, solvers)),
    ):
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{name}.{suffix}")
