import pickle
import time
from collections import Counter

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import HalvingDescent, gaussian
from pymanopt import optimizers

from manifold_isac import manifolds as m
from manifold_isac.solvers import (
    LBFGS,
    SOLVER_NAMES,
    StopReason,
    solve,
    with_finite_difference_hessian,
)

DERIVATIVE_FREE = ["nelder-mead", "particle-swarm"]
WITH_GRADIENT = ["lbfgs", "cg", "cg-adaptive", "steepest-descent", "trust-regions"]
FAMILIES = WITH_GRADIENT + DERIVATIVE_FREE


def by_hand(manifold, cost, gradient, **more):
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, decorate(cost), euclidean_gradient=decorate(gradient), **more)


def rayleigh(radius=1.0, scale=1.0, size=2):
    """The problem, its least cost, and the point that has it."""
    matrix = gaussian(3, size, size)
    matrix = (matrix + matrix.conj().T) * scale / radius**2
    values, vectors = np.linalg.eigh(matrix)
    sphere = m.ScaledSphere(size, radius)
    problem = by_hand(sphere, lambda x: np.vdot(x, matrix @ x).real, lambda x: 2 * matrix @ x)
    return problem, values[0] * radius**2, radius * vectors[:, 0]


def alignment(manifold, least):
    target = gaussian(1, *manifold.shape)
    return by_hand(manifold, lambda x: -np.vdot(target, x).real, lambda x: -target), -least(target)


def on_stock_product():
    """A hand-written Riemannian gradient on Pymanopt's own product, which crashes Pymanopt."""
    product = pymanopt.manifolds.Product(
        [pymanopt.manifolds.ComplexCircle(2), pymanopt.manifolds.Sphere(2)]
    )
    a, b = np.array([1 + 3j, -4j]), np.array([3.0, 4.0])
    decorate = pymanopt.function.numpy(product)
    cost = decorate(lambda x, y: -np.vdot(a, x).real - b @ y)
    gradient = decorate(lambda x, y: list(product.projection([x, y], [-a, -b])))
    return pymanopt.Problem(product, cost, riemannian_gradient=gradient), -np.abs(a).sum() - 5


KNOWN = {
    "eigenvector": lambda: rayleigh()[:2],
    "phases": lambda: alignment(m.ComplexCircle((1, 3)), lambda t: np.abs(t).sum()),
    "rows": lambda: alignment(m.PerAntennaPower((2, 1), 2), lambda t: 2 * np.abs(t).sum()),
    "power": lambda: alignment(m.OutputPower((2, 1), 16, [2]), lambda t: 2 * np.linalg.norm(t)),
    "stock product": on_stock_product,
}


@pytest.mark.parametrize("case", KNOWN)
@pytest.mark.parametrize("solver", [*SOLVER_NAMES, HalvingDescent()], ids=str)
def test_every_solver_finds_known_optima(solver, case):
    problem, least = KNOWN[case]()
    run = solve(problem, solver, max_iterations=80 if solver in DERIVATIVE_FREE else None)
    assert run.cost == pytest.approx(least, rel=1e-3 if solver in DERIVATIVE_FREE else 1e-8)
    assert run.cost == problem.cost(run.point)
    assert len(run.history) == len(run.times) == len(run.evaluations) >= 2
    assert (np.diff(run.history) <= 0).all()
    assert run.converged or solver not in WITH_GRADIENT


@pytest.mark.parametrize("solver", WITH_GRADIENT)
def test_the_nearest_semi_unitary_matrix_is_found(solver):
    problem, least = alignment(m.ComplexStiefel(4, 2), lambda t: np.linalg.norm(t, "nuc"))
    assert solve(problem, solver).cost == pytest.approx(least, rel=1e-10)


@pytest.mark.parametrize(
    ("radius", "scale"), [(1e-5, 1), (1e5, 1), (1, 1e-9), (1e5, 1e-9), (1e-5, 1e9)]
)
@pytest.mark.parametrize(
    "solver", [*FAMILIES, optimizers.ConjugateGradient(), optimizers.TrustRegions()], ids=str
)
def test_scale_does_not_matter(solver, radius, scale):
    problem, least, _ = rayleigh(radius, scale)
    run = solve(problem, solver, max_iterations=60)
    assert run.cost / least == pytest.approx(1, abs=1e-3 if solver in DERIVATIVE_FREE else 1e-8)


@pytest.mark.parametrize("solver", [*WITH_GRADIENT, optimizers.ConjugateGradient()], ids=str)
def test_a_warm_start_still_moves(solver):
    problem, least, best = rayleigh(size=5)
    start = problem.manifold.normalize(best + 1e-5 * gaussian(2, 5))
    run = solve(problem, solver, initial_point=start)
    assert run.history[0] == problem.cost(start)
    assert run.cost - least < 1e-2 * (run.history[0] - least)


@pytest.mark.parametrize("solver", FAMILIES)
def test_a_zero_gradient_at_the_start_keeps_the_start(solver):
    problem = by_hand(m.ScaledSphere(2), lambda x: -x[0].real, lambda x: -np.eye(2)[0])
    run = solve(problem, solver, initial_point=[1, 0], max_iterations=10)
    np.testing.assert_array_equal(run.point, [1, 0])
    assert list(run.history[[0, -1]]) == [-1, -1]
    assert run.stop_reason is StopReason.GRADIENT_TOLERANCE or solver in DERIVATIVE_FREE


@pytest.mark.parametrize("solver", FAMILIES)
def test_a_nan_cost_is_never_accepted(solver):
    problem = by_hand(
        m.ScaledSphere(2),
        lambda x: -x[0].real if x[0].real < 0.5 else np.nan,
        lambda x: -np.eye(2)[0],
    )
    run = solve(problem, solver, initial_point=[0, 1], max_iterations=40)
    assert -0.5 <= run.cost < -0.4
    assert not run.converged


@pytest.mark.parametrize("solver", WITH_GRADIENT)
def test_a_nan_gradient_is_reported(solver):
    problem = by_hand(
        m.ScaledSphere(2),
        lambda x: -x[0].real,
        lambda x: np.array([np.nan if x[0].real > 0.1 else -1, 0]),
    )
    run = solve(problem, solver, initial_point=[0, 1])
    assert run.stop_reason is StopReason.NOT_FINITE
    assert not run.converged
    assert run.cost < 0


@pytest.mark.parametrize("exact_hessian", [False, True])
@pytest.mark.parametrize("solver", [*FAMILIES, HalvingDescent()], ids=str)
def test_counts_are_the_true_calls(solver, exact_hessian):
    calls, sphere, weights = Counter(), m.ScaledSphere(3), np.arange(3.0)

    def counted(name, function):
        return lambda *arguments: (calls.update([name]), function(*arguments))[1]

    hessian = pymanopt.function.numpy(sphere)(counted("hessian", lambda x, v: 2 * weights * v))
    problem = by_hand(
        sphere,
        counted("cost", lambda x: np.vdot(x, weights * x).real),
        counted("gradient", lambda x: 2 * weights * x),
        euclidean_hessian=hessian if exact_hessian else None,
    )
    run = solve(problem, solver, max_iterations=4)
    assert (run.cost_evaluations, run.gradient_evaluations) == (calls["cost"], calls["gradient"])
    assert run.hessian_evaluations == calls["hessian"] or not exact_hessian


@pytest.mark.parametrize("solver", FAMILIES)
def test_limits_and_callbacks_stop_a_run(solver):
    problem = rayleigh(size=6)[0]
    limited = solve(problem, solver, max_iterations=3)
    assert (limited.iterations, limited.stop_reason) == (3, StopReason.MAX_ITERATIONS)
    assert (
        solve(problem, solver, callback=lambda point, cost: True).stop_reason is StopReason.CALLBACK
    )


def test_an_instance_keeps_its_own_limits():
    problem = rayleigh(size=6)[0]
    assert solve(problem, LBFGS(max_iterations=2)).iterations == 2
    assert solve(problem, optimizers.SteepestDescent(max_time=0)).stop_reason is StopReason.MAX_TIME
    swarm = optimizers.ParticleSwarm(max_cost_evaluations=50)
    assert solve(problem, swarm).stop_reason is StopReason.MAX_EVALUATIONS


@pytest.mark.parametrize(
    "optimizer",
    [
        optimizers.ConjugateGradient(),
        optimizers.NelderMead(),
        optimizers.ParticleSwarm(),
        optimizers.TrustRegions(),
        LBFGS(),
        HalvingDescent(),
    ],
    ids=str,
)
def test_nothing_of_the_caller_changes(optimizer, capsys):
    problem, start = rayleigh()[0], np.array([0.6, 0.8])
    before = pickle.dumps((optimizer, start, np.random.get_state()))  # noqa: NPY002
    first, second = (
        solve(problem, optimizer, initial_point=start, max_iterations=5) for _ in range(2)
    )
    assert pickle.dumps((optimizer, start, np.random.get_state())) == before  # noqa: NPY002
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).point, second.point)
    assert not capsys.readouterr().out


class FixedStep(optimizers.optimizer.Optimizer):
    """Follows Pymanopt's conventions, but works in place and never looks at the cost."""

    def __init__(self, step, **limits):
        super().__init__(**limits)
        self.step = step

    def run(self, problem, *, initial_point=None):
        point, start_time, iteration, reason = initial_point, time.time(), 0, None
        while not reason:
            gradient = problem.riemannian_gradient(point)
            point[:] = problem.manifold.retraction(point, -self.step * gradient)
            iteration += 1
            reason = self._check_stopping_criterion(
                start_time=start_time, iteration=iteration, gradient_norm=np.linalg.norm(gradient)
            )
        return self._return_result(
            start_time=start_time,
            point=point,
            cost=0,
            iterations=iteration,
            stopping_criterion=reason,
        )


def test_a_users_optimizer_gets_relative_tolerances_and_cannot_end_worse():
    problem, least, _ = rayleigh(scale=1e-9)
    run = solve(problem, FixedStep(1e8))
    assert run.cost / least == pytest.approx(1)
    assert run.stop_reason is StopReason.GRADIENT_TOLERANCE
    uphill = solve(problem, FixedStep(-1e8))
    assert uphill.cost == uphill.history[0] == problem.cost(uphill.point)


def test_max_iterations_binds_an_optimizer_that_never_asks_for_the_cost():
    run = solve(rayleigh()[0], FixedStep(1e-3), max_iterations=7)
    assert (run.stop_reason, run.gradient_evaluations) == (StopReason.MAX_ITERATIONS, 7)
    assert run.cost < run.history[0]


def test_lbfgs_follows_rosenbrocks_valley():
    plane = pymanopt.manifolds.Euclidean(2)
    cost = pymanopt.function.autograd(plane)(
        lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2
    )
    run = solve(pymanopt.Problem(plane, cost))
    assert run.point == pytest.approx([1, 1], abs=1e-5)
    assert run.iterations < 200


@pytest.mark.parametrize("manifold", [m.ScaledSphere(60), pymanopt.manifolds.Sphere(60)], ids=str)
def test_lbfgs_honours_the_preconditioner(manifold):
    weights, start = np.logspace(0, 5, 60), np.ones(60) / 60**0.5

    def run(preconditioner, max_iterations):
        problem = by_hand(
            manifold,
            lambda x: np.vdot(x, weights * x).real,
            lambda x: 2 * weights * x,
            preconditioner=preconditioner,
        )
        optimizer = LBFGS(max_iterations=max_iterations, min_gradient_norm=1e-9)
        return optimizer.run(problem, initial_point=start)

    quick = run(lambda x, v: manifold.projection(x, v / weights), 5000)
    assert quick.cost == pytest.approx(1, rel=1e-5)
    assert run(None, 5 * quick.iterations).cost > 1.001


def test_finite_difference_hessian_matches_the_exact_one_and_serves_stock_trust_regions():
    problem, least, _ = rayleigh(size=5)
    completed = with_finite_difference_hessian(problem)
    assert m.check_hessian(completed)
    start = problem.manifold.reseeded(0).random_point()
    result = optimizers.TrustRegions(verbosity=0).run(completed, initial_point=start)
    assert result.cost == pytest.approx(least)


@pytest.mark.parametrize(
    "name", ["L-BFGS", "TrustRegions", "conjugate_gradient", "CG-PolakRibiere"]
)
def test_names_take_any_usual_spelling(name):
    assert solve(rayleigh()[0], name).solver in SOLVER_NAMES


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"solver": "newton"}, "solver"),
        ({"solver": optimizers.TrustRegions}, "instance"),
        ({"initial_point": [1, 1]}, "initial_point"),
        ({"initial_point": [1, 0, 0]}, "initial_point"),
        ({"initial_point": [np.nan, 0]}, "initial_point"),
        ({"callback": 3}, "callback"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        solve(rayleigh()[0], **arguments)


@pytest.mark.parametrize("solver", FAMILIES)
def test_a_missing_gradient_is_named_where_it_is_needed(solver):
    sphere = m.ScaledSphere(2)
    problem = pymanopt.Problem(sphere, pymanopt.function.numpy(sphere)(lambda x: x[0].real))
    if solver in DERIVATIVE_FREE:
        assert solve(problem, solver, max_iterations=30).cost < -0.9
    else:
        with pytest.raises(ValueError, match="gradient"):
            solve(problem, solver)


def test_a_subclass_of_a_stock_optimizer_finds_a_whole_problem_on_its_manifold():
    seen = []

    class Curious(optimizers.ConjugateGradient):
        def run(self, problem, *, initial_point=None):
            manifold, point = problem.manifold, initial_point
            converted = manifold.euclidean_to_riemannian_gradient(
                point, problem.euclidean_gradient(point)
            )
            np.testing.assert_allclose(converted, problem.riemannian_gradient(point))
            seen.append(
                (
                    isinstance(manifold, m.ScaledSphere),
                    manifold.radius,
                    m.check_gradient(problem).passed,
                )
            )
            return super().run(problem, initial_point=point)

    problem, least, _ = rayleigh(radius=30)
    assert solve(problem, Curious()).cost == pytest.approx(least)
    assert seen == [(True, 30, True)]


def traced(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def free_gain(weights, phases):
    amplitude = anp.sum(np.arange(1, 5) * weights * phases)
    return -anp.real(amplitude * anp.conj(amplitude))


PLANE = pymanopt.manifolds.Euclidean(2)
UNBOUNDED = {
    "gain": traced(
        m.Product([pymanopt.manifolds.ComplexEuclidean(4), m.ComplexCircle(4)]), free_gain
    ),
    "square": traced(PLANE, lambda x: -x @ x),
    "line": traced(PLANE, lambda x: x[0]),
    "rate": traced(PLANE, lambda x: -anp.log(1 + x @ x)),
    "level": traced(PLANE, lambda x: anp.log(x @ x)),
}


@pytest.mark.filterwarnings("ignore:Output seems independent")
@pytest.mark.parametrize("case", UNBOUNDED)
@pytest.mark.parametrize("solver", WITH_GRADIENT)
def test_a_cost_without_a_minimum_never_converges(solver, case):
    run = solve(UNBOUNDED[case], solver, max_iterations=150)
    assert not run.converged
    assert np.isfinite(run.cost)


def test_a_far_minimum_is_told_from_none():
    assert solve(UNBOUNDED["gain"]).stop_reason is StopReason.UNBOUNDED
    assert solve(traced(PLANE, lambda x: x @ x)).converged
    assert solve(traced(PLANE, lambda x: (x - 1e8) @ (x - 1e8)), "cg").converged


@pytest.mark.parametrize("kind", ["euclidean_gradient", "riemannian_gradient"])
@pytest.mark.parametrize("solver", WITH_GRADIENT)
def test_a_gradient_may_be_a_list(solver, kind):
    decorate = pymanopt.function.numpy(PLANE)
    problem = pymanopt.Problem(
        PLANE,
        decorate(lambda x: (x[0] - 3) ** 2 + x[1] ** 2),
        **{kind: decorate(lambda x: [2 * (x[0] - 3), 2 * x[1]])},
    )
    assert solve(problem, solver).point == pytest.approx([3, 0], abs=1e-6)


@pytest.mark.parametrize("solver", FAMILIES)
def test_a_manifold_of_one_point_is_solved(solver):
    run = solve(traced(pymanopt.manifolds.Grassmann(3, 3), lambda x: anp.sum(x * x)), solver)
    assert (run.cost, run.converged) == (pytest.approx(3), True)


@pytest.mark.parametrize("solver", ["lbfgs", "trust-regions"])
def test_a_hermitian_form_needs_no_real_part(solver):
    problem = traced(m.ScaledSphere(3), lambda x: anp.conj(x) @ np.diag([1.0, 2, 3]) @ x)
    assert solve(problem, solver).cost == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (traced(m.ScaledSphere(3), lambda x: x @ x), "must be real"),
        (traced(PLANE, lambda x: x**2), r"one real number, not shape \(2,\)"),
        (traced(PLANE, lambda x: None), "one real number, not None"),
        (by_hand(PLANE, lambda x: x @ x, lambda x: np.ones(3)), "gradient must have .* shape"),
        (by_hand(m.Product([PLANE] * 3), lambda x, y, z: x @ x, lambda x, y, z: x), "3 parts"),
    ],
)
def test_a_wrong_result_of_a_function_is_named(problem, message):
    with pytest.raises(ValueError, match=message):
        solve(problem)


@pytest.mark.parametrize("error", [ValueError, NotImplementedError, ZeroDivisionError])
@pytest.mark.parametrize("solver", FAMILIES)
def test_a_users_own_exception_passes_through(solver, error):
    def cost(x):
        if x[0].real > 0.3:
            raise error("mine")
        return -x[0].real

    problem = by_hand(m.ScaledSphere(2), cost, lambda x: -np.eye(2)[0])
    with pytest.raises(error, match=r"^mine$"):
        solve(problem, solver, initial_point=[0, 1])


def test_so_does_one_from_a_power_curve():
    class Measured(m.PowerCurve):
        def __call__(self, drives, derivative=0):
            if drives.max() > 1.5:
                raise ValueError("outside the table")
            return np.ones_like(drives) if derivative else drives

    problem = by_hand(m.OutputPower(2, 2, Measured()), lambda x: -x[0].real, lambda x: [-1, 0])
    with pytest.raises(ValueError, match="outside the table"):
        solve(problem, initial_point=[1, 1])
