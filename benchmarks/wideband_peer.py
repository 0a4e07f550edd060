"""A wideband hybrid design as a researcher would write it in JAX, with every shortcut that we take.

It works on the chains in place of the antennas, transforms only the upper triangle of their
correlation, and starts from our first start.
"""

import time

import numpy as np
from scipy.optimize import minimize

import manifold_isac as mi

# The norm of the weights beside angles in radians, at which L-BFGS-B did best among 1, 3, 10 and 30.
WEIGHTS_NORM = 3.0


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

    phases, digital = mi.stage_problem(scenario, "direct", chains)[1]
    digital = digital.reshape(chains, subcarriers, users).mT / np.linalg.norm(digital)
    compiled = (
        jax.jit(jax.value_and_grad(loss)).lower(np.zeros(antennas + 2 * digital.size)).compile()
    )

    def run(norm=WEIGHTS_NORM):
        start = np.concatenate([np.angle(phases), norm * digital.real, norm * digital.imag], None)
        trace, started = [], time.perf_counter()

        def value_and_gradient(coordinates):
            value, gradient = compiled(coordinates)
            trace.append((float(value), time.perf_counter() - started))
            return trace[-1][0], np.asarray(gradient)

        minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-7)
        losses, times = np.transpose(trace)
        return times, -losses

    run.compiled, run.n = compiled, antennas + 2 * digital.size
    return run
