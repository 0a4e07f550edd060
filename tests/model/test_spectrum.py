import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import AMPLIFIERS, gaussian

import manifold_isac as mi
from manifold_isac.model.spectrum import directional_spectrum, emitted_spectrum, thinned
from manifold_isac.plots import plot_angle_frequency, plot_spectrum
from manifold_isac.plots.design import design_figure, pattern_figure


def sent(shape, amplifier="cubic", **options):
    scenario = mi.Scenario(gaussian(0, *shape, 2, 4), amplifier=AMPLIFIERS[amplifier], power_dbm=3)
    precoder = gaussian(1, *scenario.precoder_shape)
    return scenario.replace(**options), 1.3 * precoder / np.linalg.norm(precoder)


@pytest.mark.parametrize("amplifier", ["cubic", "rapp"])
@pytest.mark.parametrize("shape", [(), (7,)], ids=["narrow", "wide"])
def test_the_spectrum_holds_the_power_and_the_aclr(shape, amplifier):
    scenario, precoder = sent(shape, amplifier)
    score, spectrum = mi.evaluate(scenario, precoder), emitted_spectrum(scenario, precoder)
    below, inside, above = (spectrum.linear_mw + spectrum.distortion_mw).reshape(3, -1).mean(axis=1)
    assert below + inside + above == pytest.approx(score.output_power_mw, rel=1e-4)
    assert 10 * np.log10(inside / max(below, above)) == pytest.approx(score.aclr_db, abs=2e-3)


def test_the_map_in_the_band_is_the_beam_pattern():
    scenario, precoder = sent((7,), "seventh", fractional_bandwidth=0.3)
    azimuths = np.array([-50.0, 10, 70])
    spectrum = directional_spectrum(scenario, precoder, azimuths, 0)
    pattern = mi.beam_pattern(scenario, precoder, azimuth_deg=azimuths)
    np.testing.assert_allclose(spectrum.linear_mw[7:14].mean(axis=0), pattern.linear_mw)
    np.testing.assert_allclose(spectrum.distortion_mw[7:14].mean(axis=0), pattern.distortion_mw)


def test_orthogonal_directions_add_up_to_the_spectrum_on_either_side():
    scenario, precoder = sent((7,))
    azimuths = np.degrees(np.arcsin([-1, -0.5, 0, 0.5]))
    by_direction = directional_spectrum(scenario, precoder, azimuths, 0).distortion_mw
    expected = emitted_spectrum(scenario, precoder).distortion_mw
    np.testing.assert_allclose(by_direction.sum(axis=1), expected, atol=1e-15)


@pytest.mark.parametrize("amplifier", ["linear", "cubic"])
def test_the_plots_draw_on_the_given_axes(amplifier):
    scenario, precoder = design = sent((7,), amplifier)
    left, right = Figure().subplots(1, 2)
    levels = plot_spectrum(design, left).lines[0].get_ydata()
    power = mi.evaluate(scenario, precoder).output_power_mw
    assert np.sum(10 ** (levels / 10)) / 7 == pytest.approx(power)
    assert plot_angle_frequency(design, right).collections[0].get_array().shape == (21, 361)
    with pytest.raises(ValueError, match="part"):
        plot_angle_frequency(design, right, part="noise")


def test_the_commands_figures_gain_a_row_for_a_wide_band():
    result = mi.design(sent((3,))[0], method="zf")
    for figure in design_figure(result, {}), pattern_figure(result.scenario, {"": result.precoder}):
        assert any(axes.get_ylabel().startswith("Emitted power") for axes in figure.axes)


def test_a_thinned_band_has_nearly_the_same_pattern():
    channel = mi.multipath_channel(2, 4, subcarriers=1000, delay_spread=8, fractional_bandwidth=0.1)
    design = mi.Scenario(channel, power_dbm=3, fractional_bandwidth=0.1), 0.01 * channel.conj().mT
    whole, thin = (mi.beam_pattern(*each, [20, 60, 130]) for each in (design, thinned(*design)))
    np.testing.assert_allclose(thin.linear_mw, whole.linear_mw, rtol=0.01)
    np.testing.assert_allclose(thin.distortion_mw, whole.distortion_mw, rtol=0.01)
