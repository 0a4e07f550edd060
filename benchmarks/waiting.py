"""The designs that users wait for, beside release 0.2.0 from the git history.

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
from io import BytesIO
from pathlib import Path

import numpy as np

import manifold_isac as mi

RELEASE = "c97323a"
ROOT = Path(__file__).parents[1]
# The two releases take turns, so that both meet the same load on the machine.
REPEATS = 4
# The channel's and the scenario's arguments, for the designs that leave the main setting.
SETTINGS = {
    "64 subcarriers, 16 chains": ({"subcarriers": 64, "delay_spread": 4}, {}),
    "16 users, 16 chains": ({"users": 16}, {}),
    "Rapp near saturation, digital": ({}, {"amplifier": mi.RappAmplifier(1.14, -2, 2)}),
}
DESIGNS = {
    "default, digital": {},
    "default, 16 chains": {"rf_chains": 16},
    "64 subcarriers, 16 chains": {"rf_chains": 16},
    "16 users, 16 chains": {"rf_chains": 16},
    "Rapp near saturation, digital": {},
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
    options, (of_channel, of_scenario) = DESIGNS[name], SETTINGS.get(name, ({}, {}))
    scenario = mi.Scenario(mi.multipath_channel(seed=seed, **of_channel), **of_scenario)
    seconds, result = harness.fastest(lambda: mi.design(scenario, **options), 1)
    quality = (
        1 / result.evaluation.angle_crb_deg.max() if "minimize" in options else result.objective
    )
    return seconds, sum(run.iterations for run in result.runs), float(quality)


def worker(package_folder):
    """A `measure` that runs in a process with this package."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    process = subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, **pipes)

    def ask(*arguments):
        print(json.dumps(arguments), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask


def compare(released_folder, channels):
    workers = worker(released_folder), worker(ROOT)
    for name in (name for name in DESIGNS if "".join(sys.argv[2:]) in name):
        found = [
            [[ask(name, seed) for ask in workers] for seed in range(channels)]
            for _ in range(REPEATS)
        ]
        (old_times, old_iterations, old), (times, iterations, new) = np.transpose(
            np.min(found, axis=0), (1, 2, 0)
        )
        shares = 100 * new / old
        yield [
            name,
            f"{1e3 * old_times.mean():.0f} ms, {old_iterations.mean():.0f}",
            f"{1e3 * times.mean():.0f} ms, {iterations.mean():.0f}",
            f"{old_times.sum() / times.sum():.1f}",
            f"{shares.mean():.2f} ({shares.min():.2f})",
        ]


if __name__ == "__main__" and sys.argv[1:2] == ["--serve"]:
    for line in sys.stdin:
        print(json.dumps(measure(*json.loads(line))), flush=True)
elif __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 6
    harness.print_machine("pymanopt")
    archive = subprocess.check_output(["git", "archive", RELEASE, "manifold_isac"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as released, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(released, filter="data")
        harness.print_table(
            f"Time and iterations of whole designs, mean over {count} channels",
            ["design", RELEASE, "now", "times faster", "% of its quality (worst)"],
            compare(released, count),
        )
