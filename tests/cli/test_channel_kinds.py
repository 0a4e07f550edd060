"""Surfaces, movable antennas and users with several antennas, through the commands."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from oracles import gaussian

import manifold_isac as mi

QUICK = "--power-dbm 2 --digital --starts 1"
MATRICES = {
    "direct": gaussian(0, 3, 2, 4),
    "incident": gaussian(1, 6, 4),
    "reflected": gaussian(2, 3, 2, 6),
}


def designed(page, **system):
    matrices = {name: it[page] if it.ndim == 3 else it for name, it in MATRICES.items()}
    return mi.design(mi.Scenario(mi.Surface(**matrices, **system), power_dbm=2), starts=1)


def summary(folder):
    with Path(folder, "summary.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_surface_comes_from_a_file_in_its_tools_order(run):
    np.savez("s.npz", **MATRICES)
    paged = (np.moveaxis(it, 0, -1) if it.ndim == 3 else it for it in MATRICES.values())
    scipy.io.savemat("s.mat", dict(zip(["Hd", "G", "Hr"], paged, strict=True)))
    for file in "s.npz", "s.mat:direct=Hd,incident=G,reflected=Hr":
        found = run(f"design --surface {file} --realization 2 --surface-bits 2 {QUICK} --json")
        assert found["objective"] == pytest.approx(designed(1, phase_bits=2).objective)
        assert found["is_tuned"]
        assert not found["baselines"]["zf"]["is_tuned"]
    band = run(f"design --surface s.npz --wideband {QUICK} --no-baselines --json")
    assert band["objective"] == pytest.approx(designed(slice(None)).objective)


@pytest.mark.parametrize("names", [("{}_re", "{}_im"), ("{}.real", "{}.imag")])
def test_a_surface_may_be_stored_in_parts(run, names):
    arrays = {
        name.format(role): part(matrix)
        for role, matrix in MATRICES.items()
        for name, part in zip(names, (np.real, np.imag), strict=True)
    }
    np.savez("s.npz", **arrays)
    found = run(f"design --surface s.npz --realization 2 {QUICK} --no-baselines --json")
    assert found["objective"] == pytest.approx(designed(1).objective)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--surface s.npz", "3 realizations"),
        ("--surface s.npz:incident=direct", "reflected must have shape (users, 2 elements)"),
        ("--surface other.npz", "no array named incident, but G 6x4"),
        ("--surface s.npz --users 3", "cannot go with --surface"),
        ("--surface s.npz --conjugate", "can only be used with --channel"),
        ("--surface-bits 2", "needs a surface"),
        ("--surface-elements 10000000", "surface_elements"),
        ("--aperture 3 --antennas 16", "do not fit"),
        ("--aperture 9 --antennas 4 --subcarriers 4", "cannot go with subcarriers"),
    ],
)
def test_what_does_not_fit_is_named(run, flags, message):
    np.savez("s.npz", **MATRICES)
    np.savez("other.npz", G=MATRICES["incident"])
    assert message in run(f"design {flags}", 2).err


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    "channel", ["--surface-elements 9", "--aperture 5", "--aperture 2,2 --user-antennas 2"]
)
def test_a_stored_design_keeps_its_tuning(run, channel, suffix):
    flags = f"{channel} --antennas 4 --seed 3"
    made = run(f"design {flags} {QUICK} --out F.{suffix} --no-baselines --json")["objective"]
    for again in "", flags:
        assert run(f"evaluate F.{suffix} {again} --json")["objective"] == pytest.approx(made)
    stored = mi.load_design(f"F.{suffix}")
    assert stored.tuning.shape == ((9,) if "surface" in channel else (4, 3))
    assert np.shape(stored.combiners) == ((2, 2, 1) if "user" in channel else ())
    warm = run(f"design {flags} {QUICK} --warm-start F.{suffix} --max-iterations 1 --json")
    assert warm["objective"] > made * (1 - 1e-4)


def test_the_baselines_take_the_channel_as_it_starts_and_say_so(run):
    flags = f"--antennas 4 --aperture 5 {QUICK}"
    fixed = mi.design(mi.Scenario(mi.multipath_channel(2, 4), power_dbm=2), method="mrt")
    found = run(f"design {flags} --json")
    assert found["baselines"]["mrt"]["objective"] < found["objective"]
    assert found["baselines"]["mrt"]["objective"] == pytest.approx(fixed.objective, rel=0.5)
    assert "as it starts" in run(f"design {flags} --plot").out
    assert Path("design.png").stat().st_size > 10_000


def test_a_sweep_varies_the_size_of_a_surface_or_an_aperture(run):
    common = f"--antennas 4 --realizations 2 --no-progress {QUICK}"
    run(f"sweep --vary surface_elements=0,32,256 --out a {common}")
    run(f"sweep --vary aperture=1.5,12 --out b {common}")
    for folder in "ab":
        assert (np.diff([float(row["objective"]) for row in summary(folder)]) > 0.05).all()


def test_a_sweep_over_a_files_surfaces_resumes_for_those_alone(run):
    np.savez("s.npz", **MATRICES)
    line = f"sweep --surface s.npz --vary surface_bits=1,none --out a --no-progress {QUICK}"
    assert "6 computed" in run(line).out
    assert "0 computed" in run(line).out
    np.savez("s.npz", **MATRICES | {"incident": gaussian(5, 6, 4)})
    assert "fingerprint" in run(line, 2).err


def test_the_axes_name_a_users_antennas(run):
    np.save("H.npy", channel := gaussian(0, 2, 3, 4))
    flags = f"--channel H.npy --axes users,user_antennas,antennas --user-streams 2 {QUICK}"
    scenario = mi.Scenario(channel.reshape(6, 4), power_dbm=2, user_antennas=3, user_streams=2)
    found = run(f"design {flags} --clutter-gain 1 --plot --json")
    assert found["objective"] == pytest.approx(mi.design(scenario, starts=1).objective)
    run(f"sweep {flags} --out a --no-progress")
    assert float(summary("a")[0]["objective"]) == pytest.approx(found["objective"], rel=0.02)


def test_predistortion_has_a_flag(run):
    limiter = mi.PolynomialAmplifier().predistorted()
    scenario = mi.Scenario(mi.multipath_channel(2, 4), power_dbm=2, amplifier=limiter)
    found = run(f"design --antennas 4 --predistorted {QUICK} --out F.npz --json")["objective"]
    assert found == pytest.approx(mi.design(scenario, starts=1).objective)
    assert run("evaluate F.npz --json")["objective"] == pytest.approx(found)


@pytest.mark.parametrize("connection", ["partial", "full"])
def test_evaluate_expects_the_phase_errors_of_a_stored_design(run, connection):
    hardware = f"--rf-chains 2 --connection {connection} --phase-error-deg 9"
    made = run(f"design --antennas 8 --power-dbm 2 {hardware} --starts 1 --out F.npz --json")
    assert run("evaluate F.npz --json")["objective"] == pytest.approx(made["objective"])
    nominal = run("evaluate F.npz --phase-error-deg 0 --json")
    assert nominal["objective"] == pytest.approx(made["nominal_objective"])
    assert nominal["objective"] > made["objective"] + 0.05


def test_the_report_says_where_the_users_are_and_whom_it_leaves_out(run):
    rows = mi.AntennaArray.linear(30).response([-35, 20, 20]) * [[1], [1], [0.1]]
    np.save("H.npy", rows)
    printed = run("design --channel H.npy --power-dbm 2 --no-baselines")
    assert "strongest at azimuth -35, 20, 20 deg" in printed.out
    assert "15 RF chains" in printed.out
    assert "user 3 gets no service" in printed.err
