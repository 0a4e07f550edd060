import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import AMPLIFIERS, BETA_1, BETA_3, gaussian
from scipy import integrate, special

import manifold_isac as mi

every_amplifier = pytest.mark.parametrize("amplifier", AMPLIFIERS.values(), ids=AMPLIFIERS)


def test_bussgang_gain_and_distortion_covariance_match_samples_through_the_cubic():
    precoder = 0.6 * gaussian(0, 3, 2)
    inputs, covariance = precoder @ gaussian(1, 2, 1_000_000), precoder @ precoder.conj().T
    outputs = BETA_1 * inputs + BETA_3 * inputs * np.abs(inputs) ** 2
    drives = covariance.diagonal().real
    (gain, higher), _ = mi.PolynomialAmplifier().series(drives, 2)
    measured = np.sum(outputs * inputs.conj(), axis=1) / np.sum(np.abs(inputs) ** 2, axis=1)
    np.testing.assert_allclose(gain, measured, rtol=2e-3)
    errors = outputs - measured[:, None] * inputs
    probes = higher / drives
    predicted = np.outer(probes, probes.conj()) * covariance * np.abs(covariance) ** 2
    np.testing.assert_allclose(
        errors @ errors.conj().T / 1e6, predicted, atol=0.03 * abs(predicted).max()
    )


@pytest.mark.parametrize("drive", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize(
    "amplifier",
    [*AMPLIFIERS.values(), mi.RappAmplifier(smoothness=0.7), mi.RappAmplifier(smoothness=8)],
    ids=repr,
)
def test_series_and_power_match_adaptive_quadrature(amplifier, drive):
    def mean(function):
        def integrand(u):
            return function(amplifier(np.sqrt(drive * u)) / np.sqrt(drive * u), u) * np.exp(-u)

        return integrate.quad(
            integrand, 0, 90, complex_func=True, points=[0.01, 0.1, 1, 10], limit=200
        )[0]

    gains = amplifier.series(np.array([drive]), 3)[0][:, 0]
    for m, gain in enumerate(gains):
        exact = mean(lambda g, u, m=m: g * u * special.eval_genlaguerre(m, 1, u))
        assert gain == pytest.approx((-1) ** m * exact / np.sqrt(m + 1), rel=1e-6, abs=1e-7)
    power = drive * mean(lambda g, u: abs(g) ** 2 * u).real
    assert amplifier.power_curve(np.array([drive]))[0] == pytest.approx(power, rel=1e-7)


@every_amplifier
@given(st.floats(0.05, 8))
def test_slopes_match_differences(amplifier, drive):
    drives = drive * np.array([1 - 1e-6, 1, 1 + 1e-6])
    gains, changes = amplifier.series(drives, 4)
    np.testing.assert_allclose(changes[:, 1], (gains[:, 2] - gains[:, 0]) / 2e-6, 1e-5, 1e-8)
    for order in (1, 2):
        low, _, high = amplifier.power_curve(drives, order - 1)
        slope = amplifier.power_curve(drives, order)[1]
        assert slope == pytest.approx((high - low) / (2e-6 * drive), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("coefficients", "limit"),
    [
        ([BETA_1, BETA_3], 2 * 0.0992 / (3 * 0.0164)),  # The slope's trough.
        ([1, -0.1], 1 / 0.3),  # The output's peak.
        ([1, 0.1j], (1 / 0.03) ** 0.5),  # The slope has doubled.
        ([2, 0], np.inf),
    ],
)
def test_a_polynomial_holds_until_it_stops_compressing(coefficients, limit):
    assert mi.PolynomialAmplifier(coefficients).valid_drive_mw == pytest.approx(limit)


def test_rapp_saturates_without_overflow():
    amplifier = mi.RappAmplifier(gain=3, saturation_dbm=10, smoothness=100)
    assert np.abs(amplifier(np.array([1e-3, 1e3, 1e60]))) ** 2 == pytest.approx([9e-6, 10, 10])


@every_amplifier
def test_records_round_trip(amplifier, tmp_path):
    mi.save_amplifier(tmp_path / "a.json", amplifier)
    samples = gaussian(0, 5)
    np.testing.assert_array_equal(
        mi.load_amplifier(tmp_path / "a.json")(samples), amplifier(samples)
    )


@pytest.mark.parametrize("coefficients", [[], [0, 1], [1, np.nan], [[1, 2]], "cubic", [1] * 50])
def test_bad_coefficients_are_named(coefficients):
    with pytest.raises(ValueError, match="coefficients"):
        mi.PolynomialAmplifier(coefficients)
