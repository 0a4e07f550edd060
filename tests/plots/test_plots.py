import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import manifold_isac as mi

PANEL = mi.AntennaArray.planar(3, 4)
USERS = "where a user's channel points"


@pytest.fixture(scope="module")
def result():
    channel = mi.AntennaArray.linear(8).response([30, -10])
    return mi.design(mi.Scenario(channel, power_dbm=5), max_iterations=5)


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found


def test_a_cut_shows_both_patterns_and_where_the_users_are(result, ax):
    assert mi.plots.plot_beam_pattern(result, ax) is ax
    pattern = mi.beam_pattern(result.scenario, result.precoder)
    np.testing.assert_allclose(line(ax, "linear").get_ydata(), 10 * np.log10(pattern.linear_mw))
    np.testing.assert_allclose(line(ax, "distortion").get_xdata(), pattern.angle_deg)
    np.testing.assert_allclose(line(ax, USERS).get_xdata(), [120, 80], atol=0.3)


def test_designs_share_axes_in_styles_of_their_own(result, ax):
    for label in "ab":
        mi.plots.plot_beam_pattern(result, ax, part="linear", label=label)
    assert ax.get_legend_handles_labels()[1] == [USERS, "a", "b"]
    assert line(ax, "a").get_color() != line(ax, "b").get_color()


def test_a_panel_gets_a_map(ax):
    channel = PANEL.response([-40, 0], [15, 0]) * [[1], [0]]
    scenario = mi.Scenario(channel, array=PANEL, target_azimuth_deg=150, target_elevation_deg=-20)
    mi.plots.plot_beam_pattern((scenario, channel.conj().T / 2), ax)
    levels = ax.collections[0].get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    assert (2 * column - 90, 2 * row - 90) == pytest.approx((-40, 15), abs=1.1)
    np.testing.assert_allclose(line(ax, "target").get_xydata(), [[30, -20]])
    np.testing.assert_allclose(line(ax, USERS).get_xydata(), [[-40, 15], [np.nan] * 2], atol=0.5)


def test_a_stored_design_for_a_pattern_shows_it_and_its_goal(result, tmp_path):
    shaped = mi.design(result.scenario, minimize="pattern_error", max_iterations=3, starts=1)
    mi.save_design(tmp_path / "d.npz", shaped)
    stored, (left, right) = mi.load_design(tmp_path / "d.npz"), Figure().subplots(2)
    angles, levels = line(mi.plots.plot_beam_pattern(stored, left), "desired").get_data()
    assert angles[levels > -100].tolist() == list(range(55, 66))
    assert mi.plots.plot_convergence(stored, right).get_ylabel() == "pattern_error"
    np.testing.assert_array_equal(right.lines[0].get_ydata(), shaped.history)


def test_drives_and_constellation(result):
    left, right = Figure().subplots(2)
    drives = mi.plots.plot_drives(result, left).lines[0].get_ydata()
    np.testing.assert_allclose(drives, 10 * np.log10(result.drive_mw))
    mi.plots.plot_constellation(result, right, user=2, modulation="qpsk")
    points = np.abs(right.collections[0].get_offsets())
    np.testing.assert_allclose(points.mean(axis=0), 0.5**0.5, atol=0.02)


def test_without_axes_one_pyplot_figure_opens_and_no_setting_changes(result):
    plt.get_backend()
    settings, figures = dict(mpl.rcParams), plt.get_fignums()
    figure = mi.plots.plot_convergence(result).figure
    assert plt.get_fignums() == [*figures, figure.number]
    plt.close(figure)
    assert dict(mpl.rcParams) == settings


def test_refusals(result, ax):
    with pytest.raises(ValueError, match="result must be"):
        mi.plots.plot_drives(result.precoder, ax)
    with pytest.raises(ValueError, match="ax must be"):
        mi.plots.plot_drives(result, ax.figure)
    with pytest.raises(ValueError, match="no history"):
        mi.plots.plot_convergence((result.scenario, result.precoder), ax)
    with pytest.raises(ValueError, match=r"user must be in \[1, 2\]"):
        mi.plots.plot_constellation(result, ax, user=0)
