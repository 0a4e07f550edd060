"""The problems inside our own methods, which the settings of a scenario and a design shape."""

import dataclasses
import functools
import operator
import warnings
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.experiments.comparison.instance import Instance
from manifold_isac.experiments.realizations import (
    SETUP_SETTINGS,
    Channels,
    Setup,
    picked,
    refuse_generator_settings,
    seeds,
)
from manifold_isac.methods.design import STAGES, decomposition_stage, direct_stage, f_step_stage
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.search import TOLERANCE, run_solver
from manifold_isac.methods.settings import (
    AIM_SETTINGS,
    Settings,
    check_alternating,
    default_chains,
)
from manifold_isac.metrics.goal import SLACK
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import SolverRun, solve
from manifold_isac.solvers.names import Solver

# The settings of a design that shape a problem, and not the search for its solution.
ARRAY_SETTINGS = (
    "rf_chains",
    "connection",
    "subarrays",
    "subcarrier_group",
    "phase_error_deg",
    "gradient",
)
OURS = (*STAGES, "bounded")
_BOUNDED: dict[str, Any] = {
    "minimize": "angle_crb_deg",
    "at_least": {"user_sindr_db": 15, "aclr_db": 30},
}


class Stages:
    """Each stage on each channel. The arguments are those of `compare_solvers`."""

    def __init__(self, channels: Channels | None, seed: int, settings: dict[str, Any]) -> None:
        of_design = (*ARRAY_SETTINGS, *AIM_SETTINGS)
        for name in settings:
            _arguments.choice("each setting", name, (*SETUP_SETTINGS, *of_design))
        if channels is not None:
            refuse_generator_settings(settings)
        self._channels, self._seed, self._setup = channels, seed, Setup.among(settings)
        usual = default_chains([self._scenario(1).antennas], settings.get("connection"))
        chains: dict[str, Any] = {"rf_chains": usual}
        self._design = Settings(**chains | picked(settings, of_design))

    def defaults(self) -> list[str]:
        """The stages that suit the settings."""
        is_plain = self._design.has_default_aim and not self._design.phase_error_deg
        if not is_plain or self._scenario(1).tunable is not None:
            return ["direct"]
        chosen = ["direct"] if self._design.rf_chains is None else ["decomposition", "direct"]
        try:
            check_alternating(self._scenario(1))
        except ValueError as error:
            warnings.warn(f"stage f-step is left out: {str(error).split(';')[0]}", stacklevel=4)
            return chosen
        return ["f-step", *chosen]

    def copies(self, stage: str, realization: int, count: int) -> list[Instance]:
        if stage == "decomposition":
            # It has no preconditioner to keep state, and takes a whole design to make.
            return [self._instance(stage, realization)] * count
        return [self._instance(stage, realization) for _ in range(count)]

    def _instance(self, stage: str, realization: int) -> Instance:
        scenario, design = self._scenario(realization), self._design
        rng = np.random.default_rng(seeds(self._seed, realization).design)
        if stage == "decomposition":
            return Instance.plain(*decomposition_stage(scenario, design, rng))
        if stage == "f-step":
            return Instance.plain(*f_step_stage(scenario, design, rng), operator.neg)
        if stage == "bounded":
            if not design.has_default_aim:
                raise ValueError("it has its own goal and bounds; the stage direct takes yours")
            design = dataclasses.replace(design, **_BOUNDED)
        problem, start = direct_stage(scenario, design, rng)
        goal = problem.aim.goal
        if problem.searched_aim.is_plain:
            return Instance.plain(problem.penalized(), start, goal.from_cost)
        under_bounds = functools.partial(_solve_under_bounds, problem)
        return Instance(under_bounds, start, goal.from_cost, max_violation=SLACK)

    def _scenario(self, realization: int) -> Scenario:
        channel = None if self._channels is None else self._channels[realization - 1]
        return self._setup.scenario(self._seed, realization, channel)


def _solve_under_bounds(
    problem: Problem, solver: Solver, *, initial_point: Any, seed: Any, **limits: Any
) -> SolverRun:
    """As a design does it, from one start."""
    own = functools.partial(solve, solver=solver, seed=seed)
    return run_solver(problem, initial_point, own, tolerance=TOLERANCE, **limits)
