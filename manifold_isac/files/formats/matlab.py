"""MATLAB's .mat files up to version 7. Version 7.3 is HDF5.

Entries are named as MATLAB would index them: `H{3}`, `setup.H`, `user(2).H`.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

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


def read_matlab(stream: IO[bytes], contents: Contents) -> None:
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
    if scipy.sparse.issparse(value):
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
