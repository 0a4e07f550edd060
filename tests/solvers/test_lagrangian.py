import functools

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from manifold_isac.solvers import StopReason, solve
from manifold_isac.solvers.lagrangian import Layout, Penalty, solve_constrained


class OnSphere:
    manifold = pymanopt.manifolds.Sphere(3)

    def __init__(self, values, layout):
        self.values, self.layout = values, layout

    def penalized(self, penalty):
        cost = pymanopt.function.autograd(self.manifold)(lambda x: penalty(self.values(x)))
        return pymanopt.Problem(self.manifold, cost)

    def solve(self, solver="lbfgs"):
        inner, start = functools.partial(solve, solver=solver), np.array([0.6, 0, 0.8])
        return solve_constrained(self, start, inner, strengths=10, slack=1e-7, tolerance=1e-13)


@given(st.integers(1, 4), st.integers(0, 3), st.integers(0, 2), st.integers(0, 999))
def test_the_weights_are_the_penaltys_gradient(costs, inequalities, equalities, seed):
    penalty = Penalty.first(Layout(costs, inequalities, equalities), 0.7)
    values = np.random.default_rng(seed).normal(size=costs + inequalities + equalities)
    weights = penalty.weights(values)
    np.testing.assert_allclose(weights, autograd.grad(penalty)(values), atol=1e-12)
    assert weights[:costs].sum() == pytest.approx(1)
    assert (weights[: costs + inequalities] >= 0).all()


@pytest.mark.parametrize("solver", ["lbfgs", "trust-regions"])
def test_point_and_multipliers_match_the_closed_form(solver):
    def values(x):
        return anp.array([-x[0], 0.6 - x[1], x[1] - 0.9, x[2] - 0.48])

    run = OnSphere(values, Layout(1, 2, 1)).solve(solver)
    assert run.converged
    np.testing.assert_allclose(run.point, [0.64, 0.6, 0.48], atol=1e-6)
    np.testing.assert_allclose(run.inequality_multipliers, [0.6 / 0.64, 0], atol=1e-4)
    np.testing.assert_allclose(run.equality_multipliers, [-0.48 / 0.64], atol=1e-4)
    assert len(run.history) == len(run.times) == len(run.evaluations) == len(run.violations)


def test_several_costs_mean_the_worst():
    run = OnSphere(lambda x: -x * np.array([1, 2, 2]), Layout(3, 0)).solve()
    assert run.cost == pytest.approx(-(1.5**-0.5), abs=1e-6)


def test_impossible_constraints_end_at_the_least_violation():
    run = OnSphere(lambda x: anp.array([x[2], 0.8 - x[0], 0.8 - x[1]]), Layout(1, 2)).solve()
    assert run.stop_reason is StopReason.INFEASIBLE
    assert run.violation == pytest.approx(0.8 - 0.5**0.5, abs=1e-3)
