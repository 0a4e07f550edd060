"""Designs that take seconds, beside release 0.1.0, which is unpacked from the git history.

Usage: python benchmarks/hard_designs.py [CHANNELS] [PART OF A NAME]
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

RELEASE = "adfb93a"
ROOT = Path(__file__).parents[1]
# A compressing amplifier with AM/PM, whose polynomial holds up to six times the mean drive.
ORDER_11 = [
    1,
    -1.111439e-1 - 6.308170e-2j,
    6.601567e-3 + 5.471415e-3j,
    -1.914517e-4 - 1.866104e-4j,
    2.628224e-6 + 2.803808e-6j,
    -1.368111e-8 - 1.545797e-8j,
]


def families():
    """Users, RF chains and the scenario's settings."""
    rapp = {"amplifier": mi.RappAmplifier(1.14, saturation_dbm=-2, smoothness=2)}
    order_11 = {
        "amplifier": mi.PolynomialAmplifier(ORDER_11),
        "power_dbm": 16.3,
        "sensing_weight": 0,
    }
    return {
        "Rapp near saturation, digital": (2, None, rapp),
        "Rapp near saturation, 16 chains": (2, 16, rapp),
        "order 11, 4 users, digital": (4, None, order_11),
        "16 users, 16 chains": (16, 16, {}),
    }


def measure(name, seed):
    users, chains, settings = families()[name]
    scenario = mi.Scenario(mi.multipath_channel(users, 64, seed=seed), **settings)
    mi.design(mi.Scenario(scenario.channel[:1, :4]), max_iterations=1)  # Pays for the imports.
    started = time.process_time()
    objective = mi.design(scenario, chains).objective
    return time.process_time() - started, objective


def in_a_process(package_folder, name, seed):
    command = [sys.executable, __file__, "--measure", name, str(seed)]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    return json.loads(subprocess.check_output(command, env=environment))


def compare(released_folder, channels):
    for name in (name for name in families() if "".join(sys.argv[2:]) in name):
        (old_times, old), (times, new) = np.transpose(
            [
                [in_a_process(folder, name, seed) for folder in (released_folder, ROOT)]
                for seed in range(channels)
            ],
            (1, 2, 0),
        )
        shares, gain = 100 * new / old, old_times.sum() / times.sum()
        timings = f"{old_times.mean():.1f}", f"{times.mean():.2f}", f"{gain:.1f}"
        yield [name, *timings, f"{shares.mean():.2f} ({shares.min():.2f})"]


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
elif __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 3
    harness.print_machine("pymanopt")
    archive = subprocess.check_output(["git", "archive", RELEASE, "manifold_isac"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as released, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(released, filter="data")
        harness.print_table(
            f"Whole designs at 64 antennas, mean over {count} channels",
            ["design", "0.1.0 (s)", "now (s)", "times faster", "% of its objective (worst)"],
            list(compare(released, count)),
        )
