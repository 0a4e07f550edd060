"""The `decompose` command's wiring, and its stored file."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import manifold_isac as mi
from manifold_isac.cli import main

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def split(tmp_path, capsys):
    """The command's record, and what it stored."""

    def run(path, *flags):
        out = tmp_path / "parts.npz"
        assert main(["decompose", str(path), "--json", "--out", str(out), *flags]) == 0
        return json.loads(capsys.readouterr().out), dict(np.load(out))

    return run


@pytest.mark.parametrize("wiring", [{}, {"connection": "full"}, {"subarrays": "2x2"}])
def test_a_stored_design_gives_its_wiring(tmp_path, split, gaussian, wiring):
    scenario = mi.Scenario(gaussian(2, 16), power_dbm=0, array=mi.AntennaArray.planar(4, 4))
    design = mi.design(scenario, 4, "zf", **wiring)
    mi.save_design(tmp_path / "a.npz", design)
    _, parts = split(tmp_path / "a.npz")
    assert_array_equal(parts["analog"] != 0, design.analog != 0)
    assert_allclose(parts["precoder"], design.precoder, atol=1e-6)
    _, parts = split(
        tmp_path / "a.npz", "--connection=full", "--rf-chains=3", "--decomposition=omp"
    )
    assert_allclose(abs(parts["analog"]), np.ones((16, 3)))


@pytest.mark.parametrize(("antennas", "chains"), [(64, 16), (100, 10), (6, 6), (17, 17)])
def test_the_default_chains_divide_the_antennas(tmp_path, split, gaussian, antennas, chains):
    np.save(tmp_path / "a.npy", gaussian(antennas, 2))
    assert split(tmp_path / "a.npy")[0]["analog_shape"] == [antennas, chains]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_format_1_is_still_read_and_written(tmp_path, split, capsys, suffix):
    """The fixtures split the precoder below into 2 chains, which is exact."""
    precoder = np.array([[1, 2], [1j, 2j], [3, -1], [-3, 1]]) / 10
    channel = np.array([[1, 2j, 0, 1], [1j, 1, 1, -2]])
    path = STORED / f"decomposition_format_1{suffix}"
    np.save(tmp_path / "h.npy", channel)
    assert main(["evaluate", str(path), "--channel", str(tmp_path / "h.npy"), "--json"]) == 0
    expected = mi.evaluate(mi.Scenario(channel), precoder).objective
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected)

    then, now = np.load(path.with_suffix(".npz")), split(path, "--rf-chains", "2")[1]
    assert now.keys() == set(then)
    assert (now["format"], now["format_version"]) == (then["format"], 1)
    assert json.loads(str(now["settings"])) == json.loads(str(then["settings"]))
    assert_allclose(now["analog"] @ now["digital"], precoder, atol=1e-8)
