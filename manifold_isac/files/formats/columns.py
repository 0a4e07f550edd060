"""The columns of a text table that hold data, with real and imaginary parts joined."""

import re
from collections.abc import Collection
from typing import IO

import numpy as np

from manifold_isac.files.formats.axis_words import axis_of_index
from manifold_isac.files.formats.contents import Contents, Unreadable, shorten
from manifold_isac.files.formats.parts import find_pairs, join_parts
from manifold_isac.files.formats.tables import Table, read_table

Columns = dict[str, np.ndarray]

_COUNTER_LABEL = re.compile(r"|#|id|idx|index|no\.?|n|k|row|sample|unnamed: 0", re.IGNORECASE)


def read_text_matrix(stream: IO[bytes], contents: Contents) -> None:
    """Adds a text file's table to `contents` as the one matrix `table`, row for row."""
    table = read_table(stream)
    contents.warnings += table.warnings
    columns = data_columns(table, join_columns(table), contents)
    contents.add("table", np.column_stack(list(columns.values())))


def data_columns(
    table: Table, columns: Columns, contents: Contents, indices: Collection[str] = ()
) -> Columns:
    """The `columns` without the `indices`, counters and extras. `contents` is told of those."""
    rest = {name: column for name, column in columns.items() if name not in indices}
    if not rest:
        raise Unreadable(f"has no values beside its columns {shorten(list(columns))}")
    data = without_counter(rest, table.has_header)
    if counters := [name or "1" for name in rest if name not in data]:
        told = contents.notes if table.has_header else contents.warnings
        told.append(f"left out column {shorten(counters)}, which numbers the rows")
    if labels := [name.removeprefix("column ") for name in table.labels if name not in indices]:
        contents.notes.append(f"left out the text in column {shorten(labels)}")
    data = _without_extras(data, contents)
    return _in_numbered_order(data) if table.has_header else data


def join_columns(table: Table) -> Columns:
    """Makes one complex column of each two whose headers name a real and an imaginary part."""
    columns = table.columns
    if not table.has_header:
        return columns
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
        if position and not has_header:
            return False
        if not is_whole(column) or (len(column) > 1 and not np.ptp(column)):
            return False
        if has_header and (_COUNTER_LABEL.fullmatch(name) or axis_of_index(name)):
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
    real = [name for name, column in columns.items() if column.dtype.kind != "c"]
    if len(real) in (0, len(columns)):
        return columns
    stems = {name_stem(name) for name, column in columns.items() if np.iscomplexobj(column)}
    extras = [name for name in real if len(stems) == 1 and name_stem(name) not in stems]
    # Spreadsheets write 1+0i as 1, so a first antenna that is the phase reference looks real.
    doubtful = [name for name in real if name not in extras and (columns[name] != 1).any()]
    if extras:
        contents.warnings.append(f"left out the real column {shorten(extras)}")
    if doubtful:
        contents.warnings.append(
            f"column {shorten(doubtful)} has no imaginary part; remove it if it is not data"
        )
    return {name: column for name, column in columns.items() if name not in extras}


def is_whole(column: np.ndarray) -> bool:
    return np.isrealobj(column) and all(
        (np.isfinite(part) & (part == part.round())).all() for part in (column[:16], column)
    )


def name_stem(name: str) -> str:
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
