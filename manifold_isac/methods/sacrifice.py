"""Chooses the few antennas that a start gives up to cancel distortion.

A good precoder drives one or two antennas hard and against the others. Distortion grows with the
cube of the amplitude, so these cancel the distortion of the whole array at little cost in signal.
Which antennas they are decides the local optimum, and a solver spends most of its iterations on
growing them out of the crowd. Here each choice is scored at once by a quadratic model, in which the
other antennas repair what is left of the unwanted amplitudes at a price.
"""

import numpy as np

from manifold_isac._numerics import damped, phases_of, row_powers
from manifold_isac.methods.problem import Problem
from manifold_isac.model.leading_terms import LeadingTerms, real_jacobian
from manifold_isac.model.limits import MAX_ENTRIES

MAX_USERS = 3
_MAX_CANDIDATES = 64
# Drives on offer, as fractions of the drive at which one antenna cancels all the others.
_DRIVE_LEVELS = np.array([0.3, 0.4])


def applies(problem: Problem) -> bool:
    """With more users, distortion spreads over too many directions for a few antennas to cancel."""
    link = problem.link
    if link.band.is_wide or link.streams > link.users or problem.budget.kind == "per-antenna":
        return False
    users, receivers, antennas = link.users, len(link.receivers), link.inputs
    affordable = (
        receivers <= 16 and 2 * antennas * receivers * users**3 * (users + 1) <= MAX_ENTRIES
    )
    return users <= MAX_USERS and affordable and link.terms > 1 and antennas > 2


def sacrificed(
    problem: Problem,
    precoder: np.ndarray,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """The precoder with some antennas reversed and the others adjusted, at the power budget.

    With `rng`, the choice varies among the promising ones.
    """
    # A linear repair is dearer than the objective's curvature says, unless the array is small.
    caution = min(len(precoder) / 8, 4) * (1 if rng is None else 2 ** rng.uniform(-1, 2))
    model = _RepairModel(problem, precoder, caution)
    antennas = _shortlist(problem.link.receivers[: problem.link.users], rng)
    offers = _offers(problem, precoder, model.signals, antennas)
    own_costs, shifts = model.effects(antennas, offers)
    priced_shifts = model.price * (model.inverse @ shifts)
    own_costs += 0.5 * np.einsum("ij,ij->j", priced_shifts, shifts).reshape(own_costs.shape)

    powers = row_powers(precoder.T)
    count = min(2, np.sum(powers > 0.05 * powers.max())) if rng is None else rng.integers(1, 4)
    residual, picks = model.residual, {}
    for left in range(len(antennas), max(len(antennas) - count, 1), -1):
        costs = own_costs + (residual @ priced_shifts).reshape(own_costs.shape)
        place = np.argsort(costs.min(axis=0))[0 if rng is None else rng.integers(min(4, left))]
        offer = costs[:, place].argmin()
        picks[antennas[place]] = offers[offer, place]
        residual = residual + shifts[:, offer * len(antennas) + place]
        own_costs[:, place] = np.inf

    result = precoder + model.repair(residual)
    result[list(picks)] = list(picks.values())
    return problem.budget.scaled(result)


class _RepairModel:
    """The loss after a small change d: slope . d + price |d|^2 / 2 + |unwanted + J d|^2 / 2.

    At its best d this is, up to a constant, price / 2 times residual . inverse . residual.

    Attributes:
        signals: Each user's own amplitude.
    """

    def __init__(self, problem: Problem, precoder: np.ndarray, caution: float) -> None:
        self._curve, self._drives = problem.budget.curve, row_powers(precoder)
        self._terms = terms = LeadingTerms(problem.link, distortion=True)
        self._components, derivatives = terms.linearize(precoder)
        receivers, weights = problem.link.receivers, problem.weights
        amplitudes = receivers @ self._components.T
        self.signals = amplitudes.diagonal()[: problem.link.users]
        wanted = np.where(terms.unwanted, 0, amplitudes)
        signal = row_powers(wanted)
        rows, self._columns = np.nonzero(terms.unwanted)
        # Each receiver's leverage on the weighted sum sets the curvature, as in the preconditioner.
        leverages = weights * signal / (1 + signal)
        row_weights = np.sqrt(2 * leverages)[rows]
        self._weighted_receivers = row_weights[:, None] * receivers[rows]

        # The slope of the loss in signal, with power priced so that it is tangent to the budget.
        self._by_components = (-2 * weights / (1 + signal) * wanted.conj().T) @ receivers
        slope = np.einsum("cn,cnk->nk", self._by_components, derivatives).real.ravel()
        normal = (2 * self._curve(self._drives, 1)[:, None] * precoder).view(float).ravel()
        self._power_price = -(normal @ slope) / (normal @ normal)
        self.price = caution * (4 * leverages.sum() or 1.0) / self._drives.sum()
        self._free_step = -(slope + self._power_price * normal) / self.price

        self._jacobian = real_jacobian(
            self._weighted_receivers[:, :, None] * derivatives[self._columns]
        )
        self.inverse = np.linalg.inv(damped(self._jacobian @ self._jacobian.T, self.price))
        unwanted = real_jacobian(row_weights * amplitudes[rows, self._columns])[:, 0]
        self.residual = unwanted + self._jacobian @ self._free_step

    def effects(self, antennas: np.ndarray, offers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each offer's cost in signal and power, and the column that it adds to the residual."""
        rows = offers.reshape(-1, offers.shape[2])
        changes = self._terms.components(rows).reshape(-1, *offers.shape[:2])
        changes -= self._components[:, None, antennas]
        powers = self._curve(row_powers(rows)).reshape(offers.shape[:2])
        costs = self._power_price * (powers - self._curve(self._drives[antennas]))
        costs += np.sum(self._by_components[:, None, antennas] * changes, axis=0).real
        return costs, real_jacobian(
            self._weighted_receivers[:, None, antennas] * changes[self._columns]
        )

    def repair(self, residual: np.ndarray) -> np.ndarray:
        step = self._free_step - (self.inverse @ residual) @ self._jacobian
        return step.view(complex).reshape(len(self._drives), -1)


def _offers(
    problem: Problem,
    precoder: np.ndarray,
    signals: np.ndarray,
    antennas: np.ndarray,
) -> np.ndarray:
    """Rows that oppose each user's signal, of shape (offers, antennas, users)."""
    backwards = -phases_of(
        problem.link.receivers[: problem.link.users, antennas].T.conj() * signals
    )
    levels = np.minimum(
        np.sum(row_powers(precoder) ** 1.5) ** (2 / 3) * _DRIVE_LEVELS, problem.budget.drive_limit
    )
    sizes = np.sqrt(levels[:, None, None] * _stream_shares(precoder))
    return sizes.reshape(-1, 1, problem.link.users) * backwards


def _shortlist(channel: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """The antennas on offer: all, or a sample over the range of channel gains."""
    antennas = channel.shape[1]
    if antennas <= _MAX_CANDIDATES:
        return np.arange(antennas)
    if rng is not None:
        return rng.choice(antennas, _MAX_CANDIDATES, replace=False)
    order = np.argsort(np.linalg.norm(channel, axis=0))
    return order[np.linspace(antennas // 4, antennas - 1, _MAX_CANDIDATES).astype(int)]


def _stream_shares(precoder: np.ndarray) -> np.ndarray:
    """How an antenna's drive may be split: like the whole array's, or tilted to one stream."""
    powers = row_powers(precoder.T)
    tilts = np.vstack([1 + 12 * len(powers) * np.eye(len(powers)), np.ones(len(powers))])
    shares = tilts * powers
    return shares / shares.sum(axis=1, keepdims=True)
