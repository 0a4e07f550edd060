"""Text cut into rows of fields and numbers, in whatever encoding, separator and decimal mark.

A long text is judged by a sample. NumPy then parses the lines that look like its typical one. All
others are read one by one, so that a fault is still named by line and column.
"""

import codecs
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import repeat
from typing import IO, NamedTuple

import numpy as np

from manifold_isac.files.formats.contents import Unreadable, too_large

Line = tuple[int, str]

MAX_TEXT_BYTES = 2**26
# A longer text is judged by a sample of about this size, and parsed in bulk.
SAMPLE_CHARACTERS = 2**13
# Small enough that a stretch with a fault is soon read again field by field.
_STRETCH_CHARACTERS = 2**16
# UTF-32's mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_TYPOGRAPHY = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width ASCII.
    **dict.fromkeys((0x2010, 0x2011, 0x2012, 0x2013, 0x2212), ord("-")),
    **dict.fromkeys((0x1A, 0x200B, 0xFEFF)),
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_REAL = rf"[+-]?{_UNSIGNED}"
_IMAGINARY = rf"(?:{_UNSIGNED} *\*? *(?:im|i|j)|[ij] *\*? *{_UNSIGNED})"
_NUMBER = re.compile(
    rf"(?P<real>{_REAL})(?: *(?P<sign>[+-]|\+ *-) *(?P<imaginary>{_IMAGINARY}|[ij]))?"
    rf"|(?P<lone_sign>[+-]?)(?P<lone>{_UNSIGNED}[ij])",
    re.ASCII,
)
_PLAIN = r"[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?"
_PLAIN_NUMBER = re.compile(rf"(\()?(-?{_PLAIN})(?:([+-]{_PLAIN})[ij](?(1)\))|(?(1)(?!)))")
_LONGEST_NUMBER = 200
_LITERAL = re.compile(
    r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?(\[[^=]*\])(?:,\s*shape=\([\d, ]*\))?(?:,\s*dtype=[\w.]+)?"
    r"\)?;?\s*"
)
_ELLIPSIS = re.compile(r"[\[\s]*(?:\.{2,}|[…⋮⋯⋱])[\],\s]*")
# MATLAB's display gives itself away in its first lines.
_HEAD_CHARACTERS = 4096
# Spreadsheet errors such as #DIV/0! and #N/A are values, not comments.
_COMMENT = re.compile(r"\s*(?:%|//|#(?![A-Z/0]+[!?]|N/A|NV\b|#*[,;\t]))+")
_SPACED_FIELD = re.compile(
    r"""\([^()]*\) | "[^"]*" | \S*[\d.][ ]*[+-][ ]*-?[\d.,]+(?:e[+-]?\d+)?[ij](?!\S) | \S+""",
    re.VERBOSE | re.IGNORECASE,
)
# On a tie the earlier one wins: a comma beside another separator is a decimal mark.
_SEPARATORS = (";", "\t", "|", ",", " ")
_SCORED_LINES = 40
_SCORED_CHARACTERS = 1000
_MOST_SAMPLE_LINES = 200
_DECORATION = re.compile(r"\s*(?:```.*|\"?sep=.\"?|[-=|:+ ]{3,})\s*", re.IGNORECASE)
_ORDERED_PAIR = re.compile(r"\( *([\w.+-]+) *, *([\w.+-]+) *\)")
_MISCUT = re.compile(r"\d+ *[;\t|] *[+-]?\d+|(?:dBm?|[cm]?m|m?W|deg|rad)[,;][+-]?\d[\d.,]*")
_NUMBERED_LABEL = re.compile(r"(?<=[^\W\d]{2}) (?=\d+\t)")
_SPLIT_DECIMAL = re.compile(r"-?\d+,\d+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TO_PYTHON = str.maketrans("iIJdD", "jjjee")
_TO_SPACES = str.maketrans("(),;|", "     ")


def read_text(stream: IO[bytes]) -> str:
    """The text of a file in any usual encoding, with plain characters and line ends."""
    if stream.seek(0, io.SEEK_END) > MAX_TEXT_BYTES:
        raise too_large(f"more than {MAX_TEXT_BYTES >> 20} MiB of text")
    stream.seek(0)
    text = plain_characters(_decode(stream.read()))
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise Unreadable("is neither text nor an intact .mat, .h5, .npy, .npz or .xlsx file")
    if "\r" in text:
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    return text


def _decode(raw: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(marks):
            return raw.decode(encoding)
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    for half, encoding in ((raw[1:65536:2], "utf-16-le"), (raw[:65536:2], "utf-16-be")):
        if half.count(0) > 0.9 * len(half):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and signs, so a wrong guess garbles only titles.
        return raw.decode("cp1252", errors="replace")


def plain_characters(text: str) -> str:
    """Turns typographic signs and full-width digits into ASCII, and drops invisible marks."""
    # str.translate is a hundred times slower on a text with one character beyond ASCII.
    for code in [0x1A] if text.isascii() else _TYPOGRAPHY:
        if chr(code) in text:
            text = text.replace(chr(code), chr(code).translate(_TYPOGRAPHY))
    return text


def parse_number(field: str) -> complex | float | None:
    """The number in a field, as a float if it is written as a real one, or else None.

    A comma counts as a decimal mark; the caller makes sure that it is one.
    """
    if len(field) > _LONGEST_NUMBER:
        return None
    if plain := _PLAIN_NUMBER.fullmatch(field):  # A short cut for the rows of a wide table.
        return complex(float(plain[2]), float(plain[3])) if plain[3] else float(plain[2])
    text = field.lower()
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1].strip() if bracketed else text)
    if not match:
        return None
    if match["lone"]:
        return complex(0, _imaginary(match["lone_sign"], match["lone"]))
    if match["imaginary"]:
        return complex(_float(match["real"]), _imaginary(match["sign"], match["imaginary"]))
    # To an accountant (0.5) is negative, and to anyone else it is not.
    return None if bracketed else _float(text)


def _float(text: str) -> float:
    return float(text.replace(",", ".").replace("d", "e"))


def _imaginary(sign: str, text: str) -> float:
    size = _float(re.sub(r"im$|[ij]$|^j|^i(?!nf)|[ *]", "", text) or "1")
    return -size if "-" in sign else size


class Row(NamedTuple):
    """One line that is not empty. A comment has fields, as it may be a header, but no numbers."""

    line: int
    fields: list[str]
    numbers: list[complex | float | None]
    numeric_positions: tuple[int, ...]
    comment: bool
    text: str

    @property
    def number_count(self) -> int:
        return len(self.numeric_positions)

    def cell(self, position: int) -> str:
        return self.fields[position] if position < len(self.fields) else ""


def typical_positions(
    rows: list[Row], more: dict[tuple[int, ...], int] | None = None
) -> tuple[int, ...]:
    """Where the numbers stand in the kind of row that holds most of them.

    `more` counts further rows by kind.
    """
    kinds = Counter(row.numeric_positions for row in reversed(rows))
    kinds.update(more)
    return max(kinds, key=lambda positions: kinds[positions] * len(positions), default=())


def parse_row(number: int, line: str, separator: str) -> Row:
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    fields = _split(line, separator)
    numbers = [None if comment else parse_number(field) for field in fields]
    positions = tuple(index for index, value in enumerate(numbers) if value is not None)
    return Row(number, fields, numbers, positions, bool(comment), line)


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip().removesuffix(";")
    if separator == " ":
        # No-break spaces group thousands, so they must not part two numbers.
        line = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}(?!\d))", "", line)
        fields = [field.strip('"') for field in _SPACED_FIELD.findall(line)]
    elif '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


class Layout(NamedTuple):
    """How the model line is written. Its fields that are not `numeric` are labels or margins."""

    separator: str
    width: int
    numeric: tuple[int, ...]
    decimal_mark: str
    ordered_pairs: bool
    spaced_signs: bool

    @property
    def textual(self) -> list[int]:
        return sorted(set(range(self.width)) - set(self.numeric))


class LabelCodes(dict[str, int]):
    """A number for each label as it is written. `texts` has them without their padding."""

    def __init__(self) -> None:
        self.texts = {"": 0}

    def __missing__(self, written: str) -> int:
        self[written] = self.texts.setdefault(written.strip().strip("'"), len(self.texts))
        return self[written]


class Stretch(NamedTuple):
    """Rows of data: their line numbers, their numbers, and their `LabelCodes` by position."""

    lines: np.ndarray
    values: np.ndarray
    labels: dict[int, np.ndarray]


def _parse_regular(
    text: str, layout: Layout, codes: LabelCodes
) -> tuple[list[Stretch], list[Line]]:
    """The lines that fit the layout, parsed; and the others, with the first and last that fit."""
    runs = re.compile(f"((?:{_line_pattern(layout)})+)", re.MULTILINE)
    textual = layout.textual
    bulk: list[Stretch] = []
    others: list[Line] = []
    last: list[Line] = []
    first = 1
    for stretch in _stretches(text):
        pieces = runs.split(stretch)  # Every second piece is a run of regular lines.
        counts = list(map(str.count, pieces, repeat("\n")))
        regular = np.repeat(np.arange(len(pieces)) % 2 == 1, counts)
        numbers = np.arange(first, first + len(regular), dtype=np.int32)
        first += len(regular)
        if run := "".join(pieces[1::2]):
            with suppress(ValueError):  # Then the whole stretch is read field by field.
                values, own = _values(run, layout), numbers[regular]
                words = _load(run, layout, textual, np.int32, codes.__getitem__) if textual else own
                start = 0 if bulk else 1  # The very first may be a header that counts the columns.
                labels = dict(zip(textual, words[start:].T, strict=False))
                bulk.append(Stretch(own[start:], values[start:], labels))
                others += [(int(own[0]), run[: run.index("\n")])] * start
                last = [(int(own[-1]), run[run.rfind("\n", 0, -1) + 1 : -1])]
                stretch, numbers = "".join(pieces[::2]), numbers[~regular]
        if stretch.strip():
            lines = zip(numbers.tolist(), stretch.split("\n"), strict=False)
            others += [line for line in lines if line[1]]
    return bulk, others + last


def _stretches(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _STRETCH_CHARACTERS) + 1 or len(text)
        yield text[start:end].removesuffix("\n") + "\n"
        start = end


def _line_pattern(layout: Layout) -> str:
    spaced = layout.separator == " "
    separator, padding = (r"[ \t]++", "") if spaced else (re.escape(layout.separator), " *+")
    stops = r" \t" if spaced else separator
    mark = layout.decimal_mark.strip(layout.separator)
    plain = rf"[-+0-9eEdDijIJnNaf{mark}]++"
    if layout.ordered_pairs:
        number = rf"\( *+{plain} *+, *+{plain} *+\)"
    else:
        # Brackets need an imaginary unit inside, as (0.5) is negative to an accountant.
        number = plain + rf"(?: [-+] {plain}(?<=[ijIJ]))?" * layout.spaced_signs
        number += rf"|\({plain}(?<=[ijIJ])\)"
        number += rf'|"\(?[-+0-9eEijIJ{layout.decimal_mark}]++(?:(?<=[ijIJ])\))?"'
    label = rf'"[^"\n]*+"|[^{stops}"\n]{"++" if spaced else "*+"}'
    # A number among the labels is a fault, but a date is a label.
    stray = rf"(?:[-+]?[0-9]++[.{mark}]?[0-9]*+(?:[eE][-+]?[0-9]++)?|\(?{plain}(?<=[0-9][ij])\)?)"
    patterns = {
        True: f"{padding}(?:{number}){padding}",
        False: rf"(?!{padding}{stray}{padding}[{stops}\n])(?:{label})",
    }
    numeric = np.isin(np.arange(layout.width), layout.numeric)
    groups = np.split(numeric[1:], np.flatnonzero(np.diff(numeric[1:])) + 1)
    fields = patterns[numeric[0]] + "".join(
        f"(?:{separator}{patterns[group[0]]})" + f"{{{len(group)}}}" * (len(group) > 1)
        for group in groups
        if len(group)
    )
    start = r"[ \t]*+" * spaced + r"(?![ \t]*+[#%/])" * (not numeric[0])
    return rf"^{start}{fields}[{stops} ]*+\n"


def _values(text: str, layout: Layout) -> np.ndarray:
    if layout.ordered_pairs:
        return np.loadtxt(text.translate(_TO_SPACES).splitlines(), ndmin=2).view(complex)
    if layout.decimal_mark == layout.separator:
        parts = text.split('"')
        parts[1::2] = "\n".join(parts[1::2]).replace(",", ".").split("\n")[: len(parts) // 2]
        text = '"'.join(parts)
    elif layout.decimal_mark == ",":
        text = text.replace(",", ".")
    if any(letter in text for letter in "iIJdD"):
        text = text.translate(_TO_PYTHON).replace("jnf", "inf")
    if "j" in text and "++" in text:
        raise ValueError("NumPy would take 1++2j")
    values = _load(text, layout, layout.numeric, complex if "j" in text else float)
    # The letter may have been a label's, and complex numbers take twice the room.
    return values.real.copy() if layout.textual and not values.imag.any() else values


def _load(
    text: str,
    layout: Layout,
    columns: list[int] | tuple[int, ...],
    dtype: type,
    converter: Callable[[str], int] | None = None,
) -> np.ndarray:
    if layout.spaced_signs:
        text = text.replace(" + ", "+").replace(" - ", "-")
    return np.loadtxt(
        text[:-1].split("\n"),
        dtype,
        comments=None,
        delimiter=layout.separator.strip(" ") or None,
        converters=converter,
        usecols=columns,
        ndmin=2,
        quotechar='"',
    )


class Rows(NamedTuple):
    """A text's rows. Of those in `bulk`, only a few are in `rows` too.

    `typical` is where the numbers stand in a row of data.
    """

    rows: list[Row]
    typical: tuple[int, ...]
    separator: str
    bulk: list[Stretch]
    codes: LabelCodes


class _Dialect(NamedTuple):
    separator: str
    ordered_pairs: bool

    def rows(self, lines: list[Line]) -> list[Row]:
        if self.ordered_pairs:
            lines = [(number, _as_complex(line)) for number, line in lines]
        rows = (parse_row(number, line, self.separator) for number, line in _filled(lines))
        return [row for row in rows if row.fields]


def split_rows(text: str) -> Rows:
    text = _plain_rows(text)
    found = _split_in_bulk(text) if len(text) > SAMPLE_CHARACTERS else None
    if found is None:
        lines = list(enumerate(text.split("\n"), start=1))
        dialect = _find_dialect(lines)
        rows = dialect.rows(lines)
        found = Rows(rows, typical_positions(rows), dialect.separator, [], LabelCodes())
    for row in found.rows:
        if not row.comment and row.number_count < len(row.fields):
            _refuse_abbreviation(row)
    data = [row for row in found.rows if row.numeric_positions == found.typical]
    _check_decimal_marks(data, found.separator)
    return found


def _split_in_bulk(text: str) -> Rows | None:
    """None where a sample of the lines does not settle the layout."""
    sample = _spread_lines(text)
    dialect = _find_dialect(sample)
    rows = dialect.rows(sample)
    typical = typical_positions(rows)
    models = [row for row in rows if row.numeric_positions == typical]
    numbers = [row.fields[position] for row in models for position in typical]
    mark = "," if any("," in field for field in numbers) else "."
    marked = [field for field in numbers if mark in field]
    if not typical or (marked and all(map(_THOUSANDS.fullmatch, marked))):
        return None
    width = max(len(row.fields) for row in models)
    spaced = any(" " in field for field in numbers)
    layout = Layout(dialect.separator, width, typical, mark, dialect.ordered_pairs, spaced)
    bulk, others = _parse_regular(text, layout, codes := LabelCodes())
    rows += dialect.rows(list(set(others) - set(sample)))
    rows.sort(key=lambda row: row.line)
    regular = sum(len(stretch.lines) for stretch in bulk)
    if typical_positions(rows, {typical: regular}) != typical:
        return None
    return Rows(rows, typical, dialect.separator, bulk, codes)


def _spread_lines(text: str) -> list[Line]:
    """Lines from all over the text, with their numbers: many if they are short."""
    mean_length = len(text) / (text.count("\n") + 1)
    wanted = min(math.ceil(SAMPLE_CHARACTERS / mean_length), _MOST_SAMPLE_LINES)
    lines = {}
    number, previous = 1, 0
    for step in range(1, wanted + 1):
        start = text.rfind("\n", 0, len(text) * step // (wanted + 1)) + 1
        number += text.count("\n", previous, start)
        end = text.find("\n", start)
        lines[number] = text[start:] if end < 0 else text[start:end]
        previous = start
    return list(lines.items())


def _filled(lines: list[Line]) -> list[Line]:
    return [line for line in lines if line[1].strip() and not _DECORATION.fullmatch(line[1])]


def _as_complex(line: str) -> str:
    return _ORDERED_PAIR.sub(r"(\1+\2j)", line)


def _find_dialect(lines: list[Line]) -> _Dialect:
    texts = [line for _, line in _filled(lines) if not _COMMENT.match(line)]
    # Octave and C++ write (re,im). Among other numbers that could be an accountant's -re.im.
    ordered_pairs = not any(_ORDERED_PAIR.sub("", line).strip(" \t,;") for line in texts)
    sample = [line[:_SCORED_CHARACTERS] for line in texts[-_SCORED_LINES:]]
    if ordered_pairs:
        sample = list(map(_as_complex, sample))
    return _Dialect(max(_SEPARATORS, key=lambda each: _score(sample, each)), ordered_pairs)


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How well `separator` explains the lines: digits in the table, then fewest other fields."""
    if separator == " ":  # Between tabs, "user 1" is one label.
        lines = [_NUMBERED_LABEL.sub("", line) for line in lines]
    rows = [parse_row(0, line.lstrip(), separator) for line in lines]
    typical = typical_positions(rows)
    table = [row for row in rows if row.numeric_positions == typical]
    explained = sum(sum(map(str.isdigit, row.fields[index])) for row in table for index in typical)
    other_fields = sum(len(row.fields) - row.number_count for row in table)
    # A separator that never occurs would win ties by reading "1,5" as one number.
    possible = separator in (",", " ") or any(separator in line.strip() for line in lines)
    # Cutting "1,5;2,5" at its commas would leave two numbers around a note, and cutting
    # "5 mm,7 mm" at its spaces would hide the second number in one.
    miscut = any(_MISCUT.fullmatch(field) for row in table for field in row.fields)
    return (explained if possible and not miscut else -1), -other_fields


def _check_decimal_marks(rows: list[Row], separator: str) -> None:
    """Refuses a comma or a point that could as well mean something else."""
    if separator == "," and all(_SPLIT_DECIMAL.fullmatch(",".join(row.fields)) for row in rows):
        for row in rows:
            if row.fields[0] == "-0" or re.match(r"0\d", row.fields[1]):
                raise Unreadable(
                    f"looks like one real column with decimal commas, as in line {row.line}; "
                    "save it with decimal points"
                )
    fields = [
        (row.line, field)
        for row in rows
        for field, number in zip(row.fields, row.numbers, strict=True)
        if number is not None
    ]
    commas = [(line, field) for line, field in fields if "," in field]
    points = [(line, field) for line, field in fields if "." in field]
    if commas and points:
        raise Unreadable(
            f"mixes decimal marks: {commas[0][1]!r} in line {commas[0][0]} and {points[0][1]!r} "
            f"in line {points[0][0]}; use one, and no thousands separators"
        )
    marked = commas or (points if separator == ";" else [])
    if (
        marked
        and all(_THOUSANDS.fullmatch(field) for _, field in marked)
        and any(re.fullmatch(r"[+-]?\d{3}", field) for _, field in fields)
    ):
        raise Unreadable(
            f"is ambiguous in line {marked[0][0]}: {marked[0][1]!r} may have a decimal mark or a "
            "thousands separator; save it without separators, or with more decimals"
        )


def _plain_rows(text: str) -> str:
    """The text with one line for each row, if it is a matrix in brackets, or else as it is."""
    head = text[:_HEAD_CHARACTERS]
    if re.search(r"^ *1\.0+e[+-]\d+ \*$", head, re.MULTILINE):
        raise Unreadable("is MATLAB's display with a common factor; save it with writematrix")
    if re.search(r"^ *Columns 1 (?:through|and) \d+:? *$", head, re.MULTILINE):
        raise Unreadable("is MATLAB's display of a few columns at a time; save it with writematrix")
    match = _LITERAL.fullmatch(text)
    if not match:
        return text
    inside = match[1][1:-1].strip()
    if re.match(r"\[\s*\[", inside):
        raise Unreadable("holds a printed array of more than two axes; save it with numpy.save")
    if "[" in inside:
        # NumPy's mark for rows that it left out stands between the brackets.
        rows = [row or gap for row, gap in re.findall(r"\[([^\[\]]*)\]|(\.{3})", inside)]
    elif ";" in inside or "\n" not in inside or "j" not in inside:
        rows = re.split(r";\s*|\n", re.sub(r"\.{3} *\n", " ", inside))  # MATLAB's continuation.
    elif "..." in inside:
        rows = [inside]
    else:
        raise Unreadable("may hold one wrapped row or several: end each row with a semicolon")
    return "\n".join(" ".join(row.split()) for row in rows)


def _refuse_abbreviation(row: Row) -> None:
    fields = zip(row.fields, row.numbers, strict=True)
    words = [field for field, number in fields if field and number is None]
    marks = [word for word in words if _ELLIPSIS.fullmatch(word)]
    if marks and (row.number_count or len(marks) == len(words)):
        raise Unreadable(
            f"has {marks[0].strip('[], ')!r} in line {row.line}, which means that values are "
            "missing from this printout; save the whole array, as numpy.save or numpy.savetxt does"
        )
