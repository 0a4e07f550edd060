"""The columns of a table, gathered from the rows read one by one and those read in bulk."""

import re
from itertools import compress

import numpy as np

from manifold_isac.files.formats.bulk import Bulk, LabelCodes
from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.rows import Row

ByPosition = dict[int, np.ndarray]


def gather_cells(
    body: list[Row], positions: list[int], bulk: Bulk | None
) -> tuple[ByPosition, ByPosition]:
    """The numeric columns, which are at `positions`, and the columns of labels as numbers."""
    width = bulk.layout.width if bulk else max(len(row.fields) for row in body)
    textual = sorted(set(range(width)) - set(positions))
    for row in body:
        _refuse_spoilt(row, positions)
    kinds = zip(*(map(type, map(row.numbers.__getitem__, positions)) for row in body), strict=True)
    written_complex = [complex in column for column in kinds]

    if bulk:
        body = list(compress(body, ~bulk.holds(np.array([row.line for row in body]))))
    known = bulk.label_codes if bulk else LabelCodes()
    values = np.array([[row.numbers[position] for position in positions] for row in body])
    labels = np.array(
        [[known[_text(row, each)] for each in textual] for row in body],
        np.int32,
    ).reshape(len(body), len(textual))
    if bulk:
        places = np.searchsorted(np.concatenate(bulk.lines), [row.line for row in body])
        values = _merge(bulk.values, places, values.reshape(-1, len(positions)))
        labels = _merge(bulk.labels, places, labels) if textual else labels
    if np.iscomplexobj(values):
        written_complex = np.logical_or(values.imag.any(axis=0), written_complex).tolist()
    columns = {
        position: column if is_complex else column.real
        for position, column, is_complex in zip(positions, values.T, written_complex, strict=True)
    }
    texts = list(known.texts)
    return columns, {
        position: _ranks(codes, texts)
        for position, codes in zip(textual, labels.T, strict=True)
        if np.ptp(codes) or texts[codes[0]]
    }


def _merge(stretches: list[np.ndarray], places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The stretches as one array, with `rows` put in. They are let go of, to save memory."""
    merged = np.concatenate([*stretches, rows[:0]])
    stretches.clear()
    return np.insert(merged, places, rows, axis=0) if len(rows) else merged


def _ranks(codes: np.ndarray, texts: list[str]) -> np.ndarray:
    present, first_rows = np.unique(codes, return_index=True)
    keys = first_rows
    stem = re.fullmatch(r"(\D*)\d+(\D*)", texts[present[0]])
    if stem:
        numbered = re.compile(rf"{re.escape(stem[1])}(\d{{1,9}}){re.escape(stem[2])}")
        matches = [match for code in present if (match := numbered.fullmatch(texts[code]))]
        if len(matches) == len(present):
            keys = np.array([int(match[1]) for match in matches])
    ranks = np.zeros(len(texts), np.int32)
    ranks[present] = np.unique(keys, return_inverse=True)[1]
    return ranks[codes]


def _text(row: Row, position: int) -> str:
    return row.fields[position] if position < len(row.fields) else ""


def _refuse_spoilt(row: Row, positions: list[int]) -> None:
    if row.number_count == len(positions):
        return
    position = min(set(positions) - set(row.numeric_positions))
    place = f"line {row.line}, column {position + 1}"
    if not (text := _text(row, position)):
        raise Unreadable(f"has no value in {place}")
    raise Unreadable(f"has {text[:40]!r} in {place}, which is not a number such as -1234.5 or 1+2i")
