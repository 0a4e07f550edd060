"""A scenario, a score and bounds as text."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from manifold_isac._tables import decibels, table
from manifold_isac.metrics.bounds import BoundReport
from manifold_isac.model.scenario import Scenario

if TYPE_CHECKING:
    from manifold_isac.metrics.evaluation import Evaluation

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


def scenario_facts(scenario: Scenario, origin: str | None = None) -> dict[str, str]:
    size = f"{scenario.users} x {scenario.antennas} (users x antennas)"
    band = f" on {scenario.subcarriers} subcarriers" if scenario.subcarriers > 1 else ""
    ceiling = "at most " if scenario.allow_backoff else ""
    streams = f", sensing streams {scenario.sensing_streams}" if scenario.sensing_streams else ""
    return {
        "Channel": origin or size + band,
        "Array": str(scenario.transmit_array),
        "Targets": _target_places(scenario),
        "Scenario": f"power {ceiling}{scenario.power_dbm:g} dBm{_BUDGETS[scenario.budget]}, "
        f"noise {decibels(scenario.noise_mw[-1])} dBm, "
        f"sensing weight {scenario.sensing_weight:g}{streams}",
        "Amplifier": repr(scenario.amplifier),
    }


def score_facts(scenario: Scenario, evaluation: "Evaluation") -> dict[str, str]:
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


def receiver_table(scenario: Scenario, evaluation: "Evaluation") -> str:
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
