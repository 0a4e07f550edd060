"""A precoder in its analog and digital parts."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Beamformer:
    """Digital weights, and the phase shifters behind them if there are any.

    Attributes:
        digital: One row per RF chain and one column per user.
        phases: Unit-modulus entries: (chains, antennas per chain) in a partially connected array,
            (antennas, chains) in a fully connected one.
    """

    digital: np.ndarray
    phases: np.ndarray | None = None
    fully_connected: bool = False

    @property
    def precoder(self) -> np.ndarray:
        if self.phases is None:
            return self.digital
        if self.fully_connected:
            return self.phases @ self.digital
        return (self.phases[:, :, None] * self.digital[:, None]).reshape(self.phases.size, -1)

    @property
    def analog(self) -> np.ndarray | None:
        """The phase shifters as a matrix of shape (antennas, chains)."""
        if self.phases is None or self.fully_connected:
            return self.phases
        chains, size = self.phases.shape
        blocks = np.zeros((chains, size, chains), complex)
        blocks[range(chains), :, range(chains)] = self.phases
        return blocks.reshape(-1, chains)

    @property
    def has_idle_phases(self) -> bool:
        """Whether each chain feeds one antenna, so that its weights can do all that phases do."""
        return self.phases is not None and not self.fully_connected and self.phases.shape[1] == 1

    def with_digital(self, digital: np.ndarray) -> "Beamformer":
        return Beamformer(digital, self.phases, self.fully_connected)

    def quantized(self, bits: int, turns: np.ndarray | None = None) -> "Beamformer":
        """Rounds the phases to multiples of 2 pi / 2^bits.

        A chain's common phase can move into its digital weights, so each chain is first turned to
        where rounding costs least, or else by its angle in `turns`.
        """
        assert self.phases is not None
        step, along_chain = 2 * np.pi / 2**bits, 0 if self.fully_connected else 1
        angles = np.angle(self.phases)
        errors = np.exp(1j * 2**bits * angles).sum(axis=along_chain, keepdims=True)
        offsets = np.angle(errors) / 2**bits if turns is None else turns.reshape(errors.shape)
        phases = np.exp(1j * step * np.round((angles - offsets) / step))
        digital = np.exp(1j * offsets).reshape(-1, 1) * self.digital
        return Beamformer(digital, phases, self.fully_connected)


def fitted(precoder: np.ndarray, phases: np.ndarray, fully_connected: bool) -> Beamformer:
    """These phase shifters, with the digital weights that come nearest to `precoder`."""
    if fully_connected:
        return Beamformer(np.linalg.lstsq(phases, precoder, rcond=1e-12)[0], phases, True)
    blocks = precoder.reshape(*phases.shape, -1)
    return Beamformer((phases.conj()[:, None] @ blocks)[:, 0] / phases.shape[1], phases)
