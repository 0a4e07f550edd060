"""A precoder from a file, turned to fit the scenario."""

import numpy as np

from manifold_isac.files.readers.matrices import read_matrix
from manifold_isac.model.metrics import checked_precoder
from manifold_isac.model.scenario import Scenario


def read_precoder(
    path: str, scenario: Scenario, variable: str | None = None
) -> tuple[np.ndarray, str]:
    """The precoder, and a line on how it was read."""
    matrix = read_matrix(path, variable=variable, flag="--precoder-variable")
    origin = path
    if matrix.shape == (scenario.users, scenario.antennas) != matrix.shape[::-1]:
        matrix, origin = matrix.T, f"{path}, transposed to antennas x users"
    return checked_precoder(scenario, matrix, f"the precoder in {path}"), origin
