import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian
from scipy.optimize import brentq

import manifold_isac as mi
from manifold_isac.methods.direct.candidates import fully_connected_starts
from manifold_isac.methods.linear.beams import water_filling
from manifold_isac.methods.linear.swaps import promising_sets
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import nulling_start

LINEAR = {"amplifier": mi.PolynomialAmplifier([1.0]), "sensing_weight": 0}


def filled(weights, snrs):
    level = brentq(lambda level: np.maximum(weights * level - 1 / snrs, 0).sum() - 1, 0, 1e9)
    return np.maximum(weights * level - 1 / snrs, 0)


def zero_forcing_rate(channel, weights, users):
    users = list(users)
    snrs = 1 / np.linalg.norm(np.linalg.pinv(channel[users]), axis=0) ** 2
    return weights[users] @ np.log1p(snrs * filled(weights[users], snrs))


def best_rate(channel, weights, most):
    sets = (itertools.combinations(range(len(channel)), size + 1) for size in range(most))
    return max(zero_forcing_rate(channel, weights, users) for users in itertools.chain(*sets))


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


def test_a_crowd_gets_at_least_the_best_zero_forcing_rate():
    channel = gaussian(0, 7, 3)
    best = best_rate(channel * 10**1.5, np.ones(7), 3) / np.log(2)
    assert mi.design(mi.Scenario(channel, snr_db=30, **LINEAR)).evaluation.sum_rate > best


def test_the_first_start_for_two_chains_serves_the_best_pair():
    channel = gaussian(0, 4, 32) * [[1], [3], [1], [3]]
    starts = fully_connected_starts(Spec.of(mi.Scenario(channel)), 2, np.random.default_rng(0))
    assert next(starts).precoder.any(axis=0).tolist() == [False, True, False, True]


def test_no_user_is_dropped_whom_a_bound_needs():
    channel = gaussian(0, 3, 3) * [[1], [1], [0.05]]
    scenario = mi.Scenario(channel, **LINEAR)
    assert mi.design(scenario).evaluation.rates[2] < 1e-6
    result = mi.design(scenario, at_least={"rates": 0.02}, starts=1)
    assert result.evaluation.rates[2] == pytest.approx(0.02, rel=1e-2)


def test_each_subcarrier_leaves_out_its_own_weak_user():
    channel = gaussian(0, 40, 2, 8)
    channel[::2, 0] *= 1e-3
    channel[1::2, 1] *= 1e-3
    start = nulling_start(Spec.of(mi.Scenario(channel, **LINEAR)), np.random.default_rng(0))
    powers = np.linalg.norm(start, axis=0).reshape(20, 4) ** 2
    assert powers[:, [0, 3]].max() < 1e-2 * powers[:, [1, 2]].min()
