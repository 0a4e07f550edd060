"""Symbols sent through the precoder and the actual nonlinearity, to check the model's formulas."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal
from manifold_isac.metrics.evaluation import Evaluation, measure
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scoring import checked_precoder

_QAM_ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
MODULATIONS = ("gaussian", *_QAM_ORDERS)

DEFAULT_SYMBOLS = 200_000

_BATCHES = 32
_SAMPLES_AT_ONCE = 2**18
_CONSTELLATION_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Measurements on simulated symbols. Arrays over receivers list the users, then the targets.

    Attributes:
        predicted: What the model says for Gaussian symbols.
        sindr: Each receiver's measured SINDR, and `sindr_error` its standard error.
        output_power_mw: The measured total power, and `output_power_error_mw` its standard error.
        evm: Each user's root-mean-square error vector after one-tap equalisation, as a fraction
            of the symbols' amplitude. It is 1 for a user who receives nothing.
        constellation: The first equalised symbols, of shape (users, points).
    """

    modulation: str
    symbols: int
    predicted: Evaluation
    sindr: np.ndarray
    sindr_error: np.ndarray
    output_power_mw: float
    output_power_error_mw: float
    evm: np.ndarray
    constellation: np.ndarray = field(repr=False)


def simulate(
    scenario: Scenario,
    precoder: ArrayLike,
    modulation: str = "gaussian",
    symbols: int = DEFAULT_SYMBOLS,
    *,
    seed: Seed = 0,
) -> Simulation:
    """Sends random symbols through a precoder, the amplifiers, the channel and the noise.

    The signal at a receiver is the least-squares fit of the streams that it wants. No Bussgang
    formula enters the measurement.

    Args:
        scenario: The system.
        precoder: F, of shape (antennas, users), in sqrt(mW).
        modulation: "gaussian", "qpsk", "16qam", "64qam" or "256qam".
        symbols: How many to send on each stream. Memory does not grow with it.
        seed: Seed of the symbols and the noise.
    """
    precoder = checked_precoder(scenario, precoder)
    modulation = _arguments.choice("modulation", modulation, MODULATIONS)
    if scenario.subcarriers > 1:
        raise ValueError("simulate takes a single carrier")
    users, streams = scenario.users, scenario.streams
    receivers = scenario.receivers.reshape(-1, scenario.antennas)
    symbols = _arguments.integer("symbols", symbols, 4 * _BATCHES * streams, 10**9)
    predicted, rng = measure(scenario, precoder), _arguments.generator(seed)

    # Per batch, the sums of v v^H, where v stacks the streams on top of the received signals.
    size = streams + len(receivers)
    moments, energies = np.zeros((_BATCHES, size, size), complex), np.zeros(_BATCHES)
    counts = np.diff(np.linspace(0, symbols, _BATCHES + 1).astype(int))
    step = max(1, _SAMPLES_AT_ONCE // scenario.antennas)
    shown = np.empty((users, 0), complex)
    for batch, count in enumerate(counts):
        for first in range(0, count, step):
            sent = _draw(rng, modulation, (streams, min(step, count - first)))
            radiated = scenario.amplifier(precoder.reshape(-1, streams) @ sent)
            received = receivers @ radiated
            received += complex_normal(rng, received.shape)
            stacked = np.concatenate([sent, received])
            moments[batch] += stacked @ stacked.conj().T
            energies[batch] += np.vdot(radiated, radiated).real
            room = _CONSTELLATION_POINTS - shown.shape[1]
            shown = np.concatenate([shown, received[:users, :room]], axis=1)

    total = moments.sum(axis=0)
    sindr = _sindr(total, users, streams)
    # The jackknife: how much the estimate moves when one batch is left out.
    spread = np.std([_sindr(total - batch, users, streams) for batch in moments], axis=0)
    taps = total.diagonal(-streams)[:users] / total.diagonal()[:users]
    heard = predicted.signal_mw[:users] > 0
    return Simulation(
        modulation=modulation,
        symbols=symbols,
        predicted=predicted,
        sindr=sindr,
        sindr_error=spread * math.sqrt(_BATCHES - 1),
        output_power_mw=float(energies.sum() / symbols),
        output_power_error_mw=float(np.std(energies / counts, ddof=1) / math.sqrt(_BATCHES)),
        evm=np.where(heard, sindr[:users] ** -0.5, 1.0),
        constellation=np.where(heard[:, None], shown / taps[:, None], 0),
    )


def _draw(rng: np.random.Generator, modulation: str, shape: tuple[int, int]) -> np.ndarray:
    """Symbols of unit mean power."""
    if modulation == "gaussian":
        return complex_normal(rng, shape)
    order = _QAM_ORDERS[modulation]
    side = math.isqrt(order)
    levels = 2.0 * rng.integers(side, size=(*shape, 2)) - (side - 1)
    return levels.view(complex)[..., 0] / math.sqrt(2 * (order - 1) / 3)


def _sindr(moments: np.ndarray, users: int, streams: int) -> np.ndarray:
    gram, cross = moments[:streams, :streams], moments[:streams, streams:]
    signal = np.sum(cross.conj() * np.linalg.solve(gram, cross), axis=0).real
    signal[:users] = (np.abs(cross.diagonal()[:users]) ** 2) / gram.diagonal()[:users].real
    received = moments.diagonal()[streams:].real
    return signal / np.maximum(received - signal, 1e-16 * received)
