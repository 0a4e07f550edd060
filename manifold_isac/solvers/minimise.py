"""One run of one optimizer, without constraints, under a monitor."""

import copy
import math
from typing import Any

import pymanopt
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from manifold_isac.manifolds.common import length_scale
from manifold_isac.solvers import stock
from manifold_isac.solvers.lbfgs import LBFGS
from manifold_isac.solvers.monitor import Callback, Interrupt, Limits, Monitor
from manifold_isac.solvers.names import Solver, default_iterations, new_optimizer, solver_name
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.view import copy_point, is_finite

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
    if not math.isfinite(monitor.problem.cost(initial_point)):
        raise ValueError("initial_point: the cost there is NaN or infinite")
    monitor.note()
    try:
        reason, message = _run(optimizer, monitor, initial_point)
    except Interrupt as interrupt:
        reason, message = interrupt.reason, interrupt.reason.advice
    except NotImplementedError as error:
        raise ValueError(f"solver {name} cannot run on this problem: {error}") from error
    if verify_gradient and reason.converged and monitor.has_wrong_gradient():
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
