"""How far the linear beam pattern is from a desired shape."""

import functools
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import squared_modulus
from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack, Reads
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.reception import Reception, Sensitivity

# Of the level that an isotropic pattern has.
_FAINT = 0.5


class PatternError(Metric):
    """min_c mean_m (c d_m - p_m)^2, with p = a^H R a over the budget's share of one antenna.

    The directions m are every degree of a cut, or every third degree of a panel's map.

    Panels, rings and dense lines have weights that radiate in none of those directions, and with
    c = 0 these would have no error. For such arrays, c is at least half of the level at which the
    desired pattern would hold the whole budget, or of the array's gain if that is lower.

    With Z the probed amplitudes (angles, streams), p = sum_k |Z|^2. The best c adds nothing to the
    derivative, so that by conj(Z) is 2 (p - c d) Z / angles.
    """

    name, scale = "pattern_error", LOGARITHMIC
    reads, rewards_silence = Reads.PATTERN, True

    def probes_for(self, array: AntennaArray, target_paths: Any) -> dict[str, Any]:
        scenario = self.scenario
        share = scenario.power_mw / scenario.antennas
        azimuth, elevation, _ = map(np.ravel, scenario.desired)
        places = azimuth, elevation, scenario.target_places.pattern_distance
        return {self.name: scenario.rows_towards(*places, array=array) / share**0.5}

    @functools.cached_property
    def _least_level(self) -> float:
        scenario, desired = self.scenario, self.scenario.desired.levels
        if _radiates_all(scenario.transmit_array):
            return 0.0
        return min(1 / desired.mean(), scenario.antennas / desired.max()) / 2

    def _fit(self, reception: Reception) -> tuple[Any, Any]:
        """p, and the best c with no floor under it."""
        powers = anp.sum(squared_modulus(reception.probed[self.name]), axis=-1)
        pattern, desired = reception.band.mean(powers), self.scenario.desired.levels.ravel()
        return pattern, anp.dot(desired, pattern) / desired.dot(desired)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        amplitudes, band = reception.probed[self.name], reception.band
        (pattern, level), desired = self._fit(reception), self.scenario.desired.levels.ravel()
        misfit = pattern - anp.maximum(level, self._least_level) * desired

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            factor = 2 * weights[0] / (len(desired) * band.subcarriers)
            by.add_probed(self.name, (factor * misfit)[:, None] * amplitudes)

        return anp.sum(misfit**2, keepdims=True) / len(desired), pull_back

    def concerns(self, reception: Reception) -> list[str]:
        if self._fit(reception)[1] * self.scenario.desired.levels.max() >= _FAINT:
            return []
        return [
            "pattern_error also falls when little power reaches the desired pattern, and this "
            "design lights it weakly; add a floor under target_sindr_db"
        ]


def _radiates_all(array: AntennaArray) -> bool:
    """Whether it is a line along y with no two antennas under half a wavelength apart."""
    if array.extends_along("x") or array.extends_along("z"):
        return False
    return bool(np.all(np.diff(np.sort(array.positions[:, 1])) > 0.499))
