"""The paper's method: it alternates between F and the auxiliary matrices U ~ |C|^2 and V ~ U . C.

With them the output power is linear: |b1|^2 ||F||^2 + 4 Re(b1* b3) Tr U + 6 |b3|^2 Tr V.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from manifold_isac._numerics import row_powers, squared_modulus
from manifold_isac._problems import LastCall, autograd_problem, numpy_problem
from manifold_isac.manifolds import ScaledSphere
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.starts import jittered, nulling_start
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.goal import Aim, Reading
from manifold_isac.model.dense import DenseReception
from manifold_isac.model.reception import Reception
from manifold_isac.solvers import SolverRun, StopReason, solve
from manifold_isac.solvers.names import default_iterations

DEFAULT_SOLVER = "cg-fletcher-reeves"

# Each default penalty costs this share of the objective when its residual is as large as its term.
_PENALTY_SHARE = 1e-4
_STEP_ITERATIONS = 70
_TOLERANCE = 3e-4


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """U and V, with the weights -lambda_1 and -lambda_2 of their penalties.

    Both start Hermitian, and their updates keep them so.
    """

    u: np.ndarray
    v: np.ndarray
    weights: tuple[float, float]

    @classmethod
    def matching(cls, precoder: np.ndarray, weights: tuple[float, float]) -> "Auxiliary":
        covariance, squares = _covariance(precoder)
        return cls(squares, squares * covariance, weights)

    @functools.cached_property
    def _expansion(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """T, Q, L and c such that the penalty is w1 ||T - |C|^2||^2 + <Q, |C|^2> - 2 <L, C> + c."""
        first, second = self.weights
        constant = first * np.sum(self.u.imag**2) + second * np.vdot(self.v, self.v).real
        quadratic, linear = second * np.abs(self.u) ** 2, second * self.u.conj() * self.v
        return self.u.real.copy(), quadratic, linear, constant

    def penalty(self, precoder: np.ndarray) -> "Penalty":
        return Penalty(self, precoder)

    def symbolic_penalty(self, precoder: Any) -> Any:
        covariance = anp.dot(precoder, anp.conj(precoder).T)
        first = anp.sum(squared_modulus(self.u - squared_modulus(covariance)))
        second = anp.sum(squared_modulus(self.v - self.u * covariance))
        return self.weights[0] * first + self.weights[1] * second

    def with_best_u(self, precoder: np.ndarray, trace: float | None) -> "Auxiliary":
        """The U of least penalty, with the given trace if the power depends on it."""
        covariance, squares = _covariance(precoder)
        first, second = self.weights
        curvature = first + second * squares
        u = (first * squares + second * self.v * covariance.conj()) / curvature
        if trace is not None:
            give = 1 / curvature.diagonal()
            u.flat[:: len(u) + 1] += (trace - u.trace()) * give / give.sum()
        return Auxiliary(u, self.v, self.weights)

    def with_best_v(self, precoder: np.ndarray, trace: float | None) -> "Auxiliary":
        """The V of least penalty, with the given trace if the power depends on it."""
        v = self.u * _covariance(precoder)[0]
        if trace is not None:
            v.flat[:: len(v) + 1] += (trace - v.trace()) / len(v)
        return Auxiliary(self.u, v, self.weights)


def first_auxiliary(problem: Problem, start: np.ndarray, penalties: Any) -> Auxiliary | None:
    """None for a linear amplifier, whose power involves neither U nor V."""
    if problem.link.terms == 1:
        return None
    if penalties is not None:
        return Auxiliary.matching(start, (-penalties[0], -penalties[1]))
    unit = Auxiliary.matching(start, (1, 1))
    price = _PENALTY_SHARE * (problem.weighted_sum(start) or 1.0)
    sizes = np.vdot(unit.u, unit.u), np.vdot(unit.v, unit.v).real
    return Auxiliary(unit.u, unit.v, (price / sizes[0], price / sizes[1]))


def f_step_problem(
    problem: Problem, auxiliary: Auxiliary | None, radius: float, gradient: str = "analytic"
) -> pymanopt.Problem:
    """Minus the penalised objective, on the sphere that U and V leave to F."""
    manifold = ScaledSphere(problem.link.shape, radius, seed=0)

    def symbolic_cost(precoder: Any) -> Any:
        reception: Any = DenseReception(problem.link, precoder)
        loss = Reading(problem.aim, reception).values[0]
        return loss + auxiliary.symbolic_penalty(precoder) if auxiliary else loss

    if gradient == "autograd":
        return autograd_problem(manifold, symbolic_cost)
    read = LastCall(lambda precoder: Reading(problem.aim, Reception(problem.link, precoder)))

    def loss_gradient(precoder: np.ndarray) -> np.ndarray:
        reading = read(precoder)
        return reading.reception.gradients(reading.sensitivity(np.ones(1))).weights

    if auxiliary is None:
        return numpy_problem(manifold, lambda f: read(f).values[0], loss_gradient)
    penalty = LastCall(auxiliary.penalty)
    return numpy_problem(
        manifold,
        lambda f: penalty(f).value + read(f).values[0],
        lambda f: penalty(f).gradient() + loss_gradient(f),
    )


def alternate(
    exact: Problem,
    settings: Settings,
    rng: np.random.Generator,
    warm_start: Draft | None,
    watch: Watch,
) -> Draft:
    """The best digital precoder over the starts."""
    # The limit on drive is met afterwards, by clipping.
    exact = exact.digital().replace(aim=Aim(exact.aim.goal))
    problem = exact.with_link(receivers=_coarsened(exact.link.receivers))
    drafts = []
    for index in range(settings.starts or 1):
        if index == 0 and warm_start is not None:
            start = problem.budget.scaled(jittered(warm_start.beamformer.precoder, rng, 1e-6))
        else:
            start = nulling_start(problem, rng, vary=index > 0)
        drafts.append(
            _alternate_from(start, problem, _Progress(exact, start, watch), settings, rng)
        )
        if watch.reason:
            break
    best = max(drafts, key=lambda draft: draft.history[-1])
    runs = tuple(run for draft in drafts for run in draft.runs)
    return Draft(best.beamformer, best.history, best.stop_reason, runs, best.power_drift)


def _alternate_from(
    start: np.ndarray,
    problem: Problem,
    progress: "_Progress",
    settings: Settings,
    rng: np.random.Generator,
) -> Draft:
    curve = problem.budget.curve
    auxiliary = first_auxiliary(problem, start, settings.penalties)
    # Each step solves the one power equation for its own term, so no term ever changes.
    radius = float(np.linalg.norm(start))
    drives = row_powers(start)
    # Where Re(beta_1* beta_3) is zero, the power does not depend on U.
    u_trace = np.sum(drives**2) if curve(np.zeros(1), 2).any() else None
    v_trace = np.sum(drives**3)

    solver = settings.solver or DEFAULT_SOLVER
    tolerance = _TOLERANCE if settings.tolerance is None else settings.tolerance
    budget = settings.max_iterations or default_iterations(solver, 2 * start.size - 1)
    precoder, last_cost = start, math.inf
    runs: list[SolverRun] = []
    while True:
        run = solve(
            f_step_problem(problem, auxiliary, radius, settings.gradient),
            solver,
            initial_point=precoder,
            seed=rng,
            max_iterations=min(_STEP_ITERATIONS, budget),
            tolerance=tolerance / 100,
            callback=progress.note,
        )
        runs.append(run)
        precoder = run.point
        progress.note(precoder)
        budget -= run.iterations
        reason = _stop_reason(run, min(last_cost, run.history[0]) - run.cost, tolerance, budget)
        if reason is not None:
            break
        last_cost = run.cost
        if auxiliary is not None:
            auxiliary = auxiliary.with_best_u(precoder, u_trace).with_best_v(precoder, v_trace)
    drift = float(curve(row_powers(progress.best)).sum()) / problem.budget.power - 1
    beamformer = Beamformer(problem.budget.scaled(progress.best))
    return Draft(beamformer, progress.history, reason, tuple(runs), drift)


class _Progress:
    """Scores each iterate as it would be returned: by the true objective, at the true power."""

    def __init__(self, problem: Problem, start: np.ndarray, watch: Watch) -> None:
        self._problem, self._watch = problem, watch
        self.best = self._last = start
        self.history = [problem.weighted_sum(start)]

    def note(self, precoder: np.ndarray, _cost: float = 0.0) -> bool:
        """Returns whether to stop."""
        if precoder is not self._last:
            self._last = precoder
            value = self._problem.weighted_sum(self._problem.budget.scaled(precoder))
            if value > self.history[-1]:
                self.best = precoder
            self.history.append(max(value, self.history[-1]))
        return self._watch.tick(self.history[-1])


def _coarsened(receivers: np.ndarray) -> np.ndarray:
    """Rounds to ten digits, so that the same scenario in other units takes the same path.

    Hundreds of conjugate-gradient steps would grow a change in the last bit into a visible one.
    """
    mantissas, exponents = np.frexp(receivers.view(float))
    return np.ldexp(np.round(mantissas * 2**33), exponents - 33).view(complex)


def _stop_reason(run: SolverRun, gain: float, tolerance: float, budget: int) -> StopReason | None:
    if run.stop_reason in (StopReason.NOT_FINITE, StopReason.MAX_TIME, StopReason.CALLBACK):
        return run.stop_reason
    # A solver that ran out of iterations before its first gain has not converged.
    if run.cost == run.history[0] and not run.converged:
        return run.stop_reason
    if gain <= tolerance * abs(run.cost):
        return StopReason.COST_TOLERANCE
    return StopReason.MAX_ITERATIONS if budget <= 0 else None


class Penalty:
    """w1 ||U - |C|^2||^2 + w2 ||V - U . C||^2 at one precoder."""

    def __init__(self, auxiliary: Auxiliary, precoder: np.ndarray) -> None:
        self._auxiliary, self._precoder = auxiliary, precoder
        self._covariance, squares = _covariance(precoder)
        target, quadratic, linear, constant = auxiliary._expansion
        self._excess = squares - target
        second = np.vdot(quadratic, squares) - 2 * np.vdot(linear, self._covariance).real + constant
        self.value = float(auxiliary.weights[0] * np.vdot(self._excess, self._excess) + second)

    def gradient(self) -> np.ndarray:
        """Twice the derivative by conj(F) in the paper's appendix, for Hermitian U and V."""
        _, quadratic, linear, _ = self._auxiliary._expansion
        factor = 2 * self._auxiliary.weights[0] * self._excess + quadratic
        return 4 * ((factor * self._covariance) @ self._precoder - linear @ self._precoder)


def _covariance(precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    covariance = precoder @ precoder.conj().T
    return covariance, np.square(covariance.real) + np.square(covariance.imag)
