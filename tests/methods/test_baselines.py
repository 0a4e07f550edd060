import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, assert_sound, gaussian, line_of_sight, small_scenario

import manifold_isac as mi


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf"])
def test_baselines_point_where_the_textbook_says(method):
    scenario = small_scenario(3, snr_db=5)
    channel, gram = scenario.channel, scenario.channel @ scenario.channel.conj().T
    inverted = {"mrt": np.eye(3), "zf": gram, "rzf": gram + 3 / 10**0.5 * np.eye(3)}[method]
    ratios = mi.design(scenario, method=method).precoder / (
        channel.conj().T @ np.linalg.inv(inverted)
    )
    np.testing.assert_allclose(ratios, abs(ratios[0, 0]))


@pytest.mark.parametrize(("antennas", "loss_db"), [(16, 3.319), (32, 2.266), (64, 1.609)])
def test_z3ro_nulls_distortion_at_a_known_loss_of_array_gain(antennas, loss_db):
    scenario = mi.Scenario(line_of_sight(antennas))
    result = mi.design(scenario, method="z3ro")
    assert result.evaluation.distortion_mw[0] < 1e-24
    gain = (
        abs(scenario.channel @ result.precoder).item() ** 2 / np.linalg.norm(result.precoder) ** 2
    )
    assert 10 * np.log10(antennas / gain) == pytest.approx(loss_db, abs=1e-3)


@pytest.mark.parametrize("count", [1, 3])
def test_z3ro_nulls_distortion_in_any_channel(count):
    scenario = small_scenario(1)
    result = mi.design(scenario, method="z3ro", z3ro_antennas=count)
    assert result.evaluation.distortion_mw[0] < 1e-24
    assert np.sum((scenario.channel[0] * result.precoder[:, 0]).real < 0) == count


@pytest.mark.parametrize("amplifier", AMPLIFIERS.values(), ids=AMPLIFIERS)
@pytest.mark.parametrize("method", ["mrt", "z3ro"])
def test_baselines_meet_power_and_drive_with_every_amplifier(method, amplifier):
    scenario = small_scenario(1, amplifier=amplifier, max_drive_dbm=-4)
    result = mi.design(scenario, method=method)
    assert_sound(result)
    assert result.drive_mw.max() == pytest.approx(scenario.max_drive_mw)


def test_a_budget_that_needs_the_antennas_which_mrt_leaves_silent():
    scenario = mi.Scenario(np.eye(1, 8), amplifier=mi.RappAmplifier(saturation_dbm=0), power_dbm=5)
    with pytest.raises(ValueError, match=r"power_dbm .* drives 1 of the 8 antennas"):
        mi.design(scenario, method="mrt")
    assert_sound(mi.design(scenario, starts=1, max_iterations=5))


LINEAR = mi.PolynomialAmplifier([1.0])


def test_two_stage_is_a_fair_rival_in_the_main_setting():
    scenarios = [mi.Scenario(mi.multipath_channel(seed=seed)) for seed in range(4)]
    assert np.mean([mi.design(each, 16, "two-stage").objective for each in scenarios]) > 10.3


@pytest.mark.parametrize("method", ["two-stage", "wmmse"])
def test_one_user_gets_the_water_filled_capacity_of_a_band(method):
    gains = np.array([4, 1, 0.01])
    channel = np.sqrt(gains)[:, None, None] * np.full((1, 4), 0.5)
    scenario = mi.Scenario(channel, amplifier=LINEAR, sensing_weight=0, snr_db=0)
    # A power of 3 fills the two good subcarriers to the level (3 + 1 / 4 + 1) / 2.
    capacity = np.log2(2.125 * gains[:2]).sum() / 3
    assert mi.design(scenario, method=method).objective == pytest.approx(capacity)


@pytest.mark.parametrize(("shape", "group"), [((2, 6), 1), ((5, 2, 6), 2)])
def test_wmmse_ends_where_a_gradient_solver_gains_nothing(shape, group):
    scenario = mi.Scenario(
        gaussian(0, *shape), amplifier=LINEAR, snr_db=5, target_angle_deg=[50, 100]
    )
    result = mi.design(scenario, method="wmmse", subcarrier_group=group)
    polished = mi.design(scenario, warm_start=result, subcarrier_group=group)
    assert result.converged
    assert (np.diff(result.history) > -1e-12).all()
    assert result.objective == pytest.approx(polished.history[0])
    assert result.objective == pytest.approx(polished.runs[0].history[-1] * -1, rel=1e-4)


def test_equal_shares_keep_the_nulls():
    scenario = mi.Scenario(gaussian(0, 2, 32), amplifier=LINEAR, budget="per-antenna", snr_db=30)
    result = mi.design(scenario, method="two-stage")
    np.testing.assert_allclose(result.drive_mw, scenario.power_mw / 32)
    clipped = mi.design(scenario, method="zf").evaluation
    assert (
        result.evaluation.interference_mw.max() < scenario.noise_mw[0] < clipped.interference_mw[0]
    )


@settings(max_examples=8)
@given(
    st.integers(0, 99),
    st.sampled_from(["two-stage", "wmmse"]),
    st.sampled_from([(2, 8), (3, 2, 8)]),
    st.sampled_from(["output", "input", "per-antenna"]),
    st.integers(0, 1),
    st.sampled_from([(2, "partial"), (3, "full"), (8, "partial")]),
    st.sampled_from([None, 2]),
)
def test_the_fair_baselines_fit_any_hardware(seed, method, shape, budget, extra, wiring, bits):
    scenario = mi.Scenario(
        gaussian(seed, *shape), power_dbm=2, budget=budget, sensing_streams=extra
    )
    result = mi.design(
        scenario, wiring[0], method, connection=wiring[1], phase_bits=bits, max_iterations=5
    )
    spent = result.drive_mw.sum() if budget == "input" else result.evaluation.output_power_mw
    assert spent == pytest.approx(scenario.power_mw)
    np.testing.assert_allclose(result.analog @ result.digital, result.precoder, atol=1e-12)
    phases = result.analog[result.analog != 0]
    np.testing.assert_allclose(phases**4 if bits else abs(phases), 1)
