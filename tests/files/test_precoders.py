import json
import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from manifold_isac import ModelWarning, Scenario, evaluate
from manifold_isac.cli import main
from manifold_isac.files.readers.matrices import read_fitted_precoder, read_matrix


@pytest.fixture
def save(tmp_path):
    def write(suffix=".mat", **arrays):
        path = tmp_path / f"a{suffix}"
        scipy.io.savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
        return path

    return write


def advice(message):
    return [
        name.strip('",') for name in re.findall(r"--(?:precoder-)?variable (\S+)", str(message))
    ]


def advised(path, shape):
    """The precoder that each piece of advice in the refusal leads to."""
    with pytest.raises(ValueError, match="--precoder-variable") as caught:
        read_fitted_precoder(path, shape)
    return [read_fitted_precoder(path, shape, name)[0] for name in advice(caught.value)]


@pytest.mark.parametrize("chains", [3, 4])
@pytest.mark.parametrize("names", [("FRF", "FBB"), ("W_analog", "W_digital"), ("Fa", "Fd"), "PQ"])
def test_analog_and_digital_matrices_are_multiplied(save, gaussian, names, chains):
    analog, digital = np.exp(1j * gaussian(8, chains).real), gaussian(chains, 3)
    path = save(**{names[1]: digital, names[0]: analog}, H=gaussian(8, 3), snr=np.arange(5.0))
    precoder, origin = read_fitted_precoder(path, (8, 3))
    assert_allclose(precoder, analog @ digital)
    assert f"product {names[0]} * {names[1]}" in origin


def test_analog_matrix_alone_gets_a_warning(save, gaussian):
    analog, digital = gaussian(8, 3), gaussian(3, 3)
    path = save(FRF=analog, FBB=digital)
    with pytest.warns(ModelWarning, match="only the analog factor") as caught:
        assert_array_equal(read_fitted_precoder(path, (8, 3), "FRF")[0], analog)
    (product,) = advice(caught[0].message)
    assert_allclose(read_fitted_precoder(path, (8, 3), product)[0], analog @ digital)


def test_several_precoders_are_offered(save, gaussian):
    analog, digital, whole = gaussian(8, 3), gaussian(3, 3), gaussian(8, 3)
    path = save(FRF=analog, FBB=digital, Fopt=whole)
    assert_allclose(advised(path, (8, 3)), [analog @ digital, whole])
    assert_allclose(advised(save(A=analog, B=digital), (8, 3)), [analog @ digital, analog])
    with pytest.raises(ValueError, match=r"= \(8, 2\), which FRF \(8x3 complex\)"):
        read_fitted_precoder(save(FRF=analog, FBB=digital), (8, 2))


def test_one_precoder_from_a_stack(save, gaussian):
    stack, analog, digital = gaussian(5, 8, 3), gaussian(8, 4, 5), gaussian(4, 3, 5)
    assert_array_equal(advised(save(".npz", F=stack), (8, 3)), stack[:1])
    assert_array_equal(advised(save(Fr=stack.real.T, Fi=stack.imag.T), (8, 3)), stack[:1])
    path = save(FRF=analog, FBB=digital)
    assert_allclose(advised(path, (8, 3)), [analog[..., 0] @ digital[..., 0]])
    last = read_fitted_precoder(path, (8, 3), "FRF(:,:,5) * FBB(:,:,5)")[0]
    assert_allclose(last, analog[..., 4] @ digital[..., 4])
    with pytest.raises(ValueError, match="not a matrix") as caught:
        read_matrix(path, variable="FRF")
    assert_array_equal(read_matrix(path, variable=advice(caught.value)[0]), analog[..., 0])


def test_transposes_parts_and_vectors(save, gaussian):
    precoder = gaussian(8, 2)
    found, origin = read_fitted_precoder(save(F=precoder.T), (8, 2))
    assert_array_equal(found, precoder)
    assert "transposed" in origin
    parts = np.stack([precoder.real, precoder.imag], -1)
    assert_array_equal(read_fitted_precoder(save(F=parts), (8, 2))[0], precoder)
    assert_array_equal(read_fitted_precoder(save(F=precoder[:, 0]), (8, 1))[0], precoder[:, :1])


def test_headers_turn_a_square_precoder(tmp_path):
    (tmp_path / "a.csv").write_text("ant1,ant2\n1i,2i\n3i,4i\n")
    assert_array_equal(read_fitted_precoder(tmp_path / "a.csv", (2, 2))[0].imag, [[1, 3], [2, 4]])


@pytest.mark.parametrize("shape", [(5, 8, 3), (8, 8, 3), (4, 8, 4), (5, 8, 1)])
@pytest.mark.parametrize(("suffix", "axis"), [(".mat", -1), (".npz", 0)])
def test_wideband_precoders(save, gaussian, shape, suffix, axis):
    analog, digital = gaussian(8, 4), gaussian(shape[0], 4, shape[2])
    band = analog @ digital
    for arrays in (
        {"F": np.moveaxis(band, 0, axis)},
        {"FRF": analog, "FBB": np.moveaxis(digital, 0, axis)},
    ):
        precoder, origin = read_fitted_precoder(save(suffix, **arrays), shape)
        assert_allclose(precoder, band)
        assert ("x subcarriers" if axis else "read as subcarriers") in origin


def test_one_matrix_serves_a_band_at_the_same_power(save, gaussian):
    matrix = gaussian(8, 3)
    precoder, origin = read_fitted_precoder(save(F=matrix), (4, 8, 3))
    assert_allclose(precoder, [matrix / 2] * 4)
    assert "the same on all 4 subcarriers" in origin


def test_command_scores_a_wideband_pair_with_sensing_streams(save, gaussian, capsys):
    channel, analog, digital = gaussian(4, 2, 8), gaussian(8, 5), gaussian(4, 5, 3) / 20
    path = str(save(H=channel, FRF=analog, FBB=np.moveaxis(digital, 0, -1)))
    words = ["evaluate", path, "--channel", path, "--variable", "H", "--json"]
    words += ["--axes", "subcarriers,users,antennas", "--wideband"]
    assert main(words) == 2
    assert main(words + capsys.readouterr().err.split()[-2:]) == 0
    expected = evaluate(Scenario(channel, sensing_streams=1), analog @ digital)
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected.objective)


def test_analog_matrix_is_no_precoder_when_its_partner_does_not_fit(save, gaussian):
    with pytest.raises(ValueError, match="--sensing-streams 1"):
        read_fitted_precoder(save(FRF=gaussian(8, 3), FBB=gaussian(3, 4)), (8, 3))


def test_cells_of_digital_matrices_make_a_band(write_mat, gaussian):
    analog, digital = gaussian(8, 3), gaussian(11, 3, 3)
    path = write_mat(FRF=analog, FBB=list(digital))
    assert_allclose(read_fitted_precoder(path, (11, 8, 3))[0], analog @ digital)


@pytest.mark.parametrize(
    "content",
    [
        "1i,2i,0.5\n3i,4i,1.5\n",
        "a,b,c\n1i,2i,n/a\n3i,4i,1.5\n",
        "mag1,phase1,mag2,phase2\n1,20,2,30\n3,40,4,50\n",
        "mag,phase1,phase2\n1,20,30\n3,40,50\n",
        "user,antenna,p,q\n1,1,0.5,2\n1,2,1.5,3\n2,1,2.5,4\n2,2,3.5,5\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_advice_names_no_flag_that_a_precoders_file_lacks(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises((ValueError, ModelWarning), match="head the others") as caught:
        read_matrix(tmp_path / "a.csv")
    assert "--" not in str(caught.value)
