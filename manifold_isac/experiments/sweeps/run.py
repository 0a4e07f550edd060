"""The `sweep` call."""

import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from manifold_isac import _arguments, _warnings
from manifold_isac.experiments.realizations import (
    GivenChannels,
    checked_channels,
    checked_count,
    digest,
    settings_of,
    warn_of_mixed_versions,
)
from manifold_isac.experiments.running.folder import claimed
from manifold_isac.experiments.running.identity import content_hash
from manifold_isac.experiments.running.pool import Task
from manifold_isac.experiments.running.runner import Runner, Work
from manifold_isac.experiments.sweeps.grid import Grid, default_settings
from manifold_isac.experiments.sweeps.rows import (
    WARNING_SEPARATOR,
    measure_point,
    number_columns,
    omissions,
    row_columns,
    summarize,
)
from manifold_isac.experiments.tables import Row
from manifold_isac.files.writing import FilePath, write_csv
from manifold_isac.metrics.families import catalog

DEFAULT_REALIZATIONS = 100
OUTPUTS = ("results.csv", "summary.csv", "sweep.png", "sweep.pdf")


@dataclass(frozen=True, eq=False)
class SweepResult:
    """What a sweep found. `pandas.DataFrame` takes either table as it is.

    Attributes:
        rows: The rows of results.csv: one for each point, method and realization.
        summary: The rows of summary.csv: one for each point and method.
        folder: Where the files are.
        computed: How many rows this call computed; the rest were in the folder.
        failed: How many rows hold an error in place of a result.
        infeasible: How many found no precoder within the bounds. They are no failures.
        plotted: The column whose mean the figure shows.
    """

    rows: list[Row] = field(repr=False)
    summary: list[Row] = field(repr=False)
    folder: Path
    computed: int
    failed: int
    infeasible: int
    plotted: str


def sweep(
    vary: Mapping[Any, Any] | None = None,
    *,
    out: FilePath,
    methods: Sequence[str] | None = None,
    realizations: int | None = None,
    channels: GivenChannels | None = None,
    plot: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> SweepResult:
    """Designs with each method, at each point of a grid, on the same channels.

    Called again on the same folder, it computes only what is missing. Designs that fail, or miss
    their bounds, become rows that say so and are left out of the means. Each kind of those, and of
    `ModelWarning`, is issued as one warning at the end.

    Args:
        vary: The values of each setting that varies, such as `{"snr_db": [0, 10, 20]}`. A dict in
            place of a list gives the values labels. "at_least.user_sindr_db" varies the limit of
            one bound, and `("at_least", function)` that of a bound on your own function.
        out: The folder for the tables, the plot, and the record of finished work.
        methods: As `design` names them; "direct" alone if left out.
        realizations: How many channels. Left out, 100 generated ones, or all that are given.
        channels: Of shape (realizations, users, antennas) or (realizations, subcarriers, users,
            antennas), or from `read_channel`; or a list of surfaces or other tunable channels.
            Left out, `multipath_channel` generates them.
        plot: The metric, or other column of numbers, whose mean the figure shows; by default the
            goal. Another choice on a finished folder computes nothing.
        seed: With a realization's number, it decides the channel and the designs' random draws.
        jobs: How many local processes share the work.
        scheduler: The address of a Dask scheduler, whose workers then do it all.
        progress: Whether to show a progress bar.
        **settings: What stays fixed: arguments of `multipath_channel`, `Scenario` and `design`,
            with their defaults. The array is thus fully digital unless `rf_chains` is given.
            `surface_elements` adds a random surface, in which the way by one element has
            `surface_gain_db` (-30). `surface_bits` is any surface's resolution. `aperture` and
            `min_spacing` make the antennas movable.

    Raises:
        ValueError: An argument is unusable at some point of the grid, the scheduler is out of
            reach, or the folder is in use or holds something else.
        OSError: The disk is full, or the workers failed. What was finished is kept.
    """
    given = checked_channels(channels)
    count = checked_count(realizations, given, DEFAULT_REALIZATIONS)
    seed = _arguments.integer("seed", seed, 0)
    runner = Runner(jobs, scheduler, progress)
    axes, methods = _take_methods(vary, methods)
    implied = {name: value for name, value in settings_of(channels).items() if name not in axes}
    grid = Grid(axes, methods, implied | settings, None if given is None else given[0])
    plotted = _plotted_column(plot, grid)
    source = "generated" if given is None else content_hash(given)

    def tasks() -> Iterator[Task]:
        for number in range(1, count + 1):
            channel = None if given is None else given[number - 1]
            for index, point in enumerate(grid.points):
                call = functools.partial(measure_point, point, seed, number, channel)
                yield Task(_key(index, number), call)

    identity = {"seed": seed, "channels": source, **grid.to_dict()}
    with claimed(out, "sweep", identity, OUTPUTS, default_settings()) as folder:
        work = runner.complete(folder, tasks)
        rows = list(_rows(grid, count, work))
        summary = summarize(rows, grid, plotted)
        _write(folder, grid, rows, summary, plotted)

    doubts = (row["warnings"].split(WARNING_SEPARATOR) for row in rows if row["warnings"])
    _warnings.issue(digest((each for row in doubts for each in row), len(rows), "designs warn"))
    for line in omissions(rows, summary, plotted):
        warnings.warn(line, stacklevel=2)
    warn_of_mixed_versions(row["version"] for row in rows)
    failed, infeasible = (sum(row[name] for row in summary) for name in ("failed", "infeasible"))
    computed = len(work.computed) * len(grid.methods)
    return SweepResult(rows, summary, folder, computed, failed, infeasible, plotted)


def _plotted_column(plot: str | None, grid: Grid) -> str:
    if plot is None:
        return "goal" if len(grid.goals) == 1 and grid.goals != ["objective"] else "objective"
    if plot == grid.meaning("goal") and plot not in catalog():
        return "goal"
    return _arguments.choice("plot", plot, number_columns(grid.bounds))


def _take_methods(vary: Any, methods: Sequence[str] | None) -> tuple[dict[str, Any], Sequence[str]]:
    """Varying `method` is another way to give `methods`."""
    if not isinstance(vary, Mapping | None):
        raise ValueError(f"vary must be a dict such as {{'snr_db': [0, 10]}}, not {vary!r}")
    axes = dict(vary or {})
    if methods is None:
        return axes, axes.pop("method", ["direct"])
    if "method" in axes:
        raise ValueError("give methods or vary method, not both")
    return axes, [methods] if isinstance(methods, str) else methods


def _key(index: int, realization: int) -> str:
    return f"point {index + 1}, realization {realization}"


def _rows(grid: Grid, count: int, work: Work) -> Iterator[Row]:
    columns = row_columns(grid.bounds)
    for index, point in enumerate(grid.points):
        for place, method in enumerate(grid.methods):
            for number in range(1, count + 1):
                key = _key(index, number)
                cells = work.results[key][place]
                # An earlier version knew no other goal, and no bounds.
                cells = {"goal": cells.get("objective"), "infeasible": False} | cells
                yield {
                    **point.labels,
                    "method": method,
                    "realization": number,
                    **{column: cells.get(column) for column in columns},
                    "version": work.versions[key],
                }


def _write(folder: Path, grid: Grid, rows: list[Row], summary: list[Row], plotted: str) -> None:
    from manifold_isac.experiments.sweeps.figure import sweep_figure
    from manifold_isac.plots.style import save_figure

    write_csv(folder / "results.csv", list(rows[0]), rows)
    write_csv(folder / "summary.csv", list(summary[0]), summary)
    figure = sweep_figure(grid, summary, plotted)
    for name in ("sweep.png", "sweep.pdf"):
        save_figure(figure, folder / name)
