"""The `fit-amplifier` subcommand."""

import argparse
import json

from manifold_isac._units import to_db
from manifold_isac.amplifiers.fitting import MAX_FIT_ORDER, MODELS, AmplifierFit, fit_amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.files.atomic import FIGURE_SUFFIXES, check_output_path
from manifold_isac.files.readers.captures import read_capture
from manifold_isac.files.stored.amplifiers import save_amplifier


def add_arguments(parser: argparse.ArgumentParser) -> None:
    capture = parser.add_argument_group("capture")
    capture.add_argument(
        "input", metavar="INPUT", help="a .mat, .h5, .npy, .npz or text file of input samples"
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

    model = parser.add_argument_group("model")
    model.add_argument("--model", choices=MODELS, default="polynomial", help="default: polynomial")
    model.add_argument(
        "--order",
        type=int,
        metavar="N",
        help=f"the polynomial's order, odd and at most {MAX_FIT_ORDER} (default: 3)",
    )

    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print one JSON object")
    results.add_argument("--out", metavar="FILE", help="store the model (.json) for --amplifier")
    results.add_argument("--plot", metavar="FILE", help="draw AM/AM and AM/PM (.png, .pdf, .svg)")


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    capture = read_capture(
        arguments.input,
        arguments.output,
        input_variable=arguments.input_variable,
        output_variable=arguments.output_variable,
    )
    fit = fit_amplifier(
        capture.input_samples,
        capture.output_samples,
        model=arguments.model,
        order=3 if arguments.order is None else arguments.order,
        delay=arguments.delay,
        input_power_dbm=arguments.input_power_dbm,
        output_power_dbm=arguments.output_power_dbm,
    )
    if arguments.out is not None:
        save_amplifier(arguments.out, fit)
    if arguments.plot is not None:
        from manifold_isac.plots.amplifier import plot_amplifier_fit
        from manifold_isac.plots.style import save_figure

        save_figure(plot_amplifier_fit(fit), arguments.plot)

    if arguments.json:
        print(json.dumps({**fit.to_dict(), "capture": capture.description}))
        return
    scaled = arguments.input_power_dbm is not None or arguments.output_power_dbm is not None
    rows = [("Capture", capture.description), *_evidence(fit, scaled), *_parameters(fit)]
    rows += [("Wrote", path) for path in (arguments.out, arguments.plot) if path is not None]
    print("\n".join(f"{label:<13}{text}" for label, text in rows))


def _check(arguments: argparse.Namespace) -> None:
    if arguments.model == "rapp" and arguments.order is not None:
        raise ValueError("--order is for --model polynomial, not rapp")
    if arguments.out is not None:
        check_output_path("--out", arguments.out, (".json",))
    if arguments.plot is not None:
        check_output_path("--plot", arguments.plot, FIGURE_SUFFIXES)


def _evidence(fit: AmplifierFit, scaled: bool) -> list[tuple[str, str]]:
    figures = fit.to_dict()
    mean_input, peak_input, mean_output = to_db(
        [figures[key] for key in ("mean_input_mw", "peak_input_mw", "mean_output_mw")]
    )
    valid_mw = fit.amplifier.valid_drive_mw
    unscaled = "samples taken as sqrt(mW); set it with --input-power-dbm, --output-power-dbm"
    return [
        ("Delay", f"{round(fit.delay_samples, 3):.10g} samples; {figures['samples']} fitted"),
        ("Scale", "as given" if scaled else unscaled),
        ("Input", f"mean {mean_input:z.2f} dBm, peak {peak_input:z.2f} dBm"),
        ("Output", f"mean {mean_output:z.2f} dBm"),
        ("NMSE", f"{fit.nmse_db:.2f} dB (linear: {fit.linear_nmse_db:.2f} dB)"),
        ("Valid drive", f"up to {valid_mw:.4g} mW ({to_db(valid_mw):z.2f} dBm) mean, per antenna"),
    ]


def _parameters(fit: AmplifierFit) -> list[tuple[str, str]]:
    amplifier = fit.amplifier
    if isinstance(amplifier, RappAmplifier):
        return [
            ("Gain", _complex_text(amplifier.gain)),
            ("Saturation", f"{amplifier.saturation_dbm:.2f} dBm of output"),
            ("Smoothness", f"{amplifier.smoothness:.3f}"),
        ]
    assert isinstance(amplifier, PolynomialAmplifier)
    return [
        (f"beta_{2 * index + 1}", _complex_text(beta))
        for index, beta in enumerate(amplifier.coefficients)
    ]


def _complex_text(number: complex) -> str:
    return f"{number:.4f}" if 0.1 <= abs(number) < 1e4 else f"{number:.4e}"
