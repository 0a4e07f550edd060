import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from oracles import cubic_objective, cubic_power, gaussian

import manifold_isac as mi
from manifold_isac.cli import main

SMALL = "--antennas 8 --rf-chains 4 --power-dbm 2"


def test_no_arguments_run_the_main_setting():
    done = subprocess.run(
        [sys.executable, "-m", "manifold_isac", "design"], capture_output=True, text=True
    )
    expected = mi.design(mi.Scenario(mi.multipath_channel(2, 64, 5, seed=0)), rf_chains=16)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"{expected.objective:.3f}"[:-1] in done.stdout
    for word in (
        "interference",
        "distortion",
        "sensing MI",
        "cost_tolerance",
        "mrt",
        "zf",
        "random",
    ):
        assert word in done.stdout


def test_a_cell_of_column_vectors_becomes_a_matlab_precoder(run):
    cells = np.empty((1, 2), object)
    cells[0, :] = [gaussian(0, 4, 2), gaussian(1, 8, 2)]
    scipy.io.savemat("cells.mat", {"H_total": cells})
    printed = run(
        "design --channel cells.mat --cell 2 --conjugate --rf-chains 4 --json --out F.mat"
    )
    stored = scipy.io.loadmat("F.mat")
    assert cubic_power(stored["precoder"]) == pytest.approx(10**1.3, rel=1e-9)
    objective = cubic_objective(
        cells[0, 1].conj().T, stored["analog"] @ stored["digital"], 10**-0.7
    )
    assert printed["objective"] == pytest.approx(objective) == stored["objective"].item()
    assert stored["format_version"] == 1
    assert "2 users, 8 antennas" in printed["channel"]


@pytest.mark.parametrize("name", ["F.npz", "F.mat"])
@pytest.mark.parametrize(
    "flags",
    [
        "--users 1 --antennas 8 --digital --method z3ro",
        f"{SMALL} --method alternating --penalties -1e-3,-1e-3 --assumed-amplifier 1,-0.1+0.1i",
        f"{SMALL} --amplifier rapp:gain=1.1,saturation_dbm=3 --max-drive-dbm -3 --phase-bits 3",
        f"{SMALL} --target-angle-deg 40,120 --target-gain 1,-2j --user-weights 1,2 --noise-dbm -9",
    ],
)
def test_a_stored_design_scores_as_it_did(run, name, flags):
    designed = run(f"design {flags} --max-iterations 10 --json --out {name}")
    scored, stored = run(f"evaluate {name} --json"), mi.load_design(name)
    assert (
        scored["objective"] == pytest.approx(designed["objective"], rel=1e-12) == stored.objective
    )
    assert stored.settings == designed["settings"]["design"]
    assert stored.history[-1] == stored.objective
    assert run(f"evaluate {name} --json --snr-db 0")["objective"] < scored["objective"]


def test_a_precoder_from_another_tool(run):
    channel, precoder = gaussian(0, 2, 8), gaussian(1, 8, 2)
    np.save("H.npy", channel)
    scipy.io.savemat("W.mat", {"W": precoder.T})
    scored = run("evaluate W.mat --channel H.npy --noise-dbm 0 --json")
    assert scored["objective"] == pytest.approx(cubic_objective(channel, precoder, 1))
    assert any("not the budget" in warning for warning in scored["warnings"])
    assert run("evaluate W.mat --channel H.npy --rescale --json")[
        "output_power_mw"
    ] == pytest.approx(10**1.3)
    assert "--channel" in run("evaluate W.mat", 2).err


def test_simulation_plots_and_warm_start(run, tmp_path):
    first = run(f"design {SMALL} --max-iterations 2 --out F.npz --plot design.pdf --json")
    measured = run("evaluate F.npz --simulate --symbols 50000 --json")
    np.testing.assert_allclose(measured["simulation"]["sindr"], measured["sindr"], rtol=0.06)
    assert (
        "EVM"
        in run("evaluate --simulate F.npz --modulation QPSK --symbols 5000 --plot qpsk.png").out
    )
    run("evaluate F.npz --plot")
    assert (tmp_path / "design.pdf").read_bytes().startswith(b"%PDF")
    assert {path.read_bytes()[1:4] for path in tmp_path.glob("*.png")} == {b"PNG"}
    assert run(f"design {SMALL} --warm-start F.npz --json")["objective"] > first["objective"]


def test_warnings_are_single_lines_beside_valid_json(run, capsys):
    assert main(["design", "--antennas", "4", "--power-dbm", "20", "--method", "zf", "--json"]) == 0
    printed = capsys.readouterr()
    assert printed.err.splitlines() == [f"warning: {json.loads(printed.out)['warnings'][0]}"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("design --rf-chains 5", "not divisible"),
        ("design --rf-chains many", "--rf-chains"),
        ("design --rf-chains 1 --method zf", "fewer than"),
        ("design --rf-chains 4 --digital", "not both"),
        ("design --snr-db 3 --noise-dbm 3", "not both"),
        ("design --sensing-weight 2", "sensing_weight"),
        ("design --power-dbm nan", "power_dbm"),
        ("design --antennas 1000000000", "antennas"),
        ("design --solver newton", "solver"),
        ("design --amplifier nothing.json", "does not exist"),
        ("design --amplifier rapp:knee=3", "rapp takes"),
        ("design --amplifier rapp:saturation_dbm=-20", "saturate"),
        ("design --channel nothing.mat", "does not exist"),
        ("design --channel cut.npz", "truncated"),
        ("design --channel nan.npy", "NaN"),
        ("design --channel H.npz --users 3", "--users"),
        ("design --channel H.npz --out H.npz", "overwrite"),
        ("design --out F.txt", "--out"),
        ("design --plot nowhere/F.png", "does not exist"),
        ("evaluate H.npz --seed 0", "shape"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(run, tmp_path, line, message):
    np.savez("H.npz", H=gaussian(0, 2, 16))
    np.save("nan.npy", np.full((2, 16), np.nan))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "H.npz").read_bytes()[:300])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = run(line, 2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
