"""The words by which headers and titles tell what an axis runs over."""

import re

UNKNOWN = ""

# The first that applies wins, so that a receive antenna is a user.
_WORDS = {
    "users": r"user|usr|ue|rx|receiver?|client|stream",
    "antennas": r"antenna|ant|tx|transmit(?:ter)?|element|elem",
    "subcarriers": r"sub-?carrier|carrier|sc|tone|freq(?:uency)?",
    "realizations": r"reali[sz]ation|snapshot|trial|drop|batch",
    "paths": r"path|tap|ray|cluster",
}
_FILLERS = r"index|idx|ind|id|no|num|number|name|label|bs|port|sub|[kmg]?hz"
_NAME = re.compile(rf"(?:(?:{'|'.join(_WORDS.values())})s?|{_FILLERS}|[ _.#()\[\]-])+")
_WORD = re.compile(
    "|".join(f"(?P<{axis}>{words})" for axis, words in _WORDS.items()) + f"|{_FILLERS}"
)
_LONGEST_NAME = 30


def axis_of_index(name: str) -> str:
    """The axis that a column such as `user`, `rx_ant` or `SubcarrierIndex` counts along."""
    if len(name) > _LONGEST_NAME or not _NAME.fullmatch(name.lower()):
        return UNKNOWN
    found = {match.lastgroup for match in _WORD.finditer(name.lower())}
    return next((axis for axis in _WORDS if axis in found), UNKNOWN)


def axis_of_entry(name: str) -> str:
    """The axis of which a column such as `user 3` or `ant12` is one entry."""
    stem = name.rstrip("0123456789")
    return axis_of_index(stem) if stem != name else UNKNOWN


def axis_of_headings(first: str, second: str) -> str:
    """The axis along which headings such as `user 1, trial 1` and `user 1, trial 2` move."""
    counted = (re.findall(r"([^\W\d_]+)[\W_]*?([\d.]+)", heading) for heading in (first, second))
    moving = [one[0] for one, other in zip(*counted, strict=False) if one != other]
    return axis_of_index(moving[0]) if moving else UNKNOWN
