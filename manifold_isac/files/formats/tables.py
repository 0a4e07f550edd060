"""The table of named columns that every format gives, and the user's say in how it is read."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import chain, cycle, islice
from typing import NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import Contents, Unreadable, quoted, shorten
from manifold_isac.files.formats.vocabulary import (
    QUANTITIES,
    SUMMARY,
    Arrays,
    Pair,
    axis_of_index,
    meaning,
    named_parts,
    pair_names,
    unit_of,
)

Columns = str | Sequence[str] | Mapping[str, str]
Where = str | Sequence[str] | Mapping[str, object]

ROLES = (
    "user, user_antennas, antenna, subcarrier, realization, path, value, real, imag, magnitude, "
    "phase, x, y, z, input, output, gain or ignore"
)
_PART = re.compile(r"(?i)(?:(?:in|out)(?:put)?[_ ])?(?:re(?:al)?|im(?:ag|aginary)?|[iq]|value)")


class Blocks(NamedTuple):
    """Two or more runs of rows that blank lines, comments or titles set apart.

    Attributes:
        sizes: The number of rows in each.
        headings: The text above each, or nothing unless those texts go together.
        second_line: Where the second block starts.
    """

    sizes: np.ndarray
    headings: list[str]
    second_line: int

    @property
    def are_a_series(self) -> bool:
        """Whether the headings differ in their numbers at most, as `trial 1` and `trial 2` do."""
        return len(set(map(wording, self.headings))) == 1

    @property
    def parts(self) -> Pair | None:
        """The headings of two equal blocks, if they name the parts of complex numbers."""
        return None if np.ptp(self.sizes) else named_parts(self.headings)

    def __str__(self) -> str:
        return f"{len(self.sizes)} blocks of rows (the second starts in line {self.second_line})"


@dataclass
class Table:
    """Columns of one length, whose names tell their roles and units.

    Attributes:
        columns: From left to right, by name, or by their number from 1 if they have none.
        labels: For each column of text, the labels that its values count through.
        faults: Why a column cannot be used, which matters unless it is known to hold no data.
        title: The text around the table, which may state a unit.
        blocks: The blocks that the rows come in, if there are several.
        declared: Whether the user gave columns their roles.
    """

    columns: Arrays
    labels: dict[str, list[str]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    title: str = ""
    blocks: Blocks | None = None
    declared: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def numbers(self) -> Arrays:
        return {name: column for name, column in self.columns.items() if name not in self.labels}

    @property
    def has_header(self) -> bool:
        return not all(map(str.isdecimal, self.columns))

    def add(self, name: str, values: np.ndarray) -> None:
        if values.dtype.kind == "U":
            texts, codes = np.unique(values, return_inverse=True)
            self.add_labels(name, codes, texts.tolist())
        else:
            self.columns[name] = values

    def add_labels(self, name: str, codes: np.ndarray, texts: Sequence[str]) -> None:
        """UE2 comes before UE10. Labels that are not numbered keep the order of their rows."""
        present, keys = np.unique(codes, return_index=True)
        if stem := re.fullmatch(r"(\D*)\d+(\D*)", texts[present[0]]):
            numbered = re.compile(rf"{re.escape(stem[1])}(\d{{1,9}}){re.escape(stem[2])}")
            labels = [texts[code] for code in present]
            numbers = [numbered.fullmatch(label) for label in labels]
            if all(map(lambda label, number: number or SUMMARY.fullmatch(label), labels, numbers)):
                keys = np.array([int(number[1]) if number else 10**9 for number in numbers])
        order = present[keys.argsort(kind="stable")]
        ranks = np.zeros(len(texts), np.int32)
        ranks[order] = np.arange(len(order))
        self.columns[name], self.labels[name] = ranks[codes], [texts[code] for code in order]

    def prepare(self, columns: Columns | None, where: Where | None) -> None:
        """Leaves out what is no data, gives the `columns` their roles, and picks the rows."""
        self._drop_summaries()
        self._turn()
        conditions = [(self._find("--where", key)[0], value) for key, value in _items(where)]
        names = self._declared_names(_items(columns))
        for name, value in conditions:
            if name in self.faults and "" in self.labels.get(name, [""]):
                raise Unreadable(f"{self.faults[name]}, and --where needs {name} in every row")
            self._pick(name, value)
        for name, _ in conditions:
            if names.get(name, "ignore") == "ignore" and meaning(name).role not in tuple("xyz"):
                names[name] = "ignore"
        for name, fault in self.faults.items():
            if meaning(names.get(name, name)).role not in ("other", "time", "counter"):
                advice = f"; if that column is no data, add --columns {quoted(f'{name}=ignore')}"
                part = name in chain(*pair_names(self.columns))
                spare = (
                    name in self.labels or meaning(name).role in ("", "subcarriers")
                ) and not part
                raise Unreadable(fault + advice * spare)
            if meaning(name).role == "counter":  # A row without a number may be no data.
                self.warnings.append(f"left out column {name}, but kept the row though it {fault}")
            self.notes.append(f"left out the incomplete column {name}")
            names[name] = "ignore"
        kept = [name for name in self.columns if names.get(name) != "ignore"]
        new = dict(zip(kept, distinct([names.get(name, name) for name in kept]), strict=True))
        self.labels = {new[name]: texts for name, texts in self.labels.items() if name in new}
        self.columns = {new[name]: self.columns[name] for name in kept}
        self.declared = bool(columns)
        if renamed := [f"{name} as {new[name]}" for name in new if name != new[name]]:
            self.notes.append(f"read column {shorten(renamed, 6)}")
        if not self.numbers:
            raise Unreadable("has no column of numbers left")

    def where_advice(self, name: str) -> str:
        """The flag that keeps the rows with the first of a column's values."""
        values = [self._shown(name, value) for value in np.unique(self.columns[name])]
        flag = quoted(f"{name}={values[0]}")
        return f"keep the rows of one of {shorten(values, 8)}, as in --where {flag}"

    def join_blocks(self) -> None:
        if self.blocks and self.blocks.sizes.max() > 1:
            self.warnings.append(f"joined {self.blocks} into one table; --where block=1 keeps one")

    def _shown(self, name: str, value: float) -> str:
        return self.labels[name][int(value)] if name in self.labels else f"{value:.12g}"

    def _keep(self, rows: np.ndarray) -> None:
        self.columns = {name: column[rows] for name, column in self.columns.items()}
        if self.blocks:
            sizes = np.add.reduceat(rows * 1, self.blocks.sizes.cumsum() - self.blocks.sizes)
            headings = [text for text, n in zip(self.blocks.headings, sizes, strict=False) if n]
            left = self.blocks._replace(sizes=sizes[sizes > 0], headings=headings)
            self.blocks = left if len(left.sizes) > 1 else None

    def _drop_summaries(self) -> None:
        """A label that recurs, as "max" may among biases, is no summary unless it is a total."""
        for name, labels in self.labels.items():
            remarks = name != next(iter(self.columns)) and meaning(name).role in ("", "other")
            for label in filter(SUMMARY.fullmatch, labels):
                rows = self.columns[name] == labels.index(label)
                # As a remark, "max" marks a row of data, and only a last mean or total is none.
                if remarks and not (rows[-1] and re.match("(?i)total|sum|mean|av", label)):
                    continue
                if not rows.all() and (rows.sum() == 1 or "total" in label.lower()):
                    self.warnings.append(f"left out the row {label!r}, which is a summary")
                    self._keep(~rows)

    def _turn(self) -> None:
        """Makes columns of rows whose labels are names such as `Pin` and `Pout`."""
        first, codes = next(iter(self.columns.items()))
        labels = self.labels.get(first, [])
        if not 1 < len(labels) == len(codes) <= 64 or len(self.labels) > 1 or self.faults:
            return
        kinds = {(said.role, said.side) for said in map(meaning, labels)}
        named = [role for role, _ in kinds if role in QUANTITIES]
        if len(named) > 1 or pair_names(labels):
            rows = np.column_stack(list(self.numbers.values()))
            self.columns = {labels[code]: row for code, row in zip(codes, rows, strict=True)}
            self.labels, self.blocks = {}, None
            self.notes.append("took the named rows for columns")

    def _find(self, flag: str, key: str) -> list[str]:
        """The columns with this name, number, pattern, name but for a unit, or role."""
        names, wanted = list(self.columns), key.lower()
        if wanted == "block" and self.blocks and key not in names:
            sizes = self.blocks.sizes
            self.columns[key] = np.repeat(np.arange(1, len(sizes) + 1), sizes)
            return [key]
        said = meaning(key)
        for fits in (
            lambda place, name: name == key,
            lambda place, name: str(place) == key or fnmatchcase(name.lower(), wanted),
            lambda place, name: re.match(rf"{re.escape(wanted)} *[\W_]", name.lower()),
            lambda place, name: (
                said.role not in ("", "other")
                and not said.rest
                and meaning(name).role == said.role
                and said.side in ("", meaning(name).side)
            ),
        ):
            found = [name for place, name in enumerate(names, 1) if fits(place, name)]
            if len(found) == 1 or (found and flag == "--columns"):
                return found
        raise Unreadable(f"has no one column {key!r} for {flag}; it has {shorten(names)}")

    def _declared_names(self, items: list[tuple[str, str]]) -> dict[str, str]:
        """A new name for each column that the user speaks of, which says its role and unit."""
        listed = [role for key, role in items if not key]
        names = list(self.columns)
        if listed[-1:] == ["..."] and len(listed) > 1:
            listed.pop()
            two = pair_names(listed[-2:]) or "phase" in (meaning(r).role for r in listed[-2:])
            listed = list(islice(chain(listed, cycle(listed[-1 - bool(two) :])), len(names)))
        elif len(listed) == len(self.numbers):
            names = list(self.numbers)
        if len(listed) > len(names):
            raise Unreadable(f"has {len(names)} columns, and --columns lists {len(listed)}")
        roles = dict(zip(names, listed, strict=False))
        for key, role in items:
            roles |= dict.fromkeys(self._find("--columns", key) if key else [], role)
        if listed and (rest := [n for n in self.numbers if n not in roles and n.isdecimal()]):
            self.warnings.append(f"left out column {shorten(rest)}, which --columns does not list")
            roles |= dict.fromkeys(rest, "ignore")
        return {name: _declared_name(name, role) for name, role in roles.items()}

    def _pick(self, name: str, value: str) -> None:
        column = self.columns[name]
        if column.ndim > 1:
            raise Unreadable(f"has no rows for --where to pick, as {name} is no vector")
        if name in self.labels:
            texts = self.labels[name]
            rows = np.array([text == value for text in texts])
            rows = (rows if rows.any() else np.char.lower(texts) == value.lower())[column]
        else:
            number, own = quantity(value), meaning(name)
            if number and number[1] not in ("", own.unit):
                given = own._replace(unit=number[1])
                convertible = given.dimension == own.dimension and given.size and own.size
                number = (number[0] * given.size / own.size, "") if convertible else None
            precision = 1e-6 if column.dtype == np.float32 else 1e-11
            rows = np.isclose(column, number[0] if number else np.nan, precision, 0)
        if not rows.any():
            raise Unreadable(f"has no row with {name}={value}: {self.where_advice(name)}")
        self.notes.append(f"kept the {rows.sum()} rows with {name}={value}")
        self._keep(rows)


def quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit, if any, of a text such as "2.4 GHz"."""
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *(.*)", text.strip())
    unit = unit_of(match[2]) if match else ""
    return (float(match[1]), unit) if match and (unit or not match[2]) else None


def _items(given: object) -> list[tuple[str, str]]:
    """Keys and values. A list of roles from left to right has empty keys."""
    if isinstance(given, Mapping):
        return [(str(key), str(value)) for key, value in given.items()]
    if isinstance(given, str):
        given = re.split(r",(?![^()]*\))", given)
    items = [str(item).rpartition("=") for item in (given if isinstance(given, Iterable) else [])]
    return [(key.strip(), value.strip()) for key, _, value in items]


def check_say(columns: Columns | None, where: Where | None) -> None:
    if columns is not None and not _items(columns):
        raise ValueError(f"--columns takes roles, such as input:dBm,gain:dB, not {columns!r}")
    if where is not None and not (_items(where) and all(key for key, _ in _items(where))):
        raise ValueError(f"--where takes COLUMN=VALUE, such as frequency=2GHz, not {where!r}")


def _declared_name(name: str, given: str) -> str:
    """A role keeps the unit that the file states, and a unit the role."""
    role, colon, unit = given.partition(":")
    if not colon and unit_of(role):
        role, unit = "", role
    if given.lower() in ("", "-", "_", "ignore", "skip"):
        return "ignore"
    if unit and not unit_of(unit):
        raise Unreadable(f"cannot have --columns {given}: units are such as dBm, mW, dB, deg or mm")
    said = meaning(role)
    if role and not (said.role or said.side or _PART.fullmatch(role)):
        raise Unreadable(f"cannot have --columns {given}: the roles are {ROLES}")
    unit = unit_of(unit) or said.unit or meaning(name).unit
    if not role and meaning(name).role in ("counter", "other"):  # A pattern may cover those too.
        return name
    if not role and meaning(name).role not in ("", meaning(f"{name} ({unit})").role):
        raise Unreadable(f"needs a role as well as the unit {unit} for column {name} in --columns")
    name = f"column {name}" if name.isdecimal() else name
    return f"{role or name} ({unit})" if unit and not said.unit else role


def distinct(names: list[str]) -> list[str]:
    """Tells repeated names apart by counting them."""
    totals, seen = Counter(names), Counter[str]()
    counted = []
    for name in names:
        seen[name] += 1
        counted.append(f"{name} {seen[name]}" if totals[name] > 1 else name)
    return counted


def wording(text: str) -> str:
    """A heading without what its numbers say."""
    return re.sub(r"[-+]?[\d.]+", "0", text)


def is_whole(column: np.ndarray) -> bool:
    return np.isrealobj(column) and all(
        (np.isfinite(part) & (part == part.round())).all() for part in (column[:16], column)
    )


def counts_rows(column: np.ndarray) -> bool:
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def without_counter(columns: Arrays) -> Arrays:
    """Drops the columns that only number the rows, as their names or a first one's values show."""

    def is_counter(place: int, name: str, column: np.ndarray) -> bool:
        if (place and name.isdecimal()) or not is_whole(column):
            return False
        if meaning(name).role == "counter" or axis_of_index(name):
            return True
        if place or not counts_rows(column) or pair_names([name, *islice(columns, 1, 3)]):
            return False
        return len(column) > 7 or any(map(np.iscomplexobj, columns.values()))

    items = enumerate(columns.items())
    return dict(item for place, item in items if not is_counter(place, *item)) or columns


def gather_table(contents: Contents, variable: str | None, listed: Columns | None) -> Table | None:
    """The likeliest set of arrays of one shape as a table, or else the columns of one matrix.

    Args:
        contents: Of a file that is no text.
        variable: The struct, group or matrix to look in.
        listed: The user's roles, which may tell the arrays, or which way a matrix lies.
    """
    inside = re.compile(re.escape(variable or "") + r"($|[./{(])" * bool(variable))
    found = {name: array for name, array in contents.arrays.items() if inside.match(name)}
    # The scalars of a struct array or of cells, such as step(1).Pin and step(2).Pin, are a column.
    records: dict[str, list[object]] = {}
    for name, array in found.items():
        if array.size == 1 and (column := re.sub(r"[({]\d+[)}]", "", name, count=1)) != name:
            records.setdefault(column, []).append(array.item())
    shapes: dict[tuple[int, ...], Arrays] = {}
    for name, array in (found | {key: np.array(each) for key, each in records.items()}).items():
        if array.size > 1:
            shapes.setdefault(array.squeeze().shape, {})[name] = array.squeeze()
    if not shapes:
        return None
    keys = [key for key, _ in _items(listed)]

    def promise(group: Arrays) -> tuple[bool, bool, int]:
        named = sum(bool(meaning(name).role) for name in islice(group, 64))
        return bool(group.keys() & keys), named > 1, sum(array.size for array in group.values())

    group = max(shapes.values(), key=promise)
    (name, matrix), *others = group.items()
    if not others and matrix.ndim == 2:
        # Real columns are long, unless the user lists as many as the matrix has.
        stored = np.iscomplexobj(matrix) or "..." in str(listed) or len(keys) == matrix.shape[1]
        columns = matrix.T if stored or len(matrix) >= matrix.shape[1] else matrix
        numbered = {str(number): column for number, column in enumerate(columns, 1)}
        return Table(numbered, title=f"{name} {contents.remarks()}")
    parents = {re.sub(r"[^./]*$", "", name) for name in group}
    parent = parents.pop() if len(parents) == 1 else ""
    table = Table({}, title=f"{parent} {contents.remarks()}")
    for name, array in group.items():
        if array.dtype.kind == "f" and np.isnan(array).all():
            table.notes.append(f"left out the empty column {name}")
        else:
            table.add(name.removeprefix(parent), array)
    return table if table.numbers else None
