"""The `decompose` subcommand."""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from manifold_isac.cli import design_options, report, values
from manifold_isac.files.designs import StoredDesign, find_design
from manifold_isac.files.formats.contents import shape_text
from manifold_isac.files.readers.matrices import read_matrix
from manifold_isac.files.writing import SUFFIXES, save_variables
from manifold_isac.methods.decomposition import Decomposition, decompose
from manifold_isac.methods.settings import default_chains
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.subarrays import subarrays

FORMAT = "manifold-isac decomposition"
FORMAT_VERSION = 1

_AXES = ("subcarriers", "antennas", "streams")
_WIRING = ("rf_chains", "connection", "subarrays")
_SHARED = "decomposition solver gradient max_iterations phase_bits phase_error_deg"
_OPTIONS = {name: design_options.DESIGN[name] for name in (*_WIRING[1:], *_SHARED.split())}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "precoder",
        metavar="FILE",
        help="a stored design, a matrix of antennas x streams, "
        "or a stack of subcarriers x antennas x streams",
    )
    parser.add_argument(
        "--rf-chains",
        type=int,
        metavar="N",
        help="default: those of a stored hybrid design, which also gives the connection and the "
        "subarrays; or else 16, or a number near it that divides the antennas",
    )
    parser.add_argument("--precoder-variable", metavar="NAME", help="the array to split")
    parser.add_argument(
        "--axes", metavar="NAMES", help="another order, such as antennas,streams,subcarriers"
    )
    parser.add_argument("--out", metavar="FILE", help="store the parts as .npz or .mat")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--seed", type=int, metavar="N", help="of a random solver (default: 0)")
    values.add_options(parser, _OPTIONS)


def run(arguments: argparse.Namespace) -> None:
    path = arguments.precoder
    values.check_outputs(arguments, {"out": SUFFIXES}, [path])
    flag = "--precoder-variable"
    matrix = read_matrix(path, variable=arguments.precoder_variable, flag=flag, stacks=True)
    precoder = _arranged(matrix, arguments.axes)
    stored = find_design(path) if Path(path).suffix.lower() in SUFFIXES else None
    antennas = precoder.shape[-2]
    if stored is not None and stored.scenario.antennas != antennas:
        stored = None  # Another of its arrays was asked for.
    settings = _settings(arguments, stored, antennas)
    array = stored.scenario.transmit_array if stored else AntennaArray.linear(antennas)
    result = _decompose(precoder, array, **settings)
    if result.run is not None and not result.run.converged:
        warnings.warn(f"the solver did not converge. {result.run.message}", stacklevel=1)
    if arguments.out is not None:
        _save(arguments.out, result, settings)
    size = f"{shape_text(precoder.shape)} ({' x '.join(_AXES[-precoder.ndim :])})"
    origin = f"{arguments.precoder}: {size}"
    if arguments.json:
        report.print_json(_record(result) | {"precoder": origin, "settings": settings})
    else:
        print(report.facts({"Precoder": origin} | _facts(result, settings)))


def _settings(
    arguments: argparse.Namespace, stored: StoredDesign | None, antennas: int
) -> dict[str, Any]:
    """The flags, then the wiring of a stored hybrid design, then the defaults."""
    settings: dict[str, Any] = {"connection": "partial", "decomposition": "manifold"}
    if stored is not None and stored.analog is not None:
        settings |= {name: stored.settings[name] for name in _WIRING if stored.settings.get(name)}
    settings |= values.given(arguments, ["rf_chains", "seed", *_OPTIONS])
    full = settings["connection"] == "full"
    if full and arguments.subarrays not in (None, "runs"):
        raise ValueError("--subarrays is for a partial connection")
    if full or settings.get("subarrays") == "runs":
        settings.pop("subarrays", None)
    settings.setdefault("rf_chains", default_chains([antennas], settings["connection"]))
    return settings


def _decompose(precoder: np.ndarray, array: AntennaArray, **settings: Any) -> Decomposition:
    """`decompose` gives each chain a run of rows, so the antennas are first put in such runs."""
    layout, order = settings.pop("subarrays", None), np.arange(array.antennas)
    if layout and settings["rf_chains"] > 0:
        order = subarrays(array, settings["rf_chains"], layout).ravel()
    beams = AntennaArray(array.positions[order]) if settings["decomposition"] == "omp" else None
    result = decompose(precoder[..., order, :], array=beams, **settings)
    return replace(result, analog=result.analog[order.argsort()])


def _arranged(array: np.ndarray, axes: str | None) -> np.ndarray:
    """The array with its axes in the order that `decompose` takes."""
    if axes is None:
        if array.shape[-1] > array.shape[-2]:
            raise ValueError(
                f"the precoder is {shape_text(array.shape)}, which would be more streams than "
                f"antennas: name its axes with --axes, from {', '.join(_AXES)}"
            )
        return array
    names = axes.lower().replace(",", " ").split()
    if len(set(names) & set(_AXES)) != len(names) or "antennas" not in names:
        raise ValueError(
            f"--axes takes antennas, and streams and subcarriers at most once each, not {axes!r}"
        )
    if len(names) != array.ndim:
        raise ValueError(
            f"--axes has {len(names)} names, but the precoder is {shape_text(array.shape)}"
        )
    arranged = array.transpose([names.index(name) for name in _AXES if name in names])
    return arranged if "streams" in names else arranged[..., None]


def _facts(result: Decomposition, settings: dict[str, Any]) -> dict[str, str]:
    bits, spread = settings.get("phase_bits"), settings.get("phase_error_deg")
    kind = "fully" if settings["connection"] == "full" else "partially"
    resolution = f", {bits}-bit phases" if bits else ""
    layout = f", subarrays as {settings['subarrays']}" if "subarrays" in settings else ""
    steps = f", {result.run.iterations} iterations of {result.run.solver}" if result.run else ""
    facts = {
        "Array": f"{settings['rf_chains']} RF chains, {kind} connected{layout}{resolution}",
        "Method": f"{settings['decomposition']}{steps}",
        "Error": f"{result.error:.4g} of the precoder's power ({report.decibels(result.error)} dB)",
    }
    if spread:
        facts["Expected"] = f"{result.expected_error:.4g} with phase errors of {spread:g} deg"
    return facts


def _record(result: Decomposition) -> dict[str, Any]:
    return {
        "error": result.error,
        "expected_error": result.expected_error,
        "analog_shape": result.analog.shape,
        "digital_shape": result.digital.shape,
        "stop_reason": result.run and result.run.stop_reason.value,
        "iterations": result.run and result.run.iterations,
    }


def _save(path: str, result: Decomposition, settings: dict[str, Any]) -> None:
    names = ("analog", "digital", "precoder", "error", "expected_error")
    variables = {name: getattr(result, name) for name in names}
    variables |= {"format": FORMAT, "format_version": FORMAT_VERSION}
    variables["settings"] = json.dumps(settings)
    save_variables(path, variables)
