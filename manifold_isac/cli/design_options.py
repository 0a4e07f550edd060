"""The flags that spell the options of `design`, its goal and its bounds."""

import argparse
import re
from typing import Any

from manifold_isac.cli import values
from manifold_isac.cli.options import flags_of, measure
from manifold_isac.methods.settings import PAPER_RF_CHAINS, Settings, default_chains
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.function import Measure

BOUND_KINDS = ("at_least", "at_most")
DESIGN = flags_of(Settings)
METHOD = {"method": DESIGN.pop("method")}
GOAL = {name: DESIGN.pop(name) for name in ("maximize", "minimize")}
DESIGN["rf_chains"] = DESIGN["rf_chains"]._replace(
    help=f"{DESIGN['rf_chains'].help} (default: {PAPER_RF_CHAINS}, or a divisor of the antennas)"
)


def add_design_arguments(parser: argparse.ArgumentParser, *, method: bool = True) -> None:
    group = parser.add_argument_group("design")
    values.add_options(group, METHOD if method else {})
    group.add_argument("--digital", action="store_true", help="a fully digital array")
    values.add_options(group, DESIGN)
    add_aim_arguments(parser)


def add_aim_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "goal and bounds",
        f"A METRIC is one of {', '.join(catalog())}; or FILE.py:NAME, your own function of them.",
    )
    values.add_options(group, GOAL)
    for kind in BOUND_KINDS:
        group.add_argument(
            values.flag(kind),
            action="extend",
            nargs="+",
            metavar="METRIC=VALUE",
            help="one number, or a list with one for each entry; repeat it for more bounds",
        )


def chosen_chains(arguments: argparse.Namespace) -> dict[str, Any]:
    """`rf_chains` as --rf-chains or --digital sets it; empty without either."""
    if arguments.digital and arguments.rf_chains is not None:
        raise ValueError("give --digital or --rf-chains, not both")
    return {"rf_chains": None} if arguments.digital else values.given(arguments, ["rf_chains"])


def design_settings(arguments: argparse.Namespace, *antennas: int) -> dict[str, Any]:
    """Keyword arguments of `design`, for arrays of these sizes."""
    settings = values.given(arguments, METHOD | DESIGN) | aim_settings(arguments)
    if chosen_chains(arguments):
        return settings
    return {"rf_chains": default_chains(antennas, settings.get("connection"))} | settings


def aim_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments of `design`."""
    settings = values.given(arguments, GOAL)
    for kind, words in values.given(arguments, BOUND_KINDS).items():
        settings[kind] = _bounds(values.flag(kind), words)
    return settings


def _bounds(flag: str, words: list[str]) -> dict[Measure, Any]:
    bounds: dict[Measure, Any] = {}
    for text in (text for word in words for text in re.split(r",(?=[^,=]+=)", word)):
        name, _, limits = text.rpartition("=")
        if not name:
            raise ValueError(f"{flag} takes METRIC=VALUE, such as user_sindr_db=15, not {text!r}")
        if (key := measure(name)) in bounds:
            raise ValueError(f"{flag} names {name} twice")
        try:
            bounds[key] = values.real_numbers(limits)
        except ValueError as error:
            raise ValueError(f"{flag} {name}: {error}") from error
    return bounds
