"""What the columns of a text table mean: a matrix, or one entry of it in each row."""

import math
import re
from typing import IO

import numpy as np

from manifold_isac.files.formats.contents import Contents, Unreadable, shorten
from manifold_isac.files.formats.parts import find_pairs, join_parts
from manifold_isac.files.formats.tables import read_table

Columns = dict[str, np.ndarray]

_AXIS_LABELS = {
    "realizations": r"reali[sz]ation|subcarrier|snapshot|trial",
    "users": r"user|ue|rx|receiver",
    "antennas": r"antenna|ant|tx|element",
}
_COUNTER_LABEL = re.compile(r"|#|id|idx|index|no\.?|n|k|row|sample|unnamed: 0", re.IGNORECASE)


def read_text_matrix(stream: IO[bytes], contents: Contents) -> None:
    """Adds a text file's table to `contents` as the one array `table`."""
    table = read_table(stream)
    contents.warnings += table.warnings
    columns = join_columns(table.columns)
    indices = {
        axis: name
        for name, column in columns.items()
        if (axis := _axis(name, r"s?[ _]?(?:index|idx|id|no\.?|number)?")) and _is_whole(column)
    }
    if "antennas" in indices and "users" in indices:
        axes = tuple(axis for axis in _AXIS_LABELS if axis in indices)
        contents.axes["table"] = axes
        contents.add("table", _scatter(columns, [indices[axis] for axis in axes]))
        return

    columns = _without_extras(without_counter(columns, table.has_header), contents)
    columns = _in_numbered_order(columns)
    across = {_axis(name, r"[ _]?\d+") for name in columns}
    if across == {"antennas"} or (set(indices) == {"users"} and len(columns) > 1):
        contents.axes["table"] = ("users", "antennas")
    elif across == {"users"} or set(indices) == {"antennas"}:
        contents.axes["table"] = ("antennas", "users")
    contents.add("table", np.column_stack(list(columns.values())))


def join_columns(columns: Columns) -> Columns:
    """Makes one complex column of each two whose headers name a real and an imaginary part."""
    pairs = {pair.real: pair for pair in find_pairs(columns)}
    used = {pair.imaginary for pair in pairs.values()}
    joined = {}
    for name, column in columns.items():
        if pair := pairs.get(name):
            label = pair.stem if pair.stem and pair.stem not in columns else ",".join(pair[:2])
            joined[label] = join_parts(column, columns[pair.imaginary])
        elif name not in used:
            joined[name] = column
    return joined


def without_counter(columns: Columns, has_header: bool) -> Columns:
    """Drops the columns that only number the rows."""
    any_complex = any(map(np.iscomplexobj, columns.values()))

    def is_counter(position: int, name: str, column: np.ndarray) -> bool:
        if not _is_whole(column) or (len(column) > 1 and not np.ptp(column)):
            return False
        if has_header and (_COUNTER_LABEL.fullmatch(name) or _axis(name, r"s?(?:[ _]?i\w+)?")):
            return True
        counts = len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())
        return position == 0 and counts and (any_complex or len(column) > 7)

    kept = {
        name: column
        for position, (name, column) in enumerate(columns.items())
        if not is_counter(position, name, column)
    }
    return kept or columns


def _without_extras(columns: Columns, contents: Contents) -> Columns:
    """Drops real columns, such as a distance, that are named unlike the complex ones."""
    stems = {_stem(name) for name, column in columns.items() if np.iscomplexobj(column)}
    real = [name for name, column in columns.items() if stems and np.isrealobj(column)]
    extras = [name for name in real if len(stems) == 1 and _stem(name) not in stems]
    # Spreadsheets write 1+0i as 1, so a first antenna that is the phase reference looks real.
    doubtful = [name for name in real if name not in extras and (columns[name] != 1).any()]
    if extras:
        contents.warnings.append(f"left out the real column {shorten(extras)}")
    if doubtful:
        contents.warnings.append(
            f"column {shorten(doubtful)} has no imaginary part; remove it if it is not data"
        )
    return {name: column for name, column in columns.items() if name not in extras}


def _scatter(columns: Columns, index_names: list[str]) -> np.ndarray:
    """The array of a table with one entry in each row, beside the entry's indices."""
    rest = {name: column for name, column in columns.items() if name not in index_names}
    values = [column for column in rest.values() if np.iscomplexobj(column)] or [*rest.values()]
    if len(values) != 1:
        raise Unreadable(
            f"needs one complex column, or two named real and imag, beside "
            f"{shorten(index_names)}; it has {shorten(list(rest)) or 'none'}"
        )
    labels, indices = zip(
        *(np.unique(columns[name], return_inverse=True) for name in index_names), strict=True
    )
    shape = tuple(map(len, labels))
    if not math.prod(shape) == len(values[0]) == len(set(zip(*indices, strict=True))):
        raise Unreadable(f"must have exactly one row for each {' and '.join(index_names)}")
    array = np.empty(shape, values[0].dtype)
    array[indices] = values[0]
    return array


def _axis(name: str, ending: str) -> str | None:
    for axis, label in _AXIS_LABELS.items():
        if re.fullmatch(f"(?:{label}){ending}", name, re.IGNORECASE):
            return axis
    return None


def _is_whole(column: np.ndarray) -> bool:
    return np.isrealobj(column) and bool((np.isfinite(column) & (column == column.round())).all())


def _stem(name: str) -> str:
    return re.sub(r"[\d\W_]", "", name.lower())


def _in_numbered_order(columns: Columns) -> Columns:
    """Sorts columns named like ant1, ant10, ant2, if together they count up without a gap."""
    matches = [match for name in columns if (match := re.fullmatch(r"(\D*)(\d+)", name))]
    names = {int(match[2]): match[0] for match in matches}
    if len(names) < len(columns) or len({match[1].lower() for match in matches}) > 1:
        return columns
    if max(names) - min(names) >= len(names):
        return columns
    return {name: columns[name] for _, name in sorted(names.items())}
