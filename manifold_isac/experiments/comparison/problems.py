"""The problems of one comparison: those inside our methods, those of the suite, and the user's."""

import dataclasses
import functools
import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from manifold_isac import _arguments
from manifold_isac.experiments.comparison.instance import Instance, Maker, copies_by
from manifold_isac.experiments.comparison.suite import CLASSICS
from manifold_isac.experiments.realizations import (
    SETUP_SETTINGS,
    Channels,
    Setup,
    error_text,
    picked,
    refuse_generator_settings,
    seeds,
)
from manifold_isac.experiments.tables import labelled
from manifold_isac.methods.design import STAGES, decomposition_stage, direct_stage, f_step_stage
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.search import TOLERANCE, run_solver
from manifold_isac.methods.settings import AIM_SETTINGS, Settings, check_alternating, default_chains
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


SUITE = (*OURS, *CLASSICS)
Choice: TypeAlias = str | Sequence[str | Maker] | Mapping[str, str | Maker]


class Problems:
    """Each problem in each realization. The arguments are those of `compare_solvers`.

    Attributes:
        names: How the problems appear in the tables.

    Raises:
        ValueError: Some problem cannot be made.
    """

    def __init__(
        self,
        problems: Choice | None,
        stages: Sequence[str] | None,
        channels: Channels | None,
        seed: int,
        settings: dict[str, Any],
    ) -> None:
        self._seed, self._stages = seed, Stages(channels, seed, settings)
        self._sources: dict[str, Any] = {}
        if problems is None and stages is None:
            stages = self._stages.defaults()
        if stages is not None:
            for stage in labelled("stages", stages).values():
                self._sources[stage] = _arguments.choice("stages", stage, OURS)
        if problems is not None:
            self._add(problems)
        unused = [*settings, *([] if channels is None else ["channels"])]
        if unused and not any(source in OURS for source in self._sources.values()):
            raise ValueError(
                f"{', '.join(unused)} would have no effect: only {', '.join(OURS)} take settings"
            )
        self.names = list(self._sources)
        for name in self.names:
            self.copies(name, 1, 2)

    def copies(self, name: str, realization: int, count: int) -> list[Instance]:
        """One for each solver, since a problem's preconditioner may keep state."""
        source = self._sources[name]
        try:
            if source in OURS:
                return self._stages.copies(source, realization, count)
            make = CLASSICS[source] if isinstance(source, str) else source
            return copies_by(make, seeds(self._seed, realization).channel, count)
        except Exception as error:  # A user's function may raise anything.
            kind = "stage" if source in OURS else "problem"
            cause = error if type(error) is ValueError else error_text(error)
            raise ValueError(f"{kind} {name}: {cause}") from error

    def _add(self, problems: Choice) -> None:
        listed = [problems] if isinstance(problems, str) or callable(problems) else problems
        for name, source in labelled("problems", listed).items():
            if not callable(source):
                _arguments.choice("each of problems, unless a function,", source, ("suite", *SUITE))
            if source == "suite":
                self._add(SUITE)
            elif self._sources.setdefault(str(name), source) != source:
                raise ValueError(f"two problems have the name {name}")
