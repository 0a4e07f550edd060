"""From the bytes of a text file to its lines, and from one field to its number."""

import codecs
import io
import re
from typing import IO

from manifold_isac.files.formats.contents import Unreadable, too_large

MAX_TEXT_BYTES = 2**26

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


def _float(text: str) -> float:
    return float(text.replace(",", ".").replace("d", "e"))


def _imaginary(sign: str, text: str) -> float:
    size = _float(re.sub(r"im$|[ij]$|^j|^i(?!nf)|[ *]", "", text) or "1")
    return -size if "-" in sign else size
