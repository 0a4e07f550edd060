import json
from pathlib import Path

import pytest

from manifold_isac.amplifiers.curve import CurveAmplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier
from manifold_isac.files.amplifiers import load_amplifier, save_amplifier


@pytest.mark.parametrize(
    "amplifier",
    [
        PolynomialAmplifier([1.1 - 0.1j, -0.1 / 3, 1e-3j], valid_drive_mw=0.7),
        PolynomialAmplifier([2]),
        RappAmplifier(3 + 1j, 8.5, 2.5, valid_drive_mw=0.2),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip(tmp_path, amplifier, encoding):
    path = tmp_path / "a.json"
    save_amplifier(path, amplifier)
    path.write_text(path.read_text(), encoding)
    assert load_amplifier(path) == amplifier


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 4', "version 4.*upgrade"),
        ('"format_version": 1', '"format_version": null', "damaged"),
        ("manifold-isac amplifier", "other", "not an amplifier file"),
        ("\n}", "", "truncated"),
        ("8.5", "NaN", "saturation_dbm must be finite"),
        ('"smoothness"', '"p"', "lacks its smoothness"),
        ("valid_drive_mw", "valid_drive", "no parameter 'valid_drive'"),
        ('"model"', '"smoothness": 1, "model"', "'smoothness' twice"),
    ],
)
def test_damaged_files(tmp_path, old, new, cause):
    path = tmp_path / "a.json"
    save_amplifier(path, RappAmplifier(3, 8.5))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_amplifier(path)


def test_each_format_version_opens():
    folder = Path(__file__).parent / "stored"
    rapp = load_amplifier(folder / "amplifier_format_1.json")
    assert (rapp.gain, rapp.saturation_dbm, rapp.smoothness) == pytest.approx((3 - 1j, 5, 2))
    table = load_amplifier(folder / "amplifier_format_2.json")
    assert table == CurveAmplifier([[-20, 0, 0], [0, 19, 4], [10, 23, 15]])


@pytest.mark.parametrize(
    ("amplifier", "version"),
    [(RappAmplifier(), 1), (RappAmplifier(phase_deg=9), 2), (SalehAmplifier(), 2)],
)
def test_the_lowest_version_that_holds_a_model_is_written(tmp_path, amplifier, version):
    save_amplifier(tmp_path / "a.json", amplifier)
    assert json.loads((tmp_path / "a.json").read_text())["format_version"] == version
    assert load_amplifier(tmp_path / "a.json") == amplifier
