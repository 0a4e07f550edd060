"""From an array with any axes to one of (realizations, subcarriers, users, antennas)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.parts import join_parts

_KEPT = ("realizations", "band", "users", "antennas")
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


def axes_text(axes: Sequence[Axis]) -> str:
    return ",".join(map(str, axes))


def arrange(label: str, array: np.ndarray, axes: Sequence[Axis], wideband: bool) -> np.ndarray:
    """Picks entries, joins parts, sums paths, and merges axes of one role, the first slowest.

    Subcarriers are realizations unless they make up the band of a `wideband` channel.
    """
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
    roles = ["band" if wideband and axis.name == "subcarriers" else axis.role for axis in axes]
    groups = [[index for index, each in enumerate(roles) if each == role] for role in _KEPT]
    order = [index for group in groups for index in group]
    shape = [math.prod(array.shape[index] for index in group) for group in groups]
    return np.moveaxis(array, order, range(len(order))).reshape(shape)


def with_rank(array: np.ndarray, axes: Sequence[Axis], from_matlab: bool) -> np.ndarray | None:
    """The array with one axis for each name, if only axes of length 1 stand in the way."""
    if array.ndim == len(axes):
        return array
    if array.squeeze().ndim == len(axes) or array.size == 1:
        return array.squeeze() if array.size > 1 else array.reshape((1,) * len(axes))
    if array.ndim == 1 and sorted(axis.role for axis in axes) == ["antennas", "users"]:
        return array.reshape([-1 if axis.role == "antennas" else 1 for axis in axes])
    # MATLAB drops trailing axes of length 1. Elsewhere the missing axes could be any.
    missing = axes[array.ndim :]
    if from_matlab and missing and all(axis.role != "antennas" for axis in missing):
        return array.reshape(array.shape + (1,) * len(missing))
    return None
