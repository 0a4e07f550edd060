"""Starts that gather the distortion's cancelling on a few antennas, for users too many to model.

Driven hard, an array serves many users best if a few antennas take over half of all the drive. A
solver spreads that job over too many, and then crawls while they compete for it. These starts
settle the competition at once, in favour of those that lead.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import jittered

# The leaders' drive in multiples of the mean, their share of all drive, and whether the strength of
# their channels counts in choosing them. These are what the best optima that we know look like.
_KINDS = ((7.5, 0.58, False), (8.0, 0.62, True), (9.5, 0.6, True), (7.0, 0.65, False))
# Other antennas above the first drive are turned round and reset to the second.
_HARD_DRIVE, _RESET_DRIVE = 1.5, 0.3


def with_concentrations(
    spec: Spec,
    fresh: Iterator[np.ndarray],
    incumbent: Callable[[], np.ndarray],
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Follows each fresh start with two that are made from the best precoder so far."""
    users = spec.link.receivers[..., : spec.link.users, :]
    gains, kinds = row_powers(users.reshape(-1, spec.link.inputs).T), itertools.cycle(_KINDS)
    for start in fresh:
        yield start
        for level, share, by_gain in itertools.islice(kinds, 2):
            precoder = incumbent()
            drives = row_powers(precoder)
            drives = drives / drives.mean() + 1e-30
            ranking = np.argsort(-(drives**0.3) * gains if by_gain else -drives)
            leaders = ranking[: max(1, round(share * len(drives) / level))]
            factors = np.where(drives > _HARD_DRIVE, -np.sqrt(_RESET_DRIVE / drives), 1)
            factors[leaders] = np.sqrt(level / drives[leaders])
            yield jittered(factors[:, None] * precoder, rng, 0.05)
