"""The options of a design, checked."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.methods.baselines import BASELINES
from manifold_isac.methods.decomposition import DECOMPOSITIONS
from manifold_isac.metrics.aim import Aim
from manifold_isac.metrics.arguments import bounds_record, check_measure, checked_bounds
from manifold_isac.metrics.function import Measure, measure_name
from manifold_isac.model.limits import check_band_work, check_entries
from manifold_isac.model.scenario import Scenario, require_scenario
from manifold_isac.model.subarrays import checked_layout
from manifold_isac.solvers.names import Solver, solver_name

METHODS = ("direct", "alternating", *BASELINES)
# These choose among the users where the chains are too few.
_CHOOSING_METHODS = ("direct", "two-stage", "wmmse")
CONNECTIONS = ("partial", "full")
GRADIENTS = ("analytic", "autograd")
AIM_SETTINGS = ("maximize", "minimize", "at_least", "at_most")
PAPER_RF_CHAINS = 16
MAX_STARTS = 10_000
MAX_PHASE_BITS = 32
MAX_PHASE_ERROR_DEG = 90


@dataclass(frozen=True)
class Settings:
    """The arguments of `design`, which describes them."""

    method: str = "direct"
    rf_chains: int | None = None
    connection: str = "partial"
    phase_bits: int | None = None
    solver: Solver | None = None
    starts: int | None = None
    assumed_amplifier: Amplifier | str | None = None
    decomposition: str = "manifold"
    decomposition_solver: Solver | None = None
    penalties: Sequence[float] | None = None
    gradient: str = "analytic"
    max_iterations: int | None = None
    tolerance: float | None = None
    z3ro_antennas: int = 1
    maximize: Measure | None = None
    minimize: Measure | None = None
    at_least: Mapping[Measure, Any] | None = field(default=None, hash=False)
    at_most: Mapping[Measure, Any] | None = field(default=None, hash=False)
    subarrays: str = "runs"
    subcarrier_group: int = 1
    time_limit: float | None = None
    phase_error_deg: float | None = None

    def __post_init__(self) -> None:
        _arguments.choice("method", self.method, METHODS)
        _arguments.choice("connection", self.connection, CONNECTIONS)
        _arguments.choice("decomposition", self.decomposition, DECOMPOSITIONS)
        _arguments.choice("gradient", self.gradient, GRADIENTS)
        for name, highest in (
            ("rf_chains", np.inf),
            ("phase_bits", MAX_PHASE_BITS),
            ("starts", MAX_STARTS),
            ("max_iterations", np.inf),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _arguments.integer(name, value, 1, highest))
        for name in ("z3ro_antennas", "subcarrier_group"):
            object.__setattr__(self, name, _arguments.integer(name, getattr(self, name), 1))
        if self.time_limit is not None:
            object.__setattr__(
                self, "time_limit", _arguments.positive("time_limit", self.time_limit)
            )
        if checked_layout(self.subarrays) != "runs" and (
            self.rf_chains is None or self.connection == "full"
        ):
            raise ValueError(f"subarrays={self.subarrays} needs a partially connected array")
        self._check_aim()
        if self.tolerance is not None:
            object.__setattr__(
                self, "tolerance", _arguments.real("tolerance", self.tolerance, 0, 1)
            )
        for name in ("solver", "decomposition_solver"):
            if getattr(self, name) is not None:
                solver_name(getattr(self, name), name)
        if not isinstance(self.assumed_amplifier, Amplifier | None):
            _arguments.choice(
                "assumed_amplifier, unless an amplifier,", self.assumed_amplifier, ["linear"]
            )
        if self.penalties is not None:
            penalties = _arguments.finite_array("penalties", self.penalties, float)
            if penalties.shape not in ((), (2,)) or (penalties >= 0).any():
                raise ValueError("penalties must be two negative numbers, lambda_1 and lambda_2")
            object.__setattr__(self, "penalties", tuple(np.broadcast_to(penalties, 2).tolist()))
        self._check_phase_shifters()

    def _check_phase_shifters(self) -> None:
        if self.phase_error_deg is not None:
            error = _arguments.real("phase_error_deg", self.phase_error_deg, 0, MAX_PHASE_ERROR_DEG)
            object.__setattr__(self, "phase_error_deg", error)
        for name in ("phase_bits", "phase_error_deg"):
            if getattr(self, name) and self.rf_chains is None:
                raise ValueError(f"{name} needs rf_chains: a digital array has no phase shifters")

    def _check_aim(self) -> None:
        if self.maximize is not None and self.minimize is not None:
            raise ValueError("give maximize or minimize, not both")
        for name in ("maximize", "minimize"):
            if getattr(self, name) is not None:
                check_measure(name, getattr(self, name))
        for name in ("at_least", "at_most"):
            object.__setattr__(self, name, checked_bounds(name, getattr(self, name)))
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

    def aim(self, scenario: Scenario) -> Aim:
        return Aim.of(scenario, self.maximize, self.minimize, self.at_least, self.at_most)

    def check_against(self, scenario: Scenario) -> None:
        """Refuses what this method cannot do for this scenario."""
        require_scenario(scenario)
        antennas, users, chains = scenario.antennas, scenario.users, self.rf_chains
        if chains is not None:
            if chains > antennas:
                raise ValueError(f"rf_chains={chains} exceeds the {antennas} antennas")
            if self.connection == "partial" and antennas % chains:
                raise ValueError(
                    f"the {antennas} antennas are not divisible by rf_chains={chains}, "
                    "as a partially connected array needs"
                )
            check_entries(f"rf_chains={chains} with {antennas} antennas", antennas * chains)
            if chains < users and self.method not in _CHOOSING_METHODS:
                raise ValueError(
                    f"rf_chains={chains} is fewer than the {users} users, which method "
                    f"{self.method} cannot serve; method direct chooses among them"
                )
        if self.method == "z3ro" and users != 1:
            raise ValueError(f"method z3ro serves one user, and the channel has {users}")
        if scenario.subcarriers > 1:
            self._check_band(scenario)
        spent = "input_power_mw" if scenario.budget == "input" else "output_power_mw"
        if self.goal_name == spent and not scenario.allow_backoff:
            raise ValueError(f"the budget fixes {spent}; as a goal it needs allow_backoff")

    def _check_band(self, scenario: Scenario) -> None:
        widest = max(scenario.streams, scenario.users + scenario.targets)
        check_entries("the band", scenario.subcarriers * scenario.antennas * widest)
        # The other methods score a digital precoder on their way.
        by_chain = self.connection == "partial" and self.method in _CHOOSING_METHODS
        if scenario.amplifier != scenario.amplifier.linearized():
            signals = self.rf_chains if by_chain and self.rf_chains else scenario.antennas
            check_band_work(scenario.subcarriers, signals)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON can hold them. An optimizer or a function appears by name."""
        record = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        for name in ("solver", "decomposition_solver"):
            if record[name] is not None:
                record[name] = solver_name(record[name])
        if isinstance(self.assumed_amplifier, Amplifier):
            record["assumed_amplifier"] = self.assumed_amplifier.to_dict()
        for name in ("maximize", "minimize"):
            record[name] = record[name] and measure_name(record[name])
        for name in ("at_least", "at_most"):
            record[name] = record[name] and bounds_record(record[name])
        return record
