"""The one way into any file: its format is told by its content, and then it is read or refused."""

import json
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from manifold_isac.files.formats.contents import MAX_DEPTH, Contents, Unreadable
from manifold_isac.files.formats.matlab import OCTAVE_ENTRY, read_matlab, read_octave_text
from manifold_isac.files.formats.sheets import as_csv, read_table, workbook_texts
from manifold_isac.files.formats.tables import Columns, Table, Where, check_say, gather_table
from manifold_isac.files.formats.text import parse_number, read_text
from manifold_isac.files.formats.vocabulary import SUMMARY
from manifold_isac.files.writing import FilePath

# Adds to the contents what a table means to one reader.
Interpreter = Callable[[Table, Contents], None]

HEAD_BYTES = 8192
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".xlsx")
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)

_PICKLED = "pickled, which could run code; save the array with numpy.save"
_EXPORT = "save its numbers as CSV or .mat"
_TOUCHSTONE = f"a Touchstone file; read it with scikit-rf or MATLAB's sparameters, and {_EXPORT}"
_YAML = f"YAML; {_EXPORT}, or as JSON"
_INSTRUMENT = "export its I and Q as CSV, .mat or SigMF"
# What a file is that starts in this way, and how to convert it.
_REFUSED = {
    rb"\x80[\x02\x03][\]}(c]|\x80[\x04\x05]\x95": _PICKLED,
    rb"Octave-1-": "in Octave's own binary format; save it with -v7",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password; save it as .xlsx or CSV",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run git lfs pull",
    rb"\x1f\x8b\x08": "a gzip archive; unpack it first",
    rb"BZh\d1AY": "a bzip2 archive; unpack it first",
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a compressed archive; unpack it first",
    rb"(?s:.{257})ustar": f"a tar archive; unpack it, or if it is an .iq.tar, {_INSTRUMENT}",
    rb"PAR1|ARROW1|FEA1": f"a Parquet or Arrow table; {_EXPORT} with pandas",
    rb"SQLite format": f"an SQLite database; {_EXPORT}",
    rb"CDF[\x01\x02]|SIMPLE  =": f"a netCDF or FITS file; {_EXPORT}",
    rb"%PDF|\x89PNG|\xff\xd8\xff[\xe0\xe1]|\{\\rtf": f"a document or a picture; {_EXPORT}",
    rb"\{TYPE:": f"a Rohde & Schwarz waveform, whose heading is text; {_INSTRUMENT}",
    rb"(?:RIFF|RF64)(?s:.{4})WAVE": f"a WAV file, which has a heading; {_INSTRUMENT}",
    rb"TDSm": f"a LabVIEW TDMS file; {_INSTRUMENT}",
    rb"AG\d\d|(?s:..):WFM#|BLUE(?:EEEI|IEEE)": f"an instrument's container; {_INSTRUMENT}",
    rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|DataFile)": f"XML; {_EXPORT}",
}
# The same for text, in any encoding.
_REFUSED_TEXT = {
    r"\A\s*<(?:[?!]|[\w:]+[^<>]*(?:/>|>(?s:.*)(?:</|/>)))": f"XML or HTML; {_EXPORT}",
    r"^(?i:BEGIN) +\w+.*\n(?:[\s!#].*\n)*%": f"an MDIF file; {_EXPORT}, with a row of names",
    r"^(?i:#(?:[ \t]*(?:[kmg]?hz|[syz]|ma|db|ri|r +[\d.]+)\b){3,}\s*(?:!|$))": _TOUCHSTONE,
    r"^(?i:!.*\n#\s*[kmg]?hz\s*$|\[Number of Ports\])": _TOUCHSTONE,
    r"\A%YAML": _YAML,
    r"^CITIFILE": f"a CITIfile; {_EXPORT}",
}
# At their barest these look like a table, and only the file's name gives them away.
_REFUSED_SUFFIXES = {r"\.s\d+p": _TOUCHSTONE, r"\.ya?ml": _YAML}
_JSON_START = re.compile(r"(?:\s*(?:```|//).*\n)*\s*(?=\{|\[\s*(?:\{|\[\s*[\[{\"]))")
_JSON_TABLE = ("columns", "header", "headers", "fields"), ("data", "rows", "values")
_YAML_MARK = re.compile(r"^ *(?:- +[\w\"'\[{-]|\S[^:\n]*:(?: +[\[{]|\n +\S+:\s))", re.MULTILINE)
_YAML_LINE = re.compile(r" *(?:-(?: |$)|[\w\"' ./()-]+:(?: |$)|---|\.\.\.|[\[\]])")
_SETTING_LINE = re.compile(r" *(?:\[+[\w. \"-]+\]+ *$|[\w.\"-]+ *= *\S)")


def read_arrays(path: FilePath) -> dict[str, np.ndarray]:
    """Every numeric array of a .mat, .h5, .npy, .npz, .xlsx, JSON or text file, by name.

    MATLAB arrays keep MATLAB's axis order, and nested ones are named as MATLAB indexes them
    (`H{3}`, `setup.H`). Strings come as 0-d arrays. The one array of a .npy file is named
    `array`, and the numeric columns of a text file `table`.

    Raises:
        ValueError: If the file is missing, damaged, too large, or holds nothing readable.
    """

    def add_matrix(table: Table, contents: Contents) -> None:
        contents.add("table", np.column_stack(list(table.numbers.values())))

    return read_contents(path, add_matrix).arrays


def read_contents(
    path: FilePath,
    interpret: Interpreter,
    *,
    columns: Columns | None = None,
    where: Where | None = None,
    variable: str | None = None,
    wanted: Callable[[Table, Contents], bool] | None = None,
) -> Contents:
    """The arrays of a file, with what was left out.

    Args:
        path: The file.
        interpret: Makes arrays of each table, once it has the user's `columns` and `where`.
        columns, where: As `read_channel` takes them.
        variable: The struct, group or matrix in which a format of arrays has its table.
        wanted: Whether such a table is to be read as one, though the user has not said so.
    """
    check_say(columns, where)
    said = columns is not None or where is not None

    def take(table: Table, contents: Contents) -> Contents:
        table.prepare(columns, where)
        interpret(table, contents)
        contents.notes += table.notes
        contents.warnings[:0] = table.warnings
        return contents

    contents = Contents()
    with open_input(path) as stream, blamed_on(path):
        texts = _decode(stream, Path(path).suffix.lower(), contents)
        if not texts and (said or wanted) and isinstance(variable, str | None):
            contents.adopt_units()
            table = gather_table(contents, variable, columns)
            if table and (said or (wanted and wanted(table, contents))):
                contents = gathered = take(table, Contents())
                if variable:
                    (contents := Contents()).include(variable, gathered)
            elif said:
                raise Unreadable(f"has no table for --columns or --where in {variable or 'it'}")
        if len(texts) == 1:
            take(read_table(texts.popitem()[1]), contents)
        for title, text in texts.items():
            try:
                contents.include(title, take(read_table(text), Contents()))
            except Unreadable as error:
                contents.skipped[title] = f"a sheet that {error}"
    if not contents.arrays:
        only = f", only {contents.describe_skipped()}" if contents.skipped else ""
        raise ValueError(f"{path} holds no numeric array{only}")
    return contents


@contextmanager
def blamed_on(path: FilePath, damage: str = "is truncated or damaged") -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise ValueError(f"{path} {error}") from error
    except Exception as error:  # The libraries raise a dozen types on damaged bytes.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{path} {damage} ({cause})") from error


@contextmanager
def advice_in(wording: Callable[[str], str]) -> Iterator[None]:
    """Rewords a refusal, for a kind of file that does not take the flags of a channel's."""
    try:
        yield
    except ValueError as error:
        raise ValueError(wording(str(error))) from error


def open_input(path: FilePath) -> IO[bytes]:
    """Opens a regular file, or raises a `ValueError` that says why not."""
    file = Path(path).expanduser()
    try:
        if not file.exists():
            raise ValueError(f"{path} does not exist")
        if not file.is_file():
            raise ValueError(f"{path} is {'a folder' if file.is_dir() else 'not a regular file'}")
        if not file.stat().st_size:
            raise ValueError(f"{path} is empty")
        return file.open("rb")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error


def binary_format(head: bytes, suffix: str) -> str:
    """The binary format that starts in this way, if any. One that we do not read is refused."""
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return "zip"
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _HDF5_OFFSETS):
        return "hdf5"
    version_4 = suffix == ".mat" and b"\x00\x00" in head[:4]  # It has no signature.
    if version_4 or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    for start, what in _REFUSED.items():
        if re.match(start, head):
            raise Unreadable(f"is {what}")
    if suffix in _BINARY_SUFFIXES or (suffix == ".mat" and head.startswith(b"MATLAB")):
        raise Unreadable(f"is truncated or damaged: it does not start as a {suffix} file does")
    return ""


def _decode(stream: IO[bytes], suffix: str, contents: Contents) -> dict[str, str]:
    """Adds a file's arrays to `contents`, or returns the text of its tables by their titles."""
    kind = binary_format(stream.read(HEAD_BYTES), suffix)
    stream.seek(0)
    if not kind:
        return _read_any_text(read_text(stream), suffix, contents)
    if kind == "zip":
        return _read_zip(stream, contents)
    if kind == "hdf5":
        from manifold_isac.files.formats.hdf5 import read_hdf5  # h5py is slow to import.

        read_hdf5(stream, contents)
    else:
        (_read_npy if kind == "npy" else read_matlab)(stream, contents)
    return {}


def _read_any_text(text: str, suffix: str, contents: Contents) -> dict[str, str]:
    head = text[:HEAD_BYTES]
    if OCTAVE_ENTRY.search(head):
        read_octave_text(text, contents)
        return {}
    if start := _JSON_START.match(head):
        try:
            return _read_json(text[start.end() :].rstrip().removesuffix("```"), contents)
        except json.JSONDecodeError as error:
            if '"' in head or "{" in head:  # Otherwise it is an array as NumPy prints it.
                raise Unreadable(f"is not valid JSON ({error})") from error
    for mark, what in _REFUSED_TEXT.items():
        if re.search(mark, head, re.MULTILINE):
            raise Unreadable(f"is {what}")
    # A table may have settings above it, so the end of the text decides.
    tail = text[-HEAD_BYTES:].split("\n")[len(text) > HEAD_BYTES :]
    lines = [line for line in tail if line.strip() and not line.lstrip().startswith("#")]
    if lines and all(map(_YAML_LINE.match, lines)) and _YAML_MARK.search("\n".join(lines)):
        raise Unreadable(f"is {_YAML}")
    if len(lines) > 1 and all(map(_SETTING_LINE.match, lines)):
        raise Unreadable(f"is TOML, INI or code, with a setting in each line; {_EXPORT}")
    for ending, what in _REFUSED_SUFFIXES.items():
        if re.fullmatch(ending, suffix):
            raise Unreadable(f"is named as {what}")
    return {"": text}


def _read_npy(stream: IO[bytes], contents: Contents, name: str = "array") -> None:
    # Version 3 differs from 2 only in how field names are encoded.
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        contents.skipped[name] = "pickled Python objects, which could run code"
        return
    contents.reserve(abs(math.prod(shape)), dtype.itemsize)
    stream.seek(0)
    contents.add(name, npy.read_array(stream, allow_pickle=False))


def _read_zip(stream: IO[bytes], contents: Contents) -> dict[str, str]:
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return workbook_texts(stream)
        if any(name.endswith(".pkl") for name in names):
            raise Unreadable(f"is {_PICKLED}")
        if not (members := [name for name in names if name.endswith(".npy")]):
            raise Unreadable(
                "is a zip archive with no NumPy array; unpack it, "
                "or save a spreadsheet as .xlsx or CSV"
            )
        for member in members:
            with archive.open(member) as member_stream:
                _read_npy(member_stream, contents, member.removesuffix(".npy"))
    return {}


def _read_json(text: str, contents: Contents) -> dict[str, str]:
    """Columns, records, JSON lines, nested lists, and the layouts that pandas writes."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        value = [json.loads(line) for line in text.split("\n") if line.strip()]
    if isinstance(value, dict):
        header, rows = (next(filter(None, map(value.get, keys)), None) for keys in _JSON_TABLE)
        if isinstance(header, list) and isinstance(rows, list) and isinstance(rows[0], list):
            return {"": as_csv([list(map(str, header)), *rows])}
    if isinstance(value, list) and isinstance(value[0], list) and isinstance(value[0][0], str):
        return {"": as_csv(value)}
    contents.tabular = True
    _add_json("", value, contents, depth=0)
    return {}


def _add_json(name: str, value: Any, contents: Contents, depth: int) -> None:
    contents.reserve(0, depth=depth)
    if isinstance(value, dict) and value and all(map(str.isdecimal, value)):
        value = list(value.values())
    if keys := _json_keys(value):
        for key in keys:
            _add_json(f"{name}.{key}".lstrip("."), _json_field(value, key), contents, depth + 1)
        return
    name, cells = name or "array", np.array(value, object)
    kinds = set(map(type, cells.flat))
    contents.reserve(cells.size)
    if str in kinds and cells.ndim:
        numbers = [parse_number(cell) if isinstance(cell, str) else cell for cell in cells.flat]
        words = [str(cell) for cell, n in zip(cells.flat, numbers, strict=True) if n is None]
        # Amid numbers a word is a gap, unless it labels a summary.
        if len(words) < cells.size / 2 and not any(map(SUMMARY.fullmatch, words)):
            cells, kinds = np.array(numbers, object).reshape(cells.shape), set(map(type, numbers))
    if list in kinds or dict in kinds or cells.ndim > MAX_DEPTH:
        contents.skipped[name] = "lists of unequal lengths"
    elif str in kinds:
        contents.add(name, np.char.replace(cells.astype(str), "None", ""))
    else:
        contents.add(name, cells.astype(complex if complex in kinds else float))


def _json_keys(value: Any) -> list[str]:
    """The keys of an object, or of the records in a list, however deep that is nested."""
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return list(dict.fromkeys(key for item in value for key in _json_keys(item)))
    return list(value) if isinstance(value, dict) else []


def _json_field(value: Any, key: str) -> Any:
    if isinstance(value, list):
        return [_json_field(item, key) for item in value]
    return value.get(key) if isinstance(value, dict) else None
