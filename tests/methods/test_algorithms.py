"""The algorithms that have no public face. Only these tests import the methods' insides."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import AMPLIFIERS, best_rate, filled, gaussian, small_scenario, zero_forcing_rate
from scipy.optimize import LinearConstraint, minimize

import manifold_isac as mi
from manifold_isac.methods.alternating import Auxiliary
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.discrete import Climb, tabu_walk
from manifold_isac.methods.linear import water_filling
from manifold_isac.methods.moves import AntennaMoves, SubarrayMoves
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.search import Pace
from manifold_isac.methods.selection import promising_sets
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.model.leading_terms import LeadingTerms

WEIGHTS = (0.7, 1.9)


def penalty(precoder, u, v):
    covariance = precoder @ precoder.conj().T
    first, second = u - covariance * covariance.conj(), v - u * covariance
    return WEIGHTS[0] * np.linalg.norm(first) ** 2 + WEIGHTS[1] * np.linalg.norm(second) ** 2


def constrained_minimum(cost, trace):
    """Over all complex 3 x 3 matrices, by a solver that knows nothing of the structure."""
    rows = np.array([np.eye(3).ravel() + 0j, 1j * np.eye(3).ravel()]).view(float)
    constraints = [] if trace is None else LinearConstraint(rows, [trace, 0], [trace, 0])
    found = minimize(
        lambda x: cost(x.view(complex).reshape(3, 3)),
        np.zeros(18),
        method="SLSQP",
        constraints=constraints,
        tol=1e-14,
    )
    return found.x.view(complex).reshape(3, 3)


@pytest.mark.parametrize("trace", [2.5, None])
def test_closed_forms_match_a_generic_solver(trace):
    precoder, old = 0.7 * gaussian(0, 3, 2), Auxiliary.matching(0.7 * gaussian(1, 3, 2), WEIGHTS)
    best_u = constrained_minimum(lambda u: penalty(precoder, u, old.v), trace)
    best_v = constrained_minimum(lambda v: penalty(precoder, old.u, v), trace)
    np.testing.assert_allclose(old.with_best_u(precoder, trace).u, best_u, atol=1e-5)
    np.testing.assert_allclose(old.with_best_v(precoder, trace).v, best_v, atol=1e-5)


@given(st.integers(0, 999))
def test_water_filling_agrees_with_a_root_search(seed):
    weights, snrs = np.abs(gaussian(seed, 2, 5)) ** 2
    np.testing.assert_allclose(water_filling(weights, snrs), filled(weights, snrs), atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_set_and_ranks_the_others(seed):
    channel, weights = 4 * gaussian(seed, 7, 4), np.linspace(0.5, 1.5, 7)
    rates = [zero_forcing_rate(channel, weights, s) for s in promising_sets(channel, weights, 3, 3)]
    assert rates[0] == pytest.approx(best_rate(channel, weights, 3))
    assert rates == sorted(rates, reverse=True)


def test_twins_and_users_without_a_channel_or_a_weight_are_not_chosen():
    channel = 10 * np.eye(4)[[0, 0, 1, 2, 3]] * [[1], [2], [1], [0], [1]]
    assert promising_sets(channel, np.array([1.0, 1, 1, 1, 0]), 4, 3)[0] == [1, 2]


@pytest.mark.parametrize("radius", [2, 6])
def test_the_walk_finds_the_best_of_all_sets_of_moves(radius):
    rng = np.random.default_rng(0)
    costs, effects = rng.normal(size=(6, 3)) - 1, rng.normal(size=(6, 3, 4))
    costs[:, 0], effects[:, 0] = 0, 0

    def cost(choice):
        return costs[range(6), choice].sum() + np.sum(effects[range(6), choice].sum(0) ** 2) / 2

    allowed = [c for c in itertools.product(range(3), repeat=6) if np.count_nonzero(c) <= radius]
    choice, promised = tabu_walk(costs, effects, radius, 60, rng)
    assert promised == pytest.approx(cost(choice)) == min(map(cost, allowed))


def test_the_walk_ends_where_rounding_errors_swamp_the_costs():
    rng = np.random.default_rng(0)
    for _ in range(10):
        costs, effects = rng.normal(size=(4, 3)), 1e9 * rng.normal(size=(4, 3, 2))
        costs[:, 0], effects[:, 0] = 0, 0
        assert tabu_walk(costs, effects, 4, 60, rng)[1] <= 0


@pytest.mark.parametrize(("kind", "chains"), [(AntennaMoves, 2), (SubarrayMoves, 8)])
def test_a_move_costs_about_its_price(kind, chains):
    scenario, full = small_scenario(antennas=32, power_dbm=10), kind is AntennaMoves
    rough = mi.design(
        scenario, chains, "zf", connection="full" if full else "partial", phase_bits=2
    )
    phases = rough.analog if full else rough.analog.sum(axis=1).reshape(chains, -1)
    problem, rng = Problem.of(scenario, rough.settings), np.random.default_rng(0)
    climb = Climb(problem, 2, rng, Watch())
    held = climb._settled(climb(Draft(Beamformer(rough.digital, phases, full)))[0], None, 50)
    moves = kind(climb._slopes(held.draft, None), 2, rng)
    prices, truths = [], []
    for site, move in zip(range(7), range(1, 8), strict=True):
        choice = move * (np.arange(len(moves.costs)) == site)
        prices.append(moves.costs[site, move] + np.sum(moves.effects[site, move] ** 2) / 2)
        truths.append(climb._settled(Draft(moves.made(choice)), None, 20).cost - held.cost)
    assert np.median(abs(np.divide(prices, truths) - 1)) < 0.3


def test_a_start_is_dropped_only_once_it_cannot_win():
    rival = [-10 + 0.8**k for k in range(60)]
    loser, winner = Pace(rival, None), Pace(rival, None)
    assert any(loser.is_over(-9 + 0.8**k) for k in range(30))
    assert not any(winner.is_over(-10.1 + 2 * 0.95**k) for k in range(100))


@pytest.mark.parametrize("amplifier", AMPLIFIERS.values(), ids=AMPLIFIERS)
def test_leading_terms_jacobian_matches_differences(amplifier):
    terms = LeadingTerms(
        Problem.of(small_scenario(amplifier=amplifier), Settings()).link, distortion=True
    )
    precoder, step = 0.5 * gaussian(0, 16, 2), 1e-6 * gaussian(1, 16, 2)
    change = (terms.components(precoder + step) - terms.components(precoder - step)) / 2
    predicted = np.sum(terms.linearize(precoder)[1] * step.view(float), axis=2)
    np.testing.assert_allclose(predicted, change, atol=1e-13)
