import json
from pathlib import Path

import numpy as np
import pytest

from manifold_isac import (
    CurveAmplifier,
    PolynomialAmplifier,
    RappAmplifier,
    SalehAmplifier,
    load_amplifier,
    save_amplifier,
)


@pytest.mark.parametrize(
    "amplifier",
    [
        PolynomialAmplifier([1.1 - 0.1j, -0.1 / 3, 1e-3j], valid_drive_mw=0.7),
        PolynomialAmplifier([2]),
        RappAmplifier(3 + 1j, 8.5, 2.5, valid_drive_mw=0.2),
        SalehAmplifier().measured_up_to(0.3).predistorted(),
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
        ('"model"', '"measured_drive_mw": -1, "model"', "measured_drive_mw must be positive"),
        ('"format":', '"peak_input_mw": "high", "format":', "damaged: peak_input_mw"),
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
    assert rapp.measured_drive_mw == pytest.approx(1.3878148348844703 / np.log(100))
    table = load_amplifier(folder / "amplifier_format_2.json")
    assert table == CurveAmplifier([[-20, 0, 0], [0, 19, 4], [10, 23, 15]])
    limiter = load_amplifier(folder / "amplifier_format_3.json")
    assert limiter(np.array([0.5, 7])) == pytest.approx([1.5 - 0.5j, 3 - 1j])
    assert limiter.measured_drive_mw == 0.25


@pytest.mark.parametrize(
    ("amplifier", "version"),
    [
        (RappAmplifier(), 1),
        (RappAmplifier(phase_deg=9), 2),
        (SalehAmplifier(), 2),
        (RappAmplifier().predistorted(), 3),
        (RappAmplifier().measured_up_to(1), 3),
    ],
)
def test_the_lowest_version_that_holds_a_model_is_written(tmp_path, amplifier, version):
    save_amplifier(tmp_path / "a.json", amplifier)
    assert json.loads((tmp_path / "a.json").read_text())["format_version"] == version
    assert load_amplifier(tmp_path / "a.json") == amplifier
