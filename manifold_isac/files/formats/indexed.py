"""Tables whose rows carry their own indices, as `user,antenna,real,imag` does.

An index column is known by its values: together with the others it runs through a whole grid.
Its name only tells which axis it is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.axis_words import axis_of_index
from manifold_isac.files.formats.columns import Columns, is_whole
from manifold_isac.files.formats.contents import Unreadable, shorten
from manifold_isac.files.formats.tables import Table

# In a wide table only the columns at either edge are tried.
_EDGE_COLUMNS = 8
# An index repeats its values, which a glance at the first rows can rule out.
_GLANCE_ROWS = 2**17


class Index(NamedTuple):
    """A column as the place of each row along an axis of some `length`."""

    name: str
    axis: str
    places: np.ndarray
    length: int

    @property
    def is_even(self) -> bool:
        """Whether every place has equally many rows."""
        return not np.ptp(np.bincount(self.places))


def find_indices(table: Table, columns: Columns) -> list[Index]:
    """The index columns from left to right, or none if the table is a plain matrix."""
    rows = len(next(iter(columns.values())))
    chosen: list[Index] = []
    cells, filled = np.zeros(rows, np.int64), 1
    for index in _candidates(table, columns, rows):
        finer = _distinct(cells * index.length + index.places)
        # A column that follows from the others, such as a user's distance, adds no axis.
        crosses = finer > max(filled, index.length) or (filled == 1 and index.length < rows)
        if crosses or (index.axis and (filled == 1 or index.length == 1)):
            chosen.append(index)
            cells, filled = cells * index.length + index.places, finer
        if filled == rows and not index.axis:
            break
    chosen.sort(key=lambda index: table.order.index(index.name))
    named = [index for index in chosen if index.axis]
    return chosen if _is_convincing(chosen, columns, filled) else named


def scatter(indices: list[Index], values: np.ndarray) -> np.ndarray:
    """Puts each row of `values` in its place. Rows that share one get a further axis."""
    shape = [index.length for index in indices]
    names = " and ".join(index.name for index in indices)
    repeats, excess = divmod(len(values), math.prod(shape))
    if repeats and not excess:
        cells = np.ravel_multi_index([index.places for index in indices], shape)
        if not np.ptp(np.bincount(cells, minlength=math.prod(shape))):
            in_order = (cells[1:] >= cells[:-1]).all()
            ordered = values if in_order else values[np.argsort(cells, kind="stable")]
            return ordered.reshape(*shape, repeats, -1)
    counts = shorten([f"{index.length} of {index.name}" for index in indices])
    raise Unreadable(
        f"must have one row for each {names}, or equally many for each: "
        f"its {len(values)} rows do not cover {counts} in that way"
    )


def _candidates(table: Table, columns: Columns, rows: int) -> Iterator[Index]:
    """The columns that could be indices, those with the name of an axis first."""
    edges = dict.fromkeys(table.order[:_EDGE_COLUMNS] + table.order[-_EDGE_COLUMNS:])
    among_complex = table.has_header and any(map(np.iscomplexobj, columns.values()))
    for name in sorted(edges, key=lambda name: not axis_of_index(name)):
        axis = axis_of_index(name)
        column = table.labels.get(name, columns.get(name))
        if column is None or np.iscomplexobj(column):
            continue
        if not (is_whole(column) or among_complex or axis == "subcarriers"):
            continue
        glance = column[:_GLANCE_ROWS]
        if not np.isfinite(column).all() or (not axis and _distinct(glance) == len(glance)):
            continue
        if axis == "paths" and not _counts(column):  # It says how many there are.
            continue
        levels = np.unique(column)
        if axis or len(levels) > 1:
            places = np.searchsorted(levels, column).astype(np.int32)
            yield Index(name, axis, places, len(levels))


def _is_convincing(indices: list[Index], columns: Columns, filled: int) -> bool:
    """Whether columns with no telling name are indices, and not data that happens to repeat."""
    taken = {index.name for index in indices}
    values = [column for name, column in columns.items() if name not in taken]
    unnamed = [columns.get(index.name) for index in indices if not index.axis]
    if not values or not unnamed:
        return bool(values)
    rows = len(values[0])
    grid = math.prod(index.length for index in indices)
    counting = all(column is not None and _counts(column) for column in unnamed)
    if all(map(is_whole, values)):
        return counting and len(indices) > 1 and filled == grid == rows and len(values) <= 2
    # With one value a row, a grid with holes is a fault to report, and no matrix.
    complex_count = sum(map(np.iscomplexobj, values))
    one_value = complex_count == 1 or (not complex_count and len(values) <= 2)
    if len(indices) == 1:
        return counting + one_value + indices[0].is_even >= 2
    return filled == grid == rows or one_value or (counting and filled == grid)


def _counts(column: np.ndarray) -> bool:
    levels = np.unique(column)
    return levels[0] in (0, 1) and bool((np.diff(levels) == 1).all())


def _distinct(values: np.ndarray) -> int:
    ordered = np.sort(values)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
