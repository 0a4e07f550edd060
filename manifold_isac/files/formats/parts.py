"""Real and imaginary parts that are stored apart: telling them by name, and joining them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

_MARKS = (
    ("real", "imaginary"),
    ("real", "imag"),
    ("in-phase", "quadrature"),
    ("in_phase", "quadrature"),
    ("inphase", "quadrature"),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
)


class Pair(NamedTuple):
    """Two names that differ only in the mark of their part, and the `stem` they share."""

    real: str
    imaginary: str
    stem: str


def pair_names(names: Iterable[str]) -> list[Pair]:
    """The pairs among `names`, such as H_real and H_imag, or I1 and Q1, in any letter case."""
    unpaired = {name.lower(): name for name in names}
    pairs = []
    for key, name in list(unpaired.items()):
        for partner, stem in _partners(name):
            if key in unpaired and partner in unpaired:
                pairs.append(Pair(unpaired.pop(key), unpaired.pop(partner), stem))
    return pairs


def find_pairs(arrays: Mapping[str, np.ndarray]) -> list[Pair]:
    """The pairs of real arrays whose names and shapes go together."""
    pairs = pair_names(name for name, array in arrays.items() if array.dtype.kind in "iuf")
    return [pair for pair in pairs if arrays[pair.real].shape == arrays[pair.imaginary].shape]


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    # real + 1j * imaginary would warn at an infinity, and keep single precision.
    joined = np.array(real, dtype=complex)
    joined.imag = imaginary
    return joined


def guess_parts_axis(array: np.ndarray) -> int | None:
    """The first or last of a real array's three axes, if it alone has length 2."""
    if np.isrealobj(array) and array.ndim == 3 and array.shape.count(2) == 1:
        axis = array.shape.index(2)
        return None if axis == 1 else axis
    return None


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """Each name that the imaginary part could have if `name` were the real part, with the stem."""
    for real, imaginary in _MARKS:
        for mark in re.finditer(real, name, re.IGNORECASE):
            before, after = name[: mark.start()], name[mark.end() :]
            yield (before + imaginary + after).lower(), (before + after).strip(" _-./()[]")
