"""How a text table lays out a channel or a precoder: as a matrix, in blocks, or with indices."""

from typing import IO

import numpy as np

from manifold_isac.files.formats.axis_words import UNKNOWN, axis_of_entry, axis_of_headings
from manifold_isac.files.formats.blocks import Blocks
from manifold_isac.files.formats.columns import Columns, data_columns, join_columns, name_stem
from manifold_isac.files.formats.contents import Contents, Unreadable, shorten
from manifold_isac.files.formats.indexed import Index, find_indices, scatter
from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.formats.tables import Table, read_table

Axes = tuple[str, ...]

_AXIS_ORDER = ("realizations", "subcarriers", "paths", "users", "antennas")


def read_text_array(stream: IO[bytes], contents: Contents) -> None:
    """Adds a text file's table to `contents` as the one array `table`, with the axes it names."""
    table = read_table(stream, in_blocks=True)
    contents.warnings += table.warnings
    columns = join_columns(table)
    table.columns = {}  # The parts that were joined need not stay in memory.
    indices = find_indices(table, columns)
    values, across = _values(table, columns, indices, contents)
    del columns
    if indices and not _only_labels(indices, values):
        array, axes = _by_indices(table, indices, values, across, contents)
    else:
        down = UNKNOWN
        if indices and indices[0].axis != across and (indices[0].length > 1 or len(values) == 1):
            down = indices[0].axis
        elif indices:
            contents.notes.append(f"left out column {indices[0].name}")
        if down in ("antennas", "subcarriers"):
            values = scatter(indices, values).reshape(values.shape)
        array, axes = values, (down, across)
        if table.blocks:
            array, axes = _by_blocks(table.blocks, values, axes, contents)
    contents.add("table", array)
    if any(axes) or indices:
        contents.axes["table"] = axes


def _only_labels(indices: list[Index], values: np.ndarray) -> bool:
    """Whether a lone index just says what the rows of a matrix are."""
    index, (rows, width) = indices[0], values.shape
    # Users may differ in how many receive antennas they have.
    uneven_users = index.axis == "users" and width > 1 and not index.is_even
    return len(indices) == 1 and (index.length in (1, rows) or uneven_users)


def _values(
    table: Table, columns: Columns, indices: list[Index], contents: Contents
) -> tuple[np.ndarray, str]:
    """The columns of data as a matrix, and the axis that their headers name."""
    data = data_columns(table, columns, contents, {index.name for index in indices})
    if len(indices) > 1 and len(data) == 2 and all(map(np.isrealobj, data.values())):
        data = _as_parts(table, data, indices, contents)
    across = set(map(axis_of_entry, data)) if table.has_header else set()
    return np.array(list(data.values())).T, across.pop() if len(across) == 1 else UNKNOWN


def _as_parts(table: Table, data: Columns, indices: list[Index], contents: Contents) -> Columns:
    """Two real columns beside the indices, as one complex column."""
    if not table.has_header:
        contents.warnings.append(f"took columns {' and '.join(data)} for real and imaginary parts")
        return {"value": join_parts(*data.values())}
    if len(set(map(name_stem, data))) == 1:
        return data
    raise Unreadable(
        f"needs one complex column, or two named real and imag, beside "
        f"{shorten([index.name for index in indices])}; it has {shorten(list(data))}"
    )


def _by_indices(
    table: Table, indices: list[Index], values: np.ndarray, across: str, contents: Contents
) -> tuple[np.ndarray, Axes]:
    if all(index.axis for index in indices):
        indices = sorted(indices, key=lambda index: _AXIS_ORDER.index(index.axis))
    array = scatter(indices, values)
    axes = [index.axis for index in indices]
    sources = [f"column {index.name.removeprefix('column ')}" for index in indices]
    repeats, width = array.shape[-2:]
    if repeats > 1:
        blocks = table.blocks
        in_blocks = blocks and blocks.are_a_series and len(blocks.sizes) == repeats
        axes.append(_block_axis(blocks, contents) if blocks and in_blocks else UNKNOWN)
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
    if not blocks.are_equal:
        # Users may differ in how many receive antennas they have.
        if len(set(blocks.headings)) > 1 and axis_of_headings(*blocks.headings[:2]) != "users":
            odd = int(np.flatnonzero(blocks.sizes != blocks.sizes[0])[0])
            raise Unreadable(
                f"has blocks of different sizes: {blocks.sizes[0]} rows under "
                f"{blocks.headings[0]!r}, and {blocks.sizes[odd]} under {blocks.headings[odd]!r}"
            )
        contents.warnings.append(blocks.joined_warning())
        return matrix, axes
    stack = matrix.reshape(len(blocks.sizes), -1, matrix.shape[1])
    if (parts := blocks.parts) and np.isrealobj(stack):
        contents.notes.append("joined the blocks of real and imaginary parts")
        return join_parts(*(stack[blocks.headings.index(part)] for part in parts[:2])), axes
    if not blocks.are_a_series or (
        stack.shape[1] == 1 and not axis_of_headings(*blocks.headings[:2])
    ):
        if stack.shape[1] > 1:
            contents.warnings.append(blocks.joined_warning())
            contents.alternatives["blocks"] = stack
            contents.axes["blocks"] = ("realizations", *axes)
        return matrix, axes
    contents.alternatives["rows"] = matrix
    contents.notes.append(f"made the first axis from the {len(stack)} blocks of rows")
    return stack, (_block_axis(blocks, contents), *axes)


def _block_axis(blocks: Blocks, contents: Contents) -> str:
    if axis := axis_of_headings(*blocks.headings[:2]):
        return axis
    contents.warnings.append(f"took the blocks under {blocks.headings[0]!r} for realizations")
    return "realizations"
