"""A user's own function of a reception, as a metric with the traits of what it reads."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.metrics.families import catalog, metric_named
from manifold_isac.metrics.metric import (
    DECIBEL,
    LINEAR,
    LOGARITHMIC,
    Metric,
    PullBack,
    Reads,
    Scale,
    rate_scale,
)
from manifold_isac.metrics.receive import TracedReception
from manifold_isac.model.dense import on_subcarriers
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario

Measure = str | Callable[[Any], Any]
Entries = dict[str, Any]


def measure_name(measure: Measure) -> str:
    if isinstance(measure, str):
        return measure
    name = getattr(measure, "__name__", "")
    return name if name.isidentifier() else "function"


def metric_for(scenario: Scenario, measure: Measure) -> Metric:
    if callable(measure):
        return FunctionMetric(scenario, measure)
    return metric_named(measure)(scenario)


class _Precoder(Metric):
    """F as users see it. All of a traced reception that is no metric follows from it."""

    is_number, reads = False, Reads.PRECODER

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        band, shape = reception.band, self.scenario.precoder_shape

        def pull_back(cotangent: np.ndarray, by: Sensitivity) -> None:
            by.add_precoder(band.matrix(cotangent.conj()) / 2)

        blocks = on_subcarriers(band, reception.precoder) / math.sqrt(band.subcarriers)
        return anp.reshape(blocks, shape), pull_back

    def concerns(self, reception: Reception) -> list[str]:
        if reception.nominal is reception:
            return []
        return [
            "an own goal or bound reads precoder, covariance, amplitudes or distortion, which are "
            "those without phase errors; only the metrics are expected values"
        ]


class FunctionMetric(Metric):
    """Autograd differentiates just the function, by the metrics and the precoder that it reads.

    Their own derivatives carry on from there. Trial calls on made-up values show what it reads, and
    how it depends on that. They decide the traits alone, which guide a search but change no figure.
    """

    def __init__(self, scenario: Scenario, function: Callable[[Any], Any]) -> None:
        super().__init__(scenario)
        self.name, self._function = measure_name(function), function
        self._inputs: dict[str, Metric] = {}
        self._samples: Entries = {}
        trial = np.asarray(self._tried(self._call, self._sample))
        if trial.dtype.kind not in "iuf" or not trial.size:
            raise ValueError(f"{self.name} must return one or more real numbers, not {trial!r}")
        if not self._inputs:
            raise ValueError(f"{self.name} reads no metric, so no design can change it")
        self.is_number, self._size = trial.ndim == 0, trial.size
        self._slopes = self._tried(self._slopes_at, self._samples)
        inputs = self._inputs.values()
        self.reads = functools.reduce(operator.or_, (each.reads for each in inputs))
        self.fixed_by = tuple(set.intersection(*(set(each.fixed_by) for each in inputs)))
        self.rewards_silence = any(each.rewards_silence for each in inputs)
        self.scale = self._inherited_scale()
        if self.scale is LOGARITHMIC:
            self.negligible = min(each.negligible for each in inputs)

    @property
    def size(self) -> int:
        return self._size

    @property
    def parts(self) -> Iterable[Metric]:
        return self._inputs.values()

    @functools.cached_property
    def rate_factors(self) -> np.ndarray | None:
        """They must point the same way when the entries rank the other way round."""
        heard = {name: it for name, it in self._inputs.items() if it.reads & ~Reads.SENT}
        if not heard or self.size > 1 or any(it.rate_factors is None for it in heard.values()):
            return None
        others = {name: 12 / entries**2 for name, entries in self._samples.items()}
        here, there = (
            np.sum([slopes[name] @ each.rate_factors for name, each in heard.items()], axis=0)
            for slopes in (self._slopes, self._slopes_at(others))
        )
        cosine = here @ there / (np.linalg.norm(here) * np.linalg.norm(there) + 1e-300)
        return here[None] if cosine > 1 - 1e-9 else None

    @property
    def floor_scale(self) -> Scale:
        if all(each.floor_scale is not each.scale for each in self._inputs.values()):
            # Rates that it adds up, or picks from, leave a rate.
            streams = sum(
                self._slopes[name] @ each.rate_factors.sum(axis=1)
                for name, each in self._inputs.items()
                if each.rate_factors is not None
            )
            if self._is_increasing and streams and self._commutes_with(lambda value: 2 * value):
                return rate_scale(streams / self.size)
        return self.scale

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        readings = {name: metric.read(reception) for name, metric in self._inputs.items()}
        entries = {name: values for name, (values, _) in readings.items()}
        backward, value = autograd.make_vjp(self._of_entries)(entries)

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            for name, by_entries in backward(weights).items():
                readings[name][1](by_entries, by)

        return value, pull_back

    def concerns(self, reception: Reception) -> list[str]:
        return [text for metric in self._inputs.values() for text in metric.concerns(reception)]

    def _call(self, look_up: Callable[[str], Any]) -> Any:
        with np.errstate(all="ignore"):
            result = self._function(
                TracedReception(self.scenario, lambda: look_up("precoder"), look_up)
            )
        return anp.array(result) if isinstance(result, list | tuple) else result

    def _of_entries(self, entries: Entries) -> Any:
        def look_up(name: str) -> Any:
            if name not in self._inputs:
                raise ValueError(f"{self.name} must read the same metrics, {name} too, every time")
            return self._inputs[name].reported(entries[name])

        return anp.ravel(1.0 * self._call(look_up))

    def _sample(self, name: str) -> Any:
        scenario = self.scenario
        metric = self._inputs[name] = catalog().get(name, _Precoder)(scenario)
        self._samples[name] = np.linspace(2, 3, metric.size)
        if isinstance(metric, _Precoder):
            draw = complex_normal(np.random.default_rng(0), scenario.precoder_shape)
            drive = scenario.power_budget.even_drive * scenario.antennas / draw.size
            self._samples[name] = math.sqrt(drive) * draw
        return metric.reported(self._samples[name])

    def _tried(self, call: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return call(argument)
        except (TypeError, AttributeError, IndexError, NotImplementedError) as error:
            raise ValueError(
                f"{self.name} failed with {type(error).__name__}: {error}. It must take one "
                "argument, whose attributes are the metrics, and be written in autograd.numpy"
            ) from error

    def _slopes_at(self, entries: Entries) -> Entries:
        """The derivatives of the sum of its entries."""
        with np.errstate(all="ignore"):
            return autograd.make_vjp(self._of_entries)(entries)[0](np.ones(self.size))

    @property
    def _is_increasing(self) -> bool:
        return all((slopes.real >= 0).all() for slopes in self._slopes.values())

    def _commutes_with(self, change: Callable[[Any], Any]) -> bool:
        changed = self._of_entries({name: change(it) for name, it in self._samples.items()})
        return np.allclose(changed, change(self._of_entries(self._samples)), rtol=1e-9, atol=0)

    def _inherited_scale(self) -> Scale:
        """That of what it reads, if it picks from that, or takes a sum or a mean of it."""
        scales = {each.scale for each in self._inputs.values()}
        if scales == {DECIBEL} and self._commutes_with(lambda value: value + 1):
            return DECIBEL
        is_sum = scales == {LOGARITHMIC} and self._is_increasing
        return LOGARITHMIC if is_sum and self._commutes_with(lambda value: 2 * value) else LINEAR
