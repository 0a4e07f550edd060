import itertools

import numpy as np
import pytest
from oracles import AMPLIFIERS, assert_sound, gaussian, small_scenario

import manifold_isac as mi


def assert_on_the_grid(result):
    assert_sound(result)
    phases = result.analog[result.analog != 0]
    np.testing.assert_allclose(phases ** (2**result.settings.phase_bits), 1, atol=1e-9)


def test_one_chain_gets_the_best_of_all_phases():
    scenario = small_scenario(1, 6, amplifier=AMPLIFIERS["linear"], sensing_weight=0.5)
    result = mi.design(scenario, 1, phase_bits=2, starts=1)
    every = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=6)))
    sindrs = abs(every @ scenario.receivers.T) ** 2 * scenario.power_mw / 6
    assert result.objective == pytest.approx(np.log2(1 + sindrs).mean(axis=1).max())


def test_two_chains_with_four_bits_keep_most_of_the_exact_objective():
    scenario = mi.Scenario(mi.multipath_channel(seed=0))
    result = mi.design(scenario, 2, connection="full", phase_bits=4, starts=1, tolerance=1e-4)
    assert_on_the_grid(result)
    assert result.objective > 11.5  # Exact phases give 12.02, and rounding those 5.45.


@pytest.mark.parametrize(("chains", "connection"), [(4, "partial"), (2, "full")])
def test_bounds_hold_with_one_bit(chains, connection):
    aim = {"maximize": "sensing_mi", "at_least": {"user_sindr_db": 10}}
    options = {"connection": connection, "starts": 1, "max_iterations": 40}
    result = mi.design(
        small_scenario(antennas=8, power_dbm=2), chains, phase_bits=1, **aim, **options
    )
    assert_on_the_grid(result)


def test_a_wide_band_shares_its_phases_and_a_warm_start_is_not_lost():
    scenario = mi.Scenario(gaussian(0, 2, 2, 6), power_dbm=0)
    options = {"connection": "full", "phase_bits": 1, "starts": 1, "max_iterations": 20}
    first = mi.design(scenario, 2, **options)
    assert_on_the_grid(first)
    assert first.objective > mi.design(scenario, 2, "zf", **options).objective
    second = mi.design(scenario, 2, seed=1, warm_start=first, **options)
    assert second.objective > first.objective - 1e-4


def test_a_time_limit_still_gives_phases_on_the_grid():
    result = mi.design(small_scenario(), 3, connection="full", phase_bits=2, time_limit=1e-6)
    assert result.stop_reason == "max_time"
    assert_on_the_grid(result)
    assert result.objective > 8
