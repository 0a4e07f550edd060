import json
import pickle

import numpy as np
import pytest
from oracles import AMPLIFIERS, gaussian, small_scenario

import manifold_isac as mi
from manifold_isac._numerics import phases_of
from manifold_isac.cli.command import main
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.design import spec_for
from manifold_isac.methods.direct.architectures import architecture_for, with_fixed_phases
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.settings import Settings
from manifold_isac.metrics.evaluation import measure
from manifold_isac.solvers.lagrangian import Penalty

# Nearly parallel columns, so that some weights cancel and the errors add power.
ALIKE = phases_of(2 + gaussian(0, 8, 3))
ARCHITECTURES = {
    "digital": lambda spec: architecture_for(spec, None, False),
    "partial": lambda spec: architecture_for(spec, 4, False),
    "full": lambda spec: architecture_for(spec, 3, True),
    "fixed partial": lambda spec: with_fixed_phases(spec, Beamformer(None, ALIKE[:4, :2])),
    "fixed full": lambda spec: with_fixed_phases(spec, Beamformer(ALIKE[:3], ALIKE, True)),
}
SCENARIOS = {
    "cubic": lambda: small_scenario(antennas=8, power_dbm=4),
    "rapp under a ceiling": lambda: small_scenario(
        antennas=8, power_dbm=0, amplifier=AMPLIFIERS["rapp"], allow_backoff=True
    ),
    "wide": lambda: mi.Scenario(gaussian(1, 3, 2, 8), power_dbm=4, fractional_bandwidth=0.1),
}


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        *((name, "cubic") for name in ARCHITECTURES),
        ("partial", "wide"),
        ("full", "wide"),
        ("full", "rapp under a ceiling"),
    ],
)
def test_the_gradient_matches_autograd(name, scenario):
    settings = Settings(
        rf_chains=4,
        phase_error_deg=15,
        subcarrier_group=2 if scenario == "wide" else 1,
        at_least={"user_sindr_db": 40, "aclr_db": 90},
        at_most={"angle_crb_deg": 1e-3, "pattern_error": 1e-3, "distortion_mw": 1e-9},
    )
    architecture = ARCHITECTURES[name](spec_for(SCENARIOS[scenario](), settings))
    penalty = Penalty.first(architecture.spec.aim.layout, 0.1)
    fast, oracle = (
        DirectProblem(architecture, kind).penalized(penalty) for kind in ("analytic", "autograd")
    )
    manifold, point = fast.manifold, fast.manifold.random_point()
    assert fast.cost(point) == pytest.approx(oracle.cost(point))
    ours, theirs = (problem.riemannian_gradient(point) for problem in (fast, oracle))
    assert manifold.norm(point, ours - theirs) < 1e-8 * manifold.norm(point, theirs)


def drawn(result, degrees, count=150):
    """The evaluations of the precoders that the phase shifters form, in draws of their errors."""
    errors = np.radians(degrees) * np.random.default_rng(0).normal(
        size=(count, *result.analog.shape)
    )
    return [
        measure(result.scenario, each @ result.digital)
        for each in result.analog * np.exp(1j * errors)
    ]


def mean(evaluations, name):
    return np.mean([getattr(each, name) for each in evaluations], axis=0)


def test_two_chains_survive_two_degrees_only_if_designed_for_them():
    scenario = mi.Scenario(mi.multipath_channel(seed=0))
    with pytest.warns(mi.ModelWarning, match="one degree would take objective from 1"):
        exact = mi.design(scenario, 2, connection="full")
    robust = mi.design(scenario, 2, connection="full", phase_error_deg=2)
    draws = drawn(robust, 2, 40)
    assert mean(draws, "objective") > 0.95 * exact.objective
    assert mean(drawn(exact, 2, 10), "objective") < 0.9 * exact.objective
    assert robust.objective == pytest.approx(mean(draws, "objective"), rel=5e-3)
    assert robust.nominal.objective == mi.evaluate(scenario, robust.precoder).objective
    assert robust.nominal.objective > robust.objective == robust.goal_value
    assert not robust.warnings


def test_the_main_design_is_not_fragile():
    assert not mi.design(mi.Scenario(mi.multipath_channel(seed=0)), 16).warnings


@pytest.mark.parametrize(
    ("chains", "connection", "error"), [(8, "partial", 0.15), (2, "full", 0.4)]
)
def test_errors_fill_a_null_of_the_distortion_as_in_random_draws(chains, connection, error):
    scenario = small_scenario(1, snr_db=40, sensing_weight=0)
    result = mi.design(scenario, chains, connection=connection, phase_error_deg=2, starts=1)
    draws = drawn(result, 2)
    assert result.evaluation.distortion_mw[0] > 3 * result.nominal.distortion_mw[0]
    for name in ("signal_mw", "distortion_mw"):
        assert getattr(result.evaluation, name) == pytest.approx(mean(draws, name), rel=error)


def test_bounds_hold_with_and_without_the_errors():
    # Errors weaken the signal, so the cap binds without them and the floor with them.
    bounds = {"at_least": {"user_sindr_db": 14}, "at_most": {"signal_mw": [np.inf, np.inf, 1]}}
    result = mi.design(
        small_scenario(),
        4,
        phase_error_deg=10,
        starts=1,
        max_iterations=60,
        maximize="sensing_mi",
        **bounds,
    )
    assert [bound.metric for bound in result.bounds][:2] == [
        "user_sindr_db",
        "nominal user_sindr_db",
    ]
    for score in result.evaluation, result.nominal:
        assert score.user_sindr_db.min() > 14 - 1e-3
        assert score.signal_mw[2] < 1 + 1e-4
    copied = pickle.loads(pickle.dumps(result))
    assert copied.evaluation.pattern_error == result.evaluation.pattern_error
    assert result.evaluation.pattern_error != result.nominal.pattern_error


def test_errors_are_no_source_of_free_power():
    scenario = small_scenario(1, amplifier=AMPLIFIERS["linear"], sensing_weight=0)
    result = mi.design(scenario, 2, connection="full", phase_error_deg=30, starts=1)
    assert (
        result.objective
        < result.nominal.objective
        <= mi.design(scenario, starts=1).objective + 1e-6
    )


def test_the_command_and_the_stored_design_say_which_figures_are_expected(tmp_path, capsys):
    flags = "--antennas 8 --power-dbm 4 --rf-chains 4 --method zf --phase-error-deg 5"
    command = ["design", "--no-baselines", *flags.split()]
    assert main(command) == 0
    assert "expected under phase errors of 5 deg" in capsys.readouterr().out
    assert main([*command, "--json", "--out", str(tmp_path / "design.npz")]) == 0
    printed, stored = json.loads(capsys.readouterr().out), mi.load_design(tmp_path / "design.npz")
    nominal = mi.evaluate(stored.scenario, stored.precoder).objective
    assert printed["figures"] == stored.report["figures"] == "expected"
    assert printed["nominal_objective"] == stored.report["nominal_objective"] == nominal
    assert printed["objective"] == stored.objective < nominal


@pytest.mark.parametrize(
    ("chains", "degrees"), [(None, 2), (4, -1), (4, 91), (4, np.nan), (4, "2")]
)
def test_an_unusable_error_is_refused(chains, degrees):
    with pytest.raises(ValueError, match="phase_error_deg"):
        mi.design(small_scenario(), chains, phase_error_deg=degrees)
