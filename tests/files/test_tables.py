"""Tables of every format: names are believed, and the user can say what a column is."""

import json
import re
import shlex
import warnings

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.cli.array_options import antenna_array

H = np.random.default_rng(1).normal(size=(2, 8, 2)) @ [1, 1j]
USER, ANTENNA = np.indices(H.shape).reshape(2, -1) + 1
ENTRY = H.ravel()
PANEL = mi.AntennaArray.planar(2, 4)
_, Y, Z = PANEL.positions.T + 1
PIN = np.arange(-20.0, 12, 2)
POUT = PIN + 25 - 5 * np.log10(1 + 10 ** ((PIN - 3) / 5))
GAIN, PHASE = POUT - PIN, (PIN + 20) ** 2 / 100
X = np.random.default_rng(2).normal(size=(2, 40, 2)) @ [1, 1j]

TEXTUAL = ["csv", "xlsx", "columns", "records", "lines", "split", "pandas"]
FORMATS = [*TEXTUAL, "variables", "struct", "structs", "npz", "recarray", "h5"]


def save(folder, columns, form="csv"):
    """Writes named columns as users' tools do. A column of None is empty."""
    length = max(len(column) for column in columns.values() if column is not None)
    lists = {
        name: [None] * length if column is None else np.asarray(column).tolist()
        for name, column in columns.items()
    }
    arrays = {name: np.array(each, float if None in each else None) for name, each in lists.items()}
    rows = [list(row) for row in zip(*lists.values(), strict=True)]
    records = [dict(zip(lists, row, strict=True)) for row in rows]
    documents = {
        "columns": lists,
        "records": {"bench": "B", "points": records},
        "split": {"columns": list(lists), "index": list(range(length)), "data": rows},
        "pandas": {name: dict(enumerate(column)) for name, column in lists.items()},
    }
    path = folder / {"xlsx": "a.xlsx", "npz": "a.npz", "recarray": "a.npy"}.get(form, "a.dat")
    if form == "csv":
        cells = [["" if cell is None else str(cell) for cell in row] for row in [lists, *rows]]
        path.write_text("".join(",".join(row) + "\n" for row in cells))
    elif form == "xlsx":
        book = openpyxl.Workbook()
        for row in [list(lists), *rows]:
            book.active.append(row)
        book.save(path)
    elif form in documents:
        path.write_text(json.dumps(documents[form], indent=1))
    elif form == "lines":
        path.write_text("\n".join(map(json.dumps, records)))
    elif form == "npz":
        np.savez(path, **arrays)
    elif form == "recarray":
        np.save(path, np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
    elif form == "h5":
        with h5py.File(path, "w") as file:
            file.create_group("run").update(arrays)
    else:
        structs = np.rec.fromarrays(list(arrays.values()), names=list(arrays))
        variables = {"variables": arrays, "struct": {"bench": arrays}, "structs": {"s": structs}}
        scipy.io.savemat(path, variables[form] | {"count": length})
    return path


def text(folder, content):
    (folder / "a.txt").write_text(content)
    return folder / "a.txt"


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def told(read, *arguments, **options):
    """The result, and all that the warnings say."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(*arguments, **options), " ".join(str(each.message) for each in caught)


def advised(path, flag, **options):
    """Each value that the refusal of a sweep offers for a flag."""
    with pytest.raises(ValueError, match=flag) as caught:
        mi.read_capture(path, **options)
    found = re.findall(rf'{flag} ("[^"]+"|[^ ;]+)', str(caught.value))
    return [shlex.split(value)[0] for value in found]


def assert_sweep(capture, phase=0):
    assert_allclose(capture.input_samples, 10 ** (PIN / 20))
    assert_allclose(capture.output_samples, 10 ** (POUT / 20) * np.exp(1j * np.radians(phase)))


def assert_panel(array):
    assert_allclose(array.positions, PANEL.positions, atol=1e-7)


def assert_samples(capture):
    assert_allclose([capture.input_samples, capture.output_samples], X)


KINDS = {
    "entries": (
        {"user": USER, "antenna": ANTENNA, "re": ENTRY.real, "im": ENTRY.imag},
        lambda path: assert_allclose(mi.read_channel(path).channel, H),
    ),
    "polar users": (
        {f"user{k}_mag": abs(H[k]) for k in (0, 1)}
        | {f"user{k}_phase_deg": np.angle(H[k], deg=True) for k in (0, 1)},
        lambda path: assert_allclose(mi.read_channel(path).channel, H),
    ),
    "positions": ({"y": Y, "z": Z}, lambda path: assert_panel(mi.read_array(path))),
    "sweep": (
        {"Pin_dBm": PIN, "Gain_dB": GAIN, "Phase_deg": PHASE},
        lambda path: assert_sweep(mi.read_capture(path), PHASE),
    ),
    "capture": (
        {"I_in": X[0].real, "Q_in": X[0].imag, "I_out": X[1].real, "Q_out": X[1].imag},
        lambda path: assert_samples(mi.read_capture(path)),
    ),
}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_format_is_a_table_for_every_reader(tmp_path, kind, form):
    columns, check = KINDS[kind]
    check(save(tmp_path, columns, form))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(list(KINDS)), st.sampled_from([*FORMATS[:-1], *["csv"] * 8]), st.data())
def test_columns_in_any_order_with_extra_and_empty_ones(tmp_path_factory, kind, form, data):
    columns, check = KINDS[kind]
    steps = np.arange(len(next(iter(columns.values()))))
    extras = {
        "Remarks": None,
        "Checked": None,
        "id": steps + 1,
        "Temp_C": 30 + steps % 2,
        "time_s": steps / 7,
        "PAE": steps + 0.5,
        "Comment": ["ok", "warm"] * (len(steps) // 2),
    }
    chosen = data.draw(st.lists(st.sampled_from(list(extras)), unique=True))
    order = data.draw(st.permutations([*columns, *chosen]))
    folder = tmp_path_factory.getbasetemp()
    check(save(folder, {name: (columns | extras)[name] for name in order}, form))


@pytest.mark.parametrize("remarks", [None, ["", "n/a", 3, *[""] * 5]])
def test_a_column_of_remarks_never_costs_the_header(tmp_path, remarks):
    found = mi.read_channel(save(tmp_path, {"user2": H[1], "user1": H[0], "Remarks": remarks}))
    assert_allclose(found.channel, H)
    assert "column Remarks" in found.description


def test_an_unnamed_empty_column_gets_a_warning(tmp_path):
    found = mi.read_channel(text(tmp_path, lines(H[0], [""] * 8, H[1])))
    assert_allclose(found.channel, H)
    assert "empty column 2" in found.warnings[0]


def test_a_spoilt_column_matters_only_if_it_may_be_data(tmp_path):
    gaps = ["n/a", *PIN[1:]]
    assert_sweep(mi.read_capture(save(tmp_path, {"Pin": PIN, "PAE (%)": gaps, "Pout": POUT})))
    path = save(tmp_path, {"Pin": PIN, "k3": gaps, "Pout": POUT})
    assert_sweep(mi.read_capture(path, columns=advised(path, "--columns")[0]))


@pytest.mark.parametrize("form", ["csv", "xlsx", "records"])
@pytest.mark.parametrize("users", [["UE2", "UE1"], [2, 1]])
@pytest.mark.parametrize("label", ["Total", "Mean of 2", "Average:"])
def test_summary_rows_are_left_out_with_a_word(tmp_path, form, users, label):
    parts = np.vstack([H, H.sum(0)]).view(float).T
    names = [f"{part}{n}" for n in range(1, 9) for part in ("re", "im")]
    columns = {"user": np.array([*users, label], object), **dict(zip(names, parts, strict=True))}
    found = mi.read_channel(save(tmp_path, columns, form))
    assert_allclose(found.channel, H)
    assert label in found.warnings[0]


def test_other_summaries(tmp_path):
    assert_sweep(mi.read_capture(text(tmp_path, f"Pin,Pout\n{lines(PIN, POUT)}Max,28\n")))
    found = mi.read_channel(save(tmp_path, {"a": H[0], "b": H[1], "Sum": H.sum(0)}))
    assert_allclose(found.channel, H)
    found = mi.read_channel(text(tmp_path, lines(*np.vstack([H, H.sum(0)]).T)))
    assert "the last row is the sum" in found.warnings[0]


SIZE, DEGREES = abs(ENTRY), np.angle(ENTRY, deg=True)


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"magnitude": SIZE, "phase_deg": DEGREES}, ""),
        ({"Phase (rad)": np.angle(ENTRY), "|h|": SIZE}, ""),
        ({"S21 (dB)": 20 * np.log10(SIZE), "S21 (°)": DEGREES}, ""),
        ({"PathLoss_dB": -20 * np.log10(SIZE), "PhaseDeg": DEGREES}, ""),
        ({"Power [mW]": SIZE**2, "arg [deg]": DEGREES}, ""),
        ({"mag": SIZE, "phase": DEGREES, "real": ENTRY.real, "imag": ENTRY.imag}, "left out"),
        ({"abs(h)": SIZE, "angle(h)": np.angle(ENTRY)}, "in radians"),
        ({"r": SIZE, "phi": DEGREES}, "not a direction"),
        ({"dB(S21)": 20 * np.log10(SIZE), "ang(S21)": DEGREES}, "in degrees"),
        ({"amp": SIZE, "phase": DEGREES}, "in degrees"),
        ({"gain": 20 * np.log10(SIZE), "phase_deg": DEGREES}, "in dB"),
    ],
)
def test_magnitude_and_phase(tmp_path, columns, doubt):
    found = mi.read_channel(save(tmp_path, {"user": USER, "antenna": ANTENNA} | columns))
    assert_allclose(found.channel, H)
    assert doubt in found.warnings[0] if doubt else not found.warnings


def test_magnitudes_and_phases_are_never_taken_for_parts(tmp_path):
    wide = {f"mag{n}": abs(H[:, n]) for n in range(8)}
    with pytest.raises(ValueError, match="--parts"):
        mi.read_channel(save(tmp_path, wide), parts="interleaved")
    path = save(tmp_path, wide | {f"phase{n}": np.angle(H[:, n]) for n in range(8)})
    assert_allclose(mi.read_channel(path).channel, H)
    assert not mi.read_channel(path, columns="phase=rad").warnings
    with pytest.raises(ValueError, match="--parts"):
        mi.read_channel(path, parts="halves")

    np.savez(tmp_path / "a.npz", H_phase=np.angle(H), H_abs=abs(H))
    for variable in None, "H", "H_abs,H_phase":
        found = mi.read_channel(tmp_path / "a.npz", variable=variable)
        assert_allclose(found.channel, H)
        assert "in radians" in found.warnings[0]
    np.savez(tmp_path / "a.npz", A=20 * np.log10(abs(H)), B=np.angle(H))
    found = mi.read_channel(tmp_path / "a.npz", columns={"A": "magnitude:dB", "B": "phase:rad"})
    assert_allclose(found.channel, H)

    path = text(tmp_path, lines(*np.stack([abs(H), np.angle(H)], -1).reshape(2, -1).T))
    (columns,) = re.findall(
        r"--columns (\S+)", mi.read_channel(path, parts="interleaved").warnings[0]
    )
    assert_allclose(mi.read_channel(path, columns=columns).channel, H)


@pytest.mark.parametrize("form", ["csv", "records", "struct", "npz"])
@pytest.mark.parametrize(
    "columns",
    [
        {"Path": range(1, 9), "delay_ns": Y, "azimuth_rad": Z, "amplitude": abs(H[0])},
        {"user": USER, "AoD": DEGREES, "re": ENTRY.real, "im": ENTRY.imag},
        {"Tx": 0 * USER, "Rx": USER, "path": ANTENNA, "re": ENTRY.real, "im": ENTRY.imag},
        {"ToA": SIZE / 9, "power_dBm": -SIZE, "phase_deg": DEGREES},
        {"user": [1, 2, 3], "angle_deg": [30.0, 60, 80], "gain": [1, 0.5, 0.3]},
    ],
)
def test_a_list_of_paths_is_no_channel(tmp_path, columns, form):
    with pytest.raises(ValueError, match="list of paths"):
        mi.read_channel(save(tmp_path, columns, form))


@pytest.mark.parametrize("form", ["csv", "columns", "struct"])
def test_the_user_names_a_channels_columns_and_picks_rows(tmp_path, form):
    columns = {"a": ANTENNA, "b": USER, "c": 20 * np.log10(SIZE), "d": DEGREES}
    twice = {name: np.tile(column, 2) for name, column in columns.items()}
    twice["c"][:16] = 0
    path = save(tmp_path, twice | {"site": ["roof"] * 16 + ["yard"] * 16}, form)
    for roles in "antenna,user,magnitude:dB,phase:deg", "b=user,a=antenna,c=mag:db,d=phase_deg":
        assert_allclose(mi.read_channel(path, columns=roles, where={"site": "yard"}).channel, H)
    found = mi.read_channel(path, columns="antenna,user_antennas,gain:dB,phase", where="site=YARD")
    assert_allclose(found.channel, H)
    assert found.user_antennas == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "input,efficacy"}, "the roles are"),
        ({"columns": "input:furlong,output"}, "units are such as"),
        ({"columns": "input,output,phase,ignore"}, "has 3 columns"),
        ({"columns": "Vin=input"}, "no one column 'Vin'.*it has Pin, Pout"),
        ({"columns": "Pout=output:mm"}, "mm"),
        ({"columns": "ignore,..."}, "no column of numbers"),
        ({"columns": 3}, "--columns takes"),
        ({"where": "28"}, "COLUMN=VALUE"),
        ({"where": "Vd=12"}, 'no row with Vd .V.=12.*--where "Vd .V.=28"'),
        ({"where": "Vd=28GHz"}, "no row"),
    ],
)
def test_what_the_user_says_is_checked(tmp_path, options, cause):
    path = save(tmp_path, {"Pin": PIN, "Pout": POUT, "Vd (V)": [28] * 16})
    with pytest.raises(ValueError, match=cause):
        mi.read_capture(path, **options)


@pytest.mark.parametrize(
    "columns",
    [
        {"Pavs_dBm": PIN, "Pload_dBm": POUT, "PAE": PHASE},
        {"Pi": PIN, "Po": POUT, "Id": PHASE},
        {"Pout_dBm": POUT, "Gain_dB": GAIN},
        {"Gt (W/W)": 10 ** (GAIN / 10), "Pdel (W)": 10 ** (POUT / 10 - 3)},
        {"RF in [dBm]": PIN, "Gain (V/V)": 10 ** (GAIN / 20), "Pdc (W)": PHASE},
        {"Gain compression (dB)": 25 - GAIN, "IM3 (dBm)": PHASE, "Pin": PIN, "Pout": POUT},
        {"Eff (%)": PHASE, "a (dBm)": PIN, "b (dBm)": POUT},
        {"y": POUT, "x": PIN},
        {"Eingang": PIN, "Ausgang": POUT, "Wirkungsgrad": PHASE},
        {"Pin": PIN, "Pout at 2 GHz": POUT, "Load angle (deg)": PHASE},
        {"Power": PIN, "Gain": GAIN},
        {"u": PIN, "v": POUT, "Vd (V)": PHASE},
    ],
)
def test_a_sweeps_column_is_only_what_its_name_allows(tmp_path, columns):
    assert_sweep(mi.read_capture(save(tmp_path, columns), power_sweep=True))


def test_units_that_stand_beside_their_arrays(tmp_path):
    pin, watts = list(PIN), list(10 ** (POUT / 10 - 3))
    for document in (
        {"Pin": pin, "Pout": watts, "units": {"Pin": "dBm", "Pout": "W"}},
        {"Pin": {"values": pin}, "Pout": {"unit": "W", "values": watts}},
        {"header": ["Pout (W)", "Pin"], "rows": np.c_[watts, pin].tolist()},
    ):
        assert_sweep(mi.read_capture(text(tmp_path, json.dumps(document))))
    path = save(tmp_path, {"Pin": pin, "Pout": watts}, "h5")
    with h5py.File(path, "a") as file:
        file["run/Pout"].attrs["units"] = "W"
    assert_sweep(mi.read_capture(path, output_variable="run/Pout"))


def test_a_sweeps_input_is_not_guessed_against_the_evidence(tmp_path):
    with pytest.raises(ValueError, match="--columns"):
        mi.read_capture(save(tmp_path, {"Power": POUT, "Gain": GAIN}), power_sweep=True)
    assert_sweep(mi.read_capture(text(tmp_path, lines(range(16), PIN, POUT)), power_sweep=True))
    with pytest.raises(ValueError, match="input"):
        mi.read_capture(save(tmp_path, {"Vin (V)": PIN, "Vout (V)": POUT}), power_sweep=True)


@pytest.mark.parametrize(
    "content",
    [
        "Pin,Pout\nmW,dBW\n" + lines(10 ** (PIN / 10), POUT - 30),
        "Pout,Pin,Note\n[W],[W],\n" + lines(10 ** (POUT / 10 - 3), 10 ** (PIN / 10 - 3)),
        "Gain (dB) Pin (dBm)\n" + lines(GAIN, PIN, separator=" "),
        "Output power (dBm)   Input power (dBm)\n" + lines(POUT, PIN, separator="   "),
        "# Pout_dBm, Pin_dBm\n" + lines(POUT, PIN, separator=" "),
        lines(["Pout (dBm)", "Pin (dBm)"], *np.c_[POUT, PIN]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_headers_of_other_shapes(tmp_path, content):
    assert_sweep(mi.read_capture(text(tmp_path, content)))


@pytest.mark.parametrize("header", ["indep(G),real(G)\n", ""])
def test_a_gain_that_no_name_gives_away_is_asked_about(tmp_path, header):
    path = text(tmp_path, header + lines(PIN, GAIN))
    assert_sweep(mi.read_capture(path, columns=advised(path, "--columns")[1]))
    as_gain, as_output = advised(path, "--columns", power_sweep=True)
    assert_sweep(mi.read_capture(path, columns=as_gain))
    assert "is the gain" in told(mi.read_capture, path, columns=as_output)[1]


def test_four_unnamed_columns_that_step_are_not_taken_for_samples(tmp_path):
    np.save(tmp_path / "a.npy", [PIN, POUT, 1.5 * PIN, 2 * PIN])
    for path in text(tmp_path, lines(PIN, POUT, 1.5 * PIN, 2 * PIN)), tmp_path / "a.npy":
        assert_sweep(mi.read_capture(path, columns=advised(path, "--columns")[0]))
        assert_sweep(mi.read_capture(path, power_sweep=True))


@pytest.mark.parametrize("form", ["csv", "xlsx", "records", "struct", "structs"])
@pytest.mark.parametrize(
    ("name", "values", "shift"),
    [("Freq_MHz", [2000, 2500], 0), ("Vd", [20.5, 28], 0.1), ("band", ["high", "low"], 0)],
)
def test_one_of_several_sweeps_is_picked(tmp_path, form, name, values, shift):
    columns = {name: np.repeat(values, 16), "Pin": [*PIN, *PIN + shift], "Pout": [*POUT, *POUT - 2]}
    path = save(tmp_path, columns, form)
    assert_sweep(mi.read_capture(path, where=advised(path, "--where")[0]))


def test_blocks_and_units_in_a_condition(tmp_path, capsys):
    blocks = f"Pin,Pout\n# 2 GHz\n{lines(PIN, POUT - 2)}\n# 3 GHz\n{lines(PIN, POUT)}"
    assert_sweep(mi.read_capture(text(tmp_path, blocks), where="block=2"))
    columns = {"f (MHz)": np.repeat([900, 2400], 16), "a": [*PIN, *PIN], "b": [*GAIN - 2, *GAIN]}
    words = "--where frequency=2.4GHz --columns a=input:dBm,b=gain:dB --model rapp"
    assert main(["fit-amplifier", str(save(tmp_path, columns)), *words.split()]) == 0
    assert re.search(r"Gain +17\.78.*\nSaturation +28\.00", capsys.readouterr().out)


def test_samples_as_magnitudes_and_phases_or_under_the_users_names(tmp_path):
    sizes = {"mag_out": abs(X[1]), "mag_in": abs(X[0])}
    phases = {"phase_in": np.angle(X[0]), "phase_out": np.angle(X[1])}
    assert_samples(mi.read_capture(save(tmp_path, sizes | phases)))
    path = save(tmp_path, {"c1": X[1].imag, "c2": X[1].real, "c3": X[0].real, "c4": X[0].imag})
    assert_samples(mi.read_capture(path, columns="output_imag,output_real,input_real,input_imag"))


@pytest.mark.parametrize(
    ("content", "wavelength"),
    [
        ("y (mm),z (mm)\n" + lines(10.7 * Y, 10.7 * Z), 0.0107),
        ("y (mm),z (mm)\n" + lines(10.7 * Y, 10.7 * Z), 10.7),
        ("y_cm,z/m\n" + lines(33 * Y, 0.33 * Z), "330 mm"),
        ("y (mm),z (µm)\n" + lines(Y, 1000 * Z), 0.001),
        ("y,z,unit\n" + lines(Y, Z, ["cm"] * 8), 0.01),
        ("Y,Z\n[in],[in]\n" + lines(Y, Z), 0.0254),
        ("# Positions in millimetres\n" + lines(0 * Y, 10 * Y, 10 * Z), "29.9792458GHz"),
        (json.dumps({"unit": "cm", "y": list(Y), "z": list(Z)}), 0.01),
        (json.dumps({"units": "m", "positions": PANEL.positions.tolist()}), 1),
        (json.dumps([{"id": 1, "pos_mm": list(place)} for place in PANEL.positions]), 0.001),
        ("x (m),y (m),z (m)\n" + lines(0 * Y + 4.1e6, Y / 4 + 6e5, Z / 4 + 4.8e6), 0.25),
    ],
)
def test_positions_in_a_unit_of_length(tmp_path, content, wavelength):
    assert_panel(mi.read_array(text(tmp_path, content), wavelength=wavelength))
    with pytest.raises(ValueError, match="needs the wavelength"):
        mi.read_array(text(tmp_path, content))


def test_positions_go_by_their_plainest_names(tmp_path):
    normals = {"normal_x": 1 + 0 * Y, "ny": 0 * Y, "y_error": Y / 9}
    assert_panel(mi.read_array(save(tmp_path, normals | {"x": 0 * Y, "y": Y, "pos_z": Z})))
    path = save(tmp_path, {"id": range(1, 9), "east": Y, "north": Z})
    array, doubts = told(mi.read_array, path)
    assert_allclose(array.positions, PANEL.positions[:, [1, 2, 0]])
    assert "east for x" in doubts
    assert_panel(antenna_array(f"{path}:columns=east=y:mm,north=z:mm,wavelength=1mm"))
    assert_panel(mi.read_array(save(tmp_path, {"Element": range(8), "u": Y, "v": Z})))
    assert_panel(mi.read_array(save(tmp_path, {"station": range(11, 19), "u": Y, "v": Z})))
    path = text(tmp_path, lines(10.7 * Y, 10.7 * Z))
    (settings,) = re.findall(r"as in (\S+)", told(mi.read_array, path)[1])
    assert_panel(antenna_array(f"{path}:{settings}"))
    for names in ("lat", "lon"), ("radius", "azimuth_deg"):
        with pytest.raises(ValueError, match="no x, y or z"):
            mi.read_array(save(tmp_path, dict(zip(names, (Y, Z), strict=True))))


def test_one_of_several_arrays_is_picked(tmp_path):
    path = save(tmp_path, {"panel": ["tx"] * 8 + ["rx"] * 8, "y": [*Y, *Y + 9], "z": [*Z, *Z]})
    assert "where=" in told(mi.read_array, path)[1]
    assert_panel(antenna_array(f"{path}:where=panel=rx"))
    np.save(tmp_path / "a.npy", [range(8), Z, Y, Y, Y])
    assert_panel(antenna_array(f"{tmp_path / 'a.npy'}:columns=-,z,y"))


@pytest.mark.parametrize(
    "columns",
    [
        {"|h|^2": SIZE**2, "phase (mrad)": 1e3 * np.angle(ENTRY)},
        {"mag_squared": SIZE**2, "Phase [cycles]": DEGREES / 360},
    ],
)
def test_squares_and_rarer_units_of_phase(tmp_path, columns):
    found = mi.read_channel(save(tmp_path, {"user": USER, "antenna": ANTENNA} | columns))
    assert_allclose(found.channel, H)
    assert not found.warnings


def test_magnitudes_and_phases_along_an_axis_or_in_blocks(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([abs(H), np.angle(H)], -1))
    found = mi.read_channel(tmp_path / "a.npy", axes="users,antennas,parts")
    (axes,) = re.findall(r"--axes (\S+)", found.warnings[0])
    assert_allclose(mi.read_channel(tmp_path / "a.npy", axes=axes).channel, H)
    blocks = f"Phase (deg)\n{lines(*np.angle(H, deg=True).T)}Magnitude\n{lines(*abs(H).T)}"
    assert_allclose(mi.read_channel(text(tmp_path, blocks)).channel, H)


@pytest.mark.parametrize("phase", ["phase", "phase_rad"])
def test_the_inputs_phase_is_no_in_phase_part(tmp_path, phase):
    columns = {"in_mag": abs(X[0]), f"in_{phase}": np.angle(X[0])}
    columns |= {"out_mag": abs(X[1]), f"out_{phase}": np.angle(X[1])}
    assert_samples(mi.read_capture(save(tmp_path, columns)))
    parts = {"in_phase": ENTRY.real, "quadrature": ENTRY.imag}
    found = mi.read_channel(save(tmp_path, {"user": USER, "antenna": ANTENNA} | parts))
    assert_allclose(found.channel, H)


def test_an_impulse_response_is_no_row_of_antennas(tmp_path):
    with pytest.raises(ValueError, match="list of paths"):
        mi.read_channel(save(tmp_path, {"t (ns)": SIZE, "re": ENTRY.real, "im": ENTRY.imag}))


def test_summaries_on_top_and_among_remarks(tmp_path):
    rows = lines(["Overall", 1, 2], *np.vstack([H.sum(0), H]).T)
    assert_allclose(mi.read_channel(text(tmp_path, rows)).channel, H)
    notes = [""] * 15 + ["max", "Average"]
    assert_sweep(
        mi.read_capture(save(tmp_path, {"Pin": [*PIN, 0], "Pout": [*POUT, 9], "Note": notes}))
    )
    path = save(tmp_path, {"id": [*range(7), "middle"], "y": Y, "z": Z})
    assert "'middle' in line 9" in told(mi.read_array, path)[1]


def test_more_ways_to_state_a_sweep(tmp_path):
    milliwatts = {"POUTMW": 10 ** (POUT / 10), "PINMW": 10 ** (PIN / 10), "duty_cycle": PHASE}
    assert_sweep(mi.read_capture(save(tmp_path, milliwatts)))
    steps = [
        {"input": {"value": a, "unit": "dBm"}, "output": {"value": b, "unit": "dBW"}}
        for a, b in zip(PIN, POUT - 30, strict=True)
    ]
    assert_sweep(mi.read_capture(text(tmp_path, json.dumps(steps))))
    path = save(tmp_path, {"Pin": PIN, "Pout A": POUT - 1, "Pout B": POUT})
    assert_sweep(mi.read_capture(path, columns="3=output"))
    path = save(tmp_path, {"Pout": POUT, "AM-AM (dB)": GAIN})
    assert_sweep(mi.read_capture(path, columns=advised(path, "--columns", power_sweep=True)[0]))
    remarks = ["a"] * 3 + ["b"] * 6 + ["a"] + ["b"] * 5 + ["a"]
    assert_sweep(mi.read_capture(save(tmp_path, {"Pin": PIN, "Pout": POUT, "Note": remarks})))
    with pytest.raises(ValueError, match="no column whose name"):
        mi.read_capture(save(tmp_path, {"IBO": -PIN, "OBO": -POUT}), power_sweep=True)


def test_a_condition_that_only_the_first_row_states(tmp_path):
    path = save(tmp_path, {"Freq": [2.4, *[""] * 15], "Pin": PIN, "Pout": POUT})
    assert_sweep(mi.read_capture(path, columns=advised(path, "--columns")[0]))
    with pytest.raises(ValueError, match="in every row"):
        mi.read_capture(path, where="Freq=2.4")


def test_more_ways_to_state_positions(tmp_path):
    assert_panel(mi.read_array(save(tmp_path, {"y (lambda/2)": 2 * Y, "z (lambda/2)": 2 * Z})))
    assert_panel(mi.read_array(save(tmp_path, {"E": 0 * Y, "N": Y, "U": Z})))
    assert "0.165 wavelengths" in told(mi.read_array, text(tmp_path, lines(0.33 * Y)))[1]
    path = save(tmp_path, {"Zmm": 10 * Z, "Ymm": 10 * Y})
    assert_panel(mi.read_array(path, wavelength=0.01))
    with pytest.raises(ValueError, match="with its unit"):
        mi.read_array(path, wavelength=30e9)
    with pytest.raises(ValueError, match="no numbers"):
        mi.read_array(text(tmp_path, lines([f"{y} mm" for y in Y], [f"{z} mm" for z in Z])))
    np.savez(tmp_path / "a.npz", a=PANEL.positions, b=PANEL.positions)
    with pytest.raises(ValueError, match="as in variable=a"):
        mi.read_array(tmp_path / "a.npz")


def test_parts_that_only_a_number_tells_apart_are_sorted(tmp_path):
    parts = {"im2": H[1].imag, "re2": H[1].real, "im1": H[0].imag, "re1": H[0].real}
    assert_allclose(mi.read_channel(save(tmp_path, parts)).channel, H)


def test_a_coordinate_is_never_lost_in_silence(tmp_path):
    with pytest.raises(ValueError, match="line 2, column 1"):
        mi.read_array(save(tmp_path, {"y": [f"{y} wl" for y in Y], "z": Z}))
    assert "empty column z" in told(mi.read_array, save(tmp_path, {"y": Y, "z": None}))[1]
