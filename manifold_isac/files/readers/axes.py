"""From an array with any axes to one of (realizations, users, antennas)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import shape_text
from manifold_isac.files.formats.parts import guess_parts_axis, join_parts

_KEPT = ("realizations", "users", "antennas")
_ROLES = {
    "users": "users",
    "antennas": "antennas",
    "realizations": "realizations",
    "subcarriers": "realizations",
    "snapshots": "realizations",
    "paths": "paths",
    "parts": "parts",
}


class Axis(NamedTuple):
    """What an axis runs over, and the one entry to keep of it, if any, counted from 1."""

    name: str
    pick: int | None = None

    @property
    def role(self) -> str:
        return _ROLES[self.name]

    def __str__(self) -> str:
        return self.name if self.pick is None else f"{self.name}={self.pick}"


def parse_axes(axes: str | Sequence[str]) -> list[Axis]:
    """Reads a list such as `"users,antennas,subcarriers=5"`."""
    if not isinstance(axes, Sequence):
        raise ValueError(f"axes must be names such as 'users,antennas', not {axes!r}")
    parsed = []
    for word in axes.replace(",", " ").split() if isinstance(axes, str) else axes:
        name, equals, pick = str(word).lower().partition("=")
        name = name.replace("realis", "realiz").removesuffix("s") + "s"
        if name not in _ROLES:
            raise ValueError(f"--axes takes the names {', '.join(_ROLES)}, not {word!r}")
        if equals and not (pick.isdecimal() and int(pick) > 0):
            raise ValueError(f"--axes {word}: the entry to keep is a number counted from 1")
        parsed.append(Axis(name, int(pick) if equals else None))
    if "antennas" not in (axis.name for axis in parsed):
        raise ValueError("--axes must name the antennas, as in --axes users,antennas")
    return parsed


def guess_axes(label: str, array: np.ndarray) -> list[Axis]:
    """The meaning of the axes longer than 1, where the shape leaves no doubt."""
    squeezed = array.squeeze()
    parts = guess_parts_axis(squeezed)
    lengths = [length for axis, length in enumerate(squeezed.shape) if axis != parts]
    described = f"{label} is {shape_text(array.shape)}"
    if len(lengths) > 2:
        rest = ",realizations" * (squeezed.ndim - 3)
        rest += ",parts" if np.isrealobj(array) and squeezed.shape[-1] == 2 else ",realizations"
        raise ValueError(
            f"{described}, so its axes cannot be guessed: name them in the file's order, as in "
            f"--axes users,antennas{rest} or --axes antennas,users{rest}"
        )
    if len(lengths) < 2:
        return [Axis("antennas")]
    users_first, antennas_first = (
        [Axis(name) for name in names] for names in (("users", "antennas"), ("antennas", "users"))
    )
    if parts is not None:
        users_first.insert(parts, Axis("parts"))
        antennas_first.insert(parts, Axis("parts"))
    if lengths[0] == lengths[1]:
        raise ValueError(
            f"{described}, square, so its axes cannot be guessed: "
            f"add --axes {axes_text(users_first)} or --axes {axes_text(antennas_first)}"
        )
    return users_first if lengths[0] < lengths[1] else antennas_first


def axes_text(axes: Sequence[Axis]) -> str:
    return ",".join(map(str, axes))


def arrange(label: str, array: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
    """Picks entries, joins parts, sums paths, and merges axes of one role, the first slowest."""
    array = _with_rank(label, array, axes)
    for position, axis in enumerate(axes):
        length = array.shape[position]
        if axis.pick is not None:
            if axis.pick > length:
                raise ValueError(f"--axes {axis}: that axis of {label} runs from 1 to {length}")
            array = array.take([axis.pick - 1], axis=position)
        elif axis.role == "parts":
            if length != 2 or np.iscomplexobj(array):
                found = "is complex already" if np.iscomplexobj(array) else f"has {length} there"
                raise ValueError(f"--axes: parts needs a real axis of length 2; {label} {found}")
            array = join_parts(*np.split(array, 2, axis=position))
        elif axis.role == "paths":
            with np.errstate(invalid="ignore", over="ignore"):  # The caller checks the result.
                array = array.sum(position, np.result_type(array, float), keepdims=True)
    groups = [[index for index, axis in enumerate(axes) if axis.role == role] for role in _KEPT]
    order = [index for group in groups for index in group]
    shape = [math.prod(array.shape[index] for index in group) for group in groups]
    return np.moveaxis(array, order, range(len(order))).reshape(shape)


def _with_rank(label: str, array: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
    """The array with one axis for each name, where only axes of length 1 stand in the way."""
    if array.ndim == len(axes):
        return array
    if array.squeeze().ndim == len(axes) or array.size == 1:
        return array.squeeze() if array.size > 1 else array.reshape((1,) * len(axes))
    if array.ndim == 1 and sorted(axis.role for axis in axes) == ["antennas", "users"]:
        return array.reshape([-1 if axis.role == "antennas" else 1 for axis in axes])
    # MATLAB drops trailing axes of length 1.
    missing = axes[array.ndim :]
    if missing and all(axis.role != "antennas" for axis in missing):
        return array.reshape(array.shape + (1,) * len(missing))
    raise ValueError(
        f"--axes has {len(axes)} names, but {label} is {shape_text(array.shape)}: "
        "name every axis, or every axis longer than 1"
    )
