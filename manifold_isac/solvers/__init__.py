"""Any Pymanopt optimizer behind one call and one record. Nothing here knows of ISAC."""

from manifold_isac.solvers.constraints import Constraint
from manifold_isac.solvers.lbfgs import LBFGS
from manifold_isac.solvers.names import SOLVER_NAMES
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.solve import solve
from manifold_isac.solvers.view import with_finite_difference_hessian

__all__ = [
    "LBFGS",
    "SOLVER_NAMES",
    "Constraint",
    "SolverRun",
    "StopReason",
    "solve",
    "with_finite_difference_hessian",
]
