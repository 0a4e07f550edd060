import itertools

import numpy as np
import pymanopt
import pytest
from oracles import (
    AMPLIFIERS,
    assert_sound,
    at_cubic_power,
    cubic_objective,
    cubic_power,
    gaussian,
    line_of_sight,
    small_scenario,
)
from scipy.optimize import minimize

import manifold_isac as mi

HYBRIDS = [(4, "partial"), (2, "full")]


@pytest.mark.parametrize(("rf_chains", "connection"), [(None, "partial"), *HYBRIDS])
def test_the_autograd_cost_has_a_right_hessian_and_designs_alike(rf_chains, connection):
    scenario, options = small_scenario(antennas=8, power_dbm=2), {"connection": connection}
    problem, _ = mi.stage_problem(scenario, "direct", rf_chains, gradient="autograd", **options)
    assert mi.manifolds.check_hessian(problem)
    fast, slow = (
        mi.design(scenario, rf_chains, gradient=kind, starts=1, max_iterations=10, **options)
        for kind in ("analytic", "autograd")
    )
    np.testing.assert_allclose(fast.history, slow.history, rtol=1e-6)


@pytest.mark.parametrize("limit_dbm", [None, -2])
def test_no_generic_constrained_solver_does_better(limit_dbm):
    scenario = small_scenario(antennas=4, power_dbm=4, max_drive_dbm=limit_dbm)

    def unpack(x):
        return x.view(complex).reshape(4, 2)

    constraints = [
        {"type": "eq", "fun": lambda x: cubic_power(unpack(x)) - scenario.power_mw},
        {
            "type": "ineq",
            "fun": lambda x: min(scenario.max_drive_mw, 99) - (abs(unpack(x)) ** 2).sum(1),
        },
    ]
    found = [
        minimize(
            lambda x: -cubic_objective(scenario.channel, unpack(x), scenario.noise_mw[0]),
            0.5 * gaussian(seed, 8).view(float),
            method="SLSQP",
            constraints=constraints,
        )
        for seed in range(3)
    ]
    result = mi.design(scenario)
    assert_sound(result)
    assert result.objective > max(-each.fun for each in found if each.success) - 1e-3


def test_one_user_and_a_linear_amplifier_reach_capacity():
    scenario = small_scenario(1, amplifier=AMPLIFIERS["linear"], sensing_weight=0)
    gains = np.abs(scenario.channel).reshape(4, 4)
    assert mi.design(scenario).objective == pytest.approx(np.log2(1 + 100 * np.sum(gains**2)))
    combined = np.sum(gains.sum(axis=1) ** 2) / 4
    assert mi.design(scenario, 4).objective == pytest.approx(np.log2(1 + 100 * combined))


def test_main_setting_beats_two_stages_in_few_evaluations():
    scenario = mi.Scenario(mi.multipath_channel(seed=3))
    digital, hybrid = mi.design(scenario), mi.design(scenario, 16)
    assert digital.runs[0].cost_evaluations < 60
    assert hybrid.runs[0].cost_evaluations < 300
    assert (np.diff(hybrid.history) > -1e-12).all()
    assert digital.objective > hybrid.objective > 0.9 * digital.objective
    assert hybrid.objective > 1 + mi.design(scenario, 16, "alternating").objective
    assert mi.design(scenario, starts=6).objective >= digital.objective


@pytest.mark.parametrize("rf_chains", [4, 5])
def test_two_chains_per_user_match_the_digital_result(rf_chains):
    hybrid = mi.design(small_scenario(), rf_chains, connection="full")
    assert_sound(hybrid)
    assert hybrid.objective == pytest.approx(mi.design(small_scenario()).objective, rel=1e-12)


@pytest.mark.parametrize("rf_chains", [None, 8])
def test_mrt_is_escaped_in_line_of_sight(rf_chains):
    scenario = mi.Scenario(line_of_sight(32), sensing_weight=0, snr_db=35)
    mrt, cold = mi.design(scenario, rf_chains, "mrt"), mi.design(scenario, rf_chains)
    warm = mi.design(scenario, rf_chains, warm_start=mrt.precoder)
    assert warm.history[0] == pytest.approx(mrt.objective)
    assert min(warm.objective, cold.objective) > mrt.objective + 5


@pytest.mark.parametrize(
    ("seed", "snr_db", "power_dbm"), [(0, 10, 5), (1, 30, 5), (2, 40, 13), (3, 20, 18)]
)
def test_never_below_any_z3ro(seed, snr_db, power_dbm):
    scenario = small_scenario(1, 8, seed, sensing_weight=0, snr_db=snr_db, power_dbm=power_dbm)
    row, best = scenario.channel[0], 0
    for those in itertools.chain(*(itertools.combinations(range(8), count) for count in (1, 2, 3))):
        mask, column = np.isin(range(8), those), row.conj()[:, None]
        column[mask] *= -np.cbrt(np.sum(abs(row[~mask]) ** 4) / np.sum(abs(row[mask]) ** 4))
        column = at_cubic_power(column, scenario.power_mw)
        best = max(best, cubic_objective(scenario.channel, column, scenario.noise_mw[0], 0))
    assert mi.design(scenario).objective > best - 0.01


@pytest.mark.parametrize(("rf_chains", "connection"), [(None, "partial"), *HYBRIDS])
def test_a_warm_start_goes_on_from_where_it_was(rf_chains, connection):
    first = mi.design(small_scenario(), rf_chains, connection=connection, max_iterations=5)
    second = mi.design(small_scenario(), rf_chains, connection=connection, warm_start=first)
    assert second.history[0] == pytest.approx(first.objective)
    assert second.objective > first.objective


def test_identical_users_do_not_share_their_beam():
    alone = small_scenario(1, sensing_weight=0)
    twins = alone.replace(channel=alone.channel[[0, 0]])
    assert mi.design(twins).objective > 0.99 * mi.design(alone).objective


def test_fewer_chains_than_users_serves_some_and_says_so():
    with pytest.warns(mi.ModelWarning, match="cannot serve all 3 users"):
        result = mi.design(small_scenario(3), 2, starts=2)
    assert_sound(result)
    assert result.evaluation.rates.max() > 3


def test_weights_steer_the_design():
    plain = small_scenario(target_angle_deg=[50, 130])
    even = mi.design(plain).evaluation
    tilted = mi.design(plain.replace(user_weights=[5, 1], target_weights=[1, 5])).evaluation
    assert tilted.rates[0] > even.rates[0] > 0
    assert tilted.sensing_mi[1] > even.sensing_mi[1]
    assert tilted.rates[1] < even.rates[1]


@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.parametrize(("rf_chains", "connection"), [*HYBRIDS, (4, "full")])
def test_phases_lie_on_the_grid_and_the_weights_are_optimised_for_them(rf_chains, connection, bits):
    result = mi.design(small_scenario(), rf_chains, connection=connection, phase_bits=bits)
    assert_sound(result)
    np.testing.assert_allclose(result.analog[result.analog != 0] ** 2**bits, 1)
    scenario = result.scenario
    for seed in range(20):
        nearby = result.digital * (1 + 0.003 * gaussian(seed, *result.digital.shape))
        precoder = at_cubic_power(result.analog @ nearby, scenario.power_mw)
        objective = cubic_objective(scenario.channel, precoder, scenario.noise_mw[0])
        assert objective < result.objective + 1e-4


@pytest.mark.parametrize(("rf_chains", "connection"), [(None, "partial"), *HYBRIDS, (4, "full")])
def test_a_limit_on_drive_binds_and_is_met(rf_chains, connection):
    free = mi.design(small_scenario(), rf_chains, connection=connection)
    limit = 10 * np.log10(1.05 * free.drive_mw.mean())
    limited = mi.design(small_scenario(max_drive_dbm=limit), rf_chains, connection=connection)
    assert_sound(limited)
    assert limited.converged
    assert limited.drive_mw.max() == pytest.approx(10 ** (limit / 10), rel=1e-3)
    assert limited.objective > 0.85 * free.objective


@pytest.mark.parametrize("amplifier", ["seventh", "rapp"])
def test_knowing_any_amplifier_pays(amplifier):
    scenario = small_scenario(amplifier=AMPLIFIERS[amplifier], power_dbm=11, snr_db=25)
    aware, unaware = (
        mi.design(scenario, 4, starts=1, assumed_amplifier=a) for a in (None, "linear")
    )
    assert_sound(aware)
    assert aware.objective > unaware.objective + 0.3


@pytest.mark.parametrize("stage", ["direct", "f-step", "decomposition"])
def test_stages_are_plain_pymanopt_problems(stage):
    problem, start = mi.stage_problem(small_scenario(), stage, 4)
    optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=20, verbosity=0)
    assert optimizer.run(problem, initial_point=start).cost < problem.cost(start)


@pytest.mark.parametrize("seed", range(4))
def test_a_hybrid_design_without_sensing_does_not_stop_at_even_drives(seed):
    scenario = mi.Scenario(mi.multipath_channel(seed=seed), sensing_weight=0)
    assert mi.design(scenario, 16).objective > 0.99 * mi.design(scenario, 16, starts=2).objective


def test_two_chains_per_user_match_the_digital_result_under_a_limit_on_drive():
    for seed in range(4):
        scenario = small_scenario(seed=seed, max_drive_dbm=-5.5)
        hybrid, digital = (mi.design(scenario, n, connection="full", starts=1) for n in (4, None))
        assert hybrid.objective == pytest.approx(digital.objective, rel=1e-10)


def test_a_stage_needs_a_scenario():
    with pytest.raises(ValueError, match="must be a Scenario"):
        mi.stage_problem(gaussian(0, 2, 8))
