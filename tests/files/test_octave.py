import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from manifold_isac import read_channel
from manifold_isac.files.formats.arrays import read_arrays


def as_text(name, value):
    head = f"# name: {name}\n# type: "
    if isinstance(value, str):
        return f"{head}string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    if isinstance(value, float):
        return f"{head}scalar\n{value}\n\n\n"
    if isinstance(value, list):
        cells = "".join(as_text("<cell-element>", cell) for cell in value)
        return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{cells}\n"
    if isinstance(value, dict | tuple):
        kind, size, fields = struct_fields(value)
        members = "".join(as_text(*field) for field in fields.items())
        return f"{head}{kind}\n# ndims: 2\n 1 {size}\n# length: {len(fields)}\n{members}\n"
    if value.ndim == 2:
        size, lines = "# rows: {}\n# columns: {}".format(*value.shape), value
    else:
        size = f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}"
        lines = value.reshape(-1, 1, order="F")
    body = "\n".join("".join(f" ({z.real},{z.imag})" for z in line) for line in lines)
    return f"{head}complex matrix\n{size}\n{body}\n\n\n"


def as_group(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    if isinstance(value, str):
        kind, group["value"] = "string", np.frombuffer(value.encode(), np.int8)[:, None]
    elif isinstance(value, float):
        kind, group["value"] = "scalar", value
    elif isinstance(value, list):
        kind, group["value/dims"] = "cell", [len(value), 1]
        for number, cell in enumerate(value):
            as_group(group["value"], f"_{number}", cell)
    elif isinstance(value, dict | tuple):
        kind, _, fields = struct_fields(value)
        for field in fields.items():
            as_group(group.require_group("value"), *field)
    else:
        kind = "complex matrix"
        group["value"] = value.T.copy().view([("real", float), ("imag", float)])
    group["type"] = np.array(kind, f"S{len(kind) + 1}")


def struct_fields(value):
    if isinstance(value, dict):
        return "scalar struct", 1, value
    return "struct", len(value), {key: [item[key] for item in value] for key in value[0]}


@pytest.fixture(params=["text", "hdf5"])
def write_octave(request, tmp_path):
    """Saves variables as Octave does. A list is a cell array, and a tuple a struct array."""

    def write(**variables):
        path = tmp_path / "data.mat"
        if request.param == "text":
            entries = "".join(as_text(*variable) for variable in variables.items())
            path.write_text(f"# Created by Octave 9.2.0\n{entries}")
        else:
            with h5py.File(path, "w") as file:
                for variable in variables.items():
                    as_group(file, *variable)
        return path

    return write


def test_entries_are_named_and_ordered_as_in_octave(write_octave, gaussian):
    cube, first, second = gaussian(2, 3, 4), gaussian(4, 2), gaussian(1, 3)
    users = {"h": first}, {"h": second}
    path = write_octave(cube=cube, cells=[first, {"h": second}], user=users, site="roof")
    arrays = read_arrays(path)
    expected = {"cube": cube, "cells{1}": first, "cells{2}.h": second, "site": "roof"}
    expected |= {"user(1).h": first, "user(2).h": second}
    assert arrays.keys() == expected.keys()
    for name, value in expected.items():
        assert_array_equal(arrays[name], value, strict=True)


def test_channel_beside_a_scalar(write_octave, channel):
    found = read_channel(write_octave(H=channel, fc=28e9), axes="users,antennas,snapshots")
    assert_array_equal(found.channel, channel)
    assert not found.warnings


def test_faulty_text(tmp_path):
    text = as_text("fc", 1.0) + as_text("H", np.array([[1j, 2j], [3j, 4j]]))
    for faulty, cause in [
        (text.replace("4.0", "4.x"), "line 11, column 2"),
        (text.rstrip().rpartition("\n")[0], "H, from line 10, is not of its stated size"),
        ("Octave-1-L\0", "save it with -v7"),
    ]:
        (tmp_path / "a.mat").write_text(faulty)
        with pytest.raises(ValueError, match=cause):
            read_arrays(tmp_path / "a.mat")


def test_what_a_function_captured_is_not_the_workspaces(tmp_path, channel):
    def handle(name, *captured):
        head = f"# name: {name}\n# type: function handle\n@<anonymous>\n@(F) H * F\n"
        return f"{head}# length: {len(captured)}\n{''.join(captured)}"

    stale = as_text("H", 1000 * channel)
    nested = handle("outer", handle("inner", stale), as_text("G", channel))
    cells = "# name: c\n# type: cell\n# rows: 1\n# columns: 2\n" + handle("<cell-element>", stale)
    entries = as_text("H", channel), nested, cells, as_text("<cell-element>", 2.0)
    (tmp_path / "a.mat").write_text("".join(entries))
    arrays = read_arrays(tmp_path / "a.mat")
    assert list(arrays) == ["H", "c{2}"]
    assert_array_equal(arrays["H"], channel)


@pytest.mark.parametrize(
    ("stored", "row"),
    [
        ((-30, 10, 10), [-30, -20, -10, 0, 10]),
        ((0, 0.3, 0.1), [0, 0.1, 0.2, 0.3]),
        ((5, 0, -2), [5, 3, 1]),
    ],
)
def test_ranges_are_rows(tmp_path, stored, row):
    head = "# name: r\n# type: double_range\n# base, limit, increment\n"
    (tmp_path / "a.mat").write_text(head + " ".join(map(str, stored)))
    with h5py.File(tmp_path / "b.mat", "w") as file:
        file["r/type"] = np.array("range", "S6")
        file["r/value"] = np.array(stored, [(key, float) for key in ("base", "limit", "increment")])
        file["r"].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    for name in "a.mat", "b.mat":
        np.testing.assert_allclose(read_arrays(tmp_path / name)["r"], [row])
