"""The lines that `fit-amplifier` prints about a fit."""

from collections.abc import Iterator

from manifold_isac._units import to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.curve import CurveAmplifier
from manifold_isac.amplifiers.fitting import AmplifierFit
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier

Rows = Iterator[tuple[str, str]]


def fit_rows(fit: AmplifierFit, scaled: bool, sample_rate: float | None) -> Rows:
    """Labels and their texts. `scaled` is whether the user gave a true power."""
    if fit.power_sweep:
        first, last = to_db(abs(fit.input_samples[[0, -1]]) ** 2)
        yield "Input", f"{first:z.2f} to {last:z.2f} dBm"
    else:
        yield from _samples(fit, scaled, sample_rate)
    yield "NMSE", f"{fit.nmse_db:.2f} dB (linear: {fit.linear_nmse_db:.2f} dB)"
    if isinstance(fit.amplifier, PolynomialAmplifier) and fit.held_out_nmse_db:
        order = 2 * len(fit.amplifier.coefficients) - 1
        yield "Order", f"{order}, with an NMSE of {fit.held_out_nmse_db[order]:.2f} dB held out"
    valid_mw = fit.amplifier.valid_drive_mw
    yield "Valid drive", f"up to {valid_mw:.4g} mW ({to_db(valid_mw):z.2f} dBm) mean, per antenna"
    yield from _parameters(fit.amplifier)


def _samples(fit: AmplifierFit, scaled: bool, sample_rate: float | None) -> Rows:
    figures = fit.to_dict()
    mean_input, peak_input, mean_output = to_db(
        [figures[key] for key in ("mean_input_mw", "peak_input_mw", "mean_output_mw")]
    )
    yield "Delay", f"{round(fit.delay_samples, 3):.10g} samples; {figures['samples']} fitted"
    if fit.frequency_offset:
        hertz = f" ({fit.frequency_offset * sample_rate:.6g} Hz)" if sample_rate else ""
        yield "Frequency", f"offset of {fit.frequency_offset:.5g} cycles a sample{hertz}, removed"
    for label, offset in ("DC offset", fit.dc_offset), ("Carrier leak", fit.carrier_leakage):
        if offset:
            level = f"{mean_output - to_db(abs(offset) ** 2):z.1f} dB below the output"
            yield label, f"{_complex_text(offset)} ({level}), removed"
    unscaled = "samples taken as sqrt(mW); set it with --input-power-dbm, --output-power-dbm"
    yield "Scale", "as given" if scaled else unscaled
    yield "Input", f"mean {mean_input:z.2f} dBm, peak {peak_input:z.2f} dBm"
    yield "Output", f"mean {mean_output:z.2f} dBm"


def _parameters(amplifier: Amplifier) -> Rows:
    if isinstance(amplifier, PolynomialAmplifier):
        for index, beta in enumerate(amplifier.coefficients):
            yield f"beta_{2 * index + 1}", _complex_text(beta)
    elif isinstance(amplifier, RappAmplifier):
        yield "Gain", _complex_text(amplifier.gain)
        yield "Saturation", f"{amplifier.saturation_dbm:.2f} dBm of output"
        yield "Smoothness", f"{amplifier.smoothness:.3f}"
        if amplifier.phase_deg:
            half = f"half of it at {amplifier.phase_knee_dbm:z.2f} dBm of input"
            exponent = f"exponent {amplifier.phase_exponent:.3f}"
            yield "AM/PM", f"{amplifier.phase_deg:z.2f} degrees, {half}, {exponent}"
    elif isinstance(amplifier, SalehAmplifier):
        yield "alpha_a", _complex_text(amplifier.alpha_a)
        for name in ("beta_a", "alpha_phi", "beta_phi"):
            yield name, f"{getattr(amplifier, name):.5g}"
    elif isinstance(amplifier, CurveAmplifier):
        yield "Gain", _complex_text(amplifier.gain)
        highest = amplifier.table[:, 1].max()
        yield "Table", f"{len(amplifier.table)} rows, up to {highest:z.2f} dBm of output"


def _complex_text(number: complex) -> str:
    return f"{number:z.4f}" if 0.1 <= abs(number) < 1e4 else f"{number:.4e}"
