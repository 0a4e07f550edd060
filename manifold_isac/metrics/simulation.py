"""Measurements on a simulated transmission, beside what the model predicts."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import phases_of
from manifold_isac.metrics.evaluation import Evaluation, measure
from manifold_isac.model.lags import fft_size
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.scoring import checked_precoder, exact_reception
from manifold_isac.model.waveform import BATCHES, MODULATIONS, Moments, Transmitter

_USUAL_SYMBOLS = 200_000
# What a default run may pass through the amplifiers: plain samples, and those that need FFTs.
_PLAIN_SAMPLES = 2**27
_WAVEFORM_SAMPLES = 2**24


@dataclass(frozen=True, eq=False)
class Simulation:
    """Measurements on simulated symbols. Arrays over receivers list the users, then the targets.

    Attributes:
        symbols: How many each stream carried, on all subcarriers together.
        predicted: What the model says for Gaussian symbols.
        sindr: Each receiver's measured SINDR, and `sindr_error` its standard error. In a wide band
            it is the one that would give the same rate on every subcarrier.
        output_power_mw: The measured total power, and `output_power_error_mw` its standard error.
        evm: Each user's root-mean-square error vector after one-tap equalisation, as a fraction
            of the symbols' amplitude: 1 / sqrt(sindr). It is 1 for a user who receives nothing.
        constellation: The first equalised symbols, of shape (users, points).
        aclr_db: The measured ACLR, and `aclr_error_db` its standard error.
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
    aclr_db: float
    aclr_error_db: float


def simulate(
    scenario: Scenario,
    precoder: ArrayLike,
    modulation: str = "gaussian",
    symbols: int | None = None,
    *,
    seed: Seed = 0,
) -> Simulation:
    """Sends random symbols through a precoder, the amplifiers, the channel and the noise.

    The signal at a receiver is the least-squares fit of the streams that it wants. No Bussgang
    formula enters the measurement. A wide band is sent as oversampled OFDM. A single carrier is
    sampled once a symbol, and sent again with sinc pulses for its ACLR.

    Args:
        scenario: The system.
        precoder: F, of `scenario.precoder_shape`, in sqrt(mW).
        modulation: "gaussian", "qpsk", "16qam", "64qam" or "256qam".
        symbols: How many to send on each stream. Memory does not grow with it. Left out, 200000,
            or fewer where that would take more than seconds. In a wide band it counts all
            subcarriers, and is rounded up so that each carries at least 32, and 4 for each stream.
        seed: Seed of the symbols and the noise.
    """
    precoder = checked_precoder(scenario, precoder)
    modulation = _arguments.choice("modulation", modulation, MODULATIONS)
    subcarriers, users, rng = scenario.subcarriers, scenario.users, _arguments.generator(seed)
    reception = exact_reception(scenario, precoder)
    predicted = measure(scenario, precoder, reception)
    oversampling = max(3, fft_size(1, reception.link.terms, neighbours=True, exact=False))
    each = _symbols_on_each_subcarrier(scenario, symbols, oversampling)

    precoders = precoder.reshape(subcarriers, scenario.antennas, -1)
    transmitter = Transmitter(scenario.amplifier, precoders, modulation, oversampling, rng)
    batches, emitted, shown = transmitter.send(_receivers(scenario), each)
    if subcarriers == 1:
        samples = min(each // 2, _WAVEFORM_SAMPLES // scenario.antennas)
        emitted = transmitter.emitted_by_one_carrier(samples // oversampling)

    total = Moments(*(sums.sum(axis=0) for sums in batches))
    sindr, sindr_error = _sindr_with_error(total, batches, users)
    taps = (
        np.diagonal(total.cross, 0, 1, 2)[:, :users] / np.diagonal(total.gram, 0, 1, 2)[:, :users]
    )
    equalised = (shown[:, :users] / taps.conj()[..., None]).transpose(1, 2, 0).reshape(users, -1)
    heard = (predicted.signal_mw[:users] > 0) & (sindr[:users] > 0)
    in_all = emitted.sum(axis=0)
    return Simulation(
        modulation=modulation,
        symbols=each * subcarriers,
        predicted=predicted,
        sindr=sindr,
        sindr_error=sindr_error,
        output_power_mw=float(total.energy / each),
        output_power_error_mw=float(
            np.std(batches.energy / batches.symbols, ddof=1) / BATCHES**0.5
        ),
        evm=np.where(heard, sindr[:users], 1.0) ** -0.5,
        constellation=np.where(heard[:, None], equalised, 0),
        aclr_db=_aclr_db(in_all),
        aclr_error_db=float(_jackknife_error([_aclr_db(in_all - batch) for batch in emitted])),
    )


def _receivers(scenario: Scenario) -> np.ndarray:
    """Echoes take their phase at the first antenna. That fixes how a seed's noise meets them."""
    rows = scenario.receivers.reshape(scenario.subcarriers, -1, scenario.antennas).copy()
    echoes = rows[:, scenario.users :]
    echoes *= phases_of(np.reshape(scenario.target_gain, (-1, 1)) * echoes[..., :1].conj())
    return rows


def _symbols_on_each_subcarrier(scenario: Scenario, asked: int | None, oversampling: int) -> int:
    is_wide, antennas = scenario.subcarriers > 1, scenario.antennas
    fewest = max(BATCHES, 4 * scenario.streams) if is_wide else 4 * BATCHES * scenario.streams
    if asked is None:
        samples = _WAVEFORM_SAMPLES // oversampling if is_wide else _PLAIN_SAMPLES
        asked = min(_USUAL_SYMBOLS, samples // antennas)
    else:
        asked = _arguments.integer("symbols", asked, 1 if is_wide else fewest, 10**9)
    each = max(fewest, math.ceil(asked / scenario.subcarriers))
    # The jackknife's correction for bias takes batches of one size.
    return BATCHES * math.ceil(each / BATCHES) if is_wide else each


def _sindr_with_error(
    total: Moments, batches: Moments, users: int
) -> tuple[np.ndarray, np.ndarray]:
    """By the jackknife: how the estimate moves when one batch is left out."""
    rests = [Moments(*map(np.subtract, total, batch)) for batch in zip(*batches, strict=True)]
    if len(total.gram) == 1:
        return _sindr(total, users)[0], _jackknife_error([_sindr(each, users)[0] for each in rests])
    # A subcarrier has few symbols, so its estimate has a bias that the mean would not remove.
    nats = [_mean_nats(each, users) for each in rests]
    unbiased = BATCHES * _mean_nats(total, users) - (BATCHES - 1) * np.mean(nats, axis=0)
    sindr = np.expm1(np.maximum(unbiased, 0))
    return sindr, (1 + sindr) * _jackknife_error(nats)


def _sindr(moments: Moments, users: int) -> np.ndarray:
    """Of shape (subcarriers, receivers)."""
    gram, cross, received = moments[:3]
    signal = np.sum(cross.conj() * np.linalg.solve(gram, cross), axis=1).real
    own = np.arange(users)
    signal[:, own] = np.abs(cross[:, own, own]) ** 2 / gram[:, own, own].real
    return signal / np.maximum(received - signal, 1e-16 * received)


def _mean_nats(moments: Moments, users: int) -> np.ndarray:
    """Of log(1 + SINDR), less the gain that a fit to Gaussian signals makes by chance."""
    _, streams, receivers = moments.cross.shape
    fitted = np.where(np.arange(receivers) < users, 1, streams)
    by_chance = digamma(moments.symbols) - digamma(moments.symbols - fitted)
    return np.log1p(_sindr(moments, users)).mean(axis=0) - by_chance


def _aclr_db(emitted: np.ndarray) -> float:
    """As in the prediction, no leakage scores 300 dB. The FFT's rounding counts as none."""
    inside, outside = emitted[0], emitted[1:].max()
    return 10 * math.log10(inside / outside) if outside > 1e-27 * inside else 300.0


def _jackknife_error(estimates: ArrayLike) -> np.ndarray:
    return np.std(np.asarray(estimates), axis=0) * math.sqrt(BATCHES - 1)
