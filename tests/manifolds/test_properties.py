"""One suite for every manifold."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import BETA_1, BETA_3, RAPP, SEVENTH_ORDER

from manifold_isac import manifolds as m

MANIFOLDS = {
    "sphere": m.ScaledSphere((3, 2), 2.5),
    "tiny sphere": m.ScaledSphere(4, 1e-5),
    "huge sphere": m.ScaledSphere((2, 2, 2), 1e5),
    "one circle": m.ComplexCircle(1),
    "circles": m.ComplexCircle((2, 3)),
    "per antenna": m.PerAntennaPower((3, 2), [0.5, 1, 3]),
    "cubic power": m.OutputPower((4, 2), 6, [BETA_1, BETA_3]),
    "seventh power": m.OutputPower((4, 2), 3, SEVENTH_ORDER.coefficients),
    "rapp power": m.OutputPower((4, 2), 3, RAPP.power_curve),
    "stiefel": m.ComplexStiefel(3, 2),
    "product": m.Product([m.ComplexCircle((2, 2)), m.ScaledSphere(3, 2)]),
    "one factor": m.Product([m.ScaledSphere(3)]),
    "nested": m.Product([m.Product([m.ComplexCircle(2), m.ScaledSphere(2)]), m.ComplexCircle(1)]),
}
every_manifold = pytest.mark.parametrize("manifold", MANIFOLDS.values(), ids=MANIFOLDS)
seeds = st.integers(0, 10**6)


def wavy_problem(manifold):
    @pymanopt.function.autograd(manifold)
    def cost(*parts):
        flat = anp.concatenate([anp.ravel(part) for part in parts]) / manifold.typical_dist
        mixed = anp.sum(flat * np.exp(1j * np.arange(len(flat))))
        return anp.real(mixed * anp.conj(mixed)) + anp.sum(anp.imag(flat**3)) + anp.real(mixed)

    return pymanopt.Problem(manifold, cost)


@every_manifold
@given(seeds)
def test_identities_hold(manifold, seed):
    verdict = m.check_manifold(manifold, seed=seed)
    assert verdict, verdict


@every_manifold
@given(seeds, st.floats(-12, 2))
def test_steps_of_any_length_stay_on_the_manifold(manifold, seed, exponent):
    manifold = manifold.reseeded(seed)
    point = manifold.random_point()
    step = 10**exponent * manifold.typical_dist * manifold.random_tangent_vector(point)
    assert manifold.contains(manifold.retraction(point, step), 1e-12)
    assert manifold.contains(manifold.exp(point, step), 1e-12)


@every_manifold
@given(seeds, st.sampled_from([0, 1e-16, 1e-13, 1e-8]), st.sampled_from([1, -1]))
def test_coincident_and_antipodal_points(manifold, seed, offset, sign):
    manifold = manifold.reseeded(seed)
    size, point = manifold.typical_dist, manifold.random_point()
    other = sign * manifold.retraction(point, offset * size * manifold.random_tangent_vector(point))
    log = manifold.log(point, other)
    assert manifold.norm(point, log - manifold.projection(point, log)) < 1e-9 * size
    assert manifold.dist(manifold.exp(point, log), other) < 1e-9 * size
    assert manifold.contains(manifold.pair_mean(point, other))
    if sign == 1:
        assert manifold.dist(point, other) == pytest.approx(offset * size, 1e-4, 1e-14 * size)


@every_manifold
def test_gradient_and_hessian_conversions(manifold):
    problem = wavy_problem(manifold)
    assert m.check_gradient(problem)
    assert m.check_hessian(problem)


@every_manifold
@pytest.mark.parametrize(
    ("name", "iterations"),
    [
        ("SteepestDescent", 10),
        ("ConjugateGradient", 10),
        ("TrustRegions", 5),
        ("NelderMead", 5),
        ("ParticleSwarm", 5),
    ],
)
def test_unmodified_optimizers_run(manifold, name, iterations):
    problem = wavy_problem(manifold.reseeded(1))
    first_draw = manifold.reseeded(1).random_point()
    optimizer = getattr(pymanopt.optimizers, name)(max_iterations=iterations, verbosity=0)
    point = optimizer.run(problem).point
    assert manifold.contains(point)
    assert problem.cost(point) <= problem.cost(first_draw)


@every_manifold
def test_draws_come_from_the_seed_alone(manifold):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (manifold.reseeded(seed).random_point() for seed in (5, 5, 6))
    assert manifold.dist(first, again) == 0 < manifold.dist(first, other)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
