"""The Pymanopt problems inside the methods, for use with any optimizer."""

from typing import Any, NamedTuple

import numpy as np
import pymanopt

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.methods.alternating.loop import check_scenario, f_step_problem, first_auxiliary
from manifold_isac.methods.decomposition import decomposition_problem, first_guess
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.direct.search import DirectSearch
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import nulling_start
from manifold_isac.methods.watch import Watch
from manifold_isac.model.scenario import Scenario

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
    settings = Settings(rf_chains=rf_chains, connection=connection, gradient=gradient)
    settings.check_against(scenario)
    rng = _arguments.generator(seed)
    spec = Spec.of(scenario.replace(max_drive_dbm=None))
    if stage == "direct":
        search = DirectSearch(spec, settings, rng, Watch())
        problem = DirectProblem(search.architecture, gradient)
        if not problem.aim.is_plain:
            raise ValueError("this budget needs constraints, which a plain problem cannot hold")
        return StageProblem(problem.penalized(), search.architecture.point(next(search.starts())))
    if stage == "f-step":
        check_scenario(scenario)
        start = nulling_start(spec, rng)
        auxiliary, radius = first_auxiliary(spec, start, None), float(np.linalg.norm(start))
        return StageProblem(f_step_problem(spec, auxiliary, radius, gradient), start)
    if rf_chains is None:
        raise ValueError("the decomposition stage needs rf_chains")
    precoder = (
        DirectSearch(Spec.of(scenario), Settings(), rng, Watch()).run(None).beamformer.digital
    )
    full = connection == "full"
    fit = decomposition_problem(precoder, rf_chains, full, gradient)
    return StageProblem(fit, first_guess(precoder, rf_chains, full).phases)
