"""Tables and JSON records of a scenario and a score."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.model.metrics import Evaluation
from manifold_isac.model.scenario import Scenario


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Iterable[int] = (0,)
) -> str:
    """Columns of numbers align right, and `text_columns` left."""
    lines, left = [header, *rows], set(text_columns)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index in left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def facts(pairs: dict[str, str]) -> str:
    return "\n".join(f"{name:<10} {text}" for name, text in pairs.items())


def decibels(power: float) -> str:
    return f"{to_db(power):.2f}" if power > 0 else "-inf"


def receiver_names(scenario: Scenario) -> list[str]:
    targets = [f"target {angle:g} deg" for angle in np.atleast_1d(scenario.target_angle_deg)]
    return [f"user {index + 1}" for index in range(scenario.users)] + targets


def scenario_facts(scenario: Scenario, origin: str) -> dict[str, str]:
    return {
        "Channel": origin,
        "Scenario": f"power {scenario.power_dbm:g} dBm, "
        f"noise {decibels(scenario.noise_mw[-1])} dBm, "
        f"sensing weight {scenario.sensing_weight:g}",
        "Amplifier": repr(scenario.amplifier),
    }


def score_facts(scenario: Scenario, evaluation: Evaluation) -> dict[str, str]:
    drives, valid = evaluation.drive_mw, scenario.amplifier.valid_drive_mw
    limit = f"; the model holds up to {decibels(valid)} dBm" if np.isfinite(valid) else ""
    return {
        "Objective": f"{evaluation.objective:.4f} bit/s/Hz",
        "Power": f"{decibels(evaluation.output_power_mw)} dBm after the amplifiers",
        "Drive": f"mean {decibels(drives.mean())} dBm, peak {decibels(drives.max())} dBm{limit}",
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


def evaluation_record(evaluation: Evaluation) -> dict[str, Any]:
    return dataclasses.asdict(evaluation)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, indent=2, allow_nan=False, default=lambda array: array.tolist()))
