"""The names of a table's columns, found among the rows above it."""

import re
from collections import Counter

from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.parts import pair_names
from manifold_isac.files.formats.rows import Row

_HEADER_ROWS = 4


def find_header(above: list[Row], positions: list[int], width: int) -> dict[int, str]:
    """Each column's name by its position, or nothing if no row names those at `positions`."""
    best: dict[int, str] = {}
    best_rank = (False, False, False)
    upper: list[str] = []
    for row in above[-_HEADER_ROWS:]:
        # R and MATLAB leave out the corner above a column of labels.
        fields = [""] * (len(row.fields) == width - 1 and positions[0] == 1) + row.fields
        fields += [""] * (width - len(fields))
        names = [fields[position] for position in positions]
        pairs = pair_names(fields)
        # Rows of group names or of units may surround the one that names the columns.
        rank = (bool(pairs), len(set(names)) == len(names), bool(re.search(r"\d", names[-1])))
        fits = all(names[1:]) and any(names) and (len(fields) == width or pairs)
        if fits and rank >= best_rank:
            if empty := [name for pair in pairs for name in pair[:2] if name not in names]:
                raise Unreadable(f"has no values in its column {empty[0]}")
            distinct = zip(positions, _distinct(names, upper), strict=True)
            best, best_rank = dict(enumerate(fields)) | dict(distinct), rank
        upper = names
    return best


def _distinct(names: list[str], groups: list[str]) -> list[str]:
    """Tells repeated names apart by the group above each, or else by counting them."""
    if len(set(names)) == len(names):
        return names
    group, grouped = "", []
    for name, label in zip(names, groups, strict=False):
        group = label or group
        grouped.append(f"{group} {name}".strip())
    if len(set(grouped)) == len(names):
        return grouped
    totals = Counter(names)
    seen: Counter[str] = Counter()
    counted = []
    for name in names:
        seen[name] += 1
        counted.append(f"{name} {seen[name]}" if totals[name] > 1 else name)
    return counted


def numbers_the_columns(body: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2, ... or 1, 2, 3, ... above data of another look."""
    labels = [text for text in body[0].fields if text.isdecimal()]
    if len(body) < 2 or len(labels) != body[0].number_count or labels[:1] not in (["0"], ["1"]):
        return False
    counts = [int(label) - int(labels[0]) for label in labels] == list(range(len(labels)))
    below = [text for row in body[1:] for text in row.fields[-len(labels) :]]
    enough = len(labels) > 1 or body[0].numbers[0] is None or labels == ["0"]
    return counts and enough and not any(text.lstrip("+-").isdecimal() for text in below)
