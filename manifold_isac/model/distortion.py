"""The distortion power g C_e g^H at each receiver g, and its derivatives, in three forms.

C_e is a sum of elementwise powers of C = F F^H. Each power is itself a Gram matrix of monomials in
a row of F, so the factored forms need no antennas x antennas matrix. They lose to the dense form
once the monomials outnumber the antennas.

All forms take the transposed precoder `streams`, of shape (users, antennas), so that NumPy's inner
loops run along the antennas. `derivatives(weights)` gives those of sum_r weights[r] powers[r] by
conj(streams) and, on request, by conj(receivers).
"""

import abc
import functools
import itertools
from collections.abc import Callable

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.model import monomials
from manifold_isac.model.limits import check_entries

Derivatives = tuple[np.ndarray, np.ndarray | None]


class Distortion(abc.ABC):
    """One precoder's distortion.

    Attributes:
        powers: The distortion power at each receiver.
        gains: Each antenna's Bussgang gain.
        gain_slopes: The derivative of that gain by the drive.
    """

    powers: np.ndarray
    gains: np.ndarray
    gain_slopes: np.ndarray | complex

    @abc.abstractmethod
    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives: ...


class CubicDistortion(Distortion):
    """The factored form for a cubic, which needs neither a series nor a division by the drives."""

    def __init__(
        self, betas: list[complex], streams: np.ndarray, drives: np.ndarray, receivers: np.ndarray
    ) -> None:
        self.gain_slopes = 2 * betas[1]
        self.gains = betas[0] + self.gain_slopes * drives
        self._strength = 2 * abs(betas[1]) ** 2
        self._streams, self._conjugate, self._receivers = streams, streams.conj(), receivers
        self._pairs = monomials.raise_degree(streams, streams, 2)
        self._probes = (receivers[:, None] * self._conjugate).reshape(-1, len(drives))
        self._amplitudes = self._probes.dot(self._pairs.T).reshape(len(receivers), -1)
        parts = self._amplitudes.view(float)
        self.powers = self._strength * np.vecdot(parts, parts)

    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives:
        users, antennas = self._streams.shape
        adjoint = (self._strength * weights)[:, None] * self._amplitudes.conj()
        adjoint = adjoint.reshape(-1, len(self._pairs))
        by_probes = adjoint.dot(self._pairs).reshape(-1, users, antennas)
        by_pairs = adjoint.T.dot(self._probes).conj()
        by_streams = monomials.pull_back(by_pairs, self._conjugate, monomials.tables(users, 2))
        by_streams += np.add.reduce(by_probes * self._receivers[:, None], 0)
        if not by_receivers:
            return by_streams, None
        return by_streams, np.add.reduce(by_probes * self._conjugate, 1).conj()


class _SeriesDistortion(Distortion):
    """Any amplifier, from the unit rows of F and the receivers as each term's gain weights them."""

    def __init__(
        self,
        amplifier: Amplifier,
        terms: int,
        streams: np.ndarray,
        drives: np.ndarray,
        receivers: np.ndarray,
    ) -> None:
        gains, changes = amplifier.series(drives, terms)
        self._roots = np.sqrt(drives) + 1e-150
        self.gains, self.gain_slopes = gains[0], changes[0] / self._roots**2
        self._units, self._receivers = streams / self._roots, receivers
        self._amplitudes = gains[1:] * self._roots
        self._amplitude_slopes = 2 * changes[1:] + gains[1:]
        self._probes = self._amplitudes[:, None] * receivers
        self.powers = self._powers() if terms > 1 else np.zeros(len(receivers))

    @abc.abstractmethod
    def _powers(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Derivatives by conj(units) and conj(probes)."""

    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives:
        if not len(self._probes):
            return np.zeros_like(self._units), np.zeros_like(self._receivers)
        by_units, by_probes = self._adjoints(weights)
        by_amplitudes = np.sum(by_probes * self._receivers.conj(), axis=1)
        radial = np.sum(by_amplitudes.conj() * self._amplitude_slopes, axis=0).real
        radial -= np.sum(self._units.conj() * by_units, axis=0).real / self._roots
        by_streams = by_units / self._roots + radial * self._units
        if not by_receivers:
            return by_streams, None
        return by_streams, np.sum(by_probes * self._amplitudes.conj()[:, None], axis=0)


class FactoredDistortion(_SeriesDistortion):
    """Term m pairs the monomials of degree m + 1 with the conjugates of those of degree m."""

    def _powers(self) -> np.ndarray:
        units = self._units
        self._monomials, self._outputs = [units], []
        for probes in self._probes:
            lower = self._monomials[-1]
            self._monomials.append(monomials.raise_degree(lower, units, len(self._monomials) + 1))
            mixed = (probes[:, None] * lower.conj()).reshape(-1, units.shape[1])
            self._outputs.append((mixed @ self._monomials[-1].T).reshape(len(probes), -1))
        parts = np.concatenate(self._outputs, axis=1).view(float)
        return np.vecdot(parts, parts)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        users, antennas = self._units.shape
        by_monomials = [np.zeros_like(values) for values in self._monomials]
        by_probes = np.empty_like(self._probes)
        for term, probes in enumerate(self._probes):
            lower, upper = self._monomials[term : term + 2]
            adjoint = (weights[:, None] * self._outputs[term]).reshape(-1, len(upper))
            by_mixed = (adjoint @ upper.conj()).reshape(len(probes), -1, antennas)
            by_probes[term] = np.sum(by_mixed * lower, axis=1)
            by_monomials[term] += np.sum(by_mixed.conj() * probes[:, None], axis=0)
            by_monomials[term + 1] += adjoint.T @ (probes.conj()[:, None] * lower).reshape(
                -1, antennas
            )
        by_units = by_monomials[0]
        for index, adjoint in enumerate(by_monomials[1:]):
            table = monomials.tables(users, index + 2)
            by_units += monomials.pull_back(adjoint, self._monomials[index].conj(), table)
        return by_units, by_probes


class DenseDistortion(_SeriesDistortion):
    """Forms the correlation matrix r, and r |r|^(2m) for each term."""

    def _powers(self) -> np.ndarray:
        self._correlation = term = self._units.T @ self._units.conj()
        self._squares = term.real**2 + term.imag**2
        self._responses = np.empty_like(self._probes)
        for probes, response in zip(self._probes, self._responses, strict=True):
            term = term * self._squares
            np.dot(probes, term, out=response)
        powers = np.sum(np.vecdot(self._probes, self._responses).real, axis=0)
        # In a deep null, rounding can leave a power just below zero.
        return np.maximum(powers, 0)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Horner's rule in |r|^2 for sum_m W_m |r|^(2m - 2), plain and weighted by m.
        plain = counted = None
        for m, probes in reversed(list(enumerate(self._probes, start=1))):
            outer = (probes.T * weights) @ probes.conj()
            if plain is None:
                plain, counted = outer, outer if m == 1 else m * outer
            else:
                plain, counted = plain * self._squares + outer, counted * self._squares + m * outer
        assert plain is not None
        by_correlation = (plain + counted) * self._squares + (counted * self._correlation**2).conj()
        return self._units @ by_correlation, weights[:, None] * self._responses


DistortionForm = Callable[[np.ndarray, np.ndarray, np.ndarray], Distortion]


def distortion_form(
    amplifier: Amplifier, terms: int, users: int, antennas: int, receivers: int, form: str = "auto"
) -> DistortionForm:
    """The fastest form for these sizes, unless `form` asks for "dense" or "factored"."""
    counts = [monomials.count(users, degree) for degree in range(1, terms + 1)]
    products = sum(a * b for a, b in itertools.pairwise(counts))
    cubic = isinstance(amplifier, PolynomialAmplifier) and amplifier.order == 3
    if form == "auto":
        # Per antenna, in the time of one multiply-add inside a matrix product, as measured.
        factored = 3 * receivers * products + 60 * (receivers + users) * sum(counts[:-1])
        dense = antennas * (terms - 1) * (2 * (receivers + users) + 80)
        form = "factored" if factored <= dense or (cubic and users <= 3) else "dense"
    what = f"{antennas} antennas and {users} users with this amplifier"
    if form == "dense":
        check_entries(what, antennas * max(antennas, receivers * terms))
        return functools.partial(DenseDistortion, amplifier, terms)
    widest = max(receivers, users) * max(terms, *counts[:-1], 1)
    check_entries(what, max(antennas * widest, receivers * products))
    if cubic:
        assert isinstance(amplifier, PolynomialAmplifier)
        return functools.partial(CubicDistortion, amplifier.coefficients.tolist())
    return functools.partial(FactoredDistortion, amplifier, terms)
