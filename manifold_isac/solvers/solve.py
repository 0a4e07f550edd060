"""One way to run any Pymanopt optimizer on any Pymanopt problem."""

import functools
import math
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import ParticleSwarm

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.common import repaired, repaired_problem, seeded
from manifold_isac.solvers.constrained import UserProblem, solve_scaled
from manifold_isac.solvers.constraints import Constraints, named
from manifold_isac.solvers.minimise import is_foreign, minimise
from manifold_isac.solvers.monitor import Callback
from manifold_isac.solvers.names import Solver, solver_name
from manifold_isac.solvers.record import SolverRun
from manifold_isac.solvers.start import checked_start
from manifold_isac.solvers.stock import DERIVATIVE_FREE


def solve(
    problem: pymanopt.Problem,
    solver: Solver = "lbfgs",
    *,
    inequalities: Constraints = None,
    equalities: Constraints = None,
    initial_point: Any = None,
    seed: Seed = 0,
    max_iterations: int | None = None,
    tolerance: float = 1e-13,
    max_violation: float | None = None,
    callback: Callback | None = None,
    verify_gradient: bool = True,
) -> SolverRun:
    """Minimises a problem. The result is never worse than a feasible start, and never NaN.

    Args:
        problem: Any Pymanopt problem. Without a Hessian it gets one by finite differences.
        solver: One of `SOLVER_NAMES`, or an optimizer. A silent copy of the optimizer runs, with
            its own limits. Its step sizes count relative to the manifold's size, and its gradient
            tolerance relative to the first gradient.
        inequalities: A function g, or a list of them, for the constraints g <= 0. Each is
            decorated like a cost or is a `Constraint`, and returns a real number or array. The
            solver then runs several times, inside an augmented Lagrangian method.
        equalities: Likewise, for the constraints h = 0.
        initial_point: A point on the manifold, for every solver; random if left out. It may break
            the constraints.
        seed: Decides every random draw of the run.
        max_iterations: Left out, an instance's own limit, or one that suits the named solver.
        tolerance: Stop once several iterations gain less than this fraction of the cost.
        max_violation: By how much a constraint may be broken, in its own units. Left out, it is
            1e-8 of what that constraint changes over the manifold's size, or 1e-5 for a solver
            without derivatives.
        callback: Called after each iteration with the best point and its cost. A true return
            value ends the run.
        verify_gradient: Before a run counts as converged, compare the gradient with the cost's
            slope. That usually takes two more calls of the cost.
    """
    if not isinstance(problem, pymanopt.Problem):
        raise ValueError(f"problem must be a pymanopt.Problem, not {type(problem).__name__}")
    problem, name = repaired_problem(problem), solver_name(solver)
    if max_iterations is not None:
        max_iterations = _arguments.integer("max_iterations", max_iterations, 1)
    if max_violation is not None:
        max_violation = _arguments.positive("max_violation", max_violation)
    limits: dict[str, Any] = {
        "max_iterations": max_iterations,
        "tolerance": _arguments.real("tolerance", tolerance, 0),
        "callback": callback,
    }
    constraints = named("inequalities", inequalities), named("equalities", equalities)
    is_swarm = name == "particle-swarm" or isinstance(solver, ParticleSwarm)
    draws_globally = is_swarm or is_foreign(solver)
    with (
        seeded(repaired(problem.manifold), seed, globally=draws_globally) as manifold,
        np.errstate(all="ignore"),
    ):
        if initial_point is None:
            start = manifold.random_point()
        else:
            start = checked_start(manifold, initial_point)
        run = functools.partial(
            minimise, solver=solver, manifold=manifold, verify_gradient=verify_gradient
        )
        if not any(constraints):
            return run(problem, initial_point=start, **limits)

        constrained = UserProblem(problem, manifold, *constraints, start)
        if not math.isfinite(constrained.values(start)[0]):
            raise ValueError("initial_point: the cost there is NaN or infinite")
        is_coarse = is_swarm or name == "nelder-mead" or isinstance(solver, DERIVATIVE_FREE)
        precision = 1e-5 if is_coarse else 1e-8
        return solve_scaled(
            constrained, start, run, precision=precision, max_violation=max_violation, **limits
        )
