"""The beam-pattern case: one user in line of sight, and amplifiers that are driven hard."""

from typing import Any

import numpy as np

from manifold_isac.experiments.paper.study import on_each_array
from manifold_isac.experiments.realizations import seeds
from manifold_isac.model.array import steering_vector
from manifold_isac.model.scenario import Scenario

USER_DEG, TARGET_DEG = 106, 60
RF_CHAINS = 4
METHODS = {"known": "alternating", "direct": "direct", "mrt": "mrt"}


def pattern_scenario() -> Scenario:
    channel = 4 * steering_vector(16, [USER_DEG]).conj()
    return Scenario(channel, power_dbm=20, snr_db=25, target_angle_deg=TARGET_DEG)


def pattern_precoders(scheme: str, seed: int) -> list[Any]:
    """The precoder on each array in turn, as pairs of real and imaginary parts."""
    found = on_each_array(pattern_scenario(), METHODS[scheme], RF_CHAINS, seeds(seed, 1).design)
    precoders = list(found.values())
    return np.stack([np.real(precoders), np.imag(precoders)], axis=-1).tolist()
