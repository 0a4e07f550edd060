"""Mean curves with confidence bands, in panels that share one legend."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manifold_isac.plots.style import curve_style, literal, new_figure

_MAX_MARKERS = 12
_NAME_WIDTH = 15
_LEGEND_ROW_INCHES = 0.22
_LEGEND_CHARACTERS_PER_INCH = 13.5


class Curve(NamedTuple):
    """Values `y` between the bounds `low` and `high`. Text in `x` names categories.

    `notes` has a text for each point, or none. One without a value stands at the panel's foot.
    """

    label: str
    x: Sequence[Any]
    y: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    notes: Sequence[str] = ()


def curves_figure(
    panels: Mapping[str, Sequence[Curve]], xlabel: str, ylabel: str, *, logarithmic: bool = False
) -> Figure:
    """One panel for each title, up to three in a row. A label keeps its style in all of them."""
    columns = min(len(panels), 3)
    size = (4.4, 3.6) if len(panels) > 1 else (5.6, 3.9)
    figure, grid = new_figure(math.ceil(len(panels) / columns), columns, panel=size, sharey=True)
    labels = list(dict.fromkeys(curve.label for curves in panels.values() for curve in curves))
    for axes, (title, curves) in zip(grid, panels.items(), strict=False):
        for curve in curves:
            draw = _draw_categories if isinstance(curve.x[0], str) else _draw_band
            index = labels.index(curve.label)
            _annotate(axes, curve, draw(axes, curve, index, len(labels)), index)
        axes.set_yscale("log" if logarithmic else "linear")
        axes.set_title(literal(title), fontsize="medium")
        axes.set_xlabel(literal(xlabel))
    for axes in grid[::columns]:
        axes.set_ylabel(literal(ylabel))
    for axes in grid[len(panels) :]:
        axes.remove()
    legend_below(figure)
    return figure


def legend_below(figure: Figure) -> None:
    """One legend for all panels, where it can hide nothing. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    if not entries:
        return
    width, height = figure.get_size_inches()
    fitting = max(1, int(width * _LEGEND_CHARACTERS_PER_INCH / (max(map(len, entries)) + 8)))
    rows = math.ceil(len(entries) / fitting)
    figure.set_size_inches(width, height + rows * _LEGEND_ROW_INCHES)
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=math.ceil(len(entries) / rows),
        frameon=False,
        handlelength=3,
    )


def _annotate(axes: Axes, curve: Curve, places: Sequence[float], index: int) -> None:
    style: dict[str, Any] = {"color": curve_style(index)["color"], "fontsize": "small"}
    style |= {"ha": "center", "textcoords": "offset points"}
    for x, y, note in zip(places, curve.y, curve.notes, strict=False):
        if note and math.isfinite(y):
            axes.annotate(note, (x, y), (0, 6), **style)
        elif note:
            axes.update_datalim([(x, 1)], updatey=False)
            axes.annotate(note, (x, 0), (0, 4 + 10 * index), ("data", "axes fraction"), **style)


def _draw_band(axes: Axes, curve: Curve, index: int, _count: int) -> Sequence[float]:
    """Returns where on the horizontal axis the points are, as `_draw_categories` does."""
    style, spacing = curve_style(index), math.ceil(len(curve.x) / _MAX_MARKERS)
    axes.plot(curve.x, curve.y, label=literal(curve.label), markevery=spacing, **style)
    axes.fill_between(curve.x, curve.low, curve.high, color=style["color"], alpha=0.14, linewidth=0)
    return curve.x


def _draw_categories(axes: Axes, curve: Curve, index: int, count: int) -> Sequence[float]:
    """Nothing lies between categories, so they get bars and no line."""
    style: dict[str, Any] = curve_style(index) | {"linestyle": "none", "markersize": 6}
    places = [place + 0.4 * (index - (count - 1) / 2) / count for place in range(len(curve.x))]
    axes.plot(places, curve.y, label=literal(curve.label), **style)
    axes.vlines(places, curve.low, curve.high, color=style["color"], linewidth=1)
    names = [literal(textwrap.fill(name, _NAME_WIDTH)) for name in curve.x]
    crowded = len(names) * min(max(map(len, names)), _NAME_WIDTH) > 3 * _NAME_WIDTH
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(curve.x)), names, **slant)
    axes.set_xlim(-0.5, len(curve.x) - 0.5)
    return places
