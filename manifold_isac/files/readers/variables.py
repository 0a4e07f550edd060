"""Choosing one array, or a part of one, among those of a file, without guessing between equals."""

import re
from collections.abc import Collection

import numpy as np

from manifold_isac.files.formats.contents import Contents, quoted, shape_text, shorten
from manifold_isac.files.formats.vocabulary import Arrays, Pair, find_pairs, join_pair
from manifold_isac.files.writing import FilePath

_CELL_INDEX = re.compile(r"\{(\d+)\}")
# A comma between two names, rather than between the subscripts of one.
_COMMA = re.compile(r",(?![\d\s:,]*[})])")
_INDEXED = re.compile(r"(.+)\(([\d\s:,]+)\)")
_COLUMN = re.compile(r"(.+)/(\d{1,9})")
_SUBSCRIPT = re.compile(r"(\d+)(?:(?::([1-9]\d*))?:(\d+))?")


def choose_array(
    path: FilePath,
    contents: Contents,
    variable: str | None,
    *,
    flag: str,
    cell: int | None = None,
    cell_flag: str | None = None,
    prefer: Collection[str] = (),
) -> tuple[str, np.ndarray]:
    """The array that the user asked for, or the only likely one, with its name.

    Args:
        path: The file, for messages.
        contents: What it holds. A warning is added if the choice passed over unread entries.
        variable: An array's name; that of a cell array, struct or group to search; two names as
            `real,imaginary`; a name with `{:}` or `(:)`, to stack along a new first axis; or a part
            of an array, such as `F(:,:,3)` or the column `X/2`.
        flag: The flag that sets `variable`, for messages.
        cell: The cell to look in, counted from 1.
        cell_flag: The flag that sets `cell`, if the command has one.
        prefer: Names that settle a choice between several arrays.
    """
    numeric = {name: array for name, array in contents.arrays.items() if array.dtype.kind != "U"}
    if variable is None:
        found = candidates(contents)
    elif not isinstance(variable, str):
        raise ValueError(f"variable must be a name, not {variable!r}")
    else:
        wanted = variable.strip().lstrip("/")
        found = _look_up(numeric, wanted) or _look_up(contents.alternatives, wanted)
        if not found:
            what = contents.skipped.get(variable)
            raise ValueError(
                f"{variable} in {path} is {what}"
                if what
                else f"{flag}: {path} has no array {variable}; it holds {inventory(numeric)}"
            )
    if cell is not None:
        found = _in_cell(path, found, cell)
    if not found:
        unread = f"; not read: {contents.describe_skipped()}" if contents.skipped else ""
        raise ValueError(f"{path} holds no vector or matrix, only {inventory(numeric)}{unread}")

    likely = [name for name in prefer if name in found] or _likely(found)
    if len(likely) > 1 and not set(likely) <= set(prefer):
        advice = _how_to_choose(likely, flag, cell_flag)
        raise ValueError(f"{path} holds {inventory(found)}: {advice}")
    name = likely[0]
    if not found[name].size:
        raise ValueError(f"{name} in {path} is empty")
    if variable is None and contents.skipped and name not in prefer:
        if np.isrealobj(found[name]):
            raise ValueError(
                f"{path} holds {contents.describe_skipped()}; "
                f"add {flag} {quoted(name)} to read that real array instead"
            )
        contents.warnings.append(f"took {name}, and did not read {contents.describe_skipped()}")
    if variable is None:
        for other in contents.alternatives:
            if other == f"{name}/blocks".removeprefix("table/"):
                contents.warnings.append(f"to keep the blocks apart, add {flag} {quoted(other)}")
    if len(parts := _COMMA.split(name)) == 2 and set(parts) <= numeric.keys():
        join_pair(numeric, Pair(parts[0], parts[1], ""), contents.warnings)  # For its doubts.
    return name, found[name]


def holds(contents: Contents, variable: str) -> bool:
    """Whether this name leads to an array, which may be stored in parts."""
    return bool(_look_up(contents.arrays, variable))


def candidates(contents: Contents) -> Arrays:
    """The vectors and matrices of a file, with real and imaginary parts joined."""
    arrays = {name: array for name, array in contents.arrays.items() if array.dtype.kind in "iufc"}
    if len(arrays) > 1:
        arrays = {name: array for name, array in arrays.items() if array.size > 1}
    return _joined(arrays)


def inventory(arrays: Arrays) -> str:
    """The arrays in words, complex ones first since a long list is cut short."""
    entries = [
        f"{name} ({shape_text(array.shape)} {'real' if np.isrealobj(array) else 'complex'})"
        for name, array in sorted(arrays.items(), key=lambda item: np.isrealobj(item[1]))
    ]
    return shorten(entries) or "text"


def _joined(arrays: Arrays) -> Arrays:
    joined = dict(arrays)
    for pair in find_pairs(arrays):
        joined[f"{pair.first},{pair.second}"] = join_pair(arrays, pair, [])
        del joined[pair.first], joined[pair.second]
    return joined


def _look_up(arrays: Arrays, variable: str) -> Arrays:
    if variable in arrays:
        return {variable: arrays[variable]}
    if _COMMA.search(variable):
        return _named_parts(arrays, variable)
    if part := _INDEXED.fullmatch(variable) or _COLUMN.fullmatch(variable):
        whole, index = part[1], variable[part.end(1) :]
        for name, array in _look_up(arrays, whole).items():
            if name == whole or _COMMA.search(name):
                return {variable: _take_part(whole, array, index)}
    if "{:}" in variable or "(:)" in variable:
        return _stacked(arrays, variable)
    inside = re.compile(re.escape(variable) + r"($|[./{(]| \()", re.IGNORECASE)
    if found := {name: array for name, array in arrays.items() if inside.match(name)}:
        return _joined({name: array for name, array in found.items() if array.size > 1} or found)
    return {
        f"{pair.first},{pair.second}": join_pair(arrays, pair, [])
        for pair in find_pairs(arrays)
        if pair.stem.lower() == variable.lower()
    }


def _named_parts(arrays: Arrays, variable: str) -> Arrays:
    parts = [_look_up(arrays, name.strip().lstrip("/")) for name in _COMMA.split(variable)]
    if [len(part) for part in parts] != [1, 1]:
        return {}
    (real,), (imaginary,) = (part.values() for part in parts)
    if np.iscomplexobj(real) or np.iscomplexobj(imaginary) or real.shape != imaginary.shape:
        raise ValueError(
            f"a real and an imaginary part must be real arrays of one shape, "
            f"not {inventory(parts[0] | parts[1])}"
        )
    (first,), (second,) = parts
    return {f"{first},{second}": join_pair(parts[0] | parts[1], Pair(first, second, ""), [])}


def _stacked(arrays: Arrays, variable: str) -> Arrays:
    if variable.count(":") > 1:
        raise ValueError(f"only one index of {variable} may be a colon")
    pattern = re.compile(re.escape(variable).replace(":", r"(\d+)"))
    members = {int(match[1]): name for name in arrays if (match := pattern.fullmatch(name))}
    if not members:
        return {}
    ordered = {name: arrays[name] for _, name in sorted(members.items())}
    if len({array.shape for array in ordered.values()}) > 1 or max(members) > len(members):
        raise ValueError(
            f"{variable} needs an array of one shape at every index, not {inventory(ordered)}"
        )
    return {variable: np.stack(list(ordered.values()))}


def _in_cell(path: FilePath, arrays: Arrays, cell: int) -> Arrays:
    numbers = {name: int(match[1]) for name in arrays if (match := _CELL_INDEX.search(name))}
    if cell not in numbers.values():
        raise ValueError(
            f"--cell {cell}: {path} has no array in such a cell (cells count from 1); "
            f"it holds {inventory(arrays)}"
        )
    return {name: arrays[name] for name, number in numbers.items() if number == cell}


def _likely(arrays: Arrays) -> list[str]:
    """The complex arrays, and the real ones that could be meant in spite of them."""
    ranks = [array.squeeze().ndim for array in arrays.values() if np.iscomplexobj(array)]
    names = [name for name, array in arrays.items() if np.iscomplexobj(array)]
    return names + [
        name
        for name, array in arrays.items()
        if np.isrealobj(array) and (array.squeeze().ndim > max(ranks, default=-1) or name == "H")
    ]


def _how_to_choose(names: list[str], flag: str, cell_flag: str | None) -> str:
    if cell_flag and len({_CELL_INDEX.sub("", name, count=1) for name in names}) == 1:
        return f"add {cell_flag} N to choose one, counting from 1 as MATLAB does"
    return f"choose one, as in {flag} {quoted(names[0])}"


def _take_part(name: str, array: np.ndarray, index: str) -> np.ndarray:
    """The part at `index`. An axis of which one entry is taken is dropped."""
    refusal = f"{name}{index} is not a part of {name}, which is {shape_text(array.shape)}"
    if index.startswith("/"):
        matrix = array.squeeze()
        if matrix.ndim != 2:
            raise ValueError(f"{refusal}: only a matrix has numbered columns")
        # Signals run along the longer axis, whether they are stored as columns or as rows.
        signals = matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix
        if not 1 <= int(index[1:]) <= len(signals):
            raise ValueError(f"{refusal}: count from {name}/1 to {name}/{len(signals)}")
        return signals[int(index[1:]) - 1]
    subscripts = "".join(index[1:-1].split()).split(",")
    if len(subscripts) != array.ndim:
        raise ValueError(f"{refusal}: give one index for each axis")
    selection: list[int | slice] = []
    for subscript, length in zip(subscripts, array.shape, strict=True):
        match = _SUBSCRIPT.fullmatch(f"1:{length}" if subscript == ":" else subscript)
        if not match or not 1 <= int(match[1]) <= int(match[3] or match[1]) <= length:
            raise ValueError(f"{refusal}: {subscript!r} does not lie within 1:{length}")
        first = int(match[1]) - 1
        selection.append(slice(first, int(match[3]), int(match[2] or 1)) if match[3] else first)
    return np.asarray(array[tuple(selection)])


def first_matrix(name: str, ndim: int, *stack_axes: int) -> str:
    """The name of the first matrix of a stack, which may be stored as `real,imaginary`."""
    subscripts = ",".join("1" if axis in stack_axes else ":" for axis in range(ndim))
    return ",".join(f"{part}({subscripts})" for part in _COMMA.split(name))
