import autograd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, band_scenario, gaussian, inspector, plain_spectra, small_scenario

import manifold_isac as mi


def plain_scores(scenario, precoder):
    """Each receiver's bits, and the ACLR."""
    count, users, antennas = scenario.channel.shape
    gain, spectra = plain_spectra(scenario.amplifier, precoder, 16)
    cosines, bits = np.cos(np.radians(scenario.target_angle_deg)), 0
    for m in range(count):
        frequency = 1 + scenario.fractional_bandwidth * (m - (count - 1) / 2) / count
        echoes = np.exp(-1j * np.pi * frequency * np.outer(cosines, np.arange(antennas)))
        rows = np.vstack([scenario.channel[m], echoes / antennas**0.5])
        powers = abs(rows * gain @ precoder[m]) ** 2
        signal = np.append(powers.diagonal()[:users], powers[users:].sum(axis=1))
        distortion = (rows @ spectra[m] @ rows.conj().T).diagonal().real
        harm = powers.sum(axis=1) - signal + distortion + scenario.noise_mw / count
        bits += np.log2(1 + signal / harm) / count
    emitted = np.trace(spectra, axis1=1, axis2=2).real
    inside = emitted[:count].sum() + np.linalg.norm(gain[:, None] * precoder) ** 2
    return bits, 10 * np.log10(inside / max(emitted[-count:].sum(), emitted[count:][:count].sum()))


@settings(max_examples=8)
@given(
    st.sampled_from(["cubic", "seventh", "rapp"]),
    st.integers(2, 7),
    st.integers(1, 3),
    st.integers(1, 5),
    st.integers(0, 1),
)
def test_scores_match_the_plain_formulas(amplifier, subcarriers, users, antennas, sensing_streams):
    options = {"amplifier": AMPLIFIERS[amplifier], "sensing_streams": sensing_streams}
    scenario = band_scenario(subcarriers, users, antennas, power_dbm=-3, snr_db=30, **options)
    precoder = gaussian(1, *scenario.precoder_shape) / (2 * subcarriers * scenario.streams) ** 0.5
    score, (bits, aclr_db) = mi.evaluate(scenario, precoder), plain_scores(scenario, precoder)
    np.testing.assert_allclose([*score.rates, *score.sensing_mi], bits, rtol=1e-7)
    assert score.aclr_db == pytest.approx(aclr_db, abs=1e-5)


def test_one_subcarrier_is_exactly_narrowband():
    narrow = small_scenario(antennas=8)
    band = narrow.replace(channel=narrow.channel[None], fractional_bandwidth=0.3)
    one, other = (
        mi.design(scenario, 4, starts=1, max_iterations=20) for scenario in (narrow, band)
    )
    assert other.objective == one.objective
    np.testing.assert_array_equal(other.precoder, one.precoder[None])


def test_a_flat_band_tends_to_the_narrowband_powers_inside_it():
    narrow, precoder, count = small_scenario(antennas=8), 0.4 * gaussian(0, 8, 2), 200
    band = narrow.replace(channel=np.tile(narrow.channel, (count, 1, 1)))
    one = mi.evaluate(narrow, precoder)
    many = mi.evaluate(band, np.tile(precoder / count**0.5, (count, 1, 1)))
    np.testing.assert_allclose(many.signal_mw, one.signal_mw)
    np.testing.assert_allclose(many.distortion_mw, 2 / 3 * one.distortion_mw, rtol=1e-4)
    assert many.aclr_db == pytest.approx(one.aclr_db, abs=1e-3)


@given(st.integers(2, 12), st.integers(1, 14))
def test_groups_share_their_weights_and_keep_the_drives(subcarriers, group):
    scenario = band_scenario(subcarriers, antennas=3, budget="input")
    result = mi.design(scenario, method="random", subcarrier_group=group)
    precoders = result.precoder
    np.testing.assert_array_equal(precoders, precoders[np.arange(subcarriers) // group * group])
    np.testing.assert_allclose(np.sum(abs(precoders) ** 2, (0, 2)), result.drive_mw)
    assert result.drive_mw.sum() == pytest.approx(scenario.power_mw)
    again = mi.design(scenario, warm_start=result, subcarrier_group=group, max_iterations=1)
    assert again.history[0] == pytest.approx(result.objective)


def test_subarrays_are_scored_as_their_chains():
    scenario = band_scenario(antennas=24, snr_db=40)
    digital = 0.1 * gaussian(1, 5, 4, 2)
    digital[:, 1], digital[:, 2] = 0.5j * digital[:, 0], 1e-9 * digital[:, 2]
    precoder = digital[:, np.arange(24) % 4] * np.sign(gaussian(2, 24, 1))
    score = mi.evaluate(scenario, precoder)
    bits = plain_scores(scenario, precoder)[0]
    np.testing.assert_allclose([*score.rates, *score.sensing_mi], bits, rtol=1e-10)


def test_the_limit_counts_subarrays_and_refuses_before_any_work():
    scenario = band_scenario(17, 1, 4096, power_dbm=30)
    assert mi.design(scenario, 4, starts=1, max_iterations=2).objective > 0
    solver = inspector(lambda *_: pytest.fail("work was done"))
    for chains, connection in (None, "partial"), (4096, "partial"), (2, "full"):
        with pytest.raises(ValueError, match="17 subcarriers are too many"):
            mi.design(scenario, chains, solver=solver, connection=connection)


@pytest.mark.parametrize(("group", "from_scratch"), [(1, 9.8826), (5, 9.7963)])
def test_a_sample_of_the_band_gives_a_head_start(group, from_scratch):
    # `from_scratch` is what four iterations reach if the phases are not first fitted to a sample.
    channel = mi.multipath_channel(2, 16, seed=0, subcarriers=96, delay_spread=2)
    options = {"starts": 1, "subcarrier_group": group, "max_iterations": 4}
    ahead = mi.design(mi.Scenario(channel, power_dbm=2), 4, **options)
    assert ahead.objective > 1.003 * from_scratch


@pytest.mark.parametrize("amplifier", ["cubic", "seventh"])
def test_strips_of_rows_change_neither_value_nor_gradient(amplifier, monkeypatch):
    scenario, found = band_scenario(antennas=7, amplifier=AMPLIFIERS[amplifier]), []
    for _ in range(2):
        value, gradients = autograd.value_and_grad(
            lambda pair: mi.receive(scenario, *pair).objective
        )((0.2 * gaussian(1, 5, 7, 2), scenario.channel))
        found.append(np.concatenate([value, *gradients], axis=None))
        for name, entries in ("_STRIP", 110), ("_CHUNK", 40), ("_KEPT", 0):
            monkeypatch.setattr(f"manifold_isac.model.ofdm.{name}_ENTRIES", entries)
    np.testing.assert_allclose(*found, atol=1e-12)
