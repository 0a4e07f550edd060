"""The problems inside our own methods, which the settings of a scenario and an array shape."""

from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.experiments.comparison.instance import Instance
from manifold_isac.experiments.realizations import seeds
from manifold_isac.experiments.setups import (
    SETUP_SETTINGS,
    Setup,
    picked,
    refuse_generator_settings,
)
from manifold_isac.methods.settings import PAPER_RF_CHAINS
from manifold_isac.methods.stages import STAGES, stage_problem
from manifold_isac.model.scenario import Scenario

STAGE_SETTINGS = ("rf_chains", "connection", "gradient")
OURS = STAGES


class Stages:
    """Each stage on each channel. The arguments are those of `compare_solvers`."""

    def __init__(self, channels: np.ndarray | None, seed: int, settings: dict[str, Any]) -> None:
        for name in settings:
            _arguments.choice("each setting", name, (*SETUP_SETTINGS, *STAGE_SETTINGS))
        if channels is not None:
            refuse_generator_settings(settings)
        self._channels, self._seed, self._setup = channels, seed, Setup.among(settings)
        chains = {"rf_chains": min(PAPER_RF_CHAINS, self._scenario(1).antennas)}
        self._design = chains | picked(settings, STAGE_SETTINGS)

    def defaults(self) -> list[str]:
        is_digital = self._design["rf_chains"] is None
        return [stage for stage in STAGES if not (is_digital and stage == "decomposition")]

    def instance(self, stage: str, realization: int) -> Instance:
        seed = seeds(self._seed, realization).design
        problem, start = stage_problem(
            self._scenario(realization), stage, **self._design, seed=seed
        )
        return Instance(problem, start, sign=1 if stage == "decomposition" else -1)

    def _scenario(self, realization: int) -> Scenario:
        channel = None if self._channels is None else self._channels[realization - 1]
        return self._setup.scenario(self._seed, realization, channel)
