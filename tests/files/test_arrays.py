import gzip
import json
import pickle
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from manifold_isac import ModelWarning, read_array, read_capture, read_channel
from manifold_isac.files.formats import contents, text
from manifold_isac.files.formats.arrays import read_arrays
from manifold_isac.files.readers.matrices import read_matrix


def test_matlab_entries_are_named_and_ordered_as_in_matlab(write_mat, gaussian):
    cube, first, second = gaussian(2, 3, 4), gaussian(4, 2), gaussian(1, 3)
    arrays = read_arrays(
        write_mat(
            cube=cube,
            cells=[first, {"h": second}],
            user=({"h": first}, {"h": second}),
            settings='{"angle": "60°"}',
        )
    )
    expected = {
        "cube": cube,
        "cells{1}": first,
        "cells{2}.h": second,
        "user(1).h": first,
        "user(2).h": second,
        "settings": '{"angle": "60°"}',
    }
    assert arrays.keys() == expected.keys()
    for name, value in expected.items():
        assert_array_equal(arrays[name], value, strict=True)


def test_cells_of_a_matrix_count_down_its_columns(tmp_path):
    cells = np.empty((2, 2), object)
    for row, column in np.ndindex(2, 2):
        cells[row, column] = np.array([[row, column]])
    scipy.io.savemat(tmp_path / "a.mat", {"C": cells})
    assert read_arrays(tmp_path / "a.mat")["C{2}"].tolist() == [[1, 0]]


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_matrices_are_named_but_never_expanded(tmp_path, channel, version):
    variables = {"H": channel, "S": scipy.sparse.csc_matrix(channel)}
    scipy.io.savemat(tmp_path / "a.mat", variables, format=version)
    assert_array_equal(read_arrays(tmp_path / "a.mat")["H"], channel)
    with pytest.raises(ValueError, match="is a sparse matrix"):
        read_matrix(tmp_path / "a.mat", variable="S")


def test_strings_come_as_scalars(tmp_path):
    np.savez(tmp_path / "a.npz", settings='{"a": 1}')
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["settings"] = '{"a": "é"}'
    assert read_arrays(tmp_path / "a.npz")["settings"][()] == '{"a": 1}'
    assert read_arrays(tmp_path / "a.h5")["settings"][()] == '{"a": "é"}'


@pytest.mark.parametrize("fields", [("r", "i"), ("real", "imag"), ("Re", "Im"), ("I", "Q")])
def test_compound_types_are_complex_in_either_field_order(tmp_path, channel, fields):
    records = np.empty(channel.shape, [(name, ">f4") for name in reversed(fields)])
    records[fields[0]], records[fields[1]] = channel.real, channel.imag
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["site/H"] = records
    assert_array_equal(read_arrays(tmp_path / "a.h5")["site/H"], channel.astype(np.complex64))


def test_format_is_told_by_content(tmp_path, channel):
    np.save(tmp_path / "a.npy", channel)
    assert_array_equal(
        read_arrays((tmp_path / "a.npy").rename(tmp_path / "a.dat"))["array"], channel
    )


def test_missing_empty_and_foreign_files(tmp_path):
    for content, cause in [
        (b"", "is empty"),
        (pickle.dumps([1j]), "pickled"),
        (bytes(range(1, 200)), "neither text nor"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS pointer"),
    ]:
        (tmp_path / "a.mat").write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            read_arrays(tmp_path / "a.mat")
    with pytest.raises(ValueError, match="does not exist"):
        read_arrays(tmp_path / "b.mat")
    with pytest.raises(ValueError, match="is a folder"):
        read_arrays(tmp_path)


def assert_every_cut_is_reported(path):
    whole = path.read_bytes()
    for length in range(20, len(whole) - 8, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"^[^\n]*truncated[^\n]*$"):
            read_arrays(path)


def test_truncated_matlab_file(write_mat, channel):
    assert_every_cut_is_reported(write_mat(H=channel))


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez_compressed)])
def test_truncated_numpy_file(tmp_path, channel, name, save):
    save(tmp_path / name, channel)
    assert_every_cut_is_reported(tmp_path / name)


def test_pickled_arrays_are_never_loaded(tmp_path, channel):
    np.save(tmp_path / "a.npy", {"H": channel})
    with pytest.raises(ValueError, match="pickled"):
        read_channel(tmp_path / "a.npy")
    np.savez(tmp_path / "b.npz", H=channel, settings={"a": 1})
    with pytest.warns(ModelWarning, match=r"did not read settings \(pickled"):
        assert_array_equal(read_channel(tmp_path / "b.npz").channel, channel)
    np.savez(tmp_path / "c.npz", H={"a": channel}, positions=channel.real)
    with pytest.raises(ValueError, match=r"H \(pickled"):
        read_channel(tmp_path / "c.npz")


def test_hdf5_never_leaves_the_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["H"] = np.ones((2, 3))
    np.ones(6).tofile(tmp_path / "raw")
    layout = h5py.VirtualLayout((2, 3), float)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "H", (2, 3))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "H")
        file["soft"] = h5py.SoftLink("/link")
        file.create_dataset("raw", (2, 3), float, external=[(tmp_path / "raw", 0, 48)])
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(ValueError, match=r"no numeric array.*link \(an external.*raw.*virtual"):
        read_arrays(tmp_path / "a.h5")


def test_hdf5_group_that_contains_itself(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("loop")
        group["again"] = group
    with pytest.raises(ValueError, match="contains itself"):
        read_arrays(tmp_path / "a.h5")


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("H.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (2**14, 2**14)}
        np.lib.format.write_array_header_1_0(member, header)


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (2**14, 2**14), "u1", compression="gzip")


def huge_cell_in_struct(path):
    scipy.io.savemat(path, {"s": {"c": np.zeros((3, 7), object)}}, appendmat=False)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("ii", 3, 7), struct.pack("ii", 2**14, 2**14))
    )


def huge_compressed_variable(path):
    scipy.io.savemat(path, {}, appendmat=False)
    packed = zlib.compress(struct.pack("II", 14, 2**31) + bytes(1000))
    path.write_bytes(path.read_bytes() + struct.pack("II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    "write", [huge_npz, huge_hdf5, huge_cell_in_struct, huge_compressed_variable]
)
def test_oversized_files_are_refused_before_allocating(tmp_path, write):
    write(tmp_path / "huge")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"too large.*67,108,864 numbers"):
            read_arrays(tmp_path / "huge")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_size_limit_covers_all_variables_together(write_mat, monkeypatch):
    monkeypatch.setattr(contents, "MAX_NUMBERS", 1000)
    assert read_arrays(write_mat(a=np.ones((20, 30))))["a"].sum() == 600
    with pytest.raises(ValueError, match="too large"):
        read_arrays(write_mat(a=np.ones((20, 30)), b=[np.ones((20, 30))]))


def test_text_has_a_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    (tmp_path / "a.csv").write_text("1+2i\n" * 30)
    with pytest.raises(ValueError, match="too large"):
        read_arrays(tmp_path / "a.csv")


def test_matrix_by_preferred_name_or_flag(write_mat, channel):
    assert_array_equal(read_matrix(write_mat(analog=channel, precoder=channel.T)), channel.T)
    path = write_mat(F=channel[None], W=channel.T)
    assert_array_equal(read_matrix(path, variable="F"), channel)
    with pytest.raises(ValueError, match=r"F \(1x3x5 complex\), W .* --precoder-variable F"):
        read_matrix(path, flag="--precoder-variable")


def test_matrix_shapes(tmp_path, channel, gaussian):
    path = tmp_path / "a.npy"
    np.save(path, channel[0])
    assert_array_equal(read_matrix(path), channel[:1].T)
    np.save(path, np.stack([channel.real, channel.imag], -1))
    assert_array_equal(read_matrix(path), channel)
    np.save(path, gaussian(2, 3, 4))
    with pytest.raises(ValueError, match="2x3x4, not a matrix"):
        read_matrix(path)


FOREIGN = {
    "XML": [
        '<?xml version="1.0"?>\n<a x="0" y="1"/>',
        "<layout>\n<y> 0.5 </y>\n<y> 1 </y>\n</layout>",
    ],
    "YAML": [
        "elements:\n  - x: 0\n    y: 0.5\n  - x: 0\n    y: 1.0\n",
        "# panel\npin:\n- -20\n- -10\n- 0\n",
        "%YAML:1.0\nP: !!opencv-matrix\n  data: [ 0., 1.,\n    2., 3. ]\n",
        "pin: [1, 2, 3]\npout: [4, 5, 6]\n",
        "a:\n  y: 0.5\nb:\n  y: 1.5\n",
    ],
    "TOML": ["[[element]]\ny = 0.5\n[[element]]\ny = 1.0\n"],
    "MDIF": ["VAR f = 2e9\nBEGIN sweep\n% Pin(real) Pout(real)\n1 11\n2 12\nEND\n"],
    "Touchstone": [
        "! VNA\n# GHz S MA R 50\n1 0.5 30\n2 0.4 60\n",
        "#hz s ri r 50.0\r\n1 2 3\r\n",
        "# Hz S RI R 50 ! port 1\n1 2 3\n",
        "[Version] 2.0\n[Number of Ports] 1\n1 2 3\n",
    ],
    "CITIfile": ["CITIFILE A.01.00\nBEGIN\n1,2\n3,4\nEND\n"],
    "not valid JSON": ['{"pin": [1, 2,\n3, 4\n'],
    "gzip": [gzip.compress(b"1,2\n3,4\n")],
    "tar archive": [tarfile.TarInfo("a.csv").tobuf()],
    "Rohde & Schwarz": [b"{TYPE: SMU-WV,0}{WAVEFORM-65:#" + bytes(range(64)) + b"}"],
    "WAV": [b"RIFF\x64\0\0\0WAVEfmt " + bytes(range(88))],
}


@pytest.mark.parametrize("name", FOREIGN)
@pytest.mark.parametrize("read", [read_channel, read_array, read_capture])
def test_foreign_formats_are_refused_by_name(tmp_path, name, read):
    for content in FOREIGN[name]:
        (tmp_path / "a.dat").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        with pytest.raises(ValueError, match=name):
            read(tmp_path / "a.dat")
        with pytest.raises(ValueError, match=f"{name}|is not one"):
            read_capture(tmp_path / "a.dat", sample_type="ci16")


@pytest.mark.parametrize(
    "heading",
    [b"Rate=1e8;Format=int16;", b"Bench 3, the first run\n", b"#3256", b"<Fs>1000000</Fs>"],
)
@pytest.mark.parametrize("sample_type", [None, "ci16"])
def test_a_text_heading_is_never_read_as_samples(tmp_path, heading, sample_type):
    (tmp_path / "a.iq").write_bytes(heading + bytes(range(256)))
    with pytest.raises(ValueError, match="text heading"):
        read_capture(tmp_path / "a.iq", sample_type=sample_type)


def test_a_table_under_settings_is_no_foreign_format(tmp_path):
    for above in "<Header>\nUsers: 2\n", "[Setup]\nusers = 2\n", "---\nsite:\n  - roof\n---\n":
        (tmp_path / "a.csv").write_text(f"{above}1i,2i,3i\n4i,5i,6i\n")
        assert_array_equal(read_channel(tmp_path / "a.csv").channel.imag, [[1, 2, 3], [4, 5, 6]])


def test_json_matrices(tmp_path, channel):
    for document in (
        {"fc": 28e9, "H": {"real": channel.real.tolist(), "imag": channel.imag.tolist()}},
        [[{"re": z.real, "im": z.imag} for z in row] for row in channel],
        np.stack([channel.real, channel.imag], -1).tolist(),
        {"H": channel.astype(str).tolist()},
        channel.astype(str).tolist(),
    ):
        (tmp_path / "a.json").write_text(json.dumps(document))
        assert_array_equal(read_channel(tmp_path / "a.json").channel, channel)


@pytest.mark.parametrize(("name", "kind"), [("a.s1p", "Touchstone"), ("a.yml", "YAML")])
def test_a_format_that_looks_like_a_table_goes_by_its_name(tmp_path, name, kind):
    (tmp_path / name).write_text("#\n1 0.5 30\n2 0.4 60\n" if kind != "YAML" else "a: 0\nb: 1\n")
    with pytest.raises(ValueError, match=kind):
        read_arrays(tmp_path / name)


def test_raw_samples_beside_their_description_get_a_warning(tmp_path):
    for name in "a.bin", "b.bin":
        np.exp(1j * np.arange(20)).tofile(tmp_path / name)
    (tmp_path / "a.sigmf-meta").write_text("{}")
    with pytest.warns(UserWarning, match="did not heed a.sigmf-meta"):
        read_capture(tmp_path / "a.bin", tmp_path / "b.bin", sample_type="cf64")
