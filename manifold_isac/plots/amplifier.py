"""AM/AM and AM/PM curves of a fitted amplifier, over the captured samples."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from manifold_isac.amplifiers.fitting import AmplifierFit
from manifold_isac.plots.style import curve_style, new_figure

_MOST_POINTS = 10_000


def plot_amplifier_fit(fit: AmplifierFit) -> Figure:
    inputs, outputs = _thinned(fit.input_samples, fit.output_samples)
    peak = np.sqrt(fit.peak_input_mw)
    amplitudes = np.linspace(0, peak, 301)[1:]
    modelled = fit.amplifier(amplitudes)
    linear = fit.amplifier.linearized()(amplitudes)
    # Phases are relative to the small-signal gain's, so that none wraps at 180 degrees.
    rotation = linear[0].conjugate()
    captured_phase = np.angle(outputs * inputs.conj() * rotation, deg=True)
    modelled_phase = np.angle(modelled * rotation, deg=True)

    figure, (am_am, am_pm) = new_figure(1, 2)
    dots: dict[str, Any] = {
        "s": 3,
        "color": "#56B4E9",
        "alpha": 0.5,
        "linewidths": 0,
        "rasterized": True,
    }
    line = curve_style(0, markers=False)
    am_am.scatter(np.abs(inputs), np.abs(outputs), label="capture", **dots)
    am_am.plot(amplitudes, np.abs(modelled), label=f"model, NMSE {fit.nmse_db:.1f} dB", **line)
    am_am.plot(
        amplitudes, np.abs(linear), label="small-signal gain", **curve_style(2, markers=False)
    )
    top = 1.15 * max(np.abs(outputs).max(), np.abs(modelled).max())
    am_am.set(title="AM/AM", ylabel=r"Output amplitude ($\sqrt{\mathrm{mW}}$)", ylim=(0, top))
    am_am.legend(loc="lower right", markerscale=3, fontsize="small")

    am_pm.scatter(np.abs(inputs), captured_phase, **dots)
    am_pm.plot(amplitudes, modelled_phase, **line)
    # The phase of the weakest samples is all noise, and would set the range.
    strong = captured_phase[np.abs(inputs) > 0.15 * peak]
    low, high = np.percentile(strong, [0.5, 99.5])
    low, high = min(low, modelled_phase.min()), max(high, modelled_phase.max())
    margin = 1 + 0.2 * (high - low)
    am_pm.set(title="AM/PM", ylabel="Phase shift (degrees)", ylim=(low - margin, high + margin))
    for axes in (am_am, am_pm):
        axes.set(xlabel=r"Input amplitude ($\sqrt{\mathrm{mW}}$)", xlim=(0, 1.02 * peak))
    return figure


def _thinned(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Few enough samples to draw, with all of the rare strongest ones."""
    order = np.argsort(np.abs(inputs))
    kept = np.union1d(order[:: 1 + len(order) // _MOST_POINTS], order[-_MOST_POINTS // 20 :])
    return inputs[kept], outputs[kept]
