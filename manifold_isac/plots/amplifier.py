"""AM/AM and AM/PM curves of a fitted amplifier, over the captured samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from manifold_isac._units import to_db
from manifold_isac.amplifiers.fitting import AmplifierFit
from manifold_isac.plots.style import curve_style, new_figure, shown_panels

_MOST_POINTS = 10_000


def amplifier_figure(fit: AmplifierFit) -> Figure:
    figure, panels = new_figure(1, 2)
    plot_amplifier_fit(fit, panels)
    return figure


def plot_amplifier_fit(
    fit: AmplifierFit, ax: Axes | Sequence[Axes] | None = None
) -> Axes | Sequence[Axes]:
    """Draws the fitted model over the points that it was fitted to.

    Args:
        fit: What `fit_amplifier` returned.
        ax: Two Matplotlib axes, for the AM/AM and the AM/PM curve, or one for the AM/AM alone.
            Left out, they are the two panels of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(fit, AmplifierFit):
        raise ValueError(f"fit must be what fit_amplifier returned, not {type(fit).__name__}")
    ax = shown_panels(2) if ax is None else ax
    panels = np.ravel(np.array(ax, object))
    if len(panels) not in (1, 2) or not all(isinstance(each, Axes) for each in panels):
        raise ValueError("ax must be one Matplotlib axes, or two")
    peak = np.sqrt(fit.peak_input_mw)
    amplitudes = (
        np.geomspace(abs(fit.input_samples[0]), peak, 300)
        if fit.power_sweep
        else np.linspace(0, peak, 301)[1:]
    )
    for axes, draw in zip(panels, (_draw_am_am, _draw_am_pm), strict=False):
        draw(axes, fit, amplitudes)
        axes.set_xlabel(f"Input {_level_name(fit)}")
        if not fit.power_sweep:
            axes.set_xlim(0, 1.02 * peak)
    return ax


def _draw_am_am(axes: Axes, fit: AmplifierFit, amplitudes: np.ndarray) -> None:
    inputs, outputs = (_levels(fit, samples) for samples in _thinned(fit))
    levels, modelled = _levels(fit, amplitudes), _levels(fit, fit.amplifier(amplitudes))
    linear = _levels(fit, fit.amplifier.linearized()(amplitudes))
    axes.scatter(inputs, outputs, label="sweep" if fit.power_sweep else "capture", **_dots(fit))
    label = f"model, NMSE {fit.nmse_db:.1f} dB"
    axes.plot(levels, modelled, label=label, **curve_style(0, markers=False))
    axes.plot(levels, linear, label="small-signal gain", **curve_style(2, markers=False))
    top = max(outputs.max(), modelled.max())
    limits = (outputs.min() - 1, top + 3) if fit.power_sweep else (0, 1.15 * top)
    axes.set(title="AM/AM", ylabel=f"Output {_level_name(fit)}", ylim=limits)
    axes.legend(loc="lower right", markerscale=1 if fit.power_sweep else 3, fontsize="small")


def _draw_am_pm(axes: Axes, fit: AmplifierFit, amplitudes: np.ndarray) -> None:
    inputs, outputs = _thinned(fit)
    # Phases are relative to the small-signal gain's, so that none wraps at 180 degrees.
    rotation = fit.amplifier.linearized()(amplitudes[:1]).conj()
    captured = np.angle(outputs * inputs.conj() * rotation, deg=True)
    modelled = np.angle(fit.amplifier(amplitudes) * rotation, deg=True)
    axes.scatter(_levels(fit, inputs), captured, **_dots(fit))
    axes.plot(_levels(fit, amplitudes), modelled, **curve_style(0, markers=False))
    # The phase of the weakest samples is all noise, and would set the range.
    strong = captured[fit.power_sweep | (np.abs(inputs) > 0.15 * amplitudes[-1])]
    low, high = np.percentile(strong, [0.5, 99.5])
    low, high = min(low, modelled.min()), max(high, modelled.max())
    margin = 1 + 0.2 * (high - low)
    axes.set(title="AM/PM", ylabel="Phase shift (degrees)", ylim=(low - margin, high + margin))


def _levels(fit: AmplifierFit, samples: np.ndarray) -> np.ndarray:
    return to_db(np.abs(samples) ** 2) if fit.power_sweep else np.abs(samples)


def _level_name(fit: AmplifierFit) -> str:
    return "power (dBm)" if fit.power_sweep else r"amplitude ($\sqrt{\mathrm{mW}}$)"


def _dots(fit: AmplifierFit) -> dict[str, Any]:
    size = {"s": 20} if fit.power_sweep else {"s": 3, "alpha": 0.5, "rasterized": True}
    return {"color": "#56B4E9", "linewidths": 0, **size}


def _thinned(fit: AmplifierFit) -> tuple[np.ndarray, np.ndarray]:
    """Few enough samples to draw, with all of the rare strongest ones."""
    order = np.argsort(np.abs(fit.input_samples))
    kept = np.union1d(order[:: 1 + len(order) // _MOST_POINTS], order[-_MOST_POINTS // 20 :])
    return fit.input_samples[kept], fit.output_samples[kept]
