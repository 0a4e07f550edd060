"""Amplifier models as JSON files."""

import json
import re
from typing import Any

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import PEAK_TO_DRIVE, Amplifier
from manifold_isac.amplifiers.fitting import AmplifierFit
from manifold_isac.amplifiers.records import amplifier_from_dict
from manifold_isac.files.formats.arrays import open_input
from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.text import read_text
from manifold_isac.files.writing import FilePath, check_format_version, write_text

FORMAT = "manifold-isac amplifier"
FORMAT_VERSION = 3


def save_amplifier(path: FilePath, amplifier: Amplifier | AmplifierFit) -> None:
    """Stores a model with its valid range. Of a fit, the NMSE, delay and powers are kept too."""
    if isinstance(amplifier, AmplifierFit):
        body = amplifier.to_dict()
    elif isinstance(amplifier, Amplifier):
        body = {"amplifier": amplifier.to_dict()}
    else:
        raise ValueError(f"amplifier must be an amplifier or a fit, not {type(amplifier).__name__}")
    record = {"format": FORMAT, "format_version": version_needed(body["amplifier"]), **body}
    write_text(path, json.dumps(record, indent=2, allow_nan=False) + "\n")


def load_amplifier(path: FilePath) -> Amplifier:
    """The model that `save_amplifier` or `fit-amplifier --out` stored.

    Raises:
        ValueError: If the file is missing, damaged, of another kind or of a newer format.
    """
    record = _read_json(path)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not an amplifier file; fit-amplifier --out writes one")
    check_format_version(path, record.get("format_version"), FORMAT_VERSION)
    try:
        amplifier = amplifier_from_dict(record.get("amplifier"))
        if "peak_input_mw" not in record:
            return amplifier
        peak_mw = _arguments.positive("peak_input_mw", record["peak_input_mw"])
        return amplifier.measured_up_to(peak_mw / PEAK_TO_DRIVE)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def version_needed(amplifier: dict[str, Any]) -> int:
    """The oldest format that holds this record, so that older releases read what they can."""
    if amplifier["model"] == "limiter" or "measured_drive_mw" in amplifier:
        return 3
    return 1 if amplifier["model"] in ("polynomial", "rapp") and "phase_deg" not in amplifier else 2


def _read_json(path: FilePath) -> Any:
    with open_input(path) as stream:
        try:
            text = re.sub(r"(?m)^```.*$", "", read_text(stream))
            return json.loads(text, object_pairs_hook=_without_repeats)
        except Unreadable as error:
            raise ValueError(f"{path} is not an amplifier's JSON file: it {error}") from error
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not JSON, or is truncated ({error})") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if record.setdefault(key, value) is not value:
            raise Unreadable(f"gives {key!r} twice")
    return record
