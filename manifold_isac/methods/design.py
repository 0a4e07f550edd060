"""One entry point to every method, and the Pymanopt problems inside them."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from manifold_isac import _arguments, _warnings
from manifold_isac._arguments import Seed
from manifold_isac._options import taking_options
from manifold_isac._problems import Point
from manifold_isac.methods.alternating import alternate, f_step_problem, first_auxiliary
from manifold_isac.methods.baselines import baseline, decomposed
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.decomposition import decomposition_problem
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.result import DesignResult, InfeasibleError, as_sent, scored
from manifold_isac.methods.search import Search, relaxed
from manifold_isac.methods.settings import Settings, check_alternating
from manifold_isac.methods.starts import nulling_start, starts
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.evaluation import measure
from manifold_isac.model.scenario import Scenario, checked_precoder, require_scenario
from manifold_isac.solvers.lagrangian import Penalty
from manifold_isac.solvers.names import Solver

STAGES = ("f-step", "decomposition", "direct")


@runtime_checkable
class EarlierDesign(Protocol):
    """What `design` or `load_design` returned."""

    @property
    def precoder(self) -> np.ndarray: ...
    @property
    def analog(self) -> np.ndarray | None: ...
    @property
    def digital(self) -> np.ndarray: ...
    @property
    def tuning(self) -> Any: ...


@taking_options(Settings)
def design(
    scenario: Scenario,
    rf_chains: int | None = None,
    method: str = "direct",
    solver: Solver | None = None,
    seed: Seed = 0,
    *,
    warm_start: ArrayLike | EarlierDesign | None = None,
    progress: bool = True,
    **options: Any,
) -> DesignResult:
    """Designs a precoder that meets the scenario's budget and the given bounds.

    Without `rf_chains` the array is fully digital. A method refuses a goal, bound or budget that it
    cannot honour. It ignores the other options that it has no use for, so that one set serves a
    comparison. Each of the result's warnings is also issued as a `ModelWarning`.

    Args:
        scenario: The system.
        seed: Decides every random draw.
        warm_start: A precoder, or a result or stored design with its tuning, as the first start.
        progress: Whether a design that takes over two seconds shows progress on a terminal.

    Raises:
        InfeasibleError: No start led to a precoder within the bounds.
        ValueError: An argument is unusable; the message names it.
    """
    settings = Settings(method, rf_chains, solver=solver, **options)
    watch = Watch(settings.time_limit, _arguments.boolean("progress", progress))
    result = design_with(scenario, settings, seed, warm_start, watch)
    _warnings.issue(result.warnings)
    return result


def design_with(
    scenario: Scenario,
    settings: Settings,
    seed: Seed = 0,
    warm_start: ArrayLike | EarlierDesign | None = None,
    watch: Watch | None = None,
) -> DesignResult:
    """`design`, from checked settings and without issuing the warnings."""
    watch, rng = watch or Watch(settings.time_limit), _arguments.generator(seed)
    settings.check_against(scenario)
    # Only the direct method tunes a channel. For the others it stays at its start.
    tuning: Point | None = None if settings.method == "direct" else {}
    real = assumed = Problem.of(scenario, settings, tuning)
    if settings.assumed_amplifier is not None:
        assumed = Problem.of(settings.assumed(scenario), settings, tuning)
    start, digital_objective = None if warm_start is None else _as_draft(real, warm_start), None
    try:
        if settings.method == "direct":
            draft = Search(settings, rng, watch).design(assumed, start)
        elif settings.method == "alternating":
            draft = alternate(assumed, settings, rng, start, watch)
        else:
            draft = baseline(assumed, settings, rng, watch)
        if real.transmitter.has_phases and draft.beamformer.phases is None:
            digital_objective = _objective(real.digital(), draft)
            draft = draft.replace(history=[*draft.history[:-1], digital_objective])
            draft = decomposed(real, draft, settings, rng, watch)
            if settings.refit:
                draft = Search(settings, rng, watch).refitted(assumed, draft)
        watch.stage = "scoring"
        if real.tunable is not None:
            real = Problem.of(scenario, settings, draft.tuning)
        result = scored(real, draft, settings, watch, seed, digital_objective, scenario.tunable)
    finally:
        watch.clear()
    if not all(bound.is_met for bound in result.bounds):
        raise InfeasibleError(result)
    return result


def _objective(problem: Problem, draft: Draft) -> float:
    precoder = problem.transmitter.feasible(draft.beamformer).precoder[problem.link.wires]
    return measure(problem.scenario, as_sent(problem, precoder)).objective


def _as_draft(problem: Problem, start: ArrayLike | EarlierDesign) -> Draft:
    given = start.precoder if isinstance(start, EarlierDesign) else start
    band, order = problem.link.band, np.argsort(problem.link.wires)
    matrix = band.matrix(checked_precoder(problem.scenario, given, "warm_start"))[order]
    if not matrix.any():
        raise ValueError("warm_start is all zeros")
    draft = Draft(
        Beamformer(matrix if problem.budget.is_ceiling else matrix / np.abs(matrix).max())
    )
    if not isinstance(start, EarlierDesign):
        return draft
    if start.analog is not None and start.analog.all():
        draft = Draft(Beamformer(band.matrix(start.digital), start.analog[order], True))
    if problem.tunable is None or start.tuning is None:
        return draft
    return draft.replace(tuning=problem.tunable.point(start.tuning, "warm_start's tuning"))


class StageProblem(NamedTuple):
    """A problem to minimise, and the point at which its method starts it."""

    problem: pymanopt.Problem
    start: Any


def stage_problem(
    scenario: Scenario,
    stage: str = "direct",
    rf_chains: int | None = None,
    *,
    seed: Seed = 0,
    **options: Any,
) -> StageProblem:
    """One stage of a design as a plain Pymanopt problem.

    A problem's preconditioner keeps state, so build a fresh one for each run that you compare.

    Args:
        scenario: The system. A limit on drive is not part of these problems.
        stage: "direct", whose cost is minus the objective; "f-step", the alternating method's
            first, whose cost is minus the penalised objective; or "decomposition", whose cost is
            the relative squared error in fitting the direct method's digital precoder.
        rf_chains, seed, options: As for `design`. With a goal of several entries or with bounds,
            the cost of "direct" is the first penalty of the augmented Lagrangian method.
    """
    _arguments.choice("stage", stage, STAGES)
    require_scenario(scenario)
    options["extrapolate"] = True
    settings = Settings(rf_chains=rf_chains, **options)
    rng = _arguments.generator(seed)
    if stage == "decomposition":
        return decomposition_stage(scenario, settings, rng)
    scenario = scenario.replace(max_drive_dbm=None)
    if stage == "f-step":
        return f_step_stage(scenario, settings, rng)
    problem, start = direct_stage(scenario, settings, rng)
    if problem.searched_aim.is_plain:
        return StageProblem(problem.penalized(), start)
    if settings.has_default_aim:
        raise ValueError("this budget needs constraints, which a plain problem cannot hold")
    penalty = Penalty.first(problem.layout, problem.strengths(start))
    return StageProblem(problem.penalized(penalty), start)


def direct_stage(
    scenario: Scenario, settings: Settings, rng: np.random.Generator
) -> tuple[Problem, Any]:
    """The settings' goal under their bounds, and the first start."""
    settings.check_against(scenario)
    problem = relaxed(Problem.of(scenario, settings))
    problem.link.check_size(problem.transmitter.inputs)
    return problem, problem.point(next(starts(problem, rng, Watch(), [])))


def f_step_stage(scenario: Scenario, settings: Settings, rng: np.random.Generator) -> StageProblem:
    _check_plain(scenario, settings)
    check_alternating(scenario)
    problem = Problem.of(scenario.replace(max_drive_dbm=None), Settings(extrapolate=True), {})
    start = nulling_start(problem, rng)
    auxiliary, radius = first_auxiliary(problem, start, None), float(np.linalg.norm(start))
    return StageProblem(f_step_problem(problem, auxiliary, radius, settings.gradient), start)


def decomposition_stage(
    scenario: Scenario, settings: Settings, rng: np.random.Generator
) -> StageProblem:
    _check_plain(scenario, settings)
    if settings.rf_chains is None:
        raise ValueError("the decomposition stage needs rf_chains")
    problem = Problem.of(scenario, settings, {}).replace(gradient="analytic")
    digital = Search(Settings(), rng, Watch()).design(problem.digital()).beamformer
    guess = problem.transmitter.nearest(digital)
    fit = decomposition_problem(
        digital.digital, settings.rf_chains, guess.fully_connected, settings.gradient
    )
    return StageProblem(fit, guess.phases)


def _check_plain(scenario: Scenario, settings: Settings) -> None:
    settings.check_against(scenario)
    if not settings.has_default_aim:
        raise ValueError("it cannot honour a goal or bounds; only the stage direct does")
    if settings.phase_error_deg:
        raise ValueError("it cannot honour phase_error_deg; only the stage direct does")
