"""Writes files whole or not at all: text, tables and named arrays, and their format versions."""

import codecs
import csv
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

FilePath = str | os.PathLike[str]

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yields a binary stream whose content replaces `path` once the block ends without error."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: FilePath, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def check_output_path(name: str, path: FilePath, suffixes: tuple[str, ...]) -> None:
    """Refuses a destination before any work is spent on what would go there."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{name} must end in {' or '.join(suffixes)}, not {str(path)!r}")
    if target.is_dir():
        raise ValueError(f"{name}: {path} is a folder")
    if not target.parent.is_dir():
        raise ValueError(f"{name}: the folder {target.parent} does not exist")


_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(path: FilePath, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Writes UTF-8, with floats at full precision. None, NaN and missing cells stay empty."""
    with atomic_write(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream, "backslashreplace"))
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        # A spreadsheet would run it as a formula.
        return f"'{value}"
    return value


def jsonable(value: Any) -> Any:
    """Arrays become lists, and a number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


SUFFIXES = (".npz", ".mat")


def save_variables(path: FilePath, variables: dict[str, Any]) -> None:
    with atomic_write(path) as stream:
        if Path(path).suffix.lower() == ".npz":
            np.savez_compressed(stream, **variables)
        else:
            from scipy.io import savemat  # Slow to import.

            savemat(stream, variables, oned_as="column", do_compression=True)


def check_format_version(path: FilePath, version: object, newest: int) -> int:
    """The format version found in `path`, if this release can read it.

    Args:
        path: The file or folder, for the message.
        version: What it gives as its format version, as a Python number.
        newest: The highest version that this release reads.

    Raises:
        ValueError: If the version is newer than `newest`, or is no version at all.
    """
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ValueError(f"{path} is damaged: its format_version is {version!r}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{newest}: upgrade manifold-isac"
        )
    return int(version)
