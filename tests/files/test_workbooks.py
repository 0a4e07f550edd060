import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from manifold_isac import read_capture, read_channel
from manifold_isac.files.formats.arrays import read_arrays


@pytest.fixture
def write_workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()  # Its first sheet stays empty.
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(list(row))
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


def test_a_sheet_is_read_as_its_text(write_workbook):
    steps = [[None, level + 20, level] for level in (-20, 0, 20, 40)]
    rows = [["Sweep, run 3"], [], [None, "Pout (dBm)", "Pin\n(dBm)"], *steps]
    capture = read_capture(write_workbook(data=rows, notes=[["Measured warm"]]))
    assert_allclose(capture.input_samples, [0.1, 1, 10, 100])
    assert_allclose(capture.output_samples, [1, 10, 100, 1000])


def test_complex_cells_in_any_language(write_workbook):
    path = write_workbook(H=[["1,5+2i", 0.5, "3i"], ["4-0,5i", "5+6j", "-7,5+8i"]])
    assert_array_equal(
        read_channel(path).channel, [[1.5 + 2j, 0.5, 3j], [4 - 0.5j, 5 + 6j, -7.5 + 8j]]
    )


def test_sheets_are_variables(write_workbook, channel, gaussian):
    assert_allclose(
        read_channel(write_workbook(imag=channel.imag, real=channel.real)).channel, channel
    )
    path = write_workbook(near=channel.astype(str), far=(2 * channel).astype(str))
    with pytest.raises(ValueError, match="--variable near"):
        read_channel(path)
    assert_allclose(read_channel(path, variable="far").channel, 2 * channel)
    x, y = gaussian(2, 20)
    sheets = {"output": y, "input": x}
    capture = read_capture(
        write_workbook(**{key: ["IQ", *np.c_[z.real, z.imag]] for key, z in sheets.items()})
    )
    assert_allclose([capture.input_samples, capture.output_samples], [x, y])


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A1+1", None])
def test_spoilt_cell_is_named(write_workbook, cell):
    with pytest.raises(ValueError, match="line 3, column 2"):
        read_arrays(write_workbook(data=[[1.5, 2.5], [], [3.5, cell], [0.5, 1.5]]))


def test_missing_extra_and_old_workbooks(write_workbook, monkeypatch):
    path = write_workbook(data=[[1.5, 2.5]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r"pip install 'manifold-isac\[xlsx\]'"):
        read_arrays(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(ValueError, match=r"old \.xls"):
        read_arrays(path)
