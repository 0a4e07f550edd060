"""What a file holds, gathered by name and within a limit on size."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from manifold_isac.files.formats.vocabulary import find_pairs, join_pair, unit_of

MAX_NUMBERS = 2**26
BYTES_PER_NUMBER = 16
MAX_ENTRIES = 500_000
MAX_DEPTH = 32

MATLAB_OBJECT = "a MATLAB object, which only MATLAB can open"
SPARSE_MATRIX = "a sparse matrix; save full() of it"


class Unreadable(ValueError):
    """A fault that we found ourselves, worded to follow the file's name."""


@dataclass
class Contents:
    """The arrays of one file. Readers call `reserve` before they decode anything.

    Attributes:
        arrays: Numeric arrays, strings as 0-d arrays, and vectors of labels, by name.
        skipped: What each entry that was not read is, by name.
        axes: The meaning of an array's axes, where the file itself states it. An axis of
            which it says nothing has an empty name.
        units: The unit of an array that was made from a table.
        axis_origins: The columns that a table's axes were made from, in words.
        alternatives: Other readings of an array, which are taken only when asked for by name.
        from_matlab: Whether the format is MATLAB's or Octave's, where the matrix axes come first
            and trailing axes of length 1 are dropped.
        tabular: Whether the format makes a table of vectors that are equally long.
        notes: What the reader did that leaves no doubt, for the description.
        warnings: Doubts about how the file was read.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    axis_origins: str = ""
    alternatives: dict[str, np.ndarray] = field(default_factory=dict)
    from_matlab: bool = False
    tabular: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _numbers: int = 0
    _entries: int = 0

    def reserve(self, count: int, item_bytes: int = 0, depth: int = 0) -> None:
        """Books one entry of `count` items, nested `depth` deep, or refuses the file."""
        # Narrow types count in full, because they end up as complex doubles.
        self._numbers += max(count, count * item_bytes // BYTES_PER_NUMBER)
        self._entries += 1
        if self._numbers > MAX_NUMBERS:
            raise too_large(f"more than {MAX_NUMBERS:,} numbers (1 GiB once decoded)")
        if self._entries > MAX_ENTRIES:
            raise too_large(f"more than {MAX_ENTRIES:,} variables, cells and fields")
        if depth > MAX_DEPTH:
            raise Unreadable(f"is nested more than {MAX_DEPTH} levels deep, or contains itself")

    def add(self, name: str, array: np.ndarray) -> None:
        """Keeps numbers and strings. A record gives one array for each field."""
        if fields := array.dtype.names:
            parts = {key: array[key] for key in fields}
            if len(fields) == 2 and (pairs := find_pairs(parts)):
                self.add(name, join_pair(parts, pairs[0], self.warnings))
            else:
                for key in fields:
                    self.add(f"{name}.{key}", array[key])
        elif array.dtype.kind in "biufc":
            self.arrays[name] = array
        elif array.dtype.kind in "US" and array.size <= 1:
            text = array.item() if array.size else ""
            self.arrays[name] = np.array(
                text.decode(errors="replace") if isinstance(text, bytes) else text
            )
        elif array.dtype.kind in "US" and array.squeeze().ndim == 1:
            self.arrays[name] = np.char.strip(array.ravel().astype(str))

    def include(self, title: str, sheet: "Contents") -> None:
        """Takes over what one sheet or struct holds, named after it."""

        def renamed(entries: dict[str, Any]) -> dict[str, Any]:
            return {
                title if name == "table" else f"{title}/{name}": entry
                for name, entry in entries.items()
            }

        self.reserve(sum(array.size for array in sheet.arrays.values()))
        self.arrays |= renamed(sheet.arrays)
        self.axes |= renamed(sheet.axes)
        self.units |= renamed(sheet.units)
        self.axis_origins = self.axis_origins or sheet.axis_origins
        self.alternatives |= renamed(sheet.alternatives)
        self.notes += [f"in {title}, {note}" for note in sheet.notes]
        self.warnings += [f"in {title}, {doubt}" for doubt in sheet.warnings]

    def adopt_units(self) -> None:
        """Adds to an array's name the unit that `Pin.unit`, `units.Pin` or `Pin_unit` states."""
        units = {
            re.sub(r"(?i)[._]units?\b|\bunits?\.", "", name): unit_of(text.flat[0])
            for name, text in self.arrays.items()
            if "unit" in name.lower() and text.dtype.kind == "U" and len(set(text.flat)) == 1
        }
        for name in list(self.arrays) if units else []:
            unit = units.get(re.sub(r"\.(?:values?|data)$", "", name))
            array = self.arrays.pop(name)
            measured = unit and array.size > 1 and np.isrealobj(array)
            self.arrays[f"{name} ({unit})" if measured else name] = array

    def remarks(self) -> str:
        """The file's single strings after their names, which may state a unit."""
        texts = {name: each for name, each in self.arrays.items() if each.dtype.kind == "U"}
        return " ".join(f"{name} {text}" for name, text in texts.items() if not text.ndim)

    def describe_skipped(self) -> str:
        return shorten([f"{name} ({what})" for name, what in self.skipped.items()])


def too_large(what: str) -> Unreadable:
    return Unreadable(f"is too large: it holds {what}; save the part you need to a file of its own")


def shorten(items: list[str], most: int = 12) -> str:
    """A list that fits in a one-line message."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def quoted(text: str) -> str:
    """As a shell takes it."""
    return text if re.fullmatch(r"[\w./,:=+-]+", text) else f'"{text}"'


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "scalar"
