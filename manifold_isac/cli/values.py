"""Settings as they are typed on the command line."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.files.atomic import check_output_path
from manifold_isac.files.stored.amplifiers import load_amplifier


class Option(NamedTuple):
    """How to read the flag of one Python argument."""

    parse: Callable[[str], Any]
    metavar: str
    help: str


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_options(group: Any, options: dict[str, Option]) -> None:
    """Defaults stay None, so that `given` can tell what the user set."""
    for name, option in options.items():
        group.add_argument(
            flag(name), type=_explained(option.parse), metavar=option.metavar, help=option.help
        )


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _explained(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            # argparse would replace a ValueError's message with a vaguer one.
            raise argparse.ArgumentTypeError(str(error)) from error

    return read


def _number(kind: type, description: str, text: str) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise ValueError(f"{text!r} is not {description}") from None


def whole_number(text: str) -> int:
    return _number(int, "a whole number", text)


def real_number(text: str) -> float:
    return _number(float, "a number", text)


def complex_number(text: str) -> complex:
    return _number(complex, "a number", text.replace(" ", "").lower().replace("i", "j"))


def real_numbers(text: str) -> tuple[float, ...]:
    return tuple(map(real_number, text.split(",")))


def complex_numbers(text: str) -> tuple[complex, ...]:
    return tuple(map(complex_number, text.split(",")))


def amplifier(text: str) -> Amplifier:
    """A file, a name, a list of coefficients, or rapp:name=value,..."""
    kind, _, parameters = text.partition(":")
    if text in ("paper", "linear"):
        return PolynomialAmplifier() if text == "paper" else PolynomialAmplifier().linearized()
    if kind == "rapp":
        readers = {"gain": complex_number} | dict.fromkeys(
            ("saturation_dbm", "smoothness"), real_number
        )
        pairs = [
            pair.partition("=")
            for pair in parameters.replace("saturation-", "saturation_").split(",")
            if pair
        ]
        if any(name not in readers for name, _, _ in pairs):
            raise ValueError(f"rapp takes {', '.join(f'{name}=...' for name in readers)}")
        values: dict[str, Any] = {name: readers[name](value) for name, _, value in pairs}
        return RappAmplifier(**values)
    try:
        coefficients = complex_numbers(text)
    except ValueError:
        return load_amplifier(text)
    return PolynomialAmplifier(coefficients)


def check_outputs(
    arguments: argparse.Namespace,
    suffixes: dict[str, tuple[str, ...]],
    inputs: Iterable[str | None],
) -> None:
    """Refuses unusable destinations, and those that would overwrite an input, before any work."""
    sources = [Path(path) for path in inputs if path is not None and Path(path).exists()]
    for name, path in given(arguments, suffixes).items():
        check_output_path(flag(name), path, suffixes[name])
        if Path(path).exists() and any(map(Path(path).samefile, sources)):
            raise ValueError(f"{flag(name)} {path} would overwrite an input file")
