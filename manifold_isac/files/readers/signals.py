"""The signals of a capture's files, each as a vector under a name."""

import re
from collections.abc import Sequence
from functools import partial
from typing import IO

import numpy as np

from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.columns import without_counter
from manifold_isac.files.formats.contents import Contents, shorten
from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.formats.tables import read_table
from manifold_isac.files.readers import recordings
from manifold_isac.files.readers.power_sweeps import names_sweep
from manifold_isac.files.writing import FilePath

_MOST_COLUMNS = 8


def read_signals(
    paths: Sequence[FilePath],
    sample_type: str | None,
    variables: Sequence[str | None],
    power_sweep: bool,
) -> tuple[list[Contents], float | None]:
    """Each file's signals, and the sample rate if the files state it."""
    asked = ";".join(str(variable) for variable in variables if variable is not None)
    files, rates = [], {}
    for path, raw_type in zip(paths, recordings.raw_types(paths, sample_type), strict=True):
        if raw_type is not None:
            contents = recordings.read_raw(path, raw_type)
        elif recordings.is_sigmf(path):
            contents, rates[path] = recordings.read_sigmf(path)
        else:
            recordings.refuse_raw(path)
            contents = read_contents(path, partial(_read_columns, power_sweep=power_sweep))
        contents.arrays = {
            label: signal
            for name, array in contents.arrays.items()
            for label, signal in _taken_apart(name, array, asked, power_sweep).items()
        }
        files.append(contents)
    known = {path: rate for path, rate in rates.items() if rate}
    if known and min(known.values()) < (1 - 1e-9) * max(known.values()):
        stated = " and ".join(f"{path} has {rate:.10g} Hz" for path, rate in known.items())
        raise ValueError(f"the sample rates differ: {stated}; resample one to the other's rate")
    return files, next(iter(known.values()), None)


def _taken_apart(name: str, array: np.ndarray, asked: str, as_real: bool) -> dict[str, np.ndarray]:
    """A matrix's columns, if they are few. Two or four real ones pair up, unless `as_real`."""
    matrix = array.squeeze()
    # The user's own pairing, such as X/2,X/1, is looked up in the whole matrix.
    paired_by_name = re.search(rf"{re.escape(name)}(/\d+\s*,|\()", asked)
    if matrix.ndim != 2 or not 0 < min(matrix.shape) <= _MOST_COLUMNS or paired_by_name:
        return {name: array}
    columns = list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)
    pairs = np.isrealobj(matrix) and len(columns) in (2, 4) and len(columns[0]) > _MOST_COLUMNS
    if pairs and not as_real:
        columns = list(map(join_parts, columns[::2], columns[1::2]))
    if len(columns) == 1:
        return {name: columns[0]}
    return {f"{name}/{number}": column for number, column in enumerate(columns, start=1)}


def _read_columns(stream: IO[bytes], contents: Contents, power_sweep: bool) -> None:
    table = read_table(stream)
    contents.warnings += table.warnings
    if table.labels:
        contents.warnings.append(f"left out column {shorten(list(table.labels))}, which holds text")
    columns = table.columns
    # A sweep from 0 dBm in steps of 1 dB looks like the rows' numbers.
    if not (power_sweep or names_sweep(columns)):
        columns = without_counter(columns, table.has_header)
    if table.has_header and not all(name.isdecimal() for name in columns):
        contents.arrays.update(columns)
        return
    if dropped := [name for name in table.columns if name not in columns and name.isdecimal()]:
        contents.warnings.append(f"left out column {shorten(dropped)}, which counts the rows")
    contents.add("table", np.column_stack(list(columns.values())))
