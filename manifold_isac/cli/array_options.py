"""An antenna array as it is typed on the command line."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from manifold_isac.cli.values import real_number
from manifold_isac.files.readers.positions import read_array
from manifold_isac.model.array import ORDERS, AntennaArray

ARRAY_HELP = (
    f"a panel's rows x columns, as in 4x8:spacing=0.5,order=sionna ({', '.join(ORDERS)}); "
    "a line, as in 16:spacing=0.7; or a file of x, y, z positions, in wavelengths or as in "
    "FILE:wavelength=0.01,variable=NAME,columns=ignore,y:mm,z:mm,where=panel=A "
    "(default: a half-wavelength line)"
)


def antenna_array(text: str) -> AntennaArray:
    """A size or a file, then optionally a colon and name=value,..."""
    source, listed = source_and_settings(text)
    if source.isdecimal():
        return AntennaArray.linear(
            int(source), **listed_settings("a line", listed, spacing=real_number)
        )
    if size := re.fullmatch(r"(\d+)[xX](\d+)", source):
        settings = listed_settings("a panel", listed, spacing=_spacings, order=str.lower)
        return AntennaArray.planar(int(size[1]), int(size[2]), **settings)
    if not Path(source).expanduser().exists():
        raise ValueError(f"{source} is neither a size, such as 16 or 4x8, nor a file")
    parsers = dict.fromkeys(["wavelength", "variable", "columns", "where"], str)
    return read_array(source, **listed_settings("a file", listed, **parsers))


def source_and_settings(text: str) -> tuple[str, str]:
    # A unit in the settings follows a colon too, and so does a drive's letter.
    parts = re.fullmatch(r"(.*?):( *\w+ *=.*)", text) or re.fullmatch(r"(.*):(.*)", text)
    return (parts[1], parts[2]) if parts and not Path(text).exists() else (text, "")


def _spacings(text: str) -> list[float]:
    """One, or the vertical x the horizontal."""
    return [real_number(part) for part in text.split("x")]


def listed_settings(kind: str, listed: str, **parsers: Callable[[str], Any]) -> dict[str, Any]:
    settings = {}
    # Columns and conditions are lists themselves, which run up to the next setting.
    comma = rf",(?= *(?:{'|'.join(parsers)}) *=|$)" if re.search("columns|where", listed) else ","
    for pair in filter(None, re.split(comma, listed)):
        name, _, value = (part.strip() for part in pair.partition("="))
        if name not in parsers:
            raise ValueError(f"{kind} takes {', '.join(f'{name}=...' for name in parsers)}")
        if name in settings:
            raise ValueError(f"{kind} is given {name} twice")
        settings[name] = parsers[name](value)
    return settings
