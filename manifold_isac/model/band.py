"""How the columns of one matrix stand for the precoders of all subcarriers.

Designs see a precoder as one matrix with a row for each amplifier, and a block of columns for each
group of subcarriers that shares its weights. The squared norm of a row is then that amplifier's
drive, so budgets, architectures and decompositions need not know of subcarriers.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Band:
    """A single carrier. Its arrays have no subcarrier axis."""

    subcarriers: int = 1
    group: int = 1

    @staticmethod
    def of(subcarriers: int, group: int = 1) -> "Band":
        return Band() if subcarriers == 1 else WideBand(subcarriers, min(group, subcarriers))

    @property
    def is_wide(self) -> bool:
        return self.subcarriers > 1

    @property
    def groups(self) -> int:
        return math.ceil(self.subcarriers / self.group)

    def streams(self, matrix: np.ndarray) -> np.ndarray:
        """Shape (streams, rows), so that NumPy's inner loops run along the antennas."""
        return np.ascontiguousarray(matrix.T, complex)

    def gather(self, by_streams: np.ndarray) -> np.ndarray:
        """The adjoint of `streams`."""
        return np.ascontiguousarray(by_streams.T)

    @property
    def factors(self) -> Any:
        """From a group's columns to the streams of each of its subcarriers."""
        return 1.0

    def grouped(self, values: np.ndarray) -> np.ndarray:
        """With the leading axes (groups, subcarriers of one)."""
        return values[None, None]

    def mean(self, values: Any) -> Any:
        """Over the subcarriers."""
        return values

    def precoders(self, matrix: np.ndarray) -> np.ndarray:
        """As users see them: each subcarrier's (rows, streams), whose powers add up."""
        return matrix

    def matrix(self, precoders: np.ndarray) -> np.ndarray:
        """The matrix whose `precoders` come nearest to these."""
        return precoders.reshape(precoders.shape[-2:])


class WideBand(Band):
    """Adjacent subcarriers, along the first axis of each array.

    Streams are scaled up by the root of their number. Then each subcarrier has the whole band's
    noise, and totals over the band are means.
    """

    @functools.cached_property
    def firsts(self) -> np.ndarray:
        """The first subcarrier of each group."""
        return np.arange(0, self.subcarriers, self.group)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.firsts, append=self.subcarriers)

    @functools.cached_property
    def factors(self) -> np.ndarray:
        return np.sqrt(self.subcarriers / self.sizes)[:, None, None]

    def streams(self, matrix: np.ndarray) -> np.ndarray:
        blocks = matrix.T.reshape(self.groups, -1, len(matrix))
        blocks = np.multiply(blocks, self.factors, order="C", dtype=complex)
        return blocks if self.group == 1 else blocks.repeat(self.sizes, axis=0)

    def gather(self, by_streams: np.ndarray) -> np.ndarray:
        sums = self.sums(by_streams) * self.factors
        return np.ascontiguousarray(sums.reshape(-1, sums.shape[-1]).T)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over the subcarriers of each group."""
        return values if self.group == 1 else np.add.reduceat(values, self.firsts)

    def grouped(self, values: np.ndarray) -> np.ndarray:
        """Splits the first axis into (groups, group). Zeros fill up the last group."""
        filling = np.zeros((-self.subcarriers % self.group, *values.shape[1:]))
        return np.concatenate([values, filling]).reshape(self.groups, -1, *values.shape[1:])

    def mean(self, values: Any) -> Any:
        return values.sum(axis=0) / self.subcarriers

    def precoders(self, matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.streams(matrix).mT) / math.sqrt(self.subcarriers)

    def matrix(self, precoders: np.ndarray) -> np.ndarray:
        return self.gather(precoders.mT) / math.sqrt(self.subcarriers)
