"""One complex matrix, such as a precoder made by another tool, from any supported file."""

from collections.abc import Collection

import numpy as np

from manifold_isac._arguments import finite_array
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import shape_text
from manifold_isac.files.formats.layouts import read_text_array
from manifold_isac.files.formats.parts import guess_parts_axis, join_parts
from manifold_isac.files.readers.indexing import first_page, indexed_name
from manifold_isac.files.readers.variables import choose_array, quoted
from manifold_isac.files.writing import FilePath


def read_matrix(
    path: FilePath,
    *,
    variable: str | None = None,
    prefer: Collection[str] = ("precoder",),
    flag: str = "--variable",
) -> np.ndarray:
    """A finite complex matrix, neither transposed nor conjugated. A vector becomes a column.

    Args:
        path: A .mat, .h5, .npy, .npz, .xlsx or text file.
        variable: Which array, in the forms that `read_channel` takes.
        prefer: Names that settle a choice between several arrays, the best first.
        flag: The flag that sets `variable`, for messages.

    Raises:
        ValueError: If the file is unreadable or ambiguous, or the array is not a matrix.
    """
    contents = read_contents(path, read_text_array)
    name, array = choose_array(path, contents, variable, flag=flag, prefer=prefer)
    stored_shape = array.shape
    if array.ndim > 2:
        array = array.squeeze()
    if (axis := guess_parts_axis(array)) is not None:
        array = join_parts(*np.moveaxis(array, axis, 0))
    if array.ndim > 2:
        long_axes = [axis for axis, length in enumerate(stored_shape) if length > 1]
        stack_axes = long_axes[2:] if contents.from_matlab else long_axes[:-2]
        first = indexed_name(name, first_page(len(stored_shape), *stack_axes))
        raise ValueError(
            f"{name} in {path} is {shape_text(stored_shape)}, not a matrix: "
            f"pick one, as in {flag} {quoted(first)}"
        )
    matrix = finite_array(f"{name} in {path}", array.reshape(-1, 1) if array.ndim < 2 else array)
    if np.isrealobj(array):
        contents.warnings.append(f"{name} holds real values only")
    issue(f"{path}: {doubt}" for doubt in contents.warnings)
    return matrix
