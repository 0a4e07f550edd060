"""Convergence, drives and constellations of single designs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from manifold_isac import _arguments
from manifold_isac._units import to_db
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.metric import LOGARITHMIC
from manifold_isac.metrics.simulation import Simulation, simulate
from manifold_isac.model.reception import exact_reception
from manifold_isac.plots.style import axes_for, curve_style, literal, next_curve
from manifold_isac.plots.subject import Design, Subject

_DRIVE_RANGE_DB = 40
_SYMBOLS = 20_000


def plot_convergence(result: Design, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The goal at each iteration. Calls on the same axes compare designs, each by its `label`."""
    subject = Subject.of(result)
    if subject.history is None:
        raise ValueError("a bare precoder has no history; give what design or load_design returned")
    ax = axes_for(ax)
    ax.plot(subject.history, markevery=[0, -1], **next_curve(ax, label))
    metric = catalog().get(subject.goal)
    name = "Objective" if subject.goal == "objective" else literal(subject.goal)
    ax.set(xlabel="Iteration", ylabel=f"{name} ({metric.unit})" if metric and metric.unit else name)
    if metric and metric.scale is LOGARITHMIC and subject.history.min() > 0:
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if label:
        ax.legend(fontsize="small")
    return ax


def plot_antennas(result: Design, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The antennas' places, seen from the front. Calls on the same axes compare designs."""
    subject = Subject.of(result)
    moved = subject.moved_positions
    _, across, up = (subject.scenario.transmit_array.positions if moved is None else moved).T
    ax = axes_for(ax)
    style = next_curve(ax, label)
    style.update(linestyle="none", markersize=7)
    ax.plot(across, up, **style)
    ax.set(xlabel="y (wavelengths)", ylabel="z (wavelengths)")
    ax.set_aspect("equal", adjustable="datalim")
    if label:
        ax.legend(fontsize="small")
    return ax


def plot_drives(result: Design, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Each amplifier's mean input power, under the limits of the scenario and of the model."""
    scenario, precoder, *_ = Subject.of(result)
    drives = to_db(exact_reception(scenario, precoder).drives)
    ax = axes_for(ax)
    # An idle amplifier is drawn at the floor.
    levels = np.maximum(drives, drives.max() - _DRIVE_RANGE_DB)
    style = next_curve(ax, label)
    style.update(linewidth=0.8, markersize=3, drawstyle="steps-mid")
    ax.plot(np.arange(1, len(levels) + 1), levels, **style)
    limits = {
        "max_drive_dbm": scenario.max_drive_mw,
        "limit of the amplifier model": scenario.amplifier.valid_drive_mw,
    }
    for index, (name, limit) in enumerate(limits.items()):
        if np.isfinite(limit) and name not in ax.get_legend_handles_labels()[1]:
            ax.axhline(float(to_db(limit)), label=name, **curve_style(6 + index, markers=False))
    low, high = ax.dataLim.intervaly
    ax.set(xlabel="Antenna", ylabel="Drive (dBm)", ylim=(low - 1, high + 1))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small")
    return ax


def plot_constellation(
    result: Design | Simulation,
    ax: Axes | None = None,
    *,
    user: int = 1,
    modulation: str = "16qam",
) -> Axes:
    """What one user receives through the actual nonlinearity, after one-tap equalisation.

    Args:
        result: A design, through which symbols are then sent, or what `simulate` returned.
        user: Counted from 1, as in the tables.
        modulation: Of the symbols that are sent through a design.
    """
    if not isinstance(result, Simulation):
        scenario, precoder, *_ = Subject.of(result)
        result = simulate(scenario, precoder, modulation, max(_SYMBOLS, 128 * scenario.streams))
    index = _arguments.integer("user", user, 1, len(result.constellation)) - 1
    points = result.constellation[index]
    ax = axes_for(ax, (3.8, 3.8))
    ax.scatter(points.real, points.imag, s=2, color="black", alpha=0.4, linewidths=0)
    reach = max(1.5, 1.1 * float(np.quantile(np.abs(points), 0.99)))
    ax.set(
        title=f"User {user}: EVM {100 * result.evm[index]:.1f}%",
        xlabel="In-phase (unit-power symbols)",
        ylabel="Quadrature",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
        aspect="equal",
    )
    return ax
