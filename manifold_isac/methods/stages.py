"""The Pymanopt problems inside the methods, for use with any optimizer."""

from typing import Any, NamedTuple

import numpy as np
import pymanopt

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.methods.alternating.loop import check_scenario, f_step_problem, first_auxiliary
from manifold_isac.methods.decomposition import decomposition_problem, first_guess
from manifold_isac.methods.design import spec_for
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.direct.search import DirectSearch
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.starts import nulling_start
from manifold_isac.methods.watch import Watch
from manifold_isac.model.scenario import Scenario, require_scenario

STAGES = ("f-step", "decomposition", "direct")


class StageProblem(NamedTuple):
    """A problem to minimise, and the point at which its method starts it."""

    problem: pymanopt.Problem
    start: Any


def stage_problem(
    scenario: Scenario,
    stage: str = "direct",
    rf_chains: int | None = None,
    *,
    connection: str = "partial",
    gradient: str = "analytic",
    seed: Seed = 0,
) -> StageProblem:
    """One stage of a design as a plain Pymanopt problem.

    A problem's preconditioner keeps state, so build a fresh one for each run that you compare.

    Args:
        scenario: The system. A limit on drive is not part of these problems.
        stage: "direct", whose cost is minus the objective; "f-step", the alternating method's
            first, whose cost is minus the penalised objective; or "decomposition", whose cost is
            the relative squared error in fitting the direct method's digital precoder.
        rf_chains, connection, gradient, seed: As for `design`.
    """
    _arguments.choice("stage", stage, STAGES)
    require_scenario(scenario)
    settings = Settings(rf_chains=rf_chains, connection=connection, gradient=gradient)
    rng = _arguments.generator(seed)
    if stage == "decomposition":
        return decomposition_stage(scenario, settings, rng)
    scenario = scenario.replace(max_drive_dbm=None)
    if stage == "f-step":
        return f_step_stage(scenario, settings, rng)
    problem, start = direct_stage(scenario, settings, rng)
    if not problem.aim.is_plain:
        raise ValueError("this budget needs constraints, which a plain problem cannot hold")
    return StageProblem(problem.penalized(), start)


def direct_stage(
    scenario: Scenario, settings: Settings, rng: np.random.Generator
) -> tuple[DirectProblem, Any]:
    """The settings' goal under their bounds, and the first start."""
    settings.check_against(scenario)
    spec = spec_for(scenario, settings)
    search = DirectSearch(spec, settings, rng, Watch())
    start = search.architecture.point(feasible(spec.budget, next(search.starts())))
    return DirectProblem(search.architecture, settings.gradient), start


def f_step_stage(scenario: Scenario, settings: Settings, rng: np.random.Generator) -> StageProblem:
    _check_plain(scenario, settings)
    check_scenario(scenario)
    spec = spec_for(scenario.replace(max_drive_dbm=None), settings)
    start = nulling_start(spec, rng)
    auxiliary, radius = first_auxiliary(spec, start, None), float(np.linalg.norm(start))
    return StageProblem(f_step_problem(spec, auxiliary, radius, settings.gradient), start)


def decomposition_stage(
    scenario: Scenario, settings: Settings, rng: np.random.Generator
) -> StageProblem:
    _check_plain(scenario, settings)
    chains, full = settings.rf_chains, settings.connection == "full"
    if chains is None:
        raise ValueError("the decomposition stage needs rf_chains")
    search = DirectSearch(spec_for(scenario, settings), Settings(), rng, Watch())
    precoder = search.run(None).beamformer.digital
    fit = decomposition_problem(precoder, chains, full, settings.gradient)
    return StageProblem(fit, first_guess(precoder, chains, full).phases)


def _check_plain(scenario: Scenario, settings: Settings) -> None:
    settings.check_against(scenario)
    if not settings.has_default_aim:
        raise ValueError("it cannot honour a goal or bounds; only the stage direct does")
    if settings.phase_error_deg:
        raise ValueError("it cannot honour phase_error_deg; only the stage direct does")
