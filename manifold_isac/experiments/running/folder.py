"""A folder that belongs to one experiment, and its journal of finished tasks, which only grows."""

import json
import os
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

import manifold_isac
from manifold_isac.experiments.running.identity import differences
from manifold_isac.files.writing import FilePath, check_format_version, write_text

_SYNC_SECONDS = 5
# The one release whose lines name no version.
_FIRST_VERSION = "0.1.0"


class Journal:
    """Survives being cut off at any byte.

    Attributes:
        results: Each finished task's result, by its key.
        versions: The version of this package that computed each.
    """

    def __init__(self, path: Path) -> None:
        self.results: dict[str, Any] = {}
        self.versions: dict[str, str] = {}
        self._path, self._synced = path, time.monotonic()
        path.touch()
        whole = 0
        with path.open("rb") as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    whole += len(line)
                    # The task of a spoilt line is simply done again.
                    with suppress(ValueError, TypeError, KeyError):
                        self._take(line)
        os.truncate(path, whole)
        self._stream = path.open("ab", buffering=0)

    def add(self, key: str, result: Any) -> None:
        record = {"task": key, "version": manifold_isac.__version__, "result": result}
        line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        with self._explained():
            rest = line
            while rest:
                rest = rest[self._stream.write(rest) :]
            # A killed process loses nothing that it wrote; only a power cut needs the sync.
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._stream.fileno())
                self._synced = time.monotonic()
        # Read back, a fresh result is exactly what a resumed run would see.
        self._take(line)

    def close(self) -> None:
        with self._stream, self._explained():
            os.fsync(self._stream.fileno())

    def _take(self, line: bytes) -> None:
        record = json.loads(line, object_pairs_hook=_with_shared_keys)
        self.results[record["task"]] = record["result"]
        self.versions[record["task"]] = sys.intern(record.get("version", _FIRST_VERSION))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write {self._path}: {error.strerror}; "
                "what was finished is kept, and the same command goes on from there",
            ) from error


def _with_shared_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Otherwise each row would hold its own copy of every column's name."""
    return {sys.intern(key): value for key, value in pairs}


FORMAT_VERSION = 1
MANIFEST = "experiment.json"
JOURNAL = "journal.jsonl"
_LOCK = ".experiment.lock"


@contextmanager
def claimed(
    out: FilePath,
    kind: str,
    settings: dict[str, Any] | None,
    outputs: Collection[str],
    defaults: dict[str, Any] | None = None,
) -> Iterator[Path]:
    """Makes or reopens the folder, and holds its lock.

    Args:
        out: The folder.
        kind: The experiment's name.
        settings: All that decides the results, in JSON's types. None for an experiment that does
            not resume, and so may replace any earlier one of its kind.
        outputs: The files that the experiment will write.
        defaults: What a setting is where it is left out, as it is by a release that lacks it.

    Raises:
        ValueError: The folder is in use, or holds something else.
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise ValueError(f"out must be the path of a folder, not {out!r}")
    folder, names = Path(out), (JOURNAL, *outputs)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out: {folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    taken = [name for name in names if os.path.lexists(folder / name)]
    if taken and not (folder / MANIFEST).exists():
        raise ValueError(
            f"out: {folder} has no {MANIFEST}, and its {', '.join(taken)} would be overwritten; "
            "choose another folder"
        )
    manifest = {
        "format": f"manifold-isac {kind}",
        "format_version": FORMAT_VERSION,
        "settings": settings and {"version": manifold_isac.__version__, **settings},
    }
    with _locked(folder):
        text = json.dumps(manifest, indent=2)
        if (folder / MANIFEST).exists():
            _check_manifest(folder, json.loads(text), defaults or {})
        else:
            write_text(folder / MANIFEST, f"{text}\n")
        for name in (MANIFEST, *names):
            # What a killed run was in the middle of writing.
            for leftover in folder.glob(f".{name}.????????.tmp"):
                leftover.unlink()
        yield folder


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The operating system holds this lock, and drops it however the process ends."""
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(
            f"out: another run is using {folder}; wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def _check_manifest(folder: Path, wanted: dict[str, Any], defaults: dict[str, Any]) -> None:
    try:
        found = json.loads((folder / MANIFEST).read_bytes())
        kind, version = found["format"], found["format_version"]
        settings = dict(found.get("settings") or {})
    except (ValueError, TypeError, KeyError):
        reason = f"has an {MANIFEST} that is damaged, or another program's"
    else:
        reason = f"belongs to {kind}, not to {wanted['format']}"
        if kind == wanted["format"]:
            check_format_version(f"out: {folder}", version, FORMAT_VERSION)
            # Any release may go on with the run: the journal says which computed what.
            there, here = (
                defaults | each | {"version": None} for each in (settings, wanted["settings"] or {})
            )
            if not (changes := "; ".join(differences(there, here))):
                return
            reason = f"holds a run with other settings ({changes})"
    raise ValueError(f"out: {folder} {reason}; choose another folder")
