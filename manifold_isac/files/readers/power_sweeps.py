"""Power sweeps: an amplifier's output power or gain, and perhaps its phase, at each input power."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.files.formats.contents import Contents, quoted, shorten
from manifold_isac.files.formats.tables import Table, counts_rows
from manifold_isac.files.formats.vocabulary import (
    Arrays,
    letters_of,
    meaning,
    pair_names,
    parent_of,
)
from manifold_isac.files.readers.variables import choose_array, inventory
from manifold_isac.files.writing import FilePath

_ROLES = ("input", "output", "phase")
_DIMENSIONS = {"input": "power ratio", "output": "power ratio", "gain": "ratio", "phase": "angle"}
_UNIT_ADVICE = "for other units, add --columns NAME=mW,NAME=W or NAME=W/W"
# Gains at one input power that differ by more than this are not repeats of one measurement.
_REPEATABLE_DB = 0.5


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


def names_sweep(names: Collection[str]) -> bool:
    return len(set(map(_kind, names)) & {"input", "output", "gain"}) > 1


def holds_sweep(contents: Contents, variables: Sequence[str | None], declared: bool) -> bool:
    """Whether a file is to be read as a sweep, given what the user said of it."""
    real = {name: array for name, array in _vectors(contents).items() if np.isrealobj(array)}
    if named := [str(name) for name in variables if name is not None]:
        # A name may leave out its unit, or add an index.
        asked = {*named, *(re.sub(r"\([\d:, ]+\)$", "", name) for name in named)}
        found = [name for name in real if {name, name.split(" (")[0]} & asked]
        telling = any(_kind(name) in _DIMENSIONS or is_stepped(real[name]) for name in found)
        return len(found) == len(named) and (telling or names_sweep(real))
    if declared and not pair_names(real) and "magnitude" not in map(_kind, real):
        return bool({_kind(name, in_sweep=True) for name in real} & {"input", "output", "gain"})
    return names_sweep(real) and len(_vectors(contents)) - len(real) + len(pair_names(real)) < 2


def is_stepped(column: np.ndarray) -> bool:
    """Whether nearly all steps go one way, as those of one sweep or of a few do."""
    values = np.atleast_1d(column.real.squeeze())
    rising, falling = (values[1:] > values[:-1]).sum(0), (values[1:] < values[:-1]).sum(0)
    return bool((np.maximum(rising, falling) > 0.8 * (len(values) - 1)).any())


def _vectors(contents: Contents) -> Arrays:
    return {n: a for n, a in contents.arrays.items() if a.dtype.kind in "iufc" and a.size > 1}


def read_power_sweep(
    path: FilePath, contents: Contents, variables: Sequence[str | None], declared: bool
) -> tuple[np.ndarray, np.ndarray, str]:
    """Rising input amplitudes and their complex outputs, in sqrt(mW), and a description.

    Roles that the user has `declared` win over the file's own names.
    """
    names, guessed = _sweep_names(path, contents, variables, declared)
    columns = {}
    for role, variable in names.items():
        names[role], array = choose_array(path, contents, variable, flag=_flag(role))
        columns[role] = _values(path, names[role], array, role, contents.warnings)
    if len(set(names.values())) < len(names) or len(set(map(len, columns.values()))) > 1:
        raise ValueError(
            f"a sweep needs distinct columns of one length, not {', '.join(names.values())}"
        )
    inputs = columns["input"] if "input" in columns else columns["output"] - columns["gain"]
    outputs = columns["output"] if "output" in columns else inputs + columns["gain"]
    if (worst := np.abs([inputs, outputs]).max()) > 200:
        raise ValueError(f"{path} gives a power {worst:g} dB from 0 dBm; {_UNIT_ADVICE}")
    if (steps := len(np.unique(inputs))) < 4:
        raise ValueError(f"{path} has {steps} input powers, and a sweep needs 4 or more")
    _refuse_mixed(path, inputs, outputs, contents, names.values())
    if others := [name for name in _vectors(contents) if name not in names.values()]:
        contents.warnings.append(f"did not use {shorten(others)}")

    order = inputs.argsort(kind="stable")
    inputs, outputs = inputs[order], outputs[order]
    lower = inputs <= np.unique(inputs)[steps // 2 - 1]
    if not 0.25 < (slope := np.polyfit(inputs[lower], outputs[lower], 1)[0]) < 1.75:
        contents.warnings.append(_doubt_slope(path, slope, names, guessed))
    phases = columns["phase"][order] if "phase" in columns else 0
    read_as = [name if name.startswith(role) else f"{role} {name}" for role, name in names.items()]
    read_as += ["no phase"] * ("phase" not in names)
    description = f"power sweep of {len(inputs)} steps in {path}: {', '.join(read_as)}"
    return 10 ** (inputs / 20) + 0j, 10 ** (outputs / 20) * np.exp(1j * phases), description


def _doubt_slope(
    path: FilePath, slope: float, names: dict[str, str], guessed: Collection[str]
) -> str:
    """Of an output that does not follow its input. Where a role was guessed, the user must say."""
    doubt = f"the output moves by {slope:z.2f} dB for each dB of a small input"
    taken, other = ("gain", "output") if "gain" in names else ("output", "gain")
    if not guessed or slope > 0.25:
        return f"{doubt}; if {names[taken]} is the {other}, say so in --columns; {_UNIT_ADVICE}"
    first, second = (_column_name(names[role]) for role in ("input", taken))
    instead = ("input", other) if "output" in guessed else (other, taken)
    offers = [quoted(f"{first}={one},{second}={two}") for one, two in (instead, ("input", taken))]
    against = f" (if it is given against the output, {first}=output)" * (len(guessed) > 1)
    raise ValueError(
        f"{path}: {doubt}, so one column may be the {other}{against}: "
        f"add --columns {offers[0]} or --columns {offers[1]}"
    )


def _sweep_names(
    path: FilePath, contents: Contents, variables: Sequence[str | None], declared: bool
) -> tuple[dict[str, str], Collection[str]]:
    """Two of input, output and gain, and perhaps the phase; and the roles that are guesses."""
    arrays = {name: each.ravel() for name, each in _vectors(contents).items() if np.isrealobj(each)}
    names = {}
    for role, name in zip(_ROLES, variables, strict=True):
        if name is not None:
            role = "gain" if (role, _kind(name)) == ("output", "gain") else role
            names[role] = name
            if _kind(name) not in ("", role, "x", "y"):
                contents.warnings.append(f"took {name} for the {role}, in spite of its name")
    # The user's choice of one column also chooses its sheet or struct.
    parents = tuple(parent_of(name) for name in names.values())
    near = [name for name in arrays if name.startswith(parents)] or list(arrays)
    kinds = {name: _kind(name, in_sweep=True) for name in near if name not in names.values()}
    for role in _DIMENSIONS:
        found = (
            [name for name in kinds if declared and name.split(" (")[0] == role]
            or [name for name in kinds if _kind(name) == role]
            or [name for name in kinds if kinds[name] == role]
        )
        if found and role not in names and (role == "phase" or len(names.keys() - {"phase"}) < 2):
            if len(found) > 1:
                raise ValueError(
                    f"{path} holds {inventory({name: arrays[name] for name in found})}: "
                    f"add {_flag(role)} NAME to choose the sweep's {role}"
                )
            names[role] = found[0]
    free = [name for name, kind in kinds.items() if not kind]
    if guesses := _by_order(path, arrays, free, names.keys()):
        taken = ", ".join(f"{name} for the {role}" for role, name in guesses.items())
        contents.warnings.append(f"took {taken}; --columns can say otherwise")
    names |= guesses
    return {role: names[role] for role in _DIMENSIONS if role in names}, guesses.keys()


def _by_order(
    path: FilePath, arrays: Arrays, free: list[str], known: Collection[str]
) -> dict[str, str]:
    """Gives the roles that are not `known` to the `free` arrays, whose names allow any."""

    def is_even(name: str) -> bool:
        return np.ptp(np.diff(arrays[name].astype(float))) < 0.02

    missing = [role for role in _ROLES[:2] if role not in known][: 2 - len({*known} - {"phase"})]
    # A frequency or a bias has few values.
    names = [name for name in free if len(np.unique(arrays[name])) >= min(arrays[name].size, 4)]
    if len(names) > 2 and counts_rows(arrays[names[0]]) and is_even(names[1]):
        names = names[1:]  # It numbers the rows, and is no input of 0, 1, 2 dBm.
    if missing and (
        len(names) < len(missing)
        or (known and len(names) > len(missing))
        or ("gain" in known and not is_even(names[0]))  # A gain is as often given by the output.
    ):
        raise ValueError(
            f"{path} has no column whose name says that it is the sweep's {missing[0]}: "
            f"add {_flag(missing[0])} NAME, or say what they are, as in --columns NAME=input,"
            f"NAME=output; it has {shorten(list(arrays)) or 'no real ones'}"
        )
    # A third and last column is the phase, if the names say as little as a, b, c or CH1, CH2, CH3.
    stems = set(map(letters_of, map(_column_name, names)))
    if len(arrays) == len(free) == 3 and (len(stems) == 1 or all(len(stem) == 1 for stem in stems)):
        missing.append("phase")
    return dict(zip(missing, names, strict=False))


def _flag(role: str) -> str:
    return f"--{role.replace('gain', 'output')}-variable"


def _values(
    path: FilePath, name: str, array: np.ndarray, role: str, doubts: list[str]
) -> np.ndarray:
    """The values in dBm, dB or radians."""
    label, said, values = f"{name} in {path}", meaning(name), array.real.ravel().astype(float)
    if np.iscomplexobj(array) or array.squeeze().ndim > 1:
        raise ValueError(f"{label} is not one column of real numbers")
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{label} is NaN or infinite at step {finite.argmin() + 1}")
    if said.dimension not in _DIMENSIONS[role]:
        raise ValueError(f"{label} is in {said.unit}, so it is not the sweep's {role}")
    usual = {"phase": "degrees", "gain": "dB"}.get(role, "dBm")
    if not said.unit or (usual == "dBm" and said.dimension == "ratio"):
        doubts.append(f"took {name} to be in {usual}")
        return np.radians(values) if role == "phase" else values
    if role == "phase" or not said.size:
        return values * said.size if said.size else values + 30 * (said.unit == "dBW")
    if values.min() <= 0:
        raise ValueError(f"{label} is not positive at step {values.argmin() + 1}")
    if said.unit == "linear":
        doubts.append(f"took {name} for a ratio of powers; its unit may be V/V or W/W")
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
        # Several sweeps follow one another or share their inputs, as remarks on one sweep do not.
        in_runs = np.count_nonzero(np.diff(column)) < len(levels)
        if 1 < len(levels) <= len(inputs) / 3 and (
            in_runs or (np.diff(np.sort(inputs)) < 0.2).any()
        ):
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
