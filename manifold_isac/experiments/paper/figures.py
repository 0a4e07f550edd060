"""The figures, drawn from the same rows as their CSV files."""

from matplotlib.figure import Figure

from manifold_isac.experiments.paper import patterns, study
from manifold_isac.experiments.paper.findings import Findings
from manifold_isac.experiments.paper.study import ARRAYS
from manifold_isac.experiments.tables import Row, grouped
from manifold_isac.plots.curves import Curve, curves_figure, legend_below
from manifold_isac.plots.design import draw_patterns
from manifold_isac.plots.style import curve_style, new_figure

_NAMES = {
    "known": "Alternating, known amplifier",
    "unknown": "Alternating, unknown amplifier",
    "direct": "Direct, known amplifier",
    "direct-unknown": "Direct, unknown amplifier",
    "ideal": "Ideal amplifier",
    "mrt": "MRT",
    "zf": "ZF",
    "random": "Random",
}
_PATTERN_RANGE_DB = 90


def draw_figures(tables: dict[str, list[Row]], findings: Findings) -> dict[str, Figure]:
    ratio = "|β₃| / |β₁| (1/mW)"
    return {
        "nonlinearity": _by_array(tables["nonlinearity"], "ratio", ratio),
        "snr": _by_array(tables["snr"], "snr_db", "SNR (dB)"),
        "convergence": _convergence(tables["convergence"]),
        "beam_patterns": _beam_patterns(findings),
        "trade_off": _trade_off(tables["trade_off"]),
    }


def _title(array: str, rf_chains: int) -> str:
    return "Fully digital" if array == "digital" else f"Hybrid, {rf_chains} RF chains"


def _curve(label: str, rows: list[Row], x: str, y: str) -> Curve:
    return Curve(label, *([row[name] for row in rows] for name in (x, y, f"{y}_low", f"{y}_high")))


def _by_array(rows: list[Row], x: str, xlabel: str) -> Figure:
    panels: dict[str, list[Curve]] = {}
    for (array, scheme), own in grouped(rows, "array", "scheme").items():
        curve = _curve(_label(scheme, array), own, x, "objective")
        panels.setdefault(_title(array, study.RF_CHAINS), []).append(curve)
    return curves_figure(panels, xlabel, "Ergodic objective (bit/s/Hz)")


def _label(scheme: str, array: str) -> str:
    return _NAMES[scheme] + ", refitted" * (array == "refit")


def _trade_off(rows: list[Row]) -> Figure:
    """Both coordinates are means, so each point gets a cross of intervals in place of a band."""
    figure, panels = new_figure(1, 2, panel=(4.4, 3.6), sharex=True, sharey=True)
    curves = grouped(rows, "array", "scheme")
    for axes, array in zip(panels, ARRAYS, strict=False):
        for index, scheme in enumerate(study.TRADE_OFF_SCHEMES):
            own = curves[array, scheme]
            up = _curve(_NAMES[scheme], own, "sum_rate", "sensing_mi")
            across = _curve(_NAMES[scheme], own, "sensing_mi", "sum_rate")
            (line,) = axes.plot(up.x, up.y, label=up.label, **curve_style(index))
            axes.vlines(up.x, up.low, up.high, color=line.get_color(), linewidth=0.7)
            axes.hlines(across.x, across.low, across.high, color=line.get_color(), linewidth=0.7)
        axes.set_title(_title(array, study.RF_CHAINS), fontsize="medium")
        axes.set_xlabel("Ergodic sum rate of the users (bit/s/Hz)")
    panels[0].set_ylabel("Ergodic sensing information (bit/s/Hz)")
    legend_below(figure)
    return figure


def _convergence(rows: list[Row]) -> Figure:
    curves = [
        _curve(f"SNR {snr_db} dB", own, "iteration", "objective")
        for (snr_db,), own in grouped(rows, "snr_db").items()
    ]
    figure = curves_figure(
        {"Alternating method, fully digital": curves},
        "Conjugate-gradient iteration",
        "Mean objective (bit/s/Hz)",
    )
    figure.axes[0].set_xscale("symlog", linthresh=1, linscale=0.3)
    figure.axes[0].set_xlim(0, rows[-1]["iteration"])
    figure.axes[0].xaxis.set_major_formatter("{x:g}")
    return figure


def _beam_patterns(findings: Findings) -> Figure:
    figure, panels = new_figure(2, 2, panel=(4.4, 3.0))
    marks: dict[float, str] = {patterns.TARGET_DEG: "target", patterns.USER_DEG: "user"}
    for array, pair in zip(ARRAYS, (panels[:2], panels[2:]), strict=False):
        own = {_NAMES[scheme]: findings.patterns[scheme, array] for scheme in patterns.METHODS}
        if array == "hybrid" and (refit := findings.patterns.get(("known", "refit"))):
            own[_label("known", "refit")] = refit
        draw_patterns(pair, own, marks)
        for axes in pair:
            axes.set_title(_title(array, patterns.RF_CHAINS), fontsize="medium")
        # Deep enough to show the bottom of the notches.
        top = pair[1].get_ylim()[1] + 3
        pair[1].set_ylim(top - _PATTERN_RANGE_DB, top)
    legend_below(figure)
    return figure
