"""The table of numbers in a text file, found among titles, headers, labels and notes."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.parts import pair_names
from manifold_isac.files.formats.rows import Row, split_rows, typical_positions
from manifold_isac.files.formats.text import read_text

_HEADER_ROWS = 4

# What stands where a number should: a mark for a missing one, or one that is misspelt.
_SPOILT_NUMBER = re.compile(
    r"n/?a|null|none|missing|[-?]+|#\S+|.*\d[ij]\W*|\(?[\d.,]*\d[.,]\d+[)-]", re.IGNORECASE
)


@dataclass
class Table:
    """The numeric columns of a text file.

    Attributes:
        columns: Each column by its header, or by its number from 1 if there is none. One
            written without any imaginary part is real.
        has_header: Whether the file names its columns.
        warnings: Doubts about how the file was read.
    """

    columns: dict[str, np.ndarray]
    has_header: bool
    warnings: list[str] = field(default_factory=list)


def read_table(stream: IO[bytes]) -> Table:
    rows = split_rows(read_text(stream))
    if not any(row.number_count for row in rows):
        raise Unreadable(_no_numbers(rows))
    above, body = _find_body(rows)
    warnings = []
    if _numbers_the_columns(body):
        if body[0].numbers[0] is not None:
            warnings.append(f"line {body[0].line} counts up, so it was taken for a header")
        above, body = [*above, body[0]], body[1:]
    positions = _numeric_positions(body)
    names = _header(above, positions, width=max(len(row.fields) for row in body))
    values = [[_number(row, position) for position in positions] for row in body]
    labels = names or [str(number) for number in range(1, len(positions) + 1)]
    columns = dict(zip(labels, map(np.array, zip(*values, strict=True)), strict=True))
    return Table(columns, bool(names), warnings)


def _no_numbers(rows: list[Row]) -> str:
    if not rows:
        return "is empty"
    return f"holds no numbers: line {rows[-1].line} reads {' '.join(rows[-1].fields)[:60]!r}"


def _find_body(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the data. A spoilt row counts as data, to be reported."""
    positions = typical_positions(rows)
    model = next(row for row in rows if row.numeric_positions == positions)
    data = [
        index
        for index, row in enumerate(rows)
        if row.numeric_positions == positions or _is_spoilt(row, model)
    ]
    # Below the data only words may follow: anything more could be a row that was cut short.
    data += [index for index in range(data[-1], len(rows)) if _has_numerals(rows[index])]
    body = [row for row in rows[data[0] : data[-1] + 1] if not row.comment]
    return rows[: data[0]], body


def _has_numerals(row: Row) -> bool:
    return bool(row.number_count) or any(re.match(r"[(+-]*\.?\d", text) for text in row.fields)


def _is_spoilt(row: Row, model: Row) -> bool:
    """Whether a row unlike `model` is faulty data, rather than a title, header or note."""
    filled = [text for text in row.fields if text]
    if row.comment or (set(filled) == {"-"} and len(filled) > 1):  # Dashes stand for no units.
        return False
    if row.number_count == len(filled) or complex in map(type, row.numbers):
        return True
    if len(row.fields) != len(model.fields):
        return row.number_count > max(len(filled), model.number_count) / 2 + 1
    # "Sample rate,2e8" is a detail of the export, but "about 0.5,0.25" is a row of two columns.
    numeric = sum(
        row.numbers[position] is not None or _resembles_number(row.fields[position])
        for position in model.numeric_positions
    )
    return numeric > model.number_count / 2


def _resembles_number(text: str) -> bool:
    return bool(_SPOILT_NUMBER.fullmatch(text) or re.search(r"\d[.,]\d+\W*$", text))


def _numbers_the_columns(body: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2, ... or 1, 2, 3, ... above data of another look."""
    labels = [text for text in body[0].fields if text.isdecimal()]
    if len(body) < 2 or len(labels) != body[0].number_count or labels[:1] not in (["0"], ["1"]):
        return False
    counts = [int(label) - int(labels[0]) for label in labels] == list(range(len(labels)))
    below = [text for row in body[1:] for text in row.fields[-len(labels) :]]
    enough = len(labels) > 1 or body[0].numbers[0] is None or labels == ["0"]
    return counts and enough and not any(text.lstrip("+-").isdecimal() for text in below)


def _numeric_positions(body: list[Row]) -> list[int]:
    """The columns that should hold numbers: all but those of labels or notes, and margins."""
    numeric = {position for row in body for position in row.numeric_positions}
    for position in set(range(max(len(row.fields) for row in body))) - numeric:
        texts = [row.fields[position] for row in body if position < len(row.fields)]
        gap = not any(texts) and min(numeric) < position < max(numeric)
        if gap or any(text != "-" and _SPOILT_NUMBER.fullmatch(text) for text in texts):
            numeric.add(position)
    return sorted(numeric)


def _number(row: Row, position: int) -> complex | float:
    text = row.fields[position] if position < len(row.fields) else ""
    if text and (number := row.numbers[position]) is not None:
        return number
    place = f"line {row.line}, column {position + 1}"
    if not text:
        raise Unreadable(f"has no value in {place}")
    raise Unreadable(f"has {text[:40]!r} in {place}, which is not a number such as -1234.5 or 1+2i")


def _header(above: list[Row], positions: list[int], width: int) -> list[str]:
    """The names of the columns at `positions`, or nothing if no row above the data gives them."""
    best: list[str] = []
    best_rank = (False, False, False)
    upper: list[str] = []
    for row in above[-_HEADER_ROWS:]:
        # R and MATLAB leave out the corner above a column of labels.
        fields = [""] * (len(row.fields) == width - 1 and positions[0] == 1) + row.fields
        fields += [""] * (width - len(fields))
        names = [fields[position] for position in positions]
        pairs = pair_names(fields)
        # Rows of group names or of units may surround the one that names the columns.
        rank = (bool(pairs), len(set(names)) == len(names), bool(re.search(r"\d", names[-1])))
        fits = all(names[1:]) and any(names) and (len(fields) == width or pairs)
        if fits and rank >= best_rank:
            if empty := [name for pair in pairs for name in pair[:2] if name not in names]:
                raise Unreadable(f"has no values in its column {empty[0]}")
            best, best_rank = _distinct(names, upper), rank
        upper = names
    return best


def _distinct(names: list[str], groups: list[str]) -> list[str]:
    """Tells repeated names apart by the group above each, or else by counting them."""
    if len(set(names)) == len(names):
        return names
    group, grouped = "", []
    for name, label in zip(names, groups, strict=False):
        group = label or group
        grouped.append(f"{group} {name}".strip())
    if len(set(grouped)) == len(names):
        return grouped
    seen: Counter[str] = Counter()
    counted = []
    for name in names:
        seen[name] += 1
        counted.append(f"{name} {seen[name]}" if names.count(name) > 1 else name)
    return counted
