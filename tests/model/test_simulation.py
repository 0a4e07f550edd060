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


def quiet(subcarriers, antennas=3):
    """A linear system with one user and next to no noise, and a precoder for it."""
    channel = np.ones((subcarriers, 1, antennas) if subcarriers > 1 else (1, antennas))
    scenario = mi.Scenario(channel, amplifier=mi.PolynomialAmplifier([1]), noise_dbm=-50)
    return scenario, np.ones(scenario.precoder_shape) / subcarriers**0.5


def delayed(samples, lag):
    return np.pad(samples, [(0, 0), (lag, 0)])[:, : samples.shape[1]]


@pytest.mark.parametrize("oversampling", [None, 4.5])
@pytest.mark.parametrize("subcarriers", [1, 6])
def test_the_amplifier_as_a_transmitter_changes_nothing(subcarriers, oversampling):
    scenario, precoder = quiet(subcarriers)
    scenario = scenario.replace(amplifier=mi.PolynomialAmplifier())

    def in_place(samples):
        samples[:] = scenario.amplifier(samples)
        return samples

    plain, own = (
        mi.simulate(scenario, precoder, symbols=3000, transmitter=f, oversampling=oversampling)
        for f in (None, in_place)
    )
    for name in "sindr", "output_power_mw", "aclr_db", "constellation":
        np.testing.assert_allclose(getattr(own, name), getattr(plain, name), rtol=1e-9)


def test_sinc_pulses_leave_a_third_of_a_cubics_distortion_outside_the_band():
    scenario, precoder = quiet(1)
    scenario = scenario.replace(amplifier=mi.PolynomialAmplifier([1, -0.05]))
    measured = mi.simulate(scenario, precoder, oversampling=4)
    predicted = measured.predicted
    assert measured.sindr[0] == pytest.approx(1.5 * predicted.sindr[0], rel=0.05)
    assert measured.output_power_mw == pytest.approx(predicted.output_power_mw, rel=0.01)
    assert measured.aclr_db == pytest.approx(predicted.aclr_db, abs=0.3)


def test_an_echo_interferes_on_one_carrier_and_filters_a_band_around_zero_frequency():
    def echo(samples):
        return samples + 0.5j * delayed(samples, 2)

    single = mi.simulate(*quiet(1), symbols=20_000, transmitter=echo)
    assert single.sindr[0] == pytest.approx(4, rel=0.05)
    band = mi.simulate(*quiet(8), "qpsk", 8000, transmitter=echo, oversampling=4.5)
    gains = np.abs(1 + 0.5j * np.exp(-2j * np.pi * 2 * np.arange(-4, 4) / 36)) ** 2
    assert band.output_power_mw == pytest.approx(3 * gains.mean())
    assert band.sindr[0] == pytest.approx(9e5 * np.exp(np.log(gains).mean()), rel=0.05)
    assert band.aclr_db > 250


@pytest.mark.parametrize(("subcarriers", "oversampling"), [(1, None), (1, 3), (16, None)])
@pytest.mark.parametrize("lag", [-5, 16])
def test_the_receivers_follow_a_delay(subcarriers, oversampling, lag):
    late = mi.simulate(
        *quiet(subcarriers),
        symbols=8000,
        transmitter=lambda samples: np.roll(samples, lag, axis=1),
        oversampling=oversampling,
    )
    assert late.sindr[0] == pytest.approx(9e5, rel=0.05)


@pytest.mark.parametrize("subcarriers", [1, 4])
def test_crosstalk_is_a_change_of_precoder(subcarriers):
    scenario, mixing = quiet(subcarriers)[0], gaussian(0, 3, 3)
    precoder = gaussian(1, *scenario.precoder_shape)
    mixed = mi.simulate(scenario, precoder, symbols=2000, transmitter=lambda x: mixing @ x)
    expected = mi.simulate(scenario, mixing @ precoder, symbols=2000)
    np.testing.assert_allclose(mixed.sindr, expected.sindr, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transmitter": "rapp"}, "must be a function"),
        ({"transmitter": np.transpose}, r"\(antennas, time\) = \(3, "),
        ({"transmitter": lambda x: None}, "output must hold numbers"),
        ({"transmitter": lambda x: np.nan * x}, "output holds NaN"),
        ({"transmitter": lambda x: 1e200 * x}, "unstable"),
        ({"transmitter": lambda x: delayed(x, 40)}, "by 40 samples"),
        ({"oversampling": 2}, "oversampling"),
    ],
)
def test_bad_transmitters_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        mi.simulate(*quiet(1), symbols=20_000, **options)


def test_a_transmitters_own_exception_gets_through():
    with pytest.raises(ZeroDivisionError):
        mi.simulate(*quiet(1), transmitter=lambda samples: 1 / 0)


def test_a_dead_transmitter_delivers_nothing():
    dead = mi.simulate(*quiet(4), symbols=4000, transmitter=np.zeros_like)
    assert (dead.output_power_mw, dead.sindr[0]) == pytest.approx((0, 0), abs=0.01)
