import math

import pytest
from pymanopt.optimizers import ConjugateGradient
from pymanopt.optimizers.optimizer import Optimizer

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.comparison import trials as tables
from manifold_isac.experiments.comparison.run import OUTPUTS
from manifold_isac.experiments.realizations import seeds
from manifold_isac.experiments.tables import grouped

SMALL = {"antennas": 8, "rf_chains": 4, "realizations": 2, "time_limit": 1e6, "progress": False}


class Broken(Optimizer):
    def run(self, problem, *, initial_point=None):
        raise RuntimeError("out of ideas")


@pytest.fixture(scope="module")
def result():
    twins = [ConjugateGradient(max_iterations=3) for _ in range(2)]
    return mi.compare_solvers(["lbfgs", *twins, Broken()], **SMALL)


def test_all_solvers_get_the_same_problem_and_start(result):
    problems = grouped(result.rows, "stage", "realization")
    assert len(problems) == 6
    for named, first, second, _ in problems.values():
        assert named["start_cost"] == first["start_cost"]
        assert first["final_cost"] == second["final_cost"]
        assert first["solver"] != second["solver"]


def test_failures_are_recorded(result):
    broken = [row for row in result.summary if row["solver"] == "Broken"]
    assert [(row["failed"], row["reached"]) for row in broken] == [(2, 0)] * 3
    assert broken[0]["time_to_target_s"] == math.inf
    assert result.rows[3]["error"] == "RuntimeError: out of ideas"


def test_the_target_is_a_share_of_the_way_to_the_best_cost(result):
    run, row = result.trials[0].run, result.rows[0]
    goal = run.cost + 1e-3 * (run.history[0] - run.cost)
    first = next(index for index, cost in enumerate(run.history) if cost <= goal)
    assert row["evaluations_to_target"] == run.evaluations[first] < row["evaluations"]
    assert row["objective"] == -run.cost
    assert not result.rows[1]["reached"]


def test_our_problem_under_bounds_ends_where_a_design_does():
    aim = {"minimize": "angle_crb_deg", "at_least": {"user_sindr_db": 5}}
    settings = SMALL | {"realizations": 1, "rf_chains": None, "power_dbm": 3}
    (row,) = mi.compare_solvers(["lbfgs"], **aim, **settings).rows
    streams = seeds(0, 1)
    scenario = mi.Scenario(mi.multipath_channel(antennas=8, seed=streams.channel), power_dbm=3)
    alone = mi.design(scenario, seed=streams.design, starts=1, **aim)
    assert (row["stage"], row["reached"], row["feasible"]) == ("direct", True, True)
    assert row["objective"] == pytest.approx(alone.goal_value, rel=1e-4)


def test_a_stage_that_does_not_suit_is_left_out_with_a_word():
    settings = SMALL | {"realizations": 1, "rf_chains": None, "max_iterations": 2}
    with pytest.warns(UserWarning, match="f-step is left out.*sensing_streams"):
        rows = mi.compare_solvers(["lbfgs"], sensing_streams=1, **settings).rows
    assert [(row["stage"], row["error"]) for row in rows] == [("direct", None)]


def test_profile_of_known_efforts():
    rows = [
        {"stage": "direct", "solver": solver, "reached": effort is not None}
        | dict.fromkeys(tables.EFFORTS, effort)
        for solver, efforts in {"a": [10, 40, None], "b": [30, 20, None]}.items()
        for effort in efforts
    ]
    steps = [(row["solver"], row["factor"], 3 * row["share"]) for row in tables.profile_rows(rows)]
    assert steps[:4] == [("a", 1, 1), ("a", 2, 2), ("b", 1, 1), ("b", 3, 2)]


def test_command_stops_runs_at_the_time_limit(tmp_path, read_csv, capsys):
    words = "compare-solvers --solvers cg,nelder-mead --antennas 8 --digital --stages direct"
    assert main([*words.split(), "--time-limit=1e-9", "--out", str(tmp_path)]) == 0
    assert {row["stop_reason"] for row in read_csv(tmp_path / "results.csv")} == {"max_time"}
    assert all((tmp_path / name).stat().st_size for name in OUTPUTS)
    assert "nelder-mead" in capsys.readouterr().out


def test_files_are_written_when_every_run_fails(tmp_path, read_csv):
    mi.compare_solvers([Broken()], out=tmp_path, stages=["direct"], **SMALL)
    assert read_csv(tmp_path / "summary.csv")[0]["failed"] == "2"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solvers": ["newton"]}, "solvers"),
        ({"solvers": []}, "solvers"),
        ({"stages": ["u-step"]}, "stages"),
        ({"stages": ["decomposition"], "rf_chains": None}, "needs rf_chains"),
        ({"amplifier": mi.RappAmplifier(saturation_dbm=10), "stages": ["f-step"]}, "stage f-step"),
        ({"minimize": "angle_crb_deg", "stages": ["decomposition"]}, "cannot honour a goal"),
        ({"maximize": "sum_rate", "problems": ["bounded"]}, "its own goal"),
        ({"target": 1}, "target"),
        ({"time_limit": 0}, "time_limit"),
        ({"colour": 1}, "colour"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        mi.compare_solvers(out=tmp_path / "out", **SMALL | changes)
    assert not (tmp_path / "out").exists()
