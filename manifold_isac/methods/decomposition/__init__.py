"""The hybrid beamformer nearest to a digital precoder: min ||F - F_A F_D||."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition.continuous import (
    TOLERANCE,
    Fit,
    alternating_minimization,
    column_space,
    decomposition_problem,
    energy,
    first_guess,
    is_lossless,
    matching_pursuit,
    never,
    phase_extraction,
)
from manifold_isac.methods.decomposition.discrete import discrete_search
from manifold_isac.methods.settings import DECOMPOSITIONS, Settings
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.limits import check_entries
from manifold_isac.solvers import SolverRun, solve
from manifold_isac.solvers.names import Solver

__all__ = [
    "DECOMPOSITIONS",
    "Decomposition",
    "decompose",
    "decomposition_problem",
    "first_guess",
    "is_lossless",
    "nearest_hybrid",
]


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Phase shifters and digital weights whose product is near a precoder F.

    Attributes:
        analog: Of shape (antennas, chains), with entries of modulus one, and zeros where a
            partially connected array has no phase shifter.
        digital: Of shape (chains, streams), or (subcarriers, chains, streams) for a stack.
        error: The relative squared error, ||F - analog @ digital||^2 / ||F||^2.
        expected_error: Its mean under `phase_error_deg`; without that option, `error` again.
        run: The solver's record, if one ran. It ends before any search over discrete phases.
    """

    analog: np.ndarray
    digital: np.ndarray
    error: float
    expected_error: float
    run: SolverRun | None

    @property
    def precoder(self) -> np.ndarray:
        """`analog @ digital`, in the shape and the units of F."""
        return self.analog @ self.digital

    def __repr__(self) -> str:
        shapes = f"analog {self.analog.shape}, digital {self.digital.shape}"
        return f"<Decomposition: {shapes}, error {self.error:.3g}>"


def decompose(
    precoder: ArrayLike,
    rf_chains: int,
    *,
    connection: str = "partial",
    decomposition: str = "manifold",
    solver: Solver | None = None,
    phase_bits: int | None = None,
    phase_error_deg: float | None = None,
    array: AntennaArray | None = None,
    gradient: str = "analytic",
    max_iterations: int | None = None,
    seed: Seed = 0,
) -> Decomposition:
    """Splits a precoder into phase shifters and digital weights: min ||F - analog @ digital||.

    The product is not rescaled to the power of F. With one chain per antenna, or two per stream in
    a fully connected array, every decomposition gives the same exact closed form.

    Args:
        precoder: F, of shape (antennas, streams). A stack (subcarriers, antennas, streams) shares
            one analog matrix, and a vector is one stream.
        rf_chains: The number of RF chains.
        connection: "partial" gives each chain its own run of neighbouring rows; "full" joins it to
            every antenna.
        decomposition: "manifold", a Pymanopt problem in the phases; "altmin", closed forms in turn;
            "pe-altmin", the quick phase extraction; or "omp", one steering vector for each chain.
        solver: For "manifold": a name from `solvers.SOLVER_NAMES`, or a Pymanopt optimizer.
        phase_bits: The resolution of the phase shifters. A discrete search then follows.
        phase_error_deg: The standard deviation of an independent Gaussian error on each phase.
            The expected error is then what is minimised.
        array: For "omp": the `AntennaArray` whose far-field beams are the dictionary. Left out, a
            line at half a wavelength.
        gradient: For "manifold": "analytic" or "autograd".
        max_iterations: For "manifold": the solver's limit.
        seed: Decides the draws of a solver that makes any.

    Raises:
        ValueError: An argument is unusable; the message names it.
    """
    given = _checked_precoder(precoder)
    columns = np.hstack(list(given)) if given.ndim == 3 else given
    settings = Settings(
        rf_chains=_arguments.integer("rf_chains", rf_chains, 1),
        connection=connection,
        decomposition=decomposition,
        solver=solver,
        phase_bits=phase_bits,
        phase_error_deg=phase_error_deg,
        gradient=gradient,
        max_iterations=max_iterations,
    )
    settings.check_wiring(len(columns))
    positions = None if array is None else _positions(array, len(columns))

    # Squares of the entries can leave floating point where the entries do not.
    scale = np.abs(given.view(float)).max()
    target = (np.ascontiguousarray(columns).view(float) / scale).view(complex)
    hybrid, runs = nearest_hybrid(target, settings, _arguments.generator(seed), positions)
    with np.errstate(over="ignore"):
        digital = scale * hybrid.digital
    if not np.isfinite(digital).all():
        raise ValueError("precoder is too large for its digital weights to be finite: scale it")
    if given.ndim == 3:
        digital = np.stack(np.hsplit(digital, len(given)))
    assert hybrid.analog is not None
    return Decomposition(
        analog=hybrid.analog,
        digital=digital,
        error=_relative_error(target, hybrid, 0),
        expected_error=_relative_error(target, hybrid, settings.phase_error_deg or 0),
        run=runs[0] if runs else None,
    )


def _checked_precoder(precoder: ArrayLike) -> np.ndarray:
    given = _arguments.finite_array("precoder", precoder)
    if given.ndim not in (1, 2, 3) or not given.size:
        raise ValueError(
            "precoder must have the shape (antennas, streams) or (subcarriers, antennas, streams), "
            f"not {given.shape}"
        )
    if not given.any():
        raise ValueError("precoder is all zeros")
    check_entries("precoder", given.size)
    return given[:, None] if given.ndim == 1 else given


def _positions(array: AntennaArray, antennas: int) -> np.ndarray:
    if not isinstance(array, AntennaArray):
        raise ValueError(f"array must be an AntennaArray, not {type(array).__name__}")
    if array.antennas != antennas:
        raise ValueError(f"array has {array.antennas} antennas, and the precoder has {antennas}")
    return array.positions


def _relative_error(target: np.ndarray, hybrid: Beamformer, phase_error_deg: float) -> float:
    variance = math.radians(phase_error_deg) ** 2
    fit = Fit(target, len(hybrid.digital), hybrid.fully_connected, variance)
    return fit.cost(hybrid.with_digital(math.exp(-variance / 2) * hybrid.digital)) / energy(target)


def nearest_hybrid(
    precoder: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    positions: np.ndarray | None = None,
    must_stop: Callable[[], bool] = never,
) -> tuple[Beamformer, tuple[SolverRun, ...]]:
    """The hybrid beamformer, and the solver's record if one ran.

    Args:
        precoder: Of shape (antennas, columns). Subcarriers stand side by side.
        positions: The antennas' places for matching pursuit, unless they form the default line.
        must_stop: Asked once an iteration whether to end with what is at hand.
    """
    assert settings.rf_chains is not None
    chains, full = settings.rf_chains, settings.connection == "full"
    variance = math.radians(settings.phase_error_deg or 0) ** 2
    fit = Fit(column_space(precoder, chains), chains, full, variance, must_stop)
    hybrid, runs = _continuous(fit, settings, rng, positions)
    if settings.phase_bits is not None:
        hybrid = discrete_search(fit, hybrid, settings.phase_bits)
    if fit.target is not precoder or variance:
        assert hybrid.phases is not None
        hybrid = Fit(precoder, chains, full, variance).at(hybrid.phases)
    # The weights make up for the phase shifters' mean gain.
    return hybrid.with_digital(math.exp(variance / 2) * hybrid.digital), runs


def _continuous(
    fit: Fit, settings: Settings, rng: np.random.Generator, positions: np.ndarray | None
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
        callback=lambda *_: fit.must_stop(),
    )
    return fit.at(run.point), (run,)
