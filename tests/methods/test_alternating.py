import numpy as np
import pytest
from oracles import assert_sound, cubic_objective, gaussian, line_of_sight, small_scenario

import manifold_isac as mi


def test_f_step_matches_the_plain_penalty_and_autograd():
    scenario, precoders = small_scenario(), 0.4 * gaussian(0, 6, 16, 2)
    (fast, start), (oracle, _) = (
        mi.stage_problem(scenario, "f-step", gradient=kind) for kind in ("analytic", "autograd")
    )
    u = abs(start @ start.conj().T) ** 2
    v = u * (start @ start.conj().T)
    misfits = [
        [np.linalg.norm(u - abs(c) ** 2) ** 2, np.linalg.norm(v - u * c) ** 2]
        for c in precoders @ precoders.conj().mT
    ]
    noise = scenario.noise_mw[0]
    penalties = [fast.cost(f) + cubic_objective(scenario.channel, f, noise) for f in precoders]
    # Two precoders tell the two weights, and the others must agree.
    weights = np.linalg.solve(misfits[:2], penalties[:2])
    assert (weights > 0).all()
    np.testing.assert_allclose(misfits @ weights, penalties, rtol=1e-6)
    assert fast.cost(precoders[0]) == pytest.approx(oracle.cost(precoders[0]))
    np.testing.assert_allclose(*(each.euclidean_gradient(precoders[0]) for each in (fast, oracle)))


def test_main_setting_comes_close_to_the_direct_method_before_the_decomposition():
    scenario = mi.Scenario(mi.multipath_channel(seed=2))
    result = mi.design(scenario, 16, "alternating")
    assert_sound(result)
    assert result.converged
    assert result.runs[0].solver == "cg-fletcher-reeves"
    assert result.digital_objective > 0.98 * mi.design(scenario, starts=4).objective
    assert result.objective < result.digital_objective == result.history[-2]
    assert 0 < abs(result.power_drift) < 0.1


def test_beam_pattern_case_trades_linear_power_for_far_less_distortion():
    scenario = mi.Scenario(line_of_sight(16), power_dbm=20, snr_db=25)
    ours, mrt = (mi.design(scenario, method=name).evaluation for name in ("alternating", "mrt"))
    assert 6 < 10 * np.log10(mrt.signal_mw[0] / ours.signal_mw[0]) < 9
    assert 10 * np.log10(mrt.distortion_mw[0] / ours.distortion_mw[0]) > 42


def test_stiff_penalties_hold_the_precoder_back():
    stiff, default = (
        mi.design(small_scenario(), method="alternating", penalties=penalties)
        for penalties in [(-1e4, -1e4), None]
    )
    assert stiff.history[0] <= stiff.objective < default.objective - 0.3


def test_a_solver_that_gets_nowhere_has_not_converged():
    result = mi.design(
        small_scenario(), method="alternating", solver="nelder-mead", max_iterations=2
    )
    assert result.objective == pytest.approx(result.history[0])
    assert result.stop_reason is mi.StopReason.MAX_ITERATIONS


@pytest.mark.parametrize("amplifier", [[1.1], [1.1 - 0.2j, -0.05 + 0.1j]])
@pytest.mark.parametrize("users", [1, 3, 5])
def test_few_streams_and_many_have_one_f_step_and_one_history(users, amplifier):
    scenario = mi.Scenario(
        gaussian(0, users, 8),
        power_dbm=5,
        target_angle_deg=[40, 100],
        amplifier=mi.PolynomialAmplifier(amplifier),
    )
    fast, oracle = (
        mi.stage_problem(scenario, "f-step", gradient=kind)[0] for kind in ("analytic", "autograd")
    )
    precoder = 0.4 * gaussian(1, 8, users)
    assert fast.cost(precoder) == pytest.approx(oracle.cost(precoder), rel=1e-10)
    np.testing.assert_allclose(*(each.euclidean_gradient(precoder) for each in (fast, oracle)))
    result = mi.design(scenario, method="alternating", max_iterations=40)
    assert result.history[-1] == pytest.approx(result.objective, rel=1e-10)
