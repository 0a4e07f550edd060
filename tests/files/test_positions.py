import numpy as np
import pytest
from scipy.io import savemat

import manifold_isac as mi
from manifold_isac import read_array

PANEL = mi.AntennaArray.planar(2, 4)


def test_rows_of_text_and_matlabs_columns_in_metres(tmp_path):
    np.savetxt(tmp_path / "a.csv", PANEL.positions + 3, delimiter=",", header="x,y,z", comments="")
    assert read_array(tmp_path / "a.csv") == PANEL
    savemat(tmp_path / "a.mat", {"element_position": PANEL.positions.T / 64, "other": np.eye(4)})
    assert read_array(tmp_path / "a.mat", wavelength=1 / 64) == PANEL
    with pytest.warns(mi.ModelWarning, match="in metres"):
        read_array(tmp_path / "a.mat")


def test_guesses_are_told_and_other_shapes_refused(tmp_path):
    np.save(tmp_path / "a.npy", PANEL.positions[:, 1:])
    with pytest.warns(mi.ModelWarning, match="as y and z"):
        assert read_array(tmp_path / "a.npy") == PANEL
    np.save(tmp_path / "a.npy", np.eye(4))
    with pytest.raises(ValueError, match="not the x, y, z"):
        read_array(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("id,Z,pos_y\n1,1,0\n2,1,2\n3,-2,4\n", [[0, -2, 1], [0, 0, 1], [0, 2, -2]]),
        ("x;y\n0;5\n1;5\n", [[-0.5, 0, 0], [0.5, 0, 0]]),
        ("0 0 0\n0 1 0\n0 2 0\n0 3 0\n", [[0, y, 0] for y in (-1.5, -0.5, 0.5, 1.5)]),
        ("0,7,0\n1,7,0\n2,7,0\n3,7,0\n", [[x, 0, 0] for x in (-1.5, -0.5, 0.5, 1.5)]),
    ],
)
def test_columns_go_by_their_headers_and_a_coordinate_may_count_up(tmp_path, text, positions):
    (tmp_path / "a.csv").write_text(text)
    assert read_array(tmp_path / "a.csv").positions.tolist() == positions
