"""The distortion power g C_e g^H at each receiver g, and its derivatives, in several forms.

C_e is a sum of elementwise powers of C = F F^H. Each power is itself a Gram matrix of monomials in
a row of F, so the factored forms need no antennas x antennas matrix. They lose to the dense form
once the monomials outnumber the antennas.

All forms take the transposed precoder `streams`, of shape (streams, antennas), the `drives` p of
its antennas, and the `receivers` G, of shape (receivers, antennas).
"""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model import monomials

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
