"""One way to run any Pymanopt optimizer on any Pymanopt problem."""

import copy
import functools
import math
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import (
    HermitianPositiveDefinite,
    PoincareBall,
    Positive,
    SkewSymmetric,
    Symmetric,
    SymmetricPositiveDefinite,
)
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.manifolds.common import length_scale, repaired, repaired_problem, seeded
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import Product, ProductVector
from manifold_isac.solvers import stock
from manifold_isac.solvers.constraints import Constraints, UserProblem, named, solve_scaled
from manifold_isac.solvers.lbfgs import LBFGS
from manifold_isac.solvers.monitor import Callback, Interrupt, Limits, Monitor, has_run_away
from manifold_isac.solvers.names import Solver, default_iterations, new_optimizer, solver_name
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.stock import DERIVATIVE_FREE
from manifold_isac.solvers.view import copy_point, is_finite, is_missing_operation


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
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of a point and its cost, not {callback!r}")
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


_PHRASES = {
    "min grad norm": StopReason.GRADIENT_TOLERANCE,
    "min step_size": StopReason.STEP_TOLERANCE,
    "max iterations": StopReason.MAX_ITERATIONS,
    "max cost evals": StopReason.MAX_EVALUATIONS,
    "not finite": StopReason.NOT_FINITE,
    "max time": StopReason.MAX_TIME,
}


def minimise(
    problem: pymanopt.Problem,
    solver: Solver,
    manifold: Manifold,
    *,
    initial_point: Any,
    max_iterations: int | None,
    tolerance: float,
    callback: Callback | None,
    verify_gradient: bool,
) -> SolverRun:
    """What `solve` does once its arguments are checked. `manifold` is the problem's, seeded."""
    name = solver_name(solver)
    if isinstance(solver, str):
        max_iterations = max_iterations or default_iterations(name, manifold.dim)
        optimizer = new_optimizer(name, max_iterations)
    else:
        optimizer = _private_copy(solver)
    optimizer._verbosity = 0
    patience = _patience(optimizer, manifold.dim)
    limits = Limits(max_iterations or math.inf, tolerance, patience, callback)
    monitor = Monitor(
        problem, manifold, limits, wary=is_foreign(solver), stops_at_nan=type(optimizer) is LBFGS
    )
    if not math.isfinite(first_cost := monitor.problem.cost(initial_point)):
        raise ValueError("initial_point: the cost there is NaN or infinite")
    monitor.note()
    try:
        reason, message = _run(optimizer, monitor, initial_point)
    except Interrupt as interrupt:
        reason, message = interrupt.reason, interrupt.reason.advice
    except NotImplementedError as error:
        if not is_missing_operation(error):
            raise
        raise ValueError(f"solver {name} cannot run on this problem: {error}") from error
    has_halted = reason.converged or reason in (StopReason.NOT_FINITE, StopReason.OTHER)
    costs = first_cost, monitor.best_cost
    if has_halted and has_run_away(monitor.true_cost, initial_point, monitor.best_point, costs):
        reason, message = StopReason.UNBOUNDED, StopReason.UNBOUNDED.advice
    elif verify_gradient and reason.converged and monitor.has_wrong_gradient():
        reason, message = StopReason.WRONG_GRADIENT, StopReason.WRONG_GRADIENT.advice
    return monitor.record(name, reason, message)


def is_foreign(solver: Solver) -> bool:
    """Whether it is a user's own optimizer, of which nothing can be assumed."""
    return not isinstance(solver, str) and type(solver) not in (LBFGS, *stock.STOCK)


def _patience(optimizer: Optimizer, dimension: int) -> int:
    """How many iterations without gain are normal for an optimizer that is still at work."""
    if isinstance(optimizer, LBFGS):
        return 5
    if isinstance(optimizer, NelderMead):
        return 20 * (dimension + 1)
    if isinstance(optimizer, ParticleSwarm):
        return 150
    return 20


def _private_copy(optimizer: Optimizer) -> Optimizer:
    try:
        return copy.deepcopy(optimizer)
    except TypeError:  # It holds something like an open file.
        return copy.copy(optimizer)


def _run(optimizer: Optimizer, monitor: Monitor, start: Any) -> tuple[StopReason, str]:
    problem = monitor.problem
    if not problem.manifold.dim:
        raise Interrupt(StopReason.GRADIENT_TOLERANCE)
    # LBFGS has relative tolerances, and Pymanopt's five get them from `run_stock`.
    _watch(optimizer, monitor, relative=not isinstance(optimizer, (LBFGS, *stock.STOCK)))
    if isinstance(optimizer, stock.STOCK):
        result = stock.run_stock(optimizer, monitor, start)
    else:
        result = optimizer.run(problem, initial_point=copy_point(start))
    if not is_finite(result.point):
        raise Interrupt(StopReason.NOT_FINITE)
    if monitor.wary:
        # Such an optimizer need not have asked for the cost of its answer.
        problem.cost(result.point)
    if isinstance(result.stopping_criterion, StopReason):
        raise Interrupt(result.stopping_criterion)
    message = str(result.stopping_criterion)
    known = (reason for phrase, reason in _PHRASES.items() if phrase in message)
    return next(known, StopReason.OTHER), message


def _watch(optimizer: Optimizer, monitor: Monitor, *, relative: bool) -> None:
    """Hooks the monitor into the question that Pymanopt optimizers ask once an iteration."""
    own_check = optimizer._check_stopping_criterion
    units = {"step_size": length_scale(monitor.problem.manifold)} if relative else {}

    def check(**state: float) -> str | None:
        reason = monitor.end_iteration()
        if relative:
            if 0 < state.get("gradient_norm", 0) < math.inf:
                units.setdefault("gradient_norm", state["gradient_norm"])
            for name in units.keys() & state.keys():
                state[name] /= units[name]
        own_reason = own_check(**state)
        has_converged = own_reason is not None and "Terminated - min" in own_reason
        return own_reason if has_converged or reason is None else reason

    optimizer._check_stopping_criterion = check


_OPEN_SETS = (HermitianPositiveDefinite, PoincareBall, Positive, SymmetricPositiveDefinite)


def checked_start(manifold: Manifold, point: Any) -> Any:
    """A copy of the start, of the type that the manifold's points have."""
    if isinstance(manifold, Product):
        if not isinstance(point, list | tuple) or len(point) != len(manifold.manifolds):
            raise ValueError(f"initial_point must have {len(manifold.manifolds)} parts")
        return ProductVector(map(checked_start, manifold.manifolds, point))
    if isinstance(manifold, EmbeddedManifold):
        point = _arguments.finite_array("initial_point", point)
        if manifold.contains(point, 1e-12):
            return point
        if not manifold.contains(point, 1e-6):
            raise ValueError(f"initial_point, of shape {point.shape}, is not on: {manifold}")
        return manifold.normalize(point)
    if not is_finite(point):
        raise ValueError("initial_point holds NaN or infinite values")
    example = manifold.random_point()
    if not isinstance(example, np.ndarray):
        return copy_point(point)
    if np.shape(point) != example.shape:
        raise ValueError(f"initial_point must have shape {example.shape}, not {np.shape(point)}")
    if np.isrealobj(example) and np.imag(point).any():
        raise ValueError(f"initial_point must be real on: {manifold}")
    point = np.array(np.real(point) if np.isrealobj(example) else point, dtype=example.dtype)
    if not _seems_on(manifold, point, example):
        raise ValueError(f"initial_point is not on: {manifold}")
    return point


def _seems_on(manifold: Manifold, point: np.ndarray, example: np.ndarray) -> bool:
    """Pymanopt's manifolds cannot tell, but their operations give most strangers away."""
    try:
        if isinstance(manifold, Symmetric | SkewSymmetric):
            settled = manifold.projection(point, point)
        else:
            settled = manifold.retraction(point, manifold.zero_vector(point))
        if isinstance(manifold, _OPEN_SETS) and not np.isfinite(manifold.dist(point, example)):
            return False
    except np.linalg.LinAlgError:
        return False
    # Some retractions orthonormalise, and may turn the signs of columns.
    return np.allclose(np.abs(settled), np.abs(point), atol=1e-6 * np.abs(point).max())
