"""The weighted minimum mean squared error iteration, for users and targets alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from manifold_isac.methods.linear.channel import LinearChannel
from manifold_isac.solvers import StopReason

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
        plain, streak = _step(channel, blocks), streak + 1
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
