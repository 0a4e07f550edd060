"""Goals, bounds and budgets."""

import itertools
import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, assert_sound, inspector, small_scenario
from scipy.optimize import brentq

import manifold_isac as mi

LINEAR = mi.PolynomialAmplifier([1])
ARRAYS = [(None, "partial"), (4, "partial"), (3, "full")]


def least_power(scenario, floor):
    """By uplink-downlink duality."""
    channel = scenario.channel / np.sqrt(scenario.noise_mw[0])
    powers = np.ones(len(channel))
    for _ in range(2000):
        inverse = np.linalg.inv(np.eye(channel.shape[1]) + channel.conj().T * powers @ channel)
        heard = np.vecdot(channel, channel @ inverse).real
        last, powers = powers, floor * (1 / heard - powers)
        if np.allclose(last, powers, rtol=1e-10):
            break
    return powers.sum()


def test_least_power_and_its_multipliers_match_duality():
    scenario = small_scenario(3, 8, amplifier=LINEAR, allow_backoff=True)
    result = mi.design(scenario, minimize="output_power_mw", at_least={"user_sindr_db": 10})
    assert_sound(result)
    assert result.converged
    assert result.goal_value == pytest.approx(least_power(scenario, 10), rel=1e-4)
    per_db = (least_power(scenario, 10**1.001) - least_power(scenario, 10**0.999)) / 0.02
    floor, ceiling = result.bounds
    assert floor.multiplier.sum() == pytest.approx(per_db, rel=0.01)
    assert (ceiling.metric, ceiling.multiplier) == ("output_power_mw", 0)
    assert ceiling.slack == pytest.approx(scenario.power_mw - result.goal_value)


def test_the_worst_entry_is_the_goal():
    scenario = small_scenario(3, 8, amplifier=LINEAR)
    best = brentq(lambda floor: least_power(scenario, floor) - scenario.power_mw, 1, 1e3)
    result = mi.design(scenario, maximize="user_sindr_db")
    np.testing.assert_allclose(result.evaluation.user_sindr_db, 10 * np.log10(best), atol=1e-3)


def test_without_floors_the_least_crb_has_its_closed_form():
    scenario = small_scenario(1, 8, amplifier=LINEAR)
    slope_squared = (np.pi * np.sin(np.radians(60))) ** 2 * (8**2 - 1) / 12
    result = mi.design(scenario, minimize="angle_crb_deg")
    assert result.goal_value == pytest.approx(
        np.degrees((2 * 100 * slope_squared) ** -0.5), rel=1e-4
    )


def test_a_crb_design_that_leaves_the_target_dark_warns():
    scenario = small_scenario(1, 8, amplifier=LINEAR, receive_antennas=2, sensing_streams=1)
    with pytest.warns(mi.ModelWarning, match="null on the target"):
        mi.design(scenario, minimize="angle_crb_deg")


@pytest.mark.parametrize(("rf_chains", "connection"), ARRAYS)
def test_functions_serve_as_goal_and_bound(rf_chains, connection):
    def gap(r):
        return r.rates[0] - r.rates[1]

    scenario, options = small_scenario(antennas=8), {"connection": connection, "starts": 1}
    own = mi.design(
        scenario, rf_chains, maximize=lambda r: anp.sum(r.rates), at_least={gap: 2}, **options
    )
    named = mi.design(scenario, rf_chains, maximize="sum_rate", at_least={gap: 2}, **options)
    assert_sound(own)
    assert gap(own.evaluation) == pytest.approx(2, abs=1e-3)
    assert own.goal_value == pytest.approx(named.evaluation.sum_rate, rel=1e-3)
    assert own.bounds[0].metric == "gap"


def test_each_entry_can_have_its_own_limit_or_none():
    floors = [-np.inf, 22, 5]
    result = mi.design(
        small_scenario(3), maximize="sensing_mi", at_least={"user_sindr_db": floors}, starts=1
    )
    np.testing.assert_allclose(result.evaluation.user_sindr_db[1:], floors[1:], atol=0.01)
    assert result.bounds[0].multiplier[0] == 0


@settings(max_examples=15)
@given(
    st.sampled_from([*ARRAYS, (8, "full")]),
    st.sampled_from(["output", "input", "per-antenna"]),
    st.booleans(),
    st.sampled_from(["linear", "cubic", "seventh", "rapp"]),
    st.sampled_from(
        [{}, {"minimize": "angle_crb_deg"}, {"minimize": "pattern_error"}, {"maximize": "rates"}]
    ),
    st.integers(0, 1),
    st.sampled_from([None, 3]),
    st.integers(0, 99),
)
def test_any_mix_meets_its_bounds_and_budget(
    array, budget, backoff, amplifier, goal, streams, bits, seed
):
    scenario = small_scenario(
        2,
        8,
        seed,
        power_dbm=2,
        amplifier=AMPLIFIERS[amplifier],
        budget=budget,
        allow_backoff=backoff,
        sensing_streams=streams,
    )
    result = mi.design(
        scenario,
        array[0],
        connection=array[1],
        phase_bits=array[0] and bits,
        at_least={"user_sindr_db": 3, "aclr_db": 20},
        starts=1,
        max_iterations=15,
        **goal,
    )
    assert_sound(result)


@pytest.mark.parametrize(
    ("solver", "gradient"),
    [("cg", "analytic"), ("trust-regions", "analytic"), ("lbfgs", "autograd")],
)
def test_other_solvers_and_gradients_agree_under_bounds(solver, gradient):
    scenario = small_scenario(antennas=4, power_dbm=-3)
    options = {
        "maximize": "target_sindr_db",
        "at_least": {"user_sindr_db": 12},
        "starts": 1,
        "tolerance": 1e-5,
    }
    result = mi.design(scenario, solver=solver, gradient=gradient, **options)
    assert_sound(result)
    assert result.goal_value == pytest.approx(mi.design(scenario, **options).goal_value, abs=0.02)


def test_a_bound_on_leakage_binds_and_costs_little():
    scenario = mi.Scenario(mi.multipath_channel(seed=0))
    free, bounded = mi.design(scenario), mi.design(scenario, at_least={"aclr_db": 31})
    assert free.evaluation.aclr_db < 28
    assert bounded.evaluation.aclr_db == pytest.approx(31, abs=1e-3)
    assert 0.96 * free.objective < bounded.objective < free.objective


def test_impossible_bounds_say_which_and_by_how_much():
    scenario = small_scenario(1, 8, amplifier=LINEAR)
    most = 10 * np.log10(100 * np.linalg.norm(scenario.channel) ** 2)
    with pytest.raises(
        mi.InfeasibleError, match=r"user_sindr_db at least .* missed by 3 dB"
    ) as caught:
        mi.design(scenario, at_least={"user_sindr_db": most + 3, "aclr_db": 30})
    nearest = pickle.loads(pickle.dumps(caught.value)).result
    assert [bound.is_met for bound in nearest.bounds] == [False, True]
    assert nearest.evaluation.output_power_mw == pytest.approx(scenario.power_mw)


def test_a_bound_that_can_be_met_is_not_blamed():
    with pytest.raises(mi.InfeasibleError) as caught:
        mi.design(small_scenario(), 4, at_least={"user_sindr_db": 45, "aclr_db": 33}, starts=1)
    assert [bound.is_met for bound in caught.value.result.bounds] == [False, True]
    assert "aclr_db" not in str(caught.value)


def test_leakage_that_only_less_power_cures():
    with pytest.raises(mi.InfeasibleError, match="allow_backoff"):
        mi.design(small_scenario(antennas=8), at_least={"aclr_db": 45})
    assert_sound(
        mi.design(
            small_scenario(antennas=8, allow_backoff=True), at_least={"aclr_db": 45}, starts=1
        )
    )


@pytest.mark.parametrize("method", ["direct", "zf"])
def test_a_forced_budget_warns_where_backing_off_pays(method):
    forced = small_scenario(2, 8, power_dbm=10, noise_dbm=-20, amplifier=mi.RappAmplifier())
    with pytest.warns(mi.ModelWarning, match="allow_backoff"):
        full = mi.design(forced, method=method, starts=1, max_iterations=30)
    free = mi.design(forced.replace(allow_backoff=True), method=method, starts=1)
    assert_sound(free)
    assert free.objective > full.objective + 1
    assert not free.warnings


def test_a_ceiling_may_lie_above_saturation():
    scenario = small_scenario(
        antennas=4, power_dbm=30, noise_dbm=-20, amplifier=mi.RappAmplifier(), allow_backoff=True
    )
    assert mi.design(scenario, starts=1).evaluation.output_power_mw < 8


@pytest.mark.parametrize(("method", "array"), [*itertools.product(["direct", "zf"], ARRAYS)])
def test_a_per_antenna_budget_is_spent_in_equal_shares(method, array):
    scenario = small_scenario(antennas=8, budget="per-antenna")
    result = mi.design(scenario, array[0], method, connection=array[1], starts=1)
    outputs = scenario.amplifier.power_curve(result.drive_mw)
    np.testing.assert_allclose(outputs, scenario.power_mw / 8, rtol=1e-4)


def test_saleh_designs_near_the_peak_of_its_output():
    amplifier = mi.SalehAmplifier()
    power_dbm = 10 * np.log10(8 * 0.9 * amplifier.saturation_mw)
    for rf_chains, connection in ARRAYS:
        scenario = small_scenario(antennas=8, amplifier=amplifier, power_dbm=power_dbm)
        assert_sound(
            mi.design(scenario, rf_chains, connection=connection, starts=2, max_iterations=10)
        )


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"maximize": "aclr"}, "did you mean aclr_db.*angle_crb_deg"),
        ({}, {"at_most": {"speed": 1}}, "at_most: there is no metric 'speed'"),
        ({}, {"maximize": "rates", "minimize": "rates"}, "not both"),
        ({}, {"at_least": 3}, "must map"),
        ({}, {"at_least": {"rates": np.nan}}, "must be a number"),
        ({}, {"at_least": {"rates": [1, 2, 3]}}, "one number or 2"),
        ({}, {"at_most": {"drive_mw": 0}}, "must be positive"),
        ({}, {"minimize": "output_power_mw"}, "needs allow_backoff"),
        ({}, {"maximize": lambda r: 1.0}, "reads no metric"),
        ({}, {"maximize": lambda r: r.speed}, "no metric 'speed'"),
        ({}, {"maximize": lambda r: float(r.sum_rate)}, "autograd.numpy"),
        ({}, {"maximize": lambda r: anp.log(-r.sum_rate)}, "NaN"),
        ({}, {"method": "zf", "at_least": {"aclr_db": 30}}, "zf cannot honour at_least"),
        ({}, {"method": "alternating", "maximize": "rates"}, "cannot honour maximize"),
        ({"budget": "input"}, {"method": "alternating"}, "cannot honour budget"),
        ({"allow_backoff": True}, {"method": "alternating"}, "cannot honour allow_backoff"),
        ({"sensing_streams": 1}, {"method": "mrt"}, "cannot honour sensing_streams"),
    ],
)
def test_what_cannot_be_done_is_named(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        mi.design(small_scenario(**changes), **arguments)


def test_under_a_floor_the_designs_series_agrees_with_the_score():
    amplifier = mi.RappAmplifier(saturation_dbm=-3, smoothness=3)
    scenario = small_scenario(2, 8, amplifier=amplifier, power_dbm=1, snr_db=40)
    start = mi.design(scenario, starts=1, max_iterations=20)
    options = {"at_least": {"user_sindr_db": 10}, "starts": 1, "solver": inspector(lambda *_: None)}
    for receiver, sindr in enumerate(start.evaluation.sindr):
        result = mi.design(
            scenario, maximize=lambda r, k=receiver: r.sindr[k], warm_start=start, **options
        )
        assert result.history[-2] == pytest.approx(sindr, rel=1e-6)
