"""Tasks on the workers of a Dask scheduler."""

import functools
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

import manifold_isac
from manifold_isac.experiments.running import mismatches
from manifold_isac.experiments.running.pool import Pool, windowed

CONNECT_SECONDS = 10
_RECHECK_SECONDS = 2
_RECOUNT_SECONDS = 5
_TASKS_PER_THREAD = 4
# Pymanopt draws from NumPy's global generator, which a worker's threads would share.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    """The scheduler itself hands a dead worker's tasks to the others."""
    with _connected(address) as client:
        mismatches.check_package(client)
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=2)

        @functools.lru_cache(maxsize=1)
        def window(_period: float) -> int:
            # A batch system's workers come and go.
            return _TASKS_PER_THREAD * max(2, sum(client.nthreads().values()))

        def submit(call: Callable[[], Any]) -> Any:
            return client.submit(run_on_worker, call, manifold_isac.__version__, pure=False)

        try:
            yield lambda tasks: windowed(
                tasks, submit, lambda: window(time.monotonic() // _RECOUNT_SECONDS)
            )
        except OSError:
            # A worker that joined late may be of another version.
            if client.status == "running":
                with suppress(OSError):
                    mismatches.check_dask(address, _RECHECK_SECONDS)
                    mismatches.check_package(client)
            raise


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ValueError("scheduler needs the dask extra: pip install distributed") from None
    with _silenced("distributed"), _silenced("distributed.client"), warnings.catch_warnings():
        # Its table takes many lines, and what matters in it is refused here.
        warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
        try:
            mismatches.check_dask(address, CONNECT_SECONDS)
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except mismatches.VersionError:
            raise
        except Exception as error:  # Whatever answers at the address may raise anything.
            cause = str(error) or type(error).__name__
            raise ValueError(f"scheduler: cannot reach {address}: {cause}") from error
        with client:
            yield client


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks, beside the error that we report."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def run_on_worker(call: Callable[[], Any], version: str) -> Any:
    mismatches.require_same("manifold-isac", version, "a Dask worker", manifold_isac.__version__)
    with _ONE_AT_A_TIME:
        _limit_blas()
        return call()


@functools.cache
def _limit_blas() -> None:
    """Once and for good, since finding the libraries takes as long as a small design."""
    threadpool_limits(1)
