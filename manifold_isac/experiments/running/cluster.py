"""Tasks on the workers of a Dask scheduler."""

import asyncio
import functools
import importlib
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

import manifold_isac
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
        check_package(client)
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
                    check_dask(address, _RECHECK_SECONDS)
                    check_package(client)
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
            check_dask(address, CONNECT_SECONDS)
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except VersionError:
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
    require_same("manifold-isac", version, "a Dask worker", manifold_isac.__version__)
    with _ONE_AT_A_TIME:
        _limit_blas()
        return call()


@functools.cache
def _limit_blas() -> None:
    """Once and for good, since finding the libraries takes as long as a small design."""
    threadpool_limits(1)


def check_dask(address: str, seconds: float) -> None:
    """Asks without a client, since a client cannot connect to some other versions."""
    import distributed

    async def ask() -> dict[str, Any]:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, timeout=seconds, connection_args=security) as scheduler:
            own = await scheduler.versions()
            workers = await scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
        return _by_place(own, workers)

    # A notebook's thread has an event loop of its own.
    with ThreadPoolExecutor(1) as thread:
        reports = thread.submit(lambda: asyncio.run(asyncio.wait_for(ask(), 2 * seconds))).result()
    here = dict(_relevant(distributed.versions.get_versions()))
    for place, report in reports.items():
        for package, version in _relevant(report):
            require_same(package, here[package], place, version)


def check_package(client: Any) -> None:
    """The scheduler unpacks the tasks too, so it needs this package as the workers do."""

    # A local function travels as code, and so runs where this package is missing.
    def version() -> str | None:
        try:
            return importlib.import_module("manifold_isac").__version__
        except ImportError:
            return None

    versions = _by_place(client.run_on_scheduler(version), client.run(version, on_error="ignore"))
    for place, found in versions.items():
        require_same("manifold-isac", manifold_isac.__version__, place, found)


class VersionError(ValueError):
    """Some part of a cluster has another version than this machine."""


def require_same(package: str, wanted: str, place: str, found: str | None) -> None:
    if found != wanted:
        has = f"no {package}" if found is None else f"{package} {found}"
        raise VersionError(
            f"version mismatch: {place} has {has}, and this machine has {package} {wanted}; "
            "install the same version everywhere"
        )


def _by_place(scheduler: Any, workers: dict[str, Any]) -> dict[str, Any]:
    named = {f"the Dask worker at {address}": each for address, each in workers.items()}
    return {"the Dask scheduler": scheduler, **named}


def _relevant(report: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    packages = report["packages"]
    yield from ((name, packages.get(name)) for name in ("distributed", "dask"))
    # Pickled code does not run in another minor version.
    yield "Python", ".".join(packages["python"].split(".")[:2])
