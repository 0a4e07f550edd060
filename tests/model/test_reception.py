import autograd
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
    small_scenario,
)

import manifold_isac as mi
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.dense_autograd import DenseReception
from manifold_isac.model.leading_terms import LeadingTerms
from manifold_isac.model.reception import Reception

every_amplifier = pytest.mark.parametrize("amplifier", AMPLIFIERS.values(), ids=AMPLIFIERS)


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


@every_amplifier
@pytest.mark.parametrize("form", ["dense", "factored"])
@pytest.mark.parametrize("users", [1, 3])
def test_gradients_match_autograd_even_at_a_silent_antenna(amplifier, form, users):
    scenario = small_scenario(users, 8, amplifier=amplifier, target_angle_deg=[40, 100])
    spec = Spec.of(scenario)
    spec = spec.with_link(form=form, terms=min(spec.link.terms, 6))
    precoder = spec.budget.scaled(gaussian(0, 8, users))
    precoder[2] = 0
    value, oracle = autograd.value_and_grad(
        lambda f: Reading(spec.aim, DenseReception(spec.link, f)).values[0]
    )(precoder)
    reading = spec.read(precoder)
    by_precoder, by_rows = reading.reception.gradients(reading.sensitivity(np.ones(1)))
    assert reading.values[0] == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(by_precoder, oracle.conj(), atol=1e-11)
    step = 1e-6 * gaussian(1, *spec.link.receivers.shape)
    ahead, behind = (
        spec.with_link(receivers=spec.link.receivers + s).standing(precoder).cost
        for s in (step, -step)
    )
    assert np.vdot(by_rows["receivers"], step).real == pytest.approx((ahead - behind) / 2, rel=1e-6)


def test_a_score_in_blocks_equals_the_dense_one():
    spec = Spec.of(small_scenario(3, 300, amplifier=AMPLIFIERS["rapp"], power_dbm=24))
    precoder = spec.budget.scaled(gaussian(0, 300, 3))
    blocks, dense = (
        Reception(spec.with_link(form=form).link, precoder) for form in ("score", "dense")
    )
    np.testing.assert_allclose(blocks.distortion, dense.distortion, rtol=1e-10)


@every_amplifier
def test_leading_terms_jacobian_matches_differences(amplifier):
    terms = LeadingTerms(Spec.of(small_scenario(amplifier=amplifier)).link, distortion=True)
    precoder, step = 0.5 * gaussian(0, 16, 2), 1e-6 * gaussian(1, 16, 2)
    change = (terms.components(precoder + step) - terms.components(precoder - step)) / 2
    predicted = np.sum(terms.linearize(precoder)[1] * step.view(float), axis=2)
    np.testing.assert_allclose(predicted, change, atol=1e-13)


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
