import json

import numpy as np
import pytest

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.cli.array_options import antenna_array


def test_sizes_and_files(tmp_path):
    panel = mi.AntennaArray.planar(2, 4, (0.75, 0.5), "quadriga")
    assert antenna_array("2x4:spacing=0.75x0.5,order=QuaDRiGa") == panel
    assert antenna_array("6:spacing=0.7") == mi.AntennaArray.linear(6, 0.7)
    np.save(tmp_path / "p.npy", panel.positions / 4)
    assert antenna_array(f"{tmp_path / 'p.npy'}:wavelength=0.25") == panel


@pytest.mark.parametrize(
    ("text", "message"),
    [("4by8", "neither a size"), ("8:order=sionna", "a line takes spacing"), ("0x4", "rows")],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        antenna_array(text)


def test_the_flags_shape_the_generated_channel_and_the_scenario(capsys):
    line = (
        "design --json --method zf --digital --array 2x4:order=deepmimo --subcarriers 4 "
        "--delay-spread 2 --fractional-bandwidth 0.1 --target-azimuth-deg -30 "
        "--target-elevation-deg -5 --target-range 40"
    )
    assert main(line.split()) == 0
    shared = {"array": mi.AntennaArray.planar(2, 4, order="deepmimo"), "fractional_bandwidth": 0.1}
    channel = mi.multipath_channel(subcarriers=4, delay_spread=2, **shared)
    place = {"target_azimuth_deg": -30, "target_elevation_deg": -5, "target_range": 40}
    expected = mi.design(mi.Scenario(channel, **shared, **place), method="zf").objective
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected)
