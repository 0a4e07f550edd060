"""Sweeps of goals and bounds."""

import numpy as np
import pytest

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.realizations import seeds

SMALL = {"antennas": 4, "power_dbm": 0, "starts": 1, "realizations": 1, "progress": False}
FLOOR = "at_least.user_sindr_db"


@pytest.fixture(autouse=True)
def drawn(monkeypatch):
    """The figures, which are not rendered."""
    figures = []
    monkeypatch.setattr("manifold_isac.plots.style.save_figure", lambda it, _: figures.append(it))
    return figures


def test_crb_against_the_floor_is_one_command(tmp_path, read_csv, drawn, capsys):
    words = (
        f"sweep --minimize angle_crb_deg --vary {FLOOR}=12,60 --at-least aclr_db=20 --antennas 4 "
        "--power-dbm 0 --digital --starts 1 --realizations 1 --no-progress --out"
    )
    assert main([*words.split(), str(tmp_path)]) == 0
    output = capsys.readouterr()
    assert "0 failed, 1 infeasible" in output.out
    assert "1 of 2 designs found no precoder" in output.err

    streams = seeds(0, 1)
    scenario = mi.Scenario(mi.multipath_channel(antennas=4, seed=streams.channel), power_dbm=0)
    aim = {"minimize": "angle_crb_deg", "at_least": {"aclr_db": 20, "user_sindr_db": 12}}
    alone = mi.design(scenario, seed=streams.design, starts=1, **aim)
    met, missed = read_csv(tmp_path / "results.csv")
    for column, value in {
        "goal": alone.goal_value,
        "angle_crb_deg": alone.goal_value,
        "aclr_db": alone.evaluation.aclr_db,
        "rates_max": alone.evaluation.rates.max(),
        "at_least.aclr_db.slack": alone.evaluation.aclr_db - 20,
        f"{FLOOR}.value": alone.evaluation.user_sindr_db.min(),
        f"{FLOOR}.multiplier": alone.bounds[1].multiplier.sum(),
    }.items():
        assert float(met[column]) == pytest.approx(value)
    assert (missed["infeasible"], missed["error"], missed["goal"]) == ("True", "", "")
    assert float(missed[f"{FLOOR}.slack"]) == pytest.approx(float(missed[f"{FLOOR}.value"]) - 60)
    (axes,) = drawn[0].axes
    assert axes.get_ylabel() == "Mean angle_crb_deg (deg)"
    assert axes.lines[0].get_ydata()[0] == pytest.approx(alone.goal_value)

    assert main([*words.split(), str(tmp_path), "--plot", "aclr_db"]) == 0
    assert "0 computed" in capsys.readouterr().out
    assert drawn[-1].axes[0].lines[0].get_ydata()[0] == pytest.approx(alone.evaluation.aclr_db)


def test_a_mean_over_fewer_channels_says_so(tmp_path, drawn):
    channels = np.array([1, 1e-3])[:, None, None] * mi.multipath_channel(1, 4)
    settings = {"channels": channels, "power_dbm": 0, "starts": 1, "progress": False}
    with pytest.warns(UserWarning, match="1 means thus cover only the easier channels"):
        result = mi.sweep({FLOOR: [10]}, out=tmp_path, **settings)
    (row,) = result.summary
    assert [row[name] for name in ("realizations", "failed", "infeasible", "averaged")] == [
        2,
        0,
        1,
        1,
    ]
    assert row["objective"] == result.rows[0]["objective"]
    assert [text.get_text() for text in drawn[0].axes[0].texts] == ["1/2"]


def test_own_functions_resume_only_as_themselves(tmp_path):
    def run(user, floored):
        goal, bound = (lambda r: r.rates[user]), ("at_least", lambda r: r.rates[floored])
        return mi.sweep({bound: [1]}, maximize=goal, out=tmp_path, max_iterations=30, **SMALL)

    (row,) = run(0, 1).rows
    assert row["goal"] == row["rates_max"]
    assert row["at_least.function.value"] == row["rates_min"]
    assert run(0, 1).computed == 0
    for other, name in ((1, 1), "maximize"), ((0, 0), "vary"):
        with pytest.raises(ValueError, match=f"other settings .{name} is"):
            run(*other)


def test_every_bound_of_a_result_has_its_columns(tmp_path):
    settings = SMALL | {"rf_chains": 2, "allow_backoff": True, "max_iterations": 20}
    exact, erring = mi.sweep(
        {FLOOR: [0], "phase_error_deg": [None, 3]}, out=tmp_path, **settings
    ).rows
    slacks = [name for name in exact if name.endswith(".slack")]
    assert "at_most.output_power_mw.slack" in slacks
    assert [sum(row[name] is not None for name in slacks) for row in (exact, erring)] == [2, 3]


def test_arrays_and_bands_shape_the_generated_channels(tmp_path):
    band = {"subcarriers": 4, "delay_spread": 2, "fractional_bandwidth": 0.1}
    array, place = mi.AntennaArray.planar(2, 2), {"target_azimuth_deg": 20, "power_dbm": 0}
    common = {"methods": ["zf"], "realizations": 1, "progress": False, **place}
    (generated,) = mi.sweep({"array": [array]}, out=tmp_path / "a", **band, **common).rows
    channel = mi.multipath_channel(array=array, seed=seeds(0, 1).channel, **band)
    shared = {"array": array, "fractional_bandwidth": 0.1}
    (given,) = mi.sweep(out=tmp_path / "b", channels=[channel], **shared, **common).rows
    alone = mi.design(mi.Scenario(channel, **shared, **place), method="zf")
    assert [generated["objective"], given["objective"]] == pytest.approx([alone.objective] * 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {FLOOR: [1]}, "methods": ["zf"]}, "method zf cannot honour at_least"),
        ({"vary": {FLOOR: [1]}, "at_least": {"user_sindr_db": 3}}, "both varied and fixed"),
        ({"vary": {FLOOR: [[1, 2, 3]]}}, "one number or 2 of them"),
        ({"vary": {"at_most.colour": [1]}}, "no metric 'colour'"),
        ({"vary": {"aclr_db": [1]}}, "vary at_least.aclr_db"),
        ({"sensing_streams": 1, "methods": ["alternating"]}, "cannot honour sensing_streams"),
        ({"plot": "colour"}, "plot must be one of objective"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        mi.sweep(out=tmp_path / "out", **SMALL | changes)
    assert not (tmp_path / "out").exists()
