import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    AMPLIFIERS,
    cubic_objective,
    cubic_power,
    cubic_statistics,
    gaussian,
    line_of_sight,
    plain_spectra,
    small_scenario,
)

import manifold_isac as mi


@given(
    st.integers(1, 6), st.integers(1, 40), st.floats(0, 1), st.floats(0, 180), st.integers(0, 999)
)
def test_evaluate_matches_the_papers_dense_formulas(users, antennas, weight, angle, seed):
    channel, precoder = gaussian(seed, users, antennas), 0.5 * gaussian(seed + 1, antennas, users)
    scenario = mi.Scenario(
        channel, noise_dbm=-10, sensing_weight=weight, target_angle_deg=angle, target_gain=2j
    )
    score = mi.evaluate(scenario, precoder)
    assert score.objective == pytest.approx(
        cubic_objective(channel, precoder, 0.1, weight, angle, 2j)
    )
    assert score.output_power_mw == pytest.approx(cubic_power(precoder))


def test_the_score_of_many_antennas_equals_the_dense_one():
    scenario = small_scenario(3, 300, amplifier=AMPLIFIERS["rapp"], power_dbm=24)
    precoder = 0.45 * gaussian(0, 300, 3)
    covariance = plain_spectra(scenario.amplifier, precoder[None], 60)[1][0]
    dense = np.vecdot(scenario.channel, scenario.channel @ covariance).real
    np.testing.assert_allclose(mi.evaluate(scenario, precoder).distortion_mw[:3], dense, rtol=1e-10)


def test_a_huge_array_needs_no_square_matrix():
    antennas = 65_536
    scenario = mi.Scenario(np.ones((1, antennas)), noise_dbm=0, sensing_weight=0)
    score = mi.evaluate(scenario, np.full(antennas, 0.1))
    assert score.distortion_mw[0] == pytest.approx(2 * 0.0164 * 0.01**3 * antennas**2)


def test_weights_noises_and_targets_enter_as_documented():
    channel, precoder = gaussian(0, 2, 8), 0.4 * gaussian(1, 8, 2)
    scenario = mi.Scenario(
        channel,
        noise_dbm=-10,
        user_noise_dbm=[-20, 0],
        user_weights=[2, 0.5],
        target_angle_deg=[30, 110],
        target_gain=[1, 3j],
        target_weights=[1, 4],
        sensing_weight=0.25,
    )
    score = mi.evaluate(scenario, precoder)
    rates = [
        mi.evaluate(mi.Scenario(channel, noise_dbm=noise), precoder).rates[user]
        for user, noise in enumerate([-20, 0])
    ]
    sensing = [
        cubic_objective(channel, precoder, 0.1, 1, *target) for target in [(30, 1), (110, 3j)]
    ]
    assert score.objective == pytest.approx(
        0.75 * np.dot([2, 0.5], rates) + 0.25 * np.dot([1, 4], sensing)
    )


def test_beam_patterns_match_the_dense_formulas():
    precoder, angles = 0.4 * gaussian(0, 16, 2), np.linspace(0, 180, 37)
    pattern = mi.beam_pattern(small_scenario(), precoder, angles)
    gain, distortion = cubic_statistics(precoder)
    rows = np.vstack([line_of_sight(16, angle) / 4 for angle in angles])
    np.testing.assert_allclose(
        pattern.linear_mw, np.linalg.norm(rows @ gain @ precoder, axis=1) ** 2
    )
    np.testing.assert_allclose(
        pattern.distortion_mw, (rows @ distortion @ rows.conj().T).diagonal().real
    )


def test_channels_have_unit_mean_power_and_one_path_is_a_steering_vector():
    assert np.mean(np.abs(mi.multipath_channel(256, 32, seed=1)) ** 2) == pytest.approx(1, abs=0.08)
    row = mi.multipath_channel(1, 8, 1)[0]
    np.testing.assert_allclose(row[1:] / row[:-1], row[1] / row[0])
    np.testing.assert_allclose(
        mi.steering_vector(4, 60), np.array([1, 1j, -1, -1j]) / 2, atol=1e-15
    )
