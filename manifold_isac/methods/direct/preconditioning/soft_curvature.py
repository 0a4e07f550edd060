"""The cost's curvature away from its stiff directions, amplifier by amplifier.

The cost feels an amplifier's output, not its input. A saturated amplifier hardly responds to its
row of the precoder, and one at the end of a polynomial's range responds violently to the row's
length. By the amplifier's series, a small change d of a row changes the output by the power

    |d|^2 sum_m (m + 1) |b_m|^2  across the row,        |d|^2 sum_m |b_m + 2 p b_m'|^2  along it.

Each term costs the price of output power, and a distortion term also what the receivers hear of it.
"""

import numpy as np

from manifold_isac.model.link import RECEIVERS
from manifold_isac.model.reception import Reception, Sensitivity

# Relative to a typical row: no row is taken to be softer than this, nor softer along than across.
_SOFTEST = 0.02
_SOFTEST_ALONG = 0.3


class SoftCurvature:
    """Applies its inverse to a flattened tangent vector, or to a stack of them.

    Args:
        sizes: The length over which each coordinate changes the cost by about its leverage.
    """

    def __init__(self, sizes: np.ndarray, by: Sensitivity) -> None:
        self._curvature = 4 * by.leverage() or 1.0
        self._compliances = sizes**2 / self._curvature
        self._rows: np.ndarray | None = None

    def adapt_to_amplifiers(
        self, parts: tuple[np.ndarray, ...], reception: Reception, by: Sensitivity, known: int
    ) -> None:
        """For `parts` with a row for each drive. The first `known` terms count as stiff already."""
        link, drives = reception.link, reception.drives
        gains, changes = link.amplifier.series(drives, link.terms)
        powers, total = np.square(np.abs(gains)), drives.sum()
        outputs = powers @ drives
        heard = np.maximum(by.distortion, 0) @ np.square(np.abs(reception.rows[RECEIVERS]))
        orders = np.arange(1, link.terms + 1)[:, None]
        prices = total / outputs.sum() + (orders > known) * (2 * total / self._curvature * heard)
        across = np.sum(prices * orders * powers, axis=0) + _SOFTEST
        along = np.sum(prices * np.square(np.abs(gains + 2 * changes)), axis=0) + _SOFTEST
        self._compliances /= np.concatenate([across.repeat(2 * part.shape[1]) for part in parts])
        self._rows = (parts[-1] / np.sqrt(drives + 1e-300)[:, None]).view(float)
        excess = 1 / np.maximum(along, _SOFTEST_ALONG * across) - 1 / across
        self._responses = (total / self._curvature * excess)[:, None] * self._rows

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        result = vectors * self._compliances
        if self._rows is not None:
            stack, weights = vectors.shape[:-1], np.s_[..., -self._rows.size :]
            along = np.vecdot(vectors[weights].reshape(*stack, *self._rows.shape), self._rows)
            result[weights] += (along[..., None] * self._responses).reshape(*stack, -1)
        return result
