"""The moves of a fully connected array."""

import numpy as np

from manifold_isac.methods.direct.discrete.moves import Moves, neighbours
from manifold_isac.methods.direct.discrete.nulls import Nulls
from manifold_isac.methods.direct.discrete.slopes import Slopes

# The curvature of the penalty on a drive beyond its limit, in leverages over all antennas.
_DRIVE_STIFFNESS = 40


class AntennaMoves(Moves):
    """A site is one antenna's phase shifters. A step dA moves its row of the precoder by dA D."""

    def __init__(self, slopes: Slopes, bits: int, rng: np.random.Generator) -> None:
        super().__init__(slopes, neighbours(len(slopes.hybrid.digital), bits, rng))

    def _second_order(self, steps: np.ndarray) -> np.ndarray:
        """The drive grows by ||dA D||^2 more than to first order, and power has a price."""
        slopes, budget = self._slopes, self._slopes.spec.budget
        digital, drives = slopes.hybrid.digital, slopes.reception.drives[:, None]
        pushed = steps @ (digital @ digital.conj().T)
        linear = 2 * np.vecdot(self._phases[:, None], pushed).real
        quadratic = np.vecdot(steps, pushed).real
        moved = np.maximum(drives + linear + quadratic, 0)
        costs = np.reshape(slopes.by.drives, (-1, 1)) * quadratic
        if not budget.is_ceiling:
            before, tangent = (budget.curve(drives[:, 0], order)[:, None] for order in (0, 1))
            spent = budget.curve(moved.ravel()).reshape(moved.shape) - before - tangent * linear
            outwards = np.vdot(slopes.reception.gradient(slopes.by), slopes.precoder).real
            costs -= outwards / (2 * np.vdot(tangent, drives)) * spent
        if budget.drive_limit < np.inf:
            excess = np.log(np.maximum(moved / np.maximum(drives, budget.drive_limit), 1))
            costs += _DRIVE_STIFFNESS * slopes.leverage / len(drives) * excess**2 / 2
        return costs

    def _through_components(self, nulls: Nulls) -> tuple[np.ndarray, np.ndarray]:
        """A step is too large for derivatives, so the components' true change replaces them."""
        slopes, sites = self._slopes, self._sites
        channels = slopes.spec.link.receivers[:, sites]
        row_steps = self._steps @ slopes.hybrid.digital
        rows = (slopes.precoder[sites, None] + row_steps).reshape(-1, row_steps.shape[-1])
        changes = nulls.terms.components(rows).reshape(-1, *self.costs.shape)
        changes = changes - changes[..., :1]
        by_components = nulls.by_amplitudes.T @ channels
        by_rows = np.einsum("cn,cnk->nk", by_components, nulls.derivatives[:, sites]).real
        corrections = np.einsum("cn,cnm->nm", by_components, changes).real
        corrections -= np.vecdot(by_rows[:, None], row_steps.view(float))
        return corrections, nulls.shifts(channels[..., None], changes)
