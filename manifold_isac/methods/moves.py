"""Steps of phase shifters with few bits, priced all at once.

A site is a few phase shifters whose steps interact, and each makes one move at a time. A move has a
cost of its own, and it shifts the nulls. Moves at different sites interact only through those.
"""

import abc
import functools
import itertools
import math

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.model.budget import Budget
from manifold_isac.model.leading_terms import LeadingTerms
from manifold_isac.model.phase_errors import ExpectedReception
from manifold_isac.model.reception import RECEIVERS, Link, Reception, Sensitivity


class Slopes:
    """The first derivatives of a cost at one hybrid beamformer, from which moves are priced.

    Args:
        hybrid: Its weights should be the best for its phases.
        reception, by: What it causes, and the cost's derivatives by that.
        by_phases: The Euclidean gradient by the phases.

    Attributes:
        reception, by: The same without phase errors.
        leverage: The cost's change per relative change of the powers; the scale of all else.
    """

    def __init__(
        self,
        link: Link,
        budget: Budget,
        hybrid: Beamformer,
        reception: Reception,
        by: Sensitivity,
        by_phases: np.ndarray,
    ) -> None:
        self.link, self.budget, self.by_phases = link, budget, by_phases
        self.hybrid, self.precoder = hybrid, hybrid.precoder
        self.reception, self.leverage = reception.nominal, by.leverage() or 1.0
        self.by = reception.pull_back(by)[0] if isinstance(reception, ExpectedReception) else by

    @functools.cached_property
    def by_powers(self) -> np.ndarray:
        """The derivative by each stream's power at each receiver."""
        by = self.by
        return np.where(self.link.wanted, by.signal[..., None], by.interference[..., None])

    @functools.cached_property
    def by_precoder(self) -> np.ndarray:
        """The gradient by the precoder through the linear amplitudes alone, at fixed gains."""
        link = self.link
        adjoints = {RECEIVERS: self.by_powers * self.reception.amplitudes, **self.by.probed}
        back = sum(adjoint.mT @ link.rows[name].conj() for name, adjoint in adjoints.items())
        gains = link.amplifier.series(row_powers(self.precoder), 1)[0][0]
        gradient = 2 * link.band.gather(back * gains.conj())
        if self.by.precoder is not None:
            gradient[link.wires] += 2 * self.by.precoder
        return gradient


# Limits on the nulls of the distortion, on the digital weights, and on the Jacobian's entries.
_MAX_AMPLITUDES = 250
_MAX_WEIGHTS = 256
_MAX_ENTRIES = 2**23
# The cost's curvature where it is soft, in leverages for a change as large as the precoder.
_SOFTNESS = 2.0


class Nulls:
    """The amplitudes z of leakage and distortion, weighted so that they cost ||z||^2 / 2.

    A change x of the weights, in coordinates in which it costs ||x||^2 / 2, adds J x to z. With
    J = U S V^T, the best answer to a shift dz is x = -V S (1 + S^2)^-1 U^T dz. What remains costs
    ||dz - U (1 - (1 + S^2)^-1/2) U^T dz||^2 / 2 beyond the first order.

    Attributes:
        terms: Splits the amplifiers' output into components.
        components: Those of the precoder, of shape (components, antennas).
        derivatives: Theirs, as `terms.linearize` gives them.
        by_amplitudes: The cost changes by Re sum(by_amplitudes * (channel @ new components.T)).
        count: The length of z.
    """

    @classmethod
    def of(cls, slopes: Slopes) -> "Nulls | None":
        """None where they are too many. Moves are then priced as if all were repaired for free."""
        link = slopes.link
        receivers, streams = link.receivers.shape[-2], link.streams
        if link.band.is_wide or slopes.hybrid.digital.size > _MAX_WEIGHTS:
            return None
        of_distortion = receivers * streams**2 * (streams + 1) // 2
        distortion = of_distortion <= _MAX_AMPLITUDES
        amplitudes = receivers * streams + distortion * of_distortion
        if 2 * amplitudes * link.inputs * streams > _MAX_ENTRIES:
            return None
        return cls(slopes, LeadingTerms(link, distortion=distortion))

    def __init__(self, slopes: Slopes, terms: LeadingTerms) -> None:
        link, precoder, analog = slopes.link, slopes.precoder, slopes.hybrid.analog
        assert analog is not None
        self.terms = terms
        self.components, self.derivatives = terms.linearize(precoder)
        by_powers = slopes.by.distortion[:, None].repeat(len(self.components), axis=1)
        by_powers[:, : link.streams] = slopes.by_powers
        self.by_amplitudes = 2 * by_powers * (link.receivers @ self.components.T).conj()
        self._rows, self._columns = np.nonzero(terms.unwanted)
        self._weights = np.sqrt(2 * np.maximum(by_powers[terms.unwanted], 0))
        self.count = 2 * len(self._weights)

        # The loading keeps columns that are equal, as they can be with few bits, invertible.
        gram = analog.conj().T @ analog + np.eye(analog.shape[1]) * slopes.hybrid.fully_connected
        self.softness = _SOFTNESS * slopes.leverage / np.vdot(precoder, precoder).real
        self._basis = np.linalg.inv(np.linalg.cholesky(self.softness * gram)).conj().T
        receivers = self._weights[:, None] * link.receivers[self._rows]
        by_rows = receivers[..., None] * self.derivatives[self._columns]
        by_rows = np.ascontiguousarray(np.concatenate([by_rows.real, by_rows.imag])).view(complex)
        jacobian = (analog @ self._basis).conj().T @ by_rows
        jacobian = jacobian.reshape(self.count, slopes.hybrid.digital.size).view(float)
        self._left, self._values, self._right = np.linalg.svd(jacobian, full_matrices=False)
        self._repaired = self._left * (1 - (1 + self._values**2) ** -0.5)

    def shifts(self, channels: np.ndarray, components: np.ndarray) -> np.ndarray:
        """The z of channels (receivers, ...) and components (components, ...), on a last axis."""
        amplitudes = np.moveaxis(channels[self._rows] * components[self._columns], 0, -1)
        amplitudes = self._weights * amplitudes
        return np.concatenate([amplitudes.real, amplitudes.imag], axis=-1)

    def remainders(self, shifts: np.ndarray) -> np.ndarray:
        flat = shifts.reshape(math.prod(shifts.shape[:-1]), -1)
        return (flat - flat.dot(self._repaired).dot(self._left.T)).reshape(shifts.shape)

    def repair(self, shift: np.ndarray) -> np.ndarray:
        """The best change of the digital weights."""
        step = -(shift @ self._left * self._values / (1 + self._values**2)) @ self._right
        return self._basis @ step.view(complex).reshape(len(self._basis), -1)


_MAX_MOVES = 32
_KEPT_MOVES = 8
_MAX_SHIFTS = 2**19


class Moves(abc.ABC):
    """The most promising moves of the most promising sites. A site's first move is to stay.

    Attributes:
        costs: Each move's own, of shape (sites, moves).
        effects: Of shape (sites, moves, nulls). Half the squared norm of their sum is a cost too.
    """

    @abc.abstractmethod
    def __init__(self, slopes: Slopes, bits: int, rng: np.random.Generator) -> None: ...

    def _price(self, slopes: Slopes, turns: np.ndarray) -> None:
        """`turns` has a row for each move, and a factor for each consecutive phase of a site."""
        assert slopes.hybrid.phases is not None
        self._slopes, self._nulls = slopes, Nulls.of(slopes)
        width = turns.shape[1]
        self._phases = slopes.hybrid.phases.reshape(-1, width)
        steps = self._phases[:, None] * (turns - 1)
        costs = np.vecdot(slopes.by_phases.reshape(-1, 1, width), steps).real
        costs += self._second_order(steps)

        ranked = 1 + np.argsort(costs[:, 1:], axis=1)[:, : _KEPT_MOVES - 1]
        count = 0 if self._nulls is None else self._nulls.count
        self._sites = np.argsort(costs[:, 1:].min(axis=1))[
            : _MAX_SHIFTS // (_KEPT_MOVES * count + 1)
        ]
        kept = self._sites[:, None], np.pad(ranked[self._sites], ((0, 0), (1, 0)))
        self.costs, self._steps = costs[kept], steps[kept]
        self.effects = np.zeros((*self.costs.shape, 0))
        if self._nulls is not None:
            corrections, self._shifts = self._through_components(self._nulls)
            self.costs += corrections
            self.effects = self._nulls.remainders(self._shifts)

    @abc.abstractmethod
    def _second_order(self, steps: np.ndarray) -> np.ndarray:
        """What steps of shape (all sites, moves, width) cost beyond the gradient by the phases."""

    @abc.abstractmethod
    def _through_components(self, nulls: Nulls) -> tuple[np.ndarray, np.ndarray]:
        """For the kept moves: what the distortion adds to their costs, and their shifts."""

    def _weights_after(self, chosen: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The weights after these moves, before the repair of the nulls."""
        return self._slopes.hybrid.digital

    def blame(self, choice: np.ndarray, shortfall: float) -> None:
        """Raises the costs of moves that did not keep their promise, the boldest most."""
        chosen = np.arange(len(choice)), choice
        sizes = abs(self.costs[chosen]) + np.vecdot(self.effects[chosen], self.effects[chosen])
        self.costs[chosen] += shortfall * sizes / sizes.sum()

    def made(self, choice: np.ndarray) -> Beamformer:
        """The beamformer after one move at each site, with a guess at its best weights."""
        hybrid, chosen = self._slopes.hybrid, (np.arange(len(choice)), choice)
        steps = np.zeros_like(self._phases)
        steps[self._sites] = self._steps[chosen]
        digital = self._weights_after(chosen)
        if self._nulls is not None:
            digital = digital + self._nulls.repair(self._shifts[chosen].sum(axis=0))
        assert hybrid.phases is not None
        phases = (self._phases + steps).reshape(hybrid.phases.shape)
        return Beamformer(digital, phases, hybrid.fully_connected)


def neighbours(width: int, bits: int, rng: np.random.Generator) -> np.ndarray:
    """Factors on a site's phases, a row for each move: all steps to neighbours, or a sample."""
    steps = [1, -1, 2][: 1 if bits == 1 else 3 if bits == 2 and width <= 2 else 2]
    if (1 + len(steps)) ** width <= _MAX_MOVES:
        table = np.array(list(itertools.product([0, *steps], repeat=width)))
    else:
        singles = rng.permutation(np.vstack([step * np.eye(width) for step in steps]))
        pairs = singles[rng.integers(len(singles), size=(2, _MAX_MOVES))].sum(axis=0)
        table = np.vstack([np.outer([0, *steps], np.ones(width)), singles, pairs])[:_MAX_MOVES]
        table = np.array(list(dict.fromkeys(map(tuple, (table % 2**bits).tolist()))))
    return np.exp(2j * np.pi / 2**bits * table)


# The curvature of the penalty on a drive beyond its limit, in leverages over all antennas.
_DRIVE_STIFFNESS = 40


class AntennaMoves(Moves):
    """A site is one antenna's phase shifters. A step dA moves its row of the precoder by dA D."""

    def __init__(self, slopes: Slopes, bits: int, rng: np.random.Generator) -> None:
        self._price(slopes, neighbours(len(slopes.hybrid.digital), bits, rng))

    def _second_order(self, steps: np.ndarray) -> np.ndarray:
        """The drive grows by ||dA D||^2 more than to first order, and power has a price."""
        slopes, budget = self._slopes, self._slopes.budget
        digital, drives = slopes.hybrid.digital, slopes.reception.drives[:, None]
        pushed = steps @ (digital @ digital.conj().T)
        linear = 2 * np.vecdot(self._phases[:, None], pushed).real
        quadratic = np.vecdot(steps, pushed).real
        moved = np.maximum(drives + linear + quadratic, 0)
        costs = np.reshape(slopes.by.drives, (-1, 1)) * quadratic
        if not budget.is_ceiling:
            before, tangent = (budget.curve(drives[:, 0], order)[:, None] for order in (0, 1))
            spent = budget.curve(moved.ravel()).reshape(moved.shape) - before - tangent * linear
            outwards = np.vdot(slopes.reception.gradients(slopes.by).weights, slopes.precoder).real
            costs -= outwards / (2 * np.vdot(tangent, drives)) * spent
        if budget.drive_limit < np.inf:
            excess = np.log(np.maximum(moved / np.maximum(drives, budget.drive_limit), 1))
            costs += _DRIVE_STIFFNESS * slopes.leverage / len(drives) * excess**2 / 2
        return costs

    def _through_components(self, nulls: Nulls) -> tuple[np.ndarray, np.ndarray]:
        """A step is too large for derivatives, so the components' true change replaces them."""
        slopes, sites = self._slopes, self._sites
        channels = slopes.link.receivers[:, sites]
        row_steps = self._steps @ slopes.hybrid.digital
        rows = (slopes.precoder[sites, None] + row_steps).reshape(-1, row_steps.shape[-1])
        changes = nulls.terms.components(rows).reshape(-1, *self.costs.shape)
        changes = changes - changes[..., :1]
        by_components = nulls.by_amplitudes.T @ channels
        by_rows = np.einsum("cn,cnk->nk", by_components, nulls.derivatives[:, sites]).real
        corrections = np.einsum("cn,cnm->nm", by_components, changes).real
        corrections -= np.vecdot(by_rows[:, None], row_steps.view(float))
        return corrections, nulls.shifts(channels[..., None], changes)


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
        self._price(slopes, _without_common_turns(turns) if width == size else turns)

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
        link, hybrid, sites = self._slopes.link, self._slopes.hybrid, self._sites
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
        for step in range(_NEWTON_STEPS + 1):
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
            if step == _NEWTON_STEPS:
                break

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
        budget = self._slopes.budget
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
