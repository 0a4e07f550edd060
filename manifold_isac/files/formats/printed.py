"""Matrices that were printed for the eye, or typed as code, rather than saved."""

import re

from manifold_isac.files.formats.contents import Unreadable

_LITERAL = re.compile(
    r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?(\[[^=]*\])(?:,\s*shape=\([\d, ]*\))?(?:,\s*dtype=[\w.]+)?"
    r"\)?;?\s*"
)
_ELLIPSIS = re.compile(r"[\[\s]*(?:\.{2,}|[…⋮⋯⋱])[\],\s]*")
# MATLAB's display gives itself away in its first lines.
_HEAD_CHARACTERS = 4096


def plain_rows(text: str) -> str:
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


def refuse_abbreviation(line: int, words: list[str], beside_numbers: bool) -> None:
    """Refuses a row whose fields that are not numbers, the `words`, mark values as left out."""
    marks = [word for word in words if _ELLIPSIS.fullmatch(word)]
    if marks and (beside_numbers or len(marks) == len(words)):
        raise Unreadable(
            f"has {marks[0].strip('[], ')!r} in line {line}, which means that values are missing "
            "from this printout; save the whole array, as numpy.save or numpy.savetxt does"
        )
