"""The finished tasks, one JSON line each, in a file that only grows."""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import manifold_isac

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
