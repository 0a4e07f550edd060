"""A precoder from a file, turned to fit the scenario."""

import numpy as np

from manifold_isac.files.readers.matrices import read_fitted_precoder
from manifold_isac.model.scenario import Scenario, checked_precoder


def read_precoder(
    path: str, scenario: Scenario, variable: str | None = None
) -> tuple[np.ndarray, str]:
    """The precoder, and a line on how it was read."""
    precoder, origin = read_fitted_precoder(path, scenario.precoder_shape, variable, scenario.users)
    return checked_precoder(scenario, precoder, f"the precoder in {path}"), origin
