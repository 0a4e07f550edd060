"""Settings as they are typed on the command line."""

import argparse
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier
from manifold_isac.files.amplifiers import load_amplifier
from manifold_isac.files.writing import check_output_path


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
        reading: dict[str, Any] = {"type": _explained(option.parse), "metavar": option.metavar}
        if option.parse is yes_or_no:
            reading = {"action": argparse.BooleanOptionalAction}
        group.add_argument(flag(name), help=option.help, **reading)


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


def yes_or_no(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no"):
        raise ValueError(f"{text!r} is not true or false")
    return text.lower() in ("true", "yes")


def real_numbers(text: str) -> tuple[float, ...]:
    return tuple(map(real_number, text.split(",")))


def complex_numbers(text: str) -> tuple[complex, ...]:
    return tuple(map(complex_number, text.split(",")))


AMPLIFIER_HELP = (
    "a file from fit-amplifier; beta_1,beta_3,... such as 1.14-0.08j,-0.08+0.1j; "
    "rapp:gain=1,saturation_dbm=3,smoothness=2,phase_deg=0; "
    "saleh:alpha_a=2.16,beta_a=1.15,alpha_phi=4,beta_phi=9.1; linear; or paper (default)"
)
_NAMED_MODELS = {"rapp": RappAmplifier, "saleh": SalehAmplifier}


def amplifier(text: str) -> Amplifier:
    """A file, a name, a list of coefficients, or model:name=value,..."""
    kind, _, parameters = text.partition(":")
    if text in ("paper", "linear"):
        return PolynomialAmplifier() if text == "paper" else PolynomialAmplifier().linearized()
    if kind in _NAMED_MODELS:
        return _named_amplifier(kind, parameters)
    try:
        coefficients = complex_numbers(text)
    except ValueError:
        return load_amplifier(text)
    return PolynomialAmplifier(coefficients)


def _named_amplifier(kind: str, parameters: str) -> Amplifier:
    names = list(inspect.signature(_NAMED_MODELS[kind]).parameters)
    values: dict[str, Any] = {}
    for pair in filter(None, parameters.split(",")):
        name, _, value = pair.partition("=")
        name = name.strip().replace("-", "_")
        if name not in names:
            raise ValueError(f"{kind} takes {', '.join(f'{name}=...' for name in names)}")
        if name in values:
            raise ValueError(f"{kind} is given {name} twice")
        # Each model's first parameter is its gain.
        values[name] = complex_number(value) if name == names[0] else real_number(value)
    return _NAMED_MODELS[kind](**values)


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
