"""A user's precoder or earlier result, as a start."""

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.result import DesignResult
from manifold_isac.methods.spec import Spec
from manifold_isac.model.scoring import checked_precoder


def checked_start(spec: Spec, start: ArrayLike | DesignResult | None) -> Beamformer | None:
    if start is None:
        return None
    given = start.precoder if isinstance(start, DesignResult) else start
    band, order = spec.link.band, np.argsort(spec.link.feeds)
    matrix = band.matrix(checked_precoder(spec.scenario, given, "warm_start"))[order]
    if not matrix.any():
        raise ValueError("warm_start is all zeros")
    if isinstance(start, DesignResult) and start.analog is not None and start.analog.all():
        return Beamformer(band.matrix(start.digital), start.analog[order], fully_connected=True)
    return Beamformer(matrix if spec.budget.is_ceiling else matrix / np.abs(matrix).max())
