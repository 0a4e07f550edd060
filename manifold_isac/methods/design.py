"""One entry point to every method."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments, _warnings
from manifold_isac._arguments import Seed
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.methods.alternating.loop import alternate
from manifold_isac.methods.backoff import at_best_level
from manifold_isac.methods.baselines import BASELINES
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import nearest_hybrid
from manifold_isac.methods.direct.method import design_directly
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.outcome import Outcome
from manifold_isac.methods.result import DesignResult, InfeasibleError
from manifold_isac.methods.rivals import ahead_of_baselines, could_lose
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.warm_start import checked_start
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.function import Measure
from manifold_isac.metrics.nominal import with_nominal_bounds
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.subarrays import subarrays
from manifold_isac.solvers import StopReason
from manifold_isac.solvers.names import Solver


def design(
    scenario: Scenario,
    rf_chains: int | None = None,
    method: str = "direct",
    solver: Solver | None = None,
    seed: Seed = 0,
    *,
    maximize: Measure | None = None,
    minimize: Measure | None = None,
    at_least: Mapping[Measure, ArrayLike] | None = None,
    at_most: Mapping[Measure, ArrayLike] | None = None,
    connection: str = "partial",
    subarrays: str = "runs",
    subcarrier_group: int = 1,
    phase_bits: int | None = None,
    phase_error_deg: float | None = None,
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
    time_limit: float | None = None,
    progress: bool = True,
) -> DesignResult:
    """Designs a precoder that meets the scenario's budget and the given bounds.

    A method refuses a goal, bound or budget that it cannot honour. It ignores the other options
    that it has no use for, so that one set serves a comparison. Each of the result's warnings is
    also issued as a `ModelWarning`.

    Args:
        scenario: The system.
        rf_chains: The number of RF chains of a hybrid array, or None for a fully digital one.
        method: "direct"; "alternating", the paper's; or a baseline: "two-stage", "wmmse", "mrt",
            "zf", "rzf", "random" or "z3ro". For a hybrid array, the last five and "alternating"
            design a digital precoder and then decompose it.
        solver: A name from `solvers.SOLVER_NAMES` or a Pymanopt optimizer, for every stage. Left
            out, Fletcher-Reeves conjugate gradient takes the F-step and L-BFGS all else.
        seed: Decides every random draw.
        maximize, minimize: The goal: a metric's name, or a function in `autograd.numpy` of an
            object that has the metrics as attributes. Of several entries the worst counts. Left
            out, `objective` is maximised.
        at_least, at_most: Bounds, by such names or functions: one number, or one for each entry.
        connection: "partial" gives each chain its own subarray; "full" joins it to every antenna.
        subarrays: "runs" of consecutive antennas, compact "tiles", or tiles such as "2x4".
        subcarrier_group: How many adjacent subcarriers share their digital weights.
        phase_bits: The resolution of the phase shifters, if it is finite. A discrete search then
            chooses the phases.
        phase_error_deg: The standard deviation of an independent Gaussian error on each phase.
            The result's figures are then the expected ones, and `result.nominal` has those without
            errors. Bounds hold for both.
        starts: How many starts to optimise from. Left out, one; the direct method takes several
            where local optima are known to differ much.
        warm_start: A precoder or an earlier result, as the first start.
        assumed_amplifier: Design for this amplifier, or for a "linear" one, then meet the budget
            and score with the scenario's.
        decomposition: "manifold", "altmin", "pe-altmin" or "omp"; see `decompose`.
        decomposition_solver: The decomposition's solver, where it should differ from `solver`.
        penalties: The alternating method's lambda_1 and lambda_2, both negative. Left out, they
            are set from the size of their terms.
        gradient: "analytic", or "autograd" to differentiate the dense formulas.
        max_iterations: The limit for each start.
        tolerance: The relative gain below which a run counts as converged.
        z3ro_antennas: How many antennas Z3RO reverses.
        time_limit: The seconds after which the search ends with its best result so far.
        progress: Whether a design that takes over two seconds shows progress on a terminal.

    Raises:
        InfeasibleError: No start led to a precoder within the bounds.
        ValueError: An argument is unusable; the message names it.
    """
    given = locals()
    settings = Settings(**{field.name: given[field.name] for field in dataclasses.fields(Settings)})
    watch = Watch(settings.time_limit, _arguments.boolean("progress", progress))
    result = design_with(scenario, settings, seed, warm_start, watch)
    _warnings.issue(result.warnings)
    return result


def design_with(
    scenario: Scenario,
    settings: Settings,
    seed: Seed = 0,
    warm_start: ArrayLike | DesignResult | None = None,
    watch: Watch | None = None,
) -> DesignResult:
    """`design`, from checked settings and without issuing the warnings."""
    watch, rng = watch or Watch(settings.time_limit), _arguments.generator(seed)
    settings.check_against(scenario)
    real = spec_for(scenario, settings)
    assumed = real if settings.assumed_amplifier is None else _as_assumed(scenario, settings)
    start = checked_start(real, warm_start)

    def run(settings: Settings, rng: np.random.Generator, start: Beamformer | None) -> Outcome:
        return _outcome(real, _drafted(assumed, settings, rng, start, watch), settings, rng)

    try:
        if start is None and could_lose(scenario, settings):
            outcome = ahead_of_baselines(run, scenario, settings, rng, watch)
        else:
            outcome = run(settings, rng, start)
    finally:
        watch.clear()
    result = outcome.result(settings, watch, seed)
    if not all(bound.is_met for bound in result.bounds):
        raise InfeasibleError(result)
    return result


def spec_for(scenario: Scenario, settings: Settings) -> Spec:
    """The problem, with the antennas in the order in which they are wired to the chains."""
    spec = Spec.of(scenario, settings.aim(scenario), settings.subcarrier_group)
    if settings.phase_error_deg:
        spec = dataclasses.replace(spec, aim=with_nominal_bounds(spec.aim))
        spec = spec.with_link(phase_variance=math.radians(settings.phase_error_deg) ** 2)
    if settings.subarrays == "runs" or settings.rf_chains is None:
        return spec
    wiring = subarrays(scenario.transmit_array, settings.rf_chains, settings.subarrays)
    return dataclasses.replace(spec, link=spec.link.reordered(wiring.ravel()))


def decomposed(spec: Spec, digital: Draft, settings: Settings, rng: np.random.Generator) -> Draft:
    """A digital draft, followed by the hybrid beamformer nearest to it."""
    hybrid, runs = nearest_hybrid(digital.beamformer.digital, settings, rng, spec.positions)
    # Of two stages that iterate, the first says why the design ended, unless the second fell short.
    reason = digital.stop_reason
    if runs and (reason is StopReason.CLOSED_FORM or not runs[0].converged):
        reason = runs[0].stop_reason
    history = digital.history[-1:]
    return digital.then(
        Draft(at_best_level(spec, hybrid), history, reason, runs, digital.power_drift)
    )


def _outcome(spec: Spec, draft: Draft, settings: Settings, rng: np.random.Generator) -> Outcome:
    if settings.rf_chains is None or draft.beamformer.phases is not None:
        return Outcome(spec, draft, settings.phase_error_deg)
    digital = Outcome(spec, draft)
    hybrid = decomposed(spec, digital.draft, settings, rng)
    return Outcome(spec, hybrid, settings.phase_error_deg, digital.evaluation.objective)


def _drafted(
    spec: Spec, settings: Settings, rng: np.random.Generator, start: Beamformer | None, watch: Watch
) -> Draft:
    if settings.method == "direct":
        return design_directly(spec, settings, rng, start, watch)
    if settings.method == "alternating":
        return alternate(spec, settings, rng, None if start is None else start.precoder, watch)
    draft = BASELINES[settings.method](spec, settings, rng, watch)
    return dataclasses.replace(draft, beamformer=at_best_level(spec, draft.beamformer))


def _as_assumed(scenario: Scenario, settings: Settings) -> Spec:
    assumed = settings.assumed_amplifier
    amplifier = scenario.amplifier.linearized() if assumed == "linear" else assumed
    try:
        return spec_for(scenario.replace(amplifier=amplifier), settings)
    except ValueError as error:
        raise ValueError(f"assumed_amplifier: {error}") from error
