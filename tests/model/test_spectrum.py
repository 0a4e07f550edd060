import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import AMPLIFIERS, gaussian

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.plots import plot_angle_frequency, plot_beam_pattern, plot_spectrum


def sent(shape, amplifier="cubic", **options):
    scenario = mi.Scenario(gaussian(0, *shape, 2, 4), amplifier=AMPLIFIERS[amplifier], power_dbm=3)
    precoder = gaussian(1, *scenario.precoder_shape)
    return scenario.replace(**options), 1.3 * precoder / np.linalg.norm(precoder)


def drawn_spectrum(design):
    """The density of all that is emitted, in mW, across the band and both its neighbours."""
    return 10 ** (plot_spectrum(design, Figure().subplots()).lines[0].get_ydata() / 10)


def drawn_map(design, part, azimuths):
    """The density in mW, of shape (frequencies, azimuths)."""
    axes = plot_angle_frequency(design, Figure().subplots(), part=part)
    levels = np.asarray(axes.collections[0].get_array())
    return 10 ** (levels[:, 2 * (np.array(azimuths) + 90)] / 10)


@pytest.mark.parametrize("amplifier", ["cubic", "rapp"])
@pytest.mark.parametrize("shape", [(), (7,)], ids=["narrow", "wide"])
def test_the_spectrum_holds_the_power_and_the_aclr(shape, amplifier):
    scenario, precoder = sent(shape, amplifier)
    score = mi.evaluate(scenario, precoder)
    below, inside, above = drawn_spectrum((scenario, precoder)).reshape(3, -1).mean(axis=1)
    assert below + inside + above == pytest.approx(score.output_power_mw, rel=1e-4)
    assert 10 * np.log10(inside / max(below, above)) == pytest.approx(score.aclr_db, abs=2e-3)


@pytest.mark.parametrize("part", ["linear", "distortion"])
def test_the_map_in_the_band_is_the_beam_pattern(part):
    design, azimuths = sent((7,), "seventh", fractional_bandwidth=0.3), [-50, 10, 70]
    pattern = getattr(mi.beam_pattern(*design, azimuth_deg=azimuths), f"{part}_mw")
    np.testing.assert_allclose(drawn_map(design, part, azimuths)[7:14].mean(axis=0), pattern)


def test_orthogonal_directions_add_up_to_the_spectrum_on_either_side():
    design, azimuths = sent((7,)), [-90, -30, 0, 30]
    by_direction = drawn_map(design, "total", azimuths)
    np.testing.assert_allclose(by_direction.sum(axis=1), drawn_spectrum(design), atol=1e-15)
    dotted = plot_spectrum(design, Figure().subplots()).lines[1].get_ydata()
    distortion = drawn_map(design, "distortion", azimuths).sum(axis=1)
    np.testing.assert_allclose(distortion[7:14], 10 ** (dotted[7:14] / 10), atol=1e-15)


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


def test_the_commands_figures_gain_a_row_for_a_wide_band(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mi.save_design("stored.npz", mi.design(sent((3,))[0], method="zf"))
    for command in "design --antennas 4 --subcarriers 3 --method zf", "evaluate stored.npz":
        figure = tmp_path / f"{command.split()[0]}.svg"
        assert main([*command.split(), "--plot", str(figure)]) == 0
        assert "Emitted power" in figure.read_text()


def test_a_plot_that_samples_many_subcarriers_shows_nearly_the_whole_pattern():
    channel = mi.multipath_channel(2, 4, subcarriers=1000, delay_spread=8, fractional_bandwidth=0.1)
    design = mi.Scenario(channel, power_dbm=3, fractional_bandwidth=0.1), 0.01 * channel.conj().mT
    whole = mi.beam_pattern(*design, [20, 60, 130])
    for part in "linear", "distortion":
        lines = plot_beam_pattern(design, Figure().subplots(), part=part).lines
        line = max(lines, key=lambda line: len(line.get_xdata()))
        drawn = 10 ** (np.interp([20, 60, 130], *line.get_data()) / 10)
        np.testing.assert_allclose(drawn, getattr(whole, f"{part}_mw"), rtol=0.01)
