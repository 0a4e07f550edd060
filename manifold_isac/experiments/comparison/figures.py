"""Convergence against time, and performance profiles."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manifold_isac.experiments.comparison.trials import EFFORTS
from manifold_isac.experiments.tables import Label, Row, grouped
from manifold_isac.plots.curves import legend_below
from manifold_isac.plots.style import curve_style, literal, new_figure

_EFFORT_NAMES = dict(zip(EFFORTS, ("Time", "Evaluations"), strict=True))
_PANEL = (3.8, 3.2)
_MAX_COLUMNS = 4


def convergence_figure(
    rows: list[Row], stages: Sequence[str], solvers: Sequence[Label], target: float
) -> Figure:
    """Gaps far below the target are drawn at the floor, and infeasible points not at all."""
    figure, (panels,) = _blocks(stages, 1, "Relative gap (median)")
    curves, floor = grouped(rows, "stage", "solver"), target / 1000
    for axes, stage in zip(panels, stages, strict=True):
        for index, solver in enumerate(solvers):
            own = curves.get((stage, solver), [])
            gaps = [max(row["gap"], floor) for row in own]
            _draw(axes, index, solver, [row["time_s"] for row in own], gaps)
        axes.axhline(target, color="0.45", linewidth=0.8, label="target", zorder=1)
        axes.set_ylim(floor / 2, 2)
        axes.set(xlabel="Time (s)", yscale="log")
        # Where every run failed, there is no time to take the logarithm of.
        if any(row["stage"] == stage for row in rows):
            axes.set_xscale("log")
    legend_below(figure)
    return figure


def profile_figure(rows: list[Row], stages: Sequence[str], solvers: Sequence[Label]) -> Figure:
    figure, blocks = _blocks(stages, len(EFFORTS), "Share of problems solved")
    panels = [axes for block in blocks for axes in block]
    for axes, ((effort, _), shown) in zip(
        panels, grouped(rows, "effort", "stage").items(), strict=True
    ):
        end = 2 * max(row["factor"] for row in shown)
        for (solver,), own in grouped(shown, "solver").items():
            # The steps go on to the panel's edge.
            factors = [*(row["factor"] for row in own), end]
            shares = [row["share"] for row in (*own, own[-1])]
            _draw(axes, solvers.index(solver), solver, factors, shares)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(0.95, end), ylim=(-0.04, 1.04))
        axes.set_xlabel(f"{_EFFORT_NAMES[effort]} to target (multiple of the best)")
    legend_below(figure)
    return figure


def _blocks(stages: Sequence[str], count: int, ylabel: str) -> tuple[Figure, list[list[Axes]]]:
    """`count` blocks of panels, one below the other, each with a panel for every problem."""
    rows = math.ceil(len(stages) / _MAX_COLUMNS)
    columns = math.ceil(len(stages) / rows)
    figure, panels = new_figure(count * rows, columns, panel=_PANEL, sharey=True)
    for axes in panels[::columns]:
        axes.set_ylabel(ylabel)
    size = rows * columns
    blocks = [panels[first : first + size] for first in range(0, len(panels), size)]
    for block in blocks:
        for axes, stage in zip(block, stages, strict=False):
            axes.set_title(literal(stage), fontsize="medium")
        for axes in block[len(stages) :]:
            axes.remove()
    return figure, [block[: len(stages)] for block in blocks]


def _draw(axes: Axes, index: int, solver: Label, x: list[float], y: list[float]) -> None:
    # Staggered markers keep curves apart where they coincide.
    spacing = (0.03 * index % 0.2, 0.2) if len(set(x)) > 1 else None
    axes.step(
        x, y, where="post", label=literal(str(solver)), markevery=spacing, **curve_style(index)
    )
