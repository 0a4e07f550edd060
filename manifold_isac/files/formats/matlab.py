"""MATLAB's .mat files up to version 7, and the text that Octave saves. Version 7.3 is HDF5.

Entries are named as MATLAB would index them: `H{3}`, `setup.H`, `user(2).H`.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import (
    BYTES_PER_NUMBER,
    MATLAB_OBJECT,
    SPARSE_MATRIX,
    Contents,
    Unreadable,
)

_HEADER_BYTES = 128
_TAG_BYTES = 8
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_OPAQUE_CLASS = 17
OCTAVE_ENTRY = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_FACT = re.compile(r"[#%] (rows|columns|ndims|length|elements): (\d+) *\n")
_NUMERIC = re.compile(r"(?:float |u?int\d+ |bool ?)?(?:complex )?(?:diagonal )?(?:scalar|matrix|)")
_TO_SPACES = bytes.maketrans(b"(),", b"   ")


def read_matlab(stream: IO[bytes], contents: Contents) -> None:
    import scipy.io  # Slow to import.

    contents.from_matlab = True
    if scipy.io.matlab.matfile_version(stream)[0] == 0:
        for _, shape, _ in scipy.io.whosmat(stream):
            contents.reserve(abs(math.prod(shape)))
    else:
        _reserve_file(stream, contents)
    stream.seek(0)
    with warnings.catch_warnings():
        # SciPy remarks on repeated names, which every file with two MATLAB objects has.
        warnings.simplefilter("ignore")
        variables = scipy.io.loadmat(stream)
    for name, value in variables.items():
        if not name.startswith("__"):
            _collect(name, value, contents)


def _collect(name: str, value: Any, contents: Contents) -> None:
    if hasattr(value, "nnz"):
        # SciPy trusts the stored indices, and crashes on expanding damaged ones.
        contents.skipped[name] = SPARSE_MATRIX
    elif type(value) is not np.ndarray:
        contents.skipped["a variable" if name == "None" else name] = MATLAB_OBJECT
    elif value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}({number})"
            for key in value.dtype.names:
                _collect(f"{prefix}.{key}", record[key], contents)
    elif value.dtype == object:
        for number, cell in enumerate(value.ravel(order="F"), start=1):
            if cell is not None:
                _collect(f"{name}{{{number}}}", cell, contents)
    else:
        contents.add(name, value)


def _reserve_file(stream: IO[bytes], contents: Contents) -> None:
    """Books every array from its tag, since SciPy allocates whatever a file declares."""
    file_bytes = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    inflated = Contents()  # The bytes have a limit of their own, as we inflate them to look.
    while tag := stream.read(_TAG_BYTES):
        kind, size = struct.unpack(f"{order}II", tag)
        if stream.tell() + size > file_bytes:
            raise Unreadable("is truncated: it ends in the middle of a variable")
        inflated.reserve(size // BYTES_PER_NUMBER)
        body = stream.read(size)
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            kind, full_size = struct.unpack(f"{order}II", inflater.decompress(body, _TAG_BYTES))
            inflated.reserve(max(full_size - size, 0) // BYTES_PER_NUMBER)
            body = inflater.decompress(inflater.unconsumed_tail, full_size + 1)
        _reserve_matrix(memoryview(body), order, contents, depth=0)


def _reserve_matrix(body: memoryview, order: str, contents: Contents, depth: int) -> None:
    if not body:
        return
    elements = _elements(body, order)
    (flags,) = struct.unpack_from(f"{order}I", next(elements)[1])
    opaque = flags & 0xFF == _OPAQUE_CLASS
    shape = [] if opaque else np.frombuffer(next(elements)[1], f"{order}u4").tolist()
    contents.reserve(math.prod(shape), depth=depth)
    for kind, element in elements:
        if kind == _MATRIX:
            _reserve_matrix(element, order, contents, depth + 1)


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + _TAG_BYTES <= len(body):
        kind, size = struct.unpack_from(f"{order}II", body, position)
        if kind >> 16:  # Up to four bytes of data share the tag.
            kind, size, start = kind & 0xFFFF, kind >> 16, position + 4
            position += _TAG_BYTES
        else:
            start = position + _TAG_BYTES
            position = start + size + -size % _TAG_BYTES
        if kind not in _ELEMENT_TYPES or (kind != _MATRIX and start + size > len(body)):
            raise Unreadable("is damaged: a variable's header does not fit its data")
        yield kind, body[start : start + size]


class _Entry(NamedTuple):
    """A variable, a field or a cell. What a container holds follows it as further entries."""

    name: str
    kind: str
    facts: dict[str, int]
    shape: tuple[int, ...]
    body: str
    line: int


def read_octave_text(text: str, contents: Contents) -> None:
    contents.from_matlab = True
    entries = _entries(text)
    for entry in entries:
        _collect_entry(entry.name, entry, entries, contents, depth=0)


def _entries(text: str) -> Iterator[_Entry]:
    line, counted = 1, 0
    start = OCTAVE_ENTRY.search(text)
    while start:
        position, facts = start.end(), {}
        shape: tuple[int, ...] = ()
        while fact := _FACT.match(text, position):
            facts[fact[1]], position = int(fact[2]), fact.end()
            if fact[1] == "ndims":
                end = text.index("\n", position)
                shape, position = tuple(map(int, text[position:end].split())), end + 1
        if "rows" in facts:
            shape = facts["rows"], facts["columns"]
        line, counted = line + text.count("\n", counted, position), position
        following = OCTAVE_ENTRY.search(text, position)
        body = text[position : following.start() if following else None]
        yield _Entry(start[1].strip(), start[2].strip(), facts, shape, body, line)
        start = following


def _collect_entry(
    name: str, entry: _Entry, rest: Iterator[_Entry], contents: Contents, depth: int
) -> None:
    def following() -> _Entry:
        if (member := next(rest, None)) is None:
            raise Unreadable(f"is truncated: it ends in the middle of {name}")
        return member

    count = math.prod(entry.shape)
    contents.reserve(count, depth=depth)
    if entry.kind == "cell":
        for number in range(1, count + 1):
            _collect_entry(f"{name}{{{number}}}", following(), rest, contents, depth + 1)
    elif entry.kind == "scalar struct":
        for _ in range(entry.facts["length"]):
            field = following()
            _collect_entry(f"{name}.{field.name}", field, rest, contents, depth + 1)
    elif entry.kind == "struct":  # Each field is a cell array, with one cell for each element.
        for _ in range(entry.facts["length"]):
            field = following()
            for number in range(1, count + 1):
                element = name if count == 1 else f"{name}({number})"
                _collect_entry(f"{element}.{field.name}", following(), rest, contents, depth + 1)
    elif entry.kind.endswith("string"):
        contents.add(name, np.array(entry.body[: entry.facts.get("length", 0)]))
    elif entry.kind == "null_matrix" or _NUMERIC.fullmatch(entry.kind):
        contents.add(name, _array(name, entry) if count else np.zeros(entry.shape))
    elif entry.kind.endswith("range"):
        base, limit, step = map(float, entry.body.split("\n")[1].split()[:3])
        contents.add(name, octave_range(base, limit, step, contents))
    elif entry.kind == "lazy_index":
        _collect_entry(name, following(), rest, contents, depth + 1)
    else:
        # What a function captured, and an object's fields, follow it but are not the workspace's.
        members = re.search(r"^[#%] length: (\d+)", entry.body, re.MULTILINE)
        for _ in range(int(members[1]) if members else entry.facts.get("length", 0)):
            _collect_entry(name, following(), rest, Contents(), depth + 1)
        sparse = "sparse" in entry.kind
        contents.skipped[name] = SPARSE_MATRIX if sparse else f"an Octave {entry.kind}"


def _array(name: str, entry: _Entry) -> np.ndarray:
    plain = entry.body.encode().translate(_TO_SPACES).replace(b"NA", b"nan")
    try:
        values = np.loadtxt(io.BytesIO(plain), ndmin=2) if plain.strip() else np.zeros(0)
    except ValueError:
        raise Unreadable(_fault(name, entry)) from None
    diagonal = "diagonal" in entry.kind
    expected = min(entry.shape) if diagonal else math.prod(entry.shape)
    if values.size != expected * (2 if "complex" in entry.kind else 1):
        raise Unreadable(_fault(name, entry))
    values = values.ravel().view(complex if "complex" in entry.kind else float)
    if diagonal:
        matrix = np.zeros(entry.shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return matrix
    # A matrix is written row by row, and an array with `ndims` in the order of its memory.
    return values.reshape(entry.shape or (1, 1), order="F" if "ndims" in entry.facts else "C")


def _fault(name: str, entry: _Entry) -> str:
    for line, row in enumerate(entry.body.split("\n"), entry.line):
        for column, field in enumerate(row.split(), 1):
            try:
                np.array(field.strip("()").replace("NA", "nan").split(","), float)
            except ValueError:
                return f"has {field[:40]!r} in line {line}, column {column}, which is not a number"
    return f"is truncated or damaged: {name}, from line {entry.line}, is not of its stated size"


def octave_range(base: float, limit: float, step: float, contents: Contents) -> np.ndarray:
    """The row that Octave stores as `base:step:limit`. With no step, the limit is its length."""
    length = max(math.floor((limit - base) / step * (1 + 1e-14)) + 1 if step else int(limit), 0)
    contents.reserve(length)
    return base + step * np.arange(length, dtype=float)[None]
