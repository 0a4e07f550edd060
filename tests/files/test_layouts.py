"""Tables with indices or blocks, and advice on axes, which is tested by following it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from manifold_isac import read_capture, read_channel
from manifold_isac.files.formats.arrays import read_arrays


@pytest.fixture
def read(tmp_path):
    """Saves a text or an array, and reads it back as a channel."""

    def save_and_read(content, **options):
        if isinstance(content, str):
            (tmp_path / "a.csv").write_text(content)
            return read_channel(tmp_path / "a.csv", **options)
        np.save(tmp_path / "a.npy", content)
        return read_channel(tmp_path / "a.npy", **options)

    return save_and_read


def entries(array, row="{0},{1},{re},{im}"):
    return "".join(
        row.format(*np.add(index, 1), re=value.real, im=value.imag, h=value, odd=index[0] / 7)
        + "\n"
        for index, value in np.ndenumerate(array)
    )


def rows(matrix, start=""):
    return "".join(start + ",".join(map(str, row)) + "\n" for row in matrix)


def advice(message, flag="--axes"):
    return re.findall(rf"(?:add|as in|or|guessed) {flag} ([\w,-]+)", str(message))


def refusal(read, content, **options):
    with pytest.raises(ValueError, match="--") as caught:
        read(content, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("header", "row", "guessed"),
    [
        ("user,antenna,real,imag", "UE{0},{1},{re},{im}", False),
        ("rx_ant,tx_ant,real,imag", "{0},{1},{re},{im}", False),
        ("h,TxIndex,RxIndex", "{h},{1},{0}", False),
        ("user,distance,antenna,h", "{0},{odd},{1},{h}", True),
        ("user,re,im", "{0},{re},{im}", False),
        ("k,n,re,im", "{0},{1},{re},{im}", True),
        ("Nutzer,Antenne,re,im", "Raum {0},A{1},{re},{im}", True),
        ("who,re,im", "u{0},{re},{im}", True),
        ("", "{0},{1},{re},{im}", True),
        ("", "{1} {0} {h}", True),
    ],
)
def test_index_columns_are_known_by_their_values(read, gaussian, header, row, guessed):
    channel = gaussian(3, 11)
    found = read(f"{header}\n{entries(channel, row)}")
    assert_array_equal(found.channel, channel)
    assert bool(found.warnings) == guessed


def test_order_of_rows_does_not_matter(read, gaussian):
    channel = gaussian(11, 3)
    lines = sorted(entries(channel, "UE{0},{1},{re},{im}").splitlines())
    assert_array_equal(read("\n".join(["ue,ant,re,im", *lines])).channel, channel)
    lines = entries(channel[0], "{0},{re},{im}").splitlines()[::-1]
    assert_array_equal(read("\n".join(["antenna,re,im", *lines])).channel, channel[:1])


def test_unclear_index_columns_are_asked_about(read, gaussian):
    square, cube = gaussian(3, 3), gaussian(4, 2, 5)
    text = "a,b,re,im\n" + entries(square)
    assert_array_equal(read(text, axes=advice(refusal(read, text))[0]).channel, square)
    text = "a,b,c,h\n" + entries(cube, "{0},{1},{2},{h}")
    message = refusal(read, text)
    assert "column a, then column b, then column c" in message
    assert_array_equal(read(text, axes=advice(message)[0]).channels, cube)


def test_indices_beside_whole_rows(read, gaussian):
    cube = gaussian(4, 3, 5)
    text = "trial,a,b,c,d,e\n" + "".join(rows(page, f"{n},") for n, page in enumerate(cube))
    assert_array_equal(read(text).channels, cube)


@pytest.mark.parametrize("header", ["k,n,re,im", "user,antenna,re,im", ""])
def test_missing_and_repeated_entries_are_refused(read, channel, header):
    lines = entries(channel).splitlines()
    for body in lines[:-1], [*lines[:-1], lines[0]]:
        with pytest.raises(ValueError, match="one row for each"):
            read("\n".join([header, *body]))


def test_two_columns_of_unknown_meaning_are_asked_about(read, channel):
    text = "k,n,u,v\n" + entries(channel)
    columns = re.findall(r"--columns (\S+)", refusal(read, text))[0]
    assert_array_equal(read(text, columns=columns).channel, channel)


def test_data_that_repeats_is_no_index(read):
    signs = np.array([[1, 1, 1, 1, 1], [1, -1, 1, -1, 1], [1, 1, -1, -1, 1], [1, -1, -1, 1, 1]])
    assert_array_equal(read(rows(signs)).channel, signs)


def test_what_is_left_out_is_told(read, channel):
    body = [f"{count},{rows([row]).strip()},ok" for count, row in enumerate(channel)]
    found = read("\n".join(["id,a,b,c,d,e,remark", *body]))
    assert "left out column id" in found.description
    assert "left out the text in column remark" in found.description
    assert "left out column 1" in read("\n".join(body)).warnings[0]


@pytest.mark.parametrize(
    ("heading", "guessed"),
    [("# realization {}\n", False), ("\nSnapshot {}\n", False), ("\nH(:,:,{}) =\n\n", True)],
)
def test_headed_blocks_are_realizations(read, gaussian, heading, guessed):
    cube = gaussian(2, 3, 5)
    text = "".join(heading.format(count) + rows(page) for count, page in enumerate(cube, 1))
    found = read(f"My channels\n{text}")
    assert_array_equal(found.channels, cube)
    assert bool(found.warnings) == guessed
    assert_array_equal(read(text.replace(")\n", ")\n\n", 1)).channels, cube)
    assert_array_equal(read(text, variable="rows").channel, cube.reshape(6, 5).T)
    with pytest.raises(ValueError, match="blocks of different sizes"):
        read(text + rows(cube[0, :1]))


def test_headings_name_their_axis(read, channel, gaussian):
    users = "".join(f"# user {n}\n{rows(row[:, None])}" for n, row in enumerate(channel))
    assert_array_equal(read(users).channel, channel)
    parts = f"Imaginary part\n{rows(channel.imag)}Real part\n{rows(channel.real)}"
    assert_array_equal(read(parts).channel, channel)
    cube = gaussian(2, 3, 5)
    band = "".join(f"# tone {n}\nue,ant,re,im\n{entries(page)}" for n, page in enumerate(cube))
    assert_array_equal(read(band, wideband=True).channel, cube)


def test_blocks_without_headings_are_joined_with_a_warning(read, gaussian):
    cube = gaussian(2, 3, 8)
    text = "\n".join(map(rows, cube))
    found = read(text)
    assert_array_equal(found.channel, cube.reshape(6, 8))
    assert "second starts in line 5" in found.warnings[0]
    (variable,) = advice(found.warnings, "--variable")
    assert_array_equal(read(text, variable=variable).channels, cube)
    assert not read(rows(cube[0]).replace("\n", "\n\n")).warnings


@pytest.mark.parametrize("shape", [(4, 512), (512, 4), (2000,)])
@pytest.mark.parametrize("printed", [str, repr])
def test_abbreviated_printouts_are_refused(read, gaussian, shape, printed):
    with pytest.raises(ValueError, match="values are missing"):
        read(printed(gaussian(*shape)))


def test_other_printouts(read):
    for text in "   0  1  ...  9\n0  1i  2i  ...  3i\n", "1i 2i 3i\n ⋮\n4i 5i 6i\n":
        with pytest.raises(ValueError, match="values are missing"):
            read(text)
    with pytest.raises(ValueError, match="a few columns at a time"):
        read(" Columns 1 through 2\n1i 2i\n Columns 3 through 4\n3i 4i\n")
    assert_array_equal(
        read("H = [1i 2i ...\n 3i; 4i 5i ...\n 6i];").channel.imag, [[1, 2, 3], [4, 5, 6]]
    )


def test_guess_among_singleton_axes_names_the_other_readings(read, gaussian):
    array = gaussian(24, 1, 8, 1)
    found = read(array)
    guess, deepmimo, *others = advice(found.warnings[0])
    assert_array_equal(read(array, axes=guess).channel, found.channel)
    assert_array_equal(read(array, axes=deepmimo).channel, array.squeeze())
    assert (24, 1, 8) in [read(array, axes=axes).channels.shape for axes in others]


@pytest.mark.parametrize(
    ("shape", "real", "first"),
    [
        ((20, 2, 3, 8), True, "realizations,parts,users,antennas"),
        ((20, 8, 2, 2), True, "realizations,antennas,users,parts"),
        ((20, 2, 8), False, "realizations,users,antennas"),
        ((300, 1, 8, 4), False, "users,users,antennas,subcarriers"),
        (
            (5, 3, 1, 1, 8, 2, 4),
            False,
            "realizations,users,users,antennas,antennas,snapshots,subcarriers",
        ),
    ],
)
def test_every_suggestion_works(read, gaussian, shape, real, first):
    array = gaussian(*shape).real if real else gaussian(*shape)
    pattern = r"--axes (\S+)(?: --select-users (\S+))? \(.*?(\d+) users?"
    pattern += r"(?: with (\d+) antennas each)?, (\d+) antenna"
    suggestions = re.findall(pattern, refusal(read, array))
    assert suggestions[0][0] == first
    for axes, selection, users, each, antennas in suggestions:
        found = read(array, axes=axes, select_users=selection or None)
        rows = (4 if selection else int(users)) * int(each or 1)
        assert found.channels.shape[1:] == (rows, int(antennas))
        assert found.user_antennas == int(each or 1)
        assert found.channels.imag.all()


def test_matlab_has_its_matrix_first_and_drops_trailing_axes(write_mat, read, gaussian):
    array = gaussian(8, 3, 20)
    path = write_mat(H=array)
    assert advice(refusal(read_channel, path))[0] == "antennas,users,realizations"
    axes = "antennas,users,subcarriers,snapshots"
    assert_array_equal(read_channel(path, axes=axes).channels, array.T)
    message = refusal(read, array, axes=axes)
    assert "has 4 names" in message
    assert read(array, axes=advice(message)[0]).channels.size == array.size


def test_axes_that_contradict_the_headers_get_a_warning(read, channel):
    found = read("user,antenna,re,im\n" + entries(channel), axes="antennas,users")
    assert "what the file calls users" in found.warnings[0]


def test_blocked_users_are_named_as_in_the_file(read, gaussian):
    channel = gaussian(6, 8)
    channel[2] = 0
    (warning,) = read(channel, select_users="2-6").warnings
    assert "user 3 has" in warning
    found = read(channel, select_users=advice(warning, "--select-users")[0])
    assert_array_equal(found.channel, channel[[1, 3, 4, 5]])
    assert not found.warnings


def test_parts_of_an_array(write_mat, gaussian):
    columns, cube = gaussian(30, 9).real, gaussian(3, 5, 6)
    path = write_mat(X=columns, y=gaussian(1, 30), H=cube)
    for variable in "X/1,X/9", "X(:,1), X(:,9)":
        capture = read_capture(path, input_variable=variable, output_variable="y")
        assert_array_equal(capture.input_samples, columns[:, 0] + 1j * columns[:, 8])
    assert_array_equal(read_channel(path, variable="H(2:3,1:2:5,6)").channel, cube[1:, ::2, 5])
    for variable in "X/10", "H(:,:,0)", "H(:,:,7)", "H(:,1)":
        with pytest.raises(ValueError, match="is not a part of"):
            read_channel(path, variable=variable)


def test_wideband_keeps_the_band_together(read, gaussian):
    array, axes = gaussian(3, 8, 6, 2), "users,antennas,subcarriers,snapshots"
    band = array.transpose(3, 2, 0, 1)
    assert_array_equal(read(array, axes=axes, wideband=True).channels, band)
    assert read(array, axes=axes).channels.shape == (12, 3, 8)
    options = {"realization": 2, "select_users": [3, 1], "normalize": "per-user"}
    kept = band[1][:, [2, 0]]
    rms = np.sqrt(np.mean(np.abs(kept) ** 2, axis=(0, 2), keepdims=True))
    assert_allclose(read(array, axes=axes, wideband=True, **options).channel, kept / rms)


def test_wideband_needs_subcarriers_but_not_all_of_them(read, gaussian):
    array = gaussian(6, 3, 8)
    array[3] = 0
    message = refusal(read, array, axes="snapshots,users,antennas", wideband=True)
    assert "--wideband needs an axis of subcarriers" in message
    found = read(array, axes=advice(message)[0], wideband=True)
    assert_array_equal(found.channel, array)
    assert "all zero on subcarrier 4" in found.warnings[0]


def test_other_readers_keep_a_grid_of_whole_numbers_as_it_is(tmp_path):
    grid = [[0, y, z] for y in range(2) for z in range(3)]
    (tmp_path / "a.csv").write_text("x,y,z\n" + rows(grid))
    assert read_arrays(tmp_path / "a.csv")["table"].tolist() == grid


@pytest.mark.parametrize(
    ("suffix", "shape", "axes", "expected"),
    [
        (".mat", (1, 30, 3, 16), "realizations,users,antennas", (30, 3, 16)),
        (".mat", (2, 8, 5, 3), "user_antennas,antennas,paths,snapshots", (3, 2, 8)),
        (".npy", (5, 2, 8, 6), "users,user_antennas,antennas,subcarriers", (6, 10, 8)),
        (".npy", (3, 20, 8), "users,realizations,antennas", (20, 3, 8)),
        (
            ".npy",
            (1, 1, 16, 3, 1, 2, 6),
            "realizations,antennas,antennas,users,users,snapshots,subcarriers",
            (12, 3, 16),
        ),
    ],
)
def test_the_right_axes_are_among_the_offers(tmp_path, gaussian, suffix, shape, axes, expected):
    path, array = tmp_path / f"a{suffix}", gaussian(*shape)
    savemat(path, {"H": array}) if suffix == ".mat" else np.save(path, array)
    assert axes in advice(refusal(read_channel, path))
    assert read_channel(path, axes=axes).channels.shape == expected


def test_paths_are_not_offered_as_a_band(tmp_path, gaussian):
    path, gains = tmp_path / "a.npz", gaussian(2, 1, 1, 8, 5, 4)
    np.savez(path, a=gains, tau=np.ones((2, 1, 5)))
    (axes,) = advice(refusal(read_channel, path))
    assert_allclose(read_channel(path, axes=axes).channels[0], gains[:, 0, 0, :, :, 0].sum(-1))
    for given in None, axes:
        message = refusal(read_channel, path, axes=given, wideband=True)
        assert "must first be turned into subcarriers" in message
        assert not advice(message)
