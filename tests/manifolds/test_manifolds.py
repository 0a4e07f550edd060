import subprocess
import sys

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import cubic_power, gaussian
from pymanopt.optimizers import ConjugateGradient, SteepestDescent

import manifold_isac as mi
from manifold_isac import manifolds as m
from manifold_isac.manifolds.power_curve import PolynomialPowerCurve


def test_manifolds_and_solvers_import_nothing_of_the_model():
    code = "import sys, manifold_isac.manifolds, manifold_isac.solvers; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = {name.split(".")[1] for name in loaded if name.startswith("manifold_isac.")}
    assert ours == {"manifolds", "solvers", "_arguments", "_numerics"}


def test_sets_and_distances_have_their_closed_forms():
    assert np.linalg.norm(m.ScaledSphere((3, 2), 7).random_point()) == pytest.approx(7)
    rows = m.PerAntennaPower((2, 5), [2, 3]).random_point()
    assert np.linalg.norm(rows, axis=1) == pytest.approx([2, 3])
    assert m.ScaledSphere(2, 3).dist(np.array([3, 0j]), np.array([0, 3j])) == pytest.approx(
        1.5 * np.pi
    )
    circles, ones = m.ComplexCircle(2), np.ones(2, complex)
    assert circles.dist(ones, np.exp([0.3j, -0.4j])) == pytest.approx(0.5)
    assert circles.exp(ones, np.array([0.3j, -2j])) == pytest.approx(np.exp([0.3j, -2j]))


def test_stiefel_has_its_closed_forms():
    stiefel, group = m.ComplexStiefel(5, 2, seed=0), m.ComplexStiefel(2, 2)
    point, basis = stiefel.random_point(), np.eye(5, dtype=complex)
    np.testing.assert_allclose(point.conj().T @ point, np.eye(2), atol=1e-14)
    assert (stiefel.dim, group.dim) == (16, 4)
    assert stiefel.dist(basis[:, :2], basis[:, 2:4]) == pytest.approx(np.pi / 2**0.5)
    assert group.dist(basis[:2, :2], np.diag(np.exp([0.3j, -0.4j]))) == pytest.approx(0.5)


@given(
    st.complex_numbers(min_magnitude=0.1, max_magnitude=10),
    st.complex_numbers(max_magnitude=10),
    st.floats(-8, 8),
)
def test_output_power_is_exact_for_any_cubic(beta_1, beta_3, exponent):
    point = m.OutputPower((5, 2), 10**exponent, [beta_1, beta_3], seed=0).random_point()
    assert cubic_power(point, beta_1, beta_3) == pytest.approx(10**exponent, rel=1e-11, abs=0)


def test_a_curve_with_several_crossings_is_met_at_the_lowest_drive():
    curve, drives = PolynomialPowerCurve([1, -0.2, 0.008]), np.linspace(0.01, 6, 6000)
    powers = curve(drives)
    peak = np.argmax(np.diff(powers) < 0)
    assert peak > 0
    level = (powers[peak] + powers[peak:].min()) / 2
    assert (powers[peak:] < level).any()
    assert curve.scale_to(np.ones(1), level) == pytest.approx(
        drives[np.argmax(powers > level)], abs=2e-3
    )


def test_a_real_start_does_not_stay_real():
    sphere, target = m.ScaledSphere(3), np.array([1j, 0, 0])
    cost = pymanopt.function.autograd(sphere)(
        lambda x: -anp.real(anp.sum(x * target.conj()) + x[1] / 9)
    )
    result = SteepestDescent(verbosity=0).run(
        pymanopt.Problem(sphere, cost), initial_point=np.eye(3)[2]
    )
    assert result.point[0].imag > 0.99


def test_product_vectors_add_and_never_concatenate():
    product = m.Product([m.ComplexCircle(2), m.ScaledSphere(3)], seed=0)
    point = product.random_point()
    vector = total = product.random_tangent_vector(point)
    total += vector
    np.testing.assert_allclose(total[1], 2 * vector[1])
    np.testing.assert_allclose((list(point) + vector)[0], point[0] + vector[0])
    np.testing.assert_allclose((np.float64(3) * vector)[1], 3 * vector[1])


@pytest.mark.parametrize("kind", ["euclidean_gradient", "riemannian_gradient"])
def test_product_takes_hand_written_gradients(kind):
    product, a, b = (
        m.Product([m.ComplexCircle(3), m.ScaledSphere(2)], seed=0),
        gaussian(0, 3),
        gaussian(1, 2),
    )
    decorate = pymanopt.function.numpy(product)
    gradients = {
        "euclidean_gradient": lambda x, y: [-a, -b],
        "riemannian_gradient": lambda x, y: product.projection((x, y), [-a, -b]),
    }
    cost = decorate(lambda x, y: -(np.vdot(a, x) + np.vdot(b, y)).real)
    problem = pymanopt.Problem(product, cost, **{kind: decorate(gradients[kind])})
    result = ConjugateGradient(verbosity=0).run(problem)
    assert result.cost == pytest.approx(-np.abs(a).sum() - np.linalg.norm(b))


def quadratic(gradient=lambda g: g, hessian=lambda h: h):
    sphere, matrix = m.ScaledSphere(4, 2), gaussian(0, 4, 4)
    matrix += matrix.conj().T
    decorate = pymanopt.function.numpy(sphere)
    return pymanopt.Problem(
        sphere,
        decorate(lambda x: np.vdot(x, matrix @ x).real),
        euclidean_gradient=decorate(lambda x: gradient(2 * matrix @ x)),
        euclidean_hessian=decorate(lambda x, v: hessian(2 * matrix @ v)),
    )


@pytest.mark.parametrize(
    ("fault", "hint"),
    [
        (np.conj, "conjugate"),
        (lambda g: g / 2, "half"),
        (lambda g: 2 * g, "twice"),
        (np.negative, "sign"),
    ],
)
def test_checks_catch_the_usual_faults(fault, hint):
    assert m.check_gradient(quadratic())
    assert m.check_hessian(quadratic())
    verdict = m.check_gradient(quadratic(gradient=fault))
    assert not verdict.passed
    assert hint in str(verdict)
    assert not m.check_hessian(quadratic(hessian=fault))


def test_a_nan_gradient_fails_its_check():
    assert not m.check_gradient(quadratic(gradient=lambda g: g * np.nan))


def test_manifold_check_tells_sound_stock_manifolds_from_a_broken_one():
    assert m.check_manifold(pymanopt.manifolds.Sphere(4))
    assert "exp is first order" in m.check_manifold(pymanopt.manifolds.ComplexCircle(3)).failures


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: m.ScaledSphere(3, 0), "radius"),
        (lambda: m.ScaledSphere(3, np.nan), "radius"),
        (lambda: m.ComplexCircle((2, 0)), "shape"),
        (lambda: m.ComplexCircle(2.5), "shape"),
        (lambda: m.ComplexCircle(2, seed="x"), "seed"),
        (lambda: m.PerAntennaPower((3, 2), [1, 2]), "row_norms"),
        (lambda: m.OutputPower(3, 1, [0, 1]), "coefficients"),
        (lambda: m.ComplexStiefel(2, 3), "p must"),
        (lambda: m.Product([]), "manifolds"),
    ],
)
def test_bad_arguments_are_named(build, name):
    with pytest.raises(ValueError, match=name):
        build()


def test_output_power_takes_an_amplifier_as_it_is():
    point = m.OutputPower((5, 2), 3, mi.PolynomialAmplifier([1.1, -0.1j]), seed=0).random_point()
    assert cubic_power(point, 1.1, -0.1j) == pytest.approx(3)
