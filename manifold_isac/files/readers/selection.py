"""The realizations and users that are kept of a file's channels, all counted from 1."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from manifold_isac._arguments import integer
from manifold_isac.files.formats.contents import count


def keep_realization(channels: np.ndarray, number: int | None) -> tuple[np.ndarray, str]:
    total = len(channels)
    if number is None:
        return channels, count(total, "realization")
    number = integer("--realization, which counts from 1,", number, 1, total)
    return channels[number - 1 : number], f"realization {number} of 1 to {total}"


def keep_users(
    channels: np.ndarray, selection: str | Iterable[int] | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """The channels of the users selected, their numbers in the file, and the same in words."""
    total = channels.shape[-2]
    if selection is None:
        return channels, np.arange(1, total + 1), count(total, "user")
    name = "--select-users, which counts from 1,"
    if isinstance(selection, str):
        selection = _expand_ranges(name, selection, total)
    elif not isinstance(selection, Iterable):
        raise ValueError(f"select_users must be a list such as [1, 3], not {selection!r}")
    numbers = np.array([integer(name, number, 1, total) for number in selection])
    if not len(numbers) or len(set(numbers)) < len(numbers):
        raise ValueError("--select-users must name at least one user, and none twice")
    listed = ",".join(map(str, numbers[:8])) + ",..." * (len(numbers) > 8)
    words = f"{count(len(numbers), 'user')} ({listed} of 1 to {total})"
    return channels[..., numbers - 1, :], numbers, words


def as_ranges(numbers: Iterable[int]) -> str:
    """Numbers as `--select-users` takes them, such as 1,2,5-8."""
    words = []
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        words += run if len(run) < 3 else [f"{run[0]}-{run[-1]}"]
    return ",".join(words)


def _expand_ranges(name: str, text: str, total: int) -> list[int]:
    numbers: list[int] = []
    for item in text.replace(",", " ").split():
        first, dash, last = item.replace(":", "-").partition("-")
        ends = (first, last if dash else first)
        if not all(end.isdecimal() for end in ends) or int(ends[0]) > int(ends[1]):
            raise ValueError(f"--select-users must be a list such as 1,3,5-8, not {text!r}")
        low, high = (integer(name, int(end), 1, total) for end in ends)
        numbers += range(low, high + 1)
    return numbers
