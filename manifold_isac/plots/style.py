"""The look that all figures share: sized for a paper, and legible in greyscale."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manifold_isac.files.writing import FIGURE_SUFFIXES, FilePath, atomic_write, check_output_path

# Okabe and Ito's colour-blind-safe palette. Dashes and markers tell curves apart without it.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDxP*<>h"
# The id of the lines that show a design, as against marks and limits.
CURVE = "curve"


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = (4.4, 3.4), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `panel` is the size of one, in inches."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, _panels(figure, rows, columns, **sharing)


def shown_panels(columns: int = 1, panel: tuple[float, float] = (4.4, 3.4)) -> list[Axes]:
    """The panels of a new figure that pyplot knows of, so that a notebook displays it."""
    import matplotlib.pyplot as plt  # The commands do without it, and so without a backend.

    figure = plt.figure(figsize=(panel[0] * columns, panel[1]), layout="constrained")
    return _panels(figure, 1, columns)


def axes_for(ax: Axes | None, size: tuple[float, float] = (5.6, 3.6)) -> Axes:
    """The user's axes, or else those of a new figure."""
    if ax is None:
        return shown_panels(1, size)[0]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be one Matplotlib axes, not {type(ax).__name__}")
    return ax


def _panels(figure: Figure, rows: int, columns: int, **sharing: Any) -> list[Axes]:
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.grid(color="0.88", linewidth=0.6)
        axes.set_axisbelow(True)
    return panels


def curve_style(index: int, *, markers: bool = True) -> dict[str, Any]:
    """Keyword arguments of `Axes.plot` for a figure's curve number `index`."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.3,
        "marker": _MARKERS[index % len(_MARKERS)] if markers else None,
        "markersize": 4.5,
        "markerfacecolor": "none",
    }


def next_curve(ax: Axes, label: str | None, *, markers: bool = True) -> dict[str, Any]:
    """Keyword arguments of `Axes.plot` for one more curve, unlike those already on these axes."""
    drawn = sum(line.get_gid() == CURVE for line in ax.lines)
    return curve_style(drawn, markers=markers) | {"gid": CURVE, "label": label and literal(label)}


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: FilePath) -> None:
    check_output_path("plot", path, FIGURE_SUFFIXES)
    # Publishers refuse Matplotlib's default Type 3 fonts.
    with mpl.rc_context({"pdf.fonttype": 42}), atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=160)
