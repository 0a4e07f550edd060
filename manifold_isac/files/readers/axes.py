"""What a channel array's axes mean: as the user names them, or else a guess or a question."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import Contents, count, shape_text
from manifold_isac.files.formats.vocabulary import Pair, doubt_parts, guess_parts_axis, join_pair
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_USERS

Names = tuple[str, ...]

_KEPT = ("realizations", "band", "users", "user_antennas", "antennas")
_SEPARATE = ("realizations", "subcarriers", "snapshots")
_PARTS = {"parts": Pair("real", "imag", ""), "polar_parts": Pair("magnitude", "phase", "")}
_NAMES = ("users", "user_antennas", "antennas", *_SEPARATE, "paths", *_PARTS)
_SYNONYMS = {
    r"(?:users?|ue|rx|receiver?)[-_]?ant(?:enna)?s": "user_antennas",
    r"(?:bs|tx|transmit(?:ter)?)[-_]?ant(?:enna)?s": "antennas",
    "polars|polar-parts": "polar_parts",
    "realisations": "realizations",
}

_SIONNA = {
    "realizations,{},snapshots,subcarriers": "Sionna's h_freq",
    "realizations,{},paths,snapshots": "Sionna's a",
    "{},paths,snapshots": "Sionna's a",
    "{},snapshots,subcarriers": "Sionna's cfr",
}
_PYTHON_TOOLS = {
    axes.format(link): tool + direction
    for link, direction in [
        ("users,user_antennas,antennas,antennas", ""),
        ("antennas,antennas,users,user_antennas", ", uplink"),
    ]
    for axes, tool in _SIONNA.items()
} | {
    "users,user_antennas,antennas,subcarriers": "DeepMIMO",
    "users,user_antennas,antennas,paths": "DeepMIMO in time",
}
_MATLAB_TOOLS = {
    "user_antennas,antennas,paths,snapshots": "QuaDRiGa's coeff",
    "user_antennas,antennas,subcarriers,snapshots": "QuaDRiGa's fr",
    "users,user_antennas,antennas,subcarriers": "DeepMIMO's users",
    "users,user_antennas,antennas,paths,snapshots": "QuaDRiGa's coeff of each user",
    "users,user_antennas,antennas,subcarriers,snapshots": "QuaDRiGa's fr of each user",
}
_PATHS_FIRST = (
    "must first be turned into subcarriers for --wideband: save the frequency response, the sum "
    "of a exp(-j 2 pi f tau) over the paths, as Sionna's cir_to_ofdm_channel and QuaDRiGa's fr do"
)


class Axis(NamedTuple):
    """What an axis runs over, and the one entry to keep of it, if any, counted from 1."""

    name: str
    pick: int | None = None

    @property
    def role(self) -> str:
        return "realizations" if self.name in _SEPARATE else self.name

    def __str__(self) -> str:
        return self.name if self.pick is None else f"{self.name}={self.pick}"


def parse_axes(axes: str | Sequence[str]) -> list[Axis]:
    """Reads a list such as `"users,antennas,subcarriers=5"`."""
    if not isinstance(axes, Sequence):
        raise ValueError(f"axes must be names such as 'users,antennas', not {axes!r}")
    parsed = []
    for word in axes.replace(",", " ").split() if isinstance(axes, str) else axes:
        name, equals, pick = str(word).lower().partition("=")
        name = name.removesuffix("s") + "s"
        name = next((own for other, own in _SYNONYMS.items() if re.fullmatch(other, name)), name)
        if name not in _NAMES:
            raise ValueError(f"--axes takes the names {', '.join(_NAMES)}, not {word!r}")
        if equals and not (pick.isdecimal() and int(pick) > 0):
            raise ValueError(f"--axes {word}: the entry to keep is a number counted from 1")
        parsed.append(Axis(name, int(pick) if equals else None))
    if "antennas" not in (axis.name for axis in parsed):
        raise ValueError("--axes must name the antennas, as in --axes users,antennas")
    return parsed


def axes_text(axes: Sequence[Axis]) -> str:
    return ",".join(map(str, axes))


def arrange(
    label: str, array: np.ndarray, axes: Sequence[Axis], wideband: bool, doubts: list[str]
) -> np.ndarray:
    """Picks entries, joins parts, sums paths, and merges axes of one role, the first slowest.

    The result is (realizations, band, users, user antennas, antennas). Subcarriers are
    realizations unless they make up the band of a `wideband` channel.
    """
    for position, axis in enumerate(axes):
        length = array.shape[position]
        if axis.pick is not None:
            if axis.pick > length:
                raise ValueError(f"--axes {axis}: that axis of {label} runs from 1 to {length}")
            array = array.take([axis.pick - 1], axis=position)
        elif axis.role in _PARTS:
            if length != 2 or np.iscomplexobj(array):
                found = "is complex already" if np.iscomplexobj(array) else f"has {length} there"
                raise ValueError(f"--axes: parts needs a real axis of length 2; {label} {found}")
            pair = _PARTS[axis.role]
            array = join_pair(
                dict(zip(pair, np.split(array, 2, position), strict=False)), pair, doubts
            )
            if axis.role == "parts":
                doubts += doubt_parts(
                    array, f"--axes {axes_text(axes)}".replace("parts", "polar_parts")
                )
        elif axis.role == "paths":
            with np.errstate(invalid="ignore", over="ignore"):  # The caller checks the result.
                array = array.sum(position, np.result_type(array, float), keepdims=True)
    roles = ["band" if wideband and axis.name == "subcarriers" else axis.role for axis in axes]
    groups = [[index for index, each in enumerate(roles) if each == role] for role in _KEPT]
    order = [index for group in groups for index in group]
    shape = [math.prod(array.shape[index] for index in group) for group in groups]
    return np.moveaxis(array, order, range(len(order))).reshape(shape)


@dataclass(frozen=True)
class Puzzle:
    """An array whose axes are in question.

    Attributes:
        stated: The names that its file gives to the axes.
        delays: The file's array of delays, if that suggests that this one holds paths.
    """

    label: str
    array: np.ndarray
    contents: Contents
    stated: Names = ()
    wideband: bool = False
    delays: str = ""

    def settle(self, given: list[Axis] | None) -> tuple[list[Axis], np.ndarray]:
        """The axes as given, stated by the file or guessed, and the array with just those."""
        names = [axis.name for axis in given] if given else self.stated
        if self.wideband and "subcarriers" not in names and (self.delays or "paths" in names):
            beside = f", as {self.delays} holds their delays" * bool(self.delays)
            raise ValueError(f"{self.label} holds paths{beside}. Paths {_PATHS_FIRST}")
        layout = given or parse_axes(self._guess())
        ranked = self._with_rank(layout)
        if self.wideband and all(axis.name != "subcarriers" for axis in layout):
            offers = self._offers()
            raise ValueError(
                f"--wideband needs an axis of subcarriers, and {self._described()} with the axes "
                f"{axes_text(layout)}: leave out --wideband"
                + f", or name that axis, as in {offers}"
                * ("subcarriers" in offers)
            )
        if self.wideband and self.delays:
            self.contents.warnings.append(f"if {self.delays} is for paths, they {_PATHS_FIRST}")
        stated = self.stated if len(self.stated) == len(layout) else ()
        for name, axis in zip(stated, layout, strict=False):
            if name and axis.role not in (Axis(name).role, name.replace("users", "user_antennas")):
                self.contents.warnings.append(
                    f"--axes takes for {axis.name} what the file calls {name}"
                )
        return layout, ranked

    def _with_rank(self, axes: list[Axis]) -> np.ndarray:
        """The array with one axis for each name, if only axes of length 1 stand in the way."""
        array, missing = self.array, axes[self.array.ndim :]
        if array.ndim == len(axes):
            return array
        if array.squeeze().ndim == len(axes) or array.size == 1:
            return array.squeeze() if array.size > 1 else array.reshape((1,) * len(axes))
        if array.ndim == 1 and sorted(axis.role for axis in axes) == ["antennas", "users"]:
            return array.reshape([-1 if axis.role == "antennas" else 1 for axis in axes])
        # MATLAB drops trailing axes of length 1. Elsewhere the missing axes could be any.
        if self.contents.from_matlab and missing and all(a.role != "antennas" for a in missing):
            self.contents.notes.append(
                f"took the trailing axes {axes_text(missing)} to have length 1"
            )
            return array.reshape(array.shape + (1,) * len(missing))
        raise ValueError(
            f"--axes has {len(axes)} names, but {self._described()}: name every axis, "
            f"or every axis longer than 1, as in {self._offers()}"
        )

    def _guess(self) -> Names:
        """The axes, where the shape leaves little doubt. `contents` is told of the guess."""
        names, open_axes = self._known()
        if not self.stated and (parts := guess_parts_axis(self.array.squeeze())) is not None:
            names[open_axes.pop(parts)] = "parts"
            self.contents.notes.append("took the axis of length 2 for real and imaginary parts")
        missing = [role for role in ("antennas", "users") if role not in names]
        if "antennas" in missing and not open_axes:
            open_axes = [axis for axis, name in enumerate(names) if not name][-1:]
            if not self.array.ndim:
                return ("antennas",)
        if len(open_axes) > len(missing) or ("antennas" in missing and not open_axes):
            origins = self.stated and self.contents.axis_origins
            order = f"the order of {origins}" if origins else "the file's order"
            raise ValueError(
                f"{self._described()}, so its axes cannot be guessed: "
                f"name them in {order}, as in {self._offers()}"
            )
        open_axes.sort(key=lambda axis: -self.array.shape[axis])
        if len(open_axes) == 2 and len({self.array.shape[axis] for axis in open_axes}) == 1:
            flags = [f"--axes {','.join(each)}" for each in self._both_ways(names, open_axes)]
            raise ValueError(
                f"{self._described()}, square, so its axes cannot be guessed: "
                f"add {' or '.join(flags)}"
            )
        for axis, role in zip(open_axes, missing, strict=False):
            names[axis] = role
        guessed = self._spoken(names)
        if len(open_axes) == 2 and 1 in self.array.shape and not self.stated:
            self.contents.warnings.append(
                f"guessed --axes {','.join(guessed)}{self._outcome(guessed)} for the axes longer "
                f"than 1 of {shape_text(self.array.shape)}; if that is wrong, add "
                f"{self._offers(besides=guessed)}"
            )
        elif len(open_axes) == 2:
            self.contents.notes.append("took the shorter axis for the users")
        return guessed

    def _offers(self, besides: Names = ()) -> str:
        """Flags that fit the array, the likeliest first, each with what it would give."""
        tools, general = self._tool_readings(), [(names, "") for names in self._readings()]
        # Simulators keep their axes of length 1, and few people make six axes by hand.
        if self.array.ndim > 5 and tools:
            readings = tools + general[: 4 * (self.array.squeeze().ndim < 5 and not self.delays)]
        else:
            first = 0 if 1 in self.array.shape or self.delays else 2
            readings = general[:first] + tools + general[first:]
        flags: dict[Names, str] = {}
        for names, tool in readings:
            if names != besides and (outcome := self._outcome(names, tool)):
                flags.setdefault(names, f"--axes {','.join(names)}{outcome}")
        if not flags and self.stated:  # The file's own names lead nowhere.
            return replace(self, stated=())._offers()
        caution = self.wideband and any("paths" in names for names, _ in tools)
        offers = " or ".join(flags.values()) or "--axes users,antennas,..."
        return offers + f". Paths and time steps are no band; paths {_PATHS_FIRST}" * caution

    def _known(self) -> tuple[list[str], list[int]]:
        """The names so far, and the axes longer than 1 that lack one."""
        names = list(self.stated or [""] * self.array.ndim)
        if self.wideband and "subcarriers" not in names:  # What passed for realizations may be.
            names = [name.replace("realizations", "") for name in names]
        shape = self.array.shape
        return names, [axis for axis, name in enumerate(names) if not name and shape[axis] > 1]

    def _spoken(self, names: Sequence[str]) -> Names:
        """The names as `--axes` takes them: one for every axis, or for each longer than 1."""
        if not any(name for name, size in zip(names, self.array.shape, strict=True) if size == 1):
            return tuple(filter(None, names))
        return tuple(name or "realizations" for name in names)

    def _both_ways(self, names: list[str], pair: Sequence[int]) -> Iterator[Names]:
        """Two axes as users and antennas, first with the shorter one as the users."""
        shorter, longer = sorted(pair, key=lambda axis: self.array.shape[axis])
        for users, antennas in (shorter, longer), (longer, shorter):
            roles = {users: "users", antennas: "antennas"}
            yield self._spoken([roles.get(axis, name) for axis, name in enumerate(names)])

    def _tool_readings(self) -> list[tuple[Names, str]]:
        """Simulators' layouts, with receive antennas as users of their own and as one user's."""
        readings = []
        for axes, tool in (_MATLAB_TOOLS if self.contents.from_matlab else _PYTHON_TOOLS).items():
            names = tuple(axes.split(","))
            if self.contents.from_matlab and self.array.ndim > 2 and "snapshots" in names:
                names = names[: max(self.array.ndim, len(names) - 1)]
            if len(names) != self.array.ndim or self.stated or np.isrealobj(self.array):
                continue
            antennas, receivers = self._size(names, "antennas"), self._size(names, "user_antennas")
            # A user has fewer antennas than the array that serves it.
            doubtful = "uplink" in tool or len(names) <= axes.count(",")
            if antennas > 1 and (receivers < antennas or not doubtful):
                readings.append((tuple(n.replace("user_antennas", "users") for n in names), tool))
                readings += [(names, tool)] * (1 < receivers <= antennas)
        if self.delays:
            return [reading for reading in readings if "paths" in reading[0]] or readings
        return readings

    def _readings(self) -> Iterator[Names]:
        """MATLAB users put the matrix first, and NumPy users last."""
        names, open_axes = self._known()
        twos = [axis for axis in open_axes if self.array.shape[axis] == 2]
        if twos and np.isrealobj(self.array) and len(open_axes) > 2:
            # Parts come last or, for a neural network, just after the batch.
            parts = min(twos, key=lambda axis: (axis != open_axes[-1], axis != open_axes[1]))
            names[parts] = "parts"
            open_axes.remove(parts)
        missing = [role for role in ("users", "antennas") if role not in names]
        if len(missing) == 2 and len(open_axes) > 1:
            ends = [open_axes[:2], open_axes[-2:]][:: 1 if self.contents.from_matlab else -1]
            between = {3: [open_axes[::2]], 4: [open_axes[1:3]]}.get(len(open_axes), [])
            for pair in ends + between:
                rest = [axis for axis in open_axes if axis not in pair]
                yield from self._both_ways(self._filled(names, rest), pair)
            if len(open_axes) > 2:
                return
        for axis in reversed(open_axes):
            chosen = [*names[:axis], missing[-1] if missing else "", *names[axis + 1 :]]
            if "users" in chosen:  # Several rows for each user are its receive antennas.
                yield self._spoken(self._filled(chosen, open_axes, "users"))
                yield self._spoken(self._filled(chosen, open_axes, "user_antennas"))
            yield self._spoken(self._filled(chosen, open_axes))

    def _filled(self, names: list[str], axes: list[int], role: str = "realizations") -> list[str]:
        """Gives a role to those of `axes` that have none. A band is the one next to the matrix."""
        free = [axis for axis in axes if not names[axis]]
        filled = [role if axis in free else name for axis, name in enumerate(names)]
        if self.wideband and free and "subcarriers" not in names:
            filled[free[0 if self.contents.from_matlab else -1]] = "subcarriers"
        return filled

    def _size(self, names: Names, role: str) -> int:
        shape = self.array.shape if len(names) == self.array.ndim else self.array.squeeze().shape
        return math.prod(size for size, name in zip(shape, names, strict=True) if name == role)

    def _outcome(self, names: Names, tool: str = "") -> str:
        """What the names give, to follow them in a message; nothing if they would be refused."""
        users, each, antennas = (self._size(names, role) for role in _KEPT[2:])
        if "antennas" not in names or antennas > MAX_ANTENNAS or each > MAX_USERS:
            return ""
        if self.wideband and "subcarriers" not in names:
            return ""
        selection = f" --select-users 1-{min(4, MAX_USERS // each)}" * (users * each > MAX_USERS)
        counts = count(users, "user") + f" with {each} antennas each" * (each > 1)
        return f"{selection} ({f'{tool}: ' * bool(tool)}{counts}, {count(antennas, 'antenna')})"

    def _described(self) -> str:
        return f"{self.label} is {shape_text(self.array.shape)}"
