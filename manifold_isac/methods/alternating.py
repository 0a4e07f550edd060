"""The paper's method: it alternates between F and the auxiliary matrices U ~ |C|^2 and V ~ U . C.

With them the output power is linear: |b1|^2 ||F||^2 + 4 Re(b1* b3) Tr U + 6 |b3|^2 Tr V.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from manifold_isac._numerics import complex_normal, row_powers, squared_modulus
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
# With more streams than this, the factored form is the slower one.
_FEW_STREAMS = 4
_SCORED_TOGETHER = 35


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
    def expansion(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """T, Q, L and c such that the penalty is w1 ||T - |C|^2||^2 + <Q, |C|^2> - 2 <L, C> + c."""
        first, second = self.weights
        constant = first * np.sum(self.u.imag**2) + second * np.vdot(self.v, self.v).real
        quadratic, linear = second * np.abs(self.u) ** 2, second * self.u.conj() * self.v
        return self.u.real.copy(), quadratic, linear, constant

    @functools.cached_property
    def polynomial(self) -> tuple[np.ndarray, np.ndarray, float]:
        """M, 2 L and c such that it is w1 || |C|^2 ||^2 + <M, |C|^2> - 2 <L, C> + c."""
        (target, quadratic, linear, constant), first = self.expansion, self.weights[0]
        constant += first * np.vdot(target, target)
        return quadratic - 2 * first * target, 2 * linear, constant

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


class Penalty:
    """w1 ||U - |C|^2||^2 + w2 ||V - U . C||^2 at one precoder."""

    def __init__(self, auxiliary: Auxiliary, precoder: np.ndarray) -> None:
        self._auxiliary, self._precoder = auxiliary, precoder
        self._covariance, squares = _covariance(precoder)
        target, quadratic, linear, constant = auxiliary.expansion
        self._excess = squares - target
        second = np.vdot(quadratic, squares) - 2 * np.vdot(linear, self._covariance).real + constant
        self.value = float(auxiliary.weights[0] * np.vdot(self._excess, self._excess) + second)

    def gradient(self) -> np.ndarray:
        """Twice the derivative by conj(F) in the paper's appendix, for Hermitian U and V."""
        _, quadratic, linear, _ = self._auxiliary.expansion
        factor = 2 * self._auxiliary.weights[0] * self._excess + quadratic
        return 4 * ((factor * self._covariance) @ self._precoder - linear @ self._precoder)


def _covariance(precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    covariance = precoder @ precoder.conj().T
    return covariance, np.square(covariance.real) + np.square(covariance.imag)


class Factored:
    """The F-step for few streams, in which nothing of the size of C is computed.

    With f_a the streams, |C|^2 = W^T W for the real features W_ab = Re((1 - j) f_a conj(f_b)). A
    receiver g then gets the amplitudes (g . f_k) P^T. The first row of P is the linear gain
    b1 + 2 b3 p, and the others are sqrt(2) b3 W, whose powers add up to the distortion. Objective
    and penalty share W and one backward pass, which halves the time of an iteration.
    """

    def __init__(self, problem: Problem) -> None:
        link, weights, streams = problem.link, problem.weights, problem.link.streams
        amplifier: Any = link.amplifier
        linear, cubic = [*amplifier.coefficients, 0j][:2]
        self._rows, self._weights = link.receivers[:, None], np.array([-weights, weights])
        same = np.eye(streams**2)
        swapped = same.reshape(streams, streams, -1).swapaxes(0, 1).reshape(same.shape)
        self._lift = cubic * np.vstack([2 * np.eye(streams).ravel(), math.sqrt(2) * same])
        self._linear = linear * np.eye(len(self._lift), 1).repeat(link.inputs, axis=1)
        self._fold = (1 + 1j) * same + (1 - 1j) * swapped
        # Which powers a receiver gets in all, and which of them impair it.
        masks: np.ndarray = np.ones((2, len(weights), streams, 1 + streams**2))
        masks[1, ..., 0] = link.unwanted
        masks = masks.reshape(2, len(weights), -1)
        self._masks_of_parts = masks.repeat(2, axis=-1)
        self._weighted_masks = self._weights[..., None] * masks

    @classmethod
    @functools.lru_cache(maxsize=1)  # Each F-step of a design asks again.
    def of(cls, problem: Problem) -> "Factored | None":
        """None where it is slower, or where the link holds more than the paper's model."""
        link = problem.link
        if link.streams > _FEW_STREAMS:
            return None
        factored = cls(problem)
        probe = problem.budget.scaled(complex_normal(np.random.default_rng(0), link.shape))
        agrees = math.isclose(factored.objective(probe), problem.weighted_sum(probe), rel_tol=1e-9)
        return factored if agrees else None

    def _received(self, precoders: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of one precoder or a stack. The last result holds the masked powers."""
        streams, stack = precoders.mT.copy(), precoders.shape[:-2]
        by_antennas = (*stack, -1, streams.shape[-1])
        beside = streams[..., None, :, :]
        features = (((1 - 1j) * streams)[..., None, :] * beside.conj()).real.reshape(by_antennas)
        product: Any = np.matmul if stack else np.ndarray.dot  # Half a microsecond counts here.
        gains = product(self._lift, features) + self._linear
        sent = (self._rows * beside).reshape(by_antennas)
        amplitudes = product(sent, gains.mT)
        squares = np.square(amplitudes.view(float)).reshape(*stack, 1, len(self._rows), -1)
        return streams, features, gains, sent, amplitudes, np.vecdot(squares, self._masks_of_parts)

    def objective(self, precoders: np.ndarray) -> np.ndarray:
        return -np.sum(self._weights * np.log1p(self._received(precoders)[-1]), axis=(-2, -1))

    def cost(
        self, auxiliary: Auxiliary | None, precoder: np.ndarray
    ) -> tuple[float, Callable[[], np.ndarray]]:
        """The penalty less the objective, and the function that gives its gradient."""
        streams, features, gains, sent, amplitudes, powers = self._received(precoder)
        value = np.vdot(self._weights, np.log1p(powers))
        if auxiliary is not None:
            by_squares, by_covariance, constant = auxiliary.polynomial
            quartic = (auxiliary.weights[0] * features.dot(features.T)).dot(features)
            halfway, turned = features.dot(by_squares) + quartic, by_covariance.dot(precoder)
            value += np.vdot(halfway, features) - np.vdot(precoder, turned).real + constant

        def gradient() -> np.ndarray:
            by_powers = np.add.reduce(self._weighted_masks / (1 + powers)[..., None])
            back = by_powers.reshape(amplitudes.shape) * amplitudes.conj()
            direct = np.add.reduce(back.dot(gains).reshape(-1, *streams.shape) * self._rows).conj()
            by_features = back.dot(self._lift).T.dot(sent).real
            if auxiliary is not None:
                by_features += halfway + quartic
                direct -= turned.T
            by_pairs = self._fold.dot(by_features).reshape(-1, *streams.shape)
            direct += np.add.reduce(by_pairs * streams, 1)
            return np.multiply(direct.T, 2.0, order="C")

        return value, gradient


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
    if factored := Factored.of(problem):
        at = LastCall(functools.partial(factored.cost, auxiliary))
        return numpy_problem(manifold, lambda f: at(f)[0], lambda f: at(f)[1]())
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
            verify_gradient=False,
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
    progress.score()
    drift = float(curve(row_powers(progress.best)).sum()) / problem.budget.power - 1
    beamformer = Beamformer(problem.budget.scaled(progress.best))
    return Draft(beamformer, progress.history, reason, tuple(runs), drift)


class _Progress:
    """Scores each iterate as it would be returned: by the true objective, at the true power."""

    def __init__(self, problem: Problem, start: np.ndarray, watch: Watch) -> None:
        self._problem, self._watch = problem, watch
        self._factored = Factored.of(problem)
        self._last = start
        self._unscored: list[np.ndarray] = []
        self.best, self.history = start, [problem.weighted_sum(start)]

    def note(self, precoder: np.ndarray, _cost: float = 0.0) -> bool:
        """Returns whether to stop."""
        if precoder is not self._last:
            self._last = precoder
            self._unscored.append(precoder)
            if self._factored is None or len(self._unscored) == _SCORED_TOGETHER:
                self.score()
        return self._watch.tick(self.history[-1])

    def score(self) -> None:
        """Brings `best` and `history` up to date."""
        if not self._unscored:
            return
        precoders = _at_full_power(self._problem, np.array(self._unscored))
        factored, weighted_sum = self._factored, self._problem.weighted_sum
        values = (
            factored.objective(precoders).tolist() if factored else map(weighted_sum, precoders)
        )
        for precoder, value in zip(self._unscored, values, strict=True):
            if value > self.history[-1]:
                self.best = precoder
            self.history.append(max(value, self.history[-1]))
        self._unscored.clear()


def _at_full_power(problem: Problem, precoders: np.ndarray) -> np.ndarray:
    """`Budget.scaled` for a stack. On a cubic's rising curve, Newton's method cannot fail."""
    curve: Any = problem.budget.curve
    drives = row_powers(precoders.reshape(-1, precoders.shape[-1])).reshape(len(precoders), -1)
    terms = np.array([w * (drives ** (k + 1)).sum(axis=1) for k, w in enumerate(curve.weights)])
    orders, scales = np.arange(1, len(terms) + 1), np.ones(len(precoders))
    for _ in range(100):
        powers = terms * scales ** orders[:, None]
        steps = (powers.sum(axis=0) - problem.budget.power) / orders.dot(powers)
        scales *= 1 - steps
        if np.abs(steps).max() < 1e-9:
            break
    return np.sqrt(scales)[:, None, None] * precoders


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
