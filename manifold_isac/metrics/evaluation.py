"""Every metric of one precoder."""

import contextlib
import dataclasses
import functools
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _warnings
from manifold_isac._tables import ShownAsText, facts
from manifold_isac.metrics import report
from manifold_isac.metrics.catalog import catalog
from manifold_isac.metrics.metric import Metric
from manifold_isac.model import validity
from manifold_isac.model.phase_errors import PhaseErrors
from manifold_isac.model.reception import Reception
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scoring import checked_precoder, exact_reception


@dataclass(frozen=True, eq=False)
class Evaluation(ShownAsText):
    """The score of one precoder. Arrays over receivers list the users, then the targets.

    Every other metric is an attribute too, computed when first asked for: `sum_rate`,
    `user_sindr_db`, `target_sindr_db`, `aclr_db`, `angle_crb_deg`, `pattern_error` and so on.

    Attributes:
        objective: The weighted sum of rates and sensing mutual information, in bit/s/Hz.
        rates: Each user's rate, in bit/s/Hz.
        sensing_mi: Each target's mutual information, in bit/s/Hz.
        sindr: Each receiver's ratio of signal to interference, noise and distortion. In a wide band
            it is the one that would give the same rate on every subcarrier.
        signal_mw, interference_mw, distortion_mw, noise_mw: The powers at each receiver.
        output_power_mw: The total power after the amplifiers.
        drive_mw: Each amplifier's mean input power.
        warnings: Reasons to distrust these figures.
        phase_error_deg: If it is not zero, the received powers are means over such errors, and the
            other metrics follow from those. Drives, output power and ACLR are always nominal.
    """

    objective: float
    rates: np.ndarray
    sensing_mi: np.ndarray
    sindr: np.ndarray
    signal_mw: np.ndarray
    interference_mw: np.ndarray
    distortion_mw: np.ndarray
    noise_mw: np.ndarray
    output_power_mw: float
    drive_mw: np.ndarray = dataclasses.field(repr=False)
    warnings: tuple[str, ...]
    _source: InitVar["_Source | None"] = None
    phase_error_deg: float = dataclasses.field(default=0.0, repr=False)

    def __post_init__(self, _source: "_Source | None") -> None:
        object.__setattr__(self, "_source", _source)

    def __getattr__(self, name: str) -> Any:
        source = vars(self).get("_source")
        if source is None or name not in catalog():
            raise AttributeError(f"an Evaluation has no {name!r}; it has {', '.join(catalog())}")
        return vars(self).setdefault(name, source.value(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *catalog()})

    def __str__(self) -> str:
        if (source := vars(self)["_source"]) is None:
            return repr(self)
        scores = facts(report.score_facts(source.scenario, self))
        return f"{scores}\n\n{report.receiver_table(source.scenario, self)}"

    def metrics(self) -> dict[str, Any]:
        """All metrics by name, but for any that is too large to compute for this scenario."""
        values = {}
        for name in dict.fromkeys([*_AT_ONCE, *catalog()]):
            with contextlib.suppress(ValueError):
                values[name] = getattr(self, name)
        return values


_AT_ONCE = [field.name for field in dataclasses.fields(Evaluation) if field.name in catalog()]


@dataclass(frozen=True, eq=False)
class _Source:
    """What it takes to compute more metrics later."""

    scenario: Scenario
    precoder: np.ndarray
    errors: PhaseErrors | None = None

    @functools.cached_property
    def reception(self) -> Reception:
        nominal = exact_reception(self.scenario, self.precoder)
        return nominal if self.errors is None else self.errors.expected(nominal)

    def value(self, name: str) -> Any:
        metric = catalog()[name](self.scenario)
        return _value(metric, self.reception.with_probes(metric.probes))

    def __getstate__(self) -> dict[str, Any]:
        return {"scenario": self.scenario, "precoder": self.precoder, "errors": self.errors}


def evaluate(scenario: Scenario, precoder: ArrayLike) -> Evaluation:
    """Scores a precoder exactly as given, at whatever output power it has.

    Each of the result's warnings is also issued as a `ModelWarning`.

    Args:
        scenario: The system.
        precoder: F, of shape (antennas, streams) or (subcarriers, antennas, streams), in sqrt(mW).
    """
    evaluation = measure(scenario, checked_precoder(scenario, precoder))
    _warnings.issue(evaluation.warnings)
    return evaluation


def measure(
    scenario: Scenario,
    precoder: np.ndarray,
    reception: Reception | None = None,
    errors: PhaseErrors | None = None,
) -> Evaluation:
    """`evaluate`, for a precoder that is known to be sound, and without issuing the warnings.

    Args:
        reception: The precoder's own, without errors, if that is at hand.
        errors: Those of the phase shifters, for the expected figures.
    """
    reception = reception or exact_reception(scenario, precoder)
    if errors is not None:
        reception = errors.expected(reception)
    values = {name: _value(catalog()[name](scenario), reception) for name in _AT_ONCE}
    return Evaluation(
        **values,
        warnings=validity.concerns(scenario, reception.drives),
        _source=_Source(scenario, precoder.copy(), errors),
        phase_error_deg=0.0 if errors is None else errors.degrees,
    )


def reception_of(evaluation: Evaluation) -> Reception:
    """The one behind its figures: under phase errors, the expected one."""
    source: _Source = vars(evaluation)["_source"]
    return source.reception


def _value(metric: Metric, reception: Reception) -> Any:
    value = metric.reported(metric.read(reception)[0])
    return float(value) if metric.is_number else value
