"""Channels from files that other tools wrote."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from manifold_isac._arguments import choice, integer
from manifold_isac._warnings import issue
from manifold_isac.files.formats.arrays import read_contents
from manifold_isac.files.formats.contents import count, shape_text
from manifold_isac.files.formats.layouts import read_text_array
from manifold_isac.files.formats.parts import join_parts
from manifold_isac.files.readers.axes import Axis, arrange, axes_text, parse_axes, with_rank
from manifold_isac.files.readers.checks import refuse_unusable, silent_entries
from manifold_isac.files.readers.guesses import Puzzle
from manifold_isac.files.readers.selection import keep_realization, keep_users
from manifold_isac.files.readers.variables import choose_array
from manifold_isac.files.writing import FilePath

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
    """

    channels: np.ndarray
    description: str
    warnings: tuple[str, ...] = ()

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
) -> ChannelFile:
    """Reads channels from a .mat, .h5, .npy, .npz, .xlsx or text file.

    Cells, realizations and users all count from 1, as in MATLAB and on the command line.

    Args:
        path: The file.
        variable: The array, if several could be the channel: `"H"`, `"setup.H"`, `"H{3}"`;
            `"A,B"` for a real and an imaginary part; `"user{:}.h"` to stack cells along a new
            first axis; `"H(:,:,1:12)"` for a part of an array.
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
        wideband: Whether the axis of subcarriers is one band, rather than separate channels.
            Users are then selected and normalized over the band as a whole.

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

    contents = read_contents(path, read_text_array)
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
    puzzle = Puzzle(label, array, contents, contents.axes.get(name, ()), bool(wideband))
    layout, ranked = _settle_axes(puzzle, layout)
    channels = arrange(label, ranked, layout, wideband)
    channels, realizations = keep_realization(channels, realization)
    channels, user_numbers, users = keep_users(channels, select_users)
    refuse_unusable(label, channels, user_numbers)
    contents.warnings += silent_entries(channels, user_numbers)

    channels = np.require(channels.conj() if conjugate else channels, complex, ["C", "W"])
    gain = f"mean gain {20 * np.log10(_rms(channels).item()):.1f} dB"
    if normalize is not None:
        per_user = choice("--normalize", normalize, NORMALIZATIONS) == "per-user"
        scale = _rms(channels, axis=(0, 1, 3) if per_user else None)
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
    sizes = [users, count(channels.shape[-1], "antenna"), realizations]
    if wideband:
        sizes.insert(2, f"one band of {count(channels.shape[1], 'subcarrier')}")
    read_as = f"{label} ({shape_text(array.shape)}, axes {axes_text(layout)}): {', '.join(sizes)}"
    description = "; ".join([read_as, convention, gain, *contents.notes])
    doubts = tuple(f"{path}: {doubt}" for doubt in contents.warnings)
    issue(doubts)
    return ChannelFile(channels if wideband else channels[:, 0], description, doubts)


def _settle_axes(puzzle: Puzzle, given: list[Axis] | None) -> tuple[list[Axis], np.ndarray]:
    """The axes as given, stated by the file or guessed, and the array with just those."""
    array, contents = puzzle.array, puzzle.contents
    described = f"{puzzle.label} is {shape_text(array.shape)}"
    layout = given or parse_axes(puzzle.guess())
    ranked = with_rank(array, layout, contents.from_matlab)
    if ranked is None:
        raise ValueError(
            f"--axes has {len(layout)} names, but {described}: name every axis, "
            f"or every axis longer than 1, as in {puzzle.suggestions()}"
        )
    if puzzle.wideband and all(axis.name != "subcarriers" for axis in layout):
        suggestions = puzzle.suggestions()
        raise ValueError(
            f"--wideband needs an axis of subcarriers, and {described} with the axes "
            f"{axes_text(layout)}: leave out --wideband"
            + f", or name that axis, as in {suggestions}"
            * ("subcarriers" in suggestions)
        )
    if contents.from_matlab and len(layout) > max(array.ndim, 2):
        dropped = axes_text(layout[array.ndim :])
        contents.notes.append(f"took the trailing axes {dropped} to have length 1")
    stated = puzzle.stated if len(puzzle.stated) == len(layout) else ()
    for name, axis in zip(stated, layout, strict=False):
        if name and Axis(name).role != axis.role:
            contents.warnings.append(f"--axes takes for {axis.name} what the file calls {name}")
    return layout, ranked


def _unpack(label: str, array: np.ndarray, parts: str) -> np.ndarray:
    if np.iscomplexobj(array):
        raise ValueError(f"--parts is for real arrays, and {label} is complex already")
    if not array.ndim or array.shape[-1] % 2:
        raise ValueError(f"--parts needs an even last axis; {label} is {shape_text(array.shape)}")
    if parts == "interleaved":
        return join_parts(array[..., ::2], array[..., 1::2])
    return join_parts(*np.split(array, 2, axis=-1))


def _rms(channels: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    moduli = np.abs(channels)
    peak = moduli.max(axis, keepdims=True)
    moduli /= np.where(peak > 0, peak, 1)
    return peak * np.sqrt(np.mean(np.square(moduli, out=moduli), axis, keepdims=True))
