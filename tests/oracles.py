"""The paper's formulas written out plainly, and what else several test modules share."""

import copy
import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.optimizers.optimizer import Optimizer
from scipy.optimize import brentq
from scipy.special import eval_genlaguerre, roots_genlaguerre

import manifold_isac as mi

BETA_1, BETA_3 = 1.14 - 0.08j, -0.08 + 0.1j
SEVENTH_ORDER = mi.PolynomialAmplifier([1.1 + 0.1j, -0.09 + 0.04j, 0.006 - 0.003j, -0.0002j])
RAPP = mi.RappAmplifier(gain=1.2 - 0.3j, saturation_dbm=4, smoothness=2)
AMPLIFIERS = {
    "linear": mi.PolynomialAmplifier([BETA_1]),
    "cubic": mi.PolynomialAmplifier(),
    "seventh": SEVENTH_ORDER,
    "rapp": RAPP,
}
# Each amplifier's complex gain at an input power, for autograd.
GAINS = {
    "linear": lambda p: BETA_1 + 0 * p,
    "cubic": lambda p: BETA_1 + BETA_3 * p,
    "seventh": lambda p: sum(c * p**k for k, c in enumerate(SEVENTH_ORDER.coefficients)),
    "rapp": lambda p: (1.2 - 0.3j) / (1 + (1.53 * p / 10**0.4) ** 2) ** 0.25,
    "saleh": lambda p: 1.1 * anp.exp(0.2j * p / (1 + 0.3 * p)) / (1 + 0.12 * p),
    "function": lambda p: anp.exp((0.05j - 0.04) * p),
}


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def small_scenario(users=2, antennas=16, seed=0, **settings):
    channel = mi.multipath_channel(users, antennas, seed=seed)
    return mi.Scenario(channel, **{"power_dbm": 7} | settings)


def band_scenario(subcarriers=5, users=2, antennas=6, **options):
    defaults = {"power_dbm": 4, "fractional_bandwidth": 0.2, "target_angle_deg": [40, 100]}
    return mi.Scenario(gaussian(0, subcarriers, users, antennas), **defaults | options)


METRICS = list(mi.evaluate(small_scenario(), gaussian(0, 16, 2) / 4).metrics())
BASELINES = ["two-stage", "wmmse", "mrt", "zf", "rzf", "random", "z3ro"]


def line_of_sight(antennas, angle_deg=106):
    return np.exp(-1j * np.pi * np.arange(antennas) * np.cos(np.radians(angle_deg)))[None]


def cubic_statistics(precoder, beta_1=BETA_1, beta_3=BETA_3):
    covariance = precoder @ precoder.conj().T
    gain = np.diag(beta_1 + 2 * beta_3 * covariance.diagonal())
    return gain, 2 * abs(beta_3) ** 2 * covariance * np.abs(covariance) ** 2


def cubic_power(precoder, beta_1=BETA_1, beta_3=BETA_3):
    gain, distortion = cubic_statistics(precoder, beta_1, beta_3)
    return np.linalg.norm(gain @ precoder) ** 2 + distortion.trace().real


def cubic_objective(channel, precoder, noise, weight=0.5, angle_deg=60, target_gain=1):
    gain, distortion = cubic_statistics(precoder)
    total = 0
    for user, row in enumerate(channel):
        powers = np.abs(row @ gain @ precoder) ** 2
        harm = np.delete(powers, user).sum() + (row @ distortion @ row.conj()).real + noise
        total += (1 - weight) * np.log2(1 + powers[user] / harm)
    echo = target_gain * line_of_sight(len(precoder), angle_deg)[0] / np.sqrt(len(precoder))
    harm = (echo @ distortion @ echo.conj()).real + noise
    return total + weight * np.log2(1 + np.linalg.norm(echo @ gain @ precoder) ** 2 / harm)


def at_cubic_power(precoder, power_mw):
    return precoder * brentq(lambda t: cubic_power(t * precoder) - power_mw, 0, 100, xtol=1e-14)


def plain_spectra(amplifier, precoder, terms):
    """The Bussgang gains, and the distortion's covariance in each bin of a generous FFT."""
    size = (2 * terms + 2) * len(precoder) if len(precoder) > 1 else 1
    turns = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    lags = np.einsum("tm,mik,mjk->tij", turns[:, : len(precoder)], precoder, precoder.conj())
    drives = lags[0].diagonal().real
    if amplifier == mi.PolynomialAmplifier():
        gain = BETA_1 + 2 * BETA_3 * drives
        distortion = 2 * abs(BETA_3) ** 2 * lags * abs(lags) ** 2
    else:
        gain, *higher = amplifier.series(drives, terms)[0]
        squares = abs(lags) ** 2 / np.outer(drives, drives)
        distortion = lags * sum(np.outer(b, b.conj()) * squares**m for m, b in enumerate(higher, 1))
    return gain, np.tensordot(turns.conj(), distortion, 1) / size


def dense_model(gain, precoder, terms=16):
    """B F and C_e for autograd, from nothing but the gain: its Laguerre series, by quadrature."""
    blocks = anp.reshape(precoder, (-1, *precoder.shape[-2:]))
    count, orders = len(blocks), np.arange(terms)[:, None]
    size = (2 * terms + 2) * count if count > 1 else 1
    turns = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(count)) / size)
    lags = anp.tensordot(turns, blocks @ anp.conj(anp.swapaxes(blocks, 1, 2)), 1)
    drives = anp.sum(anp.real(blocks * anp.conj(blocks)), axis=(0, 2))
    nodes, weights = roots_genlaguerre(100, 1)
    basis = weights * eval_genlaguerre(orders, 1, nodes) / np.sqrt(orders + 1)
    series = basis @ gain(anp.outer(nodes, drives))
    squares = anp.real(lags * anp.conj(lags)) / anp.outer(drives, drives)
    factors = sum(anp.outer(series[m], anp.conj(series[m])) * squares**m for m in range(1, terms))
    spectra = anp.tensordot(turns.conj().T, lags * factors, 1) / size
    return series[0][:, None] * precoder, spectra if precoder.ndim == 3 else spectra[0]


def dense_objective(scenario, gain, precoder, channel):
    """For autograd, with the default array and weights, and no squint."""
    outputs, covariance = dense_model(gain, precoder)
    steering = mi.steering_vector(scenario.antennas, scenario.target_angle_deg).conj()
    echoes = np.reshape(scenario.target_gain, (-1, 1)) * steering
    noises, total = np.split(scenario.noise_mw / scenario.subcarriers, [scenario.users]), 0
    for rows, wanted, noise in (channel, np.eye(scenario.users), noises[0]), (echoes, 1, noises[1]):
        powers = anp.abs(rows @ outputs) ** 2
        distortion = anp.real(anp.sum(rows @ covariance * anp.conj(rows), axis=-1))
        harm = anp.sum((1 - wanted) * powers, axis=-1) + distortion + noise
        total += anp.sum(anp.log2(1 + anp.sum(wanted * powers, axis=-1) / harm))
    return total / 2 / scenario.subcarriers


def filled(weights, snrs):
    level = brentq(lambda level: np.maximum(weights * level - 1 / snrs, 0).sum() - 1, 0, 1e9)
    return np.maximum(weights * level - 1 / snrs, 0)


def zero_forcing_rate(channel, weights, users):
    users = list(users)
    snrs = 1 / np.linalg.norm(np.linalg.pinv(channel[users]), axis=0) ** 2
    return weights[users] @ np.log1p(snrs * filled(weights[users], snrs))


def best_rate(channel, weights, most):
    sets = (itertools.combinations(range(len(channel)), size + 1) for size in range(most))
    return max(zero_forcing_rate(channel, weights, users) for users in itertools.chain(*sets))


def assert_sound(result):
    """What every design promises."""
    scenario, settings = result.scenario, result.settings
    score = mi.evaluate(scenario, result.precoder)
    assert_within_budget(scenario, score)
    assert score.objective == result.nominal.objective
    assert result.objective == result.history[-1] or settings.goal_name != "objective"
    for sign, bounds in (1, settings.at_least), (-1, settings.at_most):
        for name, limit in (bounds or {}).items():
            value = name(score) if callable(name) else getattr(score, name)
            leeway = 1e-3 if str(name).endswith("_db") else 1e-4 * np.abs(limit)
            assert np.all(sign * (value - np.array(limit)) >= -leeway)
    assert np.isfinite(result.history).all()
    assert score.drive_mw.max() <= scenario.max_drive_mw * (1 + 1e-9)
    if settings.rf_chains is None:
        assert result.analog is None
        return
    size = np.abs(result.precoder).max()
    np.testing.assert_allclose(result.analog @ result.digital, result.precoder, atol=1e-10 * size)
    wiring = np.ones((scenario.antennas, settings.rf_chains))
    if settings.connection == "partial":
        wiring = np.repeat(np.eye(settings.rf_chains), scenario.antennas // settings.rf_chains, 0)
    if settings.subarrays != "runs":
        wiring = wiring[np.argsort(np.argsort(np.abs(result.analog).argmax(axis=1)))]
    np.testing.assert_allclose(np.abs(result.analog), wiring, atol=1e-12)


def assert_within_budget(scenario, score):
    spent = score.drive_mw.sum() if scenario.budget == "input" else score.output_power_mw
    if scenario.allow_backoff:
        assert spent <= scenario.power_mw * (1 + 1e-9)
    else:
        assert spent == pytest.approx(scenario.power_mw, rel=1e-9, abs=0)
    if scenario.budget == "per-antenna":
        outputs = scenario.amplifier.power_curve(score.drive_mw)
        assert outputs.max() <= scenario.power_mw / scenario.antennas * (1 + 1e-4)


class HalvingDescent(Optimizer):
    """A user's own optimizer that never asks Pymanopt whether to stop."""

    def run(self, problem, *, initial_point=None):
        self.has_run = True
        manifold, point = problem.manifold, initial_point
        cost, step = problem.cost(point), manifold.typical_dist / 10
        for _ in range(200):
            gradient = problem.riemannian_gradient(point)
            trial = manifold.retraction(point, -step / manifold.norm(point, gradient) * gradient)
            if (trial_cost := problem.cost(trial)) < cost:
                point, cost, step = trial, trial_cost, 1.5 * step
            else:
                step /= 2
        return self._return_result(
            start_time=0, point=point, cost=cost, iterations=200, stopping_criterion="all done"
        )


def inspector(inspect):
    """A solver that shows each Pymanopt problem and its start to `inspect`, and moves nowhere."""

    class Inspector(Optimizer):
        def run(self, problem, *, initial_point=None):
            cost = problem.cost(initial_point)
            inspect(problem, initial_point)
            return self._return_result(
                start_time=0,
                point=initial_point,
                cost=cost,
                iterations=1,
                stopping_criterion="seen",
            )

    return Inspector()


def without_preconditioner(problem):
    plain = copy.copy(problem)
    vars(plain)["preconditioner"] = lambda _, vector: vector
    return plain
