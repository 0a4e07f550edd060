"""Names the versions in which a Dask cluster differs from this machine."""

import asyncio
import importlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import manifold_isac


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
