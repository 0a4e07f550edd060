"""The flags that spell the arguments of `design`."""

import argparse
from typing import Any

from manifold_isac.cli import aim_options, values
from manifold_isac.cli.values import Option, real_number, real_numbers, whole_number
from manifold_isac.methods.decomposition import DECOMPOSITIONS
from manifold_isac.methods.settings import CONNECTIONS, GRADIENTS, METHODS, PAPER_RF_CHAINS

METHOD = {"method": Option(str, "NAME", f"{', '.join(METHODS)} (default: direct)")}

DESIGN = {
    "rf_chains": Option(whole_number, "N", "default: 16, or one per antenna if there are fewer"),
    "connection": Option(str, "KIND", f"{' or '.join(CONNECTIONS)} (default: partial)"),
    "subarrays": Option(str, "KIND", "runs (default), tiles, or tiles of a size such as 2x4"),
    "subcarrier_group": Option(whole_number, "N", "subcarriers that share weights (default: 1)"),
    "phase_bits": Option(whole_number, "B", "resolution of the phase shifters (default: exact)"),
    "phase_error_deg": Option(real_number, "DEG", "standard deviation of each phase's error"),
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
    "time_limit": Option(real_number, "SECONDS", "then keep the best result so far"),
    "z3ro_antennas": Option(whole_number, "N", "antennas that Z3RO reverses (default: 1)"),
}


def add_design_arguments(parser: argparse.ArgumentParser, *, method: bool = True) -> None:
    group = parser.add_argument_group("design")
    values.add_options(group, METHOD if method else {})
    group.add_argument("--digital", action="store_true", help="a fully digital array")
    values.add_options(group, DESIGN)
    aim_options.add_aim_arguments(parser)


def chosen_chains(arguments: argparse.Namespace) -> dict[str, Any]:
    """`rf_chains` as --rf-chains or --digital sets it; empty without either."""
    if arguments.digital and arguments.rf_chains is not None:
        raise ValueError("give --digital or --rf-chains, not both")
    return {"rf_chains": None} if arguments.digital else values.given(arguments, ["rf_chains"])


def design_settings(arguments: argparse.Namespace, antennas: int) -> dict[str, Any]:
    """Keyword arguments of `design`."""
    settings = values.given(arguments, METHOD | DESIGN) | aim_options.aim_settings(arguments)
    if chosen_chains(arguments):
        return settings
    return {"rf_chains": min(PAPER_RF_CHAINS, antennas)} | settings
