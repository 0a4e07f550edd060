import argparse
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from manifold_isac import ModelWarning, read_channel
from manifold_isac.cli.channel_options import add_channel_arguments, given_channels


@pytest.fixture
def read(tmp_path):
    """Saves an array and reads it back as a channel."""

    def save_and_read(array, **options):
        np.save(tmp_path / "a.npy", array)
        return read_channel(tmp_path / "a.npy", **options)

    return save_and_read


def test_third_cell_of_column_vectors(write_mat, gaussian):
    cells = [gaussian(antennas, 4) for antennas in (16, 32, 64)]
    path = write_mat(H_total=cells)
    found = read_channel(path, cell=3, conjugate=True)
    assert_array_equal(found.channel, cells[2].conj().T)
    assert "H_total{3}" in found.description
    assert "4 users, 64 antennas, 1 realization; conjugated" in found.description

    plain = read_channel(path, variable="H_total{3}")
    assert_array_equal(plain.channel, cells[2].T)
    assert "add --conjugate" in plain.description
    with pytest.raises(ValueError, match=r"H_total\{2\} \(32x4 complex\).*--cell N.*from 1"):
        read_channel(path)
    for cell in (0, 4):
        with pytest.raises(ValueError, match="from 1"):
            read_channel(path, cell=cell)


def test_workspace_with_one_complex_matrix(write_mat, channel):
    path = write_mat(N=5, snr=np.arange(9.0), name="run", z=1j, setup={"G": channel, "K": 3})
    assert_array_equal(read_channel(path).channel, channel)
    assert_array_equal(read_channel(path, variable="setup").channel, channel)
    with pytest.raises(ValueError, match=r"no array X; it holds .*setup.G \(3x5 complex\)"):
        read_channel(path, variable="X")


@pytest.mark.parametrize("rival", [np.full((2, 4), 1j), np.ones((3, 5))])
def test_several_candidates_are_listed(write_mat, channel, rival):
    with pytest.raises(ValueError, match=r"a \(1x5 complex\).*--variable"):
        read_channel(write_mat(a=channel[0], b=rival))


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("Hr", "Hi"), ("reH", "imH"), ("I", "Q"), ("re", "im")]
)
def test_parts_in_two_variables(write_mat, channel, names):
    path = write_mat(**{names[1]: channel.imag, names[0]: channel.real})
    assert_array_equal(read_channel(path).channel, channel)


def test_parts_named_by_the_user(write_mat, channel):
    path = write_mat(a=channel.imag, b=channel.real, c=np.ones((2, 2)))
    assert_array_equal(read_channel(path, variable="b,a").channel, channel)
    with pytest.raises(ValueError, match="one shape"):
        read_channel(path, variable="b,c")


def test_parts_on_an_axis(read, channel):
    parts = [channel.real, channel.imag]
    assert_array_equal(read(np.stack(parts)).channel, channel)
    assert_array_equal(read(np.stack(parts, -1)).channel, channel)
    assert_array_equal(read(np.stack(parts, 1), axes="users,parts,antennas").channel, channel)
    assert_array_equal(read(np.hstack(parts), parts="halves").channel, channel)
    assert_array_equal(read(channel.view(float), parts="interleaved").channel, channel)
    with pytest.raises(ValueError, match="--axes users,antennas,parts"):
        read(np.stack(parts, -1)[:2])


def test_single_precision_and_singleton_axes(read, channel):
    single = channel.astype(np.complex64)
    assert_array_equal(
        read(single.T[None, :, None, :]).channel, single.astype(complex), strict=True
    )
    for shape in [(5,), (5, 1), (1, 5)]:
        assert_array_equal(read(channel[0].reshape(shape)).channel, channel[:1])


def test_square_matrix_asks_for_its_axes(read, gaussian):
    square = gaussian(4, 4)
    with pytest.raises(ValueError, match=r"square.*--axes users,antennas or --axes antennas,users"):
        read(square)
    assert_array_equal(read(square, axes="antennas,users").channel, square.T)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_axes(read, gaussian, order):
    channels = gaussian(4, 3, 2)
    names = [("realizations", "users", "antennas")[axis] for axis in order]
    assert_array_equal(read(channels.transpose(order), axes=names).channels, channels)


def test_realizations_and_users_count_from_one(read, gaussian):
    array, axes = gaussian(6, 6, 4), "antennas,users,realizations"
    with pytest.raises(ValueError, match=r"6x6x4.*--axes"):
        read(array)
    with pytest.raises(ValueError, match="add --realization N"):
        _ = read(array, axes=axes).channel
    for users in ("6,1-2", [6, 1, 2]):
        found = read(array, axes=axes, realization=4, select_users=users)
        assert_array_equal(found.channel, array[:, [5, 0, 1], 3].T)


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        pytest.param(
            (2, 3, 1, 1, 8, 4, 5),
            "realizations,users,users,antennas,antennas,snapshots,subcarriers",
            lambda array: array[1, :, 0, 0, :, 2, 3],
            id="Sionna frequency response",
        ),
        pytest.param(
            (2, 3, 1, 1, 8, 6, 20),
            "realizations,users,users,antennas,antennas,paths,snapshots",
            lambda array: array[1, :, 0, 0, :, :, 13].sum(-1),
            id="Sionna impulse response",
        ),
        pytest.param(
            (10, 2, 8, 40),
            "users,users=2,antennas,subcarriers",
            lambda array: array[:, 1, :, 33],
            id="DeepMIMO",
        ),
    ],
)
def test_arrays_of_python_simulators(read, gaussian, shape, axes, expected):
    array = gaussian(*shape)
    assert_allclose(read(array, axes=axes, realization=34).channel, expected(array))


def test_quadriga_coefficients_of_one_snapshot(write_mat, gaussian):
    coefficients = [gaussian(1, 8, 6) for _ in range(11)]
    found = read_channel(
        write_mat(H=coefficients), variable="H{:}", axes="users,users,antennas,paths,snapshots"
    )
    assert_allclose(found.channel, np.sum(coefficients, -1)[:, 0])


def test_deepmimo_matlab_dataset(write_mat, gaussian):
    users = [{"channel": gaussian(1, 8, 4), "loc": np.ones(3)} for _ in range(3)]
    found = read_channel(
        write_mat(DeepMIMO_dataset=[{"user": users}]),
        variable="DeepMIMO_dataset{1}.user{:}.channel",
        axes="users,users,antennas,subcarriers=2",
    )
    assert_array_equal(found.channel, [user["channel"][0, :, 1] for user in users])


@pytest.mark.parametrize("scale", [1e-5, 1e-200, 1e200])
def test_normalization(read, channel, scale):
    channel *= [[1], [30], [0]]
    rms = np.sqrt(np.mean(np.abs(channel) ** 2))
    overall = read(scale * channel, normalize="overall")
    assert_allclose(overall.channel, channel / rms)
    assert f"mean gain {20 * np.log10(scale * rms):.1f} dB" in overall.description
    each = read(scale * channel, normalize="per-user").channel
    assert_allclose(np.mean(np.abs(each) ** 2, axis=1), [1, 1, 0])


def test_real_values_get_a_warning(read, channel):
    with pytest.warns(ModelWarning, match="real values only") as caught:
        found = read(channel.real)
    assert found.warnings == (str(caught[0].message),)
    assert_array_equal(found.channel, channel.real)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ([[1j, 1, 1], [1, 1, np.nan]], "NaN or infinite values, first at user 2, antenna 3"),
        (np.zeros((2, 3)), "all zero"),
        (np.zeros((0, 3)), "empty"),
        (np.ones(65537), "limit is 65536"),
        (np.ones((257, 258)), "limit is 256: add --select-users"),
    ],
)
def test_unusable_channels(read, array, cause):
    with pytest.raises(ValueError, match=cause):
        read(array)


def test_limits_and_checks_apply_to_the_users_kept(read):
    array = np.full((300, 4), 1j)
    array[7] = np.nan
    assert read(array, axes="users,antennas", select_users="299-300").channel.shape == (2, 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"realization": 0}, "counts from 1"),
        ({"select_users": [0, 1]}, "counts from 1"),
        ({"select_users": "1-99999999999"}, r"in \[1, 3\]"),
        ({"select_users": "3-1"}, "such as"),
        ({"select_users": [1, 1]}, "twice"),
        ({"axes": "rows,columns"}, "takes the names"),
        ({"axes": "users,realizations"}, "must name the antennas"),
        ({"axes": "realizations,users,antennas"}, "has 3 names"),
        ({"axes": "users=4,antennas"}, "from 1 to 3"),
        ({"axes": "parts,antennas"}, "complex already"),
        ({"parts": "halves"}, "complex already"),
        ({"normalize": True}, "--normalize"),
        ({"conjugate": "no"}, "conjugate"),
    ],
)
def test_bad_options(read, channel, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(channel, **options)


def test_command_line_flags(write_mat, channel):
    parser = argparse.ArgumentParser()
    add_channel_arguments(parser)
    path = write_mat(H=[channel, 2 * channel])
    flags = ["--channel", str(path), "--cell", "2", "--conjugate", "--select-users", "2,3"]
    assert_array_equal(given_channels(parser.parse_args(flags))[0].channel, 2 * channel[1:].conj())
    assert given_channels(parser.parse_args([]))[0] is None
    with pytest.raises(ValueError, match="--cell can only be used with --channel"):
        given_channels(parser.parse_args(["--cell", "0"]))


@pytest.mark.parametrize("word", ["user_antennas", "rx-antennas", "UE_ant", "receive_antenna"])
def test_a_users_antennas_are_consecutive_rows(read, gaussian, word):
    array = gaussian(2, 8, 5)
    found = read(array, axes=f"{word},antennas,users", select_users=[4, 1], normalize="per-user")
    users = [array[..., user] / np.sqrt(np.mean(abs(array[..., user]) ** 2)) for user in (3, 0)]
    assert_allclose(found.channel, np.vstack(users))
    assert found.user_antennas == 2
    assert "2 users (4,1 of 1 to 5) with 2 antennas each" in found.description
    assert read(array, axes=f"{word}=2,antennas,users").user_antennas == 1
    assert read(array, axes="users,antennas,users").user_antennas == 1
