import numpy as np
import pytest

import manifold_isac as mi

SMALL = "design --antennas 8 --rf-chains 4 --power-dbm 2 --starts 1 --no-baselines"


@pytest.mark.parametrize("name", ["F.npz", "F.mat"])
def test_a_design_under_bounds_is_stored_and_confirmed(run, name):
    designed = run(
        f"{SMALL} --minimize angle_crb_deg --at-least user_sindr_db=12,-inf aclr_db=30 "
        f"--sensing-streams 1 --budget input --allow-backoff --json --out {name}"
    )
    assert designed["goal_value"] == designed["angle_crb_deg"][0]
    assert designed["bounds"][0]["limit"] == [12, None]
    stored = mi.load_design(name)
    assert (stored.scenario.budget, stored.settings["minimize"]) == ("input", "angle_crb_deg")
    assert stored.bounds[0].limit[1] == -np.inf
    scored = run(f"evaluate {name} --simulate --symbols 40000 --json")
    assert scored["bounds"] == designed["bounds"]
    assert 10 * np.log10(scored["simulation"]["sindr"][0]) == pytest.approx(12, abs=0.15)
    assert not run(f"evaluate {name} --snr-db 0 --json")["bounds"][0]["is_met"]


def test_a_users_function_from_a_file(run, tmp_path):
    (tmp_path / "own.py").write_text("def weakest(r):\n    return r.rates\n")
    printed = run(f"{SMALL} --maximize own.py:weakest --at-most drive_mw=0.2").out
    assert "maximize weakest" in printed
    assert all(word in printed for word in ("ACLR", "slack", "multiplier"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at-least user_sindr_db=60", "missed by"),
        ("--at-least user_sindr_db", "METRIC=VALUE"),
        ("--at-least rates=1,aclr_db=high", "'high' is not a number"),
        ("--at-least rates=1 --at-least rates=2", "twice"),
        ("--maximize speed", "the metrics are"),
        ("--method zf --maximize rates", "cannot honour"),
    ],
)
def test_bad_goals_get_one_line(run, flags, message):
    printed = run(f"{SMALL} {flags}", 2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
