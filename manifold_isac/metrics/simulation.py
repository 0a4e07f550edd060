"""Measurements on a simulated transmission, beside what the model predicts.

Random symbols pass through the precoder and the actual nonlinearity, with no Bussgang formula.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import digamma

from manifold_isac import _arguments
from manifold_isac._arguments import Seed
from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.metrics.evaluation import Evaluation, measure
from manifold_isac.model.limits import check_entries
from manifold_isac.model.ofdm import fft_size
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import exact_reception
from manifold_isac.model.scenario import Scenario, checked_precoder

QAM_ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
MODULATIONS = ("gaussian", *QAM_ORDERS)
_USUAL_SYMBOLS = 200_000
# What a default run may pass through the amplifiers: plain samples, and those that need FFTs.
_PLAIN_SAMPLES = 2**27
_WAVEFORM_SAMPLES = 2**24

_BATCHES = 32
_SAMPLES_AT_ONCE = 2**18
_SAMPLES_IN_CACHE = 2**14
_SHOWN = 3000
# The cyclic extension at each end of a block that a user's transmitter gets, in 1 / bandwidth.
_GUARD = 16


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
        constellation: The first equalised symbols, of shape (users, points). Of a user with
            several streams they are those of the first.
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
    transmitter: Callable[[np.ndarray], ArrayLike] | None = None,
    oversampling: float | None = None,
) -> Simulation:
    """Sends random symbols through a precoder, the amplifiers, the channel and the noise.

    The signal at a receiver is the least-squares fit of the streams that it wants. No Bussgang
    formula enters the measurement. A wide band is sent as oversampled OFDM. A single carrier is
    sampled once a symbol, and sent again with sinc pulses for its ACLR. Users with several antennas
    combine them as a design's `combiners` do. Clutter has a random phase in each symbol, and meets
    the best receive filter.

    Args:
        scenario: The system.
        precoder: F, of `scenario.precoder_shape`, in sqrt(mW).
        modulation: "gaussian", "qpsk", "16qam", "64qam" or "256qam".
        symbols: How many to send on each stream. Memory does not grow with it. Left out, 200000,
            or fewer where that would take more than seconds. In a wide band it counts all
            subcarriers, and is rounded up so that each carries at least 32, and 4 for each stream.
        seed: Seed of the symbols and the noise.
        transmitter: A function to use in place of the amplifiers, such as a model of memory,
            converters or crosstalk. It maps complex baseband samples in sqrt(mW), of shape
            (antennas, time), to outputs of that shape, and is called many times. The band is
            centred on zero frequency. Time runs in order through blocks, each an OFDM symbol or
            a run of single-carrier symbols, which are extended cyclically by 16 / bandwidth at
            both ends. Memory within that leaves no trace of the edges, and the receivers follow
            a delay of whole samples that is no longer. They equalise each subcarrier by one tap,
            so on a single carrier linear memory counts as distortion. The power is not scaled
            back to the budget, and `predicted` is still for the scenario's amplifier.
        oversampling: The sample rate over the bandwidth, from 3 to 64, rounded to give a block a
            whole number of samples. A single carrier is then sent only once, with sinc pulses
            and a matched filter, which removes the distortion outside the band. Left out, the
            rate suits the scenario's amplifier, so give it if the transmitter has memory.
    """
    precoder = checked_precoder(scenario, precoder)
    modulation = _arguments.choice("modulation", modulation, MODULATIONS)
    subcarriers, users, rng = scenario.subcarriers, scenario.users, _arguments.generator(seed)
    reception = received(exact_reception(scenario, precoder))
    predicted = measure(scenario, precoder, reception)
    has_own_rate = oversampling is not None
    if oversampling is None:
        oversampling = max(3, fft_size(1, reception.input_link.terms, neighbours=True, exact=False))
    oversampling = _arguments.real("oversampling", oversampling, 3, 64)
    each = _symbols_on_each_subcarrier(scenario, symbols, oversampling, has_own_rate)

    precoders = precoder.reshape(subcarriers, scenario.antennas, -1)
    amplify = _amplifying(scenario, transmitter)
    transmission = _Transmission(amplify, precoders, modulation, oversampling, has_own_rate, rng)
    batches, emitted, shown = transmission.send(_Listeners(scenario, reception), each)
    if subcarriers == 1 and not has_own_rate:
        samples = min(each // 2, _WAVEFORM_SAMPLES // scenario.antennas)
        emitted = transmission.emitted_by_one_carrier(int(samples // oversampling))

    total = _Moments(*(sums.sum(axis=0) for sums in batches))
    sindr, sindr_error = _sindr_with_error(total, batches, scenario)
    taps = np.linalg.solve(_own(total.gram, scenario), _own(total.cross, scenario)).conj().mT
    theirs = shown[:, : users * scenario.user_streams].reshape(*taps.shape[:3], -1)
    equalised = (np.linalg.pinv(taps) @ theirs)[:, :, 0].transpose(1, 2, 0).reshape(users, -1)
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
            np.std(batches.energy / batches.symbols, ddof=1) / _BATCHES**0.5
        ),
        evm=np.where(heard, sindr[:users], 1.0) ** -0.5,
        constellation=np.where(heard[:, None], equalised, 0),
        aclr_db=_aclr_db(in_all),
        aclr_error_db=float(_jackknife_error([_aclr_db(in_all - batch) for batch in emitted])),
    )


def _amplifying(
    scenario: Scenario, transmitter: Callable[[np.ndarray], ArrayLike] | None
) -> "_Amplifiers | _OwnTransmitter":
    if transmitter is None:
        return _Amplifiers(scenario.amplifier)
    if not callable(transmitter):
        raise ValueError(
            "transmitter must be a function of the samples (antennas, time), "
            f"not {type(transmitter).__name__}"
        )
    return _OwnTransmitter(transmitter, scenario.antennas)


class _Listeners:
    """From what the antennas radiate to a signal for each user's stream and each target."""

    def __init__(self, scenario: Scenario, reception: Any) -> None:
        self._link, self._scenario = reception.input_link, scenario
        self.count = scenario.users * scenario.user_streams + scenario.targets
        self._rows = scenario.receivers.reshape(scenario.subcarriers, -1, scenario.antennas).copy()
        # Echoes take their phase at the first antenna. That fixes how a seed's noise meets them.
        self._targets = np.s_[:, self._link.user_rows : self._link.user_rows + scenario.targets]
        echoes = self._rows[self._targets]
        echoes *= phases_of(np.reshape(scenario.target_gain, (-1, 1)) * echoes[..., :1].conj())
        self._combiners = reception.combiners if scenario.user_antennas > 1 else None
        self._passed, self._noise = None, np.ones(self._rows.shape[:2])[:, : self._targets[1].stop]
        if scenario.scatterers:
            interference, self._passed = reception.filters
            powers = (reception.raw.interference + reception.raw.distortion)[
                ..., -scenario.scatterers :
            ]
            clutter = np.vecdot(np.square(abs(self._passed)), powers[..., None, :])
            self._noise[self._targets] = np.sqrt(np.maximum(1 + interference - clutter, 1))

    def hear(self, radiated: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """In units of the band's noise."""
        signals, clutter = np.split(self._rows @ radiated, [self._noise.shape[1]], axis=1)
        noise = complex_normal(rng, signals.shape) / math.sqrt(len(signals))
        signals = signals + self._noise[..., None] * noise
        if self._passed is not None:
            signals[self._targets] += self._passed @ (
                clutter * phases_of(complex_normal(rng, clutter.shape))
            )
        return signals if self._combiners is None else self._link.combined(signals, self._combiners)


def _symbols_on_each_subcarrier(
    scenario: Scenario, asked: int | None, oversampling: float, has_own_rate: bool
) -> int:
    is_wide, antennas = scenario.subcarriers > 1, scenario.antennas
    fewest = max(_BATCHES, 4 * scenario.streams) if is_wide else 4 * _BATCHES * scenario.streams
    if asked is None:
        samples = (
            int(_WAVEFORM_SAMPLES / oversampling) if is_wide or has_own_rate else _PLAIN_SAMPLES
        )
        asked = min(_USUAL_SYMBOLS, samples // antennas)
    else:
        asked = _arguments.integer("symbols", asked, 1 if is_wide else fewest, 10**9)
    each = max(fewest, math.ceil(asked / scenario.subcarriers))
    # The jackknife's correction for bias takes batches of one size.
    return _BATCHES * math.ceil(each / _BATCHES) if is_wide else each


class _Moments(NamedTuple):
    """Sums over the symbols, with s the streams and y the received signals.

    Attributes:
        gram, cross, received: Those of s s^H, of s y^H and of |y|^2, on each subcarrier.
        energy: That of the output power.
        symbols: How many each subcarrier has carried.
    """

    gram: np.ndarray
    cross: np.ndarray
    received: np.ndarray
    energy: np.ndarray
    symbols: np.ndarray


class _Capture(NamedTuple):
    """What a transmission leaves. `moments` and `emitted` have a first axis of batches.

    Attributes:
        emitted: The energy in the band, below it and above it.
        shown: The first received symbols, of shape (subcarriers, receivers, symbols).
    """

    moments: _Moments
    emitted: np.ndarray
    shown: np.ndarray


@dataclass(frozen=True, eq=False)
class _Transmission:
    """Sends symbols in `_BATCHES` batches, whose spread gives the sampling error.

    Attributes:
        precoders: Of shape (subcarriers, antennas, streams).
        oversampling: How many bands fit into the sampling rate. It is at least 3.
        has_own_rate: Whether that rate is the user's. It then holds exactly, for one carrier too.
    """

    amplify: "_Amplifiers | _OwnTransmitter"
    precoders: np.ndarray
    modulation: str
    oversampling: float
    has_own_rate: bool
    rng: np.random.Generator

    def send(self, receivers: _Listeners, symbols: int) -> _Capture:
        """This many symbols on each subcarrier, to these receivers.

        A single carrier that is sampled once a symbol has no spectrum, so `emitted` stays zero.
        """
        subcarriers, antennas, streams = self.precoders.shape
        listeners = receivers.count
        check_entries("simulate", _BATCHES * subcarriers * streams * (streams + listeners))
        batches = _BATCHES, subcarriers
        sums = _Moments(
            np.zeros((*batches, streams, streams), complex),
            np.zeros((*batches, streams, listeners), complex),
            np.zeros((*batches, listeners)),
            np.zeros(_BATCHES),
            np.diff(np.linspace(0, symbols, _BATCHES + 1).astype(int)),
        )
        emitted, shown = np.zeros((_BATCHES, 3)), np.empty((subcarriers, listeners, 0), complex)
        samples = subcarriers * self.oversampling if subcarriers > 1 or self.has_own_rate else 1
        # A period of a few symbols would not hold the peaks between them.
        fewest = 256 if subcarriers == 1 and self.has_own_rate else 1
        step = max(fewest, int(_SAMPLES_AT_ONCE // (samples * antennas)))
        for batch, count in enumerate(sums.symbols):
            for first in range(0, count, step):
                sent = self._draw(subcarriers, streams, min(step, count - first))
                radiated, energies = self._carried(sent)
                emitted[batch] += energies[:3]
                sums.energy[batch] += energies[3]
                heard = receivers.hear(radiated, self.rng)
                sums.gram[batch] += sent @ sent.conj().mT
                sums.cross[batch] += sent @ heard.conj().mT
                sums.received[batch] += np.vecdot(heard, heard).real
                if (room := math.ceil(_SHOWN / subcarriers) - shown.shape[2]) > 0:
                    shown = np.concatenate([shown, heard[..., :room]], axis=2)
        return _Capture(sums, emitted, shown)

    def emitted_by_one_carrier(self, symbols: int) -> np.ndarray:
        """`_Capture.emitted` for about this many symbols, with pulses that fill the band evenly."""
        (precoder,), emitted = self.precoders, np.zeros((_BATCHES, 3))
        length = 2 ** int(np.clip(math.log2(max(symbols / _BATCHES, 1)) - 2, 4, 8))
        step = max(1, int(_SAMPLES_AT_ONCE // (length * self.oversampling * len(precoder))))
        blocks = max(1, round(symbols / (_BATCHES * length)))
        for total in emitted:
            for first in range(0, blocks, step):
                sent = self._draw(length, precoder.shape[1], min(step, blocks - first))
                total += self._amplified(precoder @ _spectrum_of(sent))[1][:3]
        return emitted

    def _carried(self, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplifiers' outputs for these symbols, and the energies as `_amplified` has them."""
        inputs = self.precoders @ sent
        if len(inputs) > 1:
            return self._amplified(inputs)
        if self.has_own_rate:
            outputs, energies = self._amplified(_spectrum_of(inputs[0].T)[..., None])
            symbols = fft.ifft(fft.ifftshift(outputs, axes=0), axis=0, norm="forward")
            return symbols.T, len(symbols) * energies
        outputs = self.amplify(inputs.transpose(1, 0, 2), 1).transpose(1, 0, 2)
        return outputs, np.array([0, 0, 0, np.vdot(outputs, outputs).real])

    def _amplified(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output in the band, and its energy in the band, below it, above it and in all.

        Both spectra have the shape (subcarriers, antennas, blocks). A block is one period of the
        waveform, as a receiver sees it once it has dropped a cyclic prefix.
        """
        count, antennas, blocks = spectra.shape
        size = round(self.oversampling * count)
        size = size if self.has_own_rate else fft.next_fast_len(size)
        places = np.arange(-count, 2 * count) - count // 2
        below, band, above = places.reshape(3, count) % size
        inputs, energies = spectra.transpose(1, 2, 0), np.zeros(size)
        outputs, step = np.empty_like(inputs), self.amplify.antennas_at_once(blocks * size)
        for first in range(0, antennas, step):
            some = slice(first, first + step)
            bins = np.zeros((*inputs[some].shape[:2], size), complex)
            bins[..., band] = inputs[some]
            waveforms = fft.ifft(bins, norm="forward", overwrite_x=True)
            bins = fft.fft(self.amplify(waveforms, self.oversampling), norm="forward")
            outputs[some] = bins[..., band]
            energies += np.sum(bins.real**2 + bins.imag**2, axis=(0, 1))
        bands = energies[band], energies[below], energies[above], energies
        return outputs.transpose(2, 0, 1), np.array([each.sum() for each in bands])

    def _draw(self, *shape: int) -> np.ndarray:
        """Symbols of unit mean power."""
        if self.modulation == "gaussian":
            return complex_normal(self.rng, shape)
        order = QAM_ORDERS[self.modulation]
        side = math.isqrt(order)
        levels = 2.0 * self.rng.integers(side, size=(*shape, 2)) - (side - 1)
        return levels.view(complex)[..., 0] / math.sqrt(2 * (order - 1) / 3)


def _spectrum_of(symbols: np.ndarray) -> np.ndarray:
    """Of one period of symbols along the first axis, with sinc pulses, from low to high."""
    return fft.fftshift(fft.fft(symbols, axis=0, norm="forward"), axes=0)


@dataclass(frozen=True)
class _Amplifiers:
    """The scenario's amplifiers, on periods of the shape (antennas, blocks, samples)."""

    amplifier: Amplifier

    def antennas_at_once(self, samples: int) -> int:
        return max(1, _SAMPLES_IN_CACHE // samples)

    def __call__(self, periods: np.ndarray, oversampling: float) -> np.ndarray:
        return self.amplifier(periods)


@dataclass(frozen=True)
class _OwnTransmitter:
    """A user's function in their place. It may have memory and a delay, and mix the antennas.

    Attributes:
        delays: In samples, for each oversampling. The first call at that rate finds it.
    """

    function: Callable[[np.ndarray], ArrayLike]
    antennas: int
    delays: dict[float, int] = field(default_factory=dict)

    def antennas_at_once(self, samples: int) -> int:
        return self.antennas

    def __call__(self, periods: np.ndarray, oversampling: float) -> np.ndarray:
        (antennas, blocks, size), guard = periods.shape, round(_GUARD * oversampling)
        check_entries("simulate with a transmitter", antennas * blocks * (size + 2 * guard))
        inputs = periods.take(np.arange(-guard, size + guard), axis=2, mode="wrap")
        inputs = inputs.reshape(antennas, -1)
        outputs = _arguments.finite_array("the transmitter's output", self.function(inputs.copy()))
        if outputs.shape != inputs.shape:
            raise ValueError(
                f"the transmitter must return the shape that it is given, (antennas, time) = "
                f"{inputs.shape}, not {outputs.shape}"
            )
        if np.abs(outputs).max() > 1e50:
            raise ValueError("the transmitter's output exceeds 1e50 sqrt(mW); is it unstable?")
        if oversampling not in self.delays:
            self.delays[oversampling] = _delay(inputs, outputs)
        if abs(delay := self.delays[oversampling]) > guard:
            raise ValueError(
                f"the transmitter delays its output by {delay} samples, and the receivers follow "
                f"only {guard}; remove the delay in the function"
            )
        return outputs.reshape(antennas, blocks, -1)[..., guard + delay : guard + delay + size]


def _delay(inputs: np.ndarray, outputs: np.ndarray) -> int:
    """The lag at which the antennas' outputs best match their inputs, or 0 if they never do."""
    size = fft.next_fast_len(2 * inputs.shape[1])
    correlations = fft.ifft(fft.fft(outputs, size) * fft.fft(inputs, size).conj())
    matches = np.abs(correlations).sum(axis=0)
    perfect = np.linalg.norm(inputs, axis=1) @ np.linalg.norm(outputs, axis=1)
    lag = int(matches.argmax()) if matches.max() > perfect / 2 else 0
    return lag if lag < size / 2 else lag - size


def _sindr_with_error(
    total: _Moments, batches: _Moments, scenario: Scenario
) -> tuple[np.ndarray, np.ndarray]:
    """By the jackknife: how the estimate moves when one batch is left out."""
    rests = [_Moments(*map(np.subtract, total, batch)) for batch in zip(*batches, strict=True)]
    if len(total.gram) == 1:
        sindr, *others = (np.expm1(_nats(each, scenario)[0]) for each in (total, *rests))
        return sindr, _jackknife_error(others)
    # A subcarrier has few symbols, so its estimate has a bias that the mean would not remove.
    nats = [_mean_nats(each, scenario) for each in rests]
    unbiased = _BATCHES * _mean_nats(total, scenario) - (_BATCHES - 1) * np.mean(nats, axis=0)
    sindr = np.expm1(np.maximum(unbiased, 0))
    return sindr, (1 + sindr) * _jackknife_error(nats)


def _own(moments: np.ndarray, scenario: Scenario) -> np.ndarray:
    """Each user's block, of shape (subcarriers, users, streams of one, streams of one)."""
    streams = np.arange(scenario.users * scenario.user_streams).reshape(scenario.users, -1)
    return moments[:, streams[:, :, None], streams[:, None]]


def _nats(moments: _Moments, scenario: Scenario) -> np.ndarray:
    """log(1 + SINDR) of shape (subcarriers, receivers); for a user, the mean over its streams."""
    gram, cross, total = moments[:3]
    signal = np.sum(cross.conj() * np.linalg.solve(gram, cross), axis=1).real
    own, rows = _own(cross, scenario), scenario.users * scenario.user_streams
    fitted = np.sum(own.conj() * np.linalg.solve(_own(gram, scenario), own), axis=2).real
    signal[:, :rows] = fitted.reshape(len(signal), -1)
    nats = np.log1p(signal / np.maximum(total - signal, 1e-16 * total))
    return np.hstack([nats[:, :rows].reshape(fitted.shape).mean(axis=2), nats[:, rows:]])


def _mean_nats(moments: _Moments, scenario: Scenario) -> np.ndarray:
    """Over the subcarriers, less the gain that a fit to Gaussian signals makes by chance."""
    fitted = np.repeat(
        [scenario.user_streams, scenario.streams], [scenario.users, scenario.targets]
    )
    by_chance = digamma(moments.symbols) - digamma(moments.symbols - fitted)
    return _nats(moments, scenario).mean(axis=0) - by_chance


def _aclr_db(emitted: np.ndarray) -> float:
    """As in the prediction, no leakage scores 300 dB. The FFT's rounding counts as none."""
    inside, outside = emitted[0], emitted[1:].max()
    return 10 * math.log10(inside / outside) if outside > 1e-27 * inside else 300.0


def _jackknife_error(estimates: ArrayLike) -> np.ndarray:
    return np.std(np.asarray(estimates), axis=0) * math.sqrt(_BATCHES - 1)
