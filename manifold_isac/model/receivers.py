"""What receivers with several antennas make of a reception: users combine, and the radar filters.

A user's best combiners w solve S w = lambda Q w, with S the covariance of its own streams and Q
that of all else. Behind them its streams do not disturb each other, each has the SINDR lambda, and
their rates add up to log det(Q + S) - log det Q. The combiners are optimal, so their change adds
nothing to a derivative: the gradient is that of single antennas on the combined rows.

A target with the receive response b has the SINDR S b^H Q^-1 b behind the best filter, where
Q = I + D b b^H + sum_c P_c b_c b_c^H holds its distortion D and the clutter's powers P. That equals
S / (D + 1 / q), with q the same form without D. So the clutter is an interference of 1 / q - 1.
"""

import copy
import functools
from typing import Any, NamedTuple

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from manifold_isac._numerics import squared_modulus
from manifold_isac.model.reception import RECEIVERS, Gradients, Reception, Rows, Sensitivity


def received(reception: Any) -> Any:
    """The reception with an entry for each user and target, as the metrics read it."""
    link = reception.input_link
    is_plain = link.user_antennas == 1 and link.clutter is None
    return reception if is_plain or isinstance(reception, Received) else Received(reception)


def best_combiners(own: np.ndarray, others: np.ndarray, count: int) -> np.ndarray:
    """Columns of unit norm, the strongest first, from a user's covariances without the noise."""
    levels, axes = np.linalg.eigh(np.nan_to_num(others, posinf=0, neginf=0))
    whitening = axes / np.sqrt(1 + np.maximum(levels, 0))[..., None, :]
    whitened = whitening.conj().mT @ np.nan_to_num(own, posinf=0, neginf=0) @ whitening
    combiners = whitening @ np.linalg.eigh(whitened)[1][..., ::-1][..., :count]
    return combiners / np.linalg.norm(combiners, axis=-2, keepdims=True)


class Filters(NamedTuple):
    """The best receive filters, scaled to pass their targets' echoes unchanged.

    Attributes:
        interference: What the clutter and the filter's larger noise add at each target.
        passed: The amplitude of each scatterer (column) that each filter (row) lets through.
    """

    interference: Any
    passed: Any


def _filters(gram: Any, powers: Any) -> Filters:
    """With the scatterers' Gram matrix G and overlaps g with b, q = 1 - g^H (I + P G)^-1 P g."""
    count, powers = powers.shape[-1], powers[..., None]
    between, overlaps = gram[..., -count:, -count:], gram[..., -count:, :-count]
    removed = anp.linalg.inv(np.eye(count) + powers * between) @ (powers * overlaps)
    kept = anp.maximum(1 - anp.real(anp.sum(anp.conj(overlaps) * removed, axis=-2)), 1e-100)
    passed = anp.conj(anp.swapaxes(overlaps - between @ removed, -1, -2)) / kept[..., None]
    return Filters(1 / kept - 1, passed)


class Received:
    """A reception by users with several antennas, or amid clutter. Autograd can trace its figures.

    Attributes:
        raw: The reception row by row. What concerns only the transmitter comes from there.
        signal, interference, distortion: A user's are sums over its antennas.
        sindr: A user's is the one that gives its rate on each of its streams.
        combiners: Of shape (users, antennas of one, streams of one), or None.
        filters: Those against the clutter, or None.
    """

    def __init__(self, raw: Any) -> None:
        link = raw.input_link
        self.raw, self.combiners, self.filters = raw, None, None
        rows = np.arange(len(link.wanted))
        owners = np.where(
            rows < link.user_rows, rows // link.user_antennas, rows - link.user_rows + link.users
        )
        # Which receiver (column) each row belongs to. Clutter belongs to none.
        self._owners = 1.0 * (owners[:, None] == np.arange(owners[-1] + 1 - link.scatterers))
        self._is_user = np.arange(self._owners.shape[1]) < link.users
        self.streams_each = np.where(self._is_user, link.user_streams, 1)
        self.signal, self.interference, self.distortion = (
            each @ self._owners for each in (raw.signal, raw.interference, raw.distortion)
        )
        if link.clutter is not None:
            self._clutter_powers = (raw.interference + raw.distortion)[..., -link.scatterers :]
            is_moving = raw.positions is not None and link.clutter.scenario.receive_antennas is None
            self._gram_at = link.clutter.gram_at if is_moving else None
            gram = self._gram_at(raw.positions) if self._gram_at else link.clutter.gram
            self.filters = _filters(gram, self._clutter_powers)
            self.interference = self._joined(self.interference, self.filters.interference)
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment
        if link.user_antennas > 1:
            own, others = raw.user_covariances()
            self.combiners = best = best_combiners(getval(own), getval(others), link.user_streams)
            signal, rest = (
                anp.maximum(anp.real(anp.sum(best.conj() * (it @ best), axis=-2)), 0)
                for it in (own, others)
            )
            self._stream_sindr = signal / (1 + rest)
            each = anp.expm1(anp.mean(anp.log1p(self._stream_sindr), axis=-1))
            self.sindr = self._joined(each, self.sindr[..., link.users :])

    def _joined(self, of_users: Any, of_targets: Any) -> Any:
        return anp.concatenate([of_users[..., : self.input_link.users], of_targets], axis=-1)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "raw"), name)

    @functools.cached_property
    def nominal(self) -> "Received":
        return self if self.raw.nominal is self.raw else Received(self.raw.nominal)

    def with_probes(self, probes: Rows) -> "Received":
        twin = copy.copy(self)
        vars(twin).pop("nominal", None)
        twin.raw = self.raw.with_probes(probes)
        return twin

    def sensitivity(self) -> "ReceivedSensitivity":
        return ReceivedSensitivity(self)

    @functools.cached_property
    def _combined(self) -> Reception:
        if self.combiners is None:
            return self.raw
        link, rows = self.raw.antenna_link, self.raw.antenna_rows
        combined = link.combined(rows[RECEIVERS], self.combiners)
        return self.raw.like(link.behind_combiners, rows | {RECEIVERS: combined})

    def by_row(self, by: Any) -> tuple[Reception, Sensitivity]:
        """The reception behind the combiners, and the derivatives by it."""
        link, back = self._combined.input_link, self._combined.sensitivity()
        for name in "drives", "probed", "emitted", "precoder":
            setattr(back, name, getattr(by, name))
        # The powers at a user's several antennas are not those behind its combiners.
        own = np.s_[..., link.users if self.combiners is not None else 0 :]
        first = link.user_rows if self.combiners is not None else 0
        same = np.s_[..., first : len(link.wanted) - link.scatterers]
        back.signal[same], back.distortion[same] = by.signal[own], by.distortion[own]
        back.interference[same] = (by.interference * self._is_user)[own]
        if self.filters is not None:
            by_targets = by.interference[..., None, link.users :]
            by_powers = (by_targets @ squared_modulus(self.filters.passed))[..., 0, :]
            back.interference[..., -link.scatterers :] = by_powers
            back.distortion[..., -link.scatterers :] = by_powers
        if self.combiners is not None:
            by_nats = by.user_sindr * (1 + self.sindr[..., : link.users]) / link.user_streams
            by_streams = by_nats[..., None] / (1 + self._stream_sindr)
            by_sindr = np.zeros(back.signal.shape)
            by_sindr[..., : link.user_rows] = by_streams.reshape(*by_nats.shape[:-1], -1)
            back.add_sindr(by_sindr)
        return self._combined, back

    def gradients(self, by: Any, by_rows: bool = False) -> Gradients:
        combined, back = self.by_row(by)
        found = combined.gradients(back, by_rows)
        parts = [found._replace(rows=self._uncombined(found.rows) if by_rows else {})]
        powers = np.array([by.signal, by.interference, by.distortion]) * self._is_user
        if self.combiners is not None and powers.any():
            back = self.raw.sensitivity()
            back.signal, back.interference, back.distortion = powers @ self._owners.T
            parts.append(self.raw.gradients(back, by_rows))
        if self.raw.nominal is not self.raw and "_by_nominal" in vars(by):
            parts.append(self.nominal.gradients(by.nominal, by_rows))
        return functools.reduce(_added, parts)

    def by_positions(self, by: Any) -> Any:
        """The gradient by the antennas' positions, other than through the rows."""
        total = by.positions
        if self.filters is not None and (gram_at := self._gram_at) is not None:
            backward = autograd.make_vjp(lambda it: _filters(gram_at(it), self._clutter_powers)[0])
            total = total + backward(self.raw.positions)[0](by.interference[..., ~self._is_user])
        if self.raw.nominal is not self.raw and "_by_nominal" in vars(by):
            total = total + self.nominal.by_positions(by.nominal)
        return total

    def by_antenna_rows(self, by_input_rows: Rows) -> Rows:
        """From gradients by the inputs' rows of `by_row`."""
        return self._uncombined(self._combined.by_antenna_rows(by_input_rows))

    def _uncombined(self, by_rows: Rows) -> Rows:
        if self.combiners is None:
            return by_rows
        link, by = self._combined.input_link, by_rows[RECEIVERS]
        by_users = (self.combiners @ link.by_user(by)).reshape(*by.shape[:-2], -1, by.shape[-1])
        return by_rows | {RECEIVERS: np.concatenate([by_users, by[..., link.user_rows :, :]], -2)}


class ReceivedSensitivity(Sensitivity):
    """The SINDR behind combiners is no ratio of its powers, and has its own derivative."""

    def __init__(self, reception: Any) -> None:
        super().__init__(reception)
        self._combining = 0 if reception.combiners is None else reception.input_link.users
        self.user_sindr = np.zeros(self.signal[..., : self._combining].shape)

    def copy(self) -> Sensitivity:
        twin: Any = super().copy()
        twin.user_sindr = self.user_sindr.copy()
        return twin

    def add_sindr(self, by_sindr: np.ndarray) -> None:
        self.user_sindr += by_sindr[..., : self._combining]
        super().add_sindr(by_sindr * (np.arange(by_sindr.shape[-1]) >= self._combining))

    def leverage(self) -> float:
        return self._reception.by_row(self)[1].leverage() or super().leverage()


def _added(first: Gradients, second: Gradients) -> Gradients:
    def add(a: Any, b: Any) -> Any:
        return a if b is None else b if a is None else a + b

    rows = {
        name: add(first.rows.get(name), second.rows.get(name)) for name in first.rows | second.rows
    }
    return Gradients(
        first.weights + second.weights,
        add(first.phases, second.phases),
        rows,
        add(first.chain_weights, second.chain_weights),
    )
