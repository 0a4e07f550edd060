import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian

import manifold_isac as mi
from manifold_isac._numerics import phases_of
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import (
    DECOMPOSITIONS,
    decomposition_problem,
    nearest_hybrid,
)
from manifold_isac.methods.settings import Settings


def error(precoder, **settings):
    hybrid, _ = nearest_hybrid(precoder, Settings(**settings), np.random.default_rng(0))
    np.testing.assert_allclose(np.abs(hybrid.phases), 1)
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
    precoder = Beamformer(gaussian(0, 3, 2), beams).precoder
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


@pytest.mark.parametrize("full", [False, True])
def test_gradient_matches_autograd(full):
    fast, oracle = (
        decomposition_problem(gaussian(0, 12, 2), 3, full, kind)
        for kind in ("analytic", "autograd")
    )
    point = fast.manifold.reseeded(0).random_point()
    assert mi.manifolds.check_gradient(fast)
    np.testing.assert_allclose(
        fast.riemannian_gradient(point), oracle.riemannian_gradient(point), atol=1e-10
    )


def test_rounding_loses_nothing_where_only_a_common_phase_is_off_the_grid():
    phases = np.exp([[0.7j], [-0.3j]]) * phases_of(1j ** np.arange(8).reshape(2, 4))
    hybrid = Beamformer(gaussian(0, 2, 2), phases)
    rounded = hybrid.quantized(2)
    np.testing.assert_allclose(rounded.phases**4, 1)
    np.testing.assert_allclose(rounded.precoder, hybrid.precoder)
