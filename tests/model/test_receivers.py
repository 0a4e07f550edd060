"""Users with several antennas, clutter and the range CRB, against the plain dense formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, assert_sound, cubic_statistics, filled, gaussian

import manifold_isac as mi
from manifold_isac.manifolds import check_gradient

SEVERAL = {"user_antennas": 3, "user_streams": 2}
CLUTTER = {"clutter_azimuth_deg": [10, -50], "clutter_gain": [3, 2j]}


def scenario_of(channel, **more):
    return mi.Scenario(channel, **{"power_dbm": 2, "target_azimuth_deg": [-20, 30]} | more)


def covariances(precoder):
    gain, distortion = cubic_statistics(precoder)
    return gain @ precoder, distortion


def test_a_users_rate_is_the_log_determinant_with_all_of_the_distortion():
    scenario = scenario_of(gaussian(0, 6, 8), sensing_streams=1, **SEVERAL)
    sent, distortion = covariances(precoder := gaussian(1, 8, 5) / 4)
    expected = []
    for user, rows in enumerate(scenario.channel.reshape(2, 3, 8)):
        total = rows @ (sent @ sent.conj().T + distortion) @ rows.conj().T
        total += scenario.noise_mw[0] * np.eye(3)
        own = rows @ sent[:, 2 * user : 2 * user + 2]
        expected.append(np.linalg.det(total) / np.linalg.det(total - own @ own.conj().T))
    np.testing.assert_allclose(mi.evaluate(scenario, precoder).rates, np.log2(np.real(expected)))


def test_a_target_has_the_sindr_of_the_best_filter_against_clutter():
    scenario = scenario_of(gaussian(0, 2, 8), receive_antennas=5, target_gain=0.7, **CLUTTER)
    sent, distortion = covariances(precoder := gaussian(1, 8, 2) / 3)

    def echo(azimuth, gain, covariance):
        row, back = (mi.AntennaArray.linear(n).response(azimuth) / n**0.5 for n in (8, 5))
        return abs(gain) ** 2 * (row @ covariance @ row.conj()).real * np.outer(back, back.conj())

    signal = sent @ sent.conj().T
    clutter = echo(10, 3, signal + distortion) + echo(-50, 2, signal + distortion)
    expected = [
        np.trace(
            np.linalg.solve(
                scenario.noise_mw[-1] * np.eye(5) + clutter + echo(azimuth, 0.7, distortion),
                echo(azimuth, 0.7, signal),
            )
        )
        for azimuth in (-20, 30)
    ]
    found = mi.evaluate(scenario, precoder).sensing_mi
    np.testing.assert_allclose(found, np.log2(1 + np.real(expected)))


def test_the_range_crb_is_that_of_a_numerical_fisher_matrix():
    place = {"target_azimuth_deg": 25, "target_range": 14, "snapshots": 7}
    scenario = scenario_of(gaussian(0, 2, 12), amplifier=mi.PolynomialAmplifier([1]), **place)
    precoder = gaussian(1, 12, 2) / 3

    def echo(azimuth, distance, real, imaginary):
        row = scenario.transmit_array.response(azimuth, 0, distance) / 12**0.5
        return (real + 1j * imaginary) * np.outer(row, row @ precoder).ravel()

    truth = np.array([25, 14, 1, 0])
    slopes = np.array([echo(*truth + it) - echo(*truth - it) for it in 1e-5 * np.eye(4)]) / 2e-5
    fisher = 2 * 7 / scenario.noise_mw[-1] * (slopes @ slopes.conj().T).real
    score = mi.evaluate(scenario, precoder)
    found = [*score.angle_crb_deg, *score.range_crb]
    np.testing.assert_allclose(found, np.linalg.inv(fisher).diagonal()[:2] ** 0.5, rtol=1e-5)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (CLUTTER, {"minimize": "angle_crb_deg"}, "cannot count clutter"),
        ({}, {"minimize": "range_crb"}, "give target_range"),
        (SEVERAL, {"method": "alternating"}, "cannot honour user_antennas"),
        ({"user_antennas": 4}, {}, r"shape \(users x 4, antennas\)"),
        ({"user_antennas": 2, "user_streams": 3}, {}, "exceeds user_antennas"),
    ],
)
def test_what_cannot_work_is_refused_by_name(system, options, message):
    with pytest.raises(ValueError, match=message):
        mi.design(scenario_of(gaussian(0, 6, 8), **system), **options)


CHANNELS = {
    "plain": gaussian(0, 6, 8),
    "band": gaussian(0, 3, 6, 8),
    "surface": mi.Surface(gaussian(0, 6, 8), gaussian(1, 5, 8), gaussian(2, 6, 5) / 3),
    "movable": mi.MovableAntennas(gaussian(0, 6, 3), 50 * gaussian(1, 6, 3).real),
}
HARDWARE = [
    {},
    {"rf_chains": 4},
    {"rf_chains": 4, "phase_error_deg": 8},
    {"rf_chains": 5, "connection": "full", "phase_error_deg": 5},
]


@pytest.mark.parametrize("hardware", HARDWARE, ids=str)
@pytest.mark.parametrize("name", CHANNELS)
def test_the_gradient_is_that_of_the_cost(name, hardware):
    scenario = scenario_of(CHANNELS[name], **SEVERAL, **CLUTTER)
    bounds = {"at_least": {"rates": 30, "target_sindr_db": 30}, "at_most": {"distortion_mw": 1e-9}}
    (ours, start), (dense, _) = (
        mi.stage_problem(scenario, gradient=kind, **bounds, **hardware)
        for kind in ("analytic", "autograd")
    )
    assert check_gradient(ours, start)
    first, second = (each.riemannian_gradient(start) for each in (ours, dense))
    assert ours.manifold.norm(start, first - second) < 1e-6 * ours.manifold.norm(start, second)


@pytest.mark.parametrize("method", ["direct", "wmmse"])
def test_one_user_reaches_the_water_filled_capacity(method):
    channel, linear = gaussian(0, 3, 6), mi.PolynomialAmplifier([1])
    system = {"user_antennas": 3, "user_streams": 3, "sensing_weight": 0, "snr_db": 5}
    snrs = 10**0.5 * np.linalg.svd(channel, compute_uv=False) ** 2
    result = mi.design(mi.Scenario(channel, amplifier=linear, **system), method=method)
    assert result.objective == pytest.approx(
        np.log2(1 + snrs * filled(np.ones(3), snrs)).sum(), rel=1e-5
    )


def test_the_combiners_part_the_streams_and_give_the_rates():
    scenario = scenario_of(CHANNELS["plain"], **SEVERAL)
    result = mi.design(scenario, starts=1)
    sent, distortion = covariances(result.precoder)
    rows = np.vstack(result.combiners.conj().mT @ scenario.channel.reshape(2, 3, 8))
    powers = abs(rows @ sent) ** 2
    noise = scenario.noise_mw[0] * np.linalg.norm(result.combiners, axis=1).ravel() ** 2
    totals = powers.sum(axis=1) + (rows @ distortion @ rows.conj().T).diagonal().real + noise
    rates = np.log2(totals / (totals - powers.diagonal())).reshape(2, 2).sum(axis=1)
    np.testing.assert_allclose(rates, result.evaluation.rates, rtol=1e-8)


@pytest.mark.parametrize("name", ["plain", "band"])
def test_a_simulation_confirms_the_rates_and_the_clutter(name):
    result = mi.design(scenario_of(CHANNELS[name], **SEVERAL, **CLUTTER), 4, starts=1)
    simulation = mi.simulate(result.scenario, result.precoder, symbols=40_000)
    predicted = np.append(result.evaluation.user_sindr_db, result.evaluation.target_sindr_db)
    np.testing.assert_allclose(10 * np.log10(simulation.sindr), predicted, atol=0.25)


def test_a_design_that_knows_the_clutter_gains_by_it():
    scenario = scenario_of(
        gaussian(0, 2, 8), clutter_azimuth_deg=[-14, 36], clutter_gain=3, receive_antennas=2
    )
    blind = mi.design(scenario.replace(clutter_azimuth_deg=None, clutter_gain=1), starts=1)
    aware = mi.design(scenario, starts=1)
    assert aware.objective > mi.evaluate(scenario, blind.precoder).objective + 0.3


@settings(max_examples=10)
@given(st.data())
def test_they_combine_with_all_else(data):
    def any_of(*choices):
        return data.draw(st.sampled_from(choices))

    system = any_of(SEVERAL, CLUTTER, SEVERAL | CLUTTER, {"user_antennas": 2}) | {
        "amplifier": any_of(*AMPLIFIERS.values()),
        "budget": any_of("output", "input", "per-antenna"),
        "allow_backoff": any_of(False, True),
        "sensing_streams": any_of(0, 1),
    }
    options = any_of(*HARDWARE, {"rf_chains": 4, "phase_bits": 2}) | any_of(
        {},
        {"maximize": "rates"},
        {"maximize": lambda r: r.sum_rate},
        {"maximize": "target_sindr_db", "at_least": {"rates": 0.05}},
        {"method": "two-stage"},
        {"method": "wmmse"},
        {"subcarrier_group": 2},
    )
    scenario = scenario_of(any_of(*CHANNELS.values()), **system)
    assert_sound(mi.design(scenario, starts=1, max_iterations=10, **options))
