"""The designs that users wait for in the main setting, beside an earlier release from git history.

Usage: python benchmarks/waiting.py [CHANNELS] [PART OF A NAME]
"""

import harness

# isort: split
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

import numpy as np

import manifold_isac as mi

RELEASE = "c97323a"
ROOT = Path(__file__).parents[1]
REPEATS = 3
DESIGNS = {
    "least CRB under a 15 dB floor, 16 chains": {
        "rf_chains": 16,
        "minimize": "angle_crb_deg",
        "at_least": {"user_sindr_db": 15},
    },
    "the paper's method, digital": {"method": "alternating"},
    "the paper's method, 16 chains": {"method": "alternating", "rf_chains": 16},
    "2 bits, 16 chains, partial": {"rf_chains": 16, "phase_bits": 2},
    "2 bits, 4 chains, full": {"rf_chains": 4, "connection": "full", "phase_bits": 2},
}


def measure(name, seed):
    """The seconds, the iterations, and a quality of which more is better."""
    options, scenario = DESIGNS[name], mi.Scenario(mi.multipath_channel(seed=seed))
    times = []
    for _ in range(REPEATS):  # The first also pays for the imports.
        started = time.process_time()
        result = mi.design(scenario, **options)
        times.append(time.process_time() - started)
    quality = (
        1 / result.evaluation.angle_crb_deg.max() if "minimize" in options else result.objective
    )
    return min(times), sum(run.iterations for run in result.runs), float(quality)


def in_a_process(package_folder, name, seed):
    command = [sys.executable, __file__, "--measure", name, str(seed)]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    return json.loads(subprocess.check_output(command, env=environment))


def compare(released_folder, channels):
    for name in (name for name in DESIGNS if "".join(sys.argv[2:]) in name):
        (old_times, old_iterations, old), (times, iterations, new) = np.transpose(
            [
                [in_a_process(folder, name, seed) for folder in (released_folder, ROOT)]
                for seed in range(channels)
            ],
            (1, 2, 0),
        )
        shares = 100 * new / old
        yield [
            name,
            f"{1e3 * old_times.mean():.0f} ms, {old_iterations.mean():.0f}",
            f"{1e3 * times.mean():.0f} ms, {iterations.mean():.0f}",
            f"{old_times.sum() / times.sum():.1f}",
            f"{shares.mean():.2f} ({shares.min():.2f})",
        ]


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
elif __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 6
    harness.print_machine("pymanopt")
    archive = subprocess.check_output(["git", "archive", RELEASE, "manifold_isac"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as released, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(released, filter="data")
        harness.print_table(
            f"Time and iterations of whole designs, mean over {count} channels",
            ["design", RELEASE, "now", "times faster", "% of its quality (worst)"],
            list(compare(released, count)),
        )
