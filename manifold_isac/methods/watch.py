"""The clock over one design: its time limit, Ctrl-C, and a line of progress."""

import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from manifold_isac.solvers import StopReason

_QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.25


class Watch:
    """Methods `tick` it once an iteration, and stop with their best result when it says so.

    Args:
        time_limit: In seconds from now.
        progress: Whether to show progress on standard error, if that is a terminal.

    Attributes:
        stage: What the method is at, for the line of progress.
        reason: Why the design must end, once it must.
    """

    def __init__(self, time_limit: float | None = None, progress: bool = False) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        shown = progress and sys.stderr is not None and sys.stderr.isatty()
        self._next_refresh = _QUIET_SECONDS if shown else math.inf
        self._width = self._iterations = 0
        self.stage = "designing"
        self.reason: StopReason | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def tick(self, value: float | None = None) -> bool:
        """Notes an iteration and the goal's value. Returns whether to stop."""
        elapsed = self.elapsed
        self._iterations += 1
        if elapsed >= self._next_refresh:
            self._next_refresh = elapsed + _REFRESH_SECONDS
            now = "" if value is None else f", now at {value:.6g}"
            self._show(f"{self.stage}: {elapsed:.0f} s, {self._iterations} iterations{now}")
        if self.reason is None and elapsed >= self._limit:
            self.reason = StopReason.MAX_TIME
        return self.reason is not None

    def clear(self) -> None:
        if self._width:
            self._show("")

    def _show(self, line: str) -> None:
        print(f"\r{line:<{self._width}}", end="\r", file=sys.stderr, flush=True)
        self._width = len(line)

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C ends the design in good order, and a second one at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: Any) -> None:
            if self.reason is StopReason.INTERRUPTED:
                raise KeyboardInterrupt
            self.reason = StopReason.INTERRUPTED

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
