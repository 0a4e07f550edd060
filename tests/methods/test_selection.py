import numpy as np
import pytest
from oracles import best_rate, gaussian, inspector

import manifold_isac as mi

LINEAR = {"amplifier": mi.PolynomialAmplifier([1.0]), "sensing_weight": 0}


def first_start(scenario, rf_chains=None, **options):
    idle = inspector(lambda *_: None)
    return mi.design(scenario, rf_chains, solver=idle, starts=1, **options).precoder


def test_a_crowd_gets_at_least_the_best_zero_forcing_rate():
    channel = gaussian(0, 7, 3)
    best = best_rate(channel * 10**1.5, np.ones(7), 3) / np.log(2)
    assert mi.design(mi.Scenario(channel, snr_db=30, **LINEAR)).evaluation.sum_rate > best


def test_the_first_start_for_two_chains_serves_the_best_pair():
    channel = gaussian(0, 4, 32) * [[1], [3], [1], [3]]
    start = first_start(mi.Scenario(channel), 2, connection="full")
    assert start.any(axis=0).tolist() == [False, True, False, True]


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
    start = first_start(mi.Scenario(channel, **LINEAR))
    powers = np.linalg.norm(start, axis=1).reshape(20, 4) ** 2
    assert powers[:, [0, 3]].max() < 1e-2 * powers[:, [1, 2]].min()
