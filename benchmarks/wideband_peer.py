"""A wideband hybrid design as a researcher would write it in JAX, with every shortcut that we take.

It works on the chains in place of the antennas, transforms only the upper triangle of their
correlation, and has its variables scaled as suits L-BFGS-B best.
"""

import time

import numpy as np
from scipy.optimize import minimize

# The norm of the weights beside angles in radians: the best of 1, 3, 10, 20 and 40.
WEIGHTS_NORM = 10.0


def compile_jax(scenario, chains):
    """A function that runs SciPy's L-BFGS-B and returns each call's time and objective."""
    import jax

    jax.config.update("jax_enable_x64", True)
    xp, (beta_1, beta_3) = jax.numpy, scenario.amplifier.coefficients
    subcarriers, users, antennas = scenario.channel.shape
    subarrays = scenario.receivers.reshape(subcarriers, users + 1, chains, -1)
    wanted = np.vstack([np.eye(users), np.ones(users)])
    first, second = np.triu_indices(chains)
    counted = np.where(first == second, 1, 2) * abs(beta_3) ** 2
    factors = abs(beta_1) ** 2, 4 * (beta_1.conjugate() * beta_3).real, 6 * abs(beta_3) ** 2
    power = scenario.power_mw * chains / antennas

    def scale_to_power(drives):
        a, b, c = (factor * xp.sum(drives ** (i + 1)) for i, factor in enumerate(factors))

        def newton(s):
            return s - (((c * s + b) * s + a) * s - power) / ((3 * c * s + 2 * b) * s + a)

        scale = power / a
        for _ in range(6):
            scale = newton(scale)
        # One step from the root carries its exact derivative.
        return newton(jax.lax.stop_gradient(scale))

    def squared(values):
        return values.real**2 + values.imag**2

    def loss(coordinates):
        phases = xp.exp(1j * coordinates[:antennas]).reshape(chains, -1)
        real, imaginary = coordinates[antennas:].reshape(2, chains, users, subcarriers)
        drives = xp.sum(real**2 + imaginary**2, axis=(1, 2))
        scale = scale_to_power(drives)
        weights = xp.sqrt(scale) * (real + 1j * imaginary)
        rows = xp.einsum("mrci,ci->crm", subarrays, phases)
        outputs = (beta_1 + 2 * beta_3 * scale * drives)[:, None, None] * weights
        powers = subcarriers * squared(xp.einsum("crm,ckm->mrk", rows, outputs))
        cross = xp.sum(weights[first] * weights[second].conj(), axis=1)
        lags = xp.fft.ifft(cross, 2 * subcarriers, norm="forward")
        spectra = counted[:, None] * xp.fft.fft(lags * squared(lags))[:, :subcarriers]
        distortion = xp.sum((rows[first] * rows[second].conj() * spectra[:, None]).real, axis=0).T
        harm = 1 + distortion + xp.sum(powers * (1 - wanted), axis=2)
        bits = xp.log2(1 + xp.sum(powers * wanted, axis=2) / harm)
        return -bits.mean(axis=0) @ scenario.weights

    size = antennas + 2 * chains * users * subcarriers
    compiled = jax.jit(jax.value_and_grad(loss)).lower(np.zeros(size)).compile()

    def run(phases, digital, norm=WEIGHTS_NORM):
        """From weights of shape (subcarriers, chains, users)."""
        weights = norm / np.linalg.norm(digital) * digital.transpose(1, 2, 0)
        start = np.concatenate([np.angle(phases), weights.real, weights.imag], axis=None)
        trace, started = [], time.perf_counter()

        def value_and_gradient(coordinates):
            value, gradient = compiled(coordinates)
            trace.append((float(value), time.perf_counter() - started))
            return trace[-1][0], np.asarray(gradient)

        minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7})
        losses, times = np.transpose(trace)
        return times, -losses

    return run
