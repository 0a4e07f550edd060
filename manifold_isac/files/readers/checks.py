"""Faults of channels shaped (realizations, subcarriers, users, antennas)."""

import numpy as np

from manifold_isac.files.readers.selection import as_ranges
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_USERS


def refuse_unusable(label: str, channels: np.ndarray, user_numbers: np.ndarray) -> None:
    realizations, subcarriers, users, antennas = channels.shape
    if antennas > MAX_ANTENNAS:
        raise ValueError(
            f"{label} has {antennas} antennas, and the limit is {MAX_ANTENNAS}: check --axes"
        )
    if users > MAX_USERS:
        raise ValueError(
            f"{label} has {users} users, and the limit is {MAX_USERS}: "
            "add --select-users, or check --axes"
        )
    finite = np.isfinite(channels)
    if not finite.all():
        realization, subcarrier, user, antenna = np.unravel_index(finite.argmin(), finite.shape)
        raise ValueError(
            f"{label} holds NaN or infinite values, "
            f"first at user {user_numbers[user]}, antenna {antenna + 1}"
            + f", subcarrier {subcarrier + 1}" * (subcarriers > 1)
            + f", realization {realization + 1}" * (realizations > 1)
        )
    alive = channels.any(axis=(1, 2, 3))
    if not alive.all():
        where = f" in realization {alive.argmin() + 1}" if alive.any() else ""
        raise ValueError(f"{label} is all zero{where}")


def silent_entries(channels: np.ndarray, user_numbers: np.ndarray) -> list[str]:
    """Warnings of the users, antennas and subcarriers whose channel is all zero."""
    doubts = []
    heard = np.asarray(channels.any(axis=(1, 3)))
    always = heard.all(axis=0)
    if not always.all():
        blocked = user_numbers[~always]
        who = f"users {as_ranges(blocked)} have" if len(blocked) > 1 else f"user {blocked[0]} has"
        when = " in some realizations" * bool(heard[:, ~always].any())
        advice = f"; to design for the others, add --select-users {as_ranges(user_numbers[always])}"
        doubts.append(f"{who} an all-zero channel{when}, and no rate{advice * bool(always.any())}")
    for noun, axes in ("antenna", (0, 1, 2)), ("subcarrier", (0, 2, 3)):
        if len(silent := np.flatnonzero(~channels.any(axis=axes)) + 1):
            doubts.append(f"the channel is all zero on {noun} {as_ranges(silent)}")
    return doubts
