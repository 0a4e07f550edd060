"""Blocks of rows that blank lines, comments or titles set apart within one table."""

import re
from dataclasses import dataclass

import numpy as np

from manifold_isac.files.formats.parts import Pair, pair_names
from manifold_isac.files.formats.rows import Row


@dataclass
class Blocks:
    """Two or more blocks.

    Attributes:
        sizes: The number of rows in each.
        headings: The text above each, or nothing unless those texts go together.
        second_line: Where the second block starts.
    """

    sizes: np.ndarray
    headings: list[str]
    second_line: int

    @property
    def are_equal(self) -> bool:
        return not np.ptp(self.sizes)

    @property
    def are_a_series(self) -> bool:
        """Whether the headings differ in their numbers at most, as `trial 1` and `trial 2` do."""
        return len(set(map(wording, self.headings))) == 1

    @property
    def parts(self) -> Pair | None:
        """The headings, if they call two blocks the real and the imaginary part."""
        pairs = pair_names(self.headings) if len(self.headings) == 2 and self.are_equal else []
        return pairs[0] if pairs else None

    def joined_warning(self) -> str:
        return (
            f"joined {len(self.sizes)} blocks of rows into one table "
            f"(the second starts in line {self.second_line})"
        )


def find_blocks(lines: np.ndarray, others: list[Row]) -> Blocks | None:
    """The blocks of the data in `lines`, given the `others`, the rows that hold none."""
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    if not len(starts):
        return None
    above: dict[int, list[str]] = {}
    places = np.searchsorted(lines, [row.line for row in others]).tolist()
    for place, row in zip(places, others, strict=True):
        above.setdefault(place, []).append(row_text(row))
    headings = _headings(list(above.values())) if 0 in above and len(above) > 1 else []
    if headings:  # A blank line within a headed block parts nothing.
        starts = np.array(list(above)[1:])
    elif len(starts) + 1 == len(lines):  # Double spacing.
        return None
    return Blocks(np.diff(starts, prepend=0, append=len(lines)), headings, int(lines[starts[0]]))


def row_text(row: Row) -> str:
    return " ".join(filter(None, row.fields))


def wording(text: str) -> str:
    """A heading without what its numbers say."""
    return re.sub(r"[-+]?[\d.]+", "0", text)


def _headings(groups: list[list[str]]) -> list[str]:
    """Of the lines above each block, those that recur, or that call two blocks the two parts."""
    recurring = set.intersection(*(set(map(wording, group)) for group in groups))
    if recurring:
        return [" ".join(text for text in group if wording(text) in recurring) for group in groups]
    nearest = [group[-1] for group in groups]
    return nearest if len(groups) == 2 and pair_names(nearest) else []
