"""Cheap digital precoders to start from."""

from collections.abc import Iterator

import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.methods.linear.beams import Beams
from manifold_isac.methods.linear.channel import LinearChannel
from manifold_isac.methods.linear.selection import ROOMY, everybody, selections_for_sensing, thinned
from manifold_isac.methods.linear.wmmse import wmmse
from manifold_isac.methods.spec import Spec

# A stream without power is a stationary point, so every receiver keeps this share.
_POWER_FLOOR = 1e-4
# Where a goal or a bound needs every user, they share this much evenly.
_EVEN_POWER = 0.1
_SENSING_STREAMS_SHARE = 0.2
_SELECTIONS = 4
# The solver goes on from a start, so WMMSE need not finish.
WMMSE_ITERATIONS = 20
_WMMSE_TOLERANCE = 1e-4


def jittered(precoder: np.ndarray, rng: np.random.Generator, size: float = 0.01) -> np.ndarray:
    """Breaks the symmetry that makes MRT, among others, a saddle point."""
    spread = size * np.linalg.norm(precoder) / precoder.size**0.5
    return precoder + spread * complex_normal(rng, precoder.shape)


def is_crowded(spec: Spec) -> bool:
    """Whether the best design may well leave some users out."""
    return spec.link.inputs < ROOMY * spec.link.users


def is_solved_by_its_start(spec: Spec) -> bool:
    """Whether `crowd_starts` leave a digital array's solver next to nothing to do."""
    link = spec.link
    is_wmmse_problem = link.terms == 1 and spec.may_drop_users and spec.aim.is_plain
    only_users = not spec.weights[link.users :].any() and spec.budget.kind != "per-antenna"
    return is_wmmse_problem and only_users and is_crowded(spec) and not link.band.is_wide


def nulling_start(spec: Spec, rng: np.random.Generator, *, vary: bool = False) -> np.ndarray:
    """A good design for a linear amplifier, at the power budget.

    Regularised zero-forcing beams to the users and the targets share the power by water-filling.
    Users who cost more than they gain are left out.

    Args:
        spec: The problem. Each group of subcarriers gets its own design.
        rng: Draws a slight jitter.
        vary: Also draw the phases with which the streams carry the targets' beams and, in a
            crowd, whom to leave out.
    """
    channel, users = LinearChannel.of(spec), spec.link.users
    served, targets = everybody(channel), len(spec.weights) - users
    turns = complex_normal(rng, (targets, users)) if vary or targets > 1 else None
    if spec.may_drop_users and vary and is_crowded(spec):
        served[:, rng.permutation(users)[: rng.integers(users)]] = False
    beams = thinned(channel, served, users) if spec.may_drop_users else Beams(channel, served)
    floor = _POWER_FLOOR if spec.may_drop_users else _EVEN_POWER / len(spec.weights)
    own_streams = _SENSING_STREAMS_SHARE if spec.link.streams > users else 0
    blocks = beams.blocks(beams.shares + floor, turns, own_streams)
    return spec.budget.scaled(jittered(channel.matrix(channel.normalized(blocks)), rng))


def crowd_starts(spec: Spec, most: int) -> Iterator[np.ndarray]:
    """WMMSE designs for the most promising sets of at most `most` users, up to their scale.

    The other users' columns are zero, and no gradient will change that. So these starts are only
    for a problem that may drop users.
    """
    channel = LinearChannel.of(spec)
    for served in selections_for_sensing(channel, most, _SELECTIONS):
        beams = Beams(channel, served)
        blocks = beams.at_best_split(channel.rate)
        yield channel.matrix(wmmse(channel, blocks, WMMSE_ITERATIONS, _WMMSE_TOLERANCE).blocks)
