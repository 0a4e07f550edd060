"""What the benchmarks share. Import this first: it limits the threads before NumPy loads."""

import itertools
import os
import platform
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

if "numpy" in sys.modules:
    raise ImportError("import harness before NumPy, or the thread limits come too late")
os.environ.update(
    dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1"),
    XLA_FLAGS="--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
)
warnings.simplefilter("ignore", UserWarning)


def use_one_core():
    """XLA keeps threads of its own, whatever its flags say."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def print_machine(*packages):
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    processor = models[0] if models else platform.processor()
    print(f"{processor}, Python {platform.python_version()}, {versions}, one thread")


def fastest(function, repeats):
    """The least processor time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        result = function()
        times.append(time.process_time() - started)
    return min(times), result


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def run_parts(usage, parts, *packages):
    """Runs the parts that the command line names, or all of them."""
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(usage)
    use_one_core()
    print_machine(*packages)
    for name in sys.argv[1:] or parts:
        parts[name]()
