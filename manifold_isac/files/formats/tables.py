"""The table of numbers in a text file, found among titles, headers, labels and notes."""

import re
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from manifold_isac.files.formats.blocks import Blocks, find_blocks, row_text, wording
from manifold_isac.files.formats.cells import gather_cells
from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.headers import find_header, numbers_the_columns
from manifold_isac.files.formats.rows import Row
from manifold_isac.files.formats.splitting import split_rows
from manifold_isac.files.formats.text import read_text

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
        labels: Each column of text, with a number for each label: UE2 comes before UE10, and
            labels that are not numbered are in the order of their first rows.
        order: The names of all the columns, numeric or not, from left to right.
        blocks: The blocks that the rows come in, if there are several.
    """

    columns: dict[str, np.ndarray]
    has_header: bool
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    order: list[str] = field(default_factory=list)
    blocks: Blocks | None = None


def read_table(stream: IO[bytes], *, in_blocks: bool = False) -> Table:
    """The table of a text. Only a caller that reads it `in_blocks` gets no warning of them."""
    rows, typical, _, bulk = split_rows(read_text(stream))
    if not typical:
        raise Unreadable(_no_numbers(rows))
    body, titles = _find_body(rows, typical)
    warnings = []
    if numbers_the_columns(body):
        if body[0].numbers[0] is not None:
            warnings.append(f"line {body[0].line} counts up, so it was taken for a header")
        if bulk and bulk.lines[0][0] == body[0].line:
            bulk.drop_first_line()
        body = body[1:]
    above = [row for row in rows if row.line < body[0].line]

    lines = np.array([row.line for row in body], np.int32)
    if bulk:
        lines = np.sort(np.concatenate([*bulk.lines, lines[~bulk.holds(lines)]]), kind="stable")
    blocks = find_blocks(lines, above + titles)
    headed = in_blocks and blocks and (blocks.are_a_series or blocks.parts)
    if not headed:  # Words amid the data are then a spoilt row.
        body = sorted(body + [row for row in titles if not row.comment], key=lambda row: row.line)
    elif blocks and blocks.parts:
        above = above[:-1]
    else:
        # What changes from block to block does not name the columns.
        texts = set(map(row_text, titles))
        changing = set(map(wording, texts - set(map(row_text, above))))
        above = [row for row in above if wording(row_text(row)) not in changing]
    if blocks and not in_blocks and blocks.sizes.max() > 1:
        warnings.append(blocks.joined_warning())

    positions = _numeric_positions(body)
    width = max(len(row.fields) for row in body)
    header = find_header(above, positions, width)
    numbers, labels = gather_cells(body, positions, bulk)
    names = {place: header.get(place, str(count)) for count, place in enumerate(positions, 1)}
    taken = {"", *names.values()}
    for place in labels:
        names[place] = f"column {place + 1}" if header.get(place, "") in taken else header[place]
        taken.add(names[place])
    return Table(
        {names[place]: column for place, column in numbers.items()},
        bool(header),
        warnings,
        {names[place]: column for place, column in labels.items()},
        [names[place] for place in sorted(names)],
        blocks,
    )


def _no_numbers(rows: list[Row]) -> str:
    if not rows:
        return "is empty"
    return f"holds no numbers: line {rows[-1].line} reads {' '.join(rows[-1].fields)[:60]!r}"


def _find_body(rows: list[Row], typical: tuple[int, ...]) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the comments and titles amid them. A spoilt row counts as data."""
    model = next(row for row in rows if row.numeric_positions == typical)
    data = {
        index
        for index, row in enumerate(rows)
        if row.numeric_positions == typical or _is_spoilt(row, model)
    }
    # Below the data only words may follow: anything more could be a row that was cut short.
    below = range(max(data), len(rows))
    data |= {index for index in below if not rows[index].comment and _has_numerals(rows[index])}
    amid = set(range(min(data), max(data))) - data
    return [rows[index] for index in sorted(data)], [rows[index] for index in sorted(amid)]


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


def _numeric_positions(body: list[Row]) -> list[int]:
    """The columns that should hold numbers: all but those of labels or notes, and margins."""
    numeric = {position for row in body for position in row.numeric_positions}
    for position in set(range(max(len(row.fields) for row in body))) - numeric:
        texts = [row.fields[position] for row in body if position < len(row.fields)]
        gap = not any(texts) and min(numeric) < position < max(numeric)
        if gap or any(text != "-" and _SPOILT_NUMBER.fullmatch(text) for text in texts):
            numeric.add(position)
    return sorted(numeric)
