"""One problem with its start, as every solver gets it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pymanopt

from manifold_isac import _arguments
from manifold_isac.manifolds.common import repaired, seeded
from manifold_isac.solvers.constrained import UserProblem
from manifold_isac.solvers.constraints import named
from manifold_isac.solvers.start import checked_start

_CONSTRAINTS = ("inequalities", "equalities")
_DETAILS = (*_CONSTRAINTS, "max_violation", "optimum")
# What `solve` asks of a solver without derivatives, as a share of a constraint's size.
_PRECISION = 1e-5


@dataclass(frozen=True, eq=False)
class Instance:
    """A cost to minimise.

    Attributes:
        constraints: The arguments `inequalities`, `equalities` and `max_violation` of `solve`.
        optimum: The least cost, if it is known.
        sign: -1 where the cost is minus the objective that the tables should show.
    """

    problem: pymanopt.Problem
    start: Any
    constraints: Mapping[str, Any] = field(default_factory=dict)
    optimum: float | None = None
    sign: float = 1.0


Maker: TypeAlias = Callable[[np.random.Generator], Any]
"""Returns `(problem, start)`, or those and a dict of details: see `compare_solvers`."""


def made_by(make: Maker, seed: np.random.SeedSequence) -> Instance:
    """Calls a maker and checks what it returns."""
    # Pymanopt's manifolds draw their random points from NumPy's global generator.
    with seeded(pymanopt.manifolds.Euclidean(1), seed, globally=True):
        made = make(np.random.default_rng(seed))
    if isinstance(made, Instance):
        return made
    if not (isinstance(made, tuple | list) and len(made) in (2, 3)):
        raise ValueError(f"it must return (problem, start), not a {type(made).__name__}")
    problem, start, details = (*made, {})[:3]
    if not isinstance(problem, pymanopt.Problem):
        raise ValueError(f"it must return a pymanopt.Problem first, not a {type(problem).__name__}")
    if not isinstance(details, Mapping) or not details.keys() <= set(_DETAILS):
        raise ValueError(f"the third part must be a dict with any of {', '.join(_DETAILS)}")
    optimum = details.get("optimum")
    with seeded(repaired(problem.manifold), seed) as manifold, np.errstate(all="ignore"):
        start = manifold.random_point() if start is None else checked_start(manifold, start)
        constraints = _constraints(problem, manifold, start, details)
    return Instance(
        problem,
        start,
        constraints,
        None if optimum is None else _arguments.real("optimum", optimum),
    )


def _constraints(
    problem: pymanopt.Problem, manifold: Any, start: Any, details: Mapping[str, Any]
) -> dict[str, Any]:
    """With one meaning of "feasible" for all solvers, whatever the constraints' units."""
    inequalities, equalities = (named(kind, details.get(kind)) for kind in _CONSTRAINTS)
    if not inequalities and not equalities:
        return {}
    sizes = UserProblem(problem, manifold, inequalities, equalities, start).sizes(start)
    allowed = details.get("max_violation")
    allowed = _PRECISION * sizes[1:].min() if allowed is None else allowed
    given = {kind: details.get(kind) for kind in _CONSTRAINTS}
    return given | {"max_violation": _arguments.positive("max_violation", allowed)}
