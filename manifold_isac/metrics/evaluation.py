"""Every metric of one precoder, the reasons to distrust them, and all that as text."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _warnings
from manifold_isac._tables import ShownAsText, decibels, facts, table
from manifold_isac._units import to_db
from manifold_isac.metrics.families import catalog
from manifold_isac.metrics.goal import BoundReport
from manifold_isac.metrics.metric import Metric
from manifold_isac.model.directions import strongest_directions
from manifold_isac.model.phase_errors import PhaseErrors
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import Reception, exact_reception
from manifold_isac.model.scenario import Scenario, checked_precoder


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
        signal_mw, interference_mw, distortion_mw, noise_mw: The powers at each receiver. Those of
            a user with several antennas are sums over them, but for the noise.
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
        scores = facts(score_facts(source.scenario, self))
        return f"{scores}\n\n{receiver_table(source.scenario, self)}"

    def metrics(self) -> dict[str, Any]:
        """All metrics by name, but for those that this scenario refuses or is too large for."""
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
        return received(nominal if self.errors is None else self.errors.expected(nominal))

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
    reception = received(reception)
    values = {name: _value(catalog()[name](scenario), reception) for name in _AT_ONCE}
    return Evaluation(
        **values,
        warnings=_concerns(scenario, reception.drives),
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


_FAINT_SNR_DB = -10
_NOISELESS_SNR_DB = 100
_LOPSIDED_DB = 30


def _concerns(scenario: Scenario, drives: np.ndarray) -> tuple[str, ...]:
    return (
        *_about_levels(scenario),
        *_about_precoder(scenario, drives),
        *_about_budget(scenario, drives),
    )


def _about_levels(scenario: Scenario) -> Iterator[str]:
    users, peaks, weights = scenario.users, scenario.peak_snr_db, scenario.weights
    if scenario.tunable is not None:
        yield "the channel is scored as it starts; a design's tuned one is in result.scenario"
    if users > scenario.antennas:
        yield (
            f"the channel has more users ({users}) than antennas ({scenario.antennas}); "
            "its rows should be the users"
        )
    if scenario.fractional_bandwidth and scenario.channel.ndim == 2:
        yield "fractional_bandwidth has no effect, since the channel has no axis of subcarriers"
    if not weights[:users].any():
        return
    user, target = peaks[:users].max(), peaks[users:].max()
    if not _FAINT_SNR_DB <= user <= _NOISELESS_SNR_DB:
        yield (
            f"the strongest user's SNR is at best {user:.0f} dB; normalize the channel, "
            "or set noise_dbm to suit its path loss"
        )
    users_ignored = target - user > _LOPSIDED_DB
    target_ignored = user - target > _LOPSIDED_DB and target < _FAINT_SNR_DB
    if weights[users:].any() and (users_ignored or target_ignored):
        level = "weaker" if users_ignored else "stronger"
        yield (
            f"the users are {abs(target - user):.0f} dB {level} than the target, so the trade-off "
            "between them means little; normalize the channel, or set target_gain to match it"
        )


def _about_precoder(scenario: Scenario, drives: np.ndarray) -> Iterator[str]:
    peak, valid = drives.max(), scenario.amplifier.valid_drive_mw
    if peak > valid * (1 + 1e-9):
        yield (
            f"{np.sum(drives > valid)} of {len(drives)} antennas are driven above "
            f"{to_db(valid):.2f} dBm (up to {to_db(peak):.2f} dBm), where the amplifier model no "
            "longer holds; set max_drive_dbm or lower power_dbm"
        )
    if peak > scenario.max_drive_mw * (1 + 1e-9):
        limit = scenario.max_drive_dbm
        yield f"the drive reaches {to_db(peak):.2f} dBm, above max_drive_dbm={limit:g}"


def _about_budget(scenario: Scenario, drives: np.ndarray) -> Iterator[str]:
    budget = scenario.power_budget
    lowest = 0 if budget.is_ceiling else 1 - 1e-3
    power, side = budget.spent(drives), "input" if budget.kind == "input" else "output"
    if not lowest <= power / budget.power <= 1 + 1e-3:
        yield (
            f"the precoder's {side} power is {to_db(power):.2f} dBm, "
            f"{'above' if budget.is_ceiling else 'not'} the budget of {scenario.power_dbm:g} dBm"
        )
    elif budget.kind == "per-antenna":
        shares = budget.curve(drives) * budget.antennas / budget.power
        if not lowest <= shares.min() <= shares.max() <= 1 + 1e-3:
            yield (
                f"the antennas send from {shares.min():.1%} to {shares.max():.1%} of their equal "
                "shares of the per-antenna budget"
            )


_MOST_ENTRIES_SHOWN = 16
_BUDGETS = {"output": "", "input": " before the amplifiers", "per-antenna": " in equal shares"}


def receiver_names(scenario: Scenario) -> list[str]:
    if scenario.target_angle_deg is not None and scenario.target_range is None:
        targets = [f"{angle:g} deg" for angle in np.atleast_1d(scenario.target_angle_deg)]
    else:
        targets = [str(index + 1) for index in range(scenario.targets)]
    users = [f"user {index + 1}" for index in range(scenario.users)]
    return users + [f"target {name}" for name in targets]


def _target_places(scenario: Scenario) -> str:
    """In the array's terms however they were given, so that a mirrored angle shows."""
    places = scenario.target_places
    parts = [("azimuth", places.azimuth_deg, "deg")]
    if places.elevation_deg.any() or scenario.transmit_array.extends_along("z"):
        parts.append(("elevation", places.elevation_deg, "deg"))
    if places.distance is not None:
        parts.append(("range", places.distance, "wavelengths"))
    more = ", ..." if scenario.targets > _MOST_ENTRIES_SHOWN else ""
    return "; ".join(
        f"{name} {', '.join(f'{value:g}' for value in values[:_MOST_ENTRIES_SHOWN])}{more} {unit}"
        for name, values, unit in parts
    )


def user_rows(scenario: Scenario) -> np.ndarray:
    """To each user's first antenna, at the centre of the band."""
    rows = scenario.channel.reshape(scenario.subcarriers, -1, scenario.antennas)
    return rows[scenario.subcarriers // 2, :: scenario.user_antennas]


def _user_directions(scenario: Scenario) -> str:
    """So that a channel in another convention, which mirrors its users, shows."""
    array, places = scenario.transmit_array, scenario.target_places
    if array.antennas == 1:
        return "one antenna tells no direction"
    rows = user_rows(scenario)[:_MOST_ENTRIES_SHOWN]
    as_map = array.extends_along("z")
    found = strongest_directions(
        array, rows / (abs(rows).max() or 1), as_map, places.distance is not None
    )
    more = ", ..." if scenario.users > _MOST_ENTRIES_SHOWN else ""
    return "strongest at " + "; ".join(
        f"{name} {', '.join(f'{round(angle):d}' for angle in angles)}{more} deg"
        for name, angles in zip(("azimuth", "elevation")[: 1 + as_map], found.T, strict=False)
    )


def channel_size(scenario: Scenario) -> str:
    band = f" on {scenario.subcarriers} subcarriers" if scenario.subcarriers > 1 else ""
    return f"{scenario.users} x {scenario.antennas} (users x antennas){band}"


def scenario_facts(scenario: Scenario, origin: str | None = None) -> dict[str, str]:
    receiving = (
        f"{scenario.user_antennas} antennas and {scenario.user_streams} of the streams each; "
        * (scenario.user_antennas > 1)
    )
    clutter = f"; scatterers: {scenario.scatterers}" * bool(scenario.scatterers)
    ceiling = "at most " if scenario.allow_backoff else ""
    streams = f", sensing streams {scenario.sensing_streams}" if scenario.sensing_streams else ""
    return {
        "Channel": origin or channel_size(scenario),
        "Array": str(scenario.transmit_array),
        "Users": receiving + _user_directions(scenario),
        "Targets": _target_places(scenario) + clutter,
        "Scenario": f"power {ceiling}{scenario.power_dbm:g} dBm{_BUDGETS[scenario.budget]}, "
        f"noise {decibels(scenario.noise_mw[-1])} dBm, "
        f"sensing weight {scenario.sensing_weight:g}{streams}",
        "Amplifier": repr(scenario.amplifier),
    }


def score_facts(scenario: Scenario, evaluation: Evaluation) -> dict[str, str]:
    drives, valid = evaluation.drive_mw, scenario.amplifier.valid_drive_mw
    limit = f"; the model holds up to {decibels(valid)} dBm" if np.isfinite(valid) else ""
    degrees = evaluation.phase_error_deg
    expected = f", expected under phase errors of {degrees:g} deg, as is the table below"
    return {
        "Objective": f"{evaluation.objective:.4f} bit/s/Hz{expected if degrees else ''}",
        "Power": f"{decibels(evaluation.output_power_mw)} dBm after the amplifiers",
        "Drive": f"mean {decibels(drives.mean())} dBm, peak {decibels(drives.max())} dBm{limit}",
        "ACLR": f"{evaluation.aclr_db:.2f} dB",
    }


def receiver_table(scenario: Scenario, evaluation: Evaluation) -> str:
    bits = [*evaluation.rates, *evaluation.sensing_mi]
    levels = (
        evaluation.sindr,
        evaluation.signal_mw,
        evaluation.interference_mw,
        evaluation.distortion_mw,
    )
    return table(
        ["receiver", "bit/s/Hz", "SINDR dB", "signal dBm", "interference dBm", "distortion dBm"],
        (
            [name, f"{bits[index]:.4f}", *(decibels(level[index]) for level in levels)]
            for index, name in enumerate(receiver_names(scenario))
        ),
    )


def bounds_table(bounds: Sequence[BoundReport]) -> str:
    rows = [row for bound in bounds for row in _bound_rows(bound)]
    return table(["bound", "limit", "value", "slack", "multiplier", "met"], rows)


def _bound_rows(bound: BoundReport) -> Iterator[list[str]]:
    """A row for each entry. Many entries share one: the tightest, with the multipliers' sum."""
    limits, values, slacks = np.atleast_1d(bound.limit, bound.value, bound.slack)
    bounded = np.flatnonzero(np.isfinite(limits))
    groups = [bounded] if len(bounded) > _MOST_ENTRIES_SHOWN else list(bounded[:, None])
    for group in groups:
        index = group[slacks[group].argmin()]
        which = f" {index + 1}" if len(group) == 1 else f", tightest of {len(group)},"
        multiplier = "-"
        if bound.multiplier is not None:
            multiplier = f"{np.atleast_1d(bound.multiplier)[group].sum():.4g}"
        yield [
            f"{bound.metric}{which if len(limits) > 1 else ''} {bound.kind.replace('_', ' ')}",
            f"{limits[index]:.6g}",
            f"{values[index]:.6g}",
            f"{round(slacks[index], 4) + 0.0:.4f}",
            multiplier,
            "yes" if bound.is_met or slacks[index] >= 0 else "NO",
        ]
