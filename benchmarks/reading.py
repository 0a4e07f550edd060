"""Time and memory of reading large text files, against numpy.loadtxt on the same numbers.

Usage, on Linux: python benchmarks/reading.py
"""

import harness

# isort: split
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import manifold_isac as mi

CAPTURE_ROWS = 1_000_000
ROWS = 100_000
RNG = np.random.default_rng(0)

# How far one reading raises a fresh process's peak resident memory, as Linux counts it.
GROWTH = """
import sys, manifold_isac
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
read = getattr(manifold_isac, sys.argv[1])
before = peak()
read(*sys.argv[2:])
print(peak() - before)
"""


def lines(row_format, table):
    return "".join(f"{row_format % tuple(row)}\n" for row in table.tolist())


def complex_rows(rows, columns):
    parts = RNG.normal(size=(rows, 2 * columns))
    return lines(",".join(["%.8f%+.8fj"] * columns), parts)


def captures():
    """Each dialect's name, its text, and the same numbers as loadtxt takes them."""
    plain = lines("%.8f,%.8f", RNG.normal(size=(CAPTURE_ROWS, 2)))
    yield "I,Q: a million rows", f"I,Q\n{plain}", plain
    samples = RNG.normal(size=(ROWS, 2))
    plain = lines("%.6f,%.6f", samples)
    yield (
        "I,Q: six decimals, CRLF, a title",
        f"Run 3, 25 °C\nI,Q\n{plain}".replace("\n", "\r\n"),
        plain,
    )
    yield "I;Q: decimal commas", "I;Q\n" + plain.replace(",", ";").replace(".", ","), plain
    yield "I,Q: quoted", lines('"%.6f","%.6f"', samples), plain
    yield "I Q: padded exponents", lines("%16.7e%16.7e", samples), lines("%.7e,%.7e", samples)
    integers = lines("%d,%d", 8000 * samples)
    yield "I,Q: 16-bit integers", integers, integers


def channels():
    plain = complex_rows(256, 1024)
    yield "256 x 1024: 1+2j", plain, plain
    yield "256 x 1024: 1+2i", plain.replace("j", "i"), plain
    german = plain.replace(",", ";").replace(".", ",").replace("j", "i")
    yield "256 x 1024: 1,5+2i;", german, plain
    parts = RNG.normal(size=(256, 2048))
    plain = lines(",".join(["%.8f%+.8fj"] * 1024), parts)
    yield "256 x 1024: (1,2)", lines(" ".join(["(%.8f,%.8f)"] * 1024), parts), plain
    plain = complex_rows(16, 16384)
    yield "16 x 16384: 1+2j", plain, plain
    blocks = [complex_rows(4, 64) for _ in range(1000)]
    headed = "".join(f"# realization {count}\n{block}\n" for count, block in enumerate(blocks))
    yield "1000 blocks of 4 x 64", headed, "".join(blocks)
    indices = np.indices((ROWS // 256, 4, 64)).reshape(3, -1).T
    entries = np.c_[indices, RNG.normal(size=(len(indices), 2))]
    header, plain = "subcarrier,user,antenna,re,im\n", lines("%d,%d,%d,%.8f,%.8f", entries)
    yield "one entry a row", header + plain, plain
    yield "the same, users named", header + lines("%d,UE%d,%d,%.8f,%.8f", entries), plain


def processor_seconds(function, repeats):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return min(times)


def compare(name, text, plain, read, copies):
    """`read` takes the paths of that many `copies` of the text."""
    with tempfile.TemporaryDirectory() as folder:
        *paths, reference = (Path(folder, f"{number}.csv") for number in range(copies + 1))
        for path in paths:
            path.write_bytes(text.encode())
        reference.write_text(plain)
        dtype = complex if "j" in plain else float
        repeats = 1 if len(text) > 10**7 else 2
        peer = processor_seconds(lambda: np.loadtxt(reference, dtype, delimiter=","), repeats)
        ours = processor_seconds(lambda: read(*paths), repeats)
        peak = int(subprocess.check_output([sys.executable, "-c", GROWTH, read.__name__, *paths]))
        size = sum(path.stat().st_size for path in paths)
    return (
        name,
        f"{size / 1e6:.1f}",
        f"{ours:.2f}",
        f"{ours / (copies * peer):.1f}",
        f"{peak / size:.1f}",
    )


def main():
    harness.print_machine()
    header = ["Text", "MB", "Seconds", "Time over loadtxt's", "Peak memory over size"]
    rows = (compare(*case, mi.read_capture, copies=2) for case in captures())
    harness.print_table("read_capture, from an input and an output file", header, rows)
    rows = (compare(*case, mi.read_channel, copies=1) for case in channels())
    harness.print_table("read_channel", header, rows)


if __name__ == "__main__":
    main()
