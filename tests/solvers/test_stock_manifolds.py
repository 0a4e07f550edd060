import numpy as np
import pymanopt
import pytest
from stock_problems import product, stock_cases

from manifold_isac import manifolds as m
from manifold_isac.manifolds.common import repaired
from manifold_isac.solvers import LBFGS, solve, with_finite_difference_hessian

CASES, STACKED = stock_cases(), stock_cases(k=2)
pytestmark = pytest.mark.filterwarnings("ignore:Output seems independent")


def assert_solved(case, solver, seed=3):
    run = solve(case.problem(), solver, seed=seed, tolerance=1e-9)
    assert run.cost == pytest.approx(case.least, rel=1e-6, abs=1e-6)
    assert run.converged
    return run


@pytest.mark.parametrize("name", sorted(set(pymanopt.manifolds.__all__) - {"Product"}))
def test_every_manifold_of_pymanopt_is_solved(name):
    problem, point = CASES[name].problem(), assert_solved(CASES[name], "lbfgs").point
    assert solve(problem, initial_point=point, max_iterations=1).history[0] == pytest.approx(
        problem.cost(point)
    )


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        (CASES["UnitaryGroup"], "cg"),
        (STACKED["UnitaryGroup"], "trust-regions"),
        (STACKED["PoincareBall"], "cg-adaptive"),
        (CASES["SphereSubspaceIntersection"], "cg"),
        (CASES["SphereSubspaceComplementIntersection"], "cg"),
        (CASES["Elliptope"], "trust-regions"),
        (product(CASES["UnitaryGroup"]), "lbfgs"),
        (product(CASES["FixedRankEmbedded"], CASES["SpecialOrthogonalGroup"]), "trust-regions"),
    ],
)
def test_the_faults_of_pymanopts_manifolds_stay_out(case, solver):
    assert_solved(case, solver)


def test_the_unitary_group_is_repaired_outside_solve_too():
    case = CASES["UnitaryGroup"]
    problem, start = case.problem(), np.eye(4, dtype=complex)
    problem.riemannian_gradient(start)  # Pymanopt now keeps its wrong conversion.
    assert m.check_gradient(problem)
    assert LBFGS().run(problem, initial_point=start).cost == pytest.approx(case.least)
    regions = pymanopt.optimizers.TrustRegions(verbosity=0)
    result = regions.run(with_finite_difference_hessian(problem), initial_point=start)
    assert result.cost == pytest.approx(case.least)


def test_stand_ins_have_the_geometry_that_their_originals_lack():
    ball = repaired(STACKED["PoincareBall"].manifold)
    a, b = np.array([[[0.1, 0.5, -0.3], [0, 0, 0]], [[-0.6, 0.2, 0.1], [0.3, 0.2, 0.1]]])
    np.testing.assert_allclose(ball.transport(a, b, ball.log(a, b)), -ball.log(b, a))
    failures = m.check_manifold(repaired(CASES["Elliptope"].manifold)).failures
    assert not {"projection keeps tangents", "transport gives tangents"} & set(failures)


@pytest.mark.parametrize("solver", ["nelder-mead", "particle-swarm"])
def test_a_missing_operation_is_named(solver):
    with pytest.raises(ValueError, match=f"{solver} cannot run.*Stiefel"):
        solve(CASES["Stiefel"].problem(), solver)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("Symmetric", np.tri(3)),
        ("SymmetricPositiveDefinite", -np.eye(3)),
        ("Positive", -np.ones((4, 2))),
        ("PoincareBall", np.ones(3)),
        ("Sphere", np.full((5, 4), 1j / 20**0.5)),
        ("SphereSubspaceIntersection", np.eye(4)[0]),
    ],
)
def test_a_start_off_the_manifold_is_refused(name, start):
    with pytest.raises(ValueError, match="initial_point"):
        solve(CASES[name].problem(), initial_point=start)
