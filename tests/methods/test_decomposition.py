import itertools
import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian, inspector

import manifold_isac as mi
from manifold_isac.cli import main

DECOMPOSITIONS = ["manifold", "altmin", "pe-altmin", "omp"]


def error(precoder, **settings):
    hybrid = mi.decompose(precoder, **settings)
    return np.linalg.norm(hybrid.analog @ hybrid.digital - precoder) / np.linalg.norm(precoder)


@pytest.mark.parametrize("decomposition", ["manifold", "altmin"])
@given(st.integers(0, 999))
def test_one_stream_has_a_closed_form(decomposition, seed):
    precoder = gaussian(seed, 12, 1)
    moduli = np.abs(precoder).reshape(3, 4)
    least = np.linalg.norm(moduli - moduli.mean(axis=1, keepdims=True)) / np.linalg.norm(moduli)
    assert error(precoder, rf_chains=3, decomposition=decomposition) == pytest.approx(least)


@pytest.mark.parametrize("decomposition", DECOMPOSITIONS)
def test_a_hybrid_precoder_of_steering_vectors_is_recovered(decomposition):
    beams = np.exp(2j * np.pi * np.outer([3, 11, 20], np.arange(4)) / 32)
    precoder = scipy.linalg.block_diag(*beams).T @ gaussian(0, 3, 2)
    assert error(precoder, rf_chains=3, decomposition=decomposition) < 1e-9


def test_matching_pursuit_finds_the_beams_of_a_fully_connected_array():
    precoder = np.exp(2j * np.pi * np.outer(np.arange(16), [2, 7, 11]) / 16) @ gaussian(0, 3, 2)
    assert error(precoder, rf_chains=3, connection="full", decomposition="omp") < 0.1


@pytest.mark.parametrize("decomposition", DECOMPOSITIONS)
@pytest.mark.parametrize(("antennas", "rf_chains"), [(9, 6), (9, 7), (4, 4)])
def test_two_chains_per_user_or_one_per_antenna_lose_nothing(decomposition, antennas, rf_chains):
    precoder = gaussian(0, antennas, 3) * [1, 0, 5]
    assert (
        error(precoder, rf_chains=rf_chains, connection="full", decomposition=decomposition) < 1e-12
    )


@pytest.mark.parametrize("connection", ["partial", "full"])
def test_solver_and_closed_forms_agree_and_beat_the_dictionary(connection):
    errors = {
        name: error(gaussian(0, 16, 3), rf_chains=4, connection=connection, decomposition=name)
        for name in DECOMPOSITIONS
    }
    assert errors["manifold"] == pytest.approx(
        errors["altmin"], abs=1e-6 if connection == "partial" else 0.05
    )
    assert errors["manifold"] < errors["omp"]


@pytest.mark.parametrize("spread", [None, 18])
@pytest.mark.parametrize("connection", ["partial", "full"])
def test_gradient_matches_autograd(connection, spread):
    verdicts, gradients = [], []

    def inspect(problem, start):
        point = np.sign(gaussian(1, *start.shape))
        verdicts.append(mi.manifolds.check_gradient(problem, point))
        gradients.append(problem.riemannian_gradient(point))

    options = {"connection": connection, "phase_error_deg": spread, "solver": inspector(inspect)}
    for kind in "analytic", "autograd":
        mi.decompose(gaussian(0, 12, 2), 3, gradient=kind, **options)
    assert all(verdicts)
    np.testing.assert_allclose(*gradients, atol=1e-10)


def test_rounding_loses_nothing_where_only_a_common_phase_is_off_the_grid():
    phases = np.exp([[0.7j], [-0.3j]]) * 1j ** np.arange(8).reshape(2, 4)
    precoder = scipy.linalg.block_diag(*phases).T @ gaussian(0, 2, 2)
    result = mi.decompose(precoder, 2, phase_bits=2)
    np.testing.assert_allclose(result.analog.sum(axis=1) ** 4, 1)
    np.testing.assert_allclose(result.precoder, precoder)


@given(
    st.integers(0, 999),
    st.sampled_from([(6,), (6, 2), (6, 9), (4, 6, 2)]),
    st.sampled_from([1, 2, 3, 6]),
    st.sampled_from(["partial", "full"]),
    st.sampled_from(DECOMPOSITIONS),
    st.sampled_from([None, 1, 3, 32]),
    st.sampled_from([None, 10]),
)
def test_every_combination_gives_real_hardware(seed, shape, chains, connection, name, bits, spread):
    precoder = gaussian(seed, *shape)
    options = {"decomposition": name, "phase_bits": bits, "phase_error_deg": spread}
    result = mi.decompose(precoder, chains, connection=connection, max_iterations=20, **options)
    wired = np.kron(np.eye(chains), np.ones((6 // chains, 1))) + (connection == "full") > 0
    np.testing.assert_allclose(np.abs(result.analog), wired)
    if bits in (1, 3):
        np.testing.assert_allclose(result.analog[wired] ** 2**bits, 1)
    distance = np.linalg.norm(result.precoder.reshape(shape) - precoder) / np.linalg.norm(precoder)
    assert result.error == pytest.approx(distance**2, abs=1e-12)
    assert result.expected_error < 1


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_units_do_not_matter(scale):
    plain, scaled = (mi.decompose(factor * gaussian(0, 8, 2), 2) for factor in (1, scale))
    np.testing.assert_allclose(scaled.precoder / scale, plain.precoder, atol=1e-4)


def test_a_wide_stack_of_low_rank_splits_exactly():
    stack = gaussian(0, 16, 2) @ gaussian(1, 500, 2, 3)
    result = mi.decompose(stack, 4, connection="full")
    assert result.digital.shape == (500, 4, 3)
    np.testing.assert_allclose(result.precoder, stack, atol=1e-10)


@pytest.mark.parametrize("connection", ["partial", "full"])
def test_the_column_space_keeps_the_cost(connection):
    wide = gaussian(0, 6, 40)
    result = mi.decompose(wide, 2, connection=connection, max_iterations=1)
    distance = np.linalg.norm(result.precoder - wide) / np.linalg.norm(wide)
    assert result.run.cost == pytest.approx(distance**2)


def test_phase_extraction_finds_orthogonal_beams_behind_a_unitary_mix():
    beams = np.exp(2j * np.pi * np.outer(np.arange(16), [2, 7, 11]) / 16)
    precoder = beams @ np.linalg.qr(gaussian(0, 3, 3))[0]
    assert error(precoder, rf_chains=3, connection="full", decomposition="pe-altmin") < 0.03


@pytest.mark.parametrize("streams", [1, 3])
@given(st.integers(0, 999))
def test_the_search_of_a_subarray_agrees_with_trying_everything(streams, seed):
    precoder = gaussian(seed, 5, streams)
    choices = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=5)))
    kept = np.linalg.norm(choices @ precoder, axis=1).max() ** 2 / 5 / np.linalg.norm(precoder) ** 2
    result = mi.decompose(precoder, 1, decomposition="altmin", phase_bits=2)
    assert result.error == pytest.approx(1 - kept)


def test_the_search_of_a_full_array_beats_rounding_and_leaves_no_better_row():
    precoder = gaussian(0, 16, 2)
    exact, result = (mi.decompose(precoder, 4, connection="full", phase_bits=b) for b in (None, 2))
    turns = np.angle(np.sum(exact.analog**4, axis=0)) / 4
    phases = 1j ** np.round((np.angle(exact.analog) - turns) / (np.pi / 2))
    rounded = phases @ np.linalg.lstsq(phases, precoder)[0]
    distance = np.linalg.norm(result.precoder - precoder)
    assert distance < 0.7 * np.linalg.norm(rounded - precoder)
    rows = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=4))) @ result.digital
    least = np.linalg.norm(precoder[:, None] - rows, axis=2).min(axis=1)
    assert distance == pytest.approx(np.linalg.norm(least), rel=1e-3)


def test_one_bit_and_a_chain_per_antenna_lose_nothing():
    assert error(gaussian(0, 7, 7), rf_chains=7, connection="full", phase_bits=1) < 1e-12


@pytest.mark.parametrize("connection", ["partial", "full"])
def test_the_expected_error_agrees_with_a_simulation_and_is_lowered(connection):
    precoder = gaussian(0, 8, 2)
    robust, plain = (
        mi.decompose(precoder, 4, connection=connection, phase_error_deg=d) for d in (25, None)
    )
    turns = np.exp(1j * np.radians(25) * np.random.default_rng(0).normal(size=(5000, 8, 4)))

    def simulated(analog, digital):
        misses = analog * turns @ digital - precoder
        return np.mean(abs(misses) ** 2) / np.mean(abs(precoder) ** 2)

    least = simulated(robust.analog, robust.digital)
    assert robust.expected_error == pytest.approx(least, rel=0.02)
    assert least < simulated(plain.analog, plain.digital)
    assert all(least < simulated(robust.analog, gain * robust.digital) for gain in (0.95, 1.05))


@pytest.mark.parametrize(("connection", "chains"), [("full", 1), ("partial", 2)])
@pytest.mark.parametrize(
    "array",
    [mi.AntennaArray.planar(4, 4, 0.6), mi.AntennaArray(gaussian(0, 16, 3).real)],
    ids=["panel", "cloud"],
)
def test_matching_pursuit_takes_its_beams_from_the_array(array, connection, chains):
    beam = array.response(25, -20).conj()
    options = {"rf_chains": chains, "connection": connection, "decomposition": "omp"}
    assert error(beam[:, None], array=array, **options) < 0.2 < error(beam[:, None], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"precoder": np.zeros((4, 2))}, "all zeros"),
        ({"precoder": np.ones((4, 0))}, "shape"),
        ({"precoder": [1, np.nan]}, "NaN"),
        ({"rf_chains": 3}, "not divisible"),
        ({"rf_chains": 8}, "exceeds"),
        ({"phase_error_deg": -1}, "phase_error_deg"),
        ({"solver": "newton", "decomposition": "omp"}, "solver"),
        ({"array": mi.AntennaArray.linear(5)}, "5 antennas"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        mi.decompose(**{"precoder": np.ones((4, 2)), "rf_chains": 2} | change)


def test_the_command_splits_a_stack_in_matlab_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stack = gaussian(0, 5, 8, 2)
    scipy.io.savemat("f.mat", {"F": stack.transpose(1, 2, 0)})
    words = ["decompose", "f.mat", "--rf-chains", "4", "--json", "--out"]
    assert main([*words, "parts.mat"]) == 2
    assert "--axes" in capsys.readouterr().err
    words.insert(1, "--axes=antennas,streams,subcarriers")
    assert main([*words, "f.mat"]) == 2
    assert main([*words, "parts.mat"]) == 0
    expected, parts = mi.decompose(stack, 4), scipy.io.loadmat("parts.mat")
    assert json.loads(capsys.readouterr().out)["error"] == pytest.approx(expected.error)
    np.testing.assert_allclose(parts["analog"] @ parts["digital"], expected.precoder)


def test_the_command_splits_a_stored_design_for_evaluate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    design = mi.design(mi.Scenario(gaussian(0, 2, 8), power_dbm=0), method="zf")
    mi.save_design("design.npz", design)
    np.save("h.npy", design.scenario.channel)
    split = "decompose design.npz --rf-chains 4 --connection full --out parts.npz"
    score = "evaluate parts.npz --channel h.npy --power-dbm 0 --json"
    assert main(split.split()) == 0
    capsys.readouterr()
    assert main(score.split()) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(design.objective)
