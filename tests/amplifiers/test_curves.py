import math
import pickle

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loky.backend.reduction import dumps
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BETA_1, BETA_3, gaussian
from scipy import special

import manifold_isac as mi
from manifold_isac.cli import values

LIMITER = mi.CurveAmplifier(lambda r: np.minimum(r, 1.3))
CUBIC = mi.CurveAmplifier(lambda r: BETA_1 * r + BETA_3 * r**3)
TABLE = mi.CurveAmplifier([[-20, -10, 170], [-5, 4.5, 175], [0, 8, -175], [8, 9, -160]])
SALEH = mi.SalehAmplifier()
RAPP = mi.RappAmplifier(2, 5, 1.5, phase_deg=-25, phase_knee_dbm=1, phase_exponent=3)
every_curve = pytest.mark.parametrize("amplifier", [LIMITER, TABLE, SALEH, RAPP], ids=repr)


def test_a_soft_limiter_matches_its_closed_forms():
    drives = np.geomspace(1e-4, 1e6, 41)
    ratio = 1.3**2 / drives
    gain = -np.expm1(-ratio) + np.sqrt(np.pi * ratio) / 2 * special.erfc(np.sqrt(ratio))
    assert_allclose(LIMITER.series(drives, 1)[0][0], gain, rtol=1e-10)
    assert_allclose(LIMITER.power_curve(drives), -drives * np.expm1(-ratio), rtol=1e-10)
    assert_allclose(LIMITER.power_curve(drives, 1), special.gammainc(2, ratio), atol=1e-9)
    assert_allclose(
        drives * LIMITER.power_curve(drives, 2), -(ratio**2) * np.exp(-ratio), atol=1e-7
    )
    assert LIMITER.saturation_mw == pytest.approx(1.3**2)
    assert LIMITER.valid_drive_mw == pytest.approx(10 * 1.3**2, rel=0.05)


def test_a_polynomial_given_as_a_function_is_that_polynomial():
    drives, exact = np.array([0, 1e-9, 0.03, 1, 40]), mi.PolynomialAmplifier()
    for found, expected in zip(CUBIC.series(drives, 5), exact.series(drives, 2), strict=True):
        assert_allclose(found, np.pad(expected, [(0, 3), (0, 0)]), rtol=1e-10, atol=1e-11)
    assert_allclose(CUBIC.power_curve(drives), exact.power_curve(drives), rtol=1e-10)
    assert CUBIC.terms_needed(1, 1e-10) == 2
    assert CUBIC.valid_drive_mw == pytest.approx(exact.valid_drive_mw, rel=0.02)
    assert CUBIC.saturation_mw == math.inf


def test_formulas():
    x = 0.7j
    saleh = 2.1587 * x / (1 + 1.1517 * 0.49) * np.exp(4.0033j * 0.49 / (1 + 9.104 * 0.49))
    assert SALEH(x) == pytest.approx(saleh)
    v = 0.7 / 10 ** (1 / 20)
    turn = np.exp(-1j * np.radians(25) * v**3 / (1 + v**3))
    assert RAPP(x) == pytest.approx(2 * x * turn / (1 + (4 * 0.49 / 10**0.5) ** 1.5) ** (1 / 3))
    rolling = mi.RappAmplifier(1, 0, phase_deg=10, phase_exponent=3, phase_rolloff=2)
    assert np.angle(rolling(2.0), deg=True) == pytest.approx(10 * 8 / 5)


def test_a_table_goes_through_its_rows_and_holds_beyond_them():
    outputs = TABLE(10 ** (np.array([-50, -5, 0, 8, 30]) / 20))
    assert_allclose(20 * np.log10(np.abs(outputs)), [-40, 4.5, 8, 9, 9])
    assert_allclose(np.angle(outputs, deg=True), [170, 175, -175, -160, -160])
    assert abs(np.angle(TABLE(10 ** (-2.5 / 20)), deg=True)) > 175
    assert TABLE.valid_drive_mw == pytest.approx(10**0.8 / np.log(100))
    assert mi.CurveAmplifier(TABLE.table[::-1]).table[:, :2].tolist() == TABLE.table[:, :2].tolist()


@every_curve
def test_the_series_gives_the_covariance_of_simulated_outputs(amplifier):
    precoder = 0.6 * gaussian(0, 3, 2)
    outputs = amplifier(precoder @ gaussian(1, 2, 60_000))
    units = precoder / np.linalg.norm(precoder, axis=1, keepdims=True)
    drives, correlation = np.sum(np.abs(precoder) ** 2, axis=1), units @ units.conj().T
    predicted = sum(
        np.outer(b, b.conj()) * correlation * np.abs(correlation) ** (2 * m)
        for m, b in enumerate(amplifier.series(drives, 60)[0] * np.sqrt(drives))
    )
    assert_allclose(
        outputs @ outputs.conj().T / 60_000, predicted, atol=0.01 * abs(predicted).max()
    )
    assert_allclose(predicted.diagonal().real, amplifier.power_curve(drives), rtol=1e-4)


@every_curve
def test_autograd_differentiates_twice(amplifier):
    drives, weights = np.array([0.2, 1.5]), gaussian(0, 3)

    def mixed(drives):
        series = amplifier.symbolic_series(drives, 3)
        return anp.sum(anp.real(sum(w * b for w, b in zip(weights, series, strict=True))))

    def slopes(drives):
        return (weights @ amplifier.series(drives, 3)[1]).real / drives

    assert_allclose(autograd.grad(mixed)(drives), slopes(drives), rtol=1e-10)
    bends = (slopes(drives + 1e-5) - slopes(drives - 1e-5)) / 2e-5
    assert_allclose(autograd.hessian(mixed)(drives), np.diag(bends), rtol=1e-5)
    hessian = autograd.hessian(lambda p: anp.sum(amplifier.symbolic_power(p)))(drives)
    assert_allclose(hessian, np.diag(amplifier.power_curve(drives, 2)), rtol=1e-9)


def test_extreme_drives():
    drives = np.array([0, 1e-250, 1e-40, 1e40, 1e300])
    gains, changes = RAPP.series(drives, 3)
    assert_allclose(gains[:, :3], [[2] * 3, [0] * 3, [0] * 3], atol=1e-14)
    assert not changes[:, :3].any()
    assert_allclose(RAPP.power_curve(drives), [*4 * drives[:3], *[10**0.5] * 2], rtol=1e-10)


def test_rapp_scores_as_release_0_1_0_did():
    rng = np.random.default_rng(0)
    precoder, channel = rng.normal(size=(16, 2, 2)) @ [1, 1j], rng.normal(size=(2, 16, 2)) @ [1, 1j]
    amplifier = mi.RappAmplifier(1.2 - 0.3j, 4, 2)
    scenario = mi.Scenario(channel, amplifier=amplifier, power_dbm=10, snr_db=30)
    scores = [mi.evaluate(scenario, size * precoder).objective for size in (0.02, 0.2, 0.6, 1.2)]
    released = [1.1321422704468498, 3.5405491187830984, 3.767874344375621, 3.1553944815691493]
    assert_allclose(scores, released, rtol=1e-10)


def test_saleh_saturates_where_its_mean_output_peaks():
    drives = np.linspace(0.5, 3, 2001)
    outputs = SALEH.power_curve(drives)
    assert SALEH.saturation_mw == pytest.approx(outputs.max(), rel=1e-6)
    assert SALEH.valid_drive_mw == pytest.approx(drives[outputs.argmax()], rel=1e-3)
    assert mi.CurveAmplifier(SALEH).saturation_mw == pytest.approx(SALEH.saturation_mw)
    with pytest.raises(ValueError, match="no scaling"):
        SALEH.power_curve.scale_to(np.array([1, 1e-3]), 1.9 * SALEH.saturation_mw)


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(1e-3, 0.9), st.floats(-6, 6))
def test_scaling_finds_the_lower_of_two_drives(seed, share, decades):
    drives = np.random.default_rng(seed).uniform(0.5, 1, 5) * 10**decades
    total = 5 * share * SALEH.saturation_mw
    scaled = SALEH.power_curve.scale_to(drives, total) * drives
    assert SALEH.power_curve(scaled).sum() == pytest.approx(total, rel=1e-11)
    assert SALEH.power_curve(scaled, 1) @ scaled > 0


@pytest.mark.parametrize(
    "amplifier",
    [
        SALEH,
        RAPP,
        TABLE,
        RAPP.predistorted(),
        mi.CurveAmplifier(lambda r: np.tanh(r) * np.exp(0.1j * r**2)),
    ],
)
def test_copies_are_equal_and_score_the_same(amplifier, tmp_path):
    precoder, channel = 0.5 * gaussian(0, 8, 2), gaussian(1, 2, 8)

    def score(amplifier):
        scenario = mi.Scenario(channel, amplifier=amplifier, power_dbm=3, snr_db=40)
        return mi.evaluate(scenario, precoder).objective

    expected = score(amplifier)
    mi.save_amplifier(tmp_path / "a.json", amplifier)
    sent, stored = pickle.loads(dumps(amplifier)), mi.load_amplifier(tmp_path / "a.json")
    assert len({amplifier, sent, stored}) == 1
    assert score(sent) == expected
    assert score(stored) == pytest.approx(expected, abs=1e-6)


def test_values_do_not_depend_on_what_was_asked_before():
    fresh, drives = mi.SalehAmplifier(), np.array([0.1, 2])
    fresh.series(np.array([1e-5]), 1)
    assert_array_equal(fresh.series(drives, 9), mi.SalehAmplifier().series(drives, 9))


def test_a_function_of_one_number_and_a_dead_zone():
    amplifier = mi.CurveAmplifier(lambda r: math.tanh(r - 0.1) if r > 0.1 else 0)
    assert_allclose(amplifier(np.array([0, 0.05, 1j])), [0, 0, 1j * np.tanh(0.9)])
    assert 0.7 < amplifier.linearized()(1) < 1


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (lambda r: 1 / (1 + r), "not the gain"),
        (lambda r: 0 * r, "no output"),
        (lambda r: np.sqrt(r - 1), "finite output"),
        (lambda r, s: r, "failed"),
        (lambda r: r * np.random.default_rng().uniform(0.9, 1, r.shape), "must not be random"),
        ([[0, 10]], "two rows"),
        ([[0, 10], [0, 11]], "0 dBm twice"),
        ([[0, 10], [1, np.nan]], "NaN"),
    ],
)
def test_bad_curves_are_named(curve, cause):
    with pytest.raises(ValueError, match=cause):
        mi.CurveAmplifier(curve)


def test_command_line_spelling():
    text = "rapp:gain=2,saturation-dbm=5,smoothness=1.5,phase_deg=-25,phase-knee-dbm=1"
    assert values.amplifier(f"{text},phase_exponent=3") == RAPP
    assert values.amplifier("saleh") == SALEH
    assert values.amplifier("saleh:alpha_a=2+1i,beta_a=1") == mi.SalehAmplifier(2 + 1j, 1)
    for wrong, cause in ("saleh:gain=2", "takes alpha_a="), ("rapp:gain=1,gain=2", "twice"):
        with pytest.raises(ValueError, match=cause):
            values.amplifier(wrong)


def test_rapps_compression_is_its_closed_form():
    shrink, depth = mi.RappAmplifier(2, 0, 1.5).compression(np.array([0, 0.25, 1]))
    np.testing.assert_allclose(
        [shrink, depth], [[1, 2 ** (-1 / 3), 9 ** (-1 / 3)], [0, 1 / 2, 8 / 9]]
    )
