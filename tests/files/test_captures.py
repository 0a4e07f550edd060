import numpy as np
import pytest
from numpy.testing import assert_array_equal

from manifold_isac.files.readers.captures import read_capture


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
