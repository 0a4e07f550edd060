"""The decomposition as a Pymanopt problem in the phases alone."""

from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt

from manifold_isac._numerics import squared_modulus
from manifold_isac.manifolds import ComplexCircle
from manifold_isac.methods.decomposition.fit import Fit, column_space, energy
from manifold_isac.methods.problems import LastCall, autograd_problem, numpy_problem


def decomposition_problem(
    precoder: np.ndarray,
    chains: int,
    fully_connected: bool,
    gradient: str = "analytic",
    variance: float = 0.0,
) -> pymanopt.Problem:
    """The cost of `Fit`, relative to ||F||^2, as a function of the phases A.

    The weights W are the best for each A, so their own change adds nothing to the gradient. It is
    2 (A W - F) W^H, taken at the entries where there are phase shifters.

    A point has the shape (antennas, chains) in a fully connected array. In a partially connected
    one, row c is subarray c's complex-circle manifold. Their product is held as one array, so that
    its cost does not grow with a loop over the subarrays.
    """
    antennas = len(precoder)
    target = column_space(precoder, antennas)
    fit = Fit(target / np.linalg.norm(target), chains, fully_connected, variance)
    shape = (antennas, chains) if fully_connected else (chains, antennas // chains)
    manifold = ComplexCircle(shape)
    if gradient == "autograd":
        return autograd_problem(manifold, lambda phases: _symbolic_cost(fit, phases))

    @LastCall
    def residual_and_weights(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hybrid = fit.at(phases)
        return hybrid.precoder - fit.target, hybrid.digital

    def cost(phases: np.ndarray) -> float:
        residual, weights = residual_and_weights(phases)
        return energy(residual) + fit.ridge * energy(weights)

    def euclidean_gradient(phases: np.ndarray) -> np.ndarray:
        return 2 * fit.correlate(*residual_and_weights(phases))

    return numpy_problem(manifold, cost, euclidean_gradient)


def _symbolic_cost(fit: Fit, phases: Any) -> Any:
    if fit.fully_connected:
        adjoint = anp.conj(phases).T
        gram = anp.dot(adjoint, phases) + (fit.ridge + 1e-12) * anp.eye(fit.chains)
        weights = anp.dot(anp.linalg.inv(gram), anp.dot(adjoint, fit.target))
        residual = fit.target - anp.dot(phases, weights)
    else:
        blocks = fit.target.reshape(*phases.shape, -1)
        sums = anp.sum(anp.conj(phases)[:, :, None] * blocks, axis=1)
        weights = sums / (phases.shape[1] + fit.ridge)
        residual = blocks - phases[:, :, None] * weights[:, None]
    return anp.sum(squared_modulus(residual)) + fit.ridge * anp.sum(squared_modulus(weights))
