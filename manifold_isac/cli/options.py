"""The flags that spell the arguments of `multipath_channel` and `Scenario`."""

import argparse
from typing import Any

import numpy as np

from manifold_isac.cli import values
from manifold_isac.cli.array_options import ARRAY_HELP, antenna_array
from manifold_isac.cli.channel_options import add_channel_arguments, channel_file
from manifold_isac.cli.values import Option, real_number, real_numbers, whole_number
from manifold_isac.files.readers.matrices import read_matrix
from manifold_isac.model.channels import multipath_channel


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no"):
        raise ValueError(f"{text!r} is not true or false")
    return text.lower() in ("true", "yes")


def _levels(path: str) -> tuple[Any, ...]:
    levels = read_matrix(path)
    if levels.imag.any():
        raise ValueError(f"{path} must hold real numbers")
    return tuple(np.atleast_1d(levels.real.squeeze()).tolist())


GENERATED_CHANNEL = {
    "users": Option(whole_number, "K", "default: 2"),
    "antennas": Option(whole_number, "N", "default: the array's, or 64"),
    "paths": Option(whole_number, "L", "paths per user (default: 5)"),
    "subcarriers": Option(whole_number, "S", "a band of this many subcarriers (default: none)"),
    "delay_spread": Option(real_number, "SAMPLES", "the band's longest path delay (default: 0)"),
}

SHARED_WITH_GENERATOR = ("array", "fractional_bandwidth")

SCENARIO = {
    "power_dbm": Option(real_number, "DBM", "total power, as --budget counts it (default: 13)"),
    "budget": Option(
        str,
        "KIND",
        "output counts the power after the amplifiers (default), input before them, and "
        "per-antenna after them in equal shares",
    ),
    "allow_backoff": Option(_yes_or_no, "", "make --power-dbm a ceiling"),
    "snr_db": Option(real_number, "DB", "power over noise (default: 20)"),
    "noise_dbm": Option(real_number, "DBM", "noise power, in place of --snr-db"),
    "amplifier": Option(values.amplifier, "MODEL", values.AMPLIFIER_HELP),
    "max_drive_dbm": Option(real_number, "DBM", "limit on each amplifier's mean input power"),
    "array": Option(antenna_array, "ARRAY", ARRAY_HELP),
    "target_angle_deg": Option(
        real_numbers,
        "DEG,...",
        "one per target, as in the paper: 0 is along the line beyond its first antenna and 90 is "
        "broadside, so it is 90 plus the azimuth (default: 60)",
    ),
    "target_azimuth_deg": Option(
        real_numbers,
        "DEG,...",
        "in place of --target-angle-deg, as in MATLAB, Sionna, DeepMIMO and QuaDRiGa: 0 is "
        "broadside, and 90 is along +y, beyond a line's last antenna",
    ),
    "target_elevation_deg": Option(real_numbers, "DEG,...", "above the horizon (default: 0)"),
    "target_range": Option(real_numbers, "R,...", "in wavelengths (default: the far field)"),
    "target_gain": Option(values.complex_numbers, "GAIN,...", "echo amplitudes (default: 1)"),
    "sensing_weight": Option(real_number, "W", "share of sensing, 0 to 1 (default: 0.5)"),
    "user_weights": Option(real_numbers, "W,...", "a factor on each user's rate"),
    "target_weights": Option(real_numbers, "W,...", "a factor on each target's information"),
    "user_noise_dbm": Option(real_numbers, "DBM,...", "each user's own noise power"),
    "sensing_streams": Option(whole_number, "N", "further streams, for the targets (default: 0)"),
    "receive_antennas": Option(
        lambda text: int(text) if text.isdecimal() else antenna_array(text),
        "ARRAY",
        "for the CRB: a number, or what --array takes (default: the transmit array)",
    ),
    "snapshots": Option(whole_number, "L", "for the CRB (default: 1)"),
    "beam_width_deg": Option(real_number, "DEG", "of the desired pattern's beams (default: 10)"),
    "desired_pattern": Option(
        _levels,
        "FILE",
        "in place of those beams, a level for each of 0, 1, ..., 180 degrees, "
        "or for a panel a map of elevations x azimuths",
    ),
    "fractional_bandwidth": Option(real_number, "B", "bandwidth over carrier, for beam squint"),
}


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """The channel, from a file or generated, the scenario's settings, and the seed."""
    parser.add_argument("--seed", type=int, metavar="N", help="of all randomness (default: 0)")
    add_channel_arguments(parser)
    values.add_options(parser.add_argument_group("generated channel"), GENERATED_CHANNEL)
    group, valued = parser.add_argument_group("scenario"), dict(SCENARIO)
    switch = valued.pop("allow_backoff")
    values.add_options(group, valued)
    group.add_argument("--allow-backoff", action=argparse.BooleanOptionalAction, help=switch.help)


def seed(arguments: argparse.Namespace) -> int:
    return arguments.seed or 0


def generator_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    sizes = values.given(arguments, GENERATED_CHANNEL)
    if sizes and arguments.channel is not None:
        flags = ", ".join(map(values.flag, sizes))
        raise ValueError(f"{flags} cannot go with --channel, whose file sets the sizes")
    return sizes


def one_channel(arguments: argparse.Namespace, **defaults: Any) -> tuple[np.ndarray, str]:
    """The channel that the flags ask for, and a line on where it came from.

    `defaults` are for the generator's settings that a scenario shares.
    """
    sizes = generator_settings(arguments)
    if (file := channel_file(arguments)) is not None:
        return file.channel, file.description
    shared = defaults | values.given(arguments, SHARED_WITH_GENERATOR)
    channel = multipath_channel(**sizes, **shared, seed=seed(arguments))
    axes = ("subcarriers", "users", "antennas")[-channel.ndim :]
    shape = f"{' x '.join(map(str, channel.shape))} ({' x '.join(axes)})"
    return channel, f"generated from seed {seed(arguments)}: {shape}"
