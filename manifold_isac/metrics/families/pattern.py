"""How far the linear beam pattern is from a desired shape."""

import functools
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import squared_modulus
from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity


class PatternError(Metric):
    """min_c mean_m (c d_m - p_m)^2, with p = a^H R a over the budget's share of one antenna.

    The directions m are every degree of a cut, or every third degree of a panel's map.

    With Z the probed amplitudes (angles, streams), p = sum_k |Z|^2. The best c adds nothing to the
    derivative, so that by conj(Z) is 2 (p - c d) Z / angles.
    """

    name, scale = "pattern_error", LOGARITHMIC

    @functools.cached_property
    def probes(self) -> dict[str, np.ndarray]:
        scenario = self.scenario
        share = scenario.power_mw / scenario.antennas
        azimuth, elevation, _ = map(np.ravel, scenario.desired)
        rows = scenario.rows_towards(azimuth, elevation, scenario.target_places.pattern_distance)
        return {self.name: rows / share**0.5}

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        amplitudes, band = reception.probed[self.name], reception.link.band
        desired = self.scenario.desired.levels.ravel()
        pattern = band.mean(anp.sum(squared_modulus(amplitudes), axis=-1))
        misfit = pattern - anp.dot(desired, pattern) / desired.dot(desired) * desired

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            factor = 2 * weights[0] / (len(desired) * band.subcarriers)
            by.add_probed(self.name, (factor * misfit)[:, None] * amplitudes)

        return anp.sum(misfit**2, keepdims=True) / len(desired), pull_back
