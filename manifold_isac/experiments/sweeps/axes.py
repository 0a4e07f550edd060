"""The settings that a sweep varies, and their values."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from manifold_isac.experiments.labels import Label, labelled
from manifold_isac.experiments.running.identity import record
from manifold_isac.experiments.setups import SETUP_SETTINGS
from manifold_isac.methods.settings import Settings
from manifold_isac.metrics.catalog import catalog
from manifold_isac.metrics.function import Measure, measure_name

DESIGN_SETTINGS = tuple(
    field.name for field in dataclasses.fields(Settings) if field.name != "method"
)
SETTINGS = (*SETUP_SETTINGS, *DESIGN_SETTINGS)
BOUND_KINDS = ("at_least", "at_most")


class Axis(NamedTuple):
    """One varied setting.

    Attributes:
        measure: If the setting is a kind of bound, the one metric or function whose limit varies.
    """

    setting: str
    measure: Measure | None
    values: dict[Label, Any]

    @classmethod
    def of(cls, key: Any, values: Any) -> "Axis":
        """`key` is a setting's name, "at_least.METRIC", or ("at_least", function)."""
        parts = key.split(".", 1) if isinstance(key, str) else key
        if isinstance(parts, list | tuple) and len(parts) == 2 and parts[0] in BOUND_KINDS:
            axis = cls(parts[0], parts[1], {})
        else:
            check_names([key])
            axis = cls(key, None, {})
        found = labelled(f"vary: {axis.name}", values)
        if axis.setting == "rf_chains":
            found = {
                "digital" if text == "none" else text: None if text == value == "digital" else value
                for text, value in found.items()
            }
        return axis._replace(values=found)

    @property
    def name(self) -> str:
        """That of its column."""
        if self.measure is None:
            return self.setting
        return f"{self.setting}.{measure_name(self.measure)}"

    def applied(self, settings: dict[str, Any], label: Label) -> dict[str, Any]:
        """The settings with this one at one of its values. A bound of None is left out."""
        value = self.values[label]
        if self.measure is None:
            held, value_now = settings.keys() & {self.setting}, value
        else:
            others = settings.get(self.setting) or {}
            if not isinstance(others, Mapping):
                raise ValueError(f"{self.setting} must map metrics to limits, not {others!r}")
            held = others.keys() & {self.measure}
            value_now = {**others, **({} if value is None else {self.measure: value})}
        if held:
            raise ValueError(f"{self.name} is both varied and fixed")
        return settings | {self.setting: value_now}

    def to_list(self) -> list[Any]:
        name = self.setting if self.measure is None else f"{self.setting}.{record(self.measure)}"
        return [name, [*map(record, self.values.values())]]


def check_names(names: Iterable[Any]) -> None:
    for name in names:
        if name in catalog():
            raise ValueError(
                f"{name} is a metric; to vary a bound on it, vary at_least.{name} or at_most.{name}"
            )
        if name not in SETTINGS:
            raise ValueError(f"{name} is not a setting of a sweep; those are {', '.join(SETTINGS)}")
