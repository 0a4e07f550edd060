"""An amplifier's input and output samples, from one file or two."""

import re
from dataclasses import dataclass
from typing import IO

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.atomic import FilePath
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.columns import without_counter
from manifold_isac.files.formats.contents import Contents, shape_text
from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.formats.tables import read_table
from manifold_isac.files.readers.variables import candidates, choose_array, inventory

_ROLE_WORDS = {
    "input": {"in", "input", "x", "tx", "ref", "reference"},
    "output": {"out", "output", "y", "rx", "meas", "measured"},
}
_MOST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Capture:
    """Complex samples as stored, neither aligned nor scaled, and one line on where they were."""

    input_samples: np.ndarray
    output_samples: np.ndarray
    description: str


def read_capture(
    path: FilePath,
    output_path: FilePath | None = None,
    *,
    input_variable: str | None = None,
    output_variable: str | None = None,
) -> Capture:
    """Reads a capture from .mat, .h5, .npy, .npz or text files.

    Args:
        path: The file of the input, and of the output too unless `output_path` is given.
        output_path: The file of the output.
        input_variable: The input's array or column, or two of them as `"I,Q"`. It is needed only
            where the names leave a doubt.
        output_variable: The same for the output.

    Raises:
        ValueError: If a file is unreadable or ambiguous, or a signal is not finite and complex.
    """
    input_file = _read_signals(path)
    if output_path is None:
        output_path, output_file = path, input_file
        input_variable, output_variable = _assign(path, input_file, input_variable, output_variable)
    else:
        output_file = _read_signals(output_path)
    input_label, inputs = _signal(path, input_file, input_variable, "input")
    output_label, outputs = _signal(output_path, output_file, output_variable, "output")
    if input_label == output_label:
        raise ValueError(f"the input and the output are both {input_label}")
    for file, contents in {path: input_file, output_path: output_file}.items():
        issue(f"{file}: {doubt}" for doubt in contents.warnings)
    description = (
        f"input {input_label} ({len(inputs)} samples), "
        f"output {output_label} ({len(outputs)} samples)"
    )
    return Capture(inputs, outputs, description)


def _read_signals(path: FilePath) -> Contents:
    """A file's contents, with each matrix of a few columns taken apart into signals."""
    contents = read_contents(path, read_text=_read_columns)
    signals = {}
    for name, array in contents.arrays.items():
        matrix = array.squeeze()
        if matrix.ndim != 2 or not 0 < min(matrix.shape) <= _MOST_COLUMNS:
            signals[name] = array
            continue
        columns = list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)
        if np.isrealobj(matrix) and len(columns) in (2, 4) and len(columns[0]) > _MOST_COLUMNS:
            columns = list(map(join_parts, columns[::2], columns[1::2]))
        for number, column in enumerate(columns, start=1):
            signals[name if len(columns) == 1 else f"{name}/{number}"] = column
    contents.arrays = signals
    return contents


def _read_columns(stream: IO[bytes], contents: Contents) -> None:
    table = read_table(stream)
    contents.warnings += table.warnings
    columns = without_counter(table.columns, table.has_header)
    if table.has_header and not all(name.isdecimal() for name in columns):
        contents.arrays.update(columns)
    else:
        contents.add("table", np.column_stack(list(columns.values())))


def _assign(
    path: FilePath, contents: Contents, input_variable: str | None, output_variable: str | None
) -> tuple[str, str]:
    """The names of the input and the output in a file that holds both."""
    names = _complex_signals(contents)
    first = input_variable or _named_for("input", names)
    second = output_variable or _named_for("output", names)
    if len(names) == 2:
        if first in names and not second:
            second = names[1 - names.index(first)]
        elif second in names and not first:
            first = names[1 - names.index(second)]
        elif not first and not second and names[0].removesuffix("/1") + "/2" == names[1]:
            first, second = names
    if first and second:
        return first, second
    if len(names) == 1:
        advice = "that is one signal, so give the output's file too"
    else:
        missing = ["--input-variable NAME"] * (not first) + ["--output-variable NAME"] * (
            not second
        )
        advice = f"add {' and '.join(missing)}" + " (I,Q names two real parts)" * (not names)
    raise ValueError(f"{path} holds {inventory(candidates(contents))}: {advice}")


def _signal(
    path: FilePath, contents: Contents, variable: str | None, role: str
) -> tuple[str, np.ndarray]:
    flag = f"--{role}-variable"
    named = _named_for(role, _complex_signals(contents))
    if variable is None and not _complex_signals(contents):
        raise ValueError(
            f"{path} holds no complex signal, only {inventory(candidates(contents))}: "
            f"if two of them are I and Q, add {flag} I,Q with their names"
        )
    name, array = choose_array(path, contents, variable, flag=flag, prefer=[named] if named else [])
    label = f"{name} in {path}"
    if array.squeeze().ndim > 1:
        raise ValueError(f"{label} is {shape_text(array.shape)}, not one signal")
    if np.isrealobj(array):
        raise ValueError(f"{label} is real: name both parts, as in {flag} I,Q")
    samples = array.astype(complex).ravel()
    if not (finite := np.isfinite(samples)).all():
        raise ValueError(
            f"{label} holds NaN or infinite values, first at sample {finite.argmin() + 1}"
        )
    return label, samples


def _complex_signals(contents: Contents) -> list[str]:
    return [name for name, array in candidates(contents).items() if np.iscomplexobj(array)]


def _named_for(role: str, names: list[str]) -> str | None:
    """The one name that has a word for this role and none for the other, as PA_in or txData do."""

    def roles(name: str) -> list[str]:
        plain = re.sub(r"in[-_]?phase", "", name, flags=re.IGNORECASE)
        words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)}
        # Iin and Qout join a part and a role with no break.
        words |= {word[1:] for word in words if word[1:] in ("in", "out") and word[0] in "iq"}
        return [each for each, known in _ROLE_WORDS.items() if words & known]

    matches = [name for name in names if roles(name) == [role]]
    return matches[0] if len(matches) == 1 else None
