"""The auxiliary matrices U ~ |C|^2 and V ~ U . C, where C = F F^H: their penalty and updates.

With them the output power is linear: |b1|^2 ||F||^2 + 4 Re(b1* b3) Tr U + 6 |b3|^2 Tr V.
"""

import functools
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import squared_modulus


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """U and V, with the weights -lambda_1 and -lambda_2 of their penalties.

    Both start Hermitian, and their updates keep them so.
    """

    u: np.ndarray
    v: np.ndarray
    weights: tuple[float, float]

    @classmethod
    def matching(cls, precoder: np.ndarray, weights: tuple[float, float]) -> "Auxiliary":
        covariance, squares = _covariance(precoder)
        return cls(squares, squares * covariance, weights)

    @functools.cached_property
    def _expansion(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """T, Q, L and c such that the penalty is w1 ||T - |C|^2||^2 + <Q, |C|^2> - 2 <L, C> + c."""
        first, second = self.weights
        constant = first * np.sum(self.u.imag**2) + second * np.vdot(self.v, self.v).real
        quadratic, linear = second * np.abs(self.u) ** 2, second * self.u.conj() * self.v
        return self.u.real.copy(), quadratic, linear, constant

    def penalty(self, precoder: np.ndarray) -> "Penalty":
        return Penalty(self, precoder)

    def symbolic_penalty(self, precoder: Any) -> Any:
        covariance = anp.dot(precoder, anp.conj(precoder).T)
        first = anp.sum(squared_modulus(self.u - squared_modulus(covariance)))
        second = anp.sum(squared_modulus(self.v - self.u * covariance))
        return self.weights[0] * first + self.weights[1] * second

    def with_best_u(self, precoder: np.ndarray, trace: float | None) -> "Auxiliary":
        """The U of least penalty, with the given trace if the power depends on it."""
        covariance, squares = _covariance(precoder)
        first, second = self.weights
        curvature = first + second * squares
        u = (first * squares + second * self.v * covariance.conj()) / curvature
        if trace is not None:
            give = 1 / curvature.diagonal()
            u.flat[:: len(u) + 1] += (trace - u.trace()) * give / give.sum()
        return Auxiliary(u, self.v, self.weights)

    def with_best_v(self, precoder: np.ndarray, trace: float | None) -> "Auxiliary":
        """The V of least penalty, with the given trace if the power depends on it."""
        v = self.u * _covariance(precoder)[0]
        if trace is not None:
            v.flat[:: len(v) + 1] += (trace - v.trace()) / len(v)
        return Auxiliary(self.u, v, self.weights)


class Penalty:
    """w1 ||U - |C|^2||^2 + w2 ||V - U . C||^2 at one precoder."""

    def __init__(self, auxiliary: Auxiliary, precoder: np.ndarray) -> None:
        self._auxiliary, self._precoder = auxiliary, precoder
        self._covariance, squares = _covariance(precoder)
        target, quadratic, linear, constant = auxiliary._expansion
        self._excess = squares - target
        second = np.vdot(quadratic, squares) - 2 * np.vdot(linear, self._covariance).real + constant
        self.value = float(auxiliary.weights[0] * np.vdot(self._excess, self._excess) + second)

    def gradient(self) -> np.ndarray:
        """Twice the derivative by conj(F) in the paper's appendix, for Hermitian U and V."""
        _, quadratic, linear, _ = self._auxiliary._expansion
        factor = 2 * self._auxiliary.weights[0] * self._excess + quadratic
        return 4 * ((factor * self._covariance) @ self._precoder - linear @ self._precoder)


def _covariance(precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    covariance = precoder @ precoder.conj().T
    return covariance, np.square(covariance.real) + np.square(covariance.imag)
