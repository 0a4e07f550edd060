"""The direct method's Pymanopt problems: gradients against the dense formulas under autograd."""

import autograd.numpy as anp
import numpy as np
import pytest
from oracles import (
    AMPLIFIERS,
    METRICS,
    band_scenario,
    gaussian,
    inspector,
    small_scenario,
    without_preconditioner,
)

import manifold_isac as mi

KINDS = ("analytic", "autograd")
HARDWARE = {
    "digital": {},
    "partial": {"rf_chains": 2},
    "full": {"rf_chains": 3, "connection": "full"},
}
VARIABLE_METRICS = sorted(set(METRICS) - {"noise_mw"})
# All are far from met, so that each has a share in the gradient.
FAR_BOUNDS = {
    "at_least": {"user_sindr_db": 40, "aclr_db": 90},
    "at_most": {"angle_crb_deg": 1e-3, "pattern_error": 1e-3, "distortion_mw": 1e-9},
}
# The search for phases puts an exact null on the distortion, where the dense formula loses digits.
ABOVE_ROUNDING = FAR_BOUNDS | {"at_most": {"angle_crb_deg": 1e-3, "pattern_error": 1e-3}}


def somewhere(manifold):
    return manifold.reseeded(0).random_point()


def compared(scenario, **options):
    """The problem, a random point, and there the norms of the gradient's error and of itself."""
    fast, oracle = (mi.stage_problem(scenario, gradient=kind, **options).problem for kind in KINDS)
    manifold, point = fast.manifold, somewhere(fast.manifold)
    assert fast.cost(point) == pytest.approx(oracle.cost(point), rel=1e-7)
    ours, theirs = (problem.riemannian_gradient(point) for problem in (fast, oracle))
    return fast, point, manifold.norm(point, ours - theirs), manifold.norm(point, theirs)


def assert_symmetric_and_positive(problem, point):
    manifold = problem.manifold.reseeded(1)
    vectors = [manifold.random_tangent_vector(point) for _ in range(4)]
    images = [problem.preconditioner(point, vector) for vector in vectors]
    gram = np.array([[manifold.inner_product(point, a, b) for a in vectors] for b in images])
    np.testing.assert_allclose(gram, gram.T, atol=1e-12)
    assert np.linalg.eigvalsh(gram)[0] > 0


@pytest.mark.parametrize("at_most", [None, {"drive_mw": 0.2}], ids=["free", "limited"])
@pytest.mark.parametrize("amplifier", ["cubic", "seventh", "rapp"])
@pytest.mark.parametrize("name", HARDWARE)
def test_gradients_match_autograd_and_the_preconditioner_is_positive(name, amplifier, at_most):
    scenario = small_scenario(antennas=8, power_dbm=4, amplifier=AMPLIFIERS[amplifier])
    problem, point, error, _ = compared(scenario, at_most=at_most, **HARDWARE[name])
    assert error < 1e-9
    assert_symmetric_and_positive(problem, point)


# The sizes decide between the distortion's factored form and its dense one.
@pytest.mark.parametrize(("users", "antennas"), [(1, 8), (3, 8), (5, 8), (1, 96), (3, 96)])
@pytest.mark.parametrize("amplifier", AMPLIFIERS)
def test_gradients_match_autograd_even_at_a_silent_antenna(amplifier, users, antennas):
    options = {"amplifier": AMPLIFIERS[amplifier], "target_angle_deg": [40, 100]}
    scenario = small_scenario(users, antennas, **options)
    fast, oracle = (mi.stage_problem(scenario, gradient=kind).problem for kind in KINDS)
    precoder = gaussian(0, antennas, users)
    precoder[2] = 0
    point = fast.manifold.normalize(precoder)
    assert fast.cost(point) == pytest.approx(oracle.cost(point), rel=1e-12)
    ours, theirs = (problem.riemannian_gradient(point) for problem in (fast, oracle))
    np.testing.assert_allclose(ours, theirs, atol=1e-11)


def own(r):
    return anp.array([anp.sum(anp.log(r.rates)) - r.angle_crb_deg[1], r.aclr_db * r.pattern_error])


@pytest.mark.parametrize("amplifier", ["cubic", "seventh"])
@pytest.mark.parametrize("measure", [*VARIABLE_METRICS, own])
def test_each_entry_of_each_metric_has_the_derivative_of_autograd(measure, amplifier):
    def weighted(r):
        entries = anp.ravel(measure(r) if callable(measure) else getattr(r, measure))
        return anp.dot(np.linspace(1, 2, len(entries)), entries)

    scenario = small_scenario(
        2, 6, amplifier=AMPLIFIERS[amplifier], sensing_streams=1, target_angle_deg=[50, 100]
    )
    # The budget must leave the goal free.
    scenario = scenario.replace(budget="input" if measure == "output_power_mw" else "output")
    fast, oracle = (
        mi.stage_problem(scenario, minimize=weighted, gradient=kind).problem for kind in KINDS
    )
    point = somewhere(fast.manifold)
    assert fast.cost(point) == pytest.approx(oracle.cost(point))
    ours, theirs = (problem.riemannian_gradient(point) for problem in (fast, oracle))
    np.testing.assert_allclose(ours, theirs, atol=1e-9 * abs(theirs).max() + 1e-14)


@pytest.mark.parametrize("amplifier", AMPLIFIERS)
@pytest.mark.parametrize(("name", "group"), [("digital", 1), ("partial", 2), ("full", 3)])
def test_a_bands_gradients_match_autograd_with_a_bound_on_aclr(name, group, amplifier):
    scenario = band_scenario(amplifier=AMPLIFIERS[amplifier], power_dbm=0)
    options = {"at_least": {"aclr_db": 50}, "subcarrier_group": group}
    *_, error, size = compared(scenario, **options, **HARDWARE[name])
    assert error <= 1e-6 * size + 1e-12


@pytest.mark.parametrize("squint", [0, 0.2])
@pytest.mark.parametrize("metric", VARIABLE_METRICS)
def test_every_metric_of_a_band_has_the_gradient_of_autograd(metric, squint):
    # A budget that is spent in full would fix the power, which then is no goal.
    budget = "input" if metric == "output_power_mw" else "output"
    scenario = band_scenario(sensing_streams=1, fractional_bandwidth=squint, budget=budget)
    *_, error, size = compared(scenario, rf_chains=3, maximize=metric, subcarrier_group=2)
    assert error <= 1e-6 * size + 1e-12


@pytest.mark.parametrize(
    ("name", "scenario", "group"),
    [
        ("partial", small_scenario(antennas=8, power_dbm=4), 1),
        ("full", small_scenario(antennas=8, power_dbm=4), 1),
        ("partial", band_scenario(3, antennas=8), 2),
        ("full", band_scenario(3, antennas=8), 2),
        (
            "full",
            small_scenario(2, 8, power_dbm=0, amplifier=AMPLIFIERS["rapp"], allow_backoff=True),
            1,
        ),
    ],
)
def test_gradients_under_phase_errors_match_autograd(name, scenario, group):
    options = {"phase_error_deg": 15, "subcarrier_group": group}
    *_, error, size = compared(scenario, **options, **FAR_BOUNDS, **HARDWARE[name])
    assert error < 1e-8 * size


class Enough(Exception):
    pass


def with_fixed_phases(scenario, by_differences=False, **options):
    """What the solver sees at a random point of the first problem of the weights alone."""
    seen = []

    def inspect(problem, start):
        if isinstance(start, np.ndarray) and len(start) == options["rf_chains"]:
            point = somewhere(problem.manifold)
            seen.extend([problem.cost(point), problem.riemannian_gradient(point)])
            assert_symmetric_and_positive(problem, point)
            assert not by_differences or mi.manifolds.check_gradient(problem, point, tolerance=1e-8)
            raise Enough

    with pytest.raises(Enough):
        mi.design(scenario, solver=inspector(inspect), phase_bits=2, starts=1, **options)
    return seen


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        *(
            (small_scenario(2, 8, power_dbm=4, amplifier=AMPLIFIERS[name], max_drive_dbm=limit), {})
            for name in ("cubic", "seventh", "rapp")
            for limit in (None, -3)
        ),
        (small_scenario(2, 8, power_dbm=4), {"phase_error_deg": 15, **ABOVE_ROUNDING}),
        (band_scenario(), {"at_least": {"aclr_db": 50}, "subcarrier_group": 5}),
    ],
)
@pytest.mark.parametrize("name", ["partial", "full"])
def test_gradients_behind_fixed_phases_match_autograd(name, scenario, options):
    (cost, ours), (expected, theirs) = (
        with_fixed_phases(scenario, gradient=kind, **options, **HARDWARE[name]) for kind in KINDS
    )
    assert cost == pytest.approx(expected, rel=1e-7)
    assert np.linalg.norm(ours - theirs) < 1e-9 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", ["partial", "full"])
def test_gradients_behind_fixed_phases_match_differences_in_a_null(name):
    options = {"phase_error_deg": 15, **FAR_BOUNDS, **HARDWARE[name]}
    assert with_fixed_phases(small_scenario(2, 8, power_dbm=4), by_differences=True, **options)


@pytest.mark.parametrize("name", HARDWARE)
def test_the_range_crb_has_the_gradient_of_autograd(name):
    scenario = small_scenario(2, 8, power_dbm=4, target_range=[9, 12])
    *_, error, size = compared(scenario, minimize="range_crb", **HARDWARE[name])
    assert error < 1e-6 * size


def test_the_f_step_has_the_gradient_of_its_cost_once_the_auxiliaries_have_moved():
    verdicts = []

    class Checked(mi.solvers.LBFGS):
        def run(self, problem, *, initial_point=None):
            verdicts.append(mi.manifolds.check_gradient(problem))
            return super().run(problem, initial_point=initial_point)

    mi.design(
        small_scenario(), method="alternating", solver=Checked(max_iterations=3), max_iterations=9
    )
    assert len(verdicts) >= 3
    assert all(verdicts)


# Past some 2000 phases the preconditioner no longer couples them.
@pytest.mark.parametrize(
    ("name", "antennas"), [*((name, 6) for name in HARDWARE), ("partial", 2100), ("full", 700)]
)
def test_a_bands_preconditioner_is_symmetric_and_positive(name, antennas):
    amplifier = AMPLIFIERS["linear" if antennas == 700 else "cubic"]
    scenario = band_scenario(antennas=antennas, amplifier=amplifier)
    problem, _ = mi.stage_problem(scenario, subcarrier_group=2, **HARDWARE[name])
    assert_symmetric_and_positive(problem, somewhere(problem.manifold))


@pytest.mark.parametrize("chains", [None, 4])
def test_the_preconditioner_saves_most_iterations(chains):
    scenario = band_scenario(6, antennas=8, snr_db=30, power_dbm=-5)
    problem, start = mi.stage_problem(scenario, "direct", chains)
    short = mi.solvers.solve(problem, initial_point=start, max_iterations=15)
    long = mi.solvers.solve(without_preconditioner(problem), initial_point=start, max_iterations=60)
    assert short.cost < long.cost
