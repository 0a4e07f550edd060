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
        headings: The text above each, or nothing unless every block has some.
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
        return len({re.sub(r"[-+]?[\d.]+", "0", text) for text in self.headings}) == 1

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
        above.setdefault(place, []).append(" ".join(filter(None, row.fields)))
    headings = []
    if 0 in above and all(start in above for start in starts):
        # The file's own title may stand above the first block's.
        depth = min(len(above[start]) for start in starts.tolist())
        headings = [" ".join(above[start][-depth:]) for start in [0, *starts.tolist()]]
    if len(starts) + 1 == len(lines) and not headings:  # Double spacing.
        return None
    return Blocks(np.diff(starts, prepend=0, append=len(lines)), headings, int(lines[starts[0]]))
