"""A design problem as it looks to somebody who takes the amplifier for linear."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.spec import Spec


@dataclass(frozen=True, eq=False)
class LinearChannel:
    """Channels in units in which the power and each noise are one.

    A precoder for it is a stack of *blocks*, of shape (groups, inputs, streams), whose squared norm
    is one as a mean over the subcarriers. A single carrier is one group of one.

    Attributes:
        rows: Of shape (groups, members, receivers, inputs). Zeros pad a short last group.
        sizes: The number of subcarriers in each group.
        weights: Each receiver's factor on log(1 + SINR).
        wanted: 1 where a receiver wants a stream, and 0 where it suffers from it.
    """

    rows: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray
    wanted: np.ndarray
    users: int

    @classmethod
    def of(cls, spec: Spec) -> "LinearChannel":
        link, band = spec.link, spec.link.band
        rows = np.zeros((band.groups * band.group, *link.receivers.shape[-2:]), complex)
        rows[: band.subcarriers] = math.sqrt(spec.power) * link.receivers
        sizes = np.minimum(np.arange(band.subcarriers, 0, -band.group), band.group)
        grouped = rows.reshape(band.groups, band.group, *rows.shape[1:])
        return cls(grouped, sizes, spec.weights, link.wanted, link.users)

    @property
    def inputs(self) -> int:
        return self.rows.shape[-1]

    @functools.cached_property
    def centres(self) -> np.ndarray:
        """The rows at the middle of each group."""
        return self.rows[np.arange(len(self.sizes)), self.sizes // 2]

    def with_rows(self, rows: np.ndarray) -> "LinearChannel":
        return dataclasses.replace(self, rows=rows)

    def normalized(self, blocks: np.ndarray) -> np.ndarray:
        power = row_powers(blocks) @ self.sizes / self.sizes.sum()
        return blocks / math.sqrt(power) if power else self.normalized(np.ones_like(blocks))

    def matrix(self, blocks: np.ndarray) -> np.ndarray:
        """The blocks as the one matrix of `model.band`."""
        shared = np.sqrt(self.sizes / self.sizes.sum())[:, None, None] * blocks
        return shared.transpose(1, 0, 2).reshape(blocks.shape[1], -1)

    def split(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver's signal power, and its noise plus interference."""
        powers = amplitudes.real**2 + amplitudes.imag**2
        return np.vecdot(powers, self.wanted), 1 + np.vecdot(powers, 1 - self.wanted)

    def rate(self, blocks: np.ndarray) -> float:
        """The weighted sum, as a mean over the subcarriers."""
        signal, impairment = self.split(self.rows @ blocks[:, None])
        return float((np.log1p(signal / impairment) @ self.weights).sum() / self.sizes.sum())
