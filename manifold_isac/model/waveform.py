"""Random symbols through the precoder and the actual nonlinearity, with no Bussgang formula."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from manifold_isac._numerics import complex_normal
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.limits import check_entries

_QAM_ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
MODULATIONS = ("gaussian", *_QAM_ORDERS)

BATCHES = 32
_SAMPLES_AT_ONCE = 2**18
_SAMPLES_IN_CACHE = 2**14
_SHOWN = 3000


class Moments(NamedTuple):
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


class Capture(NamedTuple):
    """What a transmission leaves. `moments` and `emitted` have a first axis of batches.

    Attributes:
        emitted: The energy in the band, below it and above it.
        shown: The first received symbols, of shape (subcarriers, receivers, symbols).
    """

    moments: Moments
    emitted: np.ndarray
    shown: np.ndarray


@dataclass(frozen=True, eq=False)
class Transmitter:
    """Sends symbols in `BATCHES` batches, whose spread gives the sampling error.

    Attributes:
        precoders: Of shape (subcarriers, antennas, streams).
        oversampling: How many bands fit into the sampling rate. It is at least 3.
    """

    amplifier: Amplifier
    precoders: np.ndarray
    modulation: str
    oversampling: int
    rng: np.random.Generator

    def send(self, receivers: np.ndarray, symbols: int) -> Capture:
        """This many symbols on each subcarrier, to `receivers` in units of the band's noise.

        A single carrier is sampled once a symbol. It has no spectrum, so `emitted` stays zero.
        """
        subcarriers, antennas, streams = self.precoders.shape
        listeners = receivers.shape[1]
        check_entries("simulate", BATCHES * subcarriers * streams * (streams + listeners))
        batches = BATCHES, subcarriers
        sums = Moments(
            np.zeros((*batches, streams, streams), complex),
            np.zeros((*batches, streams, listeners), complex),
            np.zeros((*batches, listeners)),
            np.zeros(BATCHES),
            np.diff(np.linspace(0, symbols, BATCHES + 1).astype(int)),
        )
        emitted, shown = np.zeros((BATCHES, 3)), np.empty((subcarriers, listeners, 0), complex)
        samples = 1 if subcarriers == 1 else subcarriers * self.oversampling
        step = max(1, _SAMPLES_AT_ONCE // (samples * antennas))
        for batch, count in enumerate(sums.symbols):
            for first in range(0, count, step):
                sent = self._draw(subcarriers, streams, min(step, count - first))
                if subcarriers == 1:
                    radiated = self.amplifier(self.precoders[0] @ sent[0])[None]
                    sums.energy[batch] += np.vdot(radiated, radiated).real
                else:
                    radiated, energies = self._amplified(self.precoders @ sent)
                    emitted[batch] += energies[:3]
                    sums.energy[batch] += energies[3]
                received = receivers @ radiated
                received += complex_normal(self.rng, received.shape) / math.sqrt(subcarriers)
                sums.gram[batch] += sent @ sent.conj().mT
                sums.cross[batch] += sent @ received.conj().mT
                sums.received[batch] += np.vecdot(received, received).real
                if (room := math.ceil(_SHOWN / subcarriers) - shown.shape[2]) > 0:
                    shown = np.concatenate([shown, received[..., :room]], axis=2)
        return Capture(sums, emitted, shown)

    def emitted_by_one_carrier(self, symbols: int) -> np.ndarray:
        """`Capture.emitted` for about this many symbols, with pulses that fill the band evenly."""
        (precoder,), emitted = self.precoders, np.zeros((BATCHES, 3))
        length = 2 ** int(np.clip(math.log2(max(symbols / BATCHES, 1)) - 2, 4, 8))
        step = max(1, _SAMPLES_AT_ONCE // (length * self.oversampling * len(precoder)))
        blocks = max(1, round(symbols / (BATCHES * length)))
        for total in emitted:
            for first in range(0, blocks, step):
                sent = self._draw(length, precoder.shape[1], min(step, blocks - first))
                spectra = fft.fftshift(fft.fft(sent, axis=0, norm="forward"), axes=0)
                total += self._amplified(precoder @ spectra)[1][:3]
        return emitted

    def _amplified(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output in the band, and its energy in the band, below it, above it and in all.

        Both spectra have the shape (subcarriers, antennas, blocks). A block is one period of the
        waveform, as a receiver sees it once it has dropped a cyclic prefix.
        """
        count = len(spectra)
        size = fft.next_fast_len(self.oversampling * count)
        inputs, energies = spectra.reshape(count, -1).T, np.zeros(size)
        outputs, step = np.empty_like(inputs), max(1, _SAMPLES_IN_CACHE // size)
        for first in range(0, len(inputs), step):
            waveforms = fft.ifft(inputs[first : first + step], size, norm="forward")
            bins = fft.fft(self.amplifier(waveforms), norm="forward", overwrite_x=True)
            outputs[first : first + step] = bins[:, :count]
            energies += np.sum(bins.real**2 + bins.imag**2, axis=0)
        bands = energies[:count], energies[-count:], energies[count : 2 * count], energies
        return outputs.T.reshape(spectra.shape), np.array([band.sum() for band in bands])

    def _draw(self, *shape: int) -> np.ndarray:
        """Symbols of unit mean power."""
        if self.modulation == "gaussian":
            return complex_normal(self.rng, shape)
        order = _QAM_ORDERS[self.modulation]
        side = math.isqrt(order)
        levels = 2.0 * self.rng.integers(side, size=(*shape, 2)) - (side - 1)
        return levels.view(complex)[..., 0] / math.sqrt(2 * (order - 1) / 3)
