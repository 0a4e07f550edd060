"""A problem of known optimum on each manifold that Pymanopt ships."""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt import manifolds as stock


class Case(NamedTuple):
    manifold: pymanopt.manifolds.manifold.Manifold
    cost: Callable
    least: float

    def problem(self):
        decorate = pymanopt.function.autograd(self.manifold)
        return pymanopt.Problem(self.manifold, decorate(lambda *parts: self.cost(*parts)))


def adjoint(x):
    return anp.conj(anp.swapaxes(x, -1, -2))


def squared_norm(x):
    return anp.sum(anp.real(x * anp.conj(x)))


def nearest(manifold, target, answer, form=lambda x: x):
    """The point whose `form` is nearest to `target`. That form is `answer`."""
    return Case(manifold, lambda *x: squared_norm(form(*x) - target), squared_norm(answer - target))


def product(*cases):
    ends = np.cumsum([0] + [case.manifold.num_values for case in cases])
    return Case(
        stock.Product([case.manifold for case in cases]),
        lambda *x: sum(c.cost(*x[a:b]) for c, a, b in zip(cases, ends, ends[1:], strict=False)),
        sum(case.least for case in cases),
    )


def _polar(z):
    left, _, right = np.linalg.svd(z, full_matrices=False)
    return left @ right


def _truncated(z, rank):
    left, values, right = np.linalg.svd(z, full_matrices=False)
    return left[..., :rank] * values[..., None, :rank] @ right[..., :rank, :]


def _gram(x):
    return x @ adjoint(x)


def stock_cases(k=1, seed=0):
    """By class name. Manifolds that can hold k copies do."""
    rng, stack = np.random.default_rng(seed), (k,) * (k > 1)

    def real(*shape):
        return rng.normal(size=shape)

    def complex_(*shape):
        return real(*shape) + 1j * real(*shape)

    def unit(z, axis=None):
        return z / np.linalg.norm(z, axis=axis, keepdims=True)

    def subspace(manifold, z):
        return nearest(manifold, _gram(z), _gram(np.linalg.svd(z)[0][..., :2]), _gram)

    def low_rank(manifold, z):
        return nearest(manifold, _gram(z), _truncated(_gram(z), 2), _gram)

    def definite(manifold, z):
        target = _gram(z) / 3 + np.eye(3)
        return nearest(manifold, target + z - adjoint(z), target)

    vector, tall, square, z = (
        real(4),
        real(*stack, 4, 2),
        real(*stack, 3, 3),
        complex_(*stack, 4, 4),
    )
    matrix, span, phases = real(5, 4), real(4, 2), complex_(3)
    inside = span @ np.linalg.pinv(span) @ vector
    turned = square * np.sign(np.linalg.det(square))[..., None, None]
    weights = _gram(complex_(*stack, 3, 3)) + np.eye(3)
    correlations, ball = _gram(unit(real(4, 3), 1)), 0.7 * unit(real(*stack, 3), -1)
    cases = [
        nearest(stock.Euclidean(5, 4), matrix, matrix),
        nearest(stock.ComplexEuclidean(3), phases, phases),
        nearest(stock.Symmetric(3, k), square, (square + adjoint(square)) / 2),
        nearest(stock.SkewSymmetric(3, k), square, (square - adjoint(square)) / 2),
        nearest(stock.Sphere(5, 4), matrix, unit(matrix)),
        nearest(stock.SphereSubspaceIntersection(span), vector, unit(inside)),
        nearest(stock.SphereSubspaceComplementIntersection(span), vector, unit(vector - inside)),
        nearest(stock.Oblique(5, 4), matrix, unit(matrix, 0)),
        nearest(stock.ComplexCircle(3), phases, phases / abs(phases)),
        nearest(stock.Stiefel(4, 2, k=k), tall, _polar(tall)),
        nearest(stock.SpecialOrthogonalGroup(3, k=k), turned, _polar(turned)),
        nearest(stock.UnitaryGroup(4, k=k), z, _polar(z)),
        subspace(stock.Grassmann(4, 2, k=k), z.real),
        subspace(stock.ComplexGrassmann(4, 2, k=k), z),
        nearest(
            stock.FixedRankEmbedded(5, 4, 2),
            matrix,
            _truncated(matrix, 2),
            lambda u, s, v: u * s @ v,
        ),
        low_rank(stock.PSDFixedRank(4, 2), real(4, 4)),
        low_rank(stock.PSDFixedRankComplex(4, 2), complex_(4, 4)),
        nearest(stock.Elliptope(4, 3), correlations + np.eye(4), correlations, _gram),
        definite(stock.SymmetricPositiveDefinite(3, k=k), square),
        definite(stock.HermitianPositiveDefinite(3, k=k), complex_(*stack, 3, 3)),
        Case(
            stock.SpecialHermitianPositiveDefinite(3, k=k),
            lambda x: anp.sum(anp.real(np.conj(weights) * x)),
            3 * np.sum(np.linalg.det(weights).real ** (1 / 3)),
        ),
        nearest(stock.Positive(4, 2, k=k), 1 + tall**2, 1 + tall**2),
        nearest(stock.PoincareBall(3, k=k), ball, ball),
    ]
    return {type(case.manifold).__name__: case for case in cases}
