"""How many starts a problem is worth."""

import numpy as np

from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import is_crowded

# The distortion of one antenna, relative to its signal, above which local optima lie far apart.
_HEAVY_DISTORTION = 0.008
# So they do in an array this small, where each antenna counts.
_SMALL_ARRAY = 32


def default_starts(spec: Spec, subarrays: int | None) -> int:
    """One, unless the array is small, driven hard, or crowded by its users."""
    if is_crowded(spec) or (subarrays or np.inf) < 2 * spec.link.users:
        return 12
    gains = spec.link.amplifier.series(np.array([spec.budget.even_drive]), spec.link.terms)[0]
    powers = np.abs(gains[:, 0]) ** 2
    if powers[1:].sum() > _HEAVY_DISTORTION * powers[0] or spec.link.inputs <= _SMALL_ARRAY:
        return 6 if subarrays is None else 4
    return 1
