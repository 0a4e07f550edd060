"""One entry point to every method."""

import dataclasses
import numbers
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments, _warnings
from manifold_isac._arguments import Seed
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.methods.alternating.loop import alternate
from manifold_isac.methods.baselines import baseline
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import nearest_hybrid
from manifold_isac.methods.direct.search import DirectSearch
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.result import DesignResult, Draft
from manifold_isac.methods.settings import Settings
from manifold_isac.model.metrics import checked_precoder, measure
from manifold_isac.model.objective import Objective
from manifold_isac.model.scenario import Scenario
from manifold_isac.solvers import StopReason
from manifold_isac.solvers.names import Solver


def design(
    scenario: Scenario,
    rf_chains: int | None = None,
    method: str = "direct",
    solver: Solver | None = None,
    seed: Seed = 0,
    *,
    connection: str = "partial",
    phase_bits: int | None = None,
    starts: int | None = None,
    warm_start: ArrayLike | DesignResult | None = None,
    assumed_amplifier: Amplifier | str | None = None,
    decomposition: str = "manifold",
    decomposition_solver: Solver | None = None,
    penalties: Sequence[float] | None = None,
    gradient: str = "analytic",
    max_iterations: int | None = None,
    tolerance: float | None = None,
    z3ro_antennas: int = 1,
) -> DesignResult:
    """Designs a precoder that meets the scenario's output power exactly.

    A method ignores the options that it has no use for, so that one set serves a comparison. Each
    of the result's warnings is also issued as a `ModelWarning`.

    Args:
        scenario: The system.
        rf_chains: The number of RF chains of a hybrid array, or None for a fully digital one.
        method: "direct"; "alternating", the paper's; or a baseline: "mrt", "zf", "rzf", "random"
            or "z3ro". All but "direct" design a digital precoder and then decompose it.
        solver: A name from `solvers.SOLVER_NAMES` or a Pymanopt optimizer, for every stage. Left
            out, Fletcher-Reeves conjugate gradient takes the F-step and L-BFGS all else.
        seed: Decides every random draw.
        connection: "partial" gives each chain its own subarray; "full" joins it to every antenna.
        phase_bits: The resolution of the phase shifters, if it is finite.
        starts: How many starts to optimise from. Left out, one; the direct method takes several
            where local optima are known to differ much.
        warm_start: A precoder or an earlier result, as the first start.
        assumed_amplifier: Design for this amplifier, or for a "linear" one, then meet the budget
            and score with the scenario's.
        decomposition: "manifold", "altmin" (closed-form alternating minimisation) or "omp".
        decomposition_solver: The decomposition's solver, where it should differ from `solver`.
        penalties: The alternating method's lambda_1 and lambda_2, both negative. Left out, they
            are set from the size of their terms.
        gradient: "analytic", or "autograd" to differentiate the dense formulas.
        max_iterations: The limit for each start.
        tolerance: The relative gain below which a run counts as converged.
        z3ro_antennas: How many antennas Z3RO reverses.

    Raises:
        ValueError: An argument is unusable; the message names it.
    """
    settings = Settings(
        method=method,
        rf_chains=rf_chains,
        connection=connection,
        phase_bits=phase_bits,
        solver=solver,
        starts=starts,
        assumed_amplifier=assumed_amplifier,
        decomposition=decomposition,
        decomposition_solver=decomposition_solver,
        penalties=penalties,
        gradient=gradient,
        max_iterations=max_iterations,
        tolerance=tolerance,
        z3ro_antennas=z3ro_antennas,
    )
    result = design_with(scenario, settings, seed, warm_start)
    _warnings.issue(result.warnings)
    return result


def design_with(
    scenario: Scenario,
    settings: Settings,
    seed: Seed = 0,
    warm_start: ArrayLike | DesignResult | None = None,
) -> DesignResult:
    """`design`, from checked settings and without issuing the warnings."""
    started = time.perf_counter()
    settings.check_against(scenario)
    rng = _arguments.generator(seed)
    draft = _draft(
        _as_assumed(scenario, settings), settings, rng, _checked_start(scenario, warm_start)
    )

    real = Objective.of(scenario)
    beamformer = feasible(real, draft.beamformer, scenario.max_drive_mw)
    evaluation = measure(scenario, beamformer.precoder)
    history, digital_objective = draft.history[:-1], None
    runs, stop_reason = draft.runs, draft.stop_reason
    if settings.assumed_amplifier is not None:
        history = draft.history
    if settings.rf_chains is not None and beamformer.phases is None:
        digital_objective = evaluation.objective
        history = [*history, digital_objective]
        hybrid, fits = nearest_hybrid(beamformer.digital, settings, rng)
        beamformer = feasible(real, hybrid, scenario.max_drive_mw)
        evaluation = measure(scenario, beamformer.precoder)
        runs += fits
        if fits and (stop_reason is StopReason.CLOSED_FORM or not fits[0].converged):
            stop_reason = fits[0].stop_reason
    if settings.rf_chains is not None and settings.rf_chains < scenario.users:
        shortage = f"rf_chains={settings.rf_chains} cannot serve all {scenario.users} users at once"
        evaluation = dataclasses.replace(evaluation, warnings=(*evaluation.warnings, shortage))
    return DesignResult(
        precoder=beamformer.precoder,
        analog=beamformer.analog,
        digital=beamformer.digital,
        evaluation=evaluation,
        history=np.array([*history, evaluation.objective]),
        stop_reason=stop_reason,
        digital_objective=digital_objective,
        power_drift=draft.power_drift,
        runs=runs,
        time=time.perf_counter() - started,
        scenario=scenario,
        settings=settings,
        seed=int(seed) if isinstance(seed, numbers.Integral) else None,
    )


def _draft(
    scenario: Scenario, settings: Settings, rng: np.random.Generator, start: Beamformer | None
) -> Draft:
    if settings.method == "direct":
        return DirectSearch(scenario, settings, rng).run(start)
    if settings.method == "alternating":
        return alternate(scenario, settings, rng, None if start is None else start.precoder)
    precoder = baseline(scenario, settings, rng)
    return Draft(Beamformer(precoder / np.abs(precoder).max()))


def _as_assumed(scenario: Scenario, settings: Settings) -> Scenario:
    assumed = settings.assumed_amplifier
    if assumed is None:
        return scenario
    try:
        return scenario.replace(
            amplifier=scenario.amplifier.linearized() if assumed == "linear" else assumed
        )
    except ValueError as error:
        raise ValueError(f"assumed_amplifier: {error}") from error


def _checked_start(scenario: Scenario, start: ArrayLike | DesignResult | None) -> Beamformer | None:
    if start is None:
        return None
    given = start.precoder if isinstance(start, DesignResult) else start
    precoder = checked_precoder(scenario, given, "warm_start")
    if not precoder.any():
        raise ValueError("warm_start is all zeros")
    if isinstance(start, DesignResult) and start.analog is not None and start.analog.all():
        return Beamformer(start.digital, start.analog, fully_connected=True)
    return Beamformer(precoder / np.abs(precoder).max())
