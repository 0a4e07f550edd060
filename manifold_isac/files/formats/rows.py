"""Text cut into rows of fields, with whichever separator it uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.text import parse_number

# On a tie the earlier one wins: a comma beside another separator is a decimal mark.
_SEPARATORS = (";", "\t", "|", ",", " ")
_SAMPLE_LINES = 40

# Spreadsheet errors such as #DIV/0! and #N/A are values, not comments.
_COMMENT = re.compile(r"\s*(?:%|//|#(?![A-Z/0]+[!?]|N/A|NV\b|#*[,;\t]))+")
_DECORATION = re.compile(r"\s*(?:```.*|\"?sep=.\"?|[-=|:+ ]{3,})\s*", re.IGNORECASE)
_LITERAL = re.compile(r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?(\[[^=]*\])(?:,\s*dtype=[\w.]+)?\)?;?\s*")
_ORDERED_PAIR = re.compile(r"\( *([\w.+-]+) *, *([\w.+-]+) *\)")
_MISCUT = re.compile(r"\d+ *[;\t|] *[+-]?\d+")
_SPLIT_DECIMAL = re.compile(r"-?\d+,\d+")
_SPACED_FIELD = re.compile(
    r"""\([^()]*\) | "[^"]*" | \S*[\d.][ ]*[+-][ ]*[\d.,]+(?:e[+-]?\d+)?[ij](?!\S) | \S+""",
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


def split_rows(text: str) -> list[Row]:
    if len(re.findall(r"^# name: ", text, re.MULTILINE)) > 1 or "\n# ndims: " in text:
        raise Unreadable("is an Octave text file with more than one matrix; save it with -v7")
    if re.search(r"^ *1\.0+e[+-]\d+ \*$", text, re.MULTILINE):
        raise Unreadable("is MATLAB's display with a common factor; save it with writematrix")
    lines = [
        (number, line)
        for number, line in enumerate(_unwrap_literal(text).split("\n"), start=1)
        if line.strip() and not _DECORATION.fullmatch(line)
    ]
    # Octave and C++ write (re,im). Among other numbers that could be an accountant's -re.im.
    if not any(_ORDERED_PAIR.sub("", line).strip(" \t,;") for line in _uncommented(lines)):
        lines = [(number, _ORDERED_PAIR.sub(r"(\1+\2j)", line)) for number, line in lines]
    sample = list(_uncommented(lines))[-_SAMPLE_LINES:]
    separator = max(_SEPARATORS, key=lambda candidate: _score(sample, candidate))
    rows = [_row(number, line, separator) for number, line in lines]
    rows = [row for row in rows if row.fields]
    typical = typical_positions(rows)
    _check_decimal_marks([row for row in rows if row.numeric_positions == typical], separator)
    return rows


def typical_positions(rows: list[Row]) -> tuple[int, ...]:
    """Where the numbers stand in the kind of row that holds most of them."""
    kinds = Counter(row.numeric_positions for row in reversed(rows))
    return max(kinds, key=lambda positions: kinds[positions] * len(positions), default=())


def _uncommented(lines: list[tuple[int, str]]) -> Iterator[str]:
    return (line for _, line in lines if not _COMMENT.match(line))


def _row(number: int, line: str, separator: str) -> Row:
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


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How well `separator` explains the lines: digits in the table, then fewest other fields."""
    rows = [_row(0, line, separator) for line in lines]
    typical = typical_positions(rows)
    table = [row for row in rows if row.numeric_positions == typical]
    explained = sum(sum(map(str.isdigit, row.fields[index])) for row in table for index in typical)
    other_fields = sum(len(row.fields) - row.number_count for row in table)
    # A separator that never occurs would win ties by reading "1,5" as one number.
    possible = separator in (",", " ") or any(separator in line.strip() for line in lines)
    # Cutting "1,5;2,5" at its commas would leave two numbers around a note.
    miscut = any(_MISCUT.fullmatch(field) for row in table for field in row.fields)
    return (explained if possible and not miscut else -1), -other_fields


def _unwrap_literal(text: str) -> str:
    """The rows of a matrix in brackets, as MATLAB takes it or as NumPy prints it."""
    match = _LITERAL.fullmatch(text) if text.rstrip().endswith(("]", ";", ")")) else None
    if not match:
        return text
    inside = match[1][1:-1].strip()
    if re.match(r"\[\s*\[", inside):
        raise Unreadable("holds a printed array of more than two axes; save it with numpy.save")
    if "[" in match[1][1:]:
        rows = re.findall(r"\[([^\[\]]*)\]", match[1])
    elif ";" in inside or "\n" not in inside or "j" not in inside:
        rows = re.split(r";\s*|\n", inside)
    else:
        raise Unreadable("may hold one wrapped row or several: end each row with a semicolon")
    return "\n".join(" ".join(row.split()) for row in rows)


def _check_decimal_marks(rows: list[Row], separator: str) -> None:
    """Refuses a comma or a point that could as well mean something else."""
    if separator == "," and all(_SPLIT_DECIMAL.fullmatch(",".join(row.fields)) for row in rows):
        for row in rows:
            if row.fields[0] == "-0" or re.match(r"0\d", row.fields[1]):
                raise Unreadable(
                    f"looks like one real column with decimal commas, as in line {row.line}; "
                    "save it with decimal points"
                )
    fields = [
        (row.line, field)
        for row in rows
        for field, number in zip(row.fields, row.numbers, strict=True)
        if number is not None
    ]
    commas = [(line, field) for line, field in fields if "," in field]
    points = [(line, field) for line, field in fields if "." in field]
    if commas and points:
        raise Unreadable(
            f"mixes decimal marks: {commas[0][1]!r} in line {commas[0][0]} and {points[0][1]!r} "
            f"in line {points[0][0]}; use one, and no thousands separators"
        )
    marked = commas or (points if separator == ";" else [])
    if (
        marked
        and all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", field) for _, field in marked)
        and any(re.fullmatch(r"[+-]?\d{3}", field) for _, field in fields)
    ):
        raise Unreadable(
            f"is ambiguous in line {marked[0][0]}: {marked[0][1]!r} may have a decimal mark or a "
            "thousands separator; save it without separators, or with more decimals"
        )
