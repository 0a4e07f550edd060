"""Channels from files that other tools wrote."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from manifold_isac._arguments import choice, integer
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import Contents, count, shape_text
from manifold_isac.files.formats.tables import Columns, Where
from manifold_isac.files.formats.vocabulary import MAGNITUDES, doubt_parts, join_parts, meaning
from manifold_isac.files.readers.axes import Puzzle, arrange, axes_text, parse_axes
from manifold_isac.files.readers.layouts import holds_channel, lay_out
from manifold_isac.files.readers.variables import choose_array
from manifold_isac.files.writing import FilePath
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_USERS

NORMALIZATIONS = ("overall", "per-user")
PART_LAYOUTS = ("interleaved", "halves")


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channels of a file, and how they were read.

    Attributes:
        channels: Complex, (realizations, users, antennas), such that y = H x. A wideband
            file gives (realizations, subcarriers, users, antennas).
        description: One line on the variable, its axes, the convention, the mean gain, and
            whatever the reader left out or took for granted.
        warnings: Doubts about the file, each also issued as a `ModelWarning`.
        user_antennas: How many consecutive rows belong to each user.
    """

    channels: np.ndarray
    description: str
    warnings: tuple[str, ...] = ()
    user_antennas: int = 1

    @property
    def channel(self) -> np.ndarray:
        """The one realization, as `Scenario` takes it; a `ValueError` if there are several."""
        total = len(self.channels)
        if total > 1:
            raise ValueError(
                f"the channel file holds {total} realizations: "
                f"add --realization N to pick one, from 1 to {total}"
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
    wideband: bool = False,
    columns: Columns | None = None,
    where: Where | None = None,
) -> ChannelFile:
    """Reads channels from a .mat, .h5, .npy, .npz, .xlsx, JSON or text file.

    Cells, realizations and users all count from 1, as in MATLAB and on the command line.

    Args:
        path: The file.
        variable: The array, if several could be the channel: `"H"`, `"setup.H"`, `"H{3}"`;
            `"A,B"` for a real and an imaginary part; `"user{:}.h"` to stack cells along a new
            first axis; `"H(:,:,1:12)"` for a part of an array.
        cell: The cell of a cell array; 1 is the first.
        axes: What each axis runs over, in the file's order: `users`, `antennas`, `user_antennas`
            (or `rx_antennas`), `realizations` (or `subcarriers`, `snapshots`), `paths` (summed),
            `parts` (real, imaginary) or `polar_parts` (magnitude, phase). `subcarriers=5` keeps
            the fifth entry alone. By default the shorter axis of a matrix is the users.
        parts: How a real array's last axis holds both parts: `"interleaved"` (re, im, re, im)
            or `"halves"` (re, re, im, im).
        conjugate: Whether the file holds vectors h with y = h^H x. Nothing is conjugated unasked.
        realization: The one realization to keep; 1 is the first.
        select_users: The users to keep, in this order: `[1, 3]` or `"1,3,5-8"`; 1 is the first.
        normalize: Scales the mean of |h|^2 to 1, by one factor (`"overall"`) or by one for each
            user (`"per-user"`). The mean runs over all the realizations kept.
        wideband: Whether the axis of subcarriers is one band, rather than separate channels.
            Users are then selected and normalized over the band as a whole.
        columns: The roles and units of a table's columns, as `role` or `role:unit`. List them from
            the left, where `...` repeats the last one or pair: `"user,magnitude:dB,phase:deg,..."`.
            Or give some by name, number or pattern: `"c3=real,c4=imag,phase*=deg,Id=ignore"`, or
            the same as a dictionary. A channel's roles are the names of `axes`, `value`, `real`,
            `imag`, `magnitude`, `phase` and `ignore`.
        where: Keeps the rows in which columns have these values: `"frequency=2.4GHz,site=roof"`,
            or the same as a dictionary. `block=2` keeps the second block of rows.

    Raises:
        ValueError: If the file is unreadable, ambiguous or too large, or its channel is not
            finite or all zero. The message names the flag to add, where one would help.
    """
    for option, value in {"conjugate": conjugate, "wideband": wideband}.items():
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{option} must be True or False, not {value!r}")
    if cell is not None:
        cell = integer("--cell, which counts from 1,", cell, 1)
    layout = None if axes is None else parse_axes(axes)

    wanted = None if cell else holds_channel
    contents = read_contents(
        path, lay_out, columns=columns, where=where, variable=variable, wanted=wanted
    )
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
        if meaning(name).role in ("phase", *MAGNITUDES):
            raise ValueError(f"--parts is for real and imaginary parts, which {label} is not")
        array = _unpack(label, array, choice("--parts", parts, PART_LAYOUTS))
        contents.warnings += doubt_parts(array)
    stated, delays = contents.axes.get(name, ()), _delays(name, array, contents)
    layout, ranked = Puzzle(label, array, contents, stated, bool(wideband), delays).settle(layout)
    channels = arrange(label, ranked, layout, wideband, contents.warnings)
    channels, realizations = _keep_realization(channels, realization)
    channels, user_numbers, users = _keep_users(channels, select_users)
    _refuse_unusable(label, channels, user_numbers)
    contents.warnings += _silent_entries(channels, user_numbers)

    channels = np.require(channels.conj() if conjugate else channels, complex, ["C", "W"])
    gain = f"mean gain {20 * np.log10(_rms(channels).item()):.1f} dB"
    if normalize is not None:
        per_user = choice("--normalize", normalize, NORMALIZATIONS) == "per-user"
        scale = _rms(channels, axis=(0, 1, 3, 4) if per_user else None)
        channels /= np.where(scale > 0, scale, 1)
        gain += f", normalized to 0 dB {'per user' if per_user else 'overall'}"
    if not channels.imag.any():
        contents.warnings.append(
            f"{name} holds real values only"
            + "; if the imaginary parts are stored apart, say where with --parts, --axes ...,parts "
            "or --variable REAL,IMAG, or for phases with --columns magnitude,phase,..."
            * np.isrealobj(array)
        )
    convention = (
        "conjugated, y = h^H x (leave out --conjugate for y = h^T x)"
        if conjugate
        else "not conjugated, y = h^T x (add --conjugate for y = h^H x)"
    )
    user_antennas = channels.shape[3]
    channels = channels.reshape(*channels.shape[:2], -1, channels.shape[-1])
    users += f" with {user_antennas} antennas each" * (user_antennas > 1)
    sizes = [users, count(channels.shape[-1], "antenna"), realizations]
    if wideband:
        sizes.insert(2, f"one band of {count(channels.shape[1], 'subcarrier')}")
    read_as = f"{label} ({shape_text(array.shape)}, axes {axes_text(layout)}): {', '.join(sizes)}"
    description = "; ".join([read_as, convention, gain, *contents.notes])
    doubts = tuple(f"{path}: {doubt}" for doubt in contents.warnings)
    issue(doubts)
    return ChannelFile(channels if wideband else channels[:, 0], description, doubts, user_antennas)


def _delays(name: str, array: np.ndarray, contents: Contents) -> str:
    """The file's array of delays, if it has one for each entry along some axis of this array."""
    if re.search("(?i)freq|cfr|ofdm", name):
        return ""
    fitting = (
        other
        for other, delays in contents.arrays.items()
        if meaning(other).role == "delay" and delays.size > 1
        if set(delays.shape) <= {1, *array.shape}
    )
    return next(fitting, "")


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
        return channels, count(total, "realization")
    number = integer("--realization, which counts from 1,", number, 1, total)
    return channels[number - 1 : number], f"realization {number} of 1 to {total}"


def _keep_users(
    channels: np.ndarray, selection: str | Iterable[int] | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """The channels of the users selected, their numbers in the file, and the same in words."""
    total = channels.shape[2]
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
    return channels[:, :, numbers - 1], numbers, words


def _as_ranges(numbers: Iterable[int]) -> str:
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


def _refuse_unusable(label: str, channels: np.ndarray, user_numbers: np.ndarray) -> None:
    realizations, subcarriers, users, user_antennas, antennas = channels.shape
    if antennas > MAX_ANTENNAS:
        raise ValueError(
            f"{label} has {antennas} antennas, and the limit is {MAX_ANTENNAS}: check --axes"
        )
    if (rows := users * user_antennas) > MAX_USERS:
        raise ValueError(
            f"{label} has {rows} {'users' if rows == users else 'user antennas'}, "
            f"and the limit is {MAX_USERS}: add --select-users, or check --axes"
        )
    finite = np.isfinite(channels)
    if not finite.all():
        realization, subcarrier, user, _, antenna = np.unravel_index(finite.argmin(), finite.shape)
        raise ValueError(
            f"{label} holds NaN or infinite values, "
            f"first at user {user_numbers[user]}, antenna {antenna + 1}"
            + f", subcarrier {subcarrier + 1}" * (subcarriers > 1)
            + f", realization {realization + 1}" * (realizations > 1)
        )
    alive = channels.any(axis=(1, 2, 3, 4))
    if not alive.all():
        where = f" in realization {alive.argmin() + 1}" if alive.any() else ""
        raise ValueError(f"{label} is all zero{where}")


def _silent_entries(channels: np.ndarray, user_numbers: np.ndarray) -> list[str]:
    """Warnings of the users, antennas and subcarriers whose channel is all zero."""
    doubts = []
    heard = np.asarray(channels.any(axis=(1, 3, 4)))
    always = heard.all(axis=0)
    if not always.all():
        blocked = user_numbers[~always]
        who = f"users {_as_ranges(blocked)} have" if len(blocked) > 1 else f"user {blocked[0]} has"
        when = " in some realizations" * bool(heard[:, ~always].any())
        advice = (
            f"; to design for the others, add --select-users {_as_ranges(user_numbers[always])}"
        )
        doubts.append(f"{who} an all-zero channel{when}, and no rate{advice * bool(always.any())}")
    for noun, axes in ("antenna", (0, 1, 2, 3)), ("subcarrier", (0, 2, 3, 4)):
        if len(silent := np.flatnonzero(~channels.any(axis=axes)) + 1):
            doubts.append(f"the channel is all zero on {noun} {_as_ranges(silent)}")
    return doubts


def _rms(channels: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    moduli = np.abs(channels)
    peak = moduli.max(axis, keepdims=True)
    moduli /= np.where(peak > 0, peak, 1)
    return peak * np.sqrt(np.mean(np.square(moduli, out=moduli), axis, keepdims=True))
