"""Named arrays from any supported file. The format is told by content, not by suffix."""

from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.formats.columns import read_text_matrix
from manifold_isac.files.formats.contents import Contents, Reader, Unreadable
from manifold_isac.files.formats.numpy_formats import read_npy, read_npz
from manifold_isac.files.formats.octave import is_octave_text, read_octave_text
from manifold_isac.files.formats.tables import read_table
from manifold_isac.files.formats.workbooks import is_workbook, read_workbook
from manifold_isac.files.writing import FilePath

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".xlsx")


def read_arrays(path: FilePath) -> dict[str, np.ndarray]:
    """Every numeric array of a .mat, .h5, .npy, .npz, .xlsx or text file, by name.

    MATLAB arrays keep MATLAB's axis order, and nested ones are named as MATLAB indexes them
    (`H{3}`, `setup.H`). Strings come as 0-d arrays. The one array of a .npy file is named
    `array`, and that of a text file `table`.

    Raises:
        ValueError: If the file is missing, damaged, too large, or holds nothing readable.
    """
    return read_contents(path).arrays


def read_columns(path: FilePath) -> dict[str, np.ndarray]:
    """The numeric columns of a text or .xlsx table, by their headers or else as "1", "2", ...

    Where several sheets hold numbers, the names are `sheet/column`. Any other format gives its
    arrays, as `read_arrays` does. Doubts about the file are issued as warnings.
    """
    contents = read_contents(path, _add_columns)
    if contents.skipped:
        contents.warnings.append(f"did not read {contents.describe_skipped()}")
    issue(f"{path}: {doubt}" for doubt in contents.warnings)
    return contents.arrays


def read_contents(path: FilePath, read_text: Reader = read_text_matrix) -> Contents:
    """The arrays of a file, with what was left out. `read_text` interprets each table."""
    contents = Contents()
    with open_input(path) as stream:
        try:
            reader = _choose_reader(stream, Path(path).suffix.lower(), read_text)
            stream.seek(0)
            reader(stream, contents)
        except Unreadable as error:
            raise ValueError(f"{path} {error}") from error
        except Exception as error:  # The libraries raise a dozen types on damaged bytes.
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise ValueError(f"{path} is truncated or damaged ({cause})") from error
    if not contents.arrays:
        only = f", only {contents.describe_skipped()}" if contents.skipped else ""
        raise ValueError(f"{path} holds no numeric array{only}")
    return contents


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


def _add_columns(stream: IO[bytes], contents: Contents) -> None:
    table = read_table(stream)
    contents.arrays.update(table.columns)
    contents.warnings += table.warnings


def _choose_reader(stream: IO[bytes], suffix: str, read_text: Reader) -> Reader:
    head = stream.read(8192)
    if head.startswith(b"\x93NUMPY"):
        return read_npy
    if head.startswith(b"PK\x03\x04"):
        return partial(read_workbook, read_text=read_text) if is_workbook(stream) else read_npz
    # h5py and SciPy are slow to import, so they wait for a file that needs them.
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        from manifold_isac.files.formats.hdf5 import read_hdf5

        return read_hdf5
    version_5 = head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")
    version_4 = suffix == ".mat" and b"\x00\x00" in head[:4]
    if version_5 or version_4:
        from manifold_isac.files.formats.matlab import read_matlab

        return read_matlab
    if head.startswith(b"Octave-1-"):
        raise Unreadable("is in Octave's own binary format; save it with -v7")
    if is_octave_text(head):
        return read_octave_text
    if head[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise Unreadable("is pickled, which could run code; save the array with numpy.save")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("is an old .xls workbook, or has a password; save it as .xlsx or CSV")
    if head.startswith(b"version https://git-lfs"):
        raise Unreadable("is a Git LFS pointer, not the data; run git lfs pull")
    if suffix in _BINARY_SUFFIXES or (suffix == ".mat" and head.startswith(b"MATLAB")):
        raise Unreadable(f"is truncated or damaged: it does not start as a {suffix} file does")
    return read_text
