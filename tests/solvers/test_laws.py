"""What holds under any constraints, on least power under floors, whose optimum duality gives."""

import functools

import numpy as np
import pymanopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import gaussian

from manifold_isac.solvers import Constraint, StopReason, solve
from manifold_isac.solvers.constraints import UserProblem
from manifold_isac.solvers.lagrangian import seek_feasibility, solve_constrained

USERS, ANTENNAS = 3, 4
# Each rises with its argument, and comes with its derivative.
SCALES = {
    "plain": (lambda x: x, lambda x: 1.0),
    "dB": (lambda x: 10 * np.log10(x), lambda x: 10 / np.log(10) / x),
    "rate": (lambda x: np.log2(1 + x), lambda x: 1 / np.log(2) / (1 + x)),
    "share": (lambda x: x / (1 + x), lambda x: 1 / (1 + x) ** 2),
}


class Downlink:
    manifold = pymanopt.manifolds.ComplexEuclidean(ANTENNAS, USERS)

    def __init__(self, seed, floor, goal="dB", statement="rate", level_db=0):
        self.channel, self.floor = gaussian(seed, USERS, ANTENNAS), floor
        self.start = 10 ** (level_db / 20) * gaussian(seed + 1, ANTENNAS, USERS)
        (cost, cost_slope), (scale, slope) = SCALES[goal], SCALES[statement]
        decorate = pymanopt.function.numpy(self.manifold)
        self.problem = pymanopt.Problem(
            self.manifold,
            decorate(lambda x: cost(power(x))),
            euclidean_gradient=decorate(lambda x: 2 * cost_slope(power(x)) * x),
        )
        self.floors = Constraint(
            lambda x: scale(floor) - scale(self.sinrs(x)),
            lambda x, weights: self._pull_back(x, -weights * slope(self.sinrs(x))),
        )

    def _powers(self, x):
        powers = np.abs(self.channel @ x) ** 2
        return powers.diagonal(), 1 + (powers * (1 - np.eye(USERS))).sum(axis=1)

    def sinrs(self, x):
        return np.divide(*self._powers(x))

    def _pull_back(self, x, weights):
        wanted, noise = self._powers(x)
        slopes = np.where(np.eye(USERS), 1, -(wanted / noise)[:, None]) * (weights / noise)[:, None]
        return 2 * self.channel.conj().T @ (slopes * (self.channel @ x))

    @property
    def least_power(self):
        """The total power of the dual uplink."""
        powers, rows = np.zeros(USERS), self.channel
        for _ in range(2000):
            covariance = np.eye(ANTENNAS) + rows.conj().T * powers @ rows
            gains = (rows @ np.linalg.solve(covariance, rows.conj().T)).diagonal().real
            powers, last = self.floor * (1 - powers * gains) / gains, powers
            if np.allclose(powers, last, rtol=1e-10, atol=0):
                return powers.sum()
        raise AssertionError("the uplink has not settled")

    def solve(self, *more, **options):
        floors = [self.floors, *more]
        return solve(self.problem, inequalities=floors, initial_point=self.start, **options)

    def run(self, method, **options):
        stacked = UserProblem(self.problem, self.manifold, {"floors": self.floors}, {}, self.start)
        return method(stacked, self.start, solve, **{"strengths": 1, "slack": 1e-6} | options)


def power(x):
    return np.vdot(x, x).real


def ceiling(limit):
    return Constraint(lambda x: power(x) / limit - 1, lambda x, weight: 2 * weight * x / limit)


downlinks = st.builds(
    Downlink,
    st.integers(0, 9999),
    st.sampled_from([0.1, 1.0, 7.0, 100.0]),
    st.sampled_from(["plain", "dB"]),
    st.sampled_from(list(SCALES)),
    st.sampled_from([-30, 0, 30]),
)
tightly = functools.partial(solve_constrained, tolerance=1e-10)


def assert_describes_its_point(run, link, *more):
    values = np.hstack([each.function(run.point) for each in (link.floors, *more)])
    assert run.cost == link.problem.cost(run.point)
    assert run.violation == run.violations[-1] == max(values.max(), 0)
    assert len(run.history) == len(run.violations) == len(run.times) == len(run.evaluations)


@settings(max_examples=20)
@given(downlinks)
def test_every_statement_from_any_start_gives_the_least_power(link):
    run = link.solve()
    assert run.converged
    assert power(run.point) == pytest.approx(link.least_power, rel=1e-3)
    assert link.sinrs(run.point) == pytest.approx(link.floor, rel=1e-3)
    assert_describes_its_point(run, link)
    pull = link.floors.gradient(run.point, run.inequality_multipliers)
    slope = link.problem.euclidean_gradient(run.point)
    assert np.linalg.norm(slope + pull) < 0.05 * np.linalg.norm(slope)


@pytest.mark.parametrize("strength", [1e-4, 1e-2, 1])
def test_a_penalty_without_a_minimum_is_not_followed(strength):
    link = Downlink(0, 7.0, "dB", "rate")
    run = link.run(tightly, strengths=strength)
    assert run.converged
    assert power(run.point) == pytest.approx(link.least_power, rel=1e-4)
    assert run.history.min() > -120


def test_a_start_that_leads_to_no_feasible_point_is_replaced():
    link = Downlink(186, 100.0, "dB", "plain", 30)
    assert power(link.solve().point) == pytest.approx(link.least_power, rel=1e-4)


def test_slow_rounds_are_no_stall():
    link = Downlink(0, 7.0, "plain", "dB")
    run = link.run(tightly, strengths=1e-9)
    assert (run.converged, run.cost) == (True, pytest.approx(link.least_power, rel=1e-4))


@settings(max_examples=15)
@given(downlinks, st.integers(1, 150), st.booleans())
def test_a_stop_ends_every_stage_with_the_best_point_held(link, patience, is_possible):
    seen, limit = [], ceiling((2 if is_possible else 0.5) * link.least_power)

    def callback(point, cost):
        seen.append((max(link.floors.function(point).max(), limit.function(point)), cost))
        return len(seen) >= patience

    run = link.solve(limit, callback=callback)
    assert len(seen) <= patience
    assert (run.stop_reason is StopReason.CALLBACK) == (len(seen) == patience)
    assert_describes_its_point(run, link, limit)
    held = [cost for violation, cost in seen if violation <= 0]
    assert not held or (run.violation < 1e-4 and run.cost <= min(held) + 1e-6 * abs(run.cost))


@settings(max_examples=10)
@given(downlinks, st.integers(1, 40))
def test_a_run_that_is_cut_short_still_ends_feasible_and_says_so(link, limit):
    run = link.solve(max_iterations=limit, max_violation=1e-6)
    assert run.violation <= 1e-6
    assert run.stop_reason is StopReason.MAX_ITERATIONS or run.converged
    assert run.cost <= run.history[run.violations == 0].min(initial=np.inf) + 1e-4 * abs(run.cost)


@settings(max_examples=6)
@given(downlinks, st.sampled_from([0.9, 1.02]))
def test_only_impossible_constraints_are_called_infeasible(link, room):
    limit = ceiling(room * link.least_power)
    run = link.solve(limit, max_violation=1e-7)
    assert (run.stop_reason is StopReason.INFEASIBLE) == (run.violation > 1e-7) == (room < 1)
    assert room > 1 or run.violation == run.violations.min()
    assert_describes_its_point(run, link, limit)


def test_earlier_multipliers_and_a_rival_save_iterations():
    link = Downlink(3, 7.0, "dB", "dB")
    first = link.run(tightly)
    beaten = link.run(tightly, rival=first.cost - 1)
    assert beaten.stop_reason is StopReason.CALLBACK
    assert beaten.iterations < 0.8 * first.iterations
    assert link.run(tightly, rival=first.cost + 0.1).cost == first.cost
    link.start = first.point
    cold, warm = link.run(tightly), link.run(tightly, multipliers=first.inequality_multipliers)
    assert warm.cost == pytest.approx(first.cost, abs=1e-4)
    assert warm.iterations < 0.8 * cold.iterations


def test_feasibility_alone_ends_at_the_first_feasible_point():
    link = Downlink(0, 100.0)
    run = link.run(seek_feasibility)
    assert run.stop_reason is StopReason.ONLY_FEASIBLE
    assert run.violations[-1] <= 1e-6 < run.violations[:-1].min()
    assert link.run(seek_feasibility, max_iterations=1).stop_reason is StopReason.INFEASIBLE
    assert link.run(seek_feasibility, callback=lambda *_: True).iterations == 1
    link.start = run.point
    assert link.run(seek_feasibility).iterations == 0
