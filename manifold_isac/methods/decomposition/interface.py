"""The decomposition of any matrix or stack, with no scenario around it."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition.fit import Fit, energy
from manifold_isac.methods.decomposition.nearest import DECOMPOSITIONS, nearest_hybrid
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.limits import check_entries
from manifold_isac.solvers import SolverRun
from manifold_isac.solvers.names import Solver, solver_name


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
    settings = SimpleNamespace(
        rf_chains=_arguments.integer("rf_chains", rf_chains, 1),
        connection=_arguments.choice("connection", connection, ("partial", "full")),
        decomposition=_arguments.choice("decomposition", decomposition, DECOMPOSITIONS),
        solver=solver,
        decomposition_solver=None,
        phase_bits=_optional(_arguments.integer, "phase_bits", phase_bits, 1, 32),
        phase_error_deg=_optional(_arguments.real, "phase_error_deg", phase_error_deg, 0, 90),
        gradient=_arguments.choice("gradient", gradient, ("analytic", "autograd")),
        max_iterations=_optional(_arguments.integer, "max_iterations", max_iterations, 1),
    )
    if solver is not None:
        solver_name(solver)
    _check_chains(len(columns), settings.rf_chains, connection)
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


def _check_chains(antennas: int, chains: int, connection: str) -> None:
    if chains > antennas:
        raise ValueError(f"rf_chains={chains} exceeds the {antennas} antennas")
    if connection == "partial" and antennas % chains:
        raise ValueError(
            f"the {antennas} antennas are not divisible by rf_chains={chains}, "
            "as a partially connected array needs"
        )
    check_entries(f"rf_chains={chains} with {antennas} antennas", antennas * chains)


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


def _optional(check: Any, name: str, value: Any, *limits: float) -> Any:
    return None if value is None else check(name, value, *limits)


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
