"""The table in a text file or a workbook's sheet, found among titles, headers and notes."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import IO

import numpy as np

from manifold_isac.files.formats.contents import Unreadable, shorten, too_large
from manifold_isac.files.formats.tables import Blocks, Table, distinct, wording
from manifold_isac.files.formats.text import (
    MAX_TEXT_BYTES,
    Row,
    Rows,
    Stretch,
    parse_number,
    plain_characters,
    split_rows,
)
from manifold_isac.files.formats.vocabulary import (
    QUANTITIES,
    SUMMARY,
    axis_of_entry,
    letters_of,
    meaning,
    named_parts,
    pair_names,
    unit_of,
)

Cells = Iterable[Sequence[object]]
_HEADER_ROWS = 4
# What stands where a number should: a mark for a missing one, or one that is misspelt.
_SPOILT_NUMBER = re.compile(
    r"n/?a|null|none|missing|[-?]+|#\S+|.*\d[ij]\W*|\(?[\d.,]*\d[.,]\d+[)-]", re.IGNORECASE
)
# A cell takes about this many times more bytes in a sheet's XML than in CSV.
_MARKUP_FACTOR = 4
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_table(text: str) -> Table:
    found = split_rows(text)
    rows, typical = found.rows, found.typical
    del text  # It need not stay in memory beside its columns.
    if not rows:
        raise Unreadable("is empty")
    if not typical:
        raise Unreadable(f"holds no numbers: line {rows[-1].line} reads {rows[-1].text[:60]!r}")
    table = Table({})
    body, titles = _find_body(rows, typical, table)
    if _numbers_the_columns(body):
        if body[0].numbers[0] is not None:
            table.warnings.append(f"line {body[0].line} counts up, so it was taken for a header")
        body = body[1:]
    above = [row for row in rows if row.line < body[0].line]
    table.title = " ".join(row.text for row in above)

    held = np.zeros(rows[-1].line + 1, bool)
    for lines in np.array([row.line for row in body]), *(stretch.lines for stretch in found.bulk):
        held[lines] = True
    table.blocks = blocks = _find_blocks(np.flatnonzero(held), above + titles)
    if blocks and blocks.parts:
        above = above[:-1]
    elif blocks and blocks.are_a_series:
        # What changes from block to block does not name the columns.
        changing = set(map(wording, set(map(_row_text, titles)) - set(map(_row_text, above))))
        above = [row for row in above if wording(_row_text(row)) not in changing]
    elif words := [row for row in titles if not row.comment]:
        raise Unreadable(_fault(words[0], min(set(typical) - set(words[0].numeric_positions))))

    width = max(len(row.fields) for row in body)
    header = _find_header(above, typical, width, found.separator == " ", table)
    _fill(table, body, found, header + [""] * (width - len(header)), held)
    return table


def _find_body(rows: list[Row], typical: tuple[int, ...], table: Table) -> tuple[list[Row], ...]:
    """The rows of data, and the comments and titles amid them. A spoilt row counts as data."""
    model = next(row for row in rows if row.numeric_positions == typical)
    kept = []
    for row in rows:
        label = next(filter(None, row.fields))
        odd = row.number_count and row.numeric_positions != typical
        if odd and (row.line > model.line or _is_spoilt(row, model)) and SUMMARY.fullmatch(label):
            table.warnings.append(f"left out the row {label!r}, which is a summary")
        else:
            kept.append(row)
    data = {
        index
        for index, row in enumerate(kept)
        if row.numeric_positions == typical or _is_spoilt(row, model)
    }
    # Below the data only words may follow: anything more could be a row that was cut short.
    below = range(max(data), len(kept))
    data |= {index for index in below if not kept[index].comment and _has_numerals(kept[index])}
    amid = set(range(min(data), max(data))) - data
    return [kept[index] for index in sorted(data)], [kept[index] for index in sorted(amid)]


def _has_numerals(row: Row) -> bool:
    return bool(row.number_count) or any(re.match(r"[(+-]*\.?\d", text) for text in row.fields)


def _is_spoilt(row: Row, model: Row) -> bool:
    """Whether a row unlike `model` is faulty data, rather than a title, header or note."""
    filled = [text for text in row.fields if text]
    if row.comment or (set(filled) == {"-"} and len(filled) > 1):  # Dashes stand for no units.
        return False
    if row.number_count == len(filled) or complex in map(type, row.numbers):
        return True
    if model.number_count > 1 and set(row.numeric_positions) > set(model.numeric_positions):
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


def _find_blocks(lines: np.ndarray, others: list[Row]) -> Blocks | None:
    """The blocks of the data in `lines`, given the `others`, the rows that hold none."""
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    if not len(starts):
        return None
    above: dict[int, list[str]] = {}
    places = np.searchsorted(lines, [row.line for row in others]).tolist()
    for place, row in zip(places, others, strict=True):
        above.setdefault(place, []).append(_row_text(row))
    headings = _headings(list(above.values())) if 0 in above and len(above) > 1 else []
    if headings:  # A blank line within a headed block parts nothing.
        starts = np.array(list(above)[1:])
    elif len(starts) + 1 == len(lines):  # Double spacing.
        return None
    return Blocks(np.diff(starts, prepend=0, append=len(lines)), headings, int(lines[starts[0]]))


def _row_text(row: Row) -> str:
    return " ".join(filter(None, row.fields))


def _headings(groups: list[list[str]]) -> list[str]:
    """Of the lines above each block, those that recur, or that call two blocks the two parts."""
    recurring = set.intersection(*(set(map(wording, group)) for group in groups))
    if recurring:
        return [" ".join(text for text in group if wording(text) in recurring) for group in groups]
    nearest = [group[-1] for group in groups]
    return nearest if named_parts(nearest) else []


def _find_header(
    above: list[Row], typical: tuple[int, ...], width: int, spaced: bool, table: Table
) -> list[str]:
    """The name of each column, with its unit if a row gives those; nothing if no row fits."""
    best: list[str] = []
    best_rank = (False,) * 4
    upper: list[str] = []
    for row in above[-_HEADER_ROWS:]:
        options = [row.fields]
        if spaced:  # Names may hold spaces, and be parted in another way than the numbers are.
            parting = (r"\s*[,;]\s*(?![\s\d])", r"\s{2,}|\t", r"\s+(?![\s(\[])")
            options = [re.split(each, row.text.strip()) for each in parting] + options
        fields = next((each for each in options if len(each) == width), options[-1 - spaced])
        # R and MATLAB leave out the corner above a column of labels.
        if len(fields) == width - 1 and typical[0] == 1 and typical[-1] == width - 1:
            fields = ["", *fields]
        fields = fields + [""] * (width - len(fields))
        names = [fields[position] for position in typical]
        words = [name for name in names[:8] if name.strip("-()[] ")]
        if best and sum(map(bool, map(unit_of, words))) > len(words) / 2:
            units = [unit_of(text) for text in fields] + [""] * len(best)
            best = [f"{a} ({b})" if a and b else a for a, b in zip(best, units, strict=False)]
            continue
        known = sum(bool(meaning(name).role or axis_of_entry(name)) for name in names[:8] if name)
        paired, unique = bool(pair_names(fields)), len(set(names)) == len(names)
        # Rows of group names may stand above the one that names the columns.
        numbered = all(re.search(r"\d", name) for name in names[1:8])
        rank = paired, known > len(names[:8]) / 2, unique, numbered
        believed = paired or rank[1] or not (spaced or row.number_count or row is not above[-1])
        setting = len(names) == 2 and names[1][:1].isdigit() and not names[0][:1].isdigit()
        if all(names[1:]) and any(names) and not setting and (len(fields) == width or believed):
            if rank >= best_rank:
                best, best_rank = fields if unique else _grouped(fields, upper, typical), rank
        elif row is above[-1] and not best and known > 1:
            table.warnings.append(f"line {row.line} does not have one name for each column")
        upper = fields
    return best


def _grouped(names: list[str], groups: list[str], typical: tuple[int, ...]) -> list[str]:
    """Repeated names, with the group above each if that tells them apart."""
    group, grouped = "", []
    for name, label in zip(names, groups + [""] * len(names), strict=False):
        group = label or group
        grouped.append(f"{group} {name}".strip() if names.count(name) > 1 and name else name)
    return grouped if len({grouped[place] for place in typical}) == len(typical) else names


def _fill(table: Table, body: list[Row], found: Rows, header: list[str], held: np.ndarray) -> None:
    """Gathers the columns from the lines that are `held`, be they read one by one or in bulk."""
    typical = found.typical
    textual = sorted(set(range(len(header))) - set(typical))
    faults: dict[int, str] = {}
    for row in body:
        if row.numeric_positions != typical:
            for place in sorted(set(typical) - set(row.numeric_positions)):
                faults.setdefault(place, _fault(row, place))
    for place in textual:
        texts = [row.cell(place) for row in body]
        numbers = [place in row.numeric_positions for row in body]
        spoilt = any(text != "-" and _SPOILT_NUMBER.fullmatch(text) for text in texts)
        # Under the name of a quantity, "5 mm" is no label.
        measured = meaning(header[place]).role in QUANTITIES and re.match(r"\W*\d", texts[0])
        if any(numbers) or spoilt or measured:
            faults[place] = _fault(body[numbers.index(False)], place)
    if faults and not any(header):
        raise Unreadable(next(iter(faults.values())))
    cells = [[_number(row, place) for place in typical] for row in body]
    codes = {p: np.array([found.codes[row.cell(p)] for row in body]) for p in textual}
    singly = Stretch(np.array([row.line for row in body]), np.array(cells), codes)
    values, codes = _in_order(found.bulk, singly, held)

    is_complex = [complex in map(type, column) for column in zip(*cells, strict=True)]
    if np.iscomplexobj(values):
        is_complex = np.logical_or(values.imag.any(axis=0), is_complex).tolist()
    columns = {
        place: column if whole else column.real
        for place, column, whole in zip(typical, values.T, is_complex, strict=True)
    }
    labels = {place: each for place, each in codes.items() if each.any()}
    filled = sorted({*columns, *labels, *faults})
    if any(header) and not header[filled[0]]:  # The corner that pandas leaves empty.
        header[filled[0]] = "row"
    names = distinct([header[place] or str(n) for n, place in enumerate(filled, 1)])
    for place, name in zip(filled, names, strict=True):
        if place in labels:
            table.add_labels(name, labels[place], list(found.codes.texts))
        else:
            table.columns[name] = columns[place]
        if place in faults:
            table.faults[name] = faults[place]
    _tell_of_empty(table, header, filled)


def _tell_of_empty(table: Table, header: list[str], filled: list[int]) -> None:
    empty = sorted(set(range(len(header))) - set(filled))
    if named := [header[place] for place in empty if header[place]]:
        parts = {name for pair in pair_names(header) for name in pair[:2]}
        series = {letters_of(name) for name in table.numbers} - {""}
        if lacking := [name for name in named if name in parts or letters_of(name) in series]:
            raise Unreadable(f"has no values in its column {lacking[0]}")
        table.notes.append(f"left out the empty column {shorten(named)}")
    if gaps := [str(p + 1) for p in empty if filled[0] < p < filled[-1] and not header[p]]:
        (table.notes if any(header) else table.warnings).append(
            f"left out the empty column {shorten(gaps)}"
        )


def _in_order(
    bulk: list[Stretch], singly: Stretch, held: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The values and labels of all stretches, line by line. They are let go of, to save memory."""
    places = held.cumsum(dtype=np.int32) - 1
    bulk.insert(0, singly)
    kind = np.result_type(*{stretch.values.dtype for stretch in bulk})
    values = np.empty((places[-1] + 1, singly.values.shape[1]), kind)
    labels = {place: np.zeros(len(values), np.int32) for place in singly.labels}
    while bulk:
        stretch = bulk.pop()
        rows = places[stretch.lines]
        values[rows] = stretch.values
        for place, codes in stretch.labels.items():
            labels[place][rows] = codes
    return values, labels


def _number(row: Row, position: int) -> complex | float:
    number = row.numbers[position] if position < len(row.numbers) else None
    return np.nan if number is None else number


def _fault(row: Row, position: int) -> str:
    place = f"line {row.line}, column {position + 1}"
    if not (text := row.cell(position)):
        return f"has no value in {place}"
    return f"has {text[:40]!r} in {place}, which is not a number such as -1234.5 or 1+2i"


def workbook_texts(stream: IO[bytes]) -> dict[str, str]:
    """Each sheet that holds numbers, by its title, as the CSV text that Excel would save of it."""
    with warnings.catch_warnings():
        # openpyxl remarks on styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        return {title: text for title, cells in _sheets(stream) if (text := as_csv(cells))}


def _sheets(stream: IO[bytes]) -> Iterator[tuple[str, Cells]]:
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise Unreadable(
            "is an Excel workbook, which needs openpyxl: "
            "run pip install 'manifold-isac[xlsx]', or save the sheet as CSV"
        ) from error
    uncalculated = _inspect(stream)
    with (
        closing(load_workbook(stream, read_only=True, data_only=True)) as values,
        closing(load_workbook(stream, read_only=True) if uncalculated else values) as formulas,
    ):
        for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
            # Some writers state a wrong extent, which would cut the table short.
            sheet.reset_dimensions()
            twin.reset_dimensions()
            rows = sheet.values
            yield sheet.title, map(_mark_gaps, rows, twin.values) if uncalculated else rows


def _inspect(stream: IO[bytes]) -> bool:
    """Refuses a workbook that is too large. Returns whether some formula lacks its value."""
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".xml")]
        limit = _MARKUP_FACTOR * MAX_TEXT_BYTES
        if sum(member.file_size for member in members) > limit:
            raise too_large(f"more than {limit >> 20} MiB of sheets once unpacked")
        return any(_FORMULA_WITHOUT_VALUE.search(archive.read(member)) for member in members)


def _mark_gaps(values: Sequence[object], formulas: Sequence[object]) -> list[object]:
    """Spoils the formulas that no spreadsheet has calculated, which would pass for margins."""
    return [
        "#UNCALCULATED!" if value is None and formula is not None else value
        for value, formula in zip(values, formulas, strict=True)
    ]


def as_csv(cells: Cells) -> str:
    """A sheet with one line for each row, or nothing if it holds no number."""
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    has_number = False
    for row in cells:
        fields = list(map(_field, row))
        has_number = has_number or any(parse_number(field) is not None for field in fields)
        writer.writerow(fields)
        if table.tell() > MAX_TEXT_BYTES:
            raise too_large(f"a sheet of more than {MAX_TEXT_BYTES >> 20} MiB as text")
    return table.getvalue() if has_number else ""


def _field(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    field = plain_characters(" ".join(value.split()))
    # Excel keeps a complex number as text, with the decimal mark of its owner's language.
    return field.replace(",", ".") if isinstance(parse_number(field), complex) else field
