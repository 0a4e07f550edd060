import json
import pickle

import numpy as np
import pytest
from oracles import AMPLIFIERS, small_scenario

import manifold_isac as mi
from manifold_isac.cli import main


def drawn(result, degrees, count=150):
    """The evaluations of the precoders that the phase shifters form, in draws of their errors."""
    errors = np.radians(degrees) * np.random.default_rng(0).normal(
        size=(count, *result.analog.shape)
    )
    return [
        mi.evaluate(result.scenario, each @ result.digital)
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
