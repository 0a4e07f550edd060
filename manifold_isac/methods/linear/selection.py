"""Chooses whom to serve. A choice is a mask of shape (groups, users)."""

import numpy as np

from manifold_isac.methods.linear.beams import Beams
from manifold_isac.methods.linear.channel import LinearChannel
from manifold_isac.methods.linear.swaps import promising_sets

# With this many inputs for each user, leaving one out hardly helps the others.
ROOMY = 4
# Above this SINR, a user is plainly worth serving.
_WELL_SERVED = 10
# Moves in a row that may fail. More than three seldom find anything.
_PATIENCE = 3
# The search by swaps takes the groups one by one.
_MAX_SEARCHED_GROUPS = 16


def selections(channel: LinearChannel, most: int) -> list[np.ndarray]:
    """Choices of at most `most` users, the most promising first."""
    users, groups = channel.users, len(channel.sizes)
    has_room = users <= most and channel.inputs >= ROOMY * users
    if has_room or groups > _MAX_SEARCHED_GROUPS:
        return [thinned(channel, everybody(channel), most).served]
    weights = channel.weights[:users]
    found = [promising_sets(rows[:users], weights, most, _PATIENCE) for rows in channel.centres]
    masks = np.zeros((min(map(len, found)), groups, users), bool)
    for group, sets in enumerate(found):
        for mask, members in zip(masks, sets, strict=False):
            mask[group, members] = True
    return list(masks)


def selections_for_sensing(channel: LinearChannel, most: int, count: int) -> list[np.ndarray]:
    """The `count` best choices. If they leave the targets' beams no room, also one that does."""
    found = selections(channel, most)[:count]
    if most > 1 and channel.weights[channel.users :].any() and found[0].sum(axis=1).max() == most:
        found.append(selections(channel, most - 1)[0])
    return found


def everybody(channel: LinearChannel) -> np.ndarray:
    return np.tile(channel.weights[: channel.users] > 0, (len(channel.sizes), 1))


def thinned(channel: LinearChannel, served: np.ndarray, most: int) -> Beams:
    """Leaves out the weakest user for as long as that pays, or more than `most` are left."""
    beams, is_open = Beams(channel, served), np.ones(len(served), bool)
    sinrs = beams.sinrs()
    while True:
        counts, own = served.sum(axis=1), np.where(served, sinrs[:, : channel.users], np.inf)
        is_open &= (counts > most) | ((counts > 1) & (own.min(axis=1) <= _WELL_SERVED))
        if not is_open.any():
            return beams if served is beams.served else Beams(channel, served)
        leaner = served & (np.arange(channel.users) != own.argmin(axis=1, keepdims=True))
        leaner_sinrs = Beams(channel, leaner).sinrs()
        gains = (np.log1p(leaner_sinrs) - np.log1p(sinrs)) @ channel.weights
        is_open &= (counts > most) | (gains > 0)
        served = np.where(is_open[:, None], leaner, served)
        sinrs = np.where(is_open[:, None], leaner_sinrs, sinrs)
