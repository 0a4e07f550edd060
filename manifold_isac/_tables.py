"""Plain-text tables."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from manifold_isac._units import to_db


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Iterable[int] = (0,)
) -> str:
    """Columns of numbers align right, and `text_columns` left."""
    lines, left = [header, *rows], set(text_columns)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index in left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def facts(pairs: dict[str, str]) -> str:
    return "\n".join(f"{name:<10} {text}" for name, text in pairs.items())


def decibels(power: float) -> str:
    return f"{to_db(power):z.2f}" if power > 0 else "-inf"


class ShownAsText:
    """IPython and notebooks show such an object as `str` gives it."""

    def __init_subclass__(cls) -> None:
        # IPython prefers a class's own `__repr__` to an inherited `_repr_pretty_`.
        cls._repr_pretty_ = ShownAsText._repr_pretty_  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
