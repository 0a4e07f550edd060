"""An antenna array from a file of positions."""

import re
from typing import IO

import numpy as np

from manifold_isac import _arguments
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.columns import without_counter
from manifold_isac.files.formats.contents import Contents, Unreadable, shape_text
from manifold_isac.files.formats.tables import read_table
from manifold_isac.files.readers.variables import choose_array
from manifold_isac.files.writing import FilePath
from manifold_isac.model.array import AntennaArray

_USUAL_NAMES = ("positions", "element_position", "pos")
# In wavelengths. Antennas this close together were more likely measured in metres.
_CLOSEST = 0.1


def read_array(
    path: FilePath, *, variable: str | None = None, wavelength: float = 1.0
) -> AntennaArray:
    """The array whose positions a .mat, .h5, .npy, .npz or text file holds.

    Args:
        path: One row of x, y, z for each antenna, or one column, as MATLAB and QuaDRiGa have it.
            Two coordinates are y, z, and one is y, unless a table's header names them.
        variable: Which array of the file, if it has several.
        wavelength: In the file's unit of length. By default the file is in wavelengths.

    Raises:
        ValueError: If the file is unreadable or ambiguous, or holds no positions.
    """
    wavelength = _arguments.positive("wavelength", wavelength)
    contents = read_contents(path, _read_text)
    name, values = choose_array(path, contents, variable, flag="variable", prefer=_USUAL_NAMES)
    table = np.atleast_1d(values.squeeze())
    if table.ndim > 2 or (table.ndim == 2 and min(table.shape) > 3):
        raise ValueError(
            f"{name} in {path} is {shape_text(values.shape)}, not the x, y, z of each antenna"
        )
    if table.ndim == 2 and table.shape[1] > 3:
        table = table.T
    elif table.ndim == 2 and len(table) <= 3 and name not in contents.axes:
        contents.warnings.append("took each row as an antenna, though each column could be one")
    if table.shape[1:] == (2,):
        contents.warnings.append("took the two coordinates as y and z; give three to say otherwise")
    if np.iscomplexobj(table) and not table.imag.any():
        table = table.real
    array = AntennaArray(_arguments.finite_array(f"{name} in {path}", table, float) / wavelength)
    if 0 < (gap := _typical_gap(array)) < _CLOSEST:
        contents.warnings.append(
            f"antennas are only {gap:.2g} wavelengths apart; if the file is in metres, "
            "give the wavelength in metres too"
        )
    issue(f"{path}: {doubt}" for doubt in contents.warnings)
    return array


def _read_text(stream: IO[bytes], contents: Contents) -> None:
    """Columns headed x, y or z, such as "pos_y" or "Y (m)", are taken by name."""
    table = read_table(stream)
    contents.warnings += table.warnings
    named: dict[str, np.ndarray] = {}
    for header, column in table.columns.items():
        axis = re.search(r"(?<![a-z])[xyz](?![a-z])", header.lower())
        if axis and named.setdefault(axis[0], column) is not column:
            raise Unreadable(f"has more than one column for {axis[0]}")
    if not named:
        # Among three columns, one that counts up is a coordinate at a spacing of one.
        columns = table.columns
        if len(columns) == 4:
            columns = without_counter(columns, table.has_header)
        contents.add("table", np.column_stack(list(columns.values())))
        return
    if len(named) < 3 and len(named) < len(without_counter(table.columns, table.has_header)):
        contents.warnings.append(f"took only the columns {', '.join(named)} as coordinates")
    zeros = np.zeros_like(next(iter(named.values())))
    contents.add("table", np.column_stack([named.get(axis, zeros) for axis in "xyz"]))
    contents.axes["table"] = "antennas", ""


def _typical_gap(array: AntennaArray) -> float:
    """From the first antenna to its nearest neighbour that is somewhere else."""
    gaps = np.linalg.norm(array.positions - array.positions[0], axis=1)
    return float(gaps[gaps > 0].min()) if gaps.any() else 0.0
