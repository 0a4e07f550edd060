"""The picture of a sweep: one column's mean against the first varied setting."""

import math

from matplotlib.figure import Figure

from manifold_isac.experiments.sweeps.grid import Grid, describe
from manifold_isac.experiments.tables import Row
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.metric import LOGARITHMIC
from manifold_isac.plots.curves import Curve, curves_figure

MAX_PANELS = 12
_MAX_CURVES = 8
# Positive metrics that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 10
_AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "power_dbm": "Power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "user_noise_dbm": "Users' noise power (dBm)",
    "max_drive_dbm": "Limit on drive (dBm)",
    "target_angle_deg": "Target angle (deg)",
    "rf_chains": "RF chains",
}
_BOUND_NAMES = {"at_least": "Floor under", "at_most": "Ceiling on"}


def sweep_figure(grid: Grid, summary: list[Row], plotted: str) -> Figure:
    """A curve for each method, and a panel for each combination of the other settings.

    With one method, the second setting makes the curves, unless it has too many values.
    """
    first, *others = grid.axes or ["method"]
    by_curve = "method"
    if len(grid.methods) == 1 and others and len(grid.axes[others[0]].values) <= _MAX_CURVES:
        by_curve = others.pop(0)
    numeric = not any(isinstance(row[first], str) for row in summary)
    groups: dict[str, dict[str, list[Row]]] = {}
    for row in sorted(summary, key=lambda row: row[first]) if numeric else summary:
        panel = groups.setdefault(describe({name: row[name] for name in others}), {})
        label = row["method"] if by_curve == "method" else describe({by_curve: row[by_curve]})
        panel.setdefault(label if grid.axes else "mean", []).append(row)

    def curve(label: str, rows: list[Row]) -> Curve:
        # A lone number has no line to carry a band.
        x = [row[first] if numeric and len(rows) > 1 else str(row[first]) for row in rows]
        y, low, high = ([row[f"{plotted}{end}"] for row in rows] for end in ("", "_low", "_high"))
        return Curve(label, x, y, low, high, [_shortfall(row) for row in rows])

    shown = list(groups.items())[:MAX_PANELS]
    name = grid.meaning(plotted)
    figure = curves_figure(
        {title: [curve(*each) for each in panel.items()] for title, panel in shown},
        _setting_name(first),
        f"Mean {_with_unit(name)}",
        logarithmic=_is_logarithmic(name, [row[plotted] for row in summary]),
    )
    notes = []
    if len(groups) > MAX_PANELS:
        notes.append(f"The first {MAX_PANELS} of {len(groups)} panels; summary.csv has all")
    if any(map(_shortfall, summary)):
        notes.append("n/N: the mean is over only n of the N channels")
    if notes:
        figure.suptitle("\n".join(notes), fontsize="medium")
    return figure


def _shortfall(row: Row) -> str:
    return (
        ""
        if row["averaged"] == row["realizations"]
        else "{averaged}/{realizations}".format_map(row)
    )


def _setting_name(column: str) -> str:
    kind, _, metric = column.partition(".")
    if metric:
        return f"{_BOUND_NAMES[kind]} {_with_unit(metric)}"
    return _AXIS_NAMES.get(column, column.replace("_", " ").capitalize())


def _with_unit(column: str) -> str:
    unit = getattr(_metric_of(column), "unit", "")
    return f"{column} ({unit})" if unit else column


def _is_logarithmic(column: str, means: list[float]) -> bool:
    drawn = [mean for mean in means if math.isfinite(mean)]
    is_positive = getattr(_metric_of(column), "scale", None) is LOGARITHMIC
    return is_positive and bool(drawn) and 0 < _WIDE_RANGE * min(drawn) < max(drawn)


def _metric_of(column: str) -> type | None:
    return catalog().get(column.removesuffix("_min").removesuffix("_max"))
