"""Arrays in scenarios, metrics, methods and stored designs."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import AMPLIFIERS, assert_sound, cubic_statistics, gaussian

import manifold_isac as mi

PANEL = mi.AntennaArray.planar(3, 4, order="deepmimo")
LINE = mi.AntennaArray.linear(12, 0.7)
TURNS = np.arange(12) * np.pi / 6
RING = mi.AntennaArray(np.column_stack([np.cos(TURNS), np.sin(TURNS), 0 * TURNS]))
PRECODER = 0.3 * gaussian(0, 12, 2)


def on(array, **settings):
    channel = mi.multipath_channel(array=array)
    return mi.Scenario(channel, array=array, **{"power_dbm": 7} | settings)


def test_a_target_at_the_users_azimuth_is_lit_and_its_mirror_is_not():
    channel = np.exp(1j * np.pi * np.arange(32) * np.sin(np.radians(30)))
    scenario = mi.Scenario(channel, target_azimuth_deg=30)
    places = scenario, scenario.replace(target_angle_deg=120), scenario.replace(target_angle_deg=60)
    bits = [mi.design(each, method="mrt").evaluation.sensing_mi[0] for each in places]
    assert bits == pytest.approx([5.7169, 5.7169, 0], abs=1e-4)


def test_targets_broadcast_and_squint():
    place = {"target_azimuth_deg": 20, "target_elevation_deg": -10, "target_range": [5, 9]}
    channel = np.ones((2, 1, 12))
    scenario = mi.Scenario(channel, array=PANEL, noise_dbm=0, fractional_bandwidth=0.4, **place)
    rows = PANEL.response(20, -10, [5, 9], frequency=[0.9, 1.1])
    np.testing.assert_allclose(scenario.receivers[:, 1:], rows / 12**0.5)
    assert scenario.replace(target_angle_deg=70).target_places.elevation_deg.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target_angle_deg": 60, "target_azimuth_deg": 0}, "not both"),
        ({"target_elevation_deg": 10}, "needs target_azimuth_deg"),
        ({"target_azimuth_deg": 0, "target_elevation_deg": 91}, "target_elevation_deg must lie"),
        ({"target_azimuth_deg": [0, 1, 2], "target_range": [8, 9]}, "target_range must be one"),
        ({"target_range": 0.5}, "it is in wavelengths"),
        ({"array": "4x3"}, "must be an AntennaArray"),
        ({"array": mi.AntennaArray.linear(5)}, "array has 5 antennas, but the channel has 12"),
        ({"desired_pattern": np.ones(181)}, "a map for this array"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        mi.Scenario(np.ones((2, 12)), **{"array": PANEL} | settings)


@pytest.mark.parametrize(
    ("array", "receiver", "near", "unknowns"),
    [
        (LINE, None, False, [0]),
        (LINE, None, True, [0, 2]),
        (PANEL, None, False, [0, 1]),
        (PANEL, None, True, [0, 1, 2]),
        (PANEL, 5, False, [0, 1]),
        (LINE, mi.AntennaArray.planar(4, 1), False, [0, 1]),
        (RING, None, False, [0]),
    ],
)
def test_the_bound_inverts_a_numerical_fisher_matrix(array, receiver, near, unknowns):
    # For two targets: azimuth, elevation, range, and the gain's two parts.
    truth = np.array([[25, 10, 8, 1, 0.5], [-40, -20, 12, 0.3, -1.0]])
    truth[:, 1] *= 1 in unknowns
    scenario = on(
        array,
        amplifier=AMPLIFIERS["linear"],
        noise_dbm=-3,
        snapshots=7,
        receive_antennas=receiver,
        target_azimuth_deg=truth[:, 0],
        target_elevation_deg=truth[:, 1],
        target_range=truth[:, 2] if near else None,
        target_gain=truth[:, 3:] @ [1, 1j],
    )

    def echo(values):
        place = *values.T[:2], values[:, 2] if near else None
        a, b = (x.response(*place) / x.antennas**0.5 for x in (array, scenario.receive_array))
        return (b.T * (values[:, 3:] @ [1, 1j]) @ a @ scenario.amplifier(PRECODER)).ravel()

    free = [5 * target + index for target in (0, 1) for index in (*unknowns, 3, 4)]
    steps = 1e-5 * np.eye(10)[free].reshape(-1, 2, 5)
    slopes = np.array([(echo(truth + step) - echo(truth - step)) / 2e-5 for step in steps])
    fisher = 2 * 7 * (slopes.conj() @ slopes.T).real / 10**-0.3
    expected = np.linalg.inv(fisher).diagonal()[np.mod(free, 5) < 2] ** 0.5
    np.testing.assert_allclose(mi.evaluate(scenario, PRECODER).angle_crb_deg, expected, rtol=1e-5)


def test_a_panels_map_matches_the_dense_formulas():
    pattern = mi.beam_pattern(on(PANEL, target_range=6), PRECODER)
    assert pattern.linear_mw.shape == (91, 91)
    assert (pattern.azimuth_deg[10, 60], pattern.elevation_deg[10, 60]) == (30, -70)
    gain, distortion = cubic_statistics(PRECODER)
    row = PANEL.response(30, -70, 6) / 12**0.5
    assert pattern.linear_mw[10, 60] == pytest.approx(np.linalg.norm(row @ gain @ PRECODER) ** 2)
    assert pattern.distortion_mw[10, 60] == pytest.approx((row @ distortion @ row.conj()).real)


def test_pattern_error_compares_a_panels_map_with_the_users():
    desired = np.random.default_rng(0).uniform(size=(5, 7))
    scenario = on(PANEL, desired_pattern=desired, power_dbm=3)
    grid = {
        "azimuth_deg": np.linspace(-90, 90, 7),
        "elevation_deg": np.linspace(-90, 90, 5)[:, None],
    }
    pattern = mi.beam_pattern(scenario, PRECODER, **grid).linear_mw * 12 / scenario.power_mw
    residual = np.linalg.lstsq(desired.reshape(-1, 1), pattern.ravel())[1][0]
    assert mi.evaluate(scenario, PRECODER).pattern_error == pytest.approx(residual / 35)


@pytest.mark.parametrize("array", [PANEL, RING, mi.AntennaArray.linear(12, 0.3)])
def test_a_pattern_is_not_met_by_radiating_nothing(array):
    scenario = on(array, target_azimuth_deg=30, beam_width_deg=20)
    result = mi.design(scenario, minimize="pattern_error", max_iterations=25, starts=1)
    at_target = mi.beam_pattern(scenario, result.precoder, azimuth_deg=30).linear_mw[0]
    assert at_target > 2 * scenario.power_mw / 12


def test_a_pattern_met_by_backing_off_is_warned_of():
    scenario = on(LINE, allow_backoff=True)
    with pytest.warns(mi.ModelWarning, match="lights it weakly"):
        mi.design(scenario, minimize="pattern_error", max_iterations=10, starts=1)


@pytest.mark.parametrize("method", ["direct", "zf"])
def test_chains_are_wired_to_tiles(method):
    array = mi.AntennaArray.planar(4, 4)
    result = mi.design(on(array), 4, method, subarrays="tiles", max_iterations=5, starts=1)
    assert_sound(result)
    quadrants = [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]]
    assert [np.flatnonzero(column).tolist() for column in result.analog.T] == quadrants


def test_omp_finds_a_panels_beam():
    scenario = mi.Scenario(PANEL.response(35, -25), array=PANEL)
    result = mi.design(scenario, 1, "mrt", decomposition="omp")
    assert abs(scenario.channel[0] @ result.analog[:, 0]) > 0.99 * 12


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_stored_design_keeps_its_arrays(tmp_path, suffix):
    place = {"target_azimuth_deg": [5, 9], "target_elevation_deg": 3, "target_range": 20}
    scenario = on(PANEL, receive_antennas=RING, desired_pattern=np.eye(3), **place)
    result = mi.design(scenario, method="zf")
    mi.save_design(tmp_path / f"d.{suffix}", result)
    stored = mi.load_design(tmp_path / f"d.{suffix}")
    assert (stored.scenario.array, stored.scenario.receive_array) == (PANEL, RING)
    again = mi.evaluate(stored.scenario, stored.precoder)
    assert again.pattern_error == pytest.approx(result.evaluation.pattern_error)
    np.testing.assert_allclose(again.angle_crb_deg, result.evaluation.angle_crb_deg)


@pytest.mark.parametrize(
    ("array", "place", "found"),
    [
        (PANEL, (140, -20), (40, -20)),
        (RING, (140, 0), (140,)),
        (mi.AntennaArray.linear(12), (90, 60), (30,)),
        (mi.AntennaArray.linear(64), (20, 0, 50), (20,)),
    ],
)
def test_a_user_is_marked_where_its_channel_points(array, place, found):
    row, target = array.response(*place), {"target_range": place[2]} if len(place) == 3 else {}
    scenario = mi.Scenario(row, array=array, target_azimuth_deg=0, **target)
    axes = mi.plots.plot_beam_pattern((scenario, 0.1 * row.conj()), Figure().subplots())
    (mark,) = (text.xy for text in axes.texts if text.get_text() == "1")
    np.testing.assert_allclose(mark[: len(found)], found, atol=0.6)
