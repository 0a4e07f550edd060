"""Numerical checks of a gradient, a Hessian or a manifold, each with a verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from manifold_isac._arguments import Seed
from manifold_isac.manifolds.common import as_tangent_vector, length_scale, repaired_problem, seeded

_DIRECTIONS = 4
# Truncation spoils long steps and rounding short ones; a right derivative fits somewhere between.
_RELATIVE_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a check. It is true if the check passed.

    Attributes:
        errors: The relative error of each property that was checked.
        tolerance: The largest error that passes.
        hint: The likely cause of a failure, where the errors suggest one.
    """

    errors: dict[str, float]
    tolerance: float
    hint: str = ""

    @property
    def failures(self) -> list[str]:
        return [name for name, error in self.errors.items() if not error <= self.tolerance]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.passed:
            return f"passed: largest relative error {max(self.errors.values()):.1e}"
        failures = ", ".join(f"{name} (error {self.errors[name]:.1e})" for name in self.failures)
        return f"failed: {failures}. {self.hint}".strip()


def check_gradient(
    problem: pymanopt.Problem, point: Any = None, *, seed: Seed = 0, tolerance: float = 1e-5
) -> Verdict:
    """Compares a problem's Riemannian gradient with central differences of its cost.

    Where one of Pymanopt's manifolds has faults, the check uses the stand-in that `solve` uses.

    Args:
        problem: The problem to check.
        point: Where to check it; random if left out. Avoid stationary points, where the
            gradient is rounding noise.
        seed: Seed of the point and the directions.
        tolerance: The largest relative error that passes.
    """
    problem = repaired_problem(problem)
    with seeded(problem.manifold, seed) as manifold:
        point, directions = _point_and_directions(manifold, point)
    gradient = as_tangent_vector(manifold, problem.riemannian_gradient(point))
    claimed = np.array([manifold.inner_product(point, gradient, d) for d in directions])

    def slope(direction: Any, step: float) -> float:
        ahead, behind = (manifold.retraction(point, s * direction) for s in (step, -step))
        return float(problem.cost(ahead) - problem.cost(behind)) / (2 * step)

    estimates = [np.array([slope(d, step) for d in directions]) for step in _steps(manifold)]
    error, hint = _compare(claimed, estimates)
    errors = {"slope": error, "tangency": _off_tangent(manifold, point, gradient)}
    return Verdict(errors, tolerance, hint)


def check_hessian(
    problem: pymanopt.Problem, point: Any = None, *, seed: Seed = 0, tolerance: float = 1e-5
) -> Verdict:
    """Compares a problem's Riemannian Hessian with central differences of its gradient.

    Check the gradient first. The manifold's transport must agree with its connection to first
    order, as projection does on an embedded manifold. The arguments are those of `check_gradient`.
    """
    problem = repaired_problem(problem)
    with seeded(problem.manifold, seed) as manifold:
        point, directions = _point_and_directions(manifold, point)

    def gram(vectors: list[Any]) -> np.ndarray:
        return np.array(
            [[manifold.inner_product(point, v, d) for d in directions] for v in vectors]
        )

    def gradient_from(offset: Any) -> Any:
        there = manifold.retraction(point, offset)
        gradient = as_tangent_vector(manifold, problem.riemannian_gradient(there))
        return manifold.transport(there, point, gradient)

    products = [
        as_tangent_vector(manifold, problem.riemannian_hessian(point, d)) for d in directions
    ]
    claimed = gram(products)
    estimates = [
        gram(
            [(gradient_from(step * d) - gradient_from(-step * d)) / (2 * step) for d in directions]
        )
        for step in _steps(manifold)
    ]
    error, hint = _compare(claimed, estimates)
    errors = {
        "curvature": error,
        "symmetry": _relative_error(claimed, claimed.T),
        "tangency": max(_off_tangent(manifold, point, product) for product in products),
    }
    return Verdict(errors, tolerance, hint)


def check_manifold(manifold: Manifold, *, seed: Seed = 0, tolerance: float = 1e-5) -> Verdict:
    """Checks the identities that optimizers rely on, for a manifold whose points are arrays.

    An operation that is missing, raises or returns NaN fails its property.
    """
    errors = {}
    with seeded(manifold, seed) as twin, np.errstate(all="ignore"):
        for name, measure in _properties(twin):
            try:
                errors[name] = float(measure())
            except (NotImplementedError, ArithmeticError, TypeError, ValueError, Warning):
                errors[name] = np.nan
    return Verdict(errors, tolerance)


def _properties(m: Manifold) -> Iterator[tuple[str, Callable[[], float]]]:
    x, (u, v, *_) = _point_and_directions(m, None)
    y, scale = m.random_point(), length_scale(m)
    short = 1e-6 * scale

    def off_velocity(move: Callable[[Any, Any], Any]) -> float:
        velocity = (_flat(move(x, short * u)) - _flat(move(x, -short * u))) / (2 * short)
        return _relative_error(velocity, _flat(m.embedding(x, u)))

    def off_midpoint() -> float:
        near = m.retraction(x, 1e-3 * scale * u)
        return abs(m.dist(x, m.pair_mean(x, near)) - m.dist(x, near) / 2) / scale

    yield "unit random vectors", lambda: abs(m.norm(x, u) - 1)
    yield "norm matches metric", lambda: abs(m.inner_product(x, 3 * u, 3 * u) / 9 - 1)
    yield "symmetric metric", lambda: abs(m.inner_product(x, u, v) - m.inner_product(x, v, u))
    yield "projection keeps tangents", lambda: _off_tangent(m, x, u)
    yield "zero vector", lambda: _relative_error(_flat(m.retraction(x, m.zero_vector(x))), _flat(x))
    yield "retraction is first order", lambda: off_velocity(m.retraction)
    yield "exp is first order", lambda: off_velocity(m.exp)
    yield "transport gives tangents", lambda: _off_tangent(m, y, m.transport(x, y, u))
    yield "log inverts exp", lambda: m.norm(x, m.log(x, m.exp(x, scale / 9 * u)) * (9 / scale) - u)
    yield "log at the same point", lambda: m.norm(x, m.log(x, x)) / scale
    yield "distance to the same point", lambda: m.dist(x, x) / scale
    yield "symmetric distance", lambda: abs(m.dist(x, y) - m.dist(y, x)) / scale
    yield "pair mean halves the distance", off_midpoint


def _point_and_directions(manifold: Manifold, point: Any) -> tuple[Any, list[Any]]:
    if point is None:
        point = manifold.random_point()
    else:
        # Gives a real array the manifold's type, which autograd needs for the whole gradient.
        point = manifold.retraction(point, manifold.zero_vector(point))
    return point, [manifold.random_tangent_vector(point) for _ in range(_DIRECTIONS)]


def _steps(manifold: Manifold) -> list[float]:
    return [step * length_scale(manifold) for step in _RELATIVE_STEPS]


def _flat(value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):
        return np.concatenate([_flat(part) for part in value])
    return np.ravel(value)


def _relative_error(a: np.ndarray, b: np.ndarray) -> float:
    size = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / size) if size else 0.0


def _off_tangent(manifold: Manifold, point: Any, vector: Any) -> float:
    projected = manifold.projection(point, manifold.embedding(point, vector))
    return _relative_error(_flat(projected), _flat(vector))


def _compare(claimed: np.ndarray, estimates: list[np.ndarray]) -> tuple[float, str]:
    """The error against the best-fitting estimate, and what a large one suggests."""
    error = float(np.min([_relative_error(claimed, estimate) for estimate in estimates]))
    for factor, hint in (
        (2.0, "It is half of what it should be: Pymanopt wants 2 df/d(conj x)."),
        (0.5, "It is twice what it should be."),
        (-1.0, "Its sign is wrong: Pymanopt minimises."),
    ):
        if min(_relative_error(factor * claimed, estimate) for estimate in estimates) < 1e-3:
            return error, hint
    return error, "Look for a missing conjugate or a missing term."
