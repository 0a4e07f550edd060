import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian

from manifold_isac import manifolds as m
from manifold_isac.solvers import Constraint, StopReason, solve

SPHERE, TARGET = m.ScaledSphere(4), gaussian(0, 4)


def by_hand(cost, gradient, manifold=SPHERE):
    decorate = pymanopt.function.numpy(manifold)
    return pymanopt.Problem(manifold, decorate(cost), euclidean_gradient=decorate(gradient))


def alignment(x):
    return -np.vdot(TARGET, x).real


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "trust-regions"])
@pytest.mark.parametrize(
    "gradient",
    [TARGET, -TARGET.conj(), -TARGET.real, -TARGET + 0.01, 0 * TARGET],
    ids=["sign", "conjugate", "real part", "small term", "zero"],
)
def test_a_wrong_gradient_is_not_called_converged(solver, gradient):
    run = solve(by_hand(alignment, lambda x: gradient), solver)
    assert (run.stop_reason, run.converged) == (StopReason.WRONG_GRADIENT, False)
    assert "check_gradient" in run.message


def test_a_wrong_gradient_of_a_constraint_is_not_called_converged():
    cap = Constraint(lambda x: -alignment(x) - 0.5, lambda x, weight: weight * TARGET.conj())
    run = solve(by_hand(alignment, lambda x: -TARGET), inequalities=cap)
    assert run.stop_reason == "wrong_gradient"


def test_a_wrong_factor_that_still_finds_the_minimum_passes():
    run = solve(by_hand(alignment, lambda x: -TARGET / 2))
    assert run.cost == pytest.approx(-np.linalg.norm(TARGET))
    assert run.converged


ROUGH = {
    "offset": (lambda x: 1e9 + alignment(x), lambda x: -TARGET),
    "single precision": (lambda x: np.float32(alignment(x)), lambda x: -TARGET),
    "noise": (lambda x: alignment(x) + 1e-9 * np.sin(1e13 * x[0].real), lambda x: -TARGET),
    "kink": (
        lambda x: alignment(x) + 9 * abs(x[0].real),
        lambda x: 9 * np.sign(x[0].real) * np.eye(4)[0] - TARGET,
    ),
    "stiff wall": (
        lambda x: alignment(x) + 1e8 * max(-alignment(x) - 0.5, 0) ** 2,
        lambda x: (2e8 * max(-alignment(x) - 0.5, 0) - 1) * TARGET,
    ),
}


@given(st.sampled_from(list(ROUGH)), st.integers(0, 10**6), st.sampled_from([1e-2, 1e-13]))
def test_right_gradients_of_rough_costs_raise_no_alarm(name, seed, tolerance):
    assert solve(by_hand(*ROUGH[name]), seed=seed, tolerance=tolerance).converged


def test_the_check_costs_two_calls_and_changes_nothing_else():
    problem = by_hand(alignment, lambda x: -TARGET)
    draws = np.random.default_rng(1), np.random.default_rng(1)
    checked = solve(problem, seed=draws[0])
    unchecked = solve(problem, seed=draws[1], verify_gradient=False)
    assert checked.cost_evaluations == unchecked.cost_evaluations + 2
    assert checked.gradient_evaluations == unchecked.gradient_evaluations
    np.testing.assert_array_equal(checked.history, unchecked.history)
    assert draws[0].random() == draws[1].random()
