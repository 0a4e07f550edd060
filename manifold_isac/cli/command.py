"""Finds the subcommand, runs it, and turns errors and warnings into single lines."""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import manifold_isac

# Each has a module here with `add_arguments(parser)` and `run(arguments)`.
_COMMANDS = {
    "design": "design a precoder and compare it with the baselines",
    "evaluate": "score a stored precoder, or one made by another tool",
    "decompose": "split a digital precoder into phase shifters and digital weights",
    "reproduce": "draw the paper's figures",
    "sweep": "vary settings over many channels, in a run that can resume",
    "compare-solvers": "benchmark solvers on the same problems and starts",
    "fit-amplifier": "fit an amplifier model to captured IQ samples",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Lets -1e-4 and -0.1+0.2j pass as values.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command. Returns 0, or 2 for bad input, or 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", UserWarning)
            arguments = _parser(words).parse_args(words)
            status = arguments.run(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        # Keeps the interpreter's last flush from failing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except OSError as error:
        _say(f"error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}")
        return 2
    except (ValueError, MemoryError) as error:
        _say(f"error: {str(error) or 'out of memory'}")
        return 2
    return status or 0


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="manifold-isac",
        description="Distortion-aware hybrid beamforming for integrated sensing and communication.",
    )
    parser.add_argument("--version", action="version", version=manifold_isac.__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        # Only the chosen command pays for its imports.
        if words[:1] == [name]:
            module = importlib.import_module(f"manifold_isac.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *origin: Any, **more: Any) -> None:
    _say(f"warning: {message}")


def _say(text: str) -> None:
    print(" ".join(text.split()), file=sys.stderr)
