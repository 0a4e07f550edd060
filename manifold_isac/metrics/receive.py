"""The model for autograd: what a precoder causes, as an object that users can differentiate."""

import functools
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._numerics import squared_modulus
from manifold_isac._problems import Backward, traceable
from manifold_isac.metrics.families import catalog, no_such_metric
from manifold_isac.metrics.metric import Metric
from manifold_isac.model.band import Band
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import RECEIVERS, Link, Reception, Sensitivity, exact_terms
from manifold_isac.model.scenario import Scenario, checked_precoder


class TracedReception:
    """What a precoder causes. `receive` returns one, and own goals and bounds are given one.

    Every metric is an attribute, computed when it is read: `sum_rate`, `rates`, `aclr_db`,
    `drive_mw` and so on. Autograd can differentiate all that it holds. In a wide band, arrays have
    a leading subcarrier axis, over which their powers add up.

    Attributes:
        scenario: The system.
    """

    def __init__(
        self, scenario: Scenario, precoder: Callable[[], Any], metric: Callable[[str], Any]
    ) -> None:
        self.scenario, self._precoder, self._metric = scenario, precoder, metric

    def __getattr__(self, name: str) -> Any:
        if name not in catalog():
            raise AttributeError(
                f"{no_such_metric(name)}. A reception also has precoder, covariance, "
                "amplitudes(rows) and distortion(rows)"
            )
        return vars(self).setdefault(name, self._metric(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *catalog()})

    @functools.cached_property
    def precoder(self) -> Any:
        """F, of shape (antennas, streams), in sqrt(mW)."""
        return self._precoder()

    @functools.cached_property
    def covariance(self) -> Any:
        """B F F^H B^H in mW, with B the Bussgang gains. Nothing else takes antennas^2 numbers."""
        return self._outputs @ anp.conj(anp.swapaxes(self._outputs, -1, -2))

    def amplitudes(self, rows: ArrayLike) -> Any:
        """rows B F: the amplitude of each stream behind channel rows, of shape (count, streams).

        Args:
            rows: Of shape (count, antennas). In a wide band they may differ by subcarrier.
        """
        return self._checked(rows) @ self._outputs

    def distortion(self, rows: ArrayLike) -> Any:
        """rows C_e rows^H: the covariance of the distortion behind channel rows, in mW.

        Args:
            rows: As for `amplitudes`. The result has the shape (count, count).
        """
        given = self.precoder, self._checked(rows)
        return traceable(functools.partial(_distortion, self.scenario), *given)

    @functools.cached_property
    def _outputs(self) -> Any:
        powers = anp.sum(squared_modulus(self.precoder), axis=-1)
        drives = powers if powers.ndim == 1 else anp.sum(powers, axis=0)
        return self.scenario.amplifier.symbolic_series(drives, 1)[0][:, None] * self.precoder

    def _checked(self, rows: Any) -> Any:
        rows = rows if isbox(rows) else _arguments.finite_array("rows", rows)
        *band, antennas, _ = self.scenario.precoder_shape
        if rows.ndim < 2 or rows.shape[-1] != antennas or list(rows.shape[:-2]) not in ([], band):
            more = f" or ({band[0]}, count, {antennas})" if band else ""
            raise ValueError(f"rows must have shape (count, {antennas}){more}, not {rows.shape}")
        return rows


def receive(
    scenario: Scenario, precoder: ArrayLike, channel: ArrayLike | None = None
) -> TracedReception:
    """What a precoder causes, for use in a cost of your own that autograd differentiates.

    The figures are those of `evaluate`, and the derivatives those of the fast model. Second
    derivatives come from differences of the first.

    Args:
        scenario: The system. Its budget plays no part here.
        precoder: F, of `scenario.precoder_shape`, in sqrt(mW). It may be traced.
        channel: H, in place of the scenario's and of the same shape. It may be traced too.

    Raises:
        ValueError: A shape does not fit.
    """
    # A line search may try a point that is not finite, and must get NaN for it.
    shape = checked_precoder(scenario, np.nan_to_num(_values(precoder))).shape
    precoder = precoder if isbox(precoder) else np.array(precoder)
    arrays: list[Any] = [precoder if np.shape(precoder) == shape else anp.reshape(precoder, shape)]
    if channel is not None:
        found = _arguments.finite_array("channel", np.nan_to_num(_values(channel))).shape
        if found != scenario.channel.shape:
            raise ValueError(f"channel must have shape {scenario.channel.shape}, not {found}")
        arrays.append(channel if isbox(channel) else np.array(channel))
    model = _Model(scenario, any(map(isbox, arrays)))

    def metric(name: str) -> Any:
        own = _metric(scenario, name)
        return own.reported(traceable(functools.partial(model.read, own), *arrays))

    return TracedReception(scenario, lambda: arrays[0], metric)


def _values(array: Any) -> Any:
    return getval(array) if isbox(array) else array


@functools.lru_cache(maxsize=16)
def _metric(scenario: Scenario, name: str) -> Metric:
    """A cost calls `receive` again and again, and some metrics take long to set up."""
    return catalog()[name](scenario)


class _Model:
    """Reads metrics with their backward passes. Those at one precoder share their reception."""

    def __init__(self, scenario: Scenario, is_traced: bool) -> None:
        self._scenario, self._form = scenario, "exact" if is_traced else "score"
        self._held: tuple[Any, ...] = (None, None, None)

    def read(
        self, metric: Metric, precoder: np.ndarray, channel: np.ndarray | None = None
    ) -> tuple[np.ndarray, Backward]:
        scenario = self._scenario
        if metric.probes:
            reception = self._reception(precoder, channel, metric.probes)
        else:
            if self._held[0] is not precoder or self._held[1] is not channel:
                self._held = precoder, channel, self._reception(precoder, channel, {})
            reception = self._held[2]
        entries, pull_back = metric.read(reception)

        def backward(weights: np.ndarray) -> list[np.ndarray]:
            by = reception.sensitivity()
            pull_back(weights, by)
            found = reception.gradients(by, by_rows=channel is not None)
            gradients = [reception.band.precoders(found.weights).reshape(precoder.shape)]
            if channel is not None:
                by_users = found.rows[RECEIVERS][..., : channel.shape[-2], :]
                noise = scenario.by_row(scenario.noise_mw)[: channel.shape[-2], None]
                gradients.append((by_users / np.sqrt(noise)).reshape(channel.shape))
            return gradients

        return entries, backward

    def _reception(
        self, precoder: np.ndarray, channel: np.ndarray | None, probes: Any
    ) -> Reception:
        scenario = self._scenario
        matrix = Band.of(scenario.subcarriers).matrix(precoder.astype(complex))
        link = Link.of(scenario, _terms(scenario, matrix), probes, form=self._form)
        if channel is None:
            return received(Reception(link, matrix))
        receivers = scenario.receivers_with(channel).reshape(link.receivers.shape)
        return received(Reception(link, matrix, rows=link.rows | {RECEIVERS: receivers}))


def _terms(scenario: Scenario, matrix: np.ndarray) -> int:
    return exact_terms(scenario, matrix) if np.isfinite(matrix).all() else 1


def _distortion(
    scenario: Scenario, precoder: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, Backward]:
    """G C_e G^H, from the kernels that give only its diagonal.

    The diagonal's derivative by conj(G) is G C_e. For a Hermitian derivative Z = V L V^H by the
    matrix, the function changes as the diagonal does for the rows V^H G, under the weights L.
    """
    band = Band.of(scenario.subcarriers)
    matrix = band.matrix(precoder.astype(complex))
    link = Link.of(scenario, _terms(scenario, matrix), form="exact")
    every = np.broadcast_to(rows, (*precoder.shape[:-2], *rows.shape[-2:])).astype(complex)
    shape = *link.receivers.shape[:-2], *rows.shape[-2:]

    def gradients(rows: np.ndarray, weights: Any) -> Any:
        reception = Reception(link.towards(rows.reshape(shape)), matrix)
        by = Sensitivity(reception)
        by.distortion += np.broadcast_to(weights, rows.shape[:-1]).reshape(shape[:-1])
        by.distortion /= band.subcarriers
        return reception.gradients(by, by_rows=True)

    responses = gradients(every, 0.5).rows[RECEIVERS].reshape(every.shape)

    def backward(by_matrix: np.ndarray) -> list[np.ndarray]:
        hermitian = (by_matrix + by_matrix.conj().mT) / 2
        weights, vectors = np.linalg.eigh(np.nan_to_num(hermitian))
        by_precoder = band.precoders(gradients(vectors.conj().mT @ every, weights).weights)
        by_rows = (2 * hermitian @ responses).reshape(-1, *rows.shape).sum(axis=0)
        return [by_precoder.reshape(precoder.shape), by_rows]

    return responses @ every.conj().mT, backward
