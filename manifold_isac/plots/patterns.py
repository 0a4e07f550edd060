"""Beam patterns: a cut for a line, a map for a panel, with the targets and the users marked."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from manifold_isac import _arguments
from manifold_isac._units import to_db
from manifold_isac.metrics.evaluation import user_rows
from manifold_isac.model.directions import DesiredPattern, folded, strongest_directions
from manifold_isac.model.pattern import BeamPattern, beam_pattern, thinned
from manifold_isac.model.scenario import Scenario
from manifold_isac.plots.style import CURVE, axes_for, next_curve
from manifold_isac.plots.subject import Design, Subject

PARTS = ("linear", "distortion")
_CUT_RANGE_DB = 60
_MAP_RANGE_DB = 30
_SILENT_DBM = -2000
_MOST_NUMBERED_USERS = 16
_USER_COLOUR = "#009E73"
_DESIRED_COLOUR = "#E69F00"
_USERS = "where a user's channel points"


def plot_beam_pattern(
    result: Design, ax: Axes | None = None, *, part: str | None = None, label: str | None = None
) -> Axes:
    """The radiated power against direction, with the targets and where each user's channel points.

    A design for `pattern_error` also shows the desired pattern.

    Args:
        part: "linear" or "distortion". By default a line shows both, and a panel's map the first.
        label: Names this design where calls on the same axes compare several lines' patterns.
    """
    subject = Subject.of(result)
    if part is not None:
        _arguments.choice("part", part, PARTS)
    pattern = beam_pattern(*thinned(subject.scenario, subject.precoder))
    is_map = pattern.linear_mw.ndim == 2
    ax = axes_for(ax, (5.6, 5.0) if is_map else (6.4, 4.2))
    if part is None and not is_map:
        for each in PARTS:
            draw_pattern(ax, subject, pattern, each, f"{label}, {each}" if label else each)
        ax.set_ylabel("Power (dBm)")
    else:
        draw_pattern(ax, subject, pattern, part or "linear", label)
    # Beneath the axes, where it hides no beam and no mark.
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False, fontsize="small"
    )
    return ax


def draw_pattern(
    ax: Axes, subject: Subject, pattern: BeamPattern, part: str, label: str | None
) -> None:
    """One part of a pattern. The first on these axes brings the marks with it."""
    scenario, power = subject.scenario, getattr(pattern, f"{part}_mw")
    if power.ndim == 2:
        _draw_map(ax, scenario, pattern, part)
        if subject.aims_at_pattern and part == "linear":
            _outline(ax, scenario.desired)
        return
    # The horizontal axis counts as the scenario's targets do.
    shift = 0 if scenario.target_angle_deg is None else 90
    if _USERS not in ax.get_legend_handles_labels()[1]:
        _mark_cut(ax, scenario, shift)
    draw_cut(ax, pattern.azimuth_deg + shift, power, part, label)
    if subject.aims_at_pattern and part == "linear":
        azimuth, _, levels = scenario.desired
        scale = levels @ np.interp(azimuth, pattern.azimuth_deg, power) / (levels @ levels)
        name = None if "desired" in ax.get_legend_handles_labels()[1] else "desired"
        style: dict[str, Any] = {"color": _DESIRED_COLOUR, "drawstyle": "steps-mid", "zorder": 1.5}
        ax.plot(azimuth + shift, to_db(scale * levels), label=name, scaley=False, **style)


def draw_cut(ax: Axes, angles: np.ndarray, power: np.ndarray, part: str, label: str | None) -> None:
    ax.plot(angles, to_db(power), **next_curve(ax, label, markers=False))
    top = max(np.max(line.get_ydata()) for line in ax.lines if line.get_gid() == CURVE)
    for text in [text for text in ax.texts if text.get_text() == "none"]:
        text.remove()
    if top < _SILENT_DBM:
        top = 0
        ax.annotate("none", (0.5, 0.5), xycoords="axes fraction", ha="center")
    ax.set(
        xlim=angles[[0, -1]],
        xticks=np.linspace(angles[0], angles[-1], 7),
        ylim=(top - _CUT_RANGE_DB, top + 8),
        ylabel=f"{part.capitalize()} power (dBm)",
    )


def mark_angles(ax: Axes, angles: Iterable[float], name: str) -> None:
    for angle in angles:
        ax.axvline(angle, color="0.55", linewidth=0.8, zorder=1)
        ax.annotate(f" {name}", (angle, 0.98), xycoords=("data", "axes fraction"), va="top")


def _mark_cut(ax: Axes, scenario: Scenario, shift: float) -> None:
    mark_angles(ax, set(_targets(scenario)[0] + shift), "target")
    if (clutter := scenario.clutter_places) is not None:
        mark_angles(ax, set(folded(scenario.transmit_array, *clutter[:2])[0] + shift), "clutter")
    users = _users(scenario, as_map=False)[0] + shift
    frame: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": _USER_COLOUR}
    feet = np.full(len(users), 0.02)
    if len(users) <= _MOST_NUMBERED_USERS:
        ax.vlines(users, 0, 1, linewidth=0.8, linestyle=":", zorder=1, **frame)
    ax.plot(users, feet, "^", label=_USERS, scaley=False, zorder=3, clip_on=False, **frame)
    _number(ax, users, feet, ("data", "axes fraction"))
    ax.set_xlabel("Angle from the first antenna's end (deg)" if shift else "Azimuth (deg)")
    if shift:
        above = ax.secondary_xaxis(
            "top", functions=(partial(np.add, -shift), partial(np.add, shift))
        )
        above.set_xticks(range(-180, 181, 30))
        above.set_xlabel("Azimuth (deg)")


def _draw_map(ax: Axes, scenario: Scenario, pattern: BeamPattern, part: str) -> None:
    levels = to_db(getattr(pattern, f"{part}_mw"))
    top = levels.max() if levels.max() > _SILENT_DBM else 0
    mesh = ax.pcolormesh(
        pattern.azimuth_deg,
        pattern.elevation_deg,
        levels,
        vmin=top - _MAP_RANGE_DB,
        vmax=top,
        cmap="Blues",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"{part.capitalize()} power (dBm)")
    marks: dict[str, Any] = {"markeredgecolor": "white", "linestyle": "none", "clip_on": False}
    ax.plot(*_targets(scenario), marker="X", ms=10, color="#D55E00", label="target", **marks)
    users = _users(scenario, as_map=True)
    ax.plot(*users, marker="^", ms=9, color=_USER_COLOUR, label=_USERS, **marks)
    _number(ax, users[0], users[1], "data")
    reach = pattern.azimuth_deg.max()
    ax.set(xlabel="Azimuth (deg)", xlim=(-reach, reach), xticks=np.linspace(-reach, reach, 7))
    ax.set(ylabel="Elevation (deg)", ylim=(-90, 90), yticks=range(-90, 91, 30))


def _outline(ax: Axes, desired: DesiredPattern) -> None:
    """Where the desired map is at half of its peak."""
    half = desired.levels.max() / 2
    if desired.levels.min() < half:
        ax.contour(*desired, levels=[half], colors=_DESIRED_COLOUR, linewidths=1.3)
        ax.plot([], [], color=_DESIRED_COLOUR, label="desired")


def _targets(scenario: Scenario) -> Sequence[np.ndarray]:
    return folded(scenario.transmit_array, *scenario.target_places[:2])


def _users(scenario: Scenario, as_map: bool) -> np.ndarray:
    """Azimuths and elevations at the band's centre; NaN for a user without a channel."""
    rows, near = user_rows(scenario), scenario.target_range is not None
    places = strongest_directions(scenario.transmit_array, rows, as_map, near)
    return np.where(rows.any(axis=1), places.T, np.nan)


def _number(ax: Axes, across: np.ndarray, up: np.ndarray, coordinates: Any) -> None:
    if len(across) > _MOST_NUMBERED_USERS:
        return
    for index, place in enumerate(zip(across, up, strict=True)):
        ax.annotate(
            str(index + 1),
            place,
            (0, 6),
            xycoords=coordinates,
            textcoords="offset points",
            ha="center",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
