"""Runs tasks on this machine, with one BLAS thread each, or through any executor."""

import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

import loky
from threadpoolctl import threadpool_limits

from manifold_isac.experiments.realizations import error_text


class Task(NamedTuple):
    """A call that returns what JSON can hold, under a key that is the same in every run."""

    key: str
    call: Callable[[], Any]


Pool = Callable[[Iterable[Task]], Iterator[tuple[str, Any]]]
"""Does tasks, and yields each key with its result in the order of completion."""


def windowed(
    tasks: Iterable[Task], submit: Callable[[Callable[[], Any]], Any], window: Callable[[], int]
) -> Iterator[tuple[str, Any]]:
    """Keeps at most `window()` tasks under way, so that memory does not grow with their number.

    `submit` returns a future, of the standard library's kind or of Dask's.
    """
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    keys: dict[Any, str] = {}

    def collect() -> tuple[str, Any]:
        future = finished.get()
        return keys.pop(future), future.result()

    try:
        for task in tasks:
            while len(keys) >= window():
                yield collect()
            future = submit(task.call)
            keys[future] = task.key
            future.add_done_callback(finished.put)
        while keys:
            yield collect()
    except Exception as error:
        # Tasks record their own failures, so this one is the machinery's.
        raise OSError(
            f"the workers failed ({error_text(error)[:300]}); "
            "what was finished is kept, and the same command goes on from there"
        ) from error


_TASKS_PER_WORKER = 4
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def this_process() -> Iterator[Pool]:
    with threadpool_limits(1):
        yield lambda tasks: ((task.key, task.call()) for task in tasks)


@contextmanager
def processes(jobs: int) -> Iterator[Pool]:
    """Loky's workers inherit no open file, such as the lock, and do not run the user's script."""
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )

    def submit(call: Callable[[], Any]) -> Any:
        with _interrupts_held():
            return executor.submit(call)

    try:
        yield lambda tasks: windowed(tasks, submit, lambda: _TASKS_PER_WORKER * jobs)
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker started meanwhile is deaf to Ctrl-C from birth, and prints no traceback."""
    if os.name != "posix":
        yield
        return
    # Started later, the tracker would lift the mask.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """After kill -9 the parent cannot stop its workers, which would wait for tasks forever."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
