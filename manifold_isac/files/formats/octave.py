"""The text that Octave's `save` writes by default. Entries are named as in a .mat file."""

import io
import math
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import SPARSE_MATRIX, Contents, Unreadable
from manifold_isac.files.formats.text import read_text

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_FACT = re.compile(r"[#%] (rows|columns|ndims|length|elements): (\d+) *\n")
_NUMERIC = re.compile(r"(?:float |u?int\d+ |bool ?)?(?:complex )?(?:diagonal )?(?:scalar|matrix|)")
_TO_SPACES = bytes.maketrans(b"(),", b"   ")


class _Entry(NamedTuple):
    """A variable, a field or a cell. What a container holds follows it as further entries."""

    name: str
    kind: str
    facts: dict[str, int]
    shape: tuple[int, ...]
    body: str
    line: int


def is_octave_text(head: bytes) -> bool:
    narrow = head.replace(b"\0", b"").decode("latin-1")  # Whatever the encoding.
    return bool(_START.search(re.sub(r"\r\n?", "\n", narrow)))


def read_octave_text(stream: IO[bytes], contents: Contents) -> None:
    contents.from_matlab = True
    entries = _entries(read_text(stream))
    for entry in entries:
        _collect(entry.name, entry, entries, contents, depth=0)


def _entries(text: str) -> Iterator[_Entry]:
    line, counted = 1, 0
    start = _START.search(text)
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
        following = _START.search(text, position)
        body = text[position : following.start() if following else None]
        yield _Entry(start[1].strip(), start[2].strip(), facts, shape, body, line)
        start = following


def _collect(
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
            _collect(f"{name}{{{number}}}", following(), rest, contents, depth + 1)
    elif entry.kind == "scalar struct":
        for _ in range(entry.facts["length"]):
            field = following()
            _collect(f"{name}.{field.name}", field, rest, contents, depth + 1)
    elif entry.kind == "struct":  # Each field is a cell array, with one cell for each element.
        for _ in range(entry.facts["length"]):
            field = following()
            for number in range(1, count + 1):
                element = name if count == 1 else f"{name}({number})"
                _collect(f"{element}.{field.name}", following(), rest, contents, depth + 1)
    elif entry.kind.endswith("string"):
        contents.add(name, np.array(entry.body[: entry.facts.get("length", 0)]))
    elif entry.kind == "null_matrix" or _NUMERIC.fullmatch(entry.kind):
        contents.add(name, _array(name, entry) if count else np.zeros(entry.shape))
    elif not entry.kind.endswith("range"):  # A range, such as 0:5:30, is never data to us.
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
