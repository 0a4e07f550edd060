"""A tabu search for the moves that together lower a quadratic cost the most."""

import numpy as np

_TENURE = 3, 10
_MAX_STRETCHES = 8


def tabu_walk(
    costs: np.ndarray,
    effects: np.ndarray,
    radius: int,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """A move m_n for each site n that lowers sum_n costs[n, m_n] + ||sum_n effects[n, m_n]||^2 / 2.

    Each step makes the best single change, even a bad one, and then leaves that site alone for a
    while. Move 0 of a site is to stay, with no cost and no effect.

    Args:
        costs: Of shape (sites, moves).
        effects: Of shape (sites, moves, dimensions).
        radius: How many sites may move.
        steps: The walk ends after this many without a new best.

    Returns:
        The best moves met, and their cost.
    """
    sites, moves = costs.shape
    flat = effects.reshape(sites * moves, -1)
    overlaps = effects @ effects.mT
    squares = np.diagonal(overlaps, axis1=1, axis2=2) / 2
    # The second-order cost of going from one move (axis 1) to another (axis 2) at the same site.
    switches = squares[:, :, None] + squares[:, None] - overlaps
    switches[:, range(moves), range(moves)] = np.inf
    slopes, curvatures = costs.ravel().copy(), switches[:, 0].copy()
    table, firsts = slopes.reshape(sites, moves), moves * np.arange(sites)
    chosen, free_at = firsts.copy(), np.zeros(sites, int)
    best, least, cost, moved, step, end = chosen.copy(), 0.0, 0.0, 0, 0, steps
    low, high = min(_TENURE[0], sites // 4), min(_TENURE[1], 2 * sites // 3)
    tenures = rng.integers(low, high + 1, 101).tolist()
    # Rounding errors can make a cycle look like endless progress.
    last = _MAX_STRETCHES * steps + 2 * radius
    while (step := step + 1) <= min(end, last):
        # What a site gives up by leaving its move; minus infinity bars it from leaving.
        held = slopes.take(chosen)
        held[free_at >= step] = -np.inf
        if moved >= radius:
            held[chosen == firsts] = -np.inf
        changes = table + curvatures - held[:, None]
        index = int(changes.argmin())
        site, move = divmod(index, moves)
        if changes[site, move] == np.inf:
            continue
        before = int(chosen[site]) % moves
        cost += changes[site, move]
        moved += (move > 0) - (before > 0)
        slopes += flat.dot(effects[site, move] - effects[site, before])
        chosen[site], curvatures[site] = index, switches[site, move]
        free_at[site] = step + tenures[step % 101]
        if cost < least - 1e-9 * abs(least) - 1e-14:
            best, least, end = chosen.copy(), cost, step + steps
    return best - firsts, least
