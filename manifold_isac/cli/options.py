"""The flags that spell the arguments of `multipath_channel` and `Scenario`.

They follow from the options' declarations: a flag for each, read as its kind says, with the
docstring's entry for its help.
"""

import argparse
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from manifold_isac import _options
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.cli import user_code, values
from manifold_isac.cli.array_options import ARRAY_HELP, antenna_array
from manifold_isac.cli.channel_options import add_channel_arguments, given_channels
from manifold_isac.cli.values import Option, real_number, whole_number
from manifold_isac.experiments.realizations import settings_of
from manifold_isac.files.readers.channels import ChannelFile
from manifold_isac.files.readers.matrices import read_matrix
from manifold_isac.metrics.function import Measure
from manifold_isac.model.generated import SURFACE_GAIN_DB, generated_channel, with_surface_bits
from manifold_isac.model.scenario import Scenario


def _levels(path: str) -> tuple[Any, ...]:
    levels = read_matrix(path)
    if levels.imag.any():
        raise ValueError(f"{path} must hold real numbers")
    return tuple(np.atleast_1d(levels.real.squeeze()).tolist())


def measure(text: str) -> Measure:
    """A metric's name, or the function that FILE.py:NAME stands for."""
    if user_code.is_reference(text):
        return user_code.load(text, "metric")[1]
    return text.strip().replace("-", "_")


# For each kind of option: how it is read, and what the help adds on that.
_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "N": (whole_number, ""),
    "NUMBER": (real_number, ""),
    "NUMBER,...": (values.real_numbers, ""),
    "COMPLEX,...": (values.complex_numbers, ""),
    "NAME": (str, ""),
    "SOLVER": (str, ""),
    "SWITCH": (values.yes_or_no, ""),
    "MODEL": (values.amplifier, values.AMPLIFIER_HELP),
    "MODEL|linear": (lambda text: text if text == "linear" else values.amplifier(text), ""),
    "ARRAY": (antenna_array, ARRAY_HELP),
    "N|ARRAY": (lambda text: int(text) if text.isdecimal() else antenna_array(text), ""),
    "LEVELS": (_levels, "the name of a file that holds them"),
    "METRIC": (measure, ""),
}


def flags_of(owner: type) -> dict[str, Option]:
    """One for each option of this dataclass that is a single word on the command line."""
    flags, described, fields = {}, _options.descriptions(owner), _options.options(owner)
    for name, field in fields.items():
        if (word := field.metadata["kind"].word) in _READERS:
            parse, syntax = _READERS[word]
            text = re.sub(
                r"`(\w+)`",
                lambda it: values.flag(it[1]) if it[1] in fields else it[1],
                described.get(name, ""),
            )
            is_shown = isinstance(field.default, str | int | float) and word != "SWITCH"
            notes = [syntax] * bool(syntax) + [f"default: {field.default}"] * is_shown
            text += f" ({'; '.join(notes)})" if notes else ""
            flags[name] = Option(parse, word, text.replace("%", "%%"))
    return flags


GENERATED_CHANNEL = {
    "users": Option(whole_number, "K", "default: 2"),
    "antennas": Option(whole_number, "N", "default: the array's, or 64"),
    "paths": Option(whole_number, "L", "paths per user (default: 5)"),
    "subcarriers": Option(whole_number, "S", "a band of this many subcarriers (default: none)"),
    "delay_spread": Option(real_number, "SAMPLES", "the band's longest path delay (default: 0)"),
    "surface_elements": Option(whole_number, "N", "add a random surface of this size"),
    "surface_gain_db": Option(
        real_number, "DB", f"by one element, over the direct way (default: {SURFACE_GAIN_DB:g})"
    ),
    "aperture": Option(
        values.real_numbers, "LENGTH[,HEIGHT]", "let the antennas move within these wavelengths"
    ),
    "min_spacing": Option(real_number, "NUMBER", "between movable antennas (default: 0.5)"),
}
SURFACE = {"surface_bits": Option(whole_number, "N", "the resolution of a surface's phases")}
SHARED_WITH_GENERATOR = ("array", "fractional_bandwidth", "user_antennas")
SCENARIO = flags_of(Scenario)


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """The channel, from a file or generated, the scenario's settings, and the seed."""
    parser.add_argument("--seed", type=int, metavar="N", help="of all randomness (default: 0)")
    add_channel_arguments(parser)
    values.add_options(parser.add_argument_group("generated channel"), GENERATED_CHANNEL)
    group = parser.add_argument_group("scenario")
    values.add_options(group, SCENARIO | SURFACE)
    group.add_argument(
        "--predistorted", action="store_true", help="put an ideal predistorter before the amplifier"
    )


def scenario_settings(
    arguments: argparse.Namespace, amplifier: Amplifier | None = None
) -> dict[str, Any]:
    """Arguments of `Scenario`. `amplifier` is the one that holds where no flag names one."""
    settings = values.given(arguments, SCENARIO)
    if arguments.predistorted:
        bare = settings.get("amplifier") or amplifier or PolynomialAmplifier()
        settings["amplifier"] = bare.predistorted()
    return settings


def experiment_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """All that `sweep` and `compare_solvers` need to make their scenarios."""
    of_surface = values.given(arguments, SURFACE)
    return generator_settings(arguments) | scenario_settings(arguments) | of_surface


def seed(arguments: argparse.Namespace) -> int:
    return arguments.seed or 0


def generator_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    sizes = values.given(arguments, GENERATED_CHANNEL)
    if sizes and (files := values.given(arguments, ["channel", "surface"])):
        flags = ", ".join(map(values.flag, sizes))
        raise ValueError(f"{flags} cannot go with --{min(files)}, whose file sets the sizes")
    return sizes


def one_channel(arguments: argparse.Namespace, **defaults: Any) -> tuple[dict[str, Any], str]:
    """The channel that the flags ask for, as arguments of `Scenario`, and a line on its origin.

    `defaults` are for the generator's settings that a scenario shares.
    """
    sizes, (given, origin) = generator_settings(arguments), given_channels(arguments)
    channel: Any
    if isinstance(given, ChannelFile):
        channel = given.channel
    elif given is not None:
        if len(given) > 1:
            raise ValueError(f"the surface has {len(given)} realizations: add --realization N")
        channel = given[0]
    else:
        shared = defaults | values.given(arguments, SHARED_WITH_GENERATOR)
        channel = generated_channel(**sizes, **shared, seed=seed(arguments))
        origin = f"generated from seed {seed(arguments)}: {_size(channel)}"
    channel = with_surface_bits(channel, arguments.surface_bits)
    return {"channel": channel} | settings_of(given), origin


def _size(channel: Any) -> str:
    if not isinstance(channel, np.ndarray):
        return f"{_size(channel.traced(channel.start).channel)}, {channel!r}"
    axes = ("subcarriers", "users", "antennas")[-channel.ndim :]
    return f"{' x '.join(map(str, channel.shape))} ({' x '.join(axes)})"
