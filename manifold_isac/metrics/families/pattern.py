"""How far the linear beam pattern is from a desired shape."""

import functools
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import squared_modulus
from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity

ANGLES_DEG = np.arange(181.0)


class PatternError(Metric):
    """min_c mean_m (c d_m - p_m)^2, with p = a^H R a over the budget's share of one antenna.

    With Z the probed amplitudes (angles, streams), p = sum_k |Z|^2. The best c adds nothing to the
    derivative, so that by conj(Z) is 2 (p - c d) Z / angles.
    """

    name, scale = "pattern_error", LOGARITHMIC

    @functools.cached_property
    def probes(self) -> dict[str, np.ndarray]:
        scenario = self.scenario
        share = scenario.power_mw / scenario.antennas
        return {self.name: scenario.rows_towards(ANGLES_DEG - 90) / share**0.5}

    @functools.cached_property
    def desired(self) -> np.ndarray:
        """d, at each of `ANGLES_DEG`."""
        scenario = self.scenario
        if scenario.desired_pattern is not None:
            return np.array(scenario.desired_pattern)
        targets = np.degrees(np.arccos(np.cos(np.radians(scenario.target_angle_deg))))
        offsets = np.abs(np.subtract.outer(np.atleast_1d(targets), ANGLES_DEG))
        # A beam narrower than the grid keeps its nearest angle.
        reach = np.maximum(scenario.beam_width_deg / 2, offsets.min(axis=1, keepdims=True))
        return 1.0 * (offsets <= reach + 1e-6).any(axis=0)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        amplitudes, band, desired = reception.probed[self.name], reception.link.band, self.desired
        pattern = band.mean(anp.sum(squared_modulus(amplitudes), axis=-1))
        misfit = pattern - anp.dot(desired, pattern) / desired.dot(desired) * desired

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            factor = 2 * weights[0] / (len(desired) * band.subcarriers)
            by.add_probed(self.name, (factor * misfit)[:, None] * amplitudes)

        return anp.sum(misfit**2, keepdims=True) / len(desired), pull_back
