"""Each metric against something independent."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import AMPLIFIERS, METRICS, cubic_statistics, gaussian, small_scenario

import manifold_isac as mi
from manifold_isac.metrics import families
from manifold_isac.metrics.families import catalog


def response(antennas, angle):
    return (
        np.exp(1j * np.pi * (np.arange(antennas) - (antennas - 1) / 2) * np.cos(angle))
        / antennas**0.5
    )


@given(st.integers(1, 3), st.integers(4, 9), st.integers(0, 99))
def test_the_crb_inverts_a_numerical_fisher_matrix(targets, receivers, seed):
    angles, gains = np.radians([50, 85, 130][:targets]), gaussian(seed, targets)
    precoder = 0.5 * gaussian(seed + 1, 8, 3)
    scenario = small_scenario(
        3,
        8,
        noise_dbm=-20,
        target_angle_deg=np.degrees(angles),
        target_gain=gains,
        receive_antennas=receivers,
        snapshots=7,
    )
    gain, distortion = cubic_statistics(precoder)

    def echo(x):
        return sum(
            (re + 1j * im)
            * np.outer(response(receivers, a), response(8, a).conj() @ gain @ precoder)
            for a, re, im in x.reshape(3, -1).T
        )

    noise = 0.01 * np.eye(receivers, dtype=complex)
    for angle, alpha in zip(angles, gains, strict=True):
        a, b = response(8, angle), response(receivers, angle)
        noise += abs(alpha) ** 2 * (a.conj() @ distortion @ a) * np.outer(b, b.conj())
    x = np.concatenate([angles, gains.real, gains.imag])
    slopes = [(echo(x + step) - echo(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    fisher = [[2 * 7 * np.vdot(p, np.linalg.solve(noise, q)).real for q in slopes] for p in slopes]
    expected = np.degrees(np.sqrt(np.diag(np.linalg.inv(fisher))[:targets]))
    np.testing.assert_allclose(mi.evaluate(scenario, precoder).angle_crb_deg, expected, rtol=1e-5)


@pytest.mark.parametrize(("amplifier", "highest"), [("linear", 1.1), ("cubic", 1.25)])
def test_a_maximum_likelihood_estimator_comes_near_the_crb(amplifier, highest):
    scenario = small_scenario(2, 8, amplifier=AMPLIFIERS[amplifier], power_dbm=3, snapshots=128)
    precoder, trials = mi.design(scenario, starts=1).precoder, 500
    sent = precoder @ gaussian(0, trials, 2, 128)
    angle, grid = np.radians(60), np.radians(np.linspace(59.6, 60.4, 161))
    reflected = response(8, angle).conj() @ scenario.amplifier(sent)
    noise = scenario.noise_mw[-1] ** 0.5 * gaussian(1, trials, 8, 128)
    received = response(8, angle)[:, None] * reflected[:, None] + noise
    known = cubic_statistics(precoder)[0] @ sent if amplifier == "cubic" else sent
    beams = np.array([response(8, each) for each in grid]).T
    cross, own_power = (
        np.sum(beams.conj() * (left @ known.conj().mT @ beams), axis=1)
        for left in (received, known)
    )
    errors = np.degrees(grid[np.argmax(np.abs(cross) ** 2 / own_power.real, axis=1)]) - 60
    ratio = np.sqrt(np.mean(errors**2)) / mi.evaluate(scenario, precoder).angle_crb_deg[0]
    assert 0.9 < ratio < highest


def test_a_target_that_gives_no_echo_has_a_huge_but_finite_bound():
    score = mi.evaluate(small_scenario(target_gain=0), gaussian(0, 16, 2))
    assert 1e10 < score.angle_crb_deg[0] < np.inf


@pytest.mark.parametrize(
    ("laguerre", "power", "inside", "beside"),
    [([2, -1], 2, 2 / 3, 1 / 6), ([3, -3, 0.5], 3, 11 / 20, 13 / 60)],
)
def test_terms_spread_as_convolutions_of_the_band(laguerre, power, inside, beside):
    # At a drive of 1 mW, a Laguerre polynomial adds a single term of the series.
    amplifier = mi.PolynomialAmplifier(np.eye(len(laguerre))[0] + 0.1 * np.array(laguerre))
    score = mi.evaluate(mi.Scenario([1], amplifier=amplifier, power_dbm=0), [1])
    distortion = 0.01 * power
    expected = (1 + inside * distortion) / (beside * distortion)
    assert 10 ** (score.aclr_db / 10) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("amplifier", ["cubic", "seventh", "rapp"])
def test_aclr_matches_a_band_limited_waveform(amplifier):
    scenario, precoder = (
        small_scenario(2, 3, amplifier=AMPLIFIERS[amplifier], power_dbm=0),
        0.5 * gaussian(0, 3, 2),
    )
    bins = 2**17
    waves = np.fft.ifft(precoder @ gaussian(1, 2, bins), 6 * bins, norm="forward") / bins**0.5
    spectrum = np.sum(np.abs(np.fft.fft(scenario.amplifier(waves))) ** 2, axis=0)
    inside, above, *_, below = spectrum.reshape(6, bins).sum(axis=1)
    measured = 10 * np.log10(inside / max(above, below))
    assert mi.evaluate(scenario, precoder).aclr_db == pytest.approx(measured, abs=0.15)


@pytest.mark.parametrize("desired", [None, np.linspace(0, 1, 181) ** 2])
def test_pattern_error_is_the_least_squares_misfit(desired):
    scenario = small_scenario(target_angle_deg=[50, 130], beam_width_deg=8, desired_pattern=desired)
    precoder, angles = 0.4 * gaussian(0, 16, 2), np.arange(181)
    amplitudes = mi.steering_vector(16, angles).conj() @ cubic_statistics(precoder)[0] @ precoder
    pattern = np.sum(np.abs(amplitudes) ** 2, axis=1) / (scenario.power_mw / 16)
    if desired is None:
        desired = 1.0 * ((abs(angles - 50) <= 4) | (abs(angles - 130) <= 4))
    residual = np.linalg.lstsq(desired[:, None], pattern)[1][0]
    assert mi.evaluate(scenario, precoder).pattern_error == pytest.approx(residual / 181)


def test_an_evaluation_reports_every_metric():
    score = mi.evaluate(small_scenario(), 0.4 * gaussian(0, 16, 2))
    with pytest.raises(ValueError, match="the metrics are") as caught:
        mi.design(small_scenario(), maximize="speed")
    assert {*METRICS, "range_crb"} == set(
        str(caught.value).split("the metrics are ")[1].split(", ")
    )
    assert set(METRICS) <= set(dir(score))
    assert score.sum_rate == pytest.approx(score.rates.sum())
    np.testing.assert_allclose(
        [*score.user_sindr_db, *score.target_sindr_db], 10 * np.log10(score.sindr)
    )
    with pytest.raises(AttributeError, match="aclr_db"):
        _ = score.aclr


def test_the_contributors_metric_is_one_new_file(tmp_path, monkeypatch, page_blocks):
    (source,) = page_blocks("docs/contributing.md", "python")
    (tmp_path / "drive_spread.py").write_text(source)
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    catalog.cache_clear()
    try:
        result = mi.design(small_scenario(), 4, at_most={"drive_spread": 1.005}, starts=1)
        drives = result.drive_mw
        assert result.evaluation.drive_spread == pytest.approx(1.005, rel=1e-4)
        assert np.mean(drives**2) / np.mean(drives) ** 2 == pytest.approx(1.005, rel=1e-4)
    finally:
        sys.modules.pop(f"{families.__name__}.drive_spread", None)
        catalog.cache_clear()
