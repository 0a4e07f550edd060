"""Folders of earlier releases, and clusters of other versions."""

import contextlib
import functools
import shutil
from pathlib import Path

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.running import cluster
from manifold_isac.experiments.running.identity import differences, fingerprint, record

pytestmark = pytest.mark.usefixtures("undrawn")

# Version 0.1.0 made the folders in here, unless their names say otherwise.
STORED = Path(__file__).parent / "stored"
SWEEP = (
    "sweep --vary amplifier=paper;rapp:saturation_dbm=10,smoothness=2 --methods direct,zf "
    "--antennas 8 --rf-chains 4 --assumed-amplifier 1,-0.05 --realizations 2 --seed 4 --no-progress"
)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Copies a folder of version 0.1.0, for a later version to open."""
    monkeypatch.setattr(mi, "__version__", "7.0")
    return lambda name: shutil.copytree(STORED / f"{name}_format_1", tmp_path / name)


@pytest.fixture
def check_table(read_csv):
    def check(folder, name):
        old = read_csv(STORED / f"{folder.name}_format_1" / name)
        for before, now in zip(old, read_csv(folder / name), strict=True):
            assert now["version"] == "0.1.0"
            assert list(now)[: len(before) - 1] == list(before)[:-1]
            assert now["objective"] == before["objective"]

    return check


def test_an_old_sweep_opens_and_grows(stored, check_table, read_csv, capsys):
    folder = stored("sweep")
    words = [*SWEEP.split(), "--out", str(folder)]
    assert main(words) == 0
    assert "0 computed, 8 reused" in capsys.readouterr().out
    check_table(folder, "results.csv")
    check_table(folder, "summary.csv")

    assert main([*words, "--realizations", "3"]) == 0
    assert "(8 by 0.1.0, 4 by 7.0)" in capsys.readouterr().err
    versions = [row["version"] for row in read_csv(folder / "results.csv")]
    assert versions == ["0.1.0", "0.1.0", "7.0"] * 4
    assert read_csv(folder / "summary.csv")[0]["version"] == "0.1.0 7.0"
    assert main([*words, "--connection", "full"]) == 2
    assert 'connection is "partial" there and "full" here' in capsys.readouterr().err


def test_an_old_sweep_of_optimizers_opens(stored):
    solvers = [mi.solvers.LBFGS(memory=5), ConjugateGradient(max_iterations=20)]
    solvers[0]._added_later = 1
    settings = {"antennas": 8, "realizations": 1, "power_dbm": 13}
    assert mi.sweep({"solver": solvers}, out=stored("optimizers"), **settings).computed == 0


def test_an_old_reproduction_opens(stored, check_table):
    result = mi.reproduce(stored("reproduce"), realizations=1, seed=3)
    assert (result.designs, result.computed) == (59, 0)
    check_table(result.folder, "snr.csv")
    tables = [*result.tables.values(), result.claims]
    assert {row["version"] for rows in tables for row in rows} == {"0.1.0"}


def test_a_key_that_an_amplifier_gained_counts_only_by_its_value(monkeypatch):
    old, to_dict = record(mi.RappAmplifier()), mi.RappAmplifier.to_dict
    monkeypatch.setattr(mi.RappAmplifier, "to_dict", lambda self: to_dict(self) | {"new": 0})
    new = record(mi.RappAmplifier())
    assert not list(differences({"a": old, "b": [old]}, {"a": new, "b": [new]}))
    changed = differences({"a": old}, {"a": new | {"new": 1}})
    assert list(changed) == ["a: new is 0 there and 1 here"]


def test_functions_of_one_name_are_told_apart():
    def made(source, **names):
        exec(source, names)
        return names["goal"]

    sources = [
        "goal = lambda r: r.rates[0]",
        "goal = lambda r: r.rates[1]",
        "goal = lambda r: r.sensing_mi[0]",
        "goal = lambda r, k=0: r.rates[k]",
        "goal = lambda r, k=1: r.rates[k]",
        *(f"w = np.full(2000, {w})\ngoal = lambda r: w @ r.rates" for w in (1, 2)),
        *(f"goal = (lambda w: lambda r: w * r.sum_rate)({w})" for w in (1, 2)),
        *(f"def inner(r): return inner(r) + {w}\ngoal = lambda r: inner(r)" for w in (1, 2)),
        *(f"goal = partial(lambda r, w: w * r.sum_rate, w={w})" for w in (1, 2)),
        *(f"class G:\n def __call__(self, r): return {w}\ngoal = G()" for w in (1, 2)),
    ]
    names = {"np": np, "partial": functools.partial, "__name__": "user"}
    first, moved = (
        [fingerprint(made(above + source, **names)) for source in sources]
        for above in ("", "# A comment\n\n")
    )
    assert first == moved
    assert len(set(first)) == len(sources)


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with contextlib.closing(
        distributed.LocalCluster(
            n_workers=0, processes=False, protocol="tcp", host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )
    ) as local:  # fmt: skip
        yield local.scheduler


@pytest.mark.parametrize(
    ("package", "version", "message"),
    [("distributed", "2021.1.0", "distributed 2021.1.0"), ("python", "3.7.1", "Python 3.7")],
)
def test_a_scheduler_of_another_version_gets_one_line(
    scheduler, monkeypatch, tmp_path, capsys, package, version, message
):
    packages = scheduler.handlers["versions"]()["packages"] | {package: version}
    monkeypatch.setitem(scheduler.handlers, "versions", lambda: {"packages": packages})
    assert main(["sweep", "--scheduler", scheduler.address, "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"the Dask scheduler has {message}, and this machine has" in line


def test_a_scheduler_with_another_release_of_ours_is_named(scheduler, monkeypatch, tmp_path):
    monkeypatch.setitem(
        scheduler.handlers, "run_function", lambda **_: {"status": "OK", "result": "0.0.1"}
    )
    with pytest.raises(ValueError, match=r"the Dask scheduler has manifold-isac 0\.0\.1"):
        mi.sweep(out=tmp_path, scheduler=scheduler.address)


def test_a_worker_that_joins_late_computes_nothing_for_another_version():
    with pytest.raises(ValueError, match="a Dask worker has manifold-isac"):
        cluster.run_on_worker(pytest.fail, "0.0.1")


def test_a_sweep_of_release_0_2_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep_of_release_0_2", tmp_path / "sweep")
    vary = {"at_least.user_sindr_db": [0, 5]}
    settings = {"array": mi.AntennaArray.planar(2, 2), "power_dbm": 2, "subcarriers": 2}
    settings |= {"minimize": "angle_crb_deg", "rf_chains": 2, "phase_error_deg": 2}
    with pytest.warns(UserWarning, match="different versions"):
        result = mi.sweep(vary, out=folder, realizations=2, **settings)
    assert result.computed == 2
    assert [row["version"] for row in result.rows] == ["0.2.0", mi.__version__] * 2
