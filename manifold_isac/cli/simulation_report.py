"""A simulation beside the prediction, and whether it confirms a design's floors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.cli import report
from manifold_isac.metrics.evaluation import receiver_names
from manifold_isac.metrics.goal import BoundReport
from manifold_isac.metrics.metric import NEPERS_PER_DB
from manifold_isac.metrics.simulation import Simulation
from manifold_isac.model.scenario import Scenario

_STANDARD_ERRORS = 3
_RECORDED = (
    "modulation symbols sindr sindr_error output_power_mw output_power_error_mw evm "
    "aclr_db aclr_error_db"
)


class _Line(NamedTuple):
    """One quantity in decibels. Without a floor, that is minus infinity."""

    name: str
    predicted: float
    measured: float
    error: float
    floor: float

    @property
    def is_confirmed(self) -> bool:
        return bool(self.measured + _STANDARD_ERRORS * self.error >= self.floor)


def simulation_record(
    scenario: Scenario, simulation: Simulation, bounds: Sequence[BoundReport]
) -> dict[str, Any]:
    floors = [
        {"name": line.name, "floor": line.floor, "confirmed": line.is_confirmed}
        for line in _lines(scenario, simulation, bounds)
        if line.floor > -np.inf
    ]
    return {name: getattr(simulation, name) for name in _RECORDED.split()} | {"floors": floors}


def simulation_table(
    scenario: Scenario, simulation: Simulation, bounds: Sequence[BoundReport]
) -> str:
    lines, evms = _lines(scenario, simulation, bounds), iter(simulation.evm)
    title = f"{simulation.symbols} {simulation.modulation} symbols"
    header = [title, "predicted", "measured", "standard error", "EVM"]
    rows = [
        [
            line.name,
            _shown(line.predicted),
            _shown(line.measured),
            f"{line.error:.3f}" if line.measured > -np.inf else "-",
            "-" if (evm := next(evms, None)) is None else f"{evm:.2%}",
        ]
        for line in lines
    ]
    if all(line.floor == -np.inf for line in lines):
        return report.table(header, rows)
    for row, line in zip(rows, lines, strict=True):
        verdict = "yes" if line.is_confirmed else "NO"
        row += [_shown(line.floor), verdict] if line.floor > -np.inf else ["-", "-"]
    return (
        f"{report.table([*header, 'floor', 'confirmed'], rows)}\nA floor is confirmed unless the "
        f"measurement is more than {_STANDARD_ERRORS} standard errors below it."
    )


def _shown(decibels: float) -> str:
    return report.decibels(10 ** (decibels / 10))


def _lines(
    scenario: Scenario, simulation: Simulation, bounds: Sequence[BoundReport]
) -> list[_Line]:
    """Each receiver's SINDR, the output power, and the ACLR."""
    predicted = simulation.predicted
    names = [*(f"{name}: SINDR dB" for name in receiver_names(scenario)), "output power dBm"]
    expected = np.append(predicted.sindr, predicted.output_power_mw)
    measured = np.append(simulation.sindr, simulation.output_power_mw)
    errors = np.append(simulation.sindr_error, simulation.output_power_error_mw)
    errors /= NEPERS_PER_DB * np.where(measured > 0, measured, np.inf)
    *floors, aclr_floor = _floors_db(scenario, bounds)
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10([expected, measured])
    aclr = predicted.aclr_db, simulation.aclr_db, simulation.aclr_error_db
    return [*map(_Line, names, *levels, errors, floors), _Line("ACLR dB", *aclr, aclr_floor)]


def _floors_db(scenario: Scenario, bounds: Sequence[BoundReport]) -> np.ndarray:
    """The highest floor under each of the lines. One on a rate is one on the SINDR."""
    users, targets = slice(scenario.users), slice(scenario.users, -2)
    places = {
        "user_sindr_db": users,
        "target_sindr_db": targets,
        "rates": users,
        "sensing_mi": targets,
        "sindr": slice(-2),
        "aclr_db": slice(-1, None),
    }
    floors = np.full(scenario.users + scenario.targets + 2, -np.inf)
    for bound in bounds:
        if bound.kind == "at_least" and bound.metric in places:
            limit = np.asarray(bound.limit, float)
            if not bound.metric.endswith("_db"):
                ratio = limit if bound.metric == "sindr" else 2**limit - 1
                limit = np.where(ratio > 0, to_db(np.maximum(ratio, 0)), -np.inf)
            floors[places[bound.metric]] = np.maximum(floors[places[bound.metric]], limit)
    return floors
