"""The error that every decomposition minimises, and the digital weights that are best for it."""

import math
from dataclasses import dataclass

import numpy as np

from manifold_isac.methods.beamformer import Beamformer, fitted


@dataclass(frozen=True, eq=False)
class Fit:
    """The expected squared distance from F to A D, when each phase of A has a Gaussian error.

    With the error's variance v, a phase shifter has the mean gain k = exp(-v / 2). For W = k D and
    n antennas on each chain, the expectation is a ridge regression:

        ||F - A W||^2 + n (exp(v) - 1) ||W||^2

    The beamformers that this class makes and scores hold W.

    Attributes:
        target: F, of shape (antennas, columns).
        variance: v in rad^2. Zero gives the plain squared distance.
    """

    target: np.ndarray
    chains: int
    fully_connected: bool
    variance: float = 0.0

    @property
    def ridge(self) -> float:
        fed = len(self.target) // (1 if self.fully_connected else self.chains)
        return fed * math.expm1(self.variance)

    def at(self, phases: np.ndarray) -> Beamformer:
        """These phases with their best weights, (A^H A + ridge I)^-1 A^H F."""
        if self.fully_connected and self.variance > 1e-10:
            adjoint = phases.conj().T
            gram = adjoint @ phases + self.ridge * np.eye(len(adjoint))
            return Beamformer(np.linalg.solve(gram, adjoint @ self.target), phases, True)
        plain = fitted(self.target, phases, self.fully_connected)
        return plain.with_digital(plain.digital * math.exp(-self.variance))

    def cost(self, hybrid: Beamformer) -> float:
        return energy(self.target - hybrid.precoder) + self.ridge * energy(hybrid.digital)

    def correlate(self, matrix: np.ndarray, digital: np.ndarray) -> np.ndarray:
        """The entries of `matrix @ digital^H` at which there are phase shifters."""
        if self.fully_connected:
            return matrix @ digital.conj().T
        blocks = matrix.reshape(len(digital), -1, matrix.shape[1])
        return (blocks @ digital.conj()[:, :, None])[:, :, 0]


def energy(array: np.ndarray) -> float:
    return float(np.vdot(array, array).real)


def column_space(precoder: np.ndarray, wider_than: int) -> np.ndarray:
    """For a wide F = U S V^H, the columns of U S that are not zero; any other F as it is.

    The error of a set of phases depends on F only through F F^H, which this keeps.
    """
    antennas, columns = precoder.shape
    if columns <= wider_than:
        return precoder
    square = np.asarray(np.linalg.qr(precoder.T, mode="r")).T if columns > antennas else precoder
    vectors, values, _ = np.linalg.svd(square, full_matrices=False)
    return (vectors * values)[:, : max(1, np.count_nonzero(values > 1e-13 * values[0]))]
