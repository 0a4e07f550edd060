"""What a plot needs to know of a design, whether it is fresh, stored, or a bare precoder."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac.files.designs import StoredDesign
from manifold_isac.methods.result import DesignResult
from manifold_isac.model.scenario import Scenario, checked_precoder

Design = DesignResult | StoredDesign | tuple[Scenario, ArrayLike]


class Subject(NamedTuple):
    """`settings` are the arguments of `design` in JSON's types, as far as they are known."""

    scenario: Scenario
    precoder: np.ndarray
    history: np.ndarray | None
    settings: dict[str, Any]
    tuning: Any = None

    @classmethod
    def of(cls, result: Design) -> "Subject":
        if isinstance(result, DesignResult):
            return cls(
                result.scenario,
                result.precoder,
                result.history,
                result.settings.to_dict(),
                result.tuning,
            )
        if isinstance(result, StoredDesign):
            return cls(
                result.scenario, result.precoder, result.history, result.settings, result.tuning
            )
        if isinstance(result, tuple) and len(result) == 2:
            return cls(result[0], checked_precoder(*result), None, {})
        raise ValueError(
            "result must be what design or load_design returned, or a pair (scenario, precoder), "
            f"not {type(result).__name__}"
        )

    @property
    def moved_positions(self) -> np.ndarray | None:
        """Where movable antennas are, counted from the middle of their aperture."""
        array, tuning = self.scenario.array, self.tuning
        if (
            array is None
            or not isinstance(tuning, np.ndarray)
            or tuning.shape != array.positions.shape
        ):
            return None
        return tuning if np.allclose(np.ptp(tuning - array.positions, axis=0), 0) else None

    @property
    def goal(self) -> str:
        return self.settings.get("minimize") or self.settings.get("maximize") or "objective"

    @property
    def aims_at_pattern(self) -> bool:
        is_bounded = "pattern_error" in (self.settings.get("at_most") or ())
        is_given = self.scenario.desired_pattern is not None
        return self.goal == "pattern_error" or is_bounded or is_given
