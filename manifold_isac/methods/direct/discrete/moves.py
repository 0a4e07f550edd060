"""Steps of the phase shifters, priced all at once.

A site is a few phase shifters whose steps interact, and each makes one move at a time. A move has a
cost of its own, and it shifts the nulls. Moves at different sites interact only through those.
"""

import abc
import itertools

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.discrete.nulls import Nulls
from manifold_isac.methods.direct.discrete.slopes import Slopes

_MAX_MOVES = 32
_KEPT_MOVES = 8
_MAX_SHIFTS = 2**19


class Moves(abc.ABC):
    """The most promising moves of the most promising sites. A site's first move is to stay.

    Attributes:
        costs: Each move's own, of shape (sites, moves).
        effects: Of shape (sites, moves, nulls). Half the squared norm of their sum is a cost too.
    """

    def __init__(self, slopes: Slopes, turns: np.ndarray) -> None:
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
        table = table[np.sort(np.unique(table % 2**bits, axis=0, return_index=True)[1])]
    return np.exp(2j * np.pi / 2**bits * table)
