"""The flags that spell a goal and bounds."""

import argparse
import re
from typing import Any

from manifold_isac.cli import user_code, values
from manifold_isac.cli.values import Option
from manifold_isac.metrics.catalog import catalog
from manifold_isac.metrics.function import Measure

BOUND_KINDS = ("at_least", "at_most")


def measure(text: str) -> Measure:
    """A metric's name, or the function that FILE.py:NAME stands for."""
    if user_code.is_reference(text):
        return user_code.load(text, "metric")[1]
    return text.strip().replace("-", "_")


GOAL = {
    "maximize": Option(measure, "METRIC", "the goal; of several entries, the lowest counts"),
    "minimize": Option(measure, "METRIC", "the goal; of several entries, the highest counts"),
}


def add_aim_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "goal and bounds",
        f"The default goal is to maximize objective. A METRIC is one of {', '.join(catalog())}; "
        "or FILE.py:NAME, your own function of them.",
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
