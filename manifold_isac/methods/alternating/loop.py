"""The F-step, and the loop that alternates it with the closed forms of U and V."""

import dataclasses
import math
from typing import Any

import numpy as np
import pymanopt

from manifold_isac._numerics import row_powers
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.manifolds import ScaledSphere
from manifold_isac.methods.alternating.auxiliary import Auxiliary
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.problems import LastCall, autograd_problem, numpy_problem
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import jittered, nulling_start
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.dense_autograd import DenseReception
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import SolverRun, StopReason, solve
from manifold_isac.solvers.names import default_iterations

MAX_ANTENNAS = 2048
DEFAULT_SOLVER = "cg-fletcher-reeves"

# Each default penalty costs this share of the objective when its residual is as large as its term.
_PENALTY_SHARE = 1e-4
_STEP_ITERATIONS = 70
_TOLERANCE = 3e-4


def check_scenario(scenario: Scenario) -> None:
    amplifier = scenario.amplifier
    if not isinstance(amplifier, PolynomialAmplifier) or amplifier.order > 3:
        raise ValueError(
            f"method alternating is for a cubic amplifier, not {amplifier!r}; "
            "use method direct, or assume a cubic with assumed_amplifier"
        )
    for asked, what in (
        (scenario.subcarriers > 1, "is narrowband, and cannot take a channel with subcarriers"),
        (scenario.budget != "output", f"cannot honour budget={scenario.budget}"),
        (scenario.allow_backoff, "cannot honour allow_backoff"),
        (scenario.sensing_streams, "cannot honour sensing_streams"),
    ):
        if asked:
            raise ValueError(f"method alternating {what}; use method direct")
    if scenario.antennas > MAX_ANTENNAS:
        raise ValueError(
            f"method alternating holds antennas x antennas matrices and takes at most "
            f"{MAX_ANTENNAS} antennas, not {scenario.antennas}; use method direct"
        )


def first_auxiliary(spec: Spec, start: np.ndarray, penalties: Any) -> Auxiliary | None:
    """None for a linear amplifier, whose power involves neither U nor V."""
    if spec.link.terms == 1:
        return None
    if penalties is not None:
        return Auxiliary.matching(start, (-penalties[0], -penalties[1]))
    unit = Auxiliary.matching(start, (1, 1))
    price = _PENALTY_SHARE * (spec.weighted_sum(start) or 1.0)
    sizes = np.vdot(unit.u, unit.u), np.vdot(unit.v, unit.v).real
    return Auxiliary(unit.u, unit.v, (price / sizes[0], price / sizes[1]))


def f_step_problem(
    spec: Spec, auxiliary: Auxiliary | None, radius: float, gradient: str = "analytic"
) -> pymanopt.Problem:
    """Minus the penalised objective, on the sphere that U and V leave to F."""
    manifold = ScaledSphere(spec.link.shape, radius, seed=0)

    def symbolic_cost(precoder: Any) -> Any:
        reception: Any = DenseReception(spec.link, precoder)
        loss = Reading(spec.aim, reception).values[0]
        return loss + auxiliary.symbolic_penalty(precoder) if auxiliary else loss

    if gradient == "autograd":
        return autograd_problem(manifold, symbolic_cost)
    read = LastCall(spec.read)

    def loss_gradient(precoder: np.ndarray) -> np.ndarray:
        reading = read(precoder)
        return reading.reception.gradient(reading.sensitivity(np.ones(1)))

    if auxiliary is None:
        return numpy_problem(manifold, lambda f: read(f).values[0], loss_gradient)
    penalty = LastCall(auxiliary.penalty)
    return numpy_problem(
        manifold,
        lambda f: penalty(f).value + read(f).values[0],
        lambda f: penalty(f).gradient() + loss_gradient(f),
    )


def alternate(
    exact: Spec,
    settings: Settings,
    rng: np.random.Generator,
    warm_start: np.ndarray | None,
    watch: Watch,
) -> Draft:
    """The best digital precoder over the starts."""
    check_scenario(exact.scenario)
    # The limit on drive is met afterwards, by clipping.
    exact = dataclasses.replace(exact, aim=dataclasses.replace(exact.aim, bounds=()))
    spec = exact.with_link(receivers=_coarsened(exact.link.receivers))
    drafts = []
    for index in range(settings.starts or 1):
        if index == 0 and warm_start is not None:
            start = spec.budget.scaled(jittered(warm_start, rng, 1e-6))
        else:
            start = nulling_start(spec, rng, vary=index > 0)
        drafts.append(_alternate_from(start, spec, _Progress(exact, start, watch), settings, rng))
        if watch.reason:
            break
    best = max(drafts, key=lambda draft: draft.history[-1])
    runs = tuple(run for draft in drafts for run in draft.runs)
    return Draft(best.beamformer, best.history, best.stop_reason, runs, best.power_drift)


def _alternate_from(
    start: np.ndarray,
    spec: Spec,
    progress: "_Progress",
    settings: Settings,
    rng: np.random.Generator,
) -> Draft:
    curve = spec.budget.curve
    auxiliary = first_auxiliary(spec, start, settings.penalties)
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
            f_step_problem(spec, auxiliary, radius, settings.gradient),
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
    drift = float(curve(row_powers(progress.best)).sum()) / spec.budget.power - 1
    beamformer = Beamformer(spec.budget.scaled(progress.best))
    return Draft(beamformer, progress.history, reason, tuple(runs), drift)


class _Progress:
    """Scores each iterate as it would be returned: by the true objective, at the true power."""

    def __init__(self, spec: Spec, start: np.ndarray, watch: Watch) -> None:
        self._spec, self._watch = spec, watch
        self.best = self._last = start
        self.history = [spec.weighted_sum(start)]

    def note(self, precoder: np.ndarray, _cost: float = 0.0) -> bool:
        """Returns whether to stop."""
        if precoder is not self._last:
            self._last = precoder
            value = self._spec.weighted_sum(self._spec.budget.scaled(precoder))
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
