import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import BETA_1, BETA_3, gaussian
from scipy import special

import manifold_isac as mi

TROUGH_MW = 2 * 0.0992 / (3 * 0.0164)
PAPER_PEAK_MW = TROUGH_MW * abs(BETA_1 + BETA_3 * TROUGH_MW) ** 2
LIMITER = mi.PolynomialAmplifier().predistorted()


@pytest.mark.parametrize(
    ("amplifier", "gain", "peak_mw"),
    [
        (mi.PolynomialAmplifier(), BETA_1, PAPER_PEAK_MW),
        (mi.PolynomialAmplifier(valid_drive_mw=1), BETA_1, PAPER_PEAK_MW),
        (mi.PolynomialAmplifier([2j, -0.2j]), 2j, 4 * 40 / 27),
        (mi.PolynomialAmplifier([1, -0.1]).measured_up_to(2 / np.log(100)), 1, 2 * 0.8**2),
        (mi.PolynomialAmplifier([1, -0.1]).measured_up_to(8 / np.log(100)), 1, 40 / 27),
        (mi.RappAmplifier(3 - 1j, 10, 0.5, phase_deg=30), 3 - 1j, 10),
        (mi.RappAmplifier(1, 0, 1).measured_up_to(3 / np.log(100)), 1, 0.75),
        (mi.SalehAmplifier(2, 0.5), 2, 2),
        (mi.CurveAmplifier([[-20, 0, 90], [-5, 10, 100], [0, 9, 120]]), 10j, 10),
        (mi.CurveAmplifier(lambda r: 2 * r / (1 + r**2 / 2)), 2, 2),
        (mi.CurveAmplifier(lambda r: r - 0.1 * r**3), 1, 40 / 27),
    ],
    ids=repr,
)
def test_the_gain_holds_up_to_the_peak_and_the_output_is_flat_above(amplifier, gain, peak_mw):
    limiter, turn = amplifier.predistorted(), np.exp(0.7j)
    inputs = turn * np.sqrt(peak_mw) / abs(gain) * np.array([0, 0.3, 0.999, 1.001, 50])
    expected = turn * gain / abs(gain) * np.sqrt(peak_mw) * np.array([0, 0.3, 0.999, 1, 1])
    assert_allclose(limiter(inputs), expected, rtol=1e-4)
    assert limiter.measured_drive_mw == amplifier.measured_drive_mw
    assert limiter.linearized() == amplifier.linearized()
    assert limiter.predistorted() == limiter


@pytest.mark.parametrize(
    "linear", [mi.PolynomialAmplifier([2, 0]), mi.CurveAmplifier(lambda r: 3j * r)]
)
def test_a_linear_amplifier_stays_linear(linear):
    assert linear.predistorted()(1e6) == pytest.approx(linear(1e6))


def test_the_limiter_matches_its_closed_forms():
    drives = np.geomspace(1e-3, 1e3, 13)
    ratio = PAPER_PEAK_MW / abs(BETA_1) ** 2 / drives
    kept = -np.expm1(-ratio)
    gain = kept + np.sqrt(np.pi * ratio) / 2 * special.erfc(np.sqrt(ratio))
    assert_allclose(LIMITER.series(drives, 1)[0][0], BETA_1 * gain, rtol=1e-8)
    assert_allclose(LIMITER.power_curve(drives), abs(BETA_1) ** 2 * drives * kept, rtol=1e-8)


@pytest.mark.parametrize(("band", "chains"), [((), None), ((), 4), ((3,), 4)])
def test_a_design_for_it_is_stored_and_confirmed_by_simulation(band, chains, tmp_path):
    scenario = mi.Scenario(gaussian(0, *band, 2, 8), amplifier=LIMITER, power_dbm=10)
    result = mi.design(scenario, chains, starts=1, max_iterations=15)
    measured = mi.simulate(scenario, result.precoder, symbols=30_000)
    assert (np.abs(measured.sindr - measured.predicted.sindr) < 4 * measured.sindr_error).all()
    mi.save_design(tmp_path / "design.mat", result)
    assert mi.load_design(tmp_path / "design.mat").scenario.amplifier == LIMITER
