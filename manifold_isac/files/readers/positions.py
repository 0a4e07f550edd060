"""An antenna array from a file of positions."""

import re

import numpy as np

from manifold_isac import _arguments
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import advice_in, read_contents
from manifold_isac.files.formats.contents import Contents, Unreadable, shape_text, shorten
from manifold_isac.files.formats.tables import (
    Columns,
    Table,
    Where,
    counts_rows,
    is_whole,
    quantity,
)
from manifold_isac.files.formats.vocabulary import Meaning, letters_of, meaning
from manifold_isac.files.readers.variables import choose_array
from manifold_isac.files.writing import FilePath
from manifold_isac.model.array import AntennaArray

_USUAL_NAMES = ("positions", "element_position", "pos")
_PLACE = re.compile(r"(?i)(?<![a-z])(?:pos(?:itions?)?|loc(?:ations?)?|coord[a-z]*)(?![a-z])")
_HALVES = re.compile(r"(?i)(?:lambda|λ|wavelength) ?/ ?2\b|half[-_ ]?(?:lambda|λ|wavel)")
_XYZ = ("x", "y", "z")
_LIGHT = 299_792_458.0
# In wavelengths. Antennas closer together or further apart were more likely in another unit.
_CLOSEST, _FARTHEST = 0.1, 4.0
_FAR_FROM_ORIGIN = 1e6


def read_array(
    path: FilePath,
    *,
    variable: str | None = None,
    wavelength: float | str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
) -> AntennaArray:
    """The array whose positions a .mat, .h5, .npy, .npz, .xlsx, JSON or text file holds.

    Args:
        path: One row of x, y, z for each antenna, or one column, as MATLAB and QuaDRiGa have it.
            Two coordinates are y, z, and one is y, unless they are named.
        variable: Which array of the file, if it has several.
        wavelength: In metres if the file states its unit of length, and otherwise in whatever unit
            it has; or a text such as `"10.7 mm"` or `"28 GHz"`. Left out, the file is in
            wavelengths, and one that states another unit is refused.
        columns, where: As `read_channel` takes them. The roles are `x`, `y`, `z` and `ignore`.

    Raises:
        ValueError: If the file is unreadable or ambiguous, or holds no positions.
    """
    with advice_in(_as_settings):
        contents = read_contents(
            path,
            _coordinates,
            columns=columns,
            where=where,
            variable=variable,
            wanted=_names_an_axis,
        )
        prefer = [name for name in _USUAL_NAMES if name in contents.arrays]
        places = [name for name in contents.arrays if _PLACE.search(name)]
        prefer += places * (len(places) == 1)
        name, values = choose_array(path, contents, variable, flag="--variable", prefer=prefer)
    table = _arguments.finite_array(f"{name} in {path}", np.real_if_close(values), float)
    if name not in contents.axes:
        table = _upright(f"{name} in {path}", table, contents.warnings)
    unit = contents.units.get(name) or _stated_unit(f"{name} {contents.remarks()}")
    table = _in_wavelengths(path, table, unit, wavelength, contents.warnings)
    if np.abs(table).max() > _FAR_FROM_ORIGIN:
        table = table - table[0]
        contents.warnings.append("centred positions far from the origin, and kept the file's axes")
    array = AntennaArray(table)
    # An array has no description in which to say what was left out.
    contents.warnings += [note for note in contents.notes if "left out" in note]
    issue(f"{path}: {_as_settings(doubt)}" for doubt in contents.warnings)
    return array


def _as_settings(message: str) -> str:
    """The flags would reach the channel's file, so positions take `columns=...` and the like."""
    message = re.sub(r"(in|add|;) --(columns|where|variable) ", r"\1 \2=", message)
    return re.sub(r"--(columns|where|variable)\b", r"\1=", message)


def _upright(label: str, values: np.ndarray, doubts: list[str]) -> np.ndarray:
    """Coordinates that have no names, with a row for each antenna."""
    table = np.atleast_1d(values.squeeze())
    if table.ndim == 1:
        return table
    if table.ndim > 2 or min(table.shape) > 3:
        raise ValueError(
            f"{label} is {shape_text(values.shape)}, not the x, y, z of each antenna; "
            "if some of its columns are, say which, as in columns=ignore,x,y,z"
        )
    if table.shape[1] > 3:
        table = table.T
    elif len(table) <= 3:
        doubts.append("took each row as an antenna, though each column could be one")
    if table.shape[1] == 2:
        doubts.append("took the two coordinates as y and z; columns=x,y says otherwise")
    if counts_rows(table[:, 0]):
        doubts.append("if the first column only numbers the rows, give columns=ignore,y,z")
    return table


def _names_an_axis(table: Table, contents: Contents) -> bool:
    named = any(meaning(name).role in _XYZ for name in table.numbers)
    return named and not contents.arrays.keys() & _USUAL_NAMES


def _coordinates(table: Table, contents: Contents) -> None:
    """Adds the matrix of coordinates, in one unit."""
    table.join_blocks()
    said = {name: meaning(name) for name in table.numbers}
    axes = _named_axes(said, contents.warnings)
    names = list(axes) or _unnamed_axes(table, said, contents.warnings)
    constant = [f"{name} {texts[0]}" for name, texts in table.labels.items() if len(texts) == 1]
    remarks = " ".join([table.title, *constant])
    units = [said[name].unit for name in names if said[name].unit] or [_stated_unit(remarks)]
    if len(set(units)) > 1 and "wavelengths" in units:
        raise Unreadable("has some coordinates in wavelengths, and some not")
    columns = {}
    for name in names:
        other_unit = said[name].unit not in ("", units[0])
        scale = said[name].size / Meaning(unit=units[0]).size if other_unit else 1
        scale /= 2 if _HALVES.search(name) else 1
        columns[axes.get(name, name)] = scale * table.columns[name].ravel()
    if axes:
        columns = {axis: columns.get(axis, np.zeros(table.columns[names[0]].size)) for axis in _XYZ}
        contents.axes["table"] = "antennas", ""
    for name in table.columns.keys() - names:
        column, role = table.columns[name], meaning(name).role
        grouping = (name in table.labels and role != "other") or re.search("(?i)panel|array", name)
        if grouping and 1 < len(np.unique(column)) <= len(column) / 4:
            contents.warnings.append(f"took all values of {name} for one array; where= keeps one")
    contents.add("table", np.column_stack(list(columns.values())))
    contents.units["table"] = units[0]


def _named_axes(said: dict[str, Meaning], doubts: list[str]) -> dict[str, str]:
    """The axis of each column that names one. A plain x wins over x_error."""
    axes: dict[str, str] = {}
    for axis in _XYZ:
        found = [name for name in said if said[name].role == axis]
        plain = [name for name in found if not _PLACE.sub("", said[name].rest)] or found
        if len(plain) > 1:
            raise Unreadable(f"has {shorten(plain)} for {axis}: choose with columns=NAME={axis}")
        axes |= dict.fromkeys(plain, axis)
    unknown = any(each.role in ("", "length") for each in said.values())
    if axes and len(axes) < 3 and (unknown or re.search("(?i)east|north", " ".join(axes))):
        taken = ", ".join(f"{name} for {axis}" for name, axis in axes.items())
        doubts.append(f"took only {taken}, where the array faces +x; columns= can say otherwise")
    return axes


def _unnamed_axes(table: Table, said: dict[str, Meaning], doubts: list[str]) -> list[str]:
    """The columns whose names do not speak against their being coordinates."""
    names = [
        name
        for name, each in said.items()
        if each.role in ("", "length")
        or (each.role == "counter" and not is_whole(table.columns[name]))
    ]
    if not names or any(each.role in ("phase", "angle", "direction") for each in said.values()):
        raise Unreadable(
            f"has no x, y or z among {shorten(list(said))}: convert angles to those, "
            "or say which columns they are, as in columns=NAME=y,NAME=z"
        )
    # Among three columns without names, one that counts up may be a coordinate at a spacing of one.
    spare = len(names) == 4 or (len(names) > 1 and len(letters_of(names[0])) > 1)
    if spare and (np.diff(table.columns[names[0]]) == 1).all():
        doubts.append(f"left out column {names.pop(0)}, which numbers the rows")
    if table.has_header:
        doubts.append(f"took {shorten(names)} for the coordinates, in that order")
    return names


def _stated_unit(text: str) -> str:
    """The unit of length in a name or a title such as `positions_mm` or `Units: metres`."""
    # A length that follows a number, as in "spacing 5 mm", says nothing of the table.
    words = re.findall(r"(?i)(?=(?:\bin |units?\W+|[a-z]_|[(\[])([^\W\d_]+)(?![^\W_]))", text)
    said = [meaning(f"x ({word})") for word in words if word.lower() != "in"]
    return next((each.unit for each in said if each.dimension == "length"), "")


def _in_wavelengths(
    path: FilePath, table: np.ndarray, unit: str, wavelength: object, doubts: list[str]
) -> np.ndarray:
    metres = Meaning(unit=unit).size if unit else 0
    if metres and wavelength is None:
        raise ValueError(
            f"{path} is in {unit}, so it needs the wavelength: give that in metres, or the "
            "carrier, as in wavelength=0.0107 or wavelength=28GHz"
        )
    length, has_unit = _wavelength(1 if wavelength is None else wavelength)
    if unit == "wavelengths" and length != 1:
        raise ValueError(f"{path} is in wavelengths already: leave out the wavelength")
    gaps = np.linalg.norm((table - table[0]).reshape(len(table), -1), axis=1)
    gap = gaps[gaps > 0].min() / length if gaps.any() else 0.5
    # A bare number is in the file's own unit if that brings the spacing much nearer to a half.
    if 0 < gap * metres < min(_CLOSEST, 0.25 / gap) and metres < 1 and not has_unit:
        doubts.append(f"took the wavelength to be in {unit}, as in metres it is far too long")
    elif metres:
        length, gap = length / metres, gap * metres
    if metres and gap < _CLOSEST**4 and not has_unit:
        raise ValueError(
            f"wavelength={wavelength} puts the antennas of {path} {gap:.3g} wavelengths apart: "
            "give it with its unit, as in wavelength=10.7mm or wavelength=28GHz"
        )
    # With nothing stated, metres below 3 GHz would pass for a dense array.
    closest = 2 * _CLOSEST if wavelength is None else _CLOSEST
    if not closest <= gap <= _FARTHEST and unit != "wavelengths":
        advice = "if the file is in metres or mm, say so, as in columns=*=mm,wavelength=0.0107"
        advice = "check the wavelength" if unit else advice
        doubts.append(f"antennas are {gap:.3g} wavelengths apart; {advice}")
    return table / length


def _wavelength(value: object) -> tuple[float, bool]:
    """The number, in metres if it came with a unit, and whether it did."""
    number, unit = (isinstance(value, str) and quantity(value)) or (value, "")
    length, said = _arguments.positive("wavelength", number), Meaning(unit=unit)
    if not unit:
        return length, False
    if said.dimension not in ("length", "frequency") or not said.size:
        raise ValueError(f"wavelength must be a length or a frequency, not {value!r}")
    return (length * said.size if said.dimension == "length" else _LIGHT / length / said.size), True
