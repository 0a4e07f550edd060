"""What a channel array's axes mean when the user has not said: a guess, or a question."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from manifold_isac.files.formats.contents import Contents, count, shape_text
from manifold_isac.files.formats.parts import guess_parts_axis
from manifold_isac.model.limits import MAX_ANTENNAS, MAX_USERS

Names = tuple[str, ...]

_MOST_SUGGESTIONS = 4
_PYTHON_TOOLS = {
    "realizations,users,users,antennas,antennas,snapshots,subcarriers": "Sionna's h_freq",
    "realizations,users,users,antennas,antennas,paths,snapshots": "Sionna's a",
    "users,users,antennas,antennas,paths,snapshots": "Sionna's a",
    "users,users,antennas,antennas,snapshots,subcarriers": "Sionna's cfr",
    "users,users,antennas,subcarriers": "DeepMIMO",
}
_MATLAB_TOOLS = {
    "users,antennas,paths,snapshots": "QuaDRiGa's coeff",
    "users,antennas,subcarriers,snapshots": "QuaDRiGa's fr",
}


@dataclass(frozen=True)
class Puzzle:
    """An array whose axes are in question. `stated` has the names that its file gives."""

    label: str
    array: np.ndarray
    contents: Contents
    stated: Names = ()
    wideband: bool = False

    def guess(self) -> Names:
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
            raise ValueError(
                f"{self._described()}, so its axes cannot be guessed: "
                f"name them in {self._order()}, as in {self.suggestions()}"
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
        if len(open_axes) == 2:
            self._admit(guessed)
        return guessed

    def suggestions(self, besides: Names = ()) -> str:
        """Flags that fit the array, the likeliest first, each with what it would give."""
        flags: dict[Names, str] = {}
        for names, tool in self._readings():
            if names != besides and (outcome := self._outcome(names, tool)):
                flags.setdefault(names, f"--axes {','.join(names)}{outcome}")
        if not flags and self.stated:  # The file's own names lead nowhere.
            return replace(self, stated=()).suggestions()
        return " or ".join(list(flags.values())[:_MOST_SUGGESTIONS]) or "--axes users,antennas,..."

    def _admit(self, guessed: Names) -> None:
        """Warns where more than the usual rule for a matrix is at stake."""
        if 1 in self.array.shape and not self.stated:
            self.contents.warnings.append(
                f"guessed --axes {','.join(guessed)}{self._outcome(guessed)} for the axes longer "
                f"than 1 of {shape_text(self.array.shape)}; if that is wrong, add "
                f"{self.suggestions(besides=guessed)}"
            )
        else:
            self.contents.notes.append("took the shorter axis for the users")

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

    def _readings(self) -> list[tuple[Names, str]]:
        tools = _MATLAB_TOOLS if self.contents.from_matlab else _PYTHON_TOOLS
        layouts = [(tuple(axes.split(",")), tool) for axes, tool in tools.items()]
        fitting = [
            (names, tool)
            for names, tool in layouts
            if len(names) == self.array.ndim and self._size(names, "antennas") > 1
        ]
        if self.stated or np.isrealobj(self.array):
            fitting = []
        general = [(names, "") for names in self._general_readings()]
        # Simulators keep their axes of length 1, and few people make six axes by hand.
        if self.array.ndim > 5 or 1 in self.array.shape:
            return fitting + general
        return general[:2] + fitting + general[2:]

    def _general_readings(self) -> Iterator[Names]:
        """MATLAB users put the matrix first, and NumPy users last."""
        names, open_axes = self._known()
        twos = [axis for axis in open_axes if self.array.shape[axis] == 2]
        if twos and np.isrealobj(self.array) and len(open_axes) > 2:
            # Parts come last or, for a neural network, just after the batch.
            parts = min(twos, key=lambda axis: (axis != open_axes[-1], axis != open_axes[1]))
            names[parts] = "parts"
            open_axes.remove(parts)
        missing = [role for role in ("users", "antennas") if role not in names]
        if len(missing) < 2 or len(open_axes) < 2:
            for axis in reversed(open_axes):
                chosen = [
                    missing[-1] if missing and each == axis else name
                    for each, name in enumerate(names)
                ]
                if "users" in chosen:  # Several rows for each user are its receive antennas.
                    yield self._spoken(self._filled(chosen, open_axes, "users"))
                yield self._spoken(self._filled(chosen, open_axes))
            return
        ends = [open_axes[:2], open_axes[-2:]]
        for pair in ends if self.contents.from_matlab else ends[::-1]:
            rest = [axis for axis in open_axes if axis not in pair]
            yield from self._both_ways(self._filled(names, rest), pair)
        if len(open_axes) == 2:
            for axis in reversed(open_axes):
                chosen = ["antennas" if each == axis else name for each, name in enumerate(names)]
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
        users, antennas = self._size(names, "users"), self._size(names, "antennas")
        if "antennas" not in names or antennas > MAX_ANTENNAS:
            return ""
        if self.wideband and "subcarriers" not in names:
            return ""
        selection = " --select-users 1-4" * (users > MAX_USERS)
        counts = f"{count(users, 'user')}, {count(antennas, 'antenna')}"
        return f"{selection} ({f'{tool}: ' * bool(tool)}{counts})"

    def _described(self) -> str:
        return f"{self.label} is {shape_text(self.array.shape)}"

    def _order(self) -> str:
        origins = self.contents.axis_origins
        return f"the order of {origins}" if origins and self.stated else "the file's order"
