import numpy as np
import pytest
from oracles import AMPLIFIERS, gaussian, small_scenario

import manifold_isac as mi


@pytest.mark.parametrize("method", ["zf", "direct"])
@pytest.mark.parametrize("amplifier", AMPLIFIERS.values(), ids=AMPLIFIERS)
def test_gaussian_symbols_confirm_the_model(amplifier, method):
    scenario = small_scenario(
        antennas=8, amplifier=amplifier, snr_db=30, target_angle_deg=[60, 120]
    )
    measured = mi.simulate(
        scenario, mi.design(scenario, method=method, starts=1).precoder, symbols=400_000
    )
    assert (np.abs(measured.sindr - measured.predicted.sindr) < 4 * measured.sindr_error).all()
    assert (measured.sindr_error < 0.08 * measured.sindr).all()
    assert abs(measured.output_power_mw - scenario.power_mw) < 4 * measured.output_power_error_mw
    assert abs(measured.aclr_db - measured.predicted.aclr_db) < 4 * measured.aclr_error_db + 0.01


def test_one_qpsk_stream_has_a_constant_envelope_and_so_no_distortion():
    amplifier = mi.PolynomialAmplifier([1, -0.1])
    scenario = mi.Scenario(np.ones((1, 4)), amplifier=amplifier, noise_dbm=-30)
    measured = mi.simulate(scenario, np.ones(4), "qpsk", 50_000)
    assert measured.output_power_mw == pytest.approx(4 * 0.9**2)
    assert measured.sindr[0] == pytest.approx((4 * 0.9) ** 2 / 1e-3, rel=0.02)
    assert measured.evm[0] == pytest.approx(1e-3**0.5 / 3.6, rel=0.02)
    np.testing.assert_allclose(np.abs(measured.constellation.real), 0.5**0.5, atol=0.04)


@pytest.mark.parametrize("modulation", ["16qam", "64qam", "256qam"])
def test_qam_has_unit_power(modulation):
    scenario = mi.Scenario(np.ones((1, 1)), amplifier=mi.PolynomialAmplifier([1]))
    assert mi.simulate(scenario, [1], modulation).output_power_mw == pytest.approx(1, rel=0.01)


def test_a_seed_gives_the_released_figures():
    scenario = mi.Scenario(mi.multipath_channel(2, 8, seed=0), power_dbm=7)
    measured = mi.simulate(scenario, 0.05 * np.arange(16).reshape(8, 2) + 0.3j, seed=3)
    np.testing.assert_allclose(measured.sindr, [0.71477689947, 0.49093347029, 1.16366463195])
    assert measured.output_power_mw == pytest.approx(4.84922455875)


@pytest.mark.parametrize(
    ("amplifier", "subcarriers", "modulation"),
    [("cubic", 5, "gaussian"), ("rapp", 4, "gaussian"), ("seventh", 1024, "16qam")],
)
def test_ofdm_confirms_the_wideband_model(amplifier, subcarriers, modulation):
    """Many subcarriers make QAM Gaussian, and leave each one few symbols to be measured by."""
    options = {"snr_db": 30, "sensing_streams": 1, "fractional_bandwidth": 0.1, "power_dbm": 4}
    channel = gaussian(0, subcarriers, 2, 4)
    scenario = mi.Scenario(channel, amplifier=AMPLIFIERS[amplifier], **options)
    precoder = np.concatenate([np.linalg.pinv(channel), 0.03 * gaussian(1, subcarriers, 4, 1)], 2)
    precoder *= np.linspace(0.2, 1, subcarriers)[:, None, None]
    measured = mi.simulate(scenario, 1.5 * precoder / np.linalg.norm(precoder), modulation, 30_000)
    predicted = measured.predicted
    assert (np.abs(measured.sindr - predicted.sindr) < 4 * measured.sindr_error).all()
    assert (measured.sindr_error < 0.03 * measured.sindr).all()
    power_gap = measured.output_power_mw - predicted.output_power_mw
    assert abs(power_gap) < 4 * measured.output_power_error_mw
    assert abs(measured.aclr_db - predicted.aclr_db) < 4 * measured.aclr_error_db < 1


def test_each_subcarrier_is_equalised_by_its_own_tap():
    scenario = mi.Scenario(gaussian(0, 6, 1, 2), amplifier=AMPLIFIERS["linear"], snr_db=90)
    measured = mi.simulate(scenario, gaussian(1, 6, 2, 1), "qpsk", 100)
    assert (measured.symbols, measured.aclr_db) == (6 * 32, pytest.approx(300, abs=1))
    np.testing.assert_allclose(np.abs(measured.constellation.real), 0.5**0.5, atol=0.01)
