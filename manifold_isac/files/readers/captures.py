"""An amplifier's measurements: its input and output samples, or a sweep of its power."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from manifold_isac._units import to_db
from manifold_isac._warnings import issue
from manifold_isac.files.formats import recordings
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import Contents, Unreadable, quoted, shape_text, shorten
from manifold_isac.files.formats.tables import Columns, Table, Where, without_counter
from manifold_isac.files.formats.vocabulary import (
    Arrays,
    doubt_parts,
    join_parts,
    meaning,
    pair_names,
)
from manifold_isac.files.readers.variables import candidates, choose_array, inventory
from manifold_isac.files.writing import FilePath

_MOST_COLUMNS = 8
_ROLES = ("input", "output", "phase")
_DIMENSIONS = {"input": "power ratio", "output": "power ratio", "gain": "ratio", "phase": "angle"}
_SWEEP_ADVICE = (
    "if it is a sweep of power, add --power-sweep, or say what its columns are, "
    "as in --columns input:dBm,output:dBm or --columns input:dBm,gain:dB"
)
# Gains at one input power that differ by more than this are not repeats of one measurement.
_REPEATABLE_DB = 0.5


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
    if output_path is None and (power_sweep or _holds_sweep(files[0], variables, bool(columns))):
        *samples, description = _power_sweep(path, files[0], variables)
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
            add = partial(_add_columns, power_sweep=power_sweep)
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


def _add_columns(table: Table, contents: Contents, power_sweep: bool) -> None:
    table.join_blocks()
    columns = table.numbers
    # A sweep from 0 dBm in steps of 1 dB looks like the rows' numbers.
    if not (power_sweep or table.declared or _names_sweep(columns)):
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
        if pairs and not as_real and not (alone and any(map(_is_stepped, columns))):
            columns = list(map(join_parts, columns[::2], columns[1::2]))
            contents.warnings += doubt_parts(columns[0])
        names = [f"{name}/{n}" for n in range(1, len(columns) + 1)] if columns[1:] else [name]
        arrays |= dict(zip(names, columns, strict=True))
    contents.arrays = arrays


def _is_stepped(column: np.ndarray) -> bool:
    """Whether nearly all steps go one way, as those of one sweep or of a few do."""
    steps = np.diff(column.real.ravel().astype(float))
    return bool(max((steps > 0).sum(), (steps < 0).sum()) > 0.8 * len(steps))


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
    if any(map(_is_stepped, _vectors(contents).values())):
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


def _kind(name: str, *, in_sweep: bool = False) -> str:
    """The "input", "output", "gain" or "phase" that a name states, or else its role, if any.

    A name such as `in` or `x` stands for a power only `in_sweep`.
    """
    said = meaning(name)
    if said.role in ("phase", "angle"):
        return "phase"
    if said.role == "power" or (in_sweep and said.role in ("", "x", "y", "magnitude")):
        return said.side or ("" if said.dimension in _DIMENSIONS["input"] else said.dimension)
    return said.role


def _names_sweep(names: Collection[str]) -> bool:
    return len(set(map(_kind, names)) & {"input", "output", "gain"}) > 1


def _holds_sweep(contents: Contents, variables: Sequence[str | None], declared: bool) -> bool:
    """Whether a file is to be read as a sweep, given what the user said of it."""
    real = {name: array for name, array in _vectors(contents).items() if np.isrealobj(array)}
    if named := [str(name) for name in variables if name is not None]:
        # A name may leave out its unit.
        found = [name for name in real if {name, name.split(" (")[0]} & set(named)]
        telling = any(_kind(name) in _DIMENSIONS or _is_stepped(real[name]) for name in found)
        return len(found) == len(named) and (telling or _names_sweep(real))
    if declared and not pair_names(real) and "magnitude" not in map(_kind, real):
        return bool({_kind(name, in_sweep=True) for name in real} & {"input", "output", "gain"})
    return _names_sweep(real) and len(_vectors(contents)) - len(real) + len(pair_names(real)) < 2


def _vectors(contents: Contents) -> Arrays:
    return {n: a for n, a in contents.arrays.items() if a.dtype.kind in "iufc" and a.size > 1}


def _power_sweep(
    path: FilePath, contents: Contents, variables: Sequence[str | None]
) -> tuple[np.ndarray, np.ndarray, str]:
    """Rising input amplitudes and their complex outputs, in sqrt(mW), and a description."""
    names, guessed = _sweep_names(path, contents, variables)
    columns = {}
    for role, variable in names.items():
        flag = f"--{role.replace('gain', 'output')}-variable"
        names[role], array = choose_array(path, contents, variable, flag=flag)
        columns[role] = _sweep_column(
            f"{names[role]} in {path}", names[role], array, role, contents
        )
    if len(set(names.values())) < len(names) or len(set(map(len, columns.values()))) > 1:
        raise ValueError(
            f"a sweep needs distinct columns of one length, not {', '.join(names.values())}"
        )
    inputs = columns["input"] if "input" in columns else columns["output"] - columns["gain"]
    outputs = columns["output"] if "output" in columns else inputs + columns["gain"]
    if (worst := np.abs([inputs, outputs]).max()) > 200:
        raise ValueError(f"{path} gives a power {worst:g} dB from 0 dBm; check its units")
    if (steps := len(np.unique(inputs))) < 4:
        raise ValueError(f"{path} has {steps} input powers, and a sweep needs 4 or more")
    others = {name: each for name, each in _vectors(contents).items() if name not in names.values()}
    _refuse_mixed(path, inputs, outputs, contents, names.values())
    if others:
        contents.warnings.append(f"did not use {shorten(list(others))}")

    order = inputs.argsort(kind="stable")
    inputs, outputs = inputs[order], outputs[order]
    lower = inputs <= np.unique(inputs)[steps // 2 - 1]
    slope = np.polyfit(inputs[lower], outputs[lower], 1)[0]
    if not 0.25 < slope < 1.75:
        taken, right = ("gain", "output") if "gain" in names else ("output", "gain")
        doubt = f"the output moves by {slope:z.2f} dB for each dB of a small input"
        if guessed and slope < 0.25:
            roles = f"{_column_name(names['input'])}=input,{_column_name(names[taken])}="
            raise ValueError(
                f"{path}: {doubt}, so {names[taken]} may be the gain: add "
                + " or ".join(f"--columns {quoted(roles + role)}" for role in (right, taken))
            )
        contents.warnings.append(f"{doubt}; if {names[taken]} is the {right}, say so in --columns")
    phases = columns["phase"][order] if "phase" in columns else 0
    read_as = [
        f"{role} {name.removeprefix(role).strip()}".strip() for role, name in names.items()
    ] + ["no phase"] * ("phase" not in names)
    description = f"power sweep of {len(inputs)} steps in {path}: {', '.join(read_as)}"
    return 10 ** (inputs / 20) + 0j, 10 ** (outputs / 20) * np.exp(1j * phases), description


def _sweep_names(
    path: FilePath, contents: Contents, variables: Sequence[str | None]
) -> tuple[dict[str, str], bool]:
    """Two of input, output and gain, and perhaps the phase; and whether their order told them."""
    arrays = {name: array for name, array in _vectors(contents).items() if np.isrealobj(array)}
    given = {role: name for role, name in zip(_ROLES, variables, strict=True) if name is not None}
    names = {"gain" if (r, _kind(n)) == ("output", "gain") else r: n for r, n in given.items()}
    for role, name in names.items():
        if _kind(name) not in ("", role, "x", "y"):
            contents.warnings.append(f"took {name} for the {role}, though its name says otherwise")
    # The user's choice of one column also chooses its sheet or struct.
    parents = tuple(re.sub(r"[^./]*$", "", name) for name in names.values())
    near = [name for name in arrays if name.startswith(parents)] or list(arrays)
    kinds = {name: _kind(name, in_sweep=True) for name in near if name not in names.values()}
    for role in "input", "output", "gain", "phase":
        found = [name for name in kinds if _kind(name) == role]
        found = found or [name for name in kinds if kinds[name] == role]
        if role in names or (role != "phase" and len(names.keys() - {"phase"}) == 2):
            continue
        if len(found) > 1:
            raise ValueError(
                f"{path} holds {inventory({name: arrays[name] for name in found})}: add "
                f"--{role.replace('gain', 'output')}-variable NAME to choose the sweep's {role}"
            )
        names |= dict.fromkeys([role], found[0]) if found else {}
    missing = [role for role in _ROLES[:2] if role not in names][
        : 2 - len(names.keys() - {"phase"})
    ]
    free = [name for name, kind in kinds.items() if not kind and np.ptp(arrays[name])]
    if len(free) < len(missing) or (missing and len(free) > len(missing) and names):
        raise ValueError(
            f"{path} holds {inventory(arrays)}, and no name says which is the {missing[0]}: "
            f"add --{missing[0]}-variable NAME, or --columns NAME={missing[0]}"
        )
    # Only a third column that is also the last is taken for the phase.
    missing += ["phase"] * (not names and len(free) == len(arrays) == 3)
    if guesses := dict(zip(missing, free, strict=False)):
        taken = ", ".join(f"{name} for the {role}" for role, name in guesses.items())
        contents.warnings.append(f"took {taken}; --columns can say otherwise")
    names |= guesses
    return {role: names[role] for role in _DIMENSIONS if role in names}, "output" in guesses


def _sweep_column(
    label: str, name: str, array: np.ndarray, role: str, contents: Contents
) -> np.ndarray:
    """The values in dBm, dB or radians."""
    said, values = meaning(name), array.real.ravel().astype(float)
    if np.iscomplexobj(array) or array.squeeze().ndim > 1:
        raise ValueError(f"{label} is not one column of real numbers")
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{label} is NaN or infinite at step {finite.argmin() + 1}")
    if said.dimension not in _DIMENSIONS[role]:
        raise ValueError(f"{label} is in {said.unit}, so it is not the sweep's {role}")
    usual = {"phase": "degrees", "gain": "dB"}.get(role, "dBm")
    if not said.unit or (usual == "dBm" and said.dimension == "ratio"):
        contents.warnings.append(f"took {name} to be in {usual}")
        return np.radians(values) if role == "phase" else values
    if role == "phase" or not said.size:
        return values * said.size if said.size else values + 30 * (said.unit == "dBW")
    if values.min() <= 0:
        raise ValueError(f"{label} is not positive at step {values.argmin() + 1}")
    if said.unit == "linear":
        contents.warnings.append(f"took {name} for a ratio of powers; its unit may be V/V or W/W")
    return to_db(values * said.size) * (2 if said.unit == "V/V" else 1)


def _refuse_mixed(
    path: FilePath,
    inputs: np.ndarray,
    outputs: np.ndarray,
    contents: Contents,
    used: Collection[str],
) -> None:
    """Refuses sweeps at several frequencies or biases, and names the column that parts them."""
    table = Table({})
    for name, array in contents.arrays.items():
        if name not in used and array.size == len(inputs) and not np.iscomplexobj(array):
            table.add(_column_name(name), array.ravel())
    gains = outputs - inputs
    for name, column in table.columns.items():
        levels = np.unique(column)
        mixed = len(levels) > 1 and meaning(name).role == "subcarriers"
        if 1 < len(levels) <= len(inputs) / 3:
            one = np.flatnonzero(column == levels[0])
            one = one[inputs[one].argsort()]
            apart = np.interp(inputs, inputs[one], gains[one], np.nan, np.nan) - gains
            mixed |= len(one) > 3 and (abs(apart) > _REPEATABLE_DB).sum() > len(one) / 2
        if mixed:
            raise ValueError(f"{path} holds several values of {name}: {table.where_advice(name)}")
    order = inputs.argsort(kind="stable")
    spreads = np.abs(np.diff(gains[order])) * (np.diff(inputs[order]) == 0)
    if spreads.max() > _REPEATABLE_DB:
        raise ValueError(
            f"{path} gives outputs {spreads.max():.1f} dB apart for an input of "
            f"{inputs[order][spreads.argmax()]:g} dBm; if it holds several sweeps, keep the rows "
            "of one with --where COLUMN=VALUE, or --where block=1"
        )


def _column_name(name: str) -> str:
    """As --columns and --where know it: 2 for table/2, and Pin for bench.Pin."""
    return re.sub(r"^.*/(?=\d+$)|^\w+\.(?=[A-Za-z])", "", name)
