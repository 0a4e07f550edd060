"""Channels from files that other tools wrote."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from manifold_isac._arguments import choice, integer
from manifold_isac._warnings import issue
from manifold_isac.files.atomic import FilePath
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import shape_text
from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.readers.axes import arrange, axes_text, guess_axes, parse_axes
from manifold_isac.files.readers.variables import choose_array
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_USERS

NORMALIZATIONS = ("overall", "per-user")
PART_LAYOUTS = ("interleaved", "halves")


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channels of a file, and how they were read.

    Attributes:
        channels: Complex, (realizations, users, antennas), such that y = H x.
        description: One line on the variable, its axes, the convention and the mean gain.
        warnings: Doubts about the file, each also issued as a `ModelWarning`.
    """

    channels: np.ndarray
    description: str
    warnings: tuple[str, ...] = ()

    @property
    def channel(self) -> np.ndarray:
        """The one (users, antennas) matrix; a `ValueError` if there are several."""
        count = len(self.channels)
        if count > 1:
            raise ValueError(
                f"the channel file holds {count} realizations: "
                f"add --realization N to pick one, from 1 to {count}"
            )
        return self.channels[0]


def read_channel(
    path: FilePath,
    *,
    variable: str | None = None,
    cell: int | None = None,
    axes: str | Sequence[str] | None = None,
    parts: str | None = None,
    conjugate: bool = False,
    realization: int | None = None,
    select_users: str | Iterable[int] | None = None,
    normalize: str | None = None,
) -> ChannelFile:
    """Reads channels from a .mat, .h5, .npy, .npz or text file.

    Cells, realizations and users all count from 1, as in MATLAB and on the command line.

    Args:
        path: The file.
        variable: The array, if several could be the channel: `"H"`, `"setup.H"`, `"H{3}"`;
            `"A,B"` for a real and an imaginary part; `"user{:}.h"` to stack cells along a new
            first axis.
        cell: The cell of a cell array; 1 is the first.
        axes: What each axis runs over, in the file's order: `users`, `antennas`, `realizations`
            (or `subcarriers`, `snapshots`), `paths` (summed) or `parts` (real, imaginary).
            `subcarriers=5` keeps the fifth entry alone. By default the shorter axis of a matrix
            is the users.
        parts: How a real array's last axis holds both parts: `"interleaved"` (re, im, re, im)
            or `"halves"` (re, re, im, im).
        conjugate: Whether the file holds vectors h with y = h^H x. Nothing is conjugated unasked.
        realization: The one realization to keep; 1 is the first.
        select_users: The users to keep, in this order: `[1, 3]` or `"1,3,5-8"`; 1 is the first.
        normalize: Scales the mean of |h|^2 to 1, by one factor (`"overall"`) or by one for each
            user (`"per-user"`). The mean runs over all the realizations kept.

    Raises:
        ValueError: If the file is unreadable, ambiguous or too large, or its channel is not
            finite or all zero. The message names the flag to add, where one would help.
    """
    if not isinstance(conjugate, bool | np.bool_):
        raise ValueError(f"conjugate must be True or False, not {conjugate!r}")
    if cell is not None:
        cell = integer("--cell, which counts from 1,", cell, 1)
    layout = None if axes is None else parse_axes(axes)

    contents = read_contents(path)
    name, array = choose_array(
        path,
        contents,
        variable,
        flag="--variable",
        cell=cell,
        cell_flag="--cell",
        prefer=["channel"],
    )
    label = f"{name} in {path}"
    if parts is not None:
        array = _unpack(label, array, choice("--parts", parts, PART_LAYOUTS))
    if layout is None:
        stated = contents.axes.get(name)
        layout = parse_axes(stated) if stated else guess_axes(label, array)
    channels = arrange(label, array, layout)
    channels, realizations = _keep_realization(channels, realization)
    channels, users = _keep_users(channels, select_users)
    _check(label, channels)

    channels = np.array(channels.conj() if conjugate else channels, dtype=complex, order="C")
    gain = f"mean gain {20 * np.log10(_rms(channels).item()):.1f} dB"
    if normalize is not None:
        per_user = choice("--normalize", normalize, NORMALIZATIONS) == "per-user"
        scale = _rms(channels, axis=(0, 2) if per_user else None)
        channels /= np.where(scale > 0, scale, 1)
        gain += f", normalized to 0 dB {'per user' if per_user else 'overall'}"
    if not channels.imag.any():
        contents.warnings.append(
            f"{name} holds real values only; if the imaginary parts are stored apart, say where "
            "with --parts, --axes ...,parts or --variable REAL,IMAG"
        )
    convention = (
        "conjugated, y = h^H x (leave out --conjugate for y = h^T x)"
        if conjugate
        else "not conjugated, y = h^T x (add --conjugate for y = h^H x)"
    )
    description = (
        f"{label} ({shape_text(array.shape)}, axes {axes_text(layout)}): {users}, "
        f"{_count(channels.shape[2], 'antenna')}, {realizations}; {convention}; {gain}"
    )
    doubts = tuple(f"{path}: {doubt}" for doubt in contents.warnings)
    issue(doubts)
    return ChannelFile(channels, description, doubts)


def _unpack(label: str, array: np.ndarray, parts: str) -> np.ndarray:
    if np.iscomplexobj(array):
        raise ValueError(f"--parts is for real arrays, and {label} is complex already")
    if not array.ndim or array.shape[-1] % 2:
        raise ValueError(f"--parts needs an even last axis; {label} is {shape_text(array.shape)}")
    if parts == "interleaved":
        return join_parts(array[..., ::2], array[..., 1::2])
    return join_parts(*np.split(array, 2, axis=-1))


def _keep_realization(channels: np.ndarray, number: int | None) -> tuple[np.ndarray, str]:
    total = len(channels)
    if number is None:
        return channels, _count(total, "realization")
    number = integer("--realization, which counts from 1,", number, 1, total)
    return channels[number - 1 : number], f"realization {number} of 1 to {total}"


def _keep_users(
    channels: np.ndarray, selection: str | Iterable[int] | None
) -> tuple[np.ndarray, str]:
    total = channels.shape[1]
    if selection is None:
        return channels, _count(total, "user")
    name = "--select-users, which counts from 1,"
    if isinstance(selection, str):
        selection = _expand_ranges(name, selection, total)
    elif not isinstance(selection, Iterable):
        raise ValueError(f"select_users must be a list such as [1, 3], not {selection!r}")
    numbers = [integer(name, number, 1, total) for number in selection]
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError("--select-users must name at least one user, and none twice")
    listed = ",".join(map(str, numbers[:8])) + ",..." * (len(numbers) > 8)
    kept = channels[:, np.array(numbers) - 1]
    return kept, f"{_count(len(numbers), 'user')} ({listed} of 1 to {total})"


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


def _check(label: str, channels: np.ndarray) -> None:
    realizations, users, antennas = channels.shape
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
        realization, user, antenna = np.add(np.unravel_index(finite.argmin(), finite.shape), 1)
        raise ValueError(
            f"{label} holds NaN or infinite values, first at user {user}, antenna {antenna}"
            + f", realization {realization}" * (realizations > 1)
        )
    alive = channels.any(axis=(1, 2))
    if not alive.all():
        where = f" in realization {alive.argmin() + 1}" if alive.any() else ""
        raise ValueError(f"{label} is all zero{where}")


def _rms(channels: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    moduli = np.abs(channels)
    peak = moduli.max(axis, keepdims=True)
    moduli /= np.where(peak > 0, peak, 1)
    return peak * np.sqrt(np.mean(moduli**2, axis, keepdims=True))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
