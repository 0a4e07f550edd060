"""The constraints that a user hands to `solve`, in whatever units, for the augmented Lagrangian."""

import contextlib
import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymanopt
from pymanopt.autodiff import Function
from pymanopt.manifolds.manifold import Manifold

from manifold_isac.manifolds.common import as_tangent_vector, length_scale, neighbour
from manifold_isac.manifolds.power_curve import UnreachablePowerError
from manifold_isac.solvers.lagrangian import Layout, Penalty, solve_constrained
from manifold_isac.solvers.monitor import Callback, has_run_away
from manifold_isac.solvers.record import SolverRun, StopReason
from manifold_isac.solvers.view import ProblemView, copy_point, same_point, unavailable


@dataclass(frozen=True)
class Constraint:
    """A constraint with a hand-written gradient. Both functions are plain, not decorated.

    Attributes:
        function: Takes the parts of a point, as a cost does. Returns a real number or array.
        gradient: Takes those parts and then `weights`, which has the shape of that result. Returns
            the Euclidean gradient of `sum(weights * function(...))`, with one entry for each part
            if there are several. By a complex x, that is twice the derivative by conj(x).
    """

    function: Callable[..., Any]
    gradient: Callable[..., Any]


Constraints: TypeAlias = Function | Constraint | Sequence[Function | Constraint] | None


def named(argument: str, constraints: Constraints) -> dict[str, Any]:
    """Each constraint, under the name by which an error calls it."""
    if isinstance(constraints, list | tuple):
        return {f"{argument}[{index}]": item for index, item in enumerate(constraints)}
    return {} if constraints is None else {argument: constraints}


class ConstraintStack:
    """The entries of several constraints, as one real vector.

    Attributes:
        sizes: The number of entries of each constraint, by name.
    """

    def __init__(self, manifold: Manifold, constraints: dict[str, Any], start: Any) -> None:
        self._terms = [_Term(name, item, manifold) for name, item in constraints.items()]
        self._is_bare = manifold.point_layout == 1
        # Pymanopt's problem knows how the points of each manifold divide into arguments.
        decorate = pymanopt.function.numpy(manifold)
        self._problem = pymanopt.Problem(
            manifold,
            decorate(lambda *parts: [term.values(parts) for term in self._terms]),
            euclidean_gradient=decorate(lambda *parts: self._weighted_gradient(parts)),
        )
        self.sizes = {}
        for name, values in zip(constraints, self._problem.cost(start), strict=True):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} is NaN or infinite at the initial point")
            self.sizes[name] = values.size
        self._ends = np.cumsum(list(self.sizes.values()))[:-1]

    def values(self, point: Any) -> np.ndarray:
        return np.concatenate(self._problem.cost(point), axis=None)

    def euclidean_gradient(self, point: Any, weights: np.ndarray) -> Any:
        """The gradient of `weights . values(point)`."""
        self._weights = np.split(weights, self._ends)
        return self._problem.euclidean_gradient(point)

    def _weighted_gradient(self, parts: tuple[np.ndarray, ...]) -> Any:
        total = [np.zeros_like(part) for part in parts]
        for term, weights in zip(self._terms, self._weights, strict=True):
            if weights.any():
                total = [a + b for a, b in zip(total, term.gradient(parts, weights), strict=True)]
        return total[0] if self._is_bare else total


class _Term:
    """One constraint, whose results are checked."""

    def __init__(self, name: str, constraint: Any, manifold: Manifold) -> None:
        self._name, self._is_bare = name, manifold.point_layout == 1
        self._shape: tuple[int, ...] | None = None
        if isinstance(constraint, Function):
            if int(constraint._num_arguments) != int(manifold.num_values):
                raise ValueError(f"{name} was decorated for another manifold than the problem's")
            constraint = Constraint(constraint, _backward_pass(name, constraint))
        if not isinstance(constraint, Constraint):
            raise ValueError(
                f"{name} must be a function decorated with @pymanopt.function.autograd(manifold) "
                f"or another backend, or a Constraint, not {type(constraint).__name__}"
            )
        if not (callable(constraint.function) and callable(constraint.gradient)):
            raise ValueError(f"{name}: a Constraint takes two functions")
        if not _takes(constraint.gradient, manifold.num_values + 1):
            raise ValueError(f"{name}: the gradient must take the point's parts and then `weights`")
        self._constraint = constraint

    def values(self, parts: tuple[np.ndarray, ...]) -> np.ndarray:
        values = np.asarray(self._constraint.function(*parts))
        if values.dtype.kind == "c":
            raise ValueError(
                f"{self._name} returns complex numbers. Return the real part, and the imaginary "
                "part as a further constraint if it matters"
            )
        if values.dtype.kind not in "iuf":
            raise ValueError(
                f"{self._name} must return a real number or array, such as `power - limit`, "
                f"not values of type {values.dtype}"
            )
        if self._shape is None:
            self._shape = values.shape
        if values.shape != self._shape:
            raise ValueError(f"{self._name} returned shape {self._shape} and then {values.shape}")
        return values

    def gradient(self, parts: tuple[np.ndarray, ...], weights: np.ndarray) -> Sequence[np.ndarray]:
        gradient = self._constraint.gradient(*parts, weights.reshape(self._shape or ()))
        shapes = [part.shape for part in parts]
        if self._is_bare or not isinstance(gradient, list | tuple):
            gradient = [np.asarray(gradient)]
        if (found := [np.shape(part) for part in gradient]) != shapes:
            raise ValueError(
                f"{self._name}: the gradient must have the point's shapes {shapes}, not {found}"
            )
        return gradient


def _takes(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # Compiled functions may have no signature.
        pass
    return True


def _backward_pass(name: str, function: Function) -> Callable[..., Any]:
    """The gradient of a weighted sum of the function's entries, by its own backend."""

    def weighted(*arguments: Any) -> Any:
        # As an argument, the weights arrive in the backend's own type of array.
        *parts, weights = arguments
        return _weighted_sum(weights, function._original_function(*parts))

    def refuse(*arguments: Any) -> Any:
        raise ValueError(
            f"{name} has no gradient. Decorate it with an autodiff backend, give it as "
            "Constraint(function, gradient), or choose a solver without derivatives"
        )

    try:
        gradient = function._backend.generate_gradient_operator(
            weighted, function._num_arguments + 1
        )
    except NotImplementedError:
        return refuse
    # The last gradient is that by the weights.
    by_point = 0 if function._num_arguments == 1 else slice(-1)
    return lambda *arguments: gradient(*arguments)[by_point]


def _weighted_sum(weights: Any, values: Any) -> Any:
    if isinstance(values, list | tuple):
        return sum(_weighted_sum(weights[index], value) for index, value in enumerate(values))
    terms = weights * values
    # TensorFlow's tensors have no such method, and its tape sums them itself.
    return terms.sum() if hasattr(terms, "sum") else terms


# With the cost and each constraint scaled to size one.
_FIRST_STRENGTH = 10.0
_PROBE_DIRECTIONS = 4
_PROBE_STEP = 1e-2
# A size that was off by this factor has made the tolerances too loose or the penalty too stiff.
_MISJUDGED = 30.0
_MAX_PASSES = 6
_RANDOM_STARTS = 2
_ROUGH_TOLERANCE = 1e-4
# Other units may get further than these.
_UNFINISHED = (
    StopReason.INFEASIBLE,
    StopReason.ONLY_FEASIBLE,
    StopReason.MAX_ITERATIONS,
    StopReason.MAX_EVALUATIONS,
    StopReason.OTHER,
)


class UserProblem:
    """A Pymanopt problem and its constraints, as a `ConstrainedProblem`."""

    def __init__(
        self,
        problem: pymanopt.Problem,
        manifold: Manifold,
        inequalities: dict[str, Any],
        equalities: dict[str, Any],
        start: Any,
    ) -> None:
        self._problem, self.manifold = problem, manifold
        self._stack = ConstraintStack(self.manifold, inequalities | equalities, start)
        sizes = self._stack.sizes
        self.layout = Layout(
            1, sum(sizes[name] for name in inequalities), sum(sizes[name] for name in equalities)
        )
        self._last: tuple[Any, np.ndarray] | None = None

    def values(self, point: Any) -> np.ndarray:
        if self._last is None or not same_point(self._last[0], point):
            values = np.append(float(self._problem.cost(point)), self._stack.values(point))
            self._last = copy_point(point), values
        return self._last[1]

    def penalized(self, penalty: Penalty) -> pymanopt.Problem:
        problem, manifold = self._problem, self.manifold

        def combined(point: Any, of_cost: Callable[[Any], Any], convert: Callable[..., Any]) -> Any:
            weights = penalty.weights(self.values(point))
            total = convert(point, self._stack.euclidean_gradient(point, weights[1:]))
            return total + as_tangent_vector(manifold, of_cost(point)) if weights[0] else total

        return ProblemView(
            manifold,
            lambda point: penalty(self.values(point)),
            lambda point: combined(
                point, problem.riemannian_gradient, manifold.euclidean_to_riemannian_gradient
            ),
            unavailable,
            problem.preconditioner,
            lambda point: combined(
                point, problem.euclidean_gradient, lambda _, v: as_tangent_vector(manifold, v)
            ),
        )

    def sizes(self, point: Any) -> np.ndarray:
        """How much each value changes over the manifold's length, going by its slope and bend.

        Differences along a few random directions give this for all entries at once, where exact
        slopes would take one backward pass each.
        """
        manifold, centre = self.manifold, self.values(point)
        step = np.float64(_PROBE_STEP * length_scale(manifold))
        changes = np.empty((2, _PROBE_DIRECTIONS, len(centre)))
        for index in range(_PROBE_DIRECTIONS):
            move = step * manifold.random_tangent_vector(point)
            changes[:, index] = [self.values(manifold.retraction(point, m)) for m in (move, -move)]
        ahead, behind = np.nan_to_num(changes - centre, posinf=0, neginf=0)
        slopes = np.abs(ahead - behind).mean(axis=0) * math.sqrt(manifold.dim) / (2 * _PROBE_STEP)
        bends = np.abs(ahead + behind).mean(axis=0) / (2 * _PROBE_STEP**2)
        sizes = np.maximum(slopes, bends)
        # What changes only by rounding is a constant.
        return np.where(sizes > 1e-11 * np.abs(centre), sizes, np.abs(centre) + (centre == 0))


def solve_scaled(
    problem: UserProblem,
    start: Any,
    solve: Callable[..., SolverRun],
    *,
    precision: float,
    max_violation: float | None,
    tolerance: float,
    max_iterations: int | None,
    callback: Callback | None,
) -> SolverRun:
    """Runs the augmented Lagrangian in units that it measures on the way.

    Far from the solution a function can be much steeper than near it, and a large multiplier shows
    that a small violation buys much. So rough passes come first, each in the units measured where
    the last one ended, until these hold.

    Args:
        precision: The violation that counts as none, as a share of each constraint's size.
        max_violation: The same in the constraints' own units, which takes precedence.
    """
    limit, layout = max_iterations or math.inf, problem.layout
    sizes, accuracy = problem.sizes(start), max(tolerance, _ROUGH_TOLERANCE)
    run: Any = None
    prices, spare_starts = None, _spare_starts(problem.manifold, start)
    for remaining in reversed(range(_MAX_PASSES)):
        slack = precision * sizes
        slack[1:] = max_violation or slack[1:]
        latest = solve_constrained(
            problem,
            run.point if run else start,
            solve,
            strengths=_FIRST_STRENGTH * (sizes[0] / sizes) / sizes,
            slack=slack,
            tolerance=accuracy,
            sizes=sizes,
            multipliers=prices,
            spare_starts=spare_starts,
            max_iterations=max_iterations and max_iterations - (run.iterations if run else 0),
            callback=callback,
        )
        run = _joined(run, latest) if run else latest
        if not (run.converged or run.stop_reason in _UNFINISHED):
            break

        assumed, sizes, prices = sizes, problem.sizes(run.point), None
        violations = layout.violations(problem.values(run.point))
        is_met = (violations <= (max_violation or precision * sizes)).all()
        if is_met and run.stop_reason is StopReason.INFEASIBLE:
            # Only the slack that a large multiplier tightened is out of reach.
            return _ended(run, StopReason.ONLY_FEASIBLE)
        if is_met and run.converged:
            prices = np.concatenate([run.inequality_multipliers, run.equality_multipliers])
            sizes[1:] /= np.maximum(1, np.abs(prices) * sizes[1:] / sizes[0])
        units_hold = np.maximum(assumed / sizes, sizes / assumed).max() <= _MISJUDGED
        if units_hold and (accuracy <= tolerance or run.stop_reason is StopReason.INFEASIBLE):
            break
        if run.iterations >= limit:
            is_infeasible = run.stop_reason is StopReason.INFEASIBLE
            return run if is_infeasible else _ended(run, StopReason.MAX_ITERATIONS)
        if units_hold or remaining <= 2:
            accuracy = tolerance

    def cost_if_feasible(point: Any) -> float:
        values = problem.values(point)
        return values[0] if layout.violations(values).max() <= run.violation else math.inf

    # A pass that begins far out does not know how far it has come.
    if run.converged and has_run_away(cost_if_feasible, start, run.point, run.history[[0, -1]]):
        return _ended(run, StopReason.UNBOUNDED)
    return run


def _spare_starts(manifold: Manifold, start: Any) -> Iterator[Any]:
    # No slope leads away from a start such as zero, under a floor on a power.
    yield neighbour(manifold, start, 0.1)
    for _ in range(_RANDOM_STARTS):
        with contextlib.suppress(UnreachablePowerError):
            yield manifold.random_point()


def _ended(run: SolverRun, reason: StopReason) -> SolverRun:
    return dataclasses.replace(run, stop_reason=reason, message=reason.advice)


def _joined(first: SolverRun, second: SolverRun) -> SolverRun:
    changes: dict[str, Any] = {
        name: getattr(first, name) + getattr(second, name)
        for name in ("cost_evaluations", "gradient_evaluations", "hessian_evaluations")
    }
    offsets = {"times": first.time, "evaluations": first.evaluations[-1]}
    for name in ("history", "violations", "times", "evaluations"):
        later = getattr(second, name)[1:] + offsets.get(name, 0)
        changes[name] = np.concatenate([getattr(first, name), later])
    return dataclasses.replace(second, **changes)
