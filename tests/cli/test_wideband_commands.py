import json

import numpy as np
import pytest
from scipy.io import loadmat

import manifold_isac as mi
from manifold_isac.cli.command import main

BAND = "--channel band.npy --axes subcarriers,users,antennas --wideband --power-dbm 4"
DESIGN = f"design {BAND} --rf-chains 4 --subcarrier-group 4 --starts 1 --no-baselines --json"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("band.npy", mi.multipath_channel(2, 8, subcarriers=10, delay_spread=3))

    def run(line):
        assert main(line.split()) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in line else printed

    return run


def test_a_band_is_designed_stored_rescaled_and_continued(run):
    objective = run(f"{DESIGN} --out band.mat")["objective"]
    stored = loadmat("band.mat")
    assert (stored["precoder"].shape, stored["analog"].shape) == ((10, 8, 2), (8, 4))
    np.testing.assert_allclose(stored["analog"] @ stored["digital"], stored["precoder"])
    np.save("loud.npy", 7 * stored["precoder"])
    assert run(f"evaluate loud.npy {BAND} --rescale --json")["objective"] == pytest.approx(
        objective
    )
    warm = run(f"{DESIGN} --warm-start band.mat --max-iterations 1")
    assert warm["objective"] == pytest.approx(objective, rel=1e-4)


def test_a_simulation_confirms_the_floors_only_where_they_hold(run):
    run(f"{DESIGN} --at-least rates=4 --at-least aclr_db=30 --out band.npz")
    simulate = "evaluate band.npz --simulate --symbols 5000"
    floors = run(f"{simulate} --json")["simulation"]["floors"]
    assert [floor["floor"] for floor in floors] == pytest.approx([10 * np.log10(15)] * 2 + [30])
    assert all(floor["confirmed"] for floor in floors)
    lines = run(f"{simulate} --snr-db 0").splitlines()
    verdicts = [line.split()[-1] for line in lines if "SINDR dB " in line or "ACLR dB" in line]
    assert verdicts[-4:] == ["NO", "NO", "-", "yes"]
