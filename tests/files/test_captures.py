import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from manifold_isac import ModelWarning, read_capture


@pytest.fixture
def signals(gaussian):
    return gaussian(2, 20)


def assert_holds(capture, signals):
    assert_array_equal([capture.input_samples, capture.output_samples], signals)


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("I,Q", lambda x: (x.real, x.imag)),
        ("q,i", lambda x: (x.imag, x.real)),
        ("", lambda x: (x.real, x.imag)),
        ("", lambda x: (np.arange(20), x.real, x.imag)),
        ("", lambda x: (x,)),
        ("SampleRate,2e8\nI,Q\nV,V", lambda x: (x.real, x.imag)),
        ("time,I (V),Q (V)", lambda x: (np.arange(20) / 2e8, x.real, x.imag)),
    ],
)
def test_two_text_files(tmp_path, signals, header, columns):
    first = write_csv(tmp_path / "a.csv", header, *columns(signals[0]))
    second = write_csv(tmp_path / "b.csv", header, *columns(signals[1]))
    assert_holds(read_capture(first, second), signals)


@pytest.mark.parametrize(
    "header",
    ["I_out,Q_out,I_in,Q_in", "Iout,Qout,Iin,Qin", "yRe,yIm,xRe,xIm", "Output,,Input,\nI,Q,I,Q"],
)
def test_one_text_file_goes_by_names_not_order(tmp_path, signals, header):
    x, y = signals
    assert_holds(
        read_capture(write_csv(tmp_path / "a.csv", header, y.real, y.imag, x.real, x.imag)), signals
    )


def test_unnamed_columns_are_input_then_output(tmp_path, signals):
    x, y = signals
    assert_holds(
        read_capture(write_csv(tmp_path / "a.csv", "", x.real, x.imag, y.real, y.imag)), signals
    )
    np.save(tmp_path / "a.npy", signals)
    assert_holds(read_capture(tmp_path / "a.npy"), signals)


def test_workspace_with_two_outputs(write_mat, signals):
    x, y = signals[:, :, None]
    assert_holds(read_capture(write_mat(PA_out=y, PA_in=x, fs=2e8)), signals)
    path = write_mat(x=x, y=2 * y, y_all=y)
    with pytest.raises(ValueError, match=r"y_all \(20x1 complex\): add --output-variable"):
        read_capture(path)
    assert_holds(read_capture(path, output_variable="y_all"), signals)
    with pytest.raises(ValueError, match="both x in"):
        read_capture(path, output_variable="x")


def test_columns_of_unknown_meaning_must_be_named(tmp_path, signals):
    x, y = signals
    first = write_csv(tmp_path / "a.csv", "CH1,CH2", x.real, x.imag)
    second = write_csv(tmp_path / "b.csv", "", np.arange(20) / 7, y.real, y.imag)
    with pytest.raises(ValueError, match=r"CH1 \(20 real\).*--input-variable"):
        read_capture(first, second)
    capture = read_capture(
        first, second, input_variable="CH1,CH2", output_variable="table/2,table/3"
    )
    assert_holds(capture, signals)


def test_faulty_captures(tmp_path, signals):
    np.save(tmp_path / "a.npy", signals[0])
    with pytest.raises(ValueError, match="give the output's file too"):
        read_capture(tmp_path / "a.npy")
    signals[1, 4] = np.nan
    np.save(tmp_path / "b.npy", signals[1])
    with pytest.raises(ValueError, match=r"NaN .* sample 5"):
        read_capture(tmp_path / "a.npy", tmp_path / "b.npy")


@pytest.mark.parametrize("columns", [4, 9])
def test_columns_of_any_matrix_can_be_named(write_mat, signals, columns):
    x, y = signals
    matrix = np.pad(np.column_stack([x.real, x.imag]), [(0, 0), (0, columns - 2)])
    assert_holds(read_capture(write_mat(X=matrix, y=y), input_variable="X/1,X/2"), signals)
    assert_holds(read_capture(write_mat(X=matrix, y=y), input_variable="X(:,1),X(:,2)"), signals)


def test_guesses_are_told_and_can_be_overruled(tmp_path, signals):
    x, y = signals
    path = write_csv(tmp_path / "a.csv", "", np.arange(20), y.real, y.imag, x.real, x.imag)
    with pytest.warns(ModelWarning) as told:
        read_capture(path)
    assert "left out column 1" in str(told[0].message)
    assert str(told[1].message).endswith("add --input-variable table/2")
    assert_holds(read_capture(path, input_variable="table/2"), signals)


def write_sigmf(stem, samples, rate=1e8, channels=1):
    samples.astype("<c8").tofile(f"{stem}.sigmf-data")
    fields = {"datatype": "cf32_le", "sample_rate": rate, "num_channels": channels}
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": []}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(meta | {"annotations": []}))


def test_sigmf(tmp_path, monkeypatch, signals):
    monkeypatch.chdir(tmp_path)
    signals = signals.astype("c8")
    write_sigmf("tx", signals[0])
    write_sigmf("rx", signals[1])
    write_sigmf("both", signals.T, rate=5e7, channels=2)
    for paths in ("tx.sigmf-data", "rx.sigmf-meta"), ("tx", "rx"), ("both.sigmf-meta",):
        assert_holds(read_capture(*paths), signals)
    assert read_capture("tx", "rx").sample_rate == 1e8
    with pytest.raises(ValueError, match="sample rates differ"):
        read_capture("tx", "both")
    Path("rx.sigmf-meta").write_text("{")
    with pytest.raises(ValueError, match="not a whole SigMF recording"):
        read_capture("tx", "rx")
    Path("rx.sigmf-meta").unlink()
    with pytest.raises(ValueError, match=r"no \.sigmf-meta beside it.*--sample-type"):
        read_capture("tx", "rx.sigmf-data")
    assert_holds(read_capture("tx", "rx.sigmf-data", sample_type="cf32"), signals)
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ValueError, match=r"manifold-isac\[sigmf\]"):
        read_capture("both")


@pytest.mark.parametrize(("datatype", "dtype"), [("cf32_le", "<f4"), ("ci16_be", ">i2")])
def test_sigmf_segments_have_headers(tmp_path, signals, datatype, dtype):
    signals = np.round(16 * signals) / 128
    parts = signals.T.copy().view(float) * (2**15 if "i" in dtype else 1)
    first, second = (piece.astype(dtype).tobytes() for piece in np.split(parts, [7]))
    (tmp_path / "a.dat").write_bytes(b"head" + first + b"again" + second + b"end")
    fields = {"datatype": datatype, "dataset": "a.dat", "num_channels": 2, "trailing_bytes": 3}
    segments = [{"core:sample_start": n, "core:header_bytes": size} for n, size in ((0, 4), (7, 5))]
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": segments}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta | {"annotations": []}))
    assert_holds(read_capture(tmp_path / "a.sigmf-meta"), signals)


@pytest.mark.parametrize(
    ("name", "dtype", "scale", "zero"),
    [
        ("complex128", "<f8", 1, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("sc8", "i1", 128, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_raw_samples(tmp_path, signals, name, dtype, scale, zero):
    signals = np.round(16 * signals) / 128
    paths = tmp_path / "tx.bin", tmp_path / "rx.dat"
    signals[0].astype("<c8").tofile(paths[0])
    (signals[1].view(float) * scale + zero).astype(dtype).tofile(paths[1])
    with pytest.raises(ValueError, match="add --sample-type"):
        read_capture(*paths)
    paths[1].write_bytes(paths[1].read_bytes() + b"\0")
    with pytest.warns(ModelWarning, match="left out the last 1 bytes"):
        assert_holds(read_capture(*paths, sample_type=f"cf32,{name}"), signals)
    with pytest.raises(ValueError, match="--sample-type must be"):
        read_capture(*paths, sample_type="rf32")


INPUT_DBM = np.arange(12.0)
OUTPUT_DBM = 20 + INPUT_DBM - 0.02 * INPUT_DBM**2
PHASE_DEG = 0.1 * INPUT_DBM**2
SWEEP = 10 ** (INPUT_DBM / 20), 10 ** (OUTPUT_DBM / 20) * np.exp(1j * np.radians(PHASE_DEG))


def assert_holds_sweep(capture):
    assert_allclose([capture.input_samples, capture.output_samples], SWEEP, rtol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Pin_dBm,Pout_dBm,Phase_deg", (INPUT_DBM, OUTPUT_DBM, PHASE_DEG)),
        ("AM/PM (deg),Pout in dBm,Pin in dBm", (PHASE_DEG, OUTPUT_DBM, INPUT_DBM)),
        ("PindBm,PoutdBm,PhaseDeg", (INPUT_DBM, OUTPUT_DBM, PHASE_DEG)),
        ("Pin/dBm,Pout/dBW,Phase/deg", (INPUT_DBM, OUTPUT_DBM - 30, PHASE_DEG)),
        ("Source (dBm),S21 (dB),S21 (deg)", (INPUT_DBM, OUTPUT_DBM - INPUT_DBM, PHASE_DEG)),
        (
            "RF Input Power (mW),RF Output Power [W],phase_rad",
            (SWEEP[0] ** 2, abs(SWEEP[1]) ** 2 / 1000, np.angle(SWEEP[1])),
        ),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_power_sweeps_go_by_names_and_units(tmp_path, header, columns, direction):
    columns = [column[::direction] for column in columns]
    assert_holds_sweep(read_capture(write_csv(tmp_path / "a.csv", header, *columns)))


def test_power_sweeps_in_other_forms(tmp_path, write_mat):
    with pytest.warns(ModelWarning) as told:
        assert_holds_sweep(
            read_capture(write_mat(Pin=INPUT_DBM, Pout=OUTPUT_DBM, phase=PHASE_DEG, PAE=PHASE_DEG))
        )
    for text in "did not use PAE", "Pin to be in dBm", "phase to be in degrees":
        assert any(text in str(warning.message) for warning in told)

    book = openpyxl.Workbook()
    for row in [("Pin", "Pout", "Phase"), *zip(INPUT_DBM, OUTPUT_DBM, PHASE_DEG, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_holds_sweep(read_capture(tmp_path / "a.xlsx"))

    path = write_csv(tmp_path / "a.csv", "", INPUT_DBM, OUTPUT_DBM, PHASE_DEG)
    with pytest.raises(ValueError, match="add --power-sweep"):
        read_capture(path)
    assert_holds_sweep(read_capture(path, power_sweep=True))


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("Pin,Pout_1,Pout_2", (INPUT_DBM, OUTPUT_DBM, OUTPUT_DBM), "add --output-variable"),
        ("Pin,Pout", (INPUT_DBM % 6, OUTPUT_DBM), "several sweeps"),
        ("Pin,Pout,Freq", (INPUT_DBM, OUTPUT_DBM, INPUT_DBM // 6), "several values of Freq"),
        ("Pin,Pout", (INPUT_DBM, OUTPUT_DBM + np.nan), "NaN"),
        ("Pin (W),Pout (W)", (INPUT_DBM, OUTPUT_DBM), "not positive at step 1"),
        ("Pin,Pout", (INPUT_DBM[:3], OUTPUT_DBM[:3]), "4 or more"),
    ],
)
def test_faulty_power_sweeps(tmp_path, header, columns, cause):
    with pytest.raises(ValueError, match=cause):
        read_capture(write_csv(tmp_path / "a.csv", header, *columns))
