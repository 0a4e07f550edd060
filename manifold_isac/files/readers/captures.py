"""An amplifier's input and output samples, from one file or two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from manifold_isac._warnings import issue
from manifold_isac.files.formats import recordings
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import Contents, Unreadable, shape_text, shorten
from manifold_isac.files.formats.tables import Columns, Table, Where, without_counter
from manifold_isac.files.formats.vocabulary import doubt_parts, join_parts, meaning
from manifold_isac.files.readers.power_sweeps import (
    holds_sweep,
    is_stepped,
    names_sweep,
    read_power_sweep,
)
from manifold_isac.files.readers.variables import candidates, choose_array, inventory
from manifold_isac.files.writing import FilePath

_MOST_COLUMNS = 8
_SWEEP_ADVICE = (
    "if it is a sweep of power, add --power-sweep, or say what its columns are, "
    "as in --columns input:dBm,output:dBm or --columns input:dBm,gain:dB"
)


@dataclass(frozen=True, eq=False)
class Capture:
    """Complex samples as stored, neither aligned nor scaled, and one line on where they were.

    A power sweep comes as amplitudes in sqrt(mW), in rising order, with its phase in the output.

    Attributes:
        sample_rate: In Hz, if a SigMF recording states it.
    """

    input_samples: np.ndarray
    output_samples: np.ndarray
    description: str
    sample_rate: float | None = None


def read_capture(
    path: FilePath,
    output_path: FilePath | None = None,
    *,
    input_variable: str | None = None,
    output_variable: str | None = None,
    sample_type: str | None = None,
    power_sweep: bool = False,
    phase_variable: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
) -> Capture:
    """Reads a capture or a power sweep from the formats of `read_channel`, SigMF or raw files.

    Args:
        path: The file of the input, and of the output too unless `output_path` is given.
        output_path: The file of the output.
        input_variable: The input's array or column, or two of them as `"I,Q"`. It is needed only
            where the names leave a doubt.
        output_variable: The same for the output.
        sample_type: What raw files of interleaved I and Q hold, such as `"cf32"` or `"ci16"`.
            Two types with a comma between are the input's and the output's.
        power_sweep: Whether the file is a power sweep, though its names do not say so.
        phase_variable: A power sweep's column of phases.
        columns, where: As `read_channel` takes them, for each file that is a table. A sweep's roles
            are `input`, `output`, `gain` and `phase`. Those of samples are `real`, `imag`,
            `magnitude` and `phase`, or in one file `input_real`, `output_real` and so on.

    Raises:
        ValueError: If a file is unreadable or ambiguous, or a signal is not finite and complex.
    """
    paths = [path] if output_path is None else [path, output_path]
    variables = [input_variable, output_variable, phase_variable]
    power_sweep = power_sweep or phase_variable is not None
    if power_sweep and output_path is not None:
        raise ValueError("a power sweep is one file, with columns of input and output power")
    files, sample_rate = _read_files(paths, sample_type, power_sweep, columns, where)
    asked = ";".join(str(variable) for variable in variables if variable is not None)
    for contents in files:
        _take_apart(contents, asked, power_sweep, alone=output_path is None)
    if output_path is None and (power_sweep or holds_sweep(files[0], variables, bool(columns))):
        *samples, description = read_power_sweep(path, files[0], variables, bool(columns))
    else:
        if output_path is None:
            input_variable, output_variable = _assign(path, files[0], *variables[:2])
        input_label, inputs = _signal(path, files[0], input_variable, "input")
        output_label, outputs = _signal(paths[-1], files[-1], output_variable, "output")
        if input_label == output_label:
            raise ValueError(f"the input and the output are both {input_label}")
        samples = [inputs, outputs]
        description = (
            f"input {input_label} ({len(inputs)} samples), "
            f"output {output_label} ({len(outputs)} samples)"
        )
    for file, contents in dict(zip(paths, files, strict=True)).items():
        issue(f"{file}: {doubt}" for doubt in contents.warnings)
    notes = dict.fromkeys(note for contents in files for note in contents.notes)
    return Capture(samples[0], samples[1], "; ".join([description, *notes]), sample_rate)


def _read_files(
    paths: Sequence[FilePath],
    sample_type: str | None,
    power_sweep: bool,
    columns: Columns | None,
    where: Where | None,
) -> tuple[list[Contents], float | None]:
    """What each file holds, and the sample rate if the files state it."""
    files, rates, tables = [], {}, 0
    for path, raw_type in zip(paths, recordings.raw_types(paths, sample_type), strict=True):
        if raw_type is not None:
            contents = recordings.read_raw(path, raw_type)
        elif recordings.is_sigmf(path):
            contents, rates[path] = recordings.read_sigmf(path)
        else:
            add = partial(_add_columns, power_sweep=power_sweep, alone=len(paths) == 1)
            contents = read_contents(path, add, columns=columns, where=where, wanted=_is_records)
            tables += 1
        files.append(contents)
    if not tables and (columns or where):
        raise ValueError(f"--columns and --where are for tables, and {paths[0]} is not one")
    known = {path: rate for path, rate in rates.items() if rate}
    if known and min(known.values()) < (1 - 1e-9) * max(known.values()):
        stated = " and ".join(f"{path} has {rate:.10g} Hz" for path, rate in known.items())
        raise ValueError(f"the sample rates differ: {stated}; resample one to the other's rate")
    return files, next(iter(known.values()), None)


def _is_records(table: Table, contents: Contents) -> bool:
    """Whether the file's only columns are the fields of a struct array."""
    return not candidates(contents)


def _add_columns(table: Table, contents: Contents, power_sweep: bool, alone: bool) -> None:
    table.join_blocks()
    columns = table.numbers
    # A sweep from 0 dBm in steps of 1 dB looks like the rows' numbers.
    stepped = alone and len(columns) < 4 and any(map(is_stepped, list(columns.values())[1:2]))
    if not (power_sweep or stepped or table.declared or names_sweep(columns)):
        columns = without_counter(columns)
        for name in columns:
            if meaning(name).role == "subcarriers" and 1 < len(np.unique(columns[name])) < 100:
                raise Unreadable(f"holds several values of {name}: {table.where_advice(name)}")
    for name, texts in table.labels.items():
        contents.notes.append(f"left out the text in column {name}")
        if len(texts) < 100:  # It may tell several sweeps apart.
            contents.arrays[name] = np.array(texts)[table.columns[name]]
    if not all(map(str.isdecimal, columns)):
        contents.arrays.update(columns)
        return
    if dropped := [name for name in table.numbers if name not in columns and name.isdecimal()]:
        contents.warnings.append(f"left out column {shorten(dropped)}, which counts the rows")
    contents.add("table", np.column_stack(list(columns.values())))


def _take_apart(contents: Contents, asked: str, as_real: bool, alone: bool) -> None:
    """Makes a vector of each column of a narrow matrix. Two or four real ones pair up as I and Q.

    They do not if they are wanted `as_real`, or if a file that is given `alone` looks like a sweep.
    """
    arrays = {}
    for name, array in contents.arrays.items():
        matrix = array.squeeze()
        # The user's own pairing, such as X/2,X/1, is looked up in the whole matrix.
        paired_by_name = re.search(rf"{re.escape(name)}(/\d+\s*,|\()", asked)
        if matrix.ndim != 2 or not 0 < min(matrix.shape) <= _MOST_COLUMNS or paired_by_name:
            arrays[name] = array
            continue
        columns = list(matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix)
        pairs = np.isrealobj(matrix) and len(columns) in (2, 4) and len(columns[0]) > _MOST_COLUMNS
        if pairs and not as_real and not (alone and any(map(is_stepped, columns))):
            columns = list(map(join_parts, columns[::2], columns[1::2]))
            contents.warnings += doubt_parts(columns[0])
        names = [f"{name}/{n}" for n in range(1, len(columns) + 1)] if columns[1:] else [name]
        arrays |= dict(zip(names, columns, strict=True))
    contents.arrays = arrays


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
            contents.warnings.append(
                f"took {first} for the input and {second} for the output; "
                f"if it is the other way round, add --input-variable {second}"
            )
    if first and second:
        return first, second
    if len(names) == 1:
        advice = "that is one signal, so give the output's file too"
    else:
        missing = ["--input-variable NAME"] * (not first) + ["--output-variable NAME"] * (
            not second
        )
        advice = f"add {' and '.join(missing)}" + " (I,Q names two real parts)" * (not names)
    if not names and any(map(is_stepped, candidates(contents).values())):
        advice = f"{_SWEEP_ADVICE}; if it is samples, {advice}"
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
    samples = array.astype(complex, copy=False).ravel()
    if not (finite := np.isfinite(samples)).all():
        raise ValueError(
            f"{label} holds NaN or infinite values, first at sample {finite.argmin() + 1}"
        )
    return label, samples


def _complex_signals(contents: Contents) -> list[str]:
    return [name for name, array in candidates(contents).items() if np.iscomplexobj(array)]


def _named_for(side: str, names: list[str]) -> str | None:
    """The name for this side of the amplifier, if there is just one."""
    matches = [name for name in names if meaning(name.split(",")[0]).side == side]
    return matches[0] if len(matches) == 1 else None
