"""Surfaces, movable antennas and any other channel with variables."""

import itertools

import autograd.numpy as anp
import numpy as np
import pymanopt.manifolds
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, gaussian
from scipy.spatial.distance import pdist

import manifold_isac as mi
from manifold_isac.manifolds import ComplexCircle, check_gradient

LINEAR = mi.PolynomialAmplifier([1])
ONLY_USERS = {"sensing_weight": 0, "amplifier": LINEAR}


def surface(users=2, antennas=4, elements=6, band=(), targets=0, seed=0, **more):
    return mi.Surface(
        0.5 * gaussian(seed, *band, users, antennas),
        gaussian(seed + 1, elements, antennas),
        0.3 * gaussian(seed + 2, *band, users, elements),
        0.1 * gaussian(seed + 3, targets, elements) if targets else None,
        **more,
    )


def movable(users=2, antennas=4, aperture=4.0, seed=0, **more):
    angles = np.random.default_rng(seed).uniform(-60, 60, (2, users, 3))
    return mi.MovableAntennas(gaussian(seed, users, 3), *angles, antennas, aperture, **more)


def on_a_product():
    """A complex part and a real one."""
    manifold = pymanopt.manifolds.Product([ComplexCircle(4), pymanopt.manifolds.Sphere(2)])
    rows = gaussian(0, 2, 4)
    return mi.TunableChannel(manifold, lambda it: (1 + it[1][:, None]) * rows * it[0] + rows[::-1])


def on_a_fixed_rank():
    rows = gaussian(0, 2, 4)
    manifold = pymanopt.manifolds.FixedRankEmbedded(2, 4, 1)
    return mi.TunableChannel(manifold, lambda it: rows * anp.exp(1j * (it[0] * it[1]) @ it[2]))


SCENARIOS = {
    "surface": mi.Scenario(surface(), power_dbm=0),
    "lit target": mi.Scenario(surface(targets=2), power_dbm=0, target_azimuth_deg=[-20, 30]),
    "band": mi.Scenario(surface(band=(3,), targets=1), power_dbm=0, fractional_bandwidth=0.1),
    "one subcarrier": mi.Scenario(surface(band=(1,)), power_dbm=0),
    "line": mi.Scenario(movable(), power_dbm=0, target_azimuth_deg=[-20, 30]),
    "near line": mi.Scenario(movable(), power_dbm=0, target_azimuth_deg=20, target_range=9),
    "other receiver": mi.Scenario(movable(), power_dbm=0, receive_antennas=6),
    "rectangle": mi.Scenario(
        movable(aperture=(2, 1.5)), power_dbm=0, target_azimuth_deg=20, target_elevation_deg=10
    ),
    "product": mi.Scenario(on_a_product(), power_dbm=0),
}
HARDWARE = {
    "digital": {},
    "partial": {"rf_chains": 2},
    "erring": {"rf_chains": 2, "phase_error_deg": 10},
    "full": {"rf_chains": 3, "connection": "full", "phase_error_deg": 5},
}


def assert_consistent(scenario, result):
    """The figures are those of the channel that the tuning gives, by the plain formula."""
    tunable, tuned = scenario.tunable, result.scenario
    if isinstance(tunable, mi.Surface):
        expected = tunable.direct + tunable.reflected @ np.diag(result.tuning) @ tunable.incident
        np.testing.assert_allclose(abs(result.tuning), 1)
        if tunable.phase_bits:
            np.testing.assert_allclose(result.tuning**2**tunable.phase_bits, 1, atol=1e-9)
    elif isinstance(tunable, mi.MovableAntennas):
        azimuth, elevation = np.radians([tunable.azimuth_deg, tunable.elevation_deg])
        across, up = np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
        x, y, z = result.tuning.T
        phases = 2 * np.pi * (across[..., None] * y + up[..., None] * z)
        expected = np.sum(tunable.gains[..., None] * np.exp(1j * phases), axis=1)
        width, height = (*tunable.aperture, 0)[:2]
        assert not x.any()
        assert abs(y).max() <= width / 2 + 1e-12
        assert abs(z).max() <= height / 2 + 1e-12
        assert pdist(result.tuning).min(initial=np.inf) >= tunable.min_spacing * (1 - 1e-12)
        np.testing.assert_allclose(pdist(tuned.array.positions), pdist(result.tuning), atol=1e-9)
    else:
        expected = tunable.function(result.tuning)
    np.testing.assert_allclose(tuned.channel, expected, atol=1e-10)
    assert tuned.tunable is None
    assert mi.evaluate(tuned, result.precoder).objective == pytest.approx(result.nominal.objective)


@pytest.mark.parametrize("hardware", HARDWARE)
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_gradient_is_that_of_the_cost_and_of_the_dense_formulas(name, hardware):
    bounds = {"at_most": {"angle_crb_deg": 1e-2}, "at_least": {"user_sindr_db": 40}}
    if name != "rectangle":
        bounds["at_most"]["pattern_error"] = 1e-2
    (ours, start), (dense, _) = (
        mi.stage_problem(SCENARIOS[name], gradient=kind, **bounds, **HARDWARE[hardware])
        for kind in ("analytic", "autograd")
    )
    assert check_gradient(ours, start)
    assert ours.cost(start) == pytest.approx(dense.cost(start), rel=1e-8)
    first, second = (each.riemannian_gradient(start) for each in (ours, dense))
    assert ours.manifold.norm(start, first - second) < 1e-7 * ours.manifold.norm(start, second)


@pytest.mark.parametrize("goal", ["objective", "angle_crb_deg", "pattern_error"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_search_and_the_tuned_scenario_agree(name, goal):
    aim = {"maximize" if goal == "objective" else "minimize": goal}
    result = mi.design(SCENARIOS[name], starts=1, max_iterations=8, **aim)
    assert_consistent(SCENARIOS[name], result)
    cost = result.runs[-1].cost
    assert result.goal_value == pytest.approx(-cost if goal == "objective" else np.exp(cost))


def test_one_antenna_aligns_every_element_with_the_direct_path():
    channel = surface(1, 1, 32)
    gain = abs(channel.direct).sum() + abs(channel.reflected[0] * channel.incident[:, 0]).sum()
    result = mi.design(mi.Scenario(channel, snr_db=0, **ONLY_USERS))
    assert result.objective == pytest.approx(np.log2(1 + gain**2), rel=1e-6)


@pytest.mark.parametrize("bits", [1, 2])
def test_a_coarse_surface_comes_near_an_exhaustive_search(bits):
    channel = surface(1, 2, 12 // bits, phase_bits=bits)
    grid = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    every = np.array(list(itertools.product(grid, repeat=channel.elements)))
    gains = np.linalg.norm(channel.direct + (every * channel.reflected) @ channel.incident, axis=1)
    scenario = mi.Scenario(channel, snr_db=10, **ONLY_USERS)
    result = mi.design(scenario)
    assert_consistent(scenario, result)
    best = np.log2(1 + 10 * gains.max() ** 2)
    assert 0.99 * best <= result.objective <= best * (1 + 1e-9)


def test_a_surface_can_be_the_only_way_to_users_and_target():
    given = surface(targets=1)
    hidden = mi.Surface(0, given.incident, given.reflected, given.to_targets)
    scenario = mi.Scenario(hidden, target_gain=0, amplifier=LINEAR)
    result = mi.design(scenario)
    row = given.to_targets @ np.diag(result.tuning) @ given.incident
    snr = np.linalg.norm(row @ result.precoder) ** 2 / scenario.noise_mw[-1]
    assert result.evaluation.sensing_mi == pytest.approx(np.log2(1 + snr))
    assert min(result.evaluation.rates) > 1
    assert "angle_crb_deg" not in result.evaluation.metrics()
    with pytest.raises(ValueError, match=r"angle_crb_deg .* only through a surface"):
        mi.design(scenario, minimize="angle_crb_deg")


@pytest.mark.parametrize("aperture", [6.0, (3, 3)])
def test_antennas_find_the_places_where_two_paths_add_up(aperture):
    channel = mi.MovableAntennas([[1, 0.5j]], [[-40, 25]], antennas=4, aperture=aperture)
    scenario = mi.Scenario(channel, snr_db=0, **ONLY_USERS)
    result = mi.design(scenario)
    assert_consistent(scenario, result)
    assert result.objective == pytest.approx(np.log2(1 + 4 * 1.5**2), rel=1e-5)


def test_the_least_crb_sends_the_antennas_to_both_ends():
    scenario = mi.Scenario(movable(aperture=5.0), amplifier=LINEAR)
    places = mi.design(scenario, minimize="angle_crb_deg").tuning[:, 1]
    np.testing.assert_allclose(places, [-2.5, -2, 2, 2.5], atol=0.01)


def test_a_tight_floor_on_the_rate_does_not_keep_the_antennas_from_the_ends():
    """The places that are best for the rates lead to a CRB that is a quarter higher."""
    channel, system = movable(seed=2), {"power_dbm": -2, "snr_db": 10, "amplifier": LINEAR}
    aim = {"minimize": "angle_crb_deg", "at_least": {"sum_rate": 9.8}}
    pairs = mi.AntennaArray([[0, y, 0] for y in (-1.92, -1.42, 1.42, 1.92)])
    paths = channel.gains[..., None] * pairs.response(channel.azimuth_deg, channel.elevation_deg)
    fixed = mi.design(mi.Scenario(paths.sum(axis=1), array=pairs, **system), **aim)
    assert mi.design(mi.Scenario(channel, **system), **aim).goal_value < 1.001 * fixed.goal_value


@pytest.mark.parametrize("aperture", [1.5, (0.5, 0.5)])
def test_antennas_that_fill_their_aperture_stay(aperture):
    scenario = mi.Scenario(movable(aperture=aperture), power_dbm=0)
    result = mi.design(scenario)
    assert_consistent(scenario, result)
    assert result.objective >= 0.999 * mi.design(result.scenario).objective


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "trust-regions", "particle-swarm"])
@pytest.mark.parametrize("make", [surface, movable, on_a_product, on_a_fixed_rank])
def test_any_solver_tunes_any_manifold(make, solver):
    if (make, solver) == (on_a_fixed_rank, "particle-swarm"):
        pytest.skip("Pymanopt's fixed-rank manifold has no logarithm")
    scenario = mi.Scenario(make(), power_dbm=0)
    result = mi.design(scenario, solver=solver, starts=1, max_iterations=10)
    assert_consistent(scenario, result)
    assert result.history[-1] >= result.history[0] + (solver != "particle-swarm") * 1e-3


@pytest.mark.parametrize("method", ["alternating", "wmmse", "zf"])
@pytest.mark.parametrize("name", ["surface", "line", "product"])
def test_other_methods_design_for_the_start_and_say_so(name, method):
    scenario, options = SCENARIOS[name], {"method": method, "max_iterations": 5}
    result = mi.design(scenario, 2, **options)
    assert_consistent(scenario, result)
    np.testing.assert_allclose(result.scenario.channel, scenario.channel)
    assert result.objective == mi.design(result.scenario, 2, **options).objective
    assert any("as it starts" in text for text in result.warnings)


@pytest.mark.parametrize("name", ["surface", "line", "rectangle", "product"])
def test_a_warm_start_brings_its_tuning(name):
    first = mi.design(SCENARIOS[name], starts=1)
    second = mi.design(SCENARIOS[name], warm_start=first, max_iterations=1)
    assert second.objective >= first.objective * (1 - 1e-6)


@pytest.mark.parametrize("make", [surface, movable])
def test_a_sweep_resumes_when_its_goal_reads_the_channel(make, tmp_path):
    """A goal is known by all that it reads, so a design must leave the channel as it was."""
    channel = make()

    def goal(r):
        return r.sum_rate / (1 + channel.radius)

    options = {"channels": [channel], "out": tmp_path, "maximize": goal, "progress": False}
    first, again = (mi.sweep({"snr_db": [10]}, power_dbm=0, starts=1, **options) for _ in range(2))
    assert again.rows == first.rows


def test_a_changed_scenario_stays_tunable():
    for scenario in SCENARIOS["line"], SCENARIOS["lit target"]:
        assert scenario.replace(snr_db=3).tunable is scenario.tunable
        fixed = scenario.replace(channel=gaussian(0, 2, 4))
        assert (fixed.tunable, fixed.array, fixed.target_paths) == (None, None, None)


CHANNELS = st.one_of(
    st.builds(
        surface,
        users=st.integers(1, 3),
        band=st.sampled_from([(), (), (2,)]),
        targets=st.integers(0, 1),
        seed=st.integers(0, 99),
        phase_bits=st.sampled_from([None, 1, 3]),
    ),
    st.builds(
        movable,
        users=st.integers(1, 3),
        aperture=st.sampled_from([1.6, 5.0, (1, 0.6), (2, 2)]),
        seed=st.integers(0, 99),
    ),
)
BUDGETS = [{}, {"budget": "per-antenna"}, {"allow_backoff": True}, {"max_drive_dbm": -4}]
MORE_HARDWARE = [{"rf_chains": 2, "phase_bits": 2}, {"rf_chains": 2, "connection": "full"}]


@settings(max_examples=12)
@given(
    CHANNELS,
    st.sampled_from(list(AMPLIFIERS)),
    st.sampled_from(BUDGETS),
    st.sampled_from([*HARDWARE.values(), *MORE_HARDWARE]),
    st.sampled_from([None, "sensing_mi", "aclr_db"]),
)
def test_tuning_goes_with_all_else_and_beats_the_start(channel, amplifier, budget, hardware, bound):
    scenario = mi.Scenario(channel, power_dbm=0, amplifier=AMPLIFIERS[amplifier], **budget)
    rival = mi.design(scenario, method="two-stage", **hardware)
    floors = bound and {
        bound: np.minimum(getattr(rival.nominal, bound), getattr(rival.evaluation, bound)) * 0.9
    }
    result = mi.design(scenario, at_least=floors, starts=1, **hardware)
    assert_consistent(scenario, result)
    assert result.objective >= 0.99 * rival.objective


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mi.Surface(0, np.ones((6, 4)), np.ones((6, 2))), r"\(users, 6 elements\)"),
        (lambda: mi.Surface(np.ones((4, 2)), np.ones((6, 4)), np.ones((2, 6))), "2 users, 4 ant"),
        (lambda: mi.Surface(0, np.ones((3, 6, 4)), np.ones((5, 2, 6))), "subcarriers: 3 and 5"),
        (lambda: mi.Surface(0, np.ones((70_000, 1)), np.ones((1, 70_000))), "at most 65536"),
        (lambda: mi.Surface(0, np.full((6, 4), np.nan), np.ones((2, 6))), "incident holds NaN"),
        (lambda: mi.Scenario(surface(targets=2)), "to_targets must have a row for each of the 1"),
        (lambda: movable(aperture=1.4), "do not fit"),
        (lambda: movable(aperture=(1, 2, 3)), "aperture must be"),
        (lambda: movable(antennas=1000), "antennas must be in"),
        (lambda: mi.MovableAntennas(np.ones((2, 3)), np.ones((3, 2))), r"shape of gains, \(2, 3\)"),
        (lambda: mi.MovableAntennas(np.ones((4, 2, 3)), 0), "no band"),
        (lambda: mi.Scenario(movable(), array=mi.AntennaArray.linear(4)), "array cannot go with"),
        (lambda: mi.Scenario(movable(aperture=9), target_range=3), "target_range must be over 4.5"),
        (lambda: mi.design(SCENARIOS["rectangle"], 2, subarrays="tiles"), "movable antennas"),
        (lambda: mi.TunableChannel("sphere", abs), "Pymanopt manifold"),
        (lambda: mi.TunableChannel(ComplexCircle(4), np.fft.fft), "autograd.numpy"),
        (lambda: mi.TunableChannel(ComplexCircle(4), lambda it: it, np.ones(3)), "start"),
    ],
)
def test_what_does_not_fit_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
