"""The `fit-amplifier` subcommand."""

import argparse
import json
from collections.abc import Iterator

from manifold_isac._units import to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.curve import CurveAmplifier
from manifold_isac.amplifiers.fitting import MAX_FIT_ORDER, MODELS, AmplifierFit, fit_amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier
from manifold_isac.cli.channel_options import add_table_arguments
from manifold_isac.cli.values import check_outputs
from manifold_isac.files.amplifiers import save_amplifier
from manifold_isac.files.formats.recordings import SAMPLE_TYPES
from manifold_isac.files.readers.captures import read_capture
from manifold_isac.files.writing import FIGURE_SUFFIXES

Rows = Iterator[tuple[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    capture = parser.add_argument_group("capture")
    capture.add_argument(
        "input",
        metavar="INPUT",
        help="input samples or a power sweep: .mat, .h5, NumPy, .xlsx, JSON, SigMF, raw or text",
    )
    capture.add_argument(
        "output", metavar="OUTPUT", nargs="?", help="the output samples, unless INPUT holds both"
    )
    for role in ("input", "output"):
        capture.add_argument(
            f"--{role}-variable",
            metavar="NAME",
            help=f"the {role}'s array or column, or two of them as I,Q",
        )
    for role in ("input", "output"):
        capture.add_argument(
            f"--{role}-power-dbm",
            type=float,
            metavar="DBM",
            help=f"the true mean {role} power (default: as the other signal is scaled, "
            "or else samples are in sqrt(mW))",
        )
    capture.add_argument(
        "--delay",
        type=float,
        metavar="SAMPLES",
        help="how far the output lags the input (default: estimated)",
    )
    capture.add_argument(
        "--frequency-offset",
        type=float,
        metavar="CYCLES",
        help="the output's rough shift in cycles a sample, if beyond 0.25 (default: estimated)",
    )
    capture.add_argument(
        "--keep-offsets", action="store_true", help="do not remove frequency and DC offsets"
    )
    capture.add_argument(
        "--sample-type", metavar="TYPE", help=f"of raw interleaved I and Q: {SAMPLE_TYPES}"
    )
    capture.add_argument(
        "--power-sweep",
        action="store_true",
        help="the columns are input dBm, output dBm and perhaps degrees (default: told by name)",
    )
    capture.add_argument("--phase-variable", metavar="NAME", help="a power sweep's phase column")
    add_table_arguments(capture, "input:dBm,gain:dB,phase:deg")

    model = parser.add_argument_group("model")
    model.add_argument("--model", choices=MODELS, default="polynomial", help="default: polynomial")
    model.add_argument(
        "--order",
        type=_order,
        metavar="N",
        help=f"the polynomial's order, odd and at most {MAX_FIT_ORDER}, or auto to choose it "
        "on held-out samples (default: 3)",
    )

    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print one JSON object")
    results.add_argument("--out", metavar="FILE", help="store the model (.json) for --amplifier")
    results.add_argument("--plot", metavar="FILE", help="draw AM/AM and AM/PM (.png, .pdf, .svg)")


def _order(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number or auto") from None


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    capture = read_capture(
        arguments.input,
        arguments.output,
        input_variable=arguments.input_variable,
        output_variable=arguments.output_variable,
        sample_type=arguments.sample_type,
        power_sweep=arguments.power_sweep,
        phase_variable=arguments.phase_variable,
        columns=arguments.columns,
        where=arguments.where,
    )
    fit = fit_amplifier(
        capture.input_samples,
        capture.output_samples,
        model=arguments.model,
        order=3 if arguments.order is None else arguments.order,
        delay=arguments.delay,
        input_power_dbm=arguments.input_power_dbm,
        output_power_dbm=arguments.output_power_dbm,
        frequency_offset=arguments.frequency_offset,
        keep_offsets=arguments.keep_offsets,
    )
    if arguments.out is not None:
        save_amplifier(arguments.out, fit)
    if arguments.plot is not None:
        from manifold_isac.plots.amplifier import amplifier_figure
        from manifold_isac.plots.style import save_figure

        save_figure(amplifier_figure(fit), arguments.plot)

    if arguments.json:
        print(json.dumps({**fit.to_dict(), "capture": capture.description}))
        return
    scaled = arguments.input_power_dbm is not None or arguments.output_power_dbm is not None
    rows = [("Capture", capture.description), *_fit_rows(fit, scaled, capture.sample_rate)]
    rows += [("Wrote", path) for path in (arguments.out, arguments.plot) if path is not None]
    print("\n".join(f"{label:<13}{text}" for label, text in rows))


def _check(arguments: argparse.Namespace) -> None:
    if arguments.model != "polynomial" and arguments.order is not None:
        raise ValueError(f"--order is for --model polynomial, not {arguments.model}")
    suffixes = {"out": (".json",), "plot": FIGURE_SUFFIXES}
    check_outputs(arguments, suffixes, [arguments.input, arguments.output])


def _fit_rows(fit: AmplifierFit, scaled: bool, sample_rate: float | None) -> Rows:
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
