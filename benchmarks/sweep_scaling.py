"""A sweep's speed on one and two processes, and its memory as it grows.

It takes a minute or so. Each sweep is the whole command in a fresh process, start-up and plotting
included. Needs POSIX.
"""

import harness

# isort: split
import argparse
import os
import sys
import tempfile
import time
from typing import NamedTuple

TIMED = "--vary snr_db=0,10,20 --methods direct,zf --seed 4"
# Quick designs on 64 KiB channels: keeping a channel or a precoder for each row would show.
WEIGHED = "--methods mrt --digital --antennas 2048 --jobs 2"
WEIGHED_REALIZATIONS = (100, 600)


class Usage(NamedTuple):
    seconds: float
    peak_megabytes: float


def measure(flags: str) -> Usage:
    """The peak is that of the largest process."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "manifold_isac", "sweep", "--no-progress", "--out", out]
        silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        started = time.perf_counter()
        process = os.posix_spawn(
            sys.executable, [*command, *flags.split()], os.environ, file_actions=silence
        )
        _, status, usage = os.wait4(process, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"the sweep failed: {flags}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(seconds, usage.ru_maxrss * unit / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=40, help="of the timed sweep")
    flags = f"{TIMED} --realizations {parser.parse_args().realizations}"
    harness.print_machine()

    runs = {jobs: measure(f"{flags} --jobs {jobs}") for jobs in (1, 2)}
    lines = (
        [str(jobs), f"{run.seconds:.1f}", f"{runs[1].seconds / run.seconds:.2f}"]
        for jobs, run in runs.items()
    )
    harness.print_table(f"`sweep {flags}`", ["Jobs", "Seconds", "Speed-up"], lines)

    lines = (
        [str(count), f"{measure(f'{WEIGHED} --realizations {count}').peak_megabytes:.1f}"]
        for count in WEIGHED_REALIZATIONS
    )
    harness.print_table(f"`sweep {WEIGHED}`", ["Realizations", "Peak MB"], lines)


if __name__ == "__main__":
    main()
