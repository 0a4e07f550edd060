"""Classical designs for a linear amplifier: zero-forcing beams with water-filling, and WMMSE."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manifold_isac._numerics import phases_of, row_powers
from manifold_isac.methods.problem import Problem
from manifold_isac.model.receivers import best_combiners
from manifold_isac.solvers import StopReason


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
        antennas: The rows of users with several, with the axes (groups, members, users, antennas of
            one, inputs). `rows` and `users` are then those of their streams, behind eigenmodes.
    """

    rows: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray
    wanted: np.ndarray
    users: int
    antennas: np.ndarray | None = None

    @classmethod
    def of(cls, problem: Problem) -> "LinearChannel":
        band, streams = problem.link.band, problem.per_stream()

        def grouped(receivers: np.ndarray) -> np.ndarray:
            rows = np.zeros((band.groups * band.group, *receivers.shape[-2:]), complex)
            rows[: band.subcarriers] = math.sqrt(problem.power) * receivers
            return rows.reshape(band.groups, band.group, *rows.shape[1:])

        link, whole = streams.link, problem.link
        sizes = np.minimum(np.arange(band.subcarriers, 0, -band.group), band.group)
        antennas = None if whole.user_antennas == 1 else whole.by_user(grouped(whole.receivers))
        return cls(
            grouped(link.receivers), sizes, streams.weights, link.wanted, link.users, antennas
        )

    @property
    def inputs(self) -> int:
        return self.rows.shape[-1]

    @functools.cached_property
    def centres(self) -> np.ndarray:
        """The rows at the middle of each group."""
        return self.rows[np.arange(len(self.sizes)), self.sizes // 2]

    def through(self, change: Callable[[np.ndarray], np.ndarray]) -> "LinearChannel":
        """With other inputs. `change` maps the last axis of any rows."""
        antennas = None if self.antennas is None else change(self.antennas)
        return dataclasses.replace(self, rows=change(self.rows), antennas=antennas)

    def combined_for(self, blocks: np.ndarray) -> "LinearChannel":
        """With the users' best combiners for this precoder, behind which their rates add up."""
        if self.antennas is None:
            return self
        users = self.antennas.shape[-3]
        each, wanted = self.users // users, self.wanted.copy()
        masks = wanted[: self.users].reshape(users, each, -1)
        masks[:] = masks.max(axis=1, keepdims=True)
        amplitudes = self.antennas @ blocks[:, None, None]
        covariances = (
            mask * amplitudes @ amplitudes.conj().mT for mask in (masks[:, :1], 1 - masks[:, :1])
        )
        rows, (own, others) = self.rows.copy(), covariances
        combined = best_combiners(own, others, each).conj().mT @ self.antennas
        rows[:, :, : self.users] = combined.reshape(*rows.shape[:2], self.users, -1)
        return dataclasses.replace(self, rows=rows, wanted=wanted, antennas=None)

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
        combined = self.combined_for(blocks)
        signal, impairment = combined.split(combined.rows @ blocks[:, None])
        return float((np.log1p(signal / impairment) @ self.weights).sum() / self.sizes.sum())


_SENSING_SHARES = (0, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.93, 1)


def regularized_inverse(channel: np.ndarray, regularization: float | np.ndarray) -> np.ndarray:
    """H^H (H H^H + regularization I)^-1, of one matrix or of each in a stack."""
    gram = channel @ channel.conj().mT
    diagonal = np.einsum("...ii->...i", gram)
    # The floor keeps identical users solvable at any SNR.
    diagonal += regularization + 1e-13 * diagonal.real
    return np.linalg.solve(gram, channel).conj().mT


def water_filling(weights: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """The shares x that maximise sum w log(1 + snr x) with sum x = 1, along the last axis."""
    slopes = weights * snrs
    active = slopes > 1e-100
    floors = 1 / np.where(active, snrs, 1)
    # At a very low SNR, rounding could leave even the best receiver dry.
    is_best = slopes == slopes.max(axis=-1, keepdims=True)
    while True:
        total = np.maximum(np.vecdot(active, weights), 1e-300)
        shares = active * weights * ((1 + np.vecdot(active, floors)) / total)[..., None] - floors
        is_dry = active & (shares <= 0) & ~is_best
        if not is_dry.any():
            shares = active * np.maximum(shares, 1e-30)
            return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
        active &= ~is_dry


class _Split(NamedTuple):
    """The targets' share of the power, and the share of that which the sensing streams carry."""

    sensing: float
    own_streams: float


class Beams:
    """A beam to each receiver that avoids the other users who are served.

    A target wants every stream, so no beam avoids a target.

    Args:
        served: Which users, of shape (groups, users).

    Attributes:
        directions: Of unit norm or zero, in the shape (groups, inputs, receivers).
        snrs: What each beam would give its receiver with all the power.
    """

    def __init__(self, channel: LinearChannel, served: np.ndarray) -> None:
        self._channel, users, rows = channel, channel.users, channel.centres
        self.served = served
        self._targets = targets = rows[:, users:] * (channel.weights[users:, None] > 0)
        theirs = rows[:, :users] * served[:, :, None]
        count = served.sum(axis=1, keepdims=True) + np.count_nonzero(channel.weights[users:])
        to_users = regularized_inverse(theirs, np.maximum(count, 1))
        to_targets = targets.conj().mT - to_users @ (theirs @ targets.conj().mT)
        self.directions = _unit(np.concatenate([to_users, to_targets], axis=2), axis=1)
        self.snrs = np.abs(np.vecdot(rows.conj(), self.directions.mT)) ** 2

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """The water-filled share of each beam, if every group has the same power."""
        return water_filling(self._channel.weights, self.snrs)

    def sinrs(self) -> np.ndarray:
        """Each receiver's at those shares."""
        return np.divide(*self._channel.split(self._channel.centres @ self.blocks(self.shares)))

    def blocks(
        self, shares: np.ndarray, turns: np.ndarray | None = None, own_streams: float = 0.0
    ) -> np.ndarray:
        """The precoder. The targets' beams ride on the users' streams, who do not hear them.

        Args:
            shares: Each beam's share of the power, of shape (groups, receivers).
            turns: The phases with which each target's beam rides on each stream. Left out, they
                add to what reaches the target anyway.
            own_streams: The share of the targets' power that the sensing streams carry instead.
        """
        users, streams = self._channel.users, self._channel.wanted.shape[1]
        beams = self.directions * np.sqrt(shares)[:, None]
        to_users, to_targets = beams[:, :, :users], beams[:, :, users:]
        if turns is None:
            turns = self._targets @ to_users
        carriers = shares[:, None, :users]
        # If no user gets power, all their streams carry the targets' beams.
        carriers = carriers + ~carriers.any(axis=2, keepdims=True)
        riding = phases_of(turns) * _unit(np.sqrt(carriers), axis=2)
        blocks = to_users + (1 - own_streams) ** 0.5 * (to_targets @ riding)
        if streams == users:
            return blocks
        targets, extra = to_targets.shape[2], streams - users
        mixing = np.exp(2j * np.pi * np.outer(range(targets), range(extra)) / max(targets, extra))
        return np.concatenate([blocks, (own_streams / extra) ** 0.5 * to_targets @ mixing], axis=2)

    def at_best_split(self, worth: Callable[[np.ndarray], float]) -> np.ndarray:
        """The precoder at unit power that gives the targets the share which is worth most."""
        splits = self._splits()
        candidates = map(self._with_split, splits)
        return max(candidates, key=worth) if len(splits) > 1 else next(candidates)

    def _splits(self) -> list[_Split]:
        if not self._targets.any():
            return [_Split(0, 0)]
        has_sensing_streams = self._channel.wanted.shape[1] > self._channel.users
        layouts = (0, 1) if has_sensing_streams else (0,)
        return [_Split(share, own_streams) for share in _SENSING_SHARES for own_streams in layouts]

    def _with_split(self, split: _Split) -> np.ndarray:
        """The power is water-filled among the users, and among the targets."""
        channel = self._channel
        is_target = np.arange(len(channel.weights)) >= channel.users
        sides = np.array([(1 - split.sensing) * ~is_target, split.sensing * is_target])[:, None]
        # The groups share one budget, and each has its own width of the band.
        widths = channel.sizes[:, None] / channel.sizes.sum()
        snrs = sides * self.snrs / widths
        filled = water_filling((widths * channel.weights).ravel(), snrs.reshape(2, -1))
        shares = (sides * filled.reshape(snrs.shape)).sum(axis=0) / widths
        return channel.normalized(self.blocks(shares, own_streams=split.own_streams))


def _unit(vectors: np.ndarray, axis: int) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=axis, keepdims=True) + 1e-150)


MAX_ITERATIONS = 500
TOLERANCE = 1e-6
# The tolerance is for this many iterations, over which momentum lets gains grow quadratically.
_WINDOW = 4


class Ascent(NamedTuple):
    """The last precoder, the rate at the start and after each iteration, and why they ended."""

    blocks: np.ndarray
    history: list[float]
    stop_reason: StopReason


def wmmse(
    channel: LinearChannel,
    blocks: np.ndarray,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    must_stop: Callable[[float], bool] = lambda rate: False,
) -> Ascent:
    """Raises the channel's rate from these blocks. A stream without power stays without.

    The plain iteration crawls at a high SNR, so each step also tries Nesterov's momentum.
    """
    history, previous, streak = [channel.rate(blocks)], blocks, 0
    for _ in range(max_iterations):
        plain, streak = _step(channel.combined_for(blocks), blocks), streak + 1
        trial = channel.normalized(plain + streak / (streak + 3) * (plain - previous))
        if not (rate := channel.rate(trial)) > history[-1]:
            trial, rate, streak = plain, channel.rate(plain), 0
        if not rate > history[-1]:
            return Ascent(blocks, history, StopReason.COST_TOLERANCE)
        blocks, previous = trial, plain
        history.append(rate)
        recent = min(_WINDOW, len(history) - 1)
        if rate - history[-1 - recent] <= tolerance * rate * (recent / _WINDOW) ** 2:
            return Ascent(blocks, history, StopReason.COST_TOLERANCE)
        if must_stop(rate):
            return Ascent(blocks, history, StopReason.CALLBACK)
    return Ascent(blocks, history, StopReason.MAX_ITERATIONS)


def _step(channel: LinearChannel, blocks: np.ndarray) -> np.ndarray:
    """The maximum of a quadratic lower bound on the rate that touches it at these blocks.

    Let a receiver have the row g, the weight w, the amplitudes z of the streams that it wants, and
    the noise plus interference I. Its equaliser is y = z / (|z|^2 + I), and c = w (1 + SINR). Then

        F = (sum c |y|^2 g^H g + mu)^-1 sum c g^H y,      mu = sum c |y|^2,

    scaled to unit power. That mu comes from letting the noise follow the power, and saves a search.
    A group's sums run over its subcarriers, and mu is shared by the whole band.
    """
    amplitudes = channel.rows @ blocks[:, None]
    signal, impairment = channel.split(amplitudes)
    factors = channel.weights / impairment
    groups, inputs, streams = blocks.shape
    pulls = (factors[..., None] * channel.wanted * amplitudes).reshape(groups, -1, streams)
    curvatures = (factors * signal / (signal + impairment)).reshape(groups, -1, 1)
    rows = channel.rows.reshape(groups, -1, inputs)
    adjoint, is_tall = rows.conj().mT, rows.shape[1] > inputs
    system = adjoint @ (curvatures * rows) if is_tall else curvatures * (rows @ adjoint)
    diagonal = np.einsum("...ii->...i", system)
    loading = curvatures.sum() * channel.sizes[:, None] / channel.sizes.sum()
    diagonal += loading + 1e-13 * diagonal.real + 1e-200
    if is_tall:
        return channel.normalized(np.linalg.solve(system, adjoint @ pulls))
    return channel.normalized(adjoint @ np.linalg.solve(system, pulls))
