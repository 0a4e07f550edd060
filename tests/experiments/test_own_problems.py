"""Solvers compared on the suite, and on a user's problems."""

import math

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Sphere

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.comparison.suite import CLASSICS
from manifold_isac.manifolds import check_gradient

pytestmark = pytest.mark.usefixtures("undrawn")

QUICK = {"realizations": 1, "time_limit": 1e6, "progress": False}
USERS_FILE = """
import numpy as np, pymanopt, manifold_isac as mi

class Mine(mi.solvers.LBFGS):
    pass

def lowest(rng):
    sphere, slope = pymanopt.manifolds.Sphere(3), rng.normal(size=3)
    cost = pymanopt.function.autograd(sphere)(lambda x: x @ slope)
    return pymanopt.Problem(sphere, cost), None, {"optimum": -np.linalg.norm(slope)}

problems = {"=$lowest$": lowest}
"""


def height(_rng, **details):
    """The lowest point of a sphere, from a start that the global generator draws."""
    sphere = Sphere(3)
    decorate = pymanopt.function.numpy(sphere)
    up = np.array([0, 0, 1.0])
    problem = pymanopt.Problem(
        sphere, decorate(lambda x: x[2]), euclidean_gradient=decorate(lambda x: up)
    )
    return problem, sphere.random_point(), details


def floor(level, unit=1.0):
    down = np.array([0, 0, -unit])
    return mi.solvers.Constraint(lambda x: unit * (level - x[2]), lambda x, weight: weight * down)


@pytest.mark.parametrize("name", CLASSICS)
def test_the_suite_has_right_gradients_and_optima(name):
    problem, start, details = CLASSICS[name](np.random.default_rng(0))
    assert check_gradient(problem, start)
    (row,) = mi.compare_solvers(["lbfgs"], problems=name, **QUICK).rows
    assert row["reached"]
    if "optimum" in details:
        assert row["final_cost"] == pytest.approx(row["optimum"], abs=1e-7)


def test_all_solvers_share_a_start_that_the_seed_decides():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again = (
        mi.compare_solvers(["lbfgs", "cg"], problems={"own": height}, **QUICK).rows for _ in "12"
    )
    assert len({row["start_cost"] for row in first + again}) == 1
    assert [row["objective"] for row in first] == pytest.approx([-1, -1])
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_a_lone_solver_misses_a_known_optimum_that_it_stops_short_of():
    problems = {"known": lambda rng: height(rng, optimum=-1), "unknown": height}
    rows = mi.compare_solvers(
        ["cg"], problems=problems, max_iterations=1, target=1e-9, **QUICK
    ).rows
    assert [row["reached"] for row in rows] == [False, True]


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_only_feasible_points_reach_the_target(unit):
    problems = {
        "bounded": lambda rng: height(rng, inequalities=[floor(0.9, unit)]),
        "impossible": lambda rng: height(rng, inequalities=[floor(2, unit)]),
    }
    result = mi.compare_solvers(["lbfgs"], problems=problems, **QUICK)
    (bounded, impossible), run = result.rows, result.trials[0].run
    assert bounded["objective"] == pytest.approx(0.9, abs=1e-4)
    assert bounded["start_cost"] < 0.8
    first = np.flatnonzero(abs(run.history - 0.9) < 1e-2)[0]
    assert bounded["evaluations_to_target"] >= run.evaluations[first] > 1
    assert (impossible["reached"], impossible["feasible"]) == (False, False)
    assert result.summary[1]["infeasible"] == 1
    assert math.isnan(result.summary[1]["objective"])


def test_command_takes_problems_and_optimizers_from_a_file(tmp_path, monkeypatch, read_csv):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(USERS_FILE)
    words = "compare-solvers --solvers cg,mine.py:Mine --problems mine.py,mine.py:lowest --out o"
    assert main([*words.split(), "--realizations=1"]) == 0
    rows = read_csv(tmp_path / "o" / "summary.csv")
    assert [(row["stage"], row["solver"], row["reached"]) for row in rows] == [
        (stage, solver, "1") for stage in ("'=$lowest$", "lowest") for solver in ("cg", "Mine")
    ]


@pytest.mark.parametrize(
    ("source", "reference", "message"),
    [
        ("", "other.py", "no Python file"),
        ("def make(rng): pass", "mine.py", "defines no problems; write mine.py:NAME"),
        ("\n1 / 0", "mine.py", "mine.py, line 2: ZeroDivisionError"),
        ("def (", "mine.py", "SyntaxError"),
        (
            "def make(rng): return 1",
            "mine.py:make",
            "problem make: it must return (problem, start)",
        ),
        ("def make(): pass", "mine.py:make", "problem make: TypeError"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, monkeypatch, capsys, source, reference, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(source)
    assert main(["compare-solvers", "--problems", reference]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": ["rosenbrock"]}, "one of suite, f-step"),
        ({"problems": [height], "snr_db": 3}, "snr_db would have no effect"),
        ({"problems": [lambda rng: height(rng, bounds=1)]}, "any of inequalities"),
        ({"problems": [lambda rng: (height(rng)[0], np.ones(3))]}, "is not on"),
        ({"problems": [lambda _: CLASSICS["ris-phases"](np.random.default_rng())]}, "from rng"),
    ],
)
def test_bad_problems_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        mi.compare_solvers(**QUICK | changes)
