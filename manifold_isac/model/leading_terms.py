"""The amplifiers' output as uncorrelated components, to third order, and their Jacobian.

The first components are the streams after the Bussgang gain. The others are the products
F_a F_b conj(F_c) of the first distortion term, which is all there is for a cubic. A receiver's
amplitudes are its channel times these. The unwanted amplitudes are the stiff directions of the
objective, so they shape the preconditioner and guide the choice of a start.
"""

import functools
import itertools
import math

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.model.reception import Link


class LeadingTerms:
    """The components for one link, on a single carrier.

    Args:
        distortion: Whether to go beyond the streams.

    Attributes:
        count: How many terms of the series they cover.
        unwanted: Which components (columns) harm which receiver (rows).
    """

    def __init__(self, link: Link, *, distortion: bool) -> None:
        self._amplifier = link.amplifier
        self.count = min(2 if distortion else 1, link.terms)
        users = link.streams
        self._factors, self._weights, self._derivative = _tables(users, self.count == 2)
        self._term_of = np.repeat([0, 1], [users, len(self._weights)])
        self.unwanted = np.ones((len(link.receivers), len(self._term_of)), bool)
        self.unwanted[:, :users] = link.unwanted

    def _gains(self, precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's factor on its monomial, and that factor's derivative by the drive."""
        drives = row_powers(precoder)
        drives += 1e-12 * drives.max()
        gains, changes = self._amplifier.series(drives, self.count)
        if self.count == 2:
            gains[1] /= drives
            changes[1] = changes[1] / drives - gains[1]
        return gains.take(self._term_of, 0), (changes / drives).take(self._term_of, 0)

    def _monomials(self, streams: np.ndarray) -> np.ndarray:
        a, b, c = (streams.take(factor, 0) for factor in self._factors)
        return np.concatenate([streams, a * b * c.conj() * self._weights])

    def components(self, precoder: np.ndarray) -> np.ndarray:
        """An array of shape (components, antennas)."""
        return self._gains(precoder)[0] * self._monomials(np.ascontiguousarray(precoder.T))

    def linearize(self, precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The components, and their derivatives by the real coordinates of the precoder.

        The derivatives have shape (components, antennas, 2 * users), since each antenna's
        components depend on its own row alone. Real and imaginary parts alternate.
        """
        streams = np.ascontiguousarray(precoder.T)
        antennas = len(precoder)
        gains, slopes = self._gains(precoder)
        monomials = self._monomials(streams)
        products = [np.ones((1, antennas))]
        if self.count == 2:
            both = np.concatenate([streams, streams.conj()])
            products.append((both[:, None] * streams).reshape(-1, antennas))
        derivatives = self._derivative.dot(np.concatenate(products))
        derivatives = derivatives.reshape(len(gains), -1, antennas) * gains[:, None]
        coordinates = np.ascontiguousarray(precoder).view(float).T
        derivatives += (2 * slopes * monomials)[:, None] * coordinates
        return gains * monomials, derivatives.transpose(0, 2, 1)


def real_jacobian(derivatives: np.ndarray) -> np.ndarray:
    """Rows for the real parts of complex functions, then rows for their imaginary parts."""
    flat = derivatives.reshape(len(derivatives), -1)
    return np.concatenate([flat.real, flat.imag])


@functools.lru_cache(maxsize=32)
def _tables(users: int, distortion: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors and weights of the cubic monomials, and the derivatives of all monomials.

    The derivatives are linear in the products 1, x_a x_b and conj(x_a) x_b, in that order.
    """
    pairs = itertools.combinations_with_replacement(range(users), 2) if distortion else ()
    triples = [(a, b, c) for a, b in pairs for c in range(users)]
    weights = np.array([1 if a == b else math.sqrt(2) for a, b, _ in triples]).reshape(-1, 1)
    products = 1 + 2 * users**2 * distortion
    derivative = np.zeros((users + len(triples), users, 2, products), complex)
    derivative[range(users), range(users), :, 0] = [1, 1j]
    for row, weight, (a, b, c) in zip(derivative[users:], weights[:, 0], triples, strict=True):
        row[c, :, 1 + a * users + b] += weight * np.array([1, -1j])
        for varied, other in (a, b), (b, a):
            row[varied, :, 1 + (users + c) * users + other] += weight * np.array([1, 1j])
    return np.array(triples, int).reshape(-1, 3).T, weights, derivative.reshape(-1, products)
