"""The moves of a partially connected array."""

import numpy as np

from manifold_isac.methods.direct.discrete.moves import Moves, neighbours
from manifold_isac.methods.direct.discrete.nulls import Nulls
from manifold_isac.methods.direct.discrete.slopes import Slopes

_MAX_WIDTH = 8
_NEWTON_STEPS = 3


class SubarrayMoves(Moves):
    """A site is a small subarray, or one antenna of a large one. Its chain's weights move with it.

    Let Y = sum_i conj(a_i) Z_i gather the gradient Z by the precoder over a chain's phases a. But
    for the distortion, its best weights are d = -k Y. So a step that adds dY adds dd = -k dY, and
    beyond the first order it costs -k ||dY||^2 / 2.
    """

    def __init__(self, slopes: Slopes, bits: int, rng: np.random.Generator) -> None:
        phases, digital = slopes.hybrid.phases, slopes.hybrid.digital
        assert phases is not None
        size = phases.shape[1]
        width = size if size <= _MAX_WIDTH else 1
        self._chains = np.arange(phases.size // width) * width // size
        self._pulls = slopes.by_precoder.reshape(len(self._chains), width, -1)
        self._gathered = (phases.conj()[:, None] @ self._pulls.reshape(*phases.shape, -1))[:, 0]
        self._following = np.linalg.norm(digital) / (np.linalg.norm(self._gathered) + 1e-150)
        turns = neighbours(width, bits, rng)
        super().__init__(slopes, _without_common_turns(turns) if width == size else turns)

    def _second_order(self, steps: np.ndarray) -> np.ndarray:
        squares = np.vecdot(steps, steps @ (self._pulls.conj() @ self._pulls.mT)).real
        return -self._following / 2 * squares

    def _through_components(self, nulls: Nulls) -> tuple[np.ndarray, np.ndarray]:
        """A chain is one antenna on the channel that its phases form, and a move changes both.

        A move can change that channel a lot, and its price says little until the chain's weights
        suit it. So all moves take a few Gauss-Newton steps side by side on their own cost

            Re <Y + dY, dd> + (the change of the distortion, at the prices of its amplitudes)
                + price (||d + dd||^2 - ||d||^2) + ||what remains of the shift||^2 / 2,

        where the price of power is the one at which d is best for the present phases.
        """
        link, hybrid, sites = self._slopes.spec.link, self._slopes.hybrid, self._sites
        assert hybrid.phases is not None
        chains, streams, shape = self._chains[sites], link.streams, self.costs.shape
        blocks = link.receivers.reshape(len(link.receivers), *self._phases.shape)[:, sites]
        channels = link.behind(hybrid.phases).receivers[:, chains, None]
        channels = channels + np.einsum("rni,nmi->rnm", blocks, self._steps)
        by_components = np.tensordot(nulls.by_amplitudes.T, channels, 1)
        pull_steps = self._steps.conj() @ self._pulls[sites]
        pulls, held = self._gathered[chains, None] + pull_steps, hybrid.digital[chains, None]
        damping = nulls.softness * hybrid.phases.shape[1] * np.eye(2 * streams)
        base = nulls.terms.components(held[:, 0])[..., None]
        drives = np.vecdot(held, held).real + 1e-300
        # The components account for the receivers. The rest of the pull comes from the probes.
        gains = link.amplifier.series(drives[:, 0], 1)[0].T
        pulls -= np.moveaxis(by_components[:streams] * gains, 0, -1).conj()

        weights = _with_drives(held - self._following * pull_steps, drives)
        least, best_weights = np.full(shape, np.inf), weights
        corrections, best_shifts = np.zeros(shape), np.zeros((*shape, nulls.count))
        for _ in range(_NEWTON_STEPS + 1):
            components, derivatives = nulls.terms.linearize(weights.reshape(-1, streams))
            components = components.reshape(-1, *shape)
            derivatives = derivatives.reshape(-1, *shape, 2 * streams)
            gradients = pulls.view(float) + np.sum(by_components[..., None] * derivatives, 0).real
            prices = -np.vecdot(gradients[:, :1], held.view(float)) / (2 * drives)
            own = np.vecdot(pulls, weights - held).real
            own += np.sum(by_components * (components - base), axis=0).real
            own += prices * (np.vecdot(weights, weights).real - drives)
            shifts = nulls.shifts(channels, components)
            shifts -= shifts[:, :1]
            remainders = nulls.remainders(shifts)
            totals = own + np.vecdot(remainders, remainders) / 2
            better, least = totals < least, np.minimum(totals, least)
            corrections[better], best_shifts[better] = own[better], shifts[better]
            best_weights = np.where(better[..., None], weights, best_weights)

            jacobians = nulls.remainders(nulls.shifts(channels[..., None], derivatives))
            gradients += 2 * prices[..., None] * weights.view(float)
            gradients += np.vecdot(jacobians, remainders[:, :, None])
            gradients[:, 0] = 0
            steps = np.linalg.solve(jacobians @ jacobians.mT + damping, gradients[..., None])
            weights = self._within_limit(weights - steps[..., 0].view(complex))
        self._weight_steps = best_weights - held
        return corrections - self._second_order_of(pull_steps), best_shifts

    def _second_order_of(self, pull_steps: np.ndarray) -> np.ndarray:
        return -self._following / 2 * np.vecdot(pull_steps, pull_steps).real

    def _within_limit(self, weights: np.ndarray) -> np.ndarray:
        budget = self._slopes.spec.budget
        drives = np.minimum(np.vecdot(weights, weights).real, budget.drive_limit)
        return _with_drives(weights, budget.even_drive if budget.has_equal_shares else drives)

    def _weights_after(self, chosen: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        digital = self._slopes.hybrid.digital.copy()
        if self._nulls is None:
            steps = (
                -self._following
                * (self._steps[chosen].conj()[:, None] @ self._pulls[self._sites])[:, 0]
            )
        else:
            steps = self._weight_steps[chosen]
        np.add.at(digital, self._chains[self._sites], steps)
        return digital


def _with_drives(weights: np.ndarray, drives: np.ndarray | float) -> np.ndarray:
    return weights * np.sqrt(drives / (np.vecdot(weights, weights).real + 1e-300))[..., None]


def _without_common_turns(turns: np.ndarray) -> np.ndarray:
    """The weights can turn a whole subarray, so of moves that differ by that, the least will do."""
    turns = turns[np.argsort(abs(turns - 1).sum(axis=1), kind="stable")]
    is_same = abs(turns[:, None] * turns[:, :1] - turns * turns[:, None, :1]).max(axis=2) < 1e-12
    return turns[~np.tril(is_same, -1).any(axis=1)]
