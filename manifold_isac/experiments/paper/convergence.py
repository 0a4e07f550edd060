"""How the alternating method's digital design converges."""

from typing import NamedTuple

import numpy as np

from manifold_isac.experiments.realizations import error_text, seeds
from manifold_isac.methods.design import design_with
from manifold_isac.methods.settings import Settings
from manifold_isac.model.channels import multipath_channel
from manifold_isac.model.scenario import Scenario

SNRS_DB = (0, 10, 20)
# Runs differ a hundredfold in length, so histories are kept at geometrically spaced iterations.
ITERATIONS = (0, *np.unique(np.geomspace(1, 10_000, 65).round().astype(int)).tolist())


class Course(NamedTuple):
    """The course of one run.

    Attributes:
        objectives: At each of `ITERATIONS`. A finished run keeps its last value.
        iterations: How many the run took.
        settled: The first iteration within 1% of the final objective.
    """

    objectives: list[float] | None = None
    iterations: int | None = None
    settled: int | None = None
    converged: bool | None = None
    overdriven: bool | None = None
    error: str | None = None


def follow(snr_db: float, seed: int, realization: int) -> Course:
    streams = seeds(seed, realization)
    scenario = Scenario(multipath_channel(2, 16, 3, seed=streams.channel), snr_db=snr_db)
    try:
        result = design_with(scenario, Settings("alternating"), streams.design)
    except Exception as error:
        return Course(error=error_text(error))
    history = result.history
    return Course(
        objectives=history.take(ITERATIONS, mode="clip").tolist(),
        iterations=len(history) - 1,
        settled=int(np.argmax(history >= 0.99 * history[-1])),
        converged=result.converged,
        overdriven=bool(result.drive_mw.max() > scenario.amplifier.valid_drive_mw),
    )
