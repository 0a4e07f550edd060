"""A part of an array, named as MATLAB would index it: `F(:,:,3)`, or `X/2` for a column."""

import re

import numpy as np

from manifold_isac.files.formats.contents import shape_text

# A comma between two names, rather than between the subscripts of one.
COMMA = re.compile(r",(?![\d\s:,]*[})])")
_INDEXED = re.compile(r"(.+)\(([\d\s:,]+)\)")
_COLUMN = re.compile(r"(.+)/(\d{1,9})")
_SUBSCRIPT = re.compile(r"(\d+)(?:(?::([1-9]\d*))?:(\d+))?")


def split_index(variable: str) -> tuple[str, str] | None:
    """The name of the whole array and what follows it, if `variable` may name a part of one."""
    match = _INDEXED.fullmatch(variable) or _COLUMN.fullmatch(variable)
    return (match[1], variable[match.end(1) :]) if match else None


def take_part(name: str, array: np.ndarray, index: str) -> np.ndarray:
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


def indexed_name(name: str, subscripts: str) -> str:
    """The name of a part of an array, which may be stored as `real,imaginary`."""
    return ",".join(f"{part}({subscripts})" for part in COMMA.split(name))


def first_page(ndim: int, *stack_axes: int) -> str:
    """The subscripts that take the first matrix of a stack, such as `:,:,1`."""
    return ",".join("1" if axis in stack_axes else ":" for axis in range(ndim))
