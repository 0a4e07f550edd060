"""Sweeps in real processes, which are interrupted in every way."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import psutil
import pytest
from threadpoolctl import threadpool_limits

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.running import cluster
from manifold_isac.experiments.running.pool import Task, windowed

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")
pytestmark = pytest.mark.usefixtures("undrawn")

SWEEP = "sweep --vary snr_db=0,10 --methods direct,random --digital --no-progress"
ENDLESS = 20_000


def words(out, realizations, *more):
    return [*SWEEP.split(), "--out", str(out), "--realizations", str(realizations), *more]


def finished(out):
    journal = out / "journal.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def running(python, out, wait_until):
    """A long sweep on two workers, some way in."""
    process = python("-m", "manifold_isac", *words(out, ENDLESS, "--jobs", "2"))
    wait_until(lambda: finished(out) >= 6 or process.poll() is not None)
    assert process.poll() is None, process.communicate()
    return process


@pytest.fixture
def check_resumption(out, tmp_path, read_csv):
    """Checks that the sweep goes on, keeps what was done, and ends as an unbroken one does."""

    def check():
        journal = out / "journal.jsonl"
        kept = journal.read_bytes().rpartition(b"\n")[0]
        count = finished(out) // 2 + 2
        assert main(words(out, count)) == main(words(tmp_path / "unbroken", count)) == 0
        assert kept
        assert journal.read_bytes().startswith(kept)
        keys = [json.loads(line)["task"] for line in journal.read_bytes().splitlines()]
        assert len(keys) == len(set(keys))
        for name in "results.csv", "summary.csv":
            assert read_csv(out / name) == read_csv(tmp_path / "unbroken" / name)

    return check


def test_a_second_run_is_refused_and_ctrl_c_is_clean(running, out, check_resumption, capsys):
    assert main(words(out, ENDLESS)) == 2
    assert "another run is using" in capsys.readouterr().err
    os.killpg(running.pid, signal.SIGINT)
    assert running.communicate()[1] == "interrupted\n"
    assert running.returncode == 130
    check_resumption()


def test_kill_leaves_no_lock_and_no_orphan(running, check_resumption, wait_until):
    children = psutil.Process(running.pid).children()
    assert len(children) >= 2
    # Frozen workers would keep the lock, if they had inherited it.
    for child in children:
        child.suspend()
    running.kill()
    running.wait()
    try:
        check_resumption()
    finally:
        for child in children:
            child.resume()
    wait_until(lambda: all(map(has_ended, children)))


def test_a_dead_local_worker_gets_one_line(running, check_resumption):
    children = psutil.Process(running.pid).children()
    next(child for child in children if "--process-name" in child.cmdline()).kill()
    (line,) = running.communicate()[1].splitlines()
    assert running.returncode == 2
    assert "the workers failed" in line
    check_resumption()


def test_a_full_disk_gets_one_line(python, out, check_resumption):
    process = python(
        "-B",
        "-m",
        "manifold_isac",
        *words(out, 50),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000)),
    )
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert "cannot write" in line
    assert (out / "journal.jsonl").stat().st_size == 12_000
    check_resumption()


def test_an_unguarded_script_sends_its_own_optimizer_and_goal_to_the_workers(python, tmp_path):
    (tmp_path / "script.py").write_text(
        """
import manifold_isac as mi
from threadpoolctl import threadpool_info

class Mine(mi.solvers.LBFGS):
    def run(self, *arguments, **options):
        assert {library["num_threads"] for library in threadpool_info()} == {1}
        return super().run(*arguments, **options)

result = mi.sweep(
    out="out", solver=Mine(), maximize=lambda r: r.sum_rate, starts=1, realizations=4, jobs=2
)
print(result.computed, result.failed)
"""
    )
    process = python("script.py", env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
    output, errors = process.communicate()
    assert output == "4 0\n", errors


def test_tasks_are_submitted_in_a_bounded_window():
    submitted = []

    def submit(call):
        submitted.append(future := Future())
        future.set_result(call())
        return future

    tasks = (Task(str(number), lambda: None) for number in range(50))
    ahead = [len(submitted) - done for done, _ in enumerate(windowed(tasks, submit, lambda: 4))]
    assert (len(ahead), max(ahead)) == (50, 4)


def test_dask_survives_a_dead_worker_and_reports_a_dead_scheduler(
    python, out, tmp_path, wait_until, read_csv
):
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--scheduler-file", contact]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = python("-m", "distributed.cli.dask_scheduler", "--port", "0", *flags, **quiet)
    flags += ["--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
    workers = [python("-m", "distributed.cli.dask_worker", *flags, **quiet) for _ in range(2)]
    wait_until(contact.exists)
    with distributed.Client(scheduler_file=str(contact), set_as_default=False) as client:
        wait_until(lambda: len(client.nthreads()) == 2)
        address = client.scheduler.address

    process = python("-m", "manifold_isac", *words(out, 25, "--scheduler", address))
    wait_until(lambda: finished(out) >= 6 or process.poll() is not None)
    workers[0].kill()
    assert finished(out) < 50
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert main(words(tmp_path / "local", 25)) == 0
    assert read_csv(out / "results.csv") == read_csv(tmp_path / "local" / "results.csv")

    process = python("-m", "manifold_isac", *words(out, ENDLESS, "--scheduler", address))
    wait_until(lambda: finished(out) > 50 or process.poll() is not None)
    scheduler.kill()
    errors = process.communicate()[1]
    assert (process.returncode, errors.count("\n")) == (2, 1), errors
    assert "the workers failed" in errors


def test_a_dask_workers_threads_do_not_mix_their_random_draws():
    scenario = mi.Scenario(mi.multipath_channel())

    def swarm():
        return mi.design(scenario, solver="particle-swarm", max_iterations=5).objective

    with threadpool_limits(1), ThreadPoolExecutor(3) as threads:
        assert set(threads.map(cluster.run_on_worker, [swarm] * 3, [mi.__version__] * 3)) == {
            swarm()
        }


def test_an_unreachable_scheduler_gets_one_line(out, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(words(out, 1, "--scheduler", address)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot reach {address}" in line


def test_a_missing_extra_is_named(out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match="dask extra"):
        mi.sweep(out=out, scheduler="tcp://127.0.0.1:0")
