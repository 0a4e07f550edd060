"""Recordings of a radio: SigMF, and raw files of interleaved I and Q."""

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from manifold_isac.amplifiers.fitting import MAX_SAMPLES
from manifold_isac.files.formats.arrays import HEAD_BYTES, binary_format, blamed_on, open_input
from manifold_isac.files.formats.contents import Contents
from manifold_isac.files.writing import FilePath

SAMPLE_TYPES = "cf32, cf64, ci8, ci16, ci32, cu8 or cu16, with _be added if it is big-endian"
_SIGMF_NAME = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$")
_SAMPLE_TYPE = re.compile(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?")
# NumPy's names for a sample or its parts, and those of UHD and SoapySDR.
_OTHER_NAMES = {"complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64"}
_OTHER_PREFIXES = {"float": "cf", "int": "ci", "uint": "cu", "sc": "ci", "cs": "ci"}
# Samples may be printable by chance, but they spell no such words, and end no such lines.
_HEADING = re.compile(
    rb"(?=[\t\r\n -~]{12})[\t\r\n -~]*?(?:(?i:type|version|sample|rate|format|header|freq|date"
    rb"|comment|clock|wave|data)|[ -~]{16}\r?\n|</\w{2,}>|\w\w=\d+;)[ -~]*"
    rb"|\A#[3-9]\d{3,9}"  # The length of a block, as instruments send it over SCPI.
)


def is_sigmf(path: FilePath) -> bool:
    """Whether `path` is an archive, or either file of a recording, or the name that both share."""
    file = Path(path).expanduser()
    if file.suffix == ".sigmf-data":
        return file.with_suffix(".sigmf-meta").is_file()
    shared = not file.exists() and Path(f"{file}.sigmf-meta").is_file()
    return shared or bool(_SIGMF_NAME.search(file.name))


def read_sigmf(path: FilePath) -> tuple[Contents, float | None]:
    """The samples, with a column for each channel, and their rate in Hz if it is stated."""
    try:
        from sigmf import sigmffile
    except ImportError as error:
        raise ValueError(
            f"{path} is a SigMF recording, which needs the sigmf library: "
            "run pip install 'manifold-isac[sigmf]'"
        ) from error
    file = Path(path).expanduser()
    if _SIGMF_NAME.search(file.name):
        open_input(path).close()
    contents = Contents()
    with blamed_on(path, "is not a whole SigMF recording"):
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", UserWarning)
            meta = sigmffile.get_sigmf_filenames(file)["meta_fn"]
            archived = re.search(r"\.sigmf(\.|$)", file.name)
            record = json.loads(meta.read_bytes()) if meta.is_file() and not archived else {}
            if re.search("header_bytes|trailing_bytes", str(record)):
                recording = sigmffile.SigMFFile(record)
                data = sigmffile.get_dataset_filename_from_metadata(meta, record)
                samples = _segments(recording, data, contents)
            else:
                recording = sigmffile.fromfile(str(file))
                samples = recording.read_samples(0, _count(recording.sample_count, contents))
        rate = float(recording.get_global_field("core:sample_rate") or 0)
        segments = len(recording.get_captures())
    contents.warnings += [str(each.message) for each in remarks if each.category is UserWarning]
    if segments > 1:
        contents.warnings.append(f"its {segments} capture segments were read as one signal")
    if np.isrealobj(samples):
        raise ValueError(f"{path} holds real samples, and a fit needs complex baseband ones")
    contents.add("samples", samples)
    return contents, rate if 0 < rate < np.inf else None


def _segments(recording: Any, data: Path, contents: Contents) -> np.ndarray:
    """The samples between the headers of segments, which the library would read as samples."""
    part = _part_type(recording.get_global_field("core:datatype"))
    size = 2 * part.itemsize * recording.num_channels
    captures = recording.get_captures() or [{}]
    headers = [int(each.get("core:header_bytes", 0)) for each in captures]
    trailing = int(recording.get_global_field("core:trailing_bytes", 0))
    total = _count((data.stat().st_size - sum(headers) - trailing) // size, contents)
    first = int(recording.get_global_field("core:offset", 0))
    starts = [int(each["core:sample_start"]) - first for each in captures[1:]]
    pieces = []
    with data.open("rb") as stream:
        for header, length in zip(
            headers, np.diff(np.clip([0, *starts, total], 0, total)), strict=True
        ):
            stream.seek(header, 1)
            pieces.append(stream.read(max(length, 0) * size))
    return _samples(b"".join(pieces), part).reshape(total, -1).squeeze()


def raw_types(paths: Sequence[FilePath], sample_type: str | None) -> list[np.dtype | None]:
    """The type of I and of Q in each raw file, and None for a file that describes itself."""
    types = [] if sample_type is None else list(map(_part_type, str(sample_type).split(",")))
    if len(types) > len(paths):
        raise ValueError("--sample-type takes one type, or one for each file")
    raw = [not is_sigmf(path) and _is_raw(path, declared=bool(types)) for path in paths]
    if types and not any(raw):
        raise ValueError(f"--sample-type is for raw files, and {paths[0]} is not one")
    if any(raw) and not types:
        path = paths[raw.index(True)]
        beside = "has no .sigmf-meta beside it" if Path(path).suffix == ".sigmf-data" else ""
        raise ValueError(
            f"{path} {beside or 'is binary, but of no known format'}; if it holds raw interleaved "
            f"I and Q, add --sample-type with {SAMPLE_TYPES}"
        )
    return [types[index % len(types)] if is_raw else None for index, is_raw in enumerate(raw)]


def _is_raw(path: FilePath, declared: bool) -> bool:
    """Whether a file is neither text nor of a known format. One with a heading is refused."""
    suffix = Path(path).suffix.lower()
    with open_input(path) as stream, blamed_on(path):
        head = stream.read(HEAD_BYTES)
        stream.seek(max(stream.seek(0, 2) - HEAD_BYTES, 0))
        ends = (head + stream.read()).replace(b"\0", b"")  # Half of UTF-16 is zeros.
        if binary_format(head, suffix) or suffix in (".csv", ".tsv", ".txt", ".mat"):
            return False
    binary = re.search(rb"[\x01-\x08\x0e-\x19]", ends) or not ends
    if not binary and (not declared or b"\n" in ends or ends.isascii()):
        return False
    if heading := _HEADING.search(head[:512]):
        raise ValueError(
            f"{path} has a text heading ({heading[0][:40].decode()!r}) before its binary data: "
            "cut that off and add --sample-type, or export its I and Q as CSV, .mat or SigMF"
        )
    return True


def read_raw(path: FilePath, part: np.dtype) -> Contents:
    contents = Contents()
    with open_input(path) as stream:
        count, left_over = divmod(stream.seek(0, 2), 2 * part.itemsize)
        stream.seek(0)
        data = stream.read(2 * part.itemsize * _count(count, contents))
    if (meta := Path(path).expanduser().with_suffix(".sigmf-meta")).is_file():
        contents.warnings.append(f"did not heed {meta.name}; name that file to read this as SigMF")
    if left_over:
        contents.warnings.append(
            f"left out the last {left_over} bytes, which are no whole sample; check --sample-type"
        )
    samples = _samples(data, part)
    if part.kind == "f" and samples.size and not 1e-12 < np.abs(samples.view(float)).max() < 1e12:
        raise ValueError(
            f"{path} gives NaN or absurd values; check that --sample-type is right: {SAMPLE_TYPES}"
        )
    contents.add("samples", samples)
    return contents


def _samples(data: bytes, part: np.dtype) -> np.ndarray:
    """Integers are scaled as SigMF's are, so that full scale is 1."""
    with np.errstate(invalid="ignore"):
        parts = np.frombuffer(data, part).astype(float)
    if part.kind != "f":
        parts = parts / 2 ** (8 * part.itemsize - 1) - (part.kind == "u")
    return parts.view(complex)


def _part_type(name: str) -> np.dtype:
    plain, ending, order = name.strip().lower().partition("_")
    prefix = plain.rstrip("0123456789")
    plain = _OTHER_NAMES.get(plain) or _OTHER_PREFIXES.get(prefix, prefix) + plain[len(prefix) :]
    if not (match := _SAMPLE_TYPE.fullmatch(plain + ending + order)):
        raise ValueError(f"--sample-type must be {SAMPLE_TYPES}, not {name!r}")
    return np.dtype(f"{'>' if order == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def _count(samples: int, contents: Contents) -> int:
    if samples > MAX_SAMPLES:
        contents.warnings.append(f"read only the first {MAX_SAMPLES:,} of {samples:,} samples")
    return min(samples, MAX_SAMPLES)
