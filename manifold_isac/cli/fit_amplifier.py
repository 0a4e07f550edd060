"""The `fit-amplifier` subcommand."""

import argparse
import json

from manifold_isac.amplifiers.fitting import MAX_FIT_ORDER, MODELS, fit_amplifier
from manifold_isac.cli.fit_report import fit_rows
from manifold_isac.cli.values import check_outputs
from manifold_isac.files.amplifiers import save_amplifier
from manifold_isac.files.readers.captures import read_capture
from manifold_isac.files.readers.recordings import SAMPLE_TYPES
from manifold_isac.files.writing import FIGURE_SUFFIXES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    capture = parser.add_argument_group("capture")
    capture.add_argument(
        "input",
        metavar="INPUT",
        help="input samples or a power sweep, as .mat, .h5, .npy, .npz, .xlsx, SigMF, raw or text",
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
    rows = [("Capture", capture.description), *fit_rows(fit, scaled, capture.sample_rate)]
    rows += [("Wrote", path) for path in (arguments.out, arguments.plot) if path is not None]
    print("\n".join(f"{label:<13}{text}" for label, text in rows))


def _check(arguments: argparse.Namespace) -> None:
    if arguments.model != "polynomial" and arguments.order is not None:
        raise ValueError(f"--order is for --model polynomial, not {arguments.model}")
    suffixes = {"out": (".json",), "plot": FIGURE_SUFFIXES}
    check_outputs(arguments, suffixes, [arguments.input, arguments.output])
