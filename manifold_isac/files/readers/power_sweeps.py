"""Power sweeps: an amplifier's output power, and perhaps its phase, at each input power."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.files.formats.contents import Contents, shorten
from manifold_isac.files.readers.roles import role_of, words_of
from manifold_isac.files.readers.variables import candidates, choose_array, inventory
from manifold_isac.files.writing import FilePath

_ROLES = ("input", "output", "phase")
_POWER_WORDS = {"p", "pin", "pout", "power", "pwr", "level"}
_SOURCE_WORDS = {"source", "drive", "stimulus", "pavs", "generator"}
_UNIT = re.compile(r"(?i)(dbm|dbw)(?![a-z])|(?<![a-z])([uµμm]?w|watts?|db)(?![a-z])")
_WATTS_IN_DBM = {"w": 30, "watt": 30, "watts": 30, "mw": 0, "uw": -30, "µw": -30, "μw": -30}
# Steps of one input power that differ by more than this are not repeats of one measurement.
_REPEATABLE_DB = 0.5


def names_sweep(names: Collection[str]) -> bool:
    """Whether the names include an input power, and an output power or a gain."""
    kinds = set(map(_kind, names))
    return "input" in kinds and bool(kinds & {"output", "gain"})


def holds_sweep(contents: Contents, variables: Sequence[str | None]) -> bool:
    """Whether a file is to be read as a sweep, given the variables that the user named."""
    arrays, named = candidates(contents), [name for name in variables if name is not None]
    if named:
        return all(name in arrays and np.isrealobj(arrays[name]) for name in named) and (
            names_sweep(arrays) or any(map(_kind, named))
        )
    return names_sweep(arrays) and sum(map(np.iscomplexobj, arrays.values())) < 2


def could_be_sweep(contents: Contents) -> bool:
    """Whether some column only rises or only falls, as the steps of a sweep do."""
    steps = [np.diff(array.real.ravel().astype(float)) for array in candidates(contents).values()]
    return any((each >= 0).all() or (each <= 0).all() for each in steps)


def read_power_sweep(
    path: FilePath, contents: Contents, *variables: str | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Rising input amplitudes and their complex outputs, in sqrt(mW), and a description.

    `variables` name the columns of the input, the output and the phase, where the user did.
    """
    columns = _columns(path, contents, variables)
    (input_name, inputs), (output_name, outputs) = columns["input"], columns["output"]
    inputs = _in_dbm(path, input_name, inputs, contents)
    if _kind(output_name) == "gain":
        if _unit(output_name) != "db":
            contents.warnings.append(f"took {output_name} to be in dB")
        outputs = inputs + outputs
    else:
        outputs = _in_dbm(path, output_name, outputs, contents)
    phase_name, phases = columns.get("phase", (None, np.zeros(len(inputs))))
    if phase_name and not re.search("(?i)rad|deg|°", phase_name):
        contents.warnings.append(f"took {phase_name} to be in degrees")
    if not (phase_name and "rad" in phase_name.lower()):
        phases = np.radians(phases)

    order = inputs.argsort(kind="stable")
    inputs, outputs, phases = inputs[order], outputs[order], phases[order]
    _check_steps(path, inputs, outputs)
    description = (
        f"power sweep of {len(inputs)} steps in {path}: input {input_name}, output {output_name}, "
        + (f"phase {phase_name}" if phase_name else "no phase")
    )
    return 10 ** (inputs / 20) + 0j, 10 ** (outputs / 20) * np.exp(1j * phases), description


def _columns(
    path: FilePath, contents: Contents, variables: Sequence[str | None]
) -> dict[str, tuple[str, np.ndarray]]:
    """Each role's name and values."""
    arrays = {name: array for name, array in candidates(contents).items() if np.isrealobj(array)}
    names = {role: name for role, name in zip(_ROLES, variables, strict=True) if name is not None}
    if not names and not names_sweep(arrays) and len(arrays) in (2, 3):
        names = dict(zip(_ROLES, arrays, strict=False))
        taken = ", ".join(f"{name} for the {role}" for role, name in names.items())
        contents.warnings.append(f"took {taken}")
    for role in _ROLES:
        free = [name for name in arrays if name not in names.values()]
        found = [name for name in free if _kind(name) == role]
        if role == "output":
            found = found or [name for name in free if _kind(name) == "gain"]
        if role in names or (role == "phase" and not found):
            continue
        if len(found) != 1:
            choices = inventory({name: arrays[name] for name in found} or candidates(contents))
            raise ValueError(
                f"{path} holds {choices}: add --{role}-variable NAME to choose the sweep's {role}"
            )
        names[role] = found[0]

    columns = {}
    for role, variable in names.items():
        name, array = choose_array(path, contents, variable, flag=f"--{role}-variable")
        if np.iscomplexobj(array) or array.squeeze().ndim > 1:
            raise ValueError(f"{name} in {path} is not one column of real numbers")
        if not (finite := np.isfinite(array.ravel())).all():
            raise ValueError(f"{name} in {path} is NaN or infinite at step {finite.argmin() + 1}")
        columns[role] = name, array.ravel().astype(float)
    used = dict(columns.values())
    if len(used) < len(columns) or len(set(map(len, used.values()))) > 1:
        raise ValueError(f"a sweep needs distinct columns of one length, not {inventory(used)}")
    others = {name: array for name, array in arrays.items() if name not in used}
    for name, array in others.items():
        if re.match("(?i)freq", name) and array.max() > array.min():
            raise ValueError(f"{path} holds several values of {name}; keep the rows of just one")
    if others:
        contents.warnings.append(f"did not use {shorten(list(others))}")
    return columns


def _kind(name: str) -> str | None:
    """What a column's name says that it holds: "input" or "output" power, "gain" or "phase"."""
    # The "in" of "Pout in dBm" is no role, and a sheet's title is no part of the name.
    plain = re.sub(r"(?i)(?<=\S) in (?=dB|m?W\b|deg|rad)|(?<=[a-z])(?=dB)", " ", name)
    words = words_of(re.sub(r"(?i)^.*/(?!pm\b|\s*[(\[]?(dB|m?W\b|deg|rad|°))", "", plain))
    if words & {"phase", "deg", "degrees", "rad", "angle", "ampm", "pm"}:
        return "phase"
    if words & {"gain", "gt"} or re.search(r"(?i)(?<![a-z])s21(?!\d)", name):
        return "gain"
    is_power = words & _POWER_WORDS or _unit(name) not in (None, "db")
    if not is_power or words & {"dc", "supply", "reflected", "refl"}:
        return None
    return role_of(" ".join(words)) or ("input" if words & _SOURCE_WORDS else None)


def _unit(name: str) -> str | None:
    match = _UNIT.search(name)
    return match[0].lower() if match else None


def _in_dbm(path: FilePath, name: str, values: np.ndarray, contents: Contents) -> np.ndarray:
    unit = _unit(name)
    if unit in _WATTS_IN_DBM:
        if values.min() <= 0:
            raise ValueError(f"{name} in {path} is not positive at step {values.argmin() + 1}")
        return to_db(values) + _WATTS_IN_DBM[unit]
    if unit not in ("dbm", "dbw"):
        contents.warnings.append(f"took {name} to be in dBm")
    return values + 30 * (unit == "dbw")


def _check_steps(path: FilePath, inputs: np.ndarray, outputs: np.ndarray) -> None:
    if (worst := np.abs([inputs, outputs]).max()) > 200:
        raise ValueError(f"{path} gives a power {worst:g} dB from 0 dBm; check its units")
    if (steps := len(np.unique(inputs))) < 4:
        raise ValueError(f"{path} has {steps} input powers, and a sweep needs 4 or more")
    spreads = np.abs(np.diff(outputs)) * (np.diff(inputs) == 0)
    if spreads.max() > _REPEATABLE_DB:
        raise ValueError(
            f"{path} gives outputs {spreads.max():.1f} dB apart for an input of "
            f"{inputs[spreads.argmax()]:g} dBm; if it holds several sweeps, keep the rows of one"
        )
