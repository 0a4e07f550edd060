"""What holds for every method."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    AMPLIFIERS,
    RAPP,
    HalvingDescent,
    assert_sound,
    at_cubic_power,
    cubic_objective,
    cubic_power,
    gaussian,
    small_scenario,
)
from pymanopt.optimizers import ConjugateGradient
from scipy.optimize import minimize

import manifold_isac as mi

METHODS = ["direct", "alternating", "mrt", "zf", "rzf", "random"]
H = mi.multipath_channel(2, 8, seed=1)
EDGE_CASES = {
    "linear amplifier": {"amplifier": mi.PolynomialAmplifier([1.1, 0])},
    "quadrature cubic": {"amplifier": mi.PolynomialAmplifier([1, 0.1j])},
    "faint cubic": {"amplifier": mi.PolynomialAmplifier([1, 1e-200])},
    "one user": {"channel": H[0]},
    "real channel": {"channel": H.real},
    "integer channel": {"channel": np.eye(2, 8, dtype=int)},
    "silent user": {"channel": H * [[1], [0]]},
    "dead antennas": {"channel": H * [0, 0, 1, 1, 1, 1, 1, 1]},
    "identical users": {"channel": H[[0, 0]]},
    "no sensing": {"sensing_weight": 0},
    "only sensing": {"sensing_weight": 1},
    "nothing to gain": {"sensing_weight": 1, "target_gain": 0},
    "very low power": {"power_dbm": -150},
    "very low snr": {"snr_db": -150},
    "very high snr": {"snr_db": 150},
    "very high power": {"power_dbm": 80},
}


@pytest.mark.parametrize("case", EDGE_CASES)
@pytest.mark.parametrize("method", METHODS)
def test_edge_cases_give_sound_designs(method, case):
    scenario = mi.Scenario(**{"channel": H, "power_dbm": 4} | EDGE_CASES[case])
    for rf_chains, connection in (None, "partial"), (4, "partial"), (8, "partial"), (2, "full"):
        assert_sound(
            mi.design(
                scenario, rf_chains, method, connection=connection, starts=2, max_iterations=8
            )
        )


@given(
    st.sampled_from(METHODS),
    st.integers(1, 3),
    st.sampled_from([None, 3, 4, 6, 12]),
    st.sampled_from(["partial", "full"]),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([None, -2, 0]),
    st.sampled_from(list(AMPLIFIERS)),
    st.integers(0, 99),
)
def test_any_mix_of_options_gives_a_sound_design(
    method, users, rf_chains, connection, bits, limit, amplifier, seed
):
    scenario = small_scenario(users, 12, seed, max_drive_dbm=limit, amplifier=AMPLIFIERS[amplifier])
    result = mi.design(
        scenario,
        rf_chains,
        method,
        seed=seed,
        connection=connection,
        phase_bits=rf_chains and bits,
        assumed_amplifier=mi.PolynomialAmplifier() if method == "alternating" else None,
        starts=1,
        max_iterations=10,
    )
    assert_sound(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rf_chains", [None, 4])
def test_path_loss_changes_nothing(method, rf_chains):
    plain = small_scenario(noise_dbm=-13)
    faded = plain.replace(channel=1e-6 * plain.channel, target_gain=1e-6, noise_dbm=-133)
    first, second = (mi.design(scenario, rf_chains, method) for scenario in (plain, faded))
    assert second.objective == pytest.approx(first.objective, rel=1e-5)
    assert cubic_power(second.precoder) == pytest.approx(10**0.7, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_alone_decides_and_results_pickle(method):
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (
        mi.design(small_scenario(), 4, method, seed=7, max_iterations=20) for _ in range(2)
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).precoder, second.precoder)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


SOLVERS = [
    "lbfgs",
    "cg-adaptive",
    "steepest-descent",
    "trust-regions",
    "nelder-mead",
    "particle-swarm",
]


@pytest.mark.parametrize("solver", [*SOLVERS, ConjugateGradient(), HalvingDescent()], ids=str)
@pytest.mark.parametrize(
    ("method", "rf_chains"), [("direct", None), ("direct", 2), ("alternating", 2)]
)
def test_every_solver_serves_every_stage(method, rf_chains, solver):
    scenario = small_scenario(antennas=4, power_dbm=2)
    result = mi.design(scenario, rf_chains, method, solver, starts=1, max_iterations=40)
    assert_sound(result)
    assert {run.solver for run in result.runs} == {str(solver)}
    assert result.runs[0].cost < result.runs[0].history[0]
    assert not hasattr(solver, "has_run")


def test_stages_take_different_solvers():
    result = mi.design(
        small_scenario(), 4, "alternating", "lbfgs", decomposition_solver="trust-regions"
    )
    assert (result.runs[0].solver, result.runs[-1].solver) == ("lbfgs", "trust-regions")


def test_an_iteration_limit_is_reported():
    for method in ("direct", "alternating"):
        result = mi.design(small_scenario(), method=method, max_iterations=3)
        assert (result.converged, result.stop_reason) == (False, mi.StopReason.MAX_ITERATIONS)
        assert len(result.history) == 4


@pytest.mark.parametrize("method", ["direct", "alternating"])
def test_a_design_for_an_assumed_amplifier_is_scored_with_the_real_one(method):
    scenario = small_scenario()
    unaware = mi.design(scenario, method=method, assumed_amplifier="linear")
    ideal = mi.design(scenario.replace(amplifier=AMPLIFIERS["linear"]), method=method)
    assert_sound(unaware)
    ratios = unaware.precoder / ideal.precoder
    np.testing.assert_allclose(ratios, ratios[0, 0])
    assert unaware.objective < mi.design(scenario, method=method).objective < ideal.objective


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rf_chains": 5}, "not divisible by rf_chains=5"),
        ({"rf_chains": 32}, "rf_chains=32 exceeds"),
        ({"rf_chains": 0}, "rf_chains"),
        ({"rf_chains": 4.5}, "rf_chains"),
        ({"rf_chains": 1, "method": "zf"}, "fewer than the 2 users"),
        ({"method": "z3ro"}, "one user"),
        ({"method": "best"}, "method"),
        ({"solver": "newton"}, "solver"),
        ({"decomposition_solver": 3}, "decomposition_solver"),
        ({"connection": "some"}, "connection"),
        ({"phase_bits": 2}, "phase_bits needs rf_chains"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"penalties": (1, -1)}, "penalties"),
        ({"warm_start": gaussian(0, 2, 16)}, "warm_start"),
        ({"warm_start": np.zeros((16, 2))}, "warm_start"),
        ({"assumed_amplifier": "ideal"}, "assumed_amplifier"),
        ({"method": "alternating", "assumed_amplifier": RAPP}, "for a cubic"),
        ({"scenario": H}, "scenario"),
        ({"scenario": mi.Scenario(np.ones(4096)), "method": "alternating"}, "at most 2048"),
        ({"scenario": mi.Scenario(np.ones(65536)), "rf_chains": 65536}, "too large"),
        ({"scenario": mi.Scenario(np.ones((128, 8192)))}, "too large"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mi.design(**{"scenario": small_scenario()} | arguments)


def test_a_result_can_be_built_from_the_fields_of_the_first_release():
    result = mi.design(small_scenario(), method="zf")
    fields = {name: v for name, v in vars(result).items() if name not in ("bounds", "nominal")}
    rebuilt = mi.DesignResult(**fields)
    assert rebuilt.bounds == ()
    assert rebuilt.nominal is result.evaluation


@pytest.mark.parametrize("method", ["alternating", "zf"])
def test_a_refit_keeps_the_phases_and_finds_the_best_weights_for_them(method):
    scenario = small_scenario()
    plain, refitted = (mi.design(scenario, 4, method, refit=each) for each in (False, True))
    assert_sound(refitted)
    np.testing.assert_allclose(refitted.analog, plain.analog, atol=1e-12)

    def loss(parts):
        precoder = at_cubic_power(plain.analog @ parts.view(complex).reshape(4, 2), 10**0.7)
        return -cubic_objective(scenario.channel, precoder, scenario.noise_mw[0])

    generic = minimize(loss, plain.digital.ravel().view(float))
    assert refitted.objective > -0.999 * generic.fun > plain.objective


@pytest.mark.parametrize("method", ["direct", "alternating"])
def test_a_design_stays_in_the_measured_range_unless_it_may_extrapolate(method):
    scenario = small_scenario(amplifier=mi.PolynomialAmplifier().measured_up_to(0.27))
    inside, beyond = (mi.design(scenario, method=method, extrapolate=it) for it in (False, True))
    assert inside.drive_mw.max() <= 0.27 * (1 + 1e-9) < beyond.drive_mw.max()
    assert any("inside the amplifier's measured range" in each for each in inside.warnings)
    assert beyond.objective == pytest.approx(mi.design(small_scenario(), method=method).objective)


def test_a_budget_past_the_measured_range_gets_equal_drives():
    result = mi.design(small_scenario(amplifier=mi.PolynomialAmplifier().measured_up_to(0.1)))
    assert np.ptp(result.drive_mw) < 1e-9
    assert any("all drives are kept equal" in each for each in result.warnings)
