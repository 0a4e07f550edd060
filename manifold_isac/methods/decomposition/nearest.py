"""Runs the decomposition that a set of options asks for."""

import math
from typing import Any

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition.closed_forms import (
    TOLERANCE,
    alternating_minimization,
    first_guess,
    is_lossless,
    phase_extraction,
)
from manifold_isac.methods.decomposition.discrete import discrete_search
from manifold_isac.methods.decomposition.fit import Fit, column_space
from manifold_isac.methods.decomposition.problem import decomposition_problem
from manifold_isac.methods.decomposition.pursuit import matching_pursuit
from manifold_isac.solvers import SolverRun, solve

DECOMPOSITIONS = ("manifold", "altmin", "pe-altmin", "omp")


def nearest_hybrid(
    precoder: np.ndarray,
    settings: Any,
    rng: np.random.Generator,
    positions: np.ndarray | None = None,
) -> tuple[Beamformer, tuple[SolverRun, ...]]:
    """The hybrid beamformer, and the solver's record if one ran.

    Args:
        precoder: Of shape (antennas, columns). Subcarriers stand side by side.
        settings: Checked options, under the names that `decompose` gives its arguments.
        positions: The antennas' places for matching pursuit, unless they form the default line.
    """
    chains, full = settings.rf_chains, settings.connection == "full"
    variance = math.radians(getattr(settings, "phase_error_deg", None) or 0) ** 2
    fit = Fit(column_space(precoder, chains), chains, full, variance)
    hybrid, runs = _continuous(fit, settings, rng, positions)
    if settings.phase_bits is not None:
        hybrid = discrete_search(fit, hybrid, settings.phase_bits)
    if fit.target is not precoder or variance:
        assert hybrid.phases is not None
        hybrid = Fit(precoder, chains, full, variance).at(hybrid.phases)
    # The weights make up for the phase shifters' mean gain.
    return hybrid.with_digital(math.exp(variance / 2) * hybrid.digital), runs


def _continuous(
    fit: Fit, settings: Any, rng: np.random.Generator, positions: np.ndarray | None
) -> tuple[Beamformer, tuple[SolverRun, ...]]:
    name, chains, full = settings.decomposition, fit.chains, fit.fully_connected
    # With phase errors, an exact split is no longer the best.
    if is_lossless(fit.target.shape, chains, full) and not (full and fit.variance):
        return first_guess(fit.target, chains, full), ()
    if name == "omp":
        return matching_pursuit(fit, positions), ()
    if name == "pe-altmin" and full:
        return phase_extraction(fit), ()
    guess = first_guess(fit.target, chains, full)
    # Subarrays are orthogonal as they are, so for them the two alternations are one.
    if name in ("altmin", "pe-altmin"):
        return alternating_minimization(fit, guess), ()
    run = solve(
        decomposition_problem(fit.target, chains, full, settings.gradient, fit.variance),
        settings.decomposition_solver or settings.solver or "lbfgs",
        initial_point=guess.phases,
        seed=rng,
        max_iterations=settings.max_iterations,
        tolerance=TOLERANCE,
    )
    return fit.at(run.point), (run,)
