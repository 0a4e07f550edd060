"""One problem with its start, as every solver gets it."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymanopt

from manifold_isac import _arguments
from manifold_isac.manifolds.common import repaired, seeded
from manifold_isac.solvers import SolverRun, solve
from manifold_isac.solvers.constraints import UserProblem, named
from manifold_isac.solvers.solve import checked_start

_CONSTRAINTS = ("inequalities", "equalities")
_DETAILS = (*_CONSTRAINTS, "max_violation", "optimum")
# What `solve` asks of a solver without derivatives, as a share of a constraint's size.
_PRECISION = 1e-5

Made: TypeAlias = tuple[pymanopt.Problem, Any, Mapping[str, Any]]
Maker: TypeAlias = Callable[[np.random.Generator], Any]
"""Returns `(problem, start)`, or those and a dict of details: see `compare_solvers`."""


@dataclass(frozen=True, eq=False)
class Instance:
    """A cost to minimise.

    Attributes:
        solve: `solvers.solve`, with the problem and its constraints bound.
        objective: Turns a cost into the figure that the tables show.
        max_violation: By how much a feasible point may break a constraint.
        optimum: The least cost, if it is known.
    """

    solve: Callable[..., SolverRun]
    start: Any
    objective: Callable[[float], float] = float
    max_violation: float | None = None
    optimum: float | None = None

    @classmethod
    def plain(
        cls, problem: pymanopt.Problem, start: Any, objective: Callable[[float], float] = float
    ) -> "Instance":
        return cls(functools.partial(solve, problem), start, objective)


def copies_by(make: Maker, seed: np.random.SeedSequence, count: int) -> list[Instance]:
    """Calls a maker `count` times, and checks what it returns. All get the first one's start."""
    made = [_called(make, seed) for _ in range(count)]
    problem, start, details = made[0]
    with seeded(repaired(problem.manifold), seed) as manifold, np.errstate(all="ignore"):
        start = manifold.random_point() if start is None else checked_start(manifold, start)
        if not math.isfinite(cost := float(problem.cost(start))):
            raise ValueError("the cost at the start is NaN or infinite")
        allowed = _allowed_violation(problem, manifold, start, details)
    if any(not math.isclose(other.cost(start), cost) for other, _, _ in made):
        raise ValueError("it differs from call to call; draw all random numbers from rng")
    if (optimum := details.get("optimum")) is not None:
        optimum = _arguments.real("optimum", optimum)

    def instance(problem: pymanopt.Problem, details: Mapping[str, Any]) -> Instance:
        constraints: dict[str, Any] = {kind: details.get(kind) for kind in _CONSTRAINTS}
        run = functools.partial(solve, problem, **constraints, max_violation=allowed)
        return Instance(run, start, max_violation=allowed, optimum=optimum)

    return [instance(problem, details) for problem, _, details in made]


def _called(make: Maker, seed: np.random.SeedSequence) -> Made:
    # Pymanopt's manifolds draw their random points from NumPy's global generator.
    with seeded(pymanopt.manifolds.Euclidean(1), seed, globally=True):
        made = make(np.random.default_rng(seed))
    if not (isinstance(made, tuple | list) and len(made) in (2, 3)):
        raise ValueError(f"it must return (problem, start), not this {type(made).__name__}")
    problem, start, details = made if len(made) == 3 else (made[0], made[1], {})
    if not isinstance(problem, pymanopt.Problem):
        raise ValueError(f"it must return a pymanopt.Problem first, not {type(problem).__name__}")
    if not isinstance(details, Mapping) or not details.keys() <= set(_DETAILS):
        raise ValueError(f"the third part must be a dict with any of {', '.join(_DETAILS)}")
    return problem, start, details


def _allowed_violation(
    problem: pymanopt.Problem, manifold: Any, start: Any, details: Mapping[str, Any]
) -> float | None:
    """One meaning of "feasible" for all solvers, whatever the constraints' units."""
    inequalities, equalities = (named(kind, details.get(kind)) for kind in _CONSTRAINTS)
    if not inequalities and not equalities:
        return None
    constrained = UserProblem(problem, manifold, inequalities, equalities, start)
    if details.get("max_violation") is not None:
        return _arguments.positive("max_violation", details["max_violation"])
    return float(_PRECISION * constrained.sizes(start)[1:].min())
