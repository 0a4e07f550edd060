"""Solvers by name."""

import functools
import math
import re
from collections.abc import Callable
from typing import TypeAlias

from pymanopt import optimizers
from pymanopt.optimizers.conjugate_gradient import BETA_RULES
from pymanopt.optimizers.line_search import AdaptiveLineSearcher, BackTrackingLineSearcher
from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac.solvers.lbfgs import LBFGS

Solver: TypeAlias = str | Optimizer


def _conjugate_gradient(rule: str, searcher: type, **limits: float) -> Optimizer:
    return optimizers.ConjugateGradient(rule, line_searcher=searcher(), **limits)


def _factories() -> dict[str, Callable[..., Optimizer]]:
    factories: dict[str, Callable[..., Optimizer]] = {"lbfgs": LBFGS}
    rules = {re.sub("([A-Z])", r"-\1", rule).lower(): rule for rule in BETA_RULES}
    for suffix, rule in {"": "HestenesStiefel", **rules}.items():
        for search, searcher in ("", BackTrackingLineSearcher), ("-adaptive", AdaptiveLineSearcher):
            factories[f"cg{suffix}{search}"] = functools.partial(
                _conjugate_gradient, rule, searcher
            )
    return factories | {
        "steepest-descent": optimizers.SteepestDescent,
        "trust-regions": optimizers.TrustRegions,
        "nelder-mead": optimizers.NelderMead,
        "particle-swarm": optimizers.ParticleSwarm,
    }


def _key(name: str) -> str:
    return re.sub("[-_ ]", "", name.lower()).replace("conjugategradient", "cg")


_FACTORIES = _factories()
_BY_KEY = {_key(name): name for name in _FACTORIES}
SOLVER_NAMES = tuple(_FACTORIES)


def solver_name(solver: Solver, argument: str = "solver") -> str:
    """The standard spelling of a name, or an instance's own name."""
    if isinstance(solver, Optimizer):
        return str(solver)
    if isinstance(solver, str) and _key(solver) in _BY_KEY:
        return _BY_KEY[_key(solver)]
    raise ValueError(
        f"{argument} must be a Pymanopt Optimizer instance or one of "
        f"{', '.join(SOLVER_NAMES)}, not {solver!r}"
    )


def default_iterations(solver: Solver, dimension: int) -> int:
    """A limit that suits this kind of solver."""
    name = _key(solver_name(solver))
    if name == "neldermead":
        # Pymanopt finds each centroid by an inner descent over all vertices.
        return max(10, min(2000, 5000 // max(dimension, 1)))
    return 300 if name == "particleswarm" else 5000


def new_optimizer(name: str, max_iterations: int) -> Optimizer:
    """Has no time limit, which would make results depend on the machine."""
    return _FACTORIES[name](
        # Several optimizers count the start as an iteration.
        max_iterations=max_iterations + 1,
        max_time=math.inf,
        max_cost_evaluations=math.inf,
        min_gradient_norm=1e-8,
        min_step_size=1e-12,
    )
