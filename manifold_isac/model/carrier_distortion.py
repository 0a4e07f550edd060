"""The distortion of any amplifier on a single carrier: factored, dense, or dense in blocks."""

import functools
import itertools

import numpy as np

from manifold_isac.model import monomials
from manifold_isac.model.distortion import SeriesDistortion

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
            self._monomials.append(monomials.raise_degree(lower, units, len(self._monomials) + 1))
            mixed = (probes[:, None] * lower.conj()).reshape(-1, units.shape[1])
            self._outputs.append((mixed @ self._monomials[-1].T).reshape(len(probes), -1))
        parts = np.concatenate(self._outputs, axis=1).view(float)
        return np.vecdot(parts, parts)

    def _adjoints(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
        term, self._responses = self._correlation.copy(), np.empty_like(self._probes)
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
