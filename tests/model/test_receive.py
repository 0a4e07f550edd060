"""`receive`: the model as something that autograd can trace, in a user's problem or in a goal."""

import tracemalloc

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import (
    AMPLIFIERS,
    GAINS,
    METRICS,
    assert_sound,
    band_scenario,
    cubic_objective,
    cubic_power,
    dense_model,
    dense_objective,
    gaussian,
    small_scenario,
)

import manifold_isac as mi

TABLE = [[-20, -19, 0], [-10, -9.1, 1], [-5, -4.4, 2], [0, -0.3, 5], [5, 2.4, 9], [10, 3, 12]]
EVERY_KIND = AMPLIFIERS | {
    "saleh": mi.SalehAmplifier(1.1, 0.12, 0.2, 0.3),
    "function": mi.CurveAmplifier(lambda a: a * np.exp((0.05j - 0.04) * a**2)),
    "table": mi.CurveAmplifier(TABLE),
}
every_amplifier = pytest.mark.parametrize("amplifier", EVERY_KIND)
every_formula = pytest.mark.parametrize("amplifier", GAINS)
every_band = pytest.mark.parametrize("band", [(), (3,)], ids=["carrier", "band"])


def system(amplifier="cubic", band=(), users=2, antennas=6, **options):
    defaults = {"power_dbm": 2, "target_angle_deg": [40, 100], "target_gain": [1, 0.5j]}
    scenario = mi.Scenario(
        gaussian(0, *band, users, antennas), amplifier=EVERY_KIND[amplifier], **defaults | options
    )
    precoder = gaussian(1, *scenario.precoder_shape)
    return scenario, precoder * (0.25 * antennas) ** 0.5 / np.linalg.norm(precoder)


def assert_close(ours, theirs, tolerance):
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max() + 1e-15, rtol=0)


def precision(amplifier):
    """A polynomial's series ends, and any other is cut off."""
    return 1e-10 if amplifier in ("linear", "cubic", "seventh") else 1e-6


def assert_matches_differences(function, *arguments):
    for index, argument in enumerate(arguments):
        step = 1e-6 * gaussian(7, *argument.shape)
        step = step if np.iscomplexobj(argument) else step.real
        ahead, behind = (
            function(*arguments[:index], argument + s, *arguments[index + 1 :])
            for s in (step, -step)
        )
        gradient = autograd.grad(function, index)(*arguments)
        assert gradient.dtype == argument.dtype
        slope = np.sum(gradient * step).real
        assert slope == pytest.approx((ahead - behind) / 2, rel=1e-6, abs=1e-13)


def mixed(array):
    """A real number that depends on each entry's real and imaginary part."""
    return anp.real(anp.sum(gaussian(3, *anp.shape(array)) * array))


@every_amplifier
@every_band
def test_every_metric_is_that_of_evaluate(amplifier, band):
    scenario, precoder = system(amplifier, band, sensing_streams=1, fractional_bandwidth=0.2)
    r, score = mi.receive(scenario, precoder), mi.evaluate(scenario, precoder)
    for name in METRICS:
        assert_close(getattr(r, name), getattr(score, name), precision(amplifier))
    np.testing.assert_array_equal(r.precoder, precoder)


@every_band
def test_a_given_channel_replaces_the_scenarios(band):
    scenario, precoder = system("cubic", band, user_noise_dbm=[-10, -20])
    channel = gaussian(2, *scenario.channel.shape)
    r = mi.receive(scenario, precoder, channel)
    score = mi.evaluate(scenario.replace(channel=channel), precoder)
    for name in METRICS:
        assert_close(getattr(r, name), getattr(score, name), 1e-10)


@every_formula
@every_band
@pytest.mark.parametrize("users", [1, 3, 5])
def test_gradients_by_precoder_and_channel_match_the_dense_formulas(amplifier, band, users):
    scenario, precoder = system(amplifier, band, users, user_noise_dbm=np.linspace(-20, -9, users))
    (value, ours), (expected, theirs) = (
        autograd.value_and_grad(lambda pair, f=function: f(*pair))((precoder, scenario.channel))
        for function in (
            lambda f, h: mi.receive(scenario, f, h).objective,
            lambda f, h: dense_objective(scenario, GAINS[amplifier], f, h),
        )
    )
    assert value == pytest.approx(expected, rel=precision(amplifier))
    for one, other in zip(ours, theirs, strict=True):
        assert_close(one, other, 10 * precision(amplifier))


@every_amplifier
@every_band
def test_gradients_match_differences_even_at_a_silent_antenna(amplifier, band):
    scenario, precoder = system(amplifier, band, fractional_bandwidth=0.2)
    precoder[..., 2, :] = 0
    assert_matches_differences(
        lambda f, h: mi.receive(scenario, f, h).objective, precoder, scenario.channel
    )


@every_band
@pytest.mark.filterwarnings("ignore:Output seems independent")
@pytest.mark.parametrize("name", [*METRICS, "precoder", "covariance"])
def test_all_that_can_be_read_can_be_differentiated(name, band):
    scenario, precoder = system("seventh", band, sensing_streams=1, fractional_bandwidth=0.2)
    assert_matches_differences(
        lambda f, h: mixed(getattr(mi.receive(scenario, f, h), name)), precoder, scenario.channel
    )


@every_formula
@every_band
def test_covariance_amplitudes_and_distortion_match_the_dense_formulas(amplifier, band):
    (scenario, precoder), rows = system(amplifier, band), gaussian(2, 4, 6)

    def ours(f, rows):
        r = mi.receive(scenario, f)
        return r.covariance, r.amplitudes(rows), r.distortion(rows)

    def theirs(f, rows):
        outputs, distortion = dense_model(GAINS[amplifier], f)
        covariance = outputs @ anp.conj(anp.swapaxes(outputs, -1, -2))
        return covariance, rows @ outputs, rows @ distortion @ anp.conj(rows.T)

    tolerance = 100 * precision(amplifier)
    for one, other in zip(ours(precoder, rows), theirs(precoder, rows), strict=True):
        assert_close(one, other, tolerance)
    for part in 0, 1, 2 if amplifier != "linear" else 1:
        one, other = (
            autograd.grad(lambda pair, f=f, i=part: mixed(f(*pair)[i]))((precoder, rows))
            for f in (ours, theirs)
        )
        assert_close(one[0], other[0], tolerance)
        assert_close(one[1], other[1], tolerance)


@every_amplifier
@every_band
def test_the_users_rows_get_the_users_powers(amplifier, band):
    scenario, precoder = system(amplifier, band)
    r = mi.receive(scenario, precoder)
    for matrix, total in (
        (abs(r.amplitudes(scenario.channel)) ** 2, r.signal_mw),
        (r.distortion(scenario.channel).real, r.distortion_mw),
    ):
        powers = np.diagonal(matrix, axis1=-2, axis2=-1).reshape(-1, 2).sum(axis=0)
        assert_close(powers, total[:2], precision(amplifier))


@every_band
def test_real_precoders_channels_and_rows_have_real_gradients(band):
    scenario, precoder = system("cubic", band)

    def function(f, h, rows):
        r = mi.receive(scenario, f, h)
        return r.objective + mixed(r.amplitudes(rows)) + mixed(r.distortion(rows))

    assert_matches_differences(
        function, precoder.real, scenario.channel.real, gaussian(2, 3, 6).real
    )


def test_a_reception_does_not_change_with_the_array_that_it_was_given():
    scenario, precoder = system()
    expected, r = mi.evaluate(scenario, precoder), mi.receive(scenario, precoder)
    precoder *= 2
    assert (r.objective, r.aclr_db) == pytest.approx((expected.objective, expected.aclr_db))


def test_a_jacobian_takes_several_passes_back_through_one_reception():
    scenario, precoder = system()
    rows = autograd.jacobian(lambda f: mi.receive(scenario, f).rates)(precoder)
    for user, row in enumerate(rows):
        alone = autograd.grad(lambda f, k=user: mi.receive(scenario, f).rates[k])(precoder)
        assert_close(row, alone, 1e-12)


def own_problem(scenario, cost):
    shape = scenario.precoder_shape
    manifold = mi.manifolds.ScaledSphere(shape, (0.25 * scenario.antennas) ** 0.5)
    function = pymanopt.function.autograd(manifold)(lambda f: cost(mi.receive(scenario, f)))
    return pymanopt.Problem(manifold, function)


@pytest.mark.parametrize("amplifier", ["cubic", "rapp"])
@every_band
@pytest.mark.parametrize(
    "cost",
    [
        lambda r: -r.objective,
        lambda r: r.angle_crb_deg[0] + r.pattern_error - r.aclr_db,
        lambda r: mixed(r.covariance) + mixed(r.distortion(gaussian(2, 3, 6))),
    ],
    ids=["objective", "metrics", "matrices"],
)
def test_hessians_are_right(amplifier, band, cost):
    assert mi.manifolds.check_hessian(own_problem(system(amplifier, band)[0], cost))


def test_pymanopts_trust_regions_reaches_the_design():
    scenario = small_scenario(antennas=8, power_dbm=2)
    manifold = mi.manifolds.OutputPower((8, 2), scenario.power_mw, scenario.amplifier)
    cost = pymanopt.function.autograd(manifold)(lambda f: -mi.receive(scenario, f).objective)
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, max_iterations=40)
    start = mi.design(scenario, method="zf").precoder
    found = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start).point
    assert cubic_power(found) == pytest.approx(scenario.power_mw)
    objective = cubic_objective(scenario.channel, found, scenario.noise_mw[0])
    assert objective == pytest.approx(mi.design(scenario).objective, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, f: mi.receive(s, f.T), r"precoder.*\(6, 2\).*\(2, 6\)"),
        (lambda s, f: mi.receive(s, f.ravel()), "precoder"),
        (lambda s, f: mi.receive(s, np.stack([f, f])), "precoder"),
        (lambda s, f: mi.receive(s, "F.mat"), "precoder"),
        (lambda s, f: mi.receive(s, f, s.channel.T), r"channel.*\(2, 6\).*\(6, 2\)"),
        (lambda s, f: mi.receive(s, f, s.channel[:1]), "channel"),
        (lambda s, f: mi.receive(s, f).amplitudes(np.ones((6, 2))), r"rows.*6"),
        (lambda s, f: mi.receive(s, f).distortion(np.ones((6, 2))), r"rows.*6"),
        (lambda s, f: mi.receive(s.channel, f), "scenario"),
        (lambda s, f: autograd.grad(lambda g: mi.receive(s, g).sum_rate)(f.T), "precoder"),
    ],
)
def test_a_wrong_shape_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(*system())


def test_an_unknown_attribute_is_named_with_those_that_exist():
    with pytest.raises(AttributeError, match="aclr_db"):
        _ = mi.receive(*system()).aclr


@pytest.mark.parametrize("amplifier", ["cubic", "seventh"])
def test_memory_is_linear_in_the_antennas(amplifier):
    def peak(antennas):
        (scenario, precoder), rows = system(amplifier, (), 2, antennas), gaussian(2, 3, antennas)

        def function(pair):
            r = mi.receive(scenario, *pair)
            return r.objective + r.aclr_db + mixed(r.amplitudes(rows)) + mixed(r.distortion(rows))

        tracemalloc.start()
        try:
            autograd.grad(function)((precoder, scenario.channel))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2048) < min(5 * peak(512), 16 * 2048**2 / 4)


EAVESDROPPER = gaussian(5, 2, 8)
READERS = {
    "precoder": lambda r: mixed(r.precoder),
    "covariance": lambda r: mixed(r.covariance),
    "amplitudes": lambda r: -anp.sum(anp.abs(r.amplitudes(EAVESDROPPER)) ** 2),
    "distortion": lambda r: 30 * mixed(r.distortion(EAVESDROPPER)),
}
PANEL = mi.AntennaArray.planar(2, 4, order="deepmimo")
FULL = {"rf_chains": 3, "connection": "full"}
DESIGNS = {
    "digital": (small_scenario(2, 8, power_dbm=2), {}),
    "partial": (small_scenario(2, 8, power_dbm=2), {"rf_chains": 4}),
    "tiled": (small_scenario(2, 8, power_dbm=2, array=PANEL), {"rf_chains": 2, "subarrays": "2x2"}),
    "full": (small_scenario(2, 8, power_dbm=2), FULL),
    "bits": (small_scenario(2, 8, power_dbm=2), {"rf_chains": 4, "phase_bits": 2}),
    "full bits": (small_scenario(2, 8, power_dbm=2), {**FULL, "phase_bits": 2}),
    "band": (band_scenario(3, antennas=8, power_dbm=2), {"rf_chains": 4, "subcarrier_group": 2}),
}


def assert_searched(result, value):
    """Some run of the search ended at this value of the goal."""
    assert any(-run.cost == pytest.approx(value, rel=1e-6) for run in result.runs)


def goal_reading(name):
    return lambda r: r.sum_rate + READERS[name](r)


@pytest.mark.parametrize("hardware", DESIGNS)
@pytest.mark.parametrize("name", READERS)
def test_a_goal_reads_the_antennas_on_any_hardware(name, hardware):
    (scenario, options), goal = DESIGNS[hardware], goal_reading(name)
    assert mi.manifolds.check_gradient(mi.stage_problem(scenario, maximize=goal, **options).problem)
    result = mi.design(scenario, maximize=goal, starts=1, max_iterations=15, **options)
    assert_sound(result)
    recomputed = goal(mi.receive(scenario, result.precoder))
    assert result.goal_value == pytest.approx(recomputed, rel=1e-9)
    assert_searched(result, recomputed)
    assert recomputed > result.history[0]


@pytest.mark.parametrize("hardware", ["partial", "full", "band"])
@pytest.mark.parametrize("name", READERS)
def test_a_goal_reads_the_antennas_under_phase_errors(name, hardware):
    (scenario, options), goal = DESIGNS[hardware], goal_reading(name)
    options = {"maximize": goal, "phase_error_deg": 5, **options}
    assert mi.manifolds.check_gradient(mi.stage_problem(scenario, **options).problem)
    result = mi.design(scenario, starts=1, max_iterations=15, **options)
    assert_sound(result)
    assert_searched(result, result.goal_value)
    if name == "precoder":
        recomputed = result.evaluation.sum_rate + mixed(result.precoder)
        assert result.goal_value == pytest.approx(recomputed, rel=1e-9)


@pytest.mark.parametrize("hardware", ["digital", "tiled", "full", "bits", "band"])
def test_a_bound_reads_the_antennas_on_any_hardware(hardware):
    def overheard(r):
        return anp.sum(anp.abs(r.amplitudes(EAVESDROPPER[:1])) ** 2)

    scenario, options = DESIGNS[hardware]
    free = mi.design(scenario, starts=1, max_iterations=30, **options)
    limit = overheard(mi.receive(scenario, free.precoder)) / 2
    result = mi.design(scenario, at_most={overheard: limit}, starts=1, max_iterations=60, **options)
    value = overheard(mi.receive(scenario, result.precoder))
    assert value == pytest.approx(result.bounds[0].value, rel=1e-9)
    assert value <= limit * (1 + 1e-4)


@pytest.mark.parametrize("name", ["objective", "sum_rate", "output_power_mw", "aclr_db"])
def test_a_functions_name_changes_nothing(name):
    def designed(called):
        def function(r):
            return anp.sum(anp.log(r.rates))

        function.__name__ = called
        scenario = small_scenario(3, 4, power_dbm=0)
        return mi.design(scenario, maximize=function, max_iterations=30).precoder

    np.testing.assert_array_equal(designed(name), designed("fairness"))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rf_chains", [None, 4])
def test_a_function_does_as_well_as_the_name_in_a_crowd(rf_chains, seed):
    scenario = small_scenario(12, 8, seed, power_dbm=2, snr_db=25)
    own, named = (
        mi.design(scenario, rf_chains, maximize=goal, starts=1).goal_value
        for goal in (lambda r: r.sum_rate, "sum_rate")
    )
    assert own == pytest.approx(named, rel=1e-3)


class OwnError(Exception):
    pass


@pytest.mark.parametrize("kind", [ValueError, TypeError, FloatingPointError, OwnError])
@pytest.mark.parametrize("role", ["goal", "bound"])
@pytest.mark.parametrize("hardware", ["digital", "bits"])
def test_a_users_exception_comes_out_of_the_search_as_it_is(hardware, role, kind):
    (scenario, options), error = DESIGNS[hardware], kind("the user's own")
    calls, failing = 0, None

    def function(r):
        nonlocal calls
        calls += 1
        if calls == failing:
            raise error
        return r.sum_rate

    aim = {"maximize": function} if role == "goal" else {"at_least": {function: 5}}
    options = {"starts": 1, "max_iterations": 4, **aim, **options}
    mi.design(scenario, **options)
    total = calls
    for failing in total // 2, total // 2 + 1, total - 1:
        calls = 0
        with pytest.raises(kind) as caught:
            mi.design(scenario, **options)
        assert caught.value is error, f"at call {failing} of {total}"
