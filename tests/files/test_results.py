import errno
from pathlib import Path

import numpy as np
import pytest
from oracles import cubic_objective, small_scenario

import manifold_isac as mi


@pytest.fixture
def result():
    return mi.design(small_scenario(), 4, "zf")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_of_format_1_opens_whole(suffix):
    stored = mi.load_design(Path(__file__).parent / "stored" / f"design_format_1.{suffix}")
    np.testing.assert_allclose(stored.analog @ stored.digital, stored.precoder)
    assert cubic_objective(stored.scenario.channel, stored.precoder, 10**-1.8) == pytest.approx(
        stored.objective
    )
    assert (stored.scenario.power_dbm, stored.settings["rf_chains"]) == (2, 2)
    assert stored.report["converged"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_of_format_2_opens_whole(suffix):
    stored = mi.load_design(Path(__file__).parent / "stored" / f"design_format_2.{suffix}")
    score = mi.evaluate(stored.scenario, stored.precoder)
    assert stored.scenario.array == mi.AntennaArray.planar(2, 2)
    assert (stored.precoder.shape, stored.scenario.budget) == ((3, 4, 3), "input")
    np.testing.assert_allclose(stored.analog @ stored.digital, stored.precoder)
    assert score.objective == pytest.approx(stored.objective)
    assert score.angle_crb_deg.max() == pytest.approx(stored.report["goal_value"])
    np.testing.assert_allclose(stored.bounds[0].value, score.user_sindr_db)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "upgrade"),
        ({"settings": "{"}, "damaged"),
        ({"settings": "[]"}, "damaged"),
        ({"precoder": np.ones(3)}, "damaged"),
        ({"format": "other"}, "not a stored design"),
    ],
)
def test_a_newer_or_damaged_file_is_named(result, tmp_path, change, message):
    path = tmp_path / "F.npz"
    mi.save_design(path, result)
    with np.load(path) as arrays:
        contents = dict(arrays) | change
    np.savez(path, **contents)
    with pytest.raises(ValueError, match=message):
        mi.load_design(path)


def test_a_failed_write_keeps_the_old_file(result, tmp_path, monkeypatch):
    def disk_full(stream, **arrays):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "F.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", disk_full)
    with pytest.raises(OSError, match=r"cannot write .*F\.npz: No space"):
        mi.save_design(path, result)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_of_format_3_opens_whole(suffix):
    stored = mi.load_design(Path(__file__).parent / "stored" / f"design_format_3.{suffix}")
    assert mi.evaluate(stored.scenario, stored.precoder).objective == pytest.approx(
        stored.objective
    )
    np.testing.assert_allclose(stored.tuning**4, np.ones(5), atol=1e-12)
    assert stored.combiners.shape == (2, 2, 1)
    assert (stored.scenario.target_paths.shape, stored.scenario.scatterers) == ((1, 4), 1)
