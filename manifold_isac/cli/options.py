"""The flags that spell the arguments of `multipath_channel`, `Scenario` and `design`."""

import argparse
from typing import Any

import numpy as np

from manifold_isac.cli import values
from manifold_isac.cli.channel_options import add_channel_arguments, channel_file
from manifold_isac.cli.values import Option, real_number, real_numbers, whole_number
from manifold_isac.methods.decomposition import DECOMPOSITIONS
from manifold_isac.methods.settings import (
    CONNECTIONS,
    GRADIENTS,
    METHODS,
    PAPER_RF_CHAINS,
)
from manifold_isac.model.array import multipath_channel

GENERATED_CHANNEL = {
    "users": Option(whole_number, "K", "default: 2"),
    "antennas": Option(whole_number, "N", "default: 64"),
    "paths": Option(whole_number, "L", "paths per user (default: 5)"),
}

SCENARIO = {
    "power_dbm": Option(real_number, "DBM", "total power after the amplifiers (default: 13)"),
    "snr_db": Option(real_number, "DB", "power over noise (default: 20)"),
    "noise_dbm": Option(real_number, "DBM", "noise power, in place of --snr-db"),
    "amplifier": Option(
        values.amplifier,
        "MODEL",
        "a file from fit-amplifier; beta_1,beta_3,... such as 1.14-0.08j,-0.08+0.1j; "
        "rapp:gain=1,saturation_dbm=3,smoothness=2; linear; or paper (default)",
    ),
    "max_drive_dbm": Option(real_number, "DBM", "limit on each amplifier's mean input power"),
    "target_angle_deg": Option(
        real_numbers, "DEG,...", "one per target; broadside is 90 (default: 60)"
    ),
    "target_gain": Option(values.complex_numbers, "GAIN,...", "echo amplitudes (default: 1)"),
    "sensing_weight": Option(real_number, "W", "share of sensing, 0 to 1 (default: 0.5)"),
    "user_weights": Option(real_numbers, "W,...", "a factor on each user's rate"),
    "target_weights": Option(real_numbers, "W,...", "a factor on each target's information"),
    "user_noise_dbm": Option(real_numbers, "DBM,...", "each user's own noise power"),
}

METHOD = {"method": Option(str, "NAME", f"{', '.join(METHODS)} (default: direct)")}

DESIGN = {
    "rf_chains": Option(whole_number, "N", "default: 16, or one per antenna if there are fewer"),
    "connection": Option(str, "KIND", f"{' or '.join(CONNECTIONS)} (default: partial)"),
    "phase_bits": Option(whole_number, "B", "resolution of the phase shifters (default: exact)"),
    "solver": Option(
        str,
        "NAME",
        "lbfgs, cg, cg-fletcher-reeves, steepest-descent, trust-regions, nelder-mead, "
        "particle-swarm, ... (default: the method's own)",
    ),
    "starts": Option(whole_number, "N", "how many starts to optimise from"),
    "assumed_amplifier": Option(
        lambda text: text if text == "linear" else values.amplifier(text),
        "MODEL",
        "design for this amplifier and score with the real one; linear is the paper's unknown PA",
    ),
    "decomposition": Option(str, "NAME", f"{', '.join(DECOMPOSITIONS)} (default: manifold)"),
    "decomposition_solver": Option(str, "NAME", "where it should differ from --solver"),
    "penalties": Option(real_numbers, "L1,L2", "the alternating method's two negative factors"),
    "gradient": Option(str, "KIND", f"{' or '.join(GRADIENTS)} (default: analytic)"),
    "max_iterations": Option(whole_number, "N", "limit for each start"),
    "tolerance": Option(real_number, "T", "relative gain below which a run has converged"),
    "z3ro_antennas": Option(whole_number, "N", "antennas that Z3RO reverses (default: 1)"),
}


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """The channel, from a file or generated, the scenario's settings, and the seed."""
    parser.add_argument("--seed", type=int, metavar="N", help="of all randomness (default: 0)")
    add_channel_arguments(parser)
    values.add_options(parser.add_argument_group("generated channel"), GENERATED_CHANNEL)
    values.add_options(parser.add_argument_group("scenario"), SCENARIO)


def add_design_arguments(parser: argparse.ArgumentParser, *, method: bool = True) -> None:
    group = parser.add_argument_group("design")
    values.add_options(group, METHOD if method else {})
    group.add_argument("--digital", action="store_true", help="a fully digital array")
    values.add_options(group, DESIGN)


def seed(arguments: argparse.Namespace) -> int:
    return arguments.seed or 0


def generator_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    sizes = values.given(arguments, GENERATED_CHANNEL)
    if sizes and arguments.channel is not None:
        flags = ", ".join(map(values.flag, sizes))
        raise ValueError(f"{flags} cannot go with --channel, whose file sets the sizes")
    return sizes


def one_channel(arguments: argparse.Namespace) -> tuple[np.ndarray, str]:
    """The channel that the flags ask for, and a line on where it came from."""
    sizes = generator_settings(arguments)
    if (file := channel_file(arguments)) is not None:
        return file.channel, file.description
    channel = multipath_channel(**sizes, seed=seed(arguments))
    users, antennas = channel.shape
    return (
        channel,
        f"generated from seed {seed(arguments)}: {users} x {antennas} (users x antennas)",
    )


def chosen_chains(arguments: argparse.Namespace) -> dict[str, Any]:
    """`rf_chains` as --rf-chains or --digital sets it; empty without either."""
    if arguments.digital and arguments.rf_chains is not None:
        raise ValueError("give --digital or --rf-chains, not both")
    return {"rf_chains": None} if arguments.digital else values.given(arguments, ["rf_chains"])


def design_settings(arguments: argparse.Namespace, antennas: int) -> dict[str, Any]:
    """Keyword arguments of `design`."""
    settings = values.given(arguments, METHOD | DESIGN)
    if chosen_chains(arguments):
        return settings
    return {"rf_chains": min(PAPER_RF_CHAINS, antennas)} | settings
