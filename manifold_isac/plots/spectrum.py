"""What a design radiates in its band and in the two next to it."""

import numpy as np
from matplotlib.axes import Axes

from manifold_isac import _arguments
from manifold_isac._units import to_db
from manifold_isac.model.directions import folded, needs_map, scan
from manifold_isac.model.pattern import Spectrum, directional_spectrum, emitted_spectrum
from manifold_isac.plots.style import CURVE, axes_for, next_curve
from manifold_isac.plots.subject import Design, Subject

_FREQUENCY = "Offset from the centre (bandwidths)"
_DENSITY = "(dBm per bandwidth)"
_SPECTRUM_RANGE_DB = 60
_MAP_RANGES_DB = {"total": 60, "linear": 30, "distortion": 30}
_STEP_DEG = 0.5
_SILENT_DBM = -2000


def plot_spectrum(result: Design, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The power density of all antennas together, and the part of it that is distortion.

    A narrowband design is taken to fill its band evenly, as its `aclr_db` does.

    Args:
        label: Names this design where calls on the same axes compare several.
    """
    subject, ax = Subject.of(result), axes_for(ax)
    draw_spectrum(ax, subject, label)
    ax.legend(loc="lower center", fontsize="small")
    return ax


def plot_angle_frequency(result: Design, ax: Axes | None = None, *, part: str = "total") -> Axes:
    """A map of the power density against direction and frequency, with the targets marked.

    A panel is cut at its first target's elevation.

    Args:
        part: "total", "linear" or "distortion".
    """
    subject = Subject.of(result)
    _arguments.choice("part", part, tuple(_MAP_RANGES_DB))
    ax = axes_for(ax, (6.0, 4.2))
    draw_maps({part: ax}, subject)
    return ax


def draw_spectrum(ax: Axes, subject: Subject, label: str | None) -> None:
    offsets, linear, distortion = emitted_spectrum(subject.scenario, subject.precoder)
    style = next_curve(ax, label or "emitted", markers=False)
    style["drawstyle"] = "steps-mid"
    ax.plot(offsets, to_db(linear + distortion), **style)
    name = "distortion in the band"
    style |= {"gid": None, "linewidth": 0.8, "linestyle": ":"}
    style["label"] = None if name in ax.get_legend_handles_labels()[1] else name
    ax.plot(offsets, np.where(np.abs(offsets) < 0.5, to_db(distortion), np.nan), **style)
    top = max(np.max(line.get_ydata()) for line in ax.lines if line.get_gid() == CURVE)
    top = top if top > _SILENT_DBM else 0
    ax.set(xlabel=_FREQUENCY, xlim=(-1.5, 1.5), xticks=np.linspace(-1.5, 1.5, 7))
    ax.set(ylabel=f"Emitted power {_DENSITY}", ylim=(top - _SPECTRUM_RANGE_DB, top + 8))


def draw_maps(panels: dict[str, Axes], subject: Subject) -> None:
    """Each part on its panel. The horizontal axis counts as the scenario's targets do."""
    scenario, array = subject.scenario, subject.scenario.transmit_array
    targets, elevations = folded(array, *scenario.target_places[:2])
    azimuths = scan(array, _STEP_DEG, as_map=False)[0]
    spectrum = directional_spectrum(scenario, subject.precoder, azimuths, elevations[0])
    shift = 0 if scenario.target_angle_deg is None else 90
    name = "Angle from the first antenna's end (deg)" if shift else "Azimuth (deg)"
    if needs_map(array, elevations):
        name += f" at {elevations[0]:.3g} deg of elevation"
    for part, ax in panels.items():
        _draw_map(ax, azimuths + shift, spectrum, part)
        for target in set(targets + shift):
            ax.axvline(target, color="#D55E00", linewidth=0.8, linestyle="--")
            ax.annotate(" target", (target, 1.47), color="#D55E00", va="top")
        ax.set_xlabel(name)


def _draw_map(ax: Axes, angles: np.ndarray, spectrum: Spectrum, part: str) -> None:
    offsets, linear, distortion = spectrum
    levels = to_db({"total": linear + distortion, "linear": linear, "distortion": distortion}[part])
    top = levels.max() if levels.max() > _SILENT_DBM else 0
    low = top - _MAP_RANGES_DB[part]
    mesh = ax.pcolormesh(angles, offsets, levels, vmin=low, vmax=top, cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"{part.capitalize()} power {_DENSITY}")
    for edge in (-0.5, 0.5):
        ax.axhline(edge, color="0.3", linewidth=0.6)
    ax.set(xlim=angles[[0, -1]], xticks=np.linspace(angles[0], angles[-1], 7))
    ax.set(ylabel=_FREQUENCY, ylim=(-1.5, 1.5))
