import numpy as np
import pytest
from oracles import assert_sound, gaussian, line_of_sight, small_scenario
from scipy.optimize import LinearConstraint, minimize

import manifold_isac as mi
from manifold_isac.methods.alternating.auxiliary import Auxiliary
from manifold_isac.methods.alternating.loop import f_step_problem
from manifold_isac.methods.spec import Spec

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


def test_f_step_matches_the_plain_penalty_and_autograd():
    spec, precoder = Spec.of(small_scenario()), 0.4 * gaussian(0, 16, 2)
    auxiliary = Auxiliary.matching(0.4 * gaussian(1, 16, 2), WEIGHTS)
    auxiliary = auxiliary.with_best_u(0.4 * gaussian(2, 16, 2), 1).with_best_v(
        0.4 * gaussian(2, 16, 2), 2
    )
    fast, oracle = (f_step_problem(spec, auxiliary, 1, kind) for kind in ("analytic", "autograd"))
    plain = penalty(precoder, auxiliary.u, auxiliary.v) - spec.weighted_sum(precoder)
    assert fast.cost(precoder) == pytest.approx(plain) == oracle.cost(precoder)
    np.testing.assert_allclose(
        fast.euclidean_gradient(precoder), oracle.euclidean_gradient(precoder)
    )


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
