"""The options of a design, checked."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifold_isac import _arguments
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.methods.decomposition import DECOMPOSITIONS
from manifold_isac.model.limits import check_entries
from manifold_isac.model.scenario import Scenario, require_scenario
from manifold_isac.solvers.names import Solver, solver_name

METHODS = ("direct", "alternating", "mrt", "zf", "rzf", "random", "z3ro")
CONNECTIONS = ("partial", "full")
GRADIENTS = ("analytic", "autograd")
PAPER_RF_CHAINS = 16
MAX_STARTS = 10_000
MAX_PHASE_BITS = 32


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
        count = _arguments.integer("z3ro_antennas", self.z3ro_antennas, 1)
        object.__setattr__(self, "z3ro_antennas", count)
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
        if self.phase_bits is not None and self.rf_chains is None:
            raise ValueError("phase_bits needs rf_chains: a digital array has no phase shifters")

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
            if chains < users and self.method != "direct":
                raise ValueError(
                    f"rf_chains={chains} is fewer than the {users} users, which method "
                    f"{self.method} cannot serve; method direct chooses among them"
                )
        if self.method == "z3ro" and users != 1:
            raise ValueError(f"method z3ro serves one user, and the channel has {users}")

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON can hold them. An optimizer instance appears by name."""
        record = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name in ("solver", "decomposition_solver"):
            if record[name] is not None:
                record[name] = solver_name(record[name])
        if isinstance(self.assumed_amplifier, Amplifier):
            record["assumed_amplifier"] = self.assumed_amplifier.to_dict()
        return record
