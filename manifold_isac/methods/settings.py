"""The options of a design: each with its check, its default and its description."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac._options import (
    POSITIVE,
    SWITCH,
    Kind,
    check_options,
    choice,
    option,
    options,
    real,
    stored_options,
    whole,
)
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.metrics.function import Measure, measure_name
from manifold_isac.metrics.goal import Aim, bounds_record, checked_bounds, checked_measure
from manifold_isac.model.budget import Budget
from manifold_isac.model.limits import check_band_work, check_entries
from manifold_isac.model.movable import MovableAntennas
from manifold_isac.model.scenario import Scenario, require_scenario
from manifold_isac.model.subarrays import checked_layout
from manifold_isac.solvers.names import Solver, solver_name

BASELINES = ("two-stage", "wmmse", "mrt", "zf", "rzf", "random", "z3ro")
METHODS = ("direct", "alternating", *BASELINES)
# These design for the hybrid array itself, and choose among the users where its chains are too few.
_HYBRID_METHODS = ("direct", "two-stage", "wmmse")
DECOMPOSITIONS = ("manifold", "altmin", "pe-altmin", "omp")
AIM_SETTINGS = ("maximize", "minimize", "at_least", "at_most")
PAPER_RF_CHAINS = 16
MAX_ALTERNATING_ANTENNAS = 2048


def default_chains(antennas: Sequence[int], connection: str | None = None) -> int:
    """For the commands: the paper's number, or one near it that suits arrays of all these sizes."""
    usual = min(PAPER_RF_CHAINS, *antennas)
    if connection == "full" or min(antennas) < 1:
        return usual
    common = math.gcd(*antennas)
    divisors = [chains for chains in range(1, common + 1) if common % chains == 0]
    fewer = max(chains for chains in divisors if chains <= usual)
    # Under four chains would serve too few users.
    return min((chains for chains in divisors if chains >= max(fewer, 4)), default=common)


def _checked_solver(name: str, solver: Solver) -> Solver:
    solver_name(solver, name)
    return solver


def _checked_assumption(name: str, amplifier: Any) -> Amplifier | str:
    if isinstance(amplifier, Amplifier):
        return amplifier
    return _arguments.choice(f"{name}, unless an amplifier,", amplifier, ["linear"])


def _checked_penalties(name: str, penalties: Any) -> tuple[float, ...]:
    array = _arguments.finite_array(name, penalties, float)
    if array.shape not in ((), (2,)) or (array >= 0).any():
        raise ValueError(f"{name} must be two negative numbers, lambda_1 and lambda_2")
    return tuple(np.broadcast_to(array, 2).tolist())


_SOLVER = Kind("SOLVER", _checked_solver, solver_name)
_ASSUMED = Kind(
    "MODEL|linear", _checked_assumption, lambda it: it if it == "linear" else it.to_dict()
)
_GOAL = Kind("METRIC", checked_measure, measure_name)
_BOUNDS = Kind("METRIC=VALUE", checked_bounds, bounds_record)


@dataclass(frozen=True)
class Settings:
    """The options of `design`.

    Args:
        method: "direct"; "alternating", the paper's; or a baseline: "two-stage", "wmmse", "mrt",
            "zf", "rzf", "random" or "z3ro". For a hybrid array, the last five and "alternating"
            design a digital precoder and then decompose it.
        rf_chains: The number of RF chains of a hybrid array.
        connection: "partial" gives each chain its own subarray; "full" joins it to every antenna.
        phase_bits: The resolution of the phase shifters, if it is finite. A discrete search then
            chooses the phases.
        solver: For every stage: a name from `solvers.SOLVER_NAMES`, such as "lbfgs", "cg" or
            "trust-regions", or a Pymanopt optimizer. Left out, Fletcher-Reeves conjugate gradient
            takes the paper's F-step and L-BFGS all else.
        starts: How many starts to optimise from. Left out, one; the direct method takes several
            where local optima are known to differ much.
        assumed_amplifier: Design for this amplifier, or for a "linear" one, then meet the budget
            and score with the scenario's.
        decomposition: "manifold", a Pymanopt problem in the phases; "altmin", closed forms in turn;
            "pe-altmin", the quick phase extraction; or "omp", one steering vector for each chain.
        decomposition_solver: The decomposition's solver, where it should differ from `solver`.
        penalties: The alternating method's lambda_1 and lambda_2, both negative. Left out, they
            are set from the size of their terms.
        gradient: "analytic", or "autograd" to differentiate the dense formulas.
        max_iterations: The limit for each start.
        tolerance: The relative gain below which a run counts as converged.
        z3ro_antennas: How many antennas Z3RO reverses.
        maximize: The goal: a metric's name, or a function in `autograd.numpy` of what `receive`
            returns. Of several entries the lowest counts. Left out, it is `objective`.
        minimize: In place of `maximize`. Of several entries the highest counts.
        at_least: Floors under metrics or functions: one number, or one for each entry.
        at_most: Ceilings, likewise.
        subarrays: "runs" of consecutive antennas, compact "tiles", or tiles such as "2x4".
        subcarrier_group: How many adjacent subcarriers share their digital weights.
        time_limit: The seconds after which the search ends with its best result so far.
        phase_error_deg: The standard deviation of an independent Gaussian error on each phase.
            The result's figures are then the expected ones, and `result.nominal` has those without
            errors. Bounds hold for both.
        refit: After a decomposition, keep its phases and optimise the digital weights again.
        extrapolate: Let a design for a fitted amplifier drive it beyond the measured range.
    """

    method: str = option(choice(METHODS), "direct")
    rf_chains: int | None = option(whole(), hardware=True)
    connection: str = option(choice(("partial", "full")), "partial", hardware=True)
    phase_bits: int | None = option(whole(1, 32), hardware=True)
    solver: Solver | None = option(_SOLVER)
    starts: int | None = option(whole(1, 10_000))
    assumed_amplifier: Amplifier | str | None = option(_ASSUMED)
    decomposition: str = option(choice(DECOMPOSITIONS), "manifold", hardware=True)
    decomposition_solver: Solver | None = option(_SOLVER)
    penalties: Sequence[float] | None = option(Kind("NUMBER,...", _checked_penalties))
    gradient: str = option(choice(("analytic", "autograd")), "analytic")
    max_iterations: int | None = option(whole())
    tolerance: float | None = option(real(0, 1))
    z3ro_antennas: int = option(whole(), 1)
    maximize: Measure | None = option(_GOAL)
    minimize: Measure | None = option(_GOAL)
    at_least: Mapping[Measure, Any] | None = option(_BOUNDS, hash=False)
    at_most: Mapping[Measure, Any] | None = option(_BOUNDS, hash=False)
    subarrays: str = option(Kind("NAME", lambda _, it: checked_layout(it)), "runs", hardware=True)
    subcarrier_group: int = option(whole(), 1, hardware=True)
    time_limit: float | None = option(POSITIVE)
    phase_error_deg: float | None = option(real(0, 90), hardware=True)
    refit: bool = option(SWITCH, False)
    extrapolate: bool = option(SWITCH, False)

    def __post_init__(self) -> None:
        check_options(self)
        if self.subarrays != "runs" and (self.rf_chains is None or self.connection == "full"):
            raise ValueError(f"subarrays={self.subarrays} needs a partially connected array")
        for name in ("phase_bits", "phase_error_deg"):
            if getattr(self, name) and self.rf_chains is None:
                raise ValueError(f"{name} needs rf_chains: a digital array has no phase shifters")
        if self.maximize is not None and self.minimize is not None:
            raise ValueError("give maximize or minimize, not both")
        if self.method != "direct" and not self.has_default_aim:
            asked = next(name for name in reversed(AIM_SETTINGS) if getattr(self, name))
            raise ValueError(
                f"method {self.method} cannot honour {asked}; "
                "only method direct takes goals and bounds"
            )

    @property
    def has_default_aim(self) -> bool:
        return self.maximize in (None, "objective") and not (
            self.minimize or self.at_least or self.at_most
        )

    @property
    def goal_name(self) -> str:
        return measure_name(self.minimize or self.maximize or "objective")

    def on_same_hardware(self, method: str) -> "Settings":
        """For a rival, which shares nothing else."""
        fields = options(Settings).items()
        same = {name: getattr(self, name) for name, it in fields if "hardware" in it.metadata}
        return Settings(method, **same)

    def assumed(self, scenario: Scenario) -> Scenario:
        """The scenario as the design takes it to be."""
        if (amplifier := self.assumed_amplifier) is None:
            return scenario
        try:
            linear = scenario.amplifier.linearized()
            return scenario.replace(amplifier=linear if amplifier == "linear" else amplifier)
        except ValueError as error:
            raise ValueError(f"assumed_amplifier: {error}") from error

    def budget(self, scenario: Scenario) -> Budget:
        """A design that relies on a fitted model stays where that model was measured."""
        if self.extrapolate or self.method in BASELINES:
            return scenario.power_budget
        relied_on = self.assumed_amplifier or scenario.amplifier
        return scenario.power_budget.within(getattr(relied_on, "measured_drive_mw", np.inf))

    def aim(self, scenario: Scenario) -> Aim:
        asked = (getattr(self, name) for name in AIM_SETTINGS)
        aim = Aim.of(scenario, *asked, budget=self.budget(scenario))  # type: ignore[misc]
        return aim.with_nominal_bounds() if self.phase_error_deg else aim

    def check_wiring(self, antennas: int) -> None:
        if (chains := self.rf_chains) is None:
            return
        if chains > antennas:
            raise ValueError(f"rf_chains={chains} exceeds the {antennas} antennas")
        if self.connection == "partial" and antennas % chains:
            raise ValueError(
                f"the {antennas} antennas are not divisible by rf_chains={chains}, "
                "as a partially connected array needs"
            )
        check_entries(f"rf_chains={chains} with {antennas} antennas", antennas * chains)

    def check_against(self, scenario: Scenario) -> None:
        """Refuses what this method cannot do for this scenario."""
        require_scenario(scenario)
        self.check_wiring(scenario.antennas)
        users, chains = scenario.users * scenario.user_streams, self.rf_chains
        served = "users" if scenario.user_streams == 1 else "streams"
        if chains is not None and chains < users and self.method not in _HYBRID_METHODS:
            raise ValueError(
                f"rf_chains={chains} is fewer than the {users} {served}, which method "
                f"{self.method} cannot serve; method direct chooses among them"
            )
        if self.method == "z3ro" and users != 1:
            raise ValueError(f"method z3ro serves one user with one stream, not {users} {served}")
        if self.subarrays != "runs" and isinstance(scenario.tunable, MovableAntennas):
            raise ValueError(
                f"subarrays={self.subarrays} cannot go with movable antennas; use runs"
            )
        if self.method == "alternating":
            check_alternating(self.assumed(scenario))
        if scenario.subcarriers > 1:
            self._check_band(scenario)

    def _check_band(self, scenario: Scenario) -> None:
        widest = max(
            scenario.streams, scenario.channel.shape[-2] + scenario.targets + scenario.scatterers
        )
        check_entries("the band", scenario.subcarriers * scenario.antennas * widest)
        # The other methods score a digital precoder on their way.
        by_chain = self.connection == "partial" and self.method in _HYBRID_METHODS
        if scenario.amplifier != scenario.amplifier.linearized():
            signals = self.rf_chains if by_chain and self.rf_chains else scenario.antennas
            check_band_work(scenario.subcarriers, signals)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON can hold them. An optimizer or a function appears by name."""
        return stored_options(self)


def check_alternating(scenario: Scenario) -> None:
    amplifier = scenario.amplifier
    if not isinstance(amplifier, PolynomialAmplifier) or amplifier.order > 3:
        raise ValueError(
            f"method alternating is for a cubic amplifier, not {amplifier!r}; "
            "use method direct, or assume a cubic with assumed_amplifier"
        )
    for asked, what in (
        (scenario.subcarriers > 1, "is narrowband, and cannot take a channel with subcarriers"),
        (scenario.budget != "output", f"cannot honour budget={scenario.budget}"),
        (scenario.allow_backoff, "cannot honour allow_backoff"),
        (scenario.sensing_streams, "cannot honour sensing_streams"),
        (scenario.user_antennas > 1, "cannot honour user_antennas"),
        (scenario.scatterers, "cannot honour clutter"),
    ):
        if asked:
            raise ValueError(f"method alternating {what}; use method direct")
    if scenario.antennas > MAX_ALTERNATING_ANTENNAS:
        raise ValueError(
            f"method alternating holds antennas x antennas matrices and takes at most "
            f"{MAX_ALTERNATING_ANTENNAS} antennas, not {scenario.antennas}; use method direct"
        )
