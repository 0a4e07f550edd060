"""Text cut into rows, with whichever separator and decimal mark it uses."""

import math
import re
from typing import NamedTuple

from manifold_isac.files.formats.bulk import Bulk, Layout, Line
from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.printed import plain_rows, refuse_abbreviation
from manifold_isac.files.formats.rows import Row, is_comment, parse_row, typical_positions

# A longer text is judged by a sample of about this size, and parsed in bulk.
SAMPLE_CHARACTERS = 2**13

# On a tie the earlier one wins: a comma beside another separator is a decimal mark.
_SEPARATORS = (";", "\t", "|", ",", " ")
_SCORED_LINES = 40
_SCORED_CHARACTERS = 1000
_MOST_SAMPLE_LINES = 200

_DECORATION = re.compile(r"\s*(?:```.*|\"?sep=.\"?|[-=|:+ ]{3,})\s*", re.IGNORECASE)
_ORDERED_PAIR = re.compile(r"\( *([\w.+-]+) *, *([\w.+-]+) *\)")
_MISCUT = re.compile(r"\d+ *[;\t|] *[+-]?\d+")
_NUMBERED_LABEL = re.compile(r"(?<=[^\W\d]{2}) (?=\d+\t)")
_SPLIT_DECIMAL = re.compile(r"-?\d+,\d+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Rows(NamedTuple):
    """A text's rows. Of those in `bulk`, only a few are in `rows` too.

    `typical` is where the numbers stand in a row of data.
    """

    rows: list[Row]
    typical: tuple[int, ...]
    separator: str
    bulk: Bulk | None


class _Dialect(NamedTuple):
    separator: str
    ordered_pairs: bool

    def rows(self, lines: list[Line]) -> list[Row]:
        if self.ordered_pairs:
            lines = [(number, _as_complex(line)) for number, line in lines]
        rows = (parse_row(number, line, self.separator) for number, line in _filled(lines))
        return [row for row in rows if row.fields]


def split_rows(text: str) -> Rows:
    text = plain_rows(text)
    found = _split_in_bulk(text) if len(text) > SAMPLE_CHARACTERS else None
    if found is None:
        lines = list(enumerate(text.split("\n"), start=1))
        dialect = _find_dialect(lines)
        rows = dialect.rows(lines)
        found = Rows(rows, typical_positions(rows), dialect.separator, None)
    for row in found.rows:
        if not row.comment and row.number_count < len(row.fields):
            fields = zip(row.fields, row.numbers, strict=True)
            words = [field for field, number in fields if field and number is None]
            refuse_abbreviation(row.line, words, beside_numbers=bool(row.number_count))
    data = [row for row in found.rows if row.numeric_positions == found.typical]
    _check_decimal_marks(data, found.separator)
    return found


def _split_in_bulk(text: str) -> Rows | None:
    """None where a sample of the lines does not settle the layout."""
    sample = _spread_lines(text)
    dialect = _find_dialect(sample)
    rows = dialect.rows(sample)
    typical = typical_positions(rows)
    models = [row for row in rows if row.numeric_positions == typical]
    numbers = [row.fields[position] for row in models for position in typical]
    mark = "," if any("," in field for field in numbers) else "."
    marked = [field for field in numbers if mark in field]
    if not typical or (marked and all(map(_THOUSANDS.fullmatch, marked))):
        return None
    width = max(len(row.fields) for row in models)
    spaced = any(" " in field for field in numbers)
    bulk = Bulk(Layout(dialect.separator, width, typical, mark, dialect.ordered_pairs, spaced))
    rest = dict(bulk.take(text) + bulk.ends)
    rows += dialect.rows(list(rest.items() - set(sample)))
    rows.sort(key=lambda row: row.line)
    regular = sum(map(len, bulk.lines))
    if typical_positions(rows, {typical: regular}) != typical:
        return None
    return Rows(rows, typical, dialect.separator, bulk if regular > 2 else None)


def _spread_lines(text: str) -> list[Line]:
    """Lines from all over the text, with their numbers: many if they are short."""
    mean_length = len(text) / (text.count("\n") + 1)
    wanted = min(math.ceil(SAMPLE_CHARACTERS / mean_length), _MOST_SAMPLE_LINES)
    lines = {}
    number, previous = 1, 0
    for step in range(1, wanted + 1):
        start = text.rfind("\n", 0, len(text) * step // (wanted + 1)) + 1
        number += text.count("\n", previous, start)
        end = text.find("\n", start)
        lines[number] = text[start:] if end < 0 else text[start:end]
        previous = start
    return list(lines.items())


def _filled(lines: list[Line]) -> list[Line]:
    return [line for line in lines if line[1].strip() and not _DECORATION.fullmatch(line[1])]


def _as_complex(line: str) -> str:
    return _ORDERED_PAIR.sub(r"(\1+\2j)", line)


def _find_dialect(lines: list[Line]) -> _Dialect:
    texts = [line for _, line in _filled(lines) if not is_comment(line)]
    # Octave and C++ write (re,im). Among other numbers that could be an accountant's -re.im.
    ordered_pairs = not any(_ORDERED_PAIR.sub("", line).strip(" \t,;") for line in texts)
    sample = [line[:_SCORED_CHARACTERS] for line in texts[-_SCORED_LINES:]]
    if ordered_pairs:
        sample = list(map(_as_complex, sample))
    return _Dialect(max(_SEPARATORS, key=lambda each: _score(sample, each)), ordered_pairs)


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How well `separator` explains the lines: digits in the table, then fewest other fields."""
    if separator == " ":  # Between tabs, "user 1" is one label.
        lines = [_NUMBERED_LABEL.sub("", line) for line in lines]
    rows = [parse_row(0, line.lstrip(), separator) for line in lines]
    typical = typical_positions(rows)
    table = [row for row in rows if row.numeric_positions == typical]
    explained = sum(sum(map(str.isdigit, row.fields[index])) for row in table for index in typical)
    other_fields = sum(len(row.fields) - row.number_count for row in table)
    # A separator that never occurs would win ties by reading "1,5" as one number.
    possible = separator in (",", " ") or any(separator in line.strip() for line in lines)
    # Cutting "1,5;2,5" at its commas would leave two numbers around a note.
    miscut = any(_MISCUT.fullmatch(field) for row in table for field in row.fields)
    return (explained if possible and not miscut else -1), -other_fields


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
        and all(_THOUSANDS.fullmatch(field) for _, field in marked)
        and any(re.fullmatch(r"[+-]?\d{3}", field) for _, field in fields)
    ):
        raise Unreadable(
            f"is ambiguous in line {marked[0][0]}: {marked[0][1]!r} may have a decimal mark or a "
            "thousands separator; save it without separators, or with more decimals"
        )
