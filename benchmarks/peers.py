"""Designs as a researcher would write them without this package, with automatic differentiation.

Each peer is a function from a start to a trace: the processor time and the objective of every call
of its cost. JAX's compilation is not in the trace.
"""

import time

import autograd.numpy as anp
import numpy as np
import pymanopt
from scipy.optimize import minimize

import manifold_isac as mi

FORMS = ("dense", "factored")
# The norm of a band's weights beside angles in radians: the best of 1, 3, 10, 20 and 40.
WEIGHTS_NORM = 10.0


class Trace:
    def __init__(self):
        self.started, self.calls = time.process_time(), []

    def add(self, loss):
        self.calls.append((time.process_time() - self.started, -loss))

    def times_and_objectives(self):
        return np.transpose(self.calls)


def squared(xp, values):
    return xp.real(values) ** 2 + xp.imag(values) ** 2


def digital_loss(xp, scenario, precoder, form):
    """The factored form is ours: C |C|^2 is a sum over the monomials f_i f_j conj(f_k)."""
    beta_1, beta_3 = scenario.amplifier.coefficients
    receivers, users = scenario.receivers, scenario.users
    wanted = np.vstack([np.eye(users), np.ones(users)])
    gains = beta_1 + 2 * beta_3 * xp.sum(squared(xp, precoder), axis=1)
    powers = squared(xp, (receivers * gains) @ precoder)
    if form == "dense":
        covariance = precoder @ xp.conj(precoder).T
        cubed = covariance * covariance * xp.conj(covariance)
        leaks = xp.real(xp.sum((receivers @ cubed) * receivers.conj(), axis=1))
    else:
        monomials = precoder[:, :, None] * precoder[:, None, :]
        monomials = xp.reshape(monomials, (-1, users**2, 1)) * xp.conj(precoder)[:, None, :]
        leaks = xp.sum(squared(xp, receivers @ xp.reshape(monomials, (-1, users**3))), axis=1)
    harm = 1 + 2 * abs(beta_3) ** 2 * leaks + xp.sum(powers * (1 - wanted), axis=1)
    return -xp.sum(scenario.weights * xp.log2(1 + xp.sum(powers * wanted, axis=1) / harm))


def stock_pymanopt(scenario, form):
    """Pymanopt's default conjugate gradient under autograd, from a precoder.

    It is lent our power manifold, which spares autograd a root search in every call.
    """
    manifold = mi.manifolds.OutputPower(
        scenario.precoder_shape, scenario.power_mw, scenario.amplifier.coefficients
    )

    def run(start):
        trace = Trace()

        @pymanopt.function.autograd(manifold)
        def cost(precoder):
            loss = digital_loss(anp, scenario, precoder, form)
            if isinstance(loss, float):
                trace.add(loss)
            return loss

        optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0)
        optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start)
        return trace.times_and_objectives()

    return run


def load_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def scale_to_power(jax, amplifier, drives, power):
    """The factor on the drives at which the cubic's outputs add up to this power."""
    beta_1, beta_3 = amplifier.coefficients
    factors = abs(beta_1) ** 2, 4 * (beta_1.conjugate() * beta_3).real, 6 * abs(beta_3) ** 2
    a, b, c = (factor * (drives ** (i + 1)).sum() for i, factor in enumerate(factors))

    def newton(s):
        return s - (((c * s + b) * s + a) * s - power) / ((3 * c * s + 2 * b) * s + a)

    scale = power / a
    for _ in range(6):
        scale = newton(scale)
    # One step from the root carries its exact derivative.
    return newton(jax.lax.stop_gradient(scale))


def compiled_lbfgs(jax, loss, size, **options):
    """SciPy's L-BFGS-B on the compiled loss, from real coordinates."""
    compiled = jax.jit(jax.value_and_grad(loss)).lower(np.zeros(size)).compile()

    def run(start):
        trace = Trace()

        def value_and_gradient(coordinates):
            value, gradient = compiled(coordinates)
            trace.add(value := float(value))
            return value, np.asarray(gradient)

        minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
        return trace.times_and_objectives()

    return run


def jax_digital(scenario, form):
    """The digital design in JAX, from a precoder."""
    jax = load_jax()

    def loss(coordinates):
        precoder = (coordinates[::2] + 1j * coordinates[1::2]).reshape(-1, scenario.users)
        drives = (coordinates.reshape(scenario.antennas, -1) ** 2).sum(axis=1)
        scale = scale_to_power(jax, scenario.amplifier, drives, scenario.power_mw)
        return digital_loss(jax.numpy, scenario, scale**0.5 * precoder, form)

    run = compiled_lbfgs(jax, loss, 2 * scenario.antennas * scenario.users)
    return lambda precoder: run(np.ascontiguousarray(precoder).view(float).ravel())


def jax_wideband(scenario, chains):
    """A wideband hybrid design in JAX, from phases and weights (subcarriers, chains, users).

    It takes our shortcuts: it works on the chains in place of the antennas, and transforms only
    the upper triangle of their correlation. Its variables are scaled as suits L-BFGS-B best.
    """
    jax = load_jax()
    xp, (beta_1, beta_3) = jax.numpy, scenario.amplifier.coefficients
    subcarriers, users, antennas = scenario.channel.shape
    subarrays = scenario.receivers.reshape(subcarriers, users + 1, chains, -1)
    wanted = np.vstack([np.eye(users), np.ones(users)])
    first, second = np.triu_indices(chains)
    counted = np.where(first == second, 1, 2) * abs(beta_3) ** 2
    power = scenario.power_mw * chains / antennas

    def loss(coordinates):
        phases = xp.exp(1j * coordinates[:antennas]).reshape(chains, -1)
        real, imaginary = coordinates[antennas:].reshape(2, chains, users, subcarriers)
        drives = xp.sum(real**2 + imaginary**2, axis=(1, 2))
        scale = scale_to_power(jax, scenario.amplifier, drives, power)
        weights = xp.sqrt(scale) * (real + 1j * imaginary)
        rows = xp.einsum("mrci,ci->crm", subarrays, phases)
        outputs = (beta_1 + 2 * beta_3 * scale * drives)[:, None, None] * weights
        powers = subcarriers * squared(xp, xp.einsum("crm,ckm->mrk", rows, outputs))
        cross = xp.sum(weights[first] * weights[second].conj(), axis=1)
        lags = xp.fft.ifft(cross, 2 * subcarriers, norm="forward")
        spectra = counted[:, None] * xp.fft.fft(lags * squared(xp, lags))[:, :subcarriers]
        distortion = xp.sum((rows[first] * rows[second].conj() * spectra[:, None]).real, axis=0).T
        harm = 1 + distortion + xp.sum(powers * (1 - wanted), axis=2)
        bits = xp.log2(1 + xp.sum(powers * wanted, axis=2) / harm)
        return -bits.mean(axis=0) @ scenario.weights

    run = compiled_lbfgs(jax, loss, antennas + 2 * chains * users * subcarriers, ftol=1e-7)

    def from_weights(phases, digital):
        weights = WEIGHTS_NORM / np.linalg.norm(digital) * digital.transpose(1, 2, 0)
        return run(np.concatenate([np.angle(phases), weights.real, weights.imag], axis=None))

    return from_weights
