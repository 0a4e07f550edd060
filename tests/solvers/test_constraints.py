import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import HalvingDescent, gaussian
from pymanopt.optimizers import ParticleSwarm

from manifold_isac import manifolds as m
from manifold_isac.solvers import LBFGS, Constraint, StopReason, solve

PLANE = pymanopt.manifolds.Euclidean(2)
on_plane = pymanopt.function.autograd(PLANE)
BOWL = pymanopt.Problem(PLANE, on_plane(lambda x: anp.sum((x - np.array([2.0, 1.0])) ** 2)))


def cap(cost_unit=1.0, unit=1.0, radius=1.0):
    """Maximises x_0 on a circle under x_1 >= 0.6. The point is (0.8, 0.6), the multiplier 0.75."""
    circle = m.ScaledSphere(1, radius)
    decorate = pymanopt.function.numpy(circle)
    problem = pymanopt.Problem(
        circle,
        decorate(lambda z: -cost_unit * z[0].real / radius),
        euclidean_gradient=decorate(lambda z: np.array([-cost_unit / radius])),
    )
    floor = Constraint(
        lambda z: unit * (0.6 - z[0].imag / radius),
        lambda z, weight: np.array([-1j * weight * unit / radius]),
    )
    return problem, floor


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "trust-regions", HalvingDescent()], ids=str)
def test_every_gradient_solver_finds_the_point_and_its_multiplier(solver):
    problem, floor = cap()
    run = solve(problem, solver, inequalities=floor)
    assert run.point == pytest.approx([0.8 + 0.6j], abs=1e-6)
    assert run.inequality_multipliers == pytest.approx([0.75], rel=1e-4)
    assert run.violation < 1e-7
    assert run.cost == problem.cost(run.point)
    assert run.converged or run.stop_reason is StopReason.OTHER


@pytest.mark.parametrize("solver", ["nelder-mead", ParticleSwarm(600, 30, 10)], ids=str)
def test_solvers_without_derivatives_need_none_of_the_constraints(solver):
    problem, floor = cap()
    bare = pymanopt.function.numpy(problem.manifold)(floor.function)
    run = solve(problem, solver, inequalities=[bare], tolerance=1e-4, max_violation=1e-2)
    assert run.point == pytest.approx([0.8 + 0.6j], abs=2e-2)
    with pytest.raises(ValueError, match=r"inequalities\[0\] has no gradient"):
        solve(problem, inequalities=[bare])


@settings(max_examples=6)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-4, 4), st.integers(0, 99))
def test_units_do_not_matter(cost_exponent, exponent, radius_exponent, seed):
    cost_unit, unit, radius = 10.0**cost_exponent, 10.0**exponent, 10.0**radius_exponent
    problem, floor = cap(cost_unit, unit, radius)
    run = solve(problem, inequalities=floor, seed=seed)
    assert run.point / radius == pytest.approx([0.8 + 0.6j], abs=1e-6)
    assert run.inequality_multipliers * unit / cost_unit == pytest.approx([0.75], rel=1e-4)


def test_multipliers_come_in_order_and_with_their_signs():
    box = on_plane(lambda x: [x[1] - 5, x[0] - 1])
    run = solve(BOWL, inequalities=box, equalities=on_plane(lambda x: x[1] - 3))
    assert run.point == pytest.approx([1, 3], abs=1e-6)
    assert run.inequality_multipliers == pytest.approx([0, 2], abs=1e-4)
    assert run.equality_multipliers == pytest.approx([-4], abs=1e-4)


def test_a_far_start_does_not_loosen_a_steep_constraint():
    run = solve(BOWL, inequalities=on_plane(lambda x: anp.exp(x[0]) - 1), initial_point=[25, 0])
    assert run.point == pytest.approx([0, 1], abs=1e-6)
    assert len(run.history) == len(run.times) == len(run.evaluations) == len(run.violations)


@pytest.mark.parametrize("radius", [1e-4, 1e4])
def test_a_flat_space_need_not_tell_the_size_of_the_solution(radius):
    problem = pymanopt.Problem(PLANE, on_plane(lambda x: -0.6 * x[0] - 0.8 * x[1]))
    run = solve(problem, inequalities=on_plane(lambda x: x @ x - radius**2), initial_point=[0, 0])
    assert run.point / radius == pytest.approx([0.6, 0.8], abs=1e-3)


@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
def test_a_cost_that_the_constraints_leave_unbounded_does_not_converge(kind):
    saddle = pymanopt.Problem(PLANE, on_plane(lambda x: x[1] ** 2 - x[0] ** 2))
    floor = Constraint(lambda x: 1 - x[1], lambda x, weight: np.array([0, -weight]))
    run = solve(saddle, LBFGS(max_iterations=300), seed=3, **{kind: floor})
    assert not run.converged


def test_a_start_where_nothing_has_a_slope_is_left():
    least_power = pymanopt.Problem(PLANE, on_plane(lambda x: x @ x))
    run = solve(least_power, inequalities=on_plane(lambda x: 1 - x**2), initial_point=[0, 0])
    assert abs(run.point) == pytest.approx([1, 1], abs=1e-6)


def test_a_product_under_arrays_of_constraints_agrees_with_slsqp():
    product = pymanopt.manifolds.Product([m.ScaledSphere((2, 2)), pymanopt.manifolds.Euclidean(1)])
    target, passes = gaussian(0, 2, 2), []

    def cost(x, t):
        return anp.sum((t - 1) ** 2) - anp.real(anp.sum(anp.conj(target) * x))

    def peaks(x, t):
        passes.append(not isinstance(x, np.ndarray))
        return anp.real(x * anp.conj(x)) - 0.3

    def tie(x, t):
        return t - anp.real(x[0, 0])

    decorate = pymanopt.function.autograd(product)
    problem = pymanopt.Problem(product, decorate(cost))
    run = solve(problem, inequalities=[decorate(peaks)], equalities=[decorate(tie)])
    assert 0 < sum(passes) <= run.gradient_evaluations

    def flat(function, sign=1):
        return lambda v: sign * np.ravel(function(v[:8].copy().view(complex).reshape(2, 2), v[8:]))

    reference = scipy.optimize.minimize(
        lambda v: flat(cost)(v)[0],
        np.append(target.view(float) / np.linalg.norm(target), 0),
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": flat(peaks, -1)},
            {"type": "eq", "fun": flat(tie)},
            {"type": "eq", "fun": lambda v: v[:8] @ v[:8] - 1},
        ],
        tol=1e-12,
    )
    assert run.cost == pytest.approx(reference.fun, abs=1e-6)
    assert run.inequality_multipliers.shape == (4,)
    assert run.inequality_multipliers.any()


def test_constraints_that_cannot_hold_give_the_nearest_point():
    problem, _ = cap()
    too_high = pymanopt.function.autograd(problem.manifold)(lambda z: 1.5 - anp.imag(z))
    run = solve(problem, inequalities=too_high)
    assert (run.stop_reason, run.converged) == (StopReason.INFEASIBLE, False)
    assert run.violation == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda x: x[0], "decorated"),
        (on_plane(lambda x: x[0] + 1j), "complex"),
        (on_plane(lambda x: x[0] < 1), "real number or array"),
        (on_plane(lambda x: np.nan * x), "NaN"),
        (on_plane(lambda x: x[x > 0]), "shape"),
        (Constraint(lambda x: x, lambda x, weights: np.eye(2)), "shapes"),
        (Constraint(lambda x: x[0], lambda x: [1, 0]), "weights"),
        (Constraint(lambda x: x, None), "two functions"),
        (pymanopt.function.autograd(m.Product([PLANE, PLANE]))(lambda x, y: x), "manifold"),
    ],
)
def test_bad_constraints_are_named(constraint, message):
    with pytest.raises(ValueError, match=rf"equalities\[0\].*{message}"):
        solve(BOWL, equalities=[constraint], initial_point=[1e-9, 1])
