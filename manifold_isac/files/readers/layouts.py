"""How a table lays out a channel or a precoder: as a matrix, in blocks, or with indices.

An index column is known by its values: together with the others it runs through a whole grid.
Its name only tells which axis it is.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import Contents, Unreadable, quoted, shorten
from manifold_isac.files.formats.tables import Blocks, Table, is_whole, without_counter
from manifold_isac.files.formats.vocabulary import (
    MAGNITUDES,
    SUMMARY,
    Arrays,
    axis_of_entry,
    axis_of_index,
    doubt_parts,
    find_pairs,
    join_pair,
    join_parts,
    letters_of,
    meaning,
)

Axes = tuple[str, ...]

CHANNEL_NAME = re.compile(r"(?:.*[./])?(?:h|h_\w+|chan\w*)(?:\{\d+\})?", re.IGNORECASE)

_AXIS_ORDER = ("realizations", "subcarriers", "paths", "users", "user_antennas", "antennas")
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


def holds_entries(table: Table, contents: Contents) -> bool:
    """Whether a file's vectors of one length are the columns of a table of entries."""
    if not _is_all_there_is(table, contents) or next(iter(table.columns.values())).ndim > 1:
        return False
    axes = {axis_of_index(name) or axis_of_entry(name) for name in _joined(table, [])}
    return bool(axes & {"users", "antennas"}) or (contents.tabular and len(table.columns) > 2)


def holds_channel(table: Table, contents: Contents) -> bool:
    """The same for a channel. Arrays with a delay or a direction for each entry are refused."""
    if holds_entries(table, contents):
        return True
    if _is_all_there_is(table, contents) and next(iter(table.columns.values())).ndim < 3:
        advice = "; or if one of its arrays is the channel, name that with --variable"
        if not any(map(CHANNEL_NAME.fullmatch, contents.arrays)):
            _refuse_path_list(_joined(table, []), advice)
    return False


def _is_all_there_is(table: Table, contents: Contents) -> bool:
    """Whether several arrays make the table, and no complex one lies outside it."""
    sizes = {array.size for array in contents.arrays.values() if np.iscomplexobj(array)}
    first, *others = table.columns.values()
    return bool(others) and table.has_header and sizes <= {1, first.size}


def lay_out(table: Table, contents: Contents) -> None:
    """Adds a table to `contents` as the one array `table`, with the axes that it names."""
    table.columns = _joined(table, contents.warnings)
    if (first := next(iter(table.numbers.values()))).ndim > 1:
        contents.arrays |= table.numbers
        return
    indices = _find_indices(table, len(first))
    values, across = _values(table, indices, contents)
    table.columns = {}  # They need not stay in memory.
    if indices and not _only_labels(indices, values):
        array, axes = _by_indices(table, indices, values, across, contents)
    else:
        down = ""
        if indices and indices[0].axis != across and (indices[0].length > 1 or len(values) == 1):
            down = indices[0].axis
        elif indices:
            contents.notes.append(f"left out column {indices[0].name}")
        if down in ("antennas", "subcarriers"):
            values = _scatter(indices, values).reshape(values.shape)
        if _ends_in_summary(values):
            contents.warnings.append("the last row is the sum or the mean of the others")
        array, axes = values, (down, across)
        if table.blocks:
            array, axes = _by_blocks(table.blocks, values, axes, contents)
    contents.add("table", array)
    if any(axes) or indices:
        contents.axes["table"] = axes


def _refuse_path_list(names: Collection[str], advice: str = "") -> None:
    """Refuses a single column of values that goes with the delays or directions of these names."""
    roles = {name: meaning(name).role for name in names}
    if found := [name for name in names if roles[name] in ("paths", "delay", "direction", "angle")]:
        raise Unreadable(
            f"is a list of paths, with {shorten(found)}, and no channel for each antenna: add up "
            "each user's paths as gain * AntennaArray.response(azimuth, elevation), and save that"
            + advice
        )


def _joined(table: Table, doubts: list[str]) -> Arrays:
    """The columns, with one complex one for each two whose names go together."""
    if not table.has_header:
        return table.columns
    pairs = {pair.first: pair for pair in find_pairs(table.numbers)}
    used = {pair.second for pair in pairs.values()}
    joined, told = {}, list[str]()
    for name, column in table.columns.items():
        if pair := pairs.get(name):
            free = pair.stem and pair.stem not in table.columns and pair.stem not in joined
            joined[pair.stem if free else ",".join(pair[:2])] = join_pair(table.columns, pair, told)
        elif name not in used:
            joined[name] = column
    doubts += [f"{doubt}; --columns can say otherwise" for doubt in dict.fromkeys(told)]
    return joined


def _find_indices(table: Table, rows: int) -> list[Index]:
    """The index columns from left to right, or none if the table is a plain matrix."""
    chosen: list[Index] = []
    cells, filled = np.zeros(rows, np.int64), 1
    for index in _candidates(table):
        finer = _distinct(cells * index.length + index.places)
        # A column that follows from the others, such as a user's distance, adds no axis.
        crosses = finer > max(filled, index.length) or (filled == 1 and index.length < rows)
        if crosses or (index.axis and (filled == 1 or index.length == 1)):
            chosen.append(index)
            cells, filled = cells * index.length + index.places, finer
        if filled == rows and not index.axis:
            break
    chosen.sort(key=lambda index: list(table.columns).index(index.name))
    named = [index for index in chosen if index.axis]
    return chosen if _is_convincing(chosen, table.numbers, filled) else named


def _candidates(table: Table) -> Iterator[Index]:
    """The columns that could be indices, those with the name of an axis first."""
    real = [name for name, column in table.columns.items() if np.isrealobj(column)]
    named = [name for name in real if table.has_header and axis_of_index(name)]
    among_complex = table.has_header and len(real) < len(table.columns)
    for name in dict.fromkeys(named + real[:_EDGE_COLUMNS] + real[-_EDGE_COLUMNS:]):
        axis, column = axis_of_index(name), table.columns[name]
        if meaning(name).role in ("other", "length", "phase", *MAGNITUDES):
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
            yield Index(name, axis, np.searchsorted(levels, column).astype(np.int32), len(levels))


def _is_convincing(indices: list[Index], columns: Arrays, filled: int) -> bool:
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


def _scatter(indices: list[Index], values: np.ndarray) -> np.ndarray:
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


def _only_labels(indices: list[Index], values: np.ndarray) -> bool:
    """Whether a lone index just says what the rows of a matrix are."""
    index, (rows, width) = indices[0], values.shape
    # Users may differ in how many receive antennas they have.
    uneven_users = index.axis == "users" and width > 1 and not index.is_even
    return len(indices) == 1 and (index.length in (1, rows) or uneven_users)


def _values(table: Table, indices: list[Index], contents: Contents) -> tuple[np.ndarray, str]:
    """The columns of data as a matrix, and the axis that their names tell."""
    taken = [index.name for index in indices]
    rest = {name: column for name, column in table.numbers.items() if name not in taken}
    data = without_counter(rest)
    if counters := [name for name in rest if name not in data]:
        told = contents.notes if table.has_header else contents.warnings
        told.append(f"left out column {shorten(counters)}, which numbers the rows")
    if labels := [name for name in table.labels if name not in taken]:
        contents.notes.append(f"left out the text in column {shorten(labels)}")
    if table.has_header or any(map(np.isrealobj, data.values())):
        data = _without_extras(data, contents.warnings)
    data = _in_numbered_order(data)
    # Paths have one gain each, or real figures of several kinds, and nothing counts antennas.
    mixed = all(map(np.isrealobj, data.values())) and len(set(map(letters_of, data))) > 2
    axes = [index.axis for index in indices if index.length > 1]
    if (len(data) < 2 or mixed) and "antennas" not in axes and ("" not in axes or len(axes) < 2):
        _refuse_path_list([name for name in table.columns if name not in data])
    if not data:
        raise Unreadable(f"has no values in its columns {shorten(list(table.columns))}")
    if all(np.isrealobj(data[name]) and meaning(name).role in MAGNITUDES for name in data):
        if any(meaning(name).unit.startswith("dB") for name in data):
            raise Unreadable(f"has {shorten(list(data))} in dB, but no phases to go with that")
        contents.warnings.append(f"{shorten(list(data), 3)}: magnitudes, but no phases")
        data = {name: column + 0j for name, column in data.items()}  # No --parts may pair them.
    if len(indices) > 1 and len(data) == 2 and all(map(np.isrealobj, data.values())):
        data = _as_parts(data, taken, contents)
    across = set(map(axis_of_entry, data)) if table.has_header else set()
    return np.array(list(data.values())).T, across.pop() if len(across) == 1 else ""


def _without_extras(columns: Arrays, doubts: list[str]) -> Arrays:
    """Drops summaries, and real columns whose names say that they hold something else."""
    real = {name: meaning(name) for name, column in columns.items() if column.dtype.kind != "c"}
    stems = {letters_of(name) for name in columns if name not in real}
    # x1 and y1 may be anything, but x and y are a place.
    roles = {
        n: "" if said.role in tuple("xyz") and said.rest else said.role for n, said in real.items()
    }
    usable = ("", "counter") if stems or "" in roles.values() else MAGNITUDES
    kinds = Counter(roles.values())
    if not stems and (kinds["phase"] or kinds["angle"] == kinds[""] > 0):
        _refuse_path_list([name for name in real if roles[name] != "angle"])
        raise Unreadable(
            f"has no one magnitude for each phase among {shorten(list(real))}: "
            "say what they are, as in --columns NAME=magnitude,NAME=phase:deg,NAME=ignore "
            "or --columns magnitude,phase,..."
        )
    series = stems or {letters_of(name) for name in real if not roles[name]}
    extras = [
        name
        for name in real
        if letters_of(name) not in series and (roles[name] not in usable or len(stems) == 1)
    ]
    # Spreadsheets write 1+0i as 1, so a first antenna that is the phase reference looks real.
    doubtful = [n for n in real if stems and n not in extras and (columns[n] != 1).any()]
    sums = [name for name in columns if SUMMARY.fullmatch(name) and name not in extras]
    if extras:
        doubts.append(f"left out the real column {shorten(extras)}")
    if sums:
        doubts.append(f"left out column {shorten(sums)}, which is a summary")
    if doubtful:
        doubts.append(
            f"column {shorten(doubtful)} has no imaginary part; if it is not data, "
            f"add --columns {quoted(f'{doubtful[0]}=ignore')}"
        )
    left_out = {*extras, *sums}
    return {name: column for name, column in columns.items() if name not in left_out}


def _as_parts(data: Arrays, indices: list[str], contents: Contents) -> Arrays:
    """Two real columns beside the indices, as one complex column."""
    first, second = data
    if first.isdecimal():
        joined = join_parts(*data.values())
        contents.warnings.append(f"took columns {first} and {second} for real and imaginary parts")
        contents.warnings += doubt_parts(joined)
        return {"value": joined}
    if letters_of(first) == letters_of(second):
        return data
    raise Unreadable(
        f"needs one complex column, or two named real and imag, beside {shorten(indices)}: "
        f"say what it has, as in --columns {quoted(f'{first}=real,{second}=imag')} "
        f"or --columns {quoted(f'{first}=magnitude,{second}=phase')}"
    )


def _in_numbered_order(columns: Arrays) -> Arrays:
    """Sorts columns named like ant1, ant10, ant2, if together they count up without a gap."""
    matches = [match for name in columns if (match := re.fullmatch(r"(\D*)(\d+)", name))]
    names = {int(match[2]): match[0] for match in matches}
    if not names or len(names) < len(columns) or len({match[1].lower() for match in matches}) > 1:
        return columns
    if max(names) - min(names) >= len(names):
        return columns
    return {name: columns[name] for _, name in sorted(names.items())}


def _ends_in_summary(matrix: np.ndarray) -> bool:
    if len(matrix) < 3 or matrix.shape[1] < 3 or (matrix[0] == matrix[1]).all():
        return False
    with np.errstate(all="ignore"):
        total, last = matrix[:-1].sum(axis=0), matrix[-1]
        sums = total, total / (len(matrix) - 1)
        return any(abs(each - last).max() < 0.01 * abs(last).max() for each in sums)


def _by_indices(
    table: Table, indices: list[Index], values: np.ndarray, across: str, contents: Contents
) -> tuple[np.ndarray, Axes]:
    if all(index.axis for index in indices):
        indices = sorted(indices, key=lambda index: _AXIS_ORDER.index(index.axis))
    array = _scatter(indices, values)
    axes = [index.axis for index in indices]
    sources = [f"column {index.name}" for index in indices]
    repeats, width = array.shape[-2:]
    if repeats > 1:
        blocks = table.blocks
        in_blocks = blocks and blocks.are_a_series and len(blocks.sizes) == repeats
        axes.append(_block_axis(blocks, contents) if blocks and in_blocks else "")
        sources.append(f"the {repeats} rows that share their {'indices' if axes[2:] else 'index'}")
    if width > 1:
        axes.append(across)
        sources.append("the other columns")
    told = contents.notes if all(index.axis for index in indices) else contents.warnings
    contents.axis_origins = ", then ".join(sources)
    told.append(f"made the axes from {contents.axis_origins}")
    shape = array.shape[:-2] + tuple(length for length in (repeats, width) if length > 1)
    return array.reshape(shape), tuple(axes)


def _by_blocks(
    blocks: Blocks, matrix: np.ndarray, axes: Axes, contents: Contents
) -> tuple[np.ndarray, Axes]:
    """Stacks blocks under a series of headings. Any others stay one matrix, with a warning."""
    if np.ptp(blocks.sizes):
        # Users may differ in how many receive antennas they have.
        if len(set(blocks.headings)) > 1 and _axis_of_headings(*blocks.headings[:2]) != "users":
            odd = int(np.flatnonzero(blocks.sizes != blocks.sizes[0])[0])
            raise Unreadable(
                f"has blocks of different sizes: {blocks.sizes[0]} rows under "
                f"{blocks.headings[0]!r}, and {blocks.sizes[odd]} under {blocks.headings[odd]!r}"
            )
        contents.warnings.append(f"joined {blocks} into one table")
        return matrix, axes
    stack = matrix.reshape(len(blocks.sizes), -1, matrix.shape[1])
    if (parts := blocks.parts) and np.isrealobj(stack):
        contents.notes.append(f"joined the blocks of {parts.first} and {parts.second}")
        named = dict(zip(blocks.headings, stack, strict=True))
        return join_pair(named, parts, contents.warnings), axes
    if not blocks.are_a_series or (
        stack.shape[1] == 1 and not _axis_of_headings(*blocks.headings[:2])
    ):
        if stack.shape[1] > 1:
            contents.warnings.append(f"joined {blocks} into one table")
            contents.alternatives["blocks"] = stack
            contents.axes["blocks"] = ("realizations", *axes)
        return matrix, axes
    contents.alternatives["rows"] = matrix
    contents.notes.append(f"made the first axis from the {len(stack)} blocks of rows")
    return stack, (_block_axis(blocks, contents), *axes)


def _block_axis(blocks: Blocks, contents: Contents) -> str:
    if axis := _axis_of_headings(*blocks.headings[:2]):
        return axis
    contents.warnings.append(f"took the blocks under {blocks.headings[0]!r} for realizations")
    return "realizations"


def _axis_of_headings(first: str, second: str) -> str:
    """The axis along which headings such as `user 1, trial 1` and `user 1, trial 2` move."""
    counted = (re.findall(r"([^\W\d_]+)[\W_]*?([\d.]+)", heading) for heading in (first, second))
    moving = [one[0] for one, other in zip(*counted, strict=False) if one != other]
    return axis_of_index(moving[0]) if moving else ""
