"""Chooses whom to serve, by adding, dropping and swapping users. A choice is a mask by group.

A set of users is worth its water-filled zero-forcing rate. With d the diagonal of the inverse of
their Gram matrix, weights w and unit power, that is

    sum_k w_k log(w_k level / d_k),    level = (1 + sum d) / sum w.

Rank-one updates of d give the worth of all neighbouring sets at once.
"""

import numpy as np

from manifold_isac.methods.linear import Beams, LinearChannel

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


# A user whose channel lies this nearly in the others' span cannot join them.
_DEPENDENT = 1e-10
# For this many steps, a user who has left cannot come back.
_TENURE = 3
# Only the dearest members are considered for leaving.
_MAX_LEAVING = 16


def promising_sets(
    channel: np.ndarray, weights: np.ndarray, most: int, patience: int = 0
) -> list[list[int]]:
    """The sets that a search by adding, dropping and swapping users passes, the best first.

    It adds users greedily while that pays, and then takes the best move of any kind. From a local
    optimum it goes on as a tabu search: it takes the least harmful move that undoes no recent one.

    Args:
        channel: Of shape (users, inputs), in units in which power and noise are one.
        weights: Each user's factor on its rate.
        most: The largest size of a set.
        patience: How many moves in a row may fail to find a better set.
    """
    useful = np.flatnonzero(weights * np.linalg.norm(channel, axis=1) > 1e-100)
    if len(useful) < 2:
        return [useful.tolist()]
    gram, weights = channel[useful] @ channel[useful].conj().T, weights[useful]
    alone = weights * np.log1p(gram.diagonal().real)
    members, best = [int(alone.argmax())], alone.max()
    worths = {frozenset(members): best}
    # The last entry stands for nobody.
    frozen_until = np.zeros(len(gram) + 1)
    step, failures, is_growing = 0, 0, True
    while failures <= patience:
        leaving, joining, rates = _neighbours(gram, weights, members, most, is_growing)
        is_record = rates > best * (1 + 1e-9)
        if is_growing and not is_record.any():
            is_growing = False
            continue
        is_frozen = (frozen_until[leaving, None] > step) | (frozen_until[joining] > step)
        rates[is_frozen & ~is_record] = -np.inf
        move = np.unravel_index(rates.argmax(), rates.shape)
        if rates[move] == -np.inf:
            break
        best, failures = (rates[move], 0) if is_record[move] else (best, failures + 1)
        step, leaves, joins = step + 1, leaving[move[0]], joining[move[1]]
        frozen_until[[leaves, joins, -1]] = step + _TENURE, step + (not is_growing), 0
        members = [user for user in (*members, joins) if user not in (leaves, -1)]
        worths[frozenset(members)] = rates[move]
    ranked = sorted(worths, key=worths.__getitem__, reverse=True)
    return [useful[sorted(users)].tolist() for users in ranked]


def _neighbours(
    gram: np.ndarray, weights: np.ndarray, members: list[int], most: int, only_add: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Who may leave, who may join, and the rate for each pair of them. Both lists begin with -1.

    Let C be the members' inverse Gram matrix, V = C gram[members, others], and s the power of each
    outsider's channel off the members' span. When member i leaves and outsider j joins,

        s_j' = s_j + |V_ij|^2 / C_ii,       d_j = 1 / s_j',
        d_k = C_kk - |C_ki|^2 / C_ii + |V_kj - C_ki V_ij / C_ii|^2 / s_j'.

    A set in which somebody would get no power has the rate -inf, since a smaller one is better.
    """
    is_outside = np.ones(len(gram), bool)
    is_outside[members] = False
    others, inside = np.flatnonzero(is_outside), np.array(members)
    rows, own = gram[inside], gram.diagonal().real[others]
    inverse, cross = np.linalg.inv(rows[:, inside]), rows[:, others]
    costs, overlaps = inverse.diagonal().real, inverse @ cross
    dearest = np.argsort(-costs)[: 0 if only_add else _MAX_LEAVING]

    # The axes are (leaving, joining, member), and zeros stand for nobody.
    pulls = np.zeros((len(dearest) + 1, 1, len(inside)), complex)
    pulls[1:, 0] = inverse.T[dearest] / np.sqrt(costs[dearest, None])
    freed = np.zeros((len(dearest) + 1, len(others)), complex)
    freed[1:] = overlaps[dearest] / np.sqrt(costs[dearest, None])
    clear = own - np.vecdot(cross.T, overlaps.T).real + np.abs(freed) ** 2
    new_costs = np.zeros((len(dearest) + 1, len(others) + 1))
    new_costs[:, 1:] = 1 / np.maximum(clear, _DEPENDENT * own)
    member_costs = np.repeat(costs - np.abs(pulls) ** 2, len(others) + 1, axis=1)
    shifts = overlaps.T - freed[:, :, None] * pulls
    member_costs[:, 1:] += (shifts.real**2 + shifts.imag**2) * new_costs[:, 1:, None]

    staying = np.tile(weights[inside], (len(dearest) + 1, 1))[:, :, None]
    staying[np.arange(1, len(staying)), dearest] = 0
    new_weights = np.append(0, weights[others])
    total = staying.sum(axis=1) + new_weights
    floors = np.maximum(member_costs / weights[inside], 1e-300)
    new_floors = np.maximum(new_costs / np.append(1, weights[others]), 1e-300)
    with np.errstate(all="ignore"):  # The empty set has no level.
        level = (1 + (floors @ staying)[:, :, 0] + new_costs) / total
        rates = total * np.log(level) - (np.log(floors) @ staying)[:, :, 0]
    rates -= new_weights * np.log(new_floors)
    is_valid = (total > 0) & (np.maximum(floors.max(axis=2), new_floors) < level)
    is_valid[:, 1:] &= clear > _DEPENDENT * own
    is_valid[0] &= len(members) < most
    is_valid[0, 0] = False
    return np.append(-1, inside[dearest]), np.append(-1, others), np.where(is_valid, rates, -np.inf)
