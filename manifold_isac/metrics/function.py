"""A user's own function of the metrics, as a metric."""

import functools
from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from manifold_isac.metrics.catalog import metric_named
from manifold_isac.metrics.metric import Metric, PullBack
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario

Measure = str | Callable[[Any], Any]


def measure_name(measure: Measure) -> str:
    if isinstance(measure, str):
        return measure
    name = getattr(measure, "__name__", "")
    return name if name.isidentifier() else "function"


def metric_for(scenario: Scenario, measure: Measure) -> Metric:
    if callable(measure):
        return FunctionMetric(scenario, measure)
    return metric_named(measure)(scenario)


class _Metrics:
    """What a user's function is given: each metric as an attribute."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self._look_up = look_up

    def __getattr__(self, name: str) -> Any:
        return self._look_up(name)


class FunctionMetric(Metric):
    """Autograd differentiates just the function, by the metrics that it reads.

    Their own derivatives carry on from there. A trial call shows which metrics those are.
    """

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self.name, self._function = measure_name(function), function
        self._inputs: dict[str, Metric] = {}
        trial = np.asarray(self._call(self._sample))
        if trial.dtype.kind not in "iuf" or not trial.size:
            raise ValueError(f"{self.name} must return one or more real numbers, not {trial!r}")
        if not self._inputs:
            raise ValueError(f"{self.name} reads no metric, so no design can change it")
        self.is_number, self._size = trial.ndim == 0, trial.size

    @property
    def size(self) -> int:
        return self._size

    @functools.cached_property
    def probes(self) -> dict[str, np.ndarray]:
        return {key: rows for each in self._inputs.values() for key, rows in each.probes.items()}

    def _sample(self, name: str) -> Any:
        metric = self._inputs[name] = metric_named(name, self.name)(self.scenario)
        return metric.reported(np.linspace(2, 3, metric.size))

    def _call(self, look_up: Callable[[str], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._function(_Metrics(look_up))
        except (TypeError, AttributeError, IndexError, NotImplementedError) as error:
            raise ValueError(
                f"{self.name} failed with {type(error).__name__}: {error}. It must take one "
                "argument, whose attributes are the metrics, and be written in autograd.numpy"
            ) from error

    def _of_entries(self, entries: dict[str, Any]) -> Any:
        def look_up(name: str) -> Any:
            if name not in self._inputs:
                raise ValueError(f"{self.name} must read the same metrics, {name} too, every time")
            return self._inputs[name].reported(entries[name])

        result = self._call(look_up)
        return anp.ravel(anp.array(result) if isinstance(result, list | tuple) else result)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        readings = {name: metric.read(reception) for name, metric in self._inputs.items()}
        entries = {name: values for name, (values, _) in readings.items()}

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            backward, value = autograd.make_vjp(self._of_entries)(entries)
            for name, by_entries in backward(weights.astype(getval(value).dtype)).items():
                readings[name][1](by_entries, by)

        return self._of_entries(entries), pull_back

    def concerns(self, reception: Reception) -> list[str]:
        return [text for metric in self._inputs.values() for text in metric.concerns(reception)]
