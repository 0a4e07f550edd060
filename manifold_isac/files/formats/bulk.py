"""The regular lines of a large table, parsed by NumPy once a model line shows their layout.

A pattern lets through only the lines that look like the model. All others, and any that NumPy
refuses, are handed back to be read one by one, so that a fault is still named by line and column.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

import numpy as np

Line = tuple[int, str]

# Small enough that a stretch with a fault is soon read again field by field.
_STRETCH_CHARACTERS = 2**16
_TO_PYTHON = str.maketrans("iIJdD", "jjjee")
_TO_SPACES = str.maketrans("(),;|", "     ")


class Layout(NamedTuple):
    """How the model line is written. Its fields that are not `numeric` are labels or margins."""

    separator: str
    width: int
    numeric: tuple[int, ...]
    decimal_mark: str
    ordered_pairs: bool
    spaced_signs: bool

    @property
    def textual(self) -> list[int]:
        return sorted(set(range(self.width)) - set(self.numeric))


class LabelCodes(dict[str, int]):
    """A number for each label as it is written. `texts` has them without their padding."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}

    def __missing__(self, written: str) -> int:
        self[written] = self.texts.setdefault(written.strip().strip("'"), len(self.texts))
        return self[written]


@dataclass
class Bulk:
    """The regular lines, in stretches.

    Attributes:
        lines: The number of each line.
        values: Its numbers, one row for each line.
        labels: Its other fields, each as one of the `label_codes`.
        ends: The first and the last line, which stand in for all where the table is sought.
    """

    layout: Layout
    lines: list[np.ndarray] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    labels: list[np.ndarray] = field(default_factory=list)
    label_codes: LabelCodes = field(default_factory=LabelCodes)
    ends: list[Line] = field(default_factory=list)

    def take(self, text: str) -> list[Line]:
        """Parses the regular lines of `text`, and returns the others."""
        runs = re.compile(f"((?:{_line_pattern(self.layout)})+)", re.MULTILINE)
        others: list[Line] = []
        first = 1
        for stretch in _stretches(text):
            pieces = runs.split(stretch)  # Every second piece is a run of regular lines.
            counts = list(map(str.count, pieces, repeat("\n")))
            regular = np.repeat(np.arange(len(pieces)) % 2 == 1, counts)
            numbers = np.arange(first, first + len(regular), dtype=np.int32)
            first += len(regular)
            if regular.any() and self._parse("".join(pieces[1::2]), numbers[regular]):
                stretch, numbers = "".join(pieces[::2]), numbers[~regular]
            if stretch.strip():
                lines = zip(numbers.tolist(), stretch.split("\n"), strict=False)
                others += [line for line in lines if line[1]]
        return others

    def holds(self, lines: np.ndarray) -> np.ndarray:
        own = np.concatenate(self.lines)
        return own[np.searchsorted(own, lines).clip(max=len(own) - 1)] == lines

    def drop_first_line(self) -> None:
        for stretches in filter(None, (self.lines, self.values, self.labels)):
            stretches[0] = stretches[0][1:]

    def _parse(self, text: str, numbers: np.ndarray) -> bool:
        try:
            values = _values(text, self.layout)
            if textual := self.layout.textual:
                code = self.label_codes.__getitem__
                self.labels.append(_load(text, self.layout, textual, np.int32, code))
        except ValueError:
            return False
        self.values.append(values)
        self.lines.append(numbers)
        first = self.ends[0] if self.ends else (int(numbers[0]), text[: text.index("\n")])
        self.ends = [first, (int(numbers[-1]), text[text.rfind("\n", 0, -1) + 1 : -1])]
        return True


def _stretches(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _STRETCH_CHARACTERS) + 1 or len(text)
        yield text[start:end].removesuffix("\n") + "\n"
        start = end


def _line_pattern(layout: Layout) -> str:
    spaced = layout.separator == " "
    separator, padding = (r"[ \t]++", "") if spaced else (re.escape(layout.separator), " *+")
    stops = r" \t" if spaced else separator
    mark = layout.decimal_mark.strip(layout.separator)
    plain = rf"[-+0-9eEdDijIJnNaf{mark}]++"
    if layout.ordered_pairs:
        number = rf"\( *+{plain} *+, *+{plain} *+\)"
    else:
        # Brackets need an imaginary unit inside, as (0.5) is negative to an accountant.
        number = plain + rf"(?: [-+] {plain}(?<=[ijIJ]))?" * layout.spaced_signs
        number += rf"|\({plain}(?<=[ijIJ])\)"
        number += rf'|"\(?[-+0-9eEijIJ{layout.decimal_mark}]++(?:(?<=[ijIJ])\))?"'
    label = rf'"[^"\n]*+"|[^{stops}"\n]{"++" if spaced else "*+"}'
    # A number among the labels is a fault, but a date is a label.
    stray = rf"(?:[-+]?[0-9]++[.{mark}]?[0-9]*+(?:[eE][-+]?[0-9]++)?|\(?{plain}(?<=[0-9][ij])\)?)"
    patterns = {
        True: f"{padding}(?:{number}){padding}",
        False: rf"(?!{padding}{stray}{padding}[{stops}\n])(?:{label})",
    }
    numeric = np.isin(np.arange(layout.width), layout.numeric)
    groups = np.split(numeric[1:], np.flatnonzero(np.diff(numeric[1:])) + 1)
    fields = patterns[numeric[0]] + "".join(
        f"(?:{separator}{patterns[group[0]]})" + f"{{{len(group)}}}" * (len(group) > 1)
        for group in groups
        if len(group)
    )
    start = r"[ \t]*+" * spaced + r"(?![ \t]*+[#%/])" * (not numeric[0])
    return rf"^{start}{fields}[{stops} ]*+\n"


def _values(text: str, layout: Layout) -> np.ndarray:
    if layout.ordered_pairs:
        return np.loadtxt(text.translate(_TO_SPACES).splitlines(), ndmin=2).view(complex)
    if layout.decimal_mark == layout.separator:
        parts = text.split('"')
        parts[1::2] = "\n".join(parts[1::2]).replace(",", ".").split("\n")[: len(parts) // 2]
        text = '"'.join(parts)
    elif layout.decimal_mark == ",":
        text = text.replace(",", ".")
    if any(letter in text for letter in "iIJdD"):
        text = text.translate(_TO_PYTHON).replace("jnf", "inf")
    if "j" in text and "++" in text:
        raise ValueError("NumPy would take 1++2j")
    values = _load(text, layout, layout.numeric, complex if "j" in text else float)
    # The letter may have been a label's, and complex numbers take twice the room.
    return values.real.copy() if layout.textual and not values.imag.any() else values


def _load(
    text: str,
    layout: Layout,
    columns: list[int] | tuple[int, ...],
    dtype: type,
    converter: Callable[[str], int] | None = None,
) -> np.ndarray:
    if layout.spaced_signs:
        text = text.replace(" + ", "+").replace(" - ", "-")
    return np.loadtxt(
        text[:-1].split("\n"),
        dtype,
        comments=None,
        delimiter=layout.separator.strip(" ") or None,
        converters=converter,
        usecols=columns,
        ndmin=2,
        quotechar='"',
    )
