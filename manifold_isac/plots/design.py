"""Beam patterns, convergence and constellations of single designs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from manifold_isac._units import to_db
from manifold_isac.methods.result import DesignResult
from manifold_isac.metrics.simulation import Simulation
from manifold_isac.model.pattern import BeamPattern, beam_pattern
from manifold_isac.model.scenario import Scenario
from manifold_isac.plots.curves import legend_below
from manifold_isac.plots.style import curve_style, literal, new_figure

_PATTERN_RANGE_DB = 60
_MAX_CONSTELLATIONS = 8


def draw_patterns(
    panels: Sequence[Axes], patterns: Mapping[str, BeamPattern], marks: Mapping[float, str]
) -> None:
    """Draws the linear patterns on the first panel and the distortion patterns on the second.

    `marks` names the angles to point out.
    """
    for axes, part, title in zip(
        panels, ("linear_mw", "distortion_mw"), ("Linear", "Distortion"), strict=True
    ):
        levels = {name: to_db(getattr(pattern, part)) for name, pattern in patterns.items()}
        for index, (name, level) in enumerate(levels.items()):
            style = curve_style(index, markers=False)
            axes.plot(patterns[name].angle_deg, level, label=literal(name), **style)
        for angle, name in marks.items():
            axes.axvline(angle, color="0.55", linewidth=0.8, zorder=1)
            axes.annotate(f" {name}", (angle, 0.98), xycoords=("data", "axes fraction"), va="top")
        top = max(level.max() for level in levels.values())
        if top < -2000:
            top = 0
            axes.annotate("none", (0.5, 0.5), xycoords="axes fraction", ha="center")
        axes.set(
            xlim=(0, 180),
            xticks=range(0, 181, 30),
            ylim=(top - _PATTERN_RANGE_DB, top + 8),
            xlabel="Angle from the array's axis (deg)",
            ylabel=f"{title} power (dBm)",
        )


def pattern_figure(scenario: Scenario, precoders: Mapping[str, np.ndarray]) -> Figure:
    figure, panels = new_figure(1, 2)
    _draw_precoders(panels, scenario, precoders)
    legend_below(figure)
    return figure


def design_figure(result: DesignResult, others: Mapping[str, np.ndarray]) -> Figure:
    """A design's patterns beside those of other precoders, and its convergence."""
    figure, panels = new_figure(1, 3)
    _draw_precoders(
        panels[:2], result.scenario, {result.settings.method: result.precoder, **others}
    )
    panels[2].plot(result.history, markevery=[0, -1], **curve_style(0))
    panels[2].set(xlabel="Iteration", ylabel="Objective (bit/s/Hz)")
    panels[2].xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    legend_below(figure)
    return figure


def constellation_figure(simulation: Simulation) -> Figure:
    """What the first eight users receive, after one-tap equalisation."""
    users = min(len(simulation.constellation), _MAX_CONSTELLATIONS)
    figure, panels = new_figure(math.ceil(users / 4), min(users, 4), panel=(3.4, 3.5))
    for user, (axes, points) in enumerate(
        zip(panels, simulation.constellation[:users], strict=False)
    ):
        axes.scatter(points.real, points.imag, s=2, color="black", alpha=0.4, linewidths=0)
        reach = max(1.5, 1.1 * float(np.quantile(np.abs(points), 0.99)))
        axes.set(
            title=f"User {user + 1}: EVM {100 * simulation.evm[user]:.1f}%",
            xlabel="In-phase (unit-power symbols)",
            ylabel="Quadrature",
            xlim=(-reach, reach),
            ylim=(-reach, reach),
            aspect="equal",
        )
    for axes in panels[users:]:
        axes.set_visible(False)
    return figure


def _draw_precoders(
    panels: Sequence[Axes], scenario: Scenario, precoders: Mapping[str, np.ndarray]
) -> None:
    patterns = {name: beam_pattern(scenario, precoder) for name, precoder in precoders.items()}
    folded = np.degrees(np.arccos(np.cos(np.radians(np.atleast_1d(scenario.target_angle_deg)))))
    draw_patterns(panels, patterns, dict.fromkeys(folded.tolist(), "target"))
