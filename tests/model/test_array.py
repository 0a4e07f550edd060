import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import manifold_isac as mi

PANEL = mi.AntennaArray.planar(4, 8)
CLOUD = mi.AntennaArray(np.random.default_rng(0).normal(size=(7, 3)))


def subarrays(array, chains, layout):
    """The antennas that a design wires to each chain."""
    scenario = mi.Scenario(mi.multipath_channel(array=array), array=array)
    analog = mi.design(scenario, chains, "mrt", subarrays=layout, decomposition="omp").analog
    return np.array([np.flatnonzero(column) for column in analog.T])


@pytest.mark.parametrize(
    ("array", "place", "phases"),
    [
        # The phases of deepmimo 4.0.5's steering_vec((3, 2), phi=30, theta=20, spacing=0.4)
        (
            mi.AntennaArray.planar(2, 3, 0.4, "deepmimo"),
            (30, 20),
            [0, 1.1808525736, 2.3617051473, 0.8595903757, 2.0404429494, -3.0618897842],
        ),
        # and of its steering_vec((4, 1), phi=-50).
        (mi.AntennaArray.linear(4), (-50,), [0, -2.4065995948, 1.4699861175, -0.9366134773]),
    ],
)
def test_responses_are_deepmimos(array, place, phases):
    row = array.response(*place)
    np.testing.assert_allclose(np.angle(row / row[0]), phases, atol=1e-9)


@pytest.mark.parametrize(
    ("order", "y", "z"),
    [
        ("matlab", [-1, -1, 0, 0, 1, 1], [1, -1, 1, -1, 1, -1]),
        ("sionna", [-1, -1, 0, 0, 1, 1], [1, -1, 1, -1, 1, -1]),
        ("quadriga", [-1, -1, 0, 0, 1, 1], [-1, 1, -1, 1, -1, 1]),
        ("deepmimo", [-1, 0, 1, -1, 0, 1], [-1, -1, -1, 1, 1, 1]),
    ],
)
def test_each_tools_element_order(order, y, z):
    assert mi.AntennaArray.planar(2, 3, (2, 1), order).positions.T.tolist() == [[0] * 6, y, z]


def test_the_papers_angle_is_ninety_plus_the_azimuth():
    row = mi.AntennaArray.linear(8).response(30)
    np.testing.assert_allclose(row / row[0], 8**0.5 * mi.steering_vector(8, 120).conj())


def test_near_field_rows_follow_the_distances_and_tend_to_the_far_field():
    azimuth, elevation = np.radians([40, -25])
    u = [*np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)]
    detours = np.linalg.norm(9 * np.array(u) - CLOUD.positions, axis=1) - 9
    rows = CLOUD.response(40, -25, 9, frequency=[0.9, 1.2])
    np.testing.assert_allclose(rows, np.exp(-2j * np.pi * np.outer([0.9, 1.2], detours)))
    np.testing.assert_allclose(CLOUD.response(40, -25, 1e15), CLOUD.response(40, -25), atol=1e-12)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-80, 80), st.floats(-80, 80), st.none() | st.floats(6, 60), st.booleans())
def test_derivatives_match_differences(azimuth, elevation, distance, line):
    array = mi.AntennaArray.linear(6, 0.7) if line else CLOUD
    place = {"azimuth_deg": azimuth, "elevation_deg": 0 if line else elevation}
    place |= {"distance": distance, "frequency": [0.9, 1.1]}
    moves = {"angle": "azimuth_deg", "azimuth": "azimuth_deg", "elevation": "elevation_deg"}
    for index, coordinate in enumerate(array.coordinates(near=distance is not None)):
        name = moves.get(coordinate, "distance")
        ahead, behind = (array.response(**place | {name: place[name] + h}) for h in (1e-5, -1e-5))
        step = 2e-5 if name == "distance" else np.radians(2e-5)
        found = array.derivatives(**place)[:, index]
        np.testing.assert_allclose(found, (ahead - behind) / step, atol=1e-6)


def test_an_upright_line_resolves_the_elevation():
    mast = mi.AntennaArray.planar(5, 1)
    difference = (mast.response(10, 20 + 1e-5) - mast.response(10, 20 - 1e-5)) / np.radians(2e-5)
    np.testing.assert_allclose(mast.derivatives(10, 20), [difference], atol=1e-6)


@pytest.mark.parametrize("array", [PANEL, CLOUD, mi.AntennaArray.linear(1)])
def test_a_record_gives_the_same_array(array):
    back = mi.AntennaArray.from_dict(json.loads(json.dumps(array.to_dict())))
    assert back == array
    assert hash(back) == hash(array)


@pytest.mark.parametrize("order", ["sionna", "deepmimo"])
@pytest.mark.parametrize(
    ("panel", "chains", "layout", "tile"),
    [((4, 8), 8, "tiles", (2, 2)), ((4, 6), 8, "tiles", (1, 3)), ((4, 8), 4, "2x4", (2, 4))],
)
def test_tiles_are_rectangles_that_cover_the_panel(order, panel, chains, layout, tile):
    array = mi.AntennaArray.planar(*panel, spacing=1, order=order)
    tiles = subarrays(array, chains, layout)
    assert sorted(tiles.flat) == list(range(array.antennas))
    assert (np.ptp(array.positions[tiles], axis=1)[:, :0:-1] + 1 == tile).all()


def test_the_tiles_of_a_line_are_its_runs():
    line = mi.AntennaArray.linear(12)
    np.testing.assert_array_equal(subarrays(line, 4, "tiles"), subarrays(line, 4, "runs"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mi.AntennaArray(np.ones((3, 8))), "transpose"),
        (lambda: mi.AntennaArray(np.ones((8, 3))), "all the same"),
        (lambda: mi.AntennaArray([0, np.nan]), "NaN"),
        (lambda: mi.AntennaArray.planar(2, 2, order="cst"), "order must be one of"),
        (lambda: mi.AntennaArray.planar(2, 2, spacing=0), "spacing"),
        (lambda: PANEL.response(0, 0, 1.0), "does not clear the array"),
        (lambda: PANEL.response([0, 1], [0, 1, 2]), "differ in shape"),
        (lambda: subarrays(PANEL, 4, "2x2"), "needs rf_chains=8"),
        (lambda: subarrays(PANEL, 4, "8x1"), "does not tile 4 rows and 8 columns"),
        (lambda: mi.multipath_channel(2, 16, array=PANEL), "array has 32 antennas"),
        (lambda: mi.multipath_channel(delay_spread=4), "needs subcarriers"),
        (lambda: mi.multipath_channel(subcarriers=10**9), "too large"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_seed_gives_the_same_paths_with_an_array_and_at_the_centre_of_a_band():
    plain = mi.multipath_channel(3, 8, seed=4)
    np.testing.assert_allclose(
        mi.multipath_channel(3, array=mi.AntennaArray.linear(8), seed=4), plain
    )
    band = mi.multipath_channel(3, 8, seed=4, subcarriers=5, delay_spread=2, fractional_bandwidth=1)
    np.testing.assert_allclose(band[2], plain)


def test_one_path_squints_in_proportion_to_the_frequency():
    band = mi.multipath_channel(1, 8, 1, subcarriers=4, delay_spread=3, fractional_bandwidth=0.2)
    carrier = np.angle(np.divide(*mi.multipath_channel(1, 8, 1)[0, 1::-1]))
    expected = np.exp(1j * carrier * np.array([0.925, 0.975, 1.025, 1.075]))
    np.testing.assert_allclose(band[:, 0, 1] / band[:, 0, 0], expected)


def test_a_bands_energy_lies_within_the_delay_spread():
    band = mi.multipath_channel(64, array=PANEL, subcarriers=32, delay_spread=8)
    taps = np.mean(np.abs(np.fft.ifft(band, axis=0)) ** 2, axis=(1, 2))
    assert taps.sum() == pytest.approx(1, abs=0.15)
    assert taps[:9].sum() > 0.95 * taps.sum()
    assert taps[1:8].min() > 0.05
