"""Designs that take seconds, beside release 0.1.0, which is unpacked from the git history.

Usage: python benchmarks/hard_designs.py [CHANNELS]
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


def eleventh_order():
    """The least-squares polynomial of a Rapp curve with some AM/PM."""
    amplitudes = np.linspace(0, 8, 200)
    powers = amplitudes**2
    curve = (
        amplitudes / (1 + (powers / 7) ** 1.5) ** (1 / 3) * np.exp(-0.5j * powers / (7 + powers))
    )
    basis = amplitudes[:, None] * (powers[:, None] / 64) ** np.arange(6)
    return mi.PolynomialAmplifier(np.linalg.lstsq(basis, curve)[0] / 64.0 ** np.arange(6))


def families():
    """Users, RF chains and the scenario's settings."""
    rapp = {"amplifier": mi.RappAmplifier(1.14, saturation_dbm=-2, smoothness=2)}
    order_11 = {"amplifier": eleventh_order(), "power_dbm": 16.3, "sensing_weight": 0}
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
    for name in families():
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
