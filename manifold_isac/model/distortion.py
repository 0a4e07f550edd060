"""The distortion power g C_e g^H at each receiver g, and its derivatives, in several forms.

C_e is a sum of elementwise powers of C = F F^H. Each power is itself a Gram matrix of monomials in
a row of F, so the factored forms need no antennas x antennas matrix. They lose to the dense form
once the monomials outnumber the antennas.

All forms take the transposed precoder `streams`, of shape (streams, antennas), the `drives` p of
its antennas, and the `receivers` G, of shape (receivers, antennas). The distinct monomials U_d of
degree d are weighted so that (x^H y)^d = U_d(x)^H U_d(y).
"""

import abc
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.model.limits import MAX_ENTRIES, check_entries

# A derivative that is zero, or was not asked for, may be the number 0.
Derivatives = tuple[Any, Any, Any]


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
    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives:
        """Of `sum(weights * powers)`: by conj(streams), by the drives, and by conj(receivers)."""


class NoDistortion(Distortion):
    def __init__(
        self, amplifier: Amplifier, streams: np.ndarray, drives: np.ndarray, receivers: np.ndarray
    ) -> None:
        gains, changes = amplifier.series(drives, 1)
        self.gains, self.gain_slopes = gains[0], changes[0] / (drives + 1e-300)
        self.powers = np.zeros(receivers.shape[:-1])

    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives:
        return 0.0, 0.0, 0.0


class CubicDistortion(Distortion):
    """The factored form for a cubic, which needs neither a series nor a division by the drives.

    With P the weighted products F_a F_b (pairs, antennas), and Q_rc = G_r conj(F_c), receiver r
    gets 2 |beta_3|^2 sum_c ||Q_rc P^T||^2. The derivative passes through P and through Q.
    """

    def __init__(
        self, betas: list[complex], streams: np.ndarray, drives: np.ndarray, receivers: np.ndarray
    ) -> None:
        self.gain_slopes = 2 * betas[1]
        self.gains = betas[0] + self.gain_slopes * drives
        self._strength = 2 * abs(betas[1]) ** 2
        self._streams, self._conjugate, self._receivers = streams, streams.conj(), receivers
        self._pairs = raise_degree(streams, streams, 2)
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
        by_streams = pull_back_degree(by_pairs, self._conjugate, degree_tables(users, 2))
        by_streams += np.add.reduce(by_probes * self._receivers[:, None], 0)
        if not by_receivers:
            return by_streams, 0.0, 0.0
        return by_streams, 0.0, np.add.reduce(by_probes * self._conjugate, 1).conj()


class SeriesDistortion(Distortion):
    """Any amplifier, from the units u = streams / sqrt(p) and the amplitudes a_m = sqrt(p) b_m(p).

    Both depend on the drives, so with the derivatives du and da by their conjugates,

        by p:  Re( sum_m conj(da_m) (b_m + 2 p b_m') / sqrt(p) - sum_k conj(du_k) u_k / p ).
    """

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
        self.powers = self._powers()

    @abc.abstractmethod
    def _powers(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Derivatives by the conjugates of the units, the amplitudes and the receivers."""

    def derivatives(self, weights: np.ndarray, by_receivers: bool) -> Derivatives:
        by_units, by_amplitudes, by_rows = self._adjoints(weights)
        by_roots = np.sum(by_amplitudes.conj() * self._amplitude_slopes, axis=0).real
        outwards = (self._units.conj() * by_units).real.reshape(-1, len(self._roots))
        by_roots -= outwards.sum(axis=0) / self._roots
        return by_units / self._roots, by_roots / self._roots, by_rows


DistortionForm = Callable[[np.ndarray, np.ndarray, np.ndarray], Distortion]


BLOCK = 128


class _CarrierDistortion(SeriesDistortion):
    """On a single carrier, term m sees the receivers as the probes a_m G."""

    @functools.cached_property
    def _probes(self) -> np.ndarray:
        return self._amplitudes[:, None] * self._receivers

    def _through_probes(self, by_probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            np.sum(by_probes * self._receivers.conj(), axis=1),
            np.sum(by_probes * self._amplitudes.conj()[:, None], axis=0),
        )


class FactoredDistortion(_CarrierDistortion):
    """Term m pairs the monomials of degree m + 1 with the conjugates of those of degree m.

    With U_d the monomials (count, antennas) of the units, and V_m the probes, receiver r gets
    sum_m ||(V_mr conj(U_m)) U_(m+1)^T||^2. The derivative passes through V and both U.
    """

    def _powers(self) -> np.ndarray:
        units = self._units
        self._monomials, self._outputs = [units], []
        for probes in self._probes:
            lower = self._monomials[-1]
            self._monomials.append(raise_degree(lower, units, len(self._monomials) + 1))
            mixed = (probes[:, None] * lower.conj()).reshape(-1, units.shape[1])
            self._outputs.append((mixed @ self._monomials[-1].T).reshape(len(probes), -1))
        parts = np.concatenate(self._outputs, axis=1).view(float)
        return np.vecdot(parts, parts)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        users, antennas = self._units.shape
        by_monomials = [np.zeros_like(values) for values in self._monomials]
        by_probes = np.empty(self._probes.shape, complex)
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
            table = degree_tables(users, index + 2)
            by_units += pull_back_degree(adjoint, self._monomials[index].conj(), table)
        return by_units, *self._through_probes(by_probes)


class DenseDistortion(_CarrierDistortion):
    """Forms the correlation matrix r = u^T conj(u), and T_m = r |r|^(2m) for each term.

    Receiver g gets sum_m V_mg T_m V_mg^H. With W_m = sum_g weights[g] V_mg^T conj(V_mg), the
    derivative by conj(u) is u sum_m ((m + 1) W_m |r|^(2m) + m conj(W_m r^2) |r|^(2m - 2)).
    """

    def _powers(self) -> np.ndarray:
        self._correlation = self._units.T @ self._units.conj()
        # Twice each, for real and imaginary parts: real products in place are several times faster.
        self._squares = np.square(np.abs(self._correlation)).repeat(2, axis=1)
        term, self._responses = self._correlation.copy(), np.empty(self._probes.shape, complex)
        parts = term.view(float)
        for probes, response in zip(self._probes, self._responses, strict=True):
            parts *= self._squares
            np.dot(probes, term, out=response)
        powers = np.sum(np.vecdot(self._probes, self._responses).real, axis=0)
        # In a deep null, rounding can leave a power just below zero.
        return np.maximum(powers, 0)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Horner's rule in s = |r|^2, for sum_m W_m s^m and its derivative by s.
        outer = np.empty_like(self._correlation)
        total, slope = np.zeros((2, *self._squares.shape))
        weighted = weights[:, None] * self._probes.conj()
        for probes, conjugate in zip(self._probes[::-1], weighted[::-1], strict=True):
            total += np.dot(probes.T, conjugate, out=outer).view(float)
            slope *= self._squares
            slope += total
            total *= self._squares
        turned = slope.view(complex) * self._correlation**2
        by_correlation = (total + slope * self._squares).view(complex) + turned.conj()
        by_probes = weights[:, None] * self._responses
        return self._units @ by_correlation, *self._through_probes(by_probes)


class BlockwiseDistortion(_CarrierDistortion):
    """The dense form for a score alone, a block of r at a time, in memory linear in the size."""

    def _powers(self) -> np.ndarray:
        blocks = [slice(first, first + BLOCK) for first in range(0, len(self._roots), BLOCK)]
        powers = np.zeros(len(self._receivers))
        for rows, columns in itertools.combinations_with_replacement(blocks, 2):
            term = self._units[:, rows].T @ self._units[:, columns].conj()
            squares = term.real**2 + term.imag**2
            term *= 1 if rows is columns else 2
            for amplitudes in self._amplitudes:
                term *= squares
                left, right = (amplitudes[b] * self._receivers[:, b] for b in (rows, columns))
                powers += np.vecdot(right, left @ term).real
        return np.maximum(powers, 0)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        raise NotImplementedError("a score has no derivatives")


def _works(terms: int, users: int, antennas: int, receivers: int) -> tuple[int, int]:
    """Of the factored form and of the dense one, as measured, in multiply-adds."""
    counts = [monomial_count(users, degree) for degree in range(1, terms + 1)]
    products = sum(a * b for a, b in itertools.pairwise(counts))
    factored = 3 * receivers * products + 60 * (receivers + users) * sum(counts[:-1])
    return antennas * factored, antennas**2 * (terms - 1) * (2 * (receivers + users) + 80)


def distortion_form(
    amplifier: Amplifier, terms: int, users: int, antennas: int, receivers: int, form: str = "auto"
) -> DistortionForm:
    """The fastest form for these sizes, unless `form` asks for one. See `Link.form`."""
    if terms == 1:
        return functools.partial(NoDistortion, amplifier)
    counts = [monomial_count(users, degree) for degree in range(1, terms + 1)]
    products = sum(a * b for a, b in itertools.pairwise(counts))
    cubic = isinstance(amplifier, PolynomialAmplifier) and amplifier.order == 3
    is_dense = form == "dense"
    if form not in ("dense", "factored"):
        factored, dense = _works(terms, users, antennas, receivers)
        is_dense = factored > dense and not (cubic and users <= 3)
    entries = antennas * max(antennas, receivers * terms)
    if not is_dense:
        widest = max(receivers, users) * max(terms, *counts[:-1], 1)
        entries = max(antennas * widest, receivers * products)
    if form == "score" and (entries > MAX_ENTRIES or (is_dense and antennas > BLOCK)):
        return functools.partial(BlockwiseDistortion, amplifier, terms)
    check_entries(f"{antennas} antennas and {users} users with this amplifier", entries)
    if is_dense:
        return functools.partial(DenseDistortion, amplifier, terms)
    if cubic:
        assert isinstance(amplifier, PolynomialAmplifier)
        return functools.partial(CubicDistortion, amplifier.coefficients.tolist())
    return functools.partial(FactoredDistortion, amplifier, terms)


class Degree(NamedTuple):
    """Index tables that lead from the monomials of degree d - 1 to those of degree d.

    U_d = weights * U_(d-1)[parents] * x[variables], and the derivative of U_d[children[k]] by x[k]
    is slopes[k] * U_(d-1).
    """

    parents: np.ndarray
    variables: np.ndarray
    weights: np.ndarray
    children: np.ndarray
    slopes: np.ndarray


def monomial_count(variables: int, degree: int) -> int:
    return math.comb(variables + degree - 1, degree)


@functools.lru_cache(maxsize=512)
def degree_tables(variables: int, degree: int) -> Degree:
    lower, upper = (
        {m: i for i, m in enumerate(itertools.combinations_with_replacement(range(variables), d))}
        for d in (degree - 1, degree)
    )
    each = range(variables)
    return Degree(
        parents=np.array([lower[m[:-1]] for m in upper]),
        variables=np.array([m[-1] for m in upper]),
        weights=np.sqrt([[degree / m.count(m[-1])] for m in upper]),
        children=np.array([[upper[tuple(sorted((*m, k)))] for m in lower] for k in each]),
        slopes=np.sqrt([[[degree * (m.count(k) + 1)] for m in lower] for k in each]),
    )


def raise_degree(lower: np.ndarray, x: np.ndarray, degree: int) -> np.ndarray:
    """U_degree from U_(degree - 1), for each column of `x`."""
    table = degree_tables(len(x), degree)
    return lower.take(table.parents, 0) * x.take(table.variables, 0) * table.weights


def pull_back_degree(adjoint: np.ndarray, lower_conjugate: np.ndarray, table: Degree) -> np.ndarray:
    """Turns a derivative by conj(U_d) into one by conj(x), given conj(U_(d-1))."""
    return np.add.reduce(adjoint.take(table.children, 0) * table.slopes * lower_conjugate, 1)
