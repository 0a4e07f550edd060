"""The power that the amplifiers radiate in the band and next to it."""

import abc
import functools

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier


class Emission(abc.ABC):
    """One precoder's emission, summed over its rows.

    Term m of the series carries c_m(p) = p |b_m(p)|^2 of an amplifier's output power.

    Attributes:
        powers: In the band, in the adjacent band below, and in that above.
    """

    powers: np.ndarray

    def __init__(
        self, amplifier: Amplifier, terms: int, streams: np.ndarray, drives: np.ndarray
    ) -> None:
        gains, changes = amplifier.series(drives, terms)
        power_gains = np.square(np.abs(gains))
        self._streams, self._drives = streams, drives
        self._term_powers = power_gains * drives
        self._term_slopes = power_gains + 2 * (gains.conj() * changes).real
        self.powers = self._powers()

    @abc.abstractmethod
    def _powers(self) -> np.ndarray: ...

    @abc.abstractmethod
    def derivatives(self, weights: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """Those of `weights @ powers` by conj(streams) and by the drives."""


class FlatEmission(Emission):
    """A single carrier is taken to fill its band evenly, so only the drives matter."""

    def _powers(self) -> np.ndarray:
        return flat_shares(len(self._term_powers)) @ self._term_powers.sum(axis=1)

    def derivatives(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        return 0.0, weights @ flat_shares(len(self._term_powers)) @ self._term_slopes


@functools.cache
def flat_shares(terms: int) -> np.ndarray:
    """The share of each term (column) in the band, below it and above it (rows).

    Term m spreads as the sum of 2m + 1 uniform frequencies. The chance that a sum of n uniform
    numbers lies between k and k + 1 is the Eulerian number A(n, k) over n!.
    """
    chances, shares = np.ones(1), [[1.0, 0.0, 0.0]]
    for n in range(2, 2 * terms):
        k = np.arange(n)
        chances = ((k + 1) * np.append(chances, 0) + (n - k) * np.append(0, chances)) / n
        if n % 2:
            shares.append([chances[n // 2], chances[n // 2 - 1], chances[n // 2 + 1]])
    return np.transpose(shares)
