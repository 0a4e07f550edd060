"""An array seen as matrices of a known size, whichever way its axes run."""

from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.readers.indexing import first_page, indexed_name

# Where the axes (stack, rows, columns) may stand in a file, the usual ways first.
_STACK_FIRST = (0, 1, 2), (0, 2, 1)
_STACK_LAST = (1, 2, 0), (2, 1, 0)
_STACK_INSIDE = (1, 0, 2), (2, 0, 1)


class Stack(NamedTuple):
    """The matrices of one array.

    Attributes:
        name: The array's name.
        pages: Its matrices, (stack, rows, columns).
        order: Which of those three axes stands first, second and third in the file.
        first: The name of the first matrix alone.
        ambiguous: Whether the stack could as well run along the other end of the array.
        from_parts: Whether a further axis held the real and the imaginary parts.
    """

    name: str
    pages: np.ndarray
    order: tuple[int, int, int]
    first: str
    ambiguous: bool
    from_parts: bool

    @property
    def transposed(self) -> bool:
        return self.order.index(1) > self.order.index(2)


def as_stack(
    name: str, array: np.ndarray, rows: int, columns: int, *, stack_last: bool
) -> Stack | None:
    """None if the array does not consist of matrices of this size, or of their transposes."""
    axes = [axis for axis, length in enumerate(array.shape) if length != 1]
    values = array.squeeze()
    readings = [(values, axes)]
    if np.isrealobj(array) and array.ndim > 2 and values.ndim > 1:
        for end, rest in (0, axes[1:]), (-1, axes[:-1]):
            if values.shape[end] == 2:
                readings.insert(0, (join_parts(*np.moveaxis(values, end, 0)), rest))
    usual, other = (_STACK_LAST, _STACK_FIRST) if stack_last else (_STACK_FIRST, _STACK_LAST)
    orders = usual[0], other[0], usual[1], other[1], *_STACK_INSIDE
    for values, axes in readings:
        sizes = values.size // (rows * columns), rows, columns
        long_axes = {order: [axis for axis in order if sizes[axis] != 1] for order in orders}
        fitting = [
            order
            for order in orders
            if tuple(sizes[axis] for axis in long_axes[order]) == values.shape
        ]
        if fitting:
            order = fitting[0]
            pages = values.reshape([sizes[axis] for axis in order]).transpose(np.argsort(order))
            from_parts = values.size < array.size
            if len(pages) == 1:
                return Stack(name, pages, order, name, ambiguous=False, from_parts=from_parts)
            index = first_page(array.ndim, axes[long_axes[order].index(0)])
            ends = {long_axes[each].index(0) for each in fitting if each not in _STACK_INSIDE}
            return Stack(name, pages, order, indexed_name(name, index), len(ends) > 1, from_parts)
    return None
