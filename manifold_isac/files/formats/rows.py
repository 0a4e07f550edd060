"""One line of text cut into its fields and numbers."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from manifold_isac.files.formats.text import parse_number

# Spreadsheet errors such as #DIV/0! and #N/A are values, not comments.
_COMMENT = re.compile(r"\s*(?:%|//|#(?![A-Z/0]+[!?]|N/A|NV\b|#*[,;\t]))+")
_SPACED_FIELD = re.compile(
    r"""\([^()]*\) | "[^"]*" | \S*[\d.][ ]*[+-][ ]*-?[\d.,]+(?:e[+-]?\d+)?[ij](?!\S) | \S+""",
    re.VERBOSE | re.IGNORECASE,
)


class Row(NamedTuple):
    """One line that is not empty. A comment has fields, as it may be a header, but no numbers."""

    line: int
    fields: list[str]
    numbers: list[complex | float | None]
    numeric_positions: tuple[int, ...]
    comment: bool

    @property
    def number_count(self) -> int:
        return len(self.numeric_positions)


def typical_positions(
    rows: list[Row], more: dict[tuple[int, ...], int] | None = None
) -> tuple[int, ...]:
    """Where the numbers stand in the kind of row that holds most of them.

    `more` counts further rows by kind.
    """
    kinds = Counter(row.numeric_positions for row in reversed(rows))
    kinds.update(more)
    return max(kinds, key=lambda positions: kinds[positions] * len(positions), default=())


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def parse_row(number: int, line: str, separator: str) -> Row:
    comment = _COMMENT.match(line)
    fields = _split(line[comment.end() :] if comment else line, separator)
    numbers = [None if comment else parse_number(field) for field in fields]
    positions = tuple(index for index, value in enumerate(numbers) if value is not None)
    return Row(number, fields, numbers, positions, bool(comment))


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip().removesuffix(";")
    if separator == " ":
        # No-break spaces group thousands, so they must not part two numbers.
        line = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}(?!\d))", "", line)
        fields = [field.strip('"') for field in _SPACED_FIELD.findall(line)]
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields
