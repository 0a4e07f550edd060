"""Excel's .xlsx workbooks. Each sheet is read as the CSV file that Excel would save of it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import IO

from manifold_isac.files.formats import text
from manifold_isac.files.formats.contents import Contents, Reader, Unreadable, too_large

# A cell takes about this many times more bytes in a sheet's XML than in CSV.
_MARKUP_FACTOR = 4
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")

Cells = Iterable[Sequence[object]]


def is_workbook(stream: IO[bytes]) -> bool:
    with zipfile.ZipFile(stream) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(stream: IO[bytes], contents: Contents, read_text: Reader) -> None:
    """Hands each sheet that holds numbers to `read_text`.

    Where there are several, a sheet's `table` takes its title, and a column is `title/column`.
    """
    with warnings.catch_warnings():
        # openpyxl remarks on styles and extensions that it would lose on saving.
        warnings.simplefilter("ignore")
        sheets = {title: table for title, cells in _sheets(stream) if (table := _as_csv(cells))}
    if len(sheets) == 1:
        read_text(io.BytesIO(*sheets.values()), contents)
        return
    for title, table in sheets.items():
        sheet = Contents()
        try:
            read_text(io.BytesIO(table), sheet)
        except Unreadable as error:
            contents.skipped[title] = f"a sheet that {error}"
        else:
            contents.include(title, sheet)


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
        limit = _MARKUP_FACTOR * text.MAX_TEXT_BYTES
        if sum(member.file_size for member in members) > limit:
            raise too_large(f"more than {limit >> 20} MiB of sheets once unpacked")
        return any(_FORMULA_WITHOUT_VALUE.search(archive.read(member)) for member in members)


def _mark_gaps(values: Sequence[object], formulas: Sequence[object]) -> list[object]:
    """Spoils the formulas that no spreadsheet has calculated, which would pass for margins."""
    return [
        "#UNCALCULATED!" if value is None and formula is not None else value
        for value, formula in zip(values, formulas, strict=True)
    ]


def _as_csv(cells: Cells) -> bytes:
    """A sheet with one line for each row, or nothing if it holds no number."""
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    has_number = False
    for row in cells:
        fields = list(map(_field, row))
        has_number = has_number or any(text.parse_number(field) is not None for field in fields)
        writer.writerow(fields)
        if table.tell() > text.MAX_TEXT_BYTES:
            raise too_large(f"a sheet of more than {text.MAX_TEXT_BYTES >> 20} MiB as text")
    return table.getvalue().encode() if has_number else b""


def _field(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    field = text.plain_characters(" ".join(value.split()))
    # Excel keeps a complex number as text, with the decimal mark of its owner's language.
    return field.replace(",", ".") if isinstance(text.parse_number(field), complex) else field
