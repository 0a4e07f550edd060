"""The figures that the commands draw of single designs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manifold_isac.methods.result import DesignResult
from manifold_isac.metrics.simulation import Simulation
from manifold_isac.model.pattern import BeamPattern, beam_pattern, thinned
from manifold_isac.model.scenario import Scenario
from manifold_isac.plots.curves import legend_below
from manifold_isac.plots.patterns import PARTS, draw_cut, draw_pattern, mark_angles
from manifold_isac.plots.results import plot_antennas, plot_constellation, plot_convergence
from manifold_isac.plots.spectrum import draw_maps, draw_spectrum
from manifold_isac.plots.style import new_figure
from manifold_isac.plots.subject import Subject

_MAX_CONSTELLATIONS = 8
_PANEL = (4.4, 3.7)


def draw_patterns(
    panels: Sequence[Axes], patterns: Mapping[str, BeamPattern], marks: Mapping[float, str]
) -> None:
    """Draws the linear patterns on the first panel and the distortion patterns on the second.

    `marks` names the angles to point out.
    """
    for axes, part in zip(panels, PARTS, strict=True):
        for name, pattern in patterns.items():
            draw_cut(axes, pattern.angle_deg, getattr(pattern, f"{part}_mw"), part, name)
        for angle, name in marks.items():
            mark_angles(axes, [angle], name)
        axes.set_xlabel("Angle from the array's axis (deg)")


def pattern_figure(scenario: Scenario, precoders: Mapping[str, np.ndarray]) -> Figure:
    figure, panels = new_figure(1 + (scenario.subcarriers > 1), 2, panel=_PANEL)
    subjects = {name: Subject.of((scenario, each)) for name, each in precoders.items()}
    _draw_subjects(panels[:2], subjects)
    _draw_band(panels[2:], subjects, ["total"])
    legend_below(figure)
    return figure


def design_figure(result: DesignResult, others: Mapping[str, DesignResult]) -> Figure:
    """A design's patterns beside those of others, its convergence, and where its antennas moved."""
    designs = {result.settings.method: result, **others}
    subjects = {name: Subject.of(each) for name, each in designs.items()}
    has_moved = subjects[result.settings.method].moved_positions is not None
    figure, panels = new_figure(1 + (result.scenario.subcarriers > 1), 3 + has_moved, panel=_PANEL)
    if has_moved:
        places = panels.pop()
        for name, each in designs.items():
            plot_antennas(each, places, label=f"{name}: antennas")
        places.get_legend().remove()  # type: ignore[union-attr]
    _draw_subjects(panels[:2], subjects)
    plot_convergence(result, panels[2])
    _draw_band(panels[3:], subjects, PARTS)
    legend_below(figure)
    return figure


def constellation_figure(simulation: Simulation) -> Figure:
    """What the first eight users receive, after one-tap equalisation."""
    users = min(len(simulation.constellation), _MAX_CONSTELLATIONS)
    figure, panels = new_figure(math.ceil(users / 4), min(users, 4), panel=(3.4, 3.5))
    for index, axes in enumerate(panels[:users]):
        plot_constellation(simulation, axes, user=index + 1)
    for axes in panels[users:]:
        axes.set_visible(False)
    return figure


def _draw_subjects(panels: Sequence[Axes], subjects: Mapping[str, Subject]) -> None:
    for name, subject in subjects.items():
        pattern = beam_pattern(*thinned(subject.scenario, subject.precoder))
        for axes, part in zip(panels, PARTS, strict=True):
            draw_pattern(axes, subject, pattern, part, name)
        # A map has room for one design.
        if pattern.linear_mw.ndim == 2:
            return


def _draw_band(
    panels: Sequence[Axes], subjects: Mapping[str, Subject], parts: Sequence[str]
) -> None:
    """The second row, which only a wide band has: all spectra, then the first subject's maps."""
    if panels:
        for name, subject in subjects.items():
            draw_spectrum(panels[0], subject, name)
        draw_maps(dict(zip(parts, panels[1:], strict=True)), next(iter(subjects.values())))
