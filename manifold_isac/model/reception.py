"""What arrives from one precoder, and the one backward pass that every metric shares.

A derivative by a complex array is taken by its conjugate. Pymanopt's gradient is twice that.
In a wide band, arrays over receivers and probes have a leading subcarrier axis.
"""

import copy
import functools

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.model.emission import Emission, FlatEmission
from manifold_isac.model.link import RECEIVERS, Link, Rows
from manifold_isac.model.wideband import BandEmission


class Reception:
    """Each stream's linear amplitude at each receiver, the distortion there, and the drives.

    Args:
        link: The amplifiers and channels.
        precoder: One matrix, of `link.shape`.
        rows: In place of `link.rows`, and of the same shapes.

    Attributes:
        drives: The mean input power behind each row of the precoder.
        amplitudes: g B F, with a row for each receiver and a column for each stream.
        probed: The same for each of the link's probes, by name.
        signal, interference, distortion: Powers at each receiver, in units of its noise.
        impairment: Noise plus interference plus distortion.
        sindr: Signal over impairment.
    """

    def __init__(self, link: Link, precoder: np.ndarray, rows: Rows | None = None) -> None:
        self.link, self.precoder = link, precoder
        self.rows = rows = rows or link.rows
        self.drives = row_powers(precoder)
        self._streams = link.band.streams(precoder)
        self._distortion = link.distortion(self._streams, self.drives, rows[RECEIVERS])
        self._outputs = (self._streams * self._distortion.gains).mT
        self.amplitudes = rows[RECEIVERS] @ self._outputs
        self.probed = {name: rows[name] @ self._outputs for name in link.probes}
        powers = np.square(np.abs(self.amplitudes))
        self.signal = np.vecdot(powers, link.wanted)
        self.interference = np.vecdot(powers, link.unwanted)
        self.distortion = self._distortion.powers
        self.impairment = 1 + self.interference + self.distortion
        self.sindr = self.signal / self.impairment

    @property
    def nominal(self) -> "Reception":
        """The reception without phase errors."""
        return self

    @property
    def emitted(self) -> np.ndarray:
        """The power in mW that all antennas radiate in the band, below it and above it."""
        return self.link.copies * self._emission.powers

    @property
    def output_powers(self) -> np.ndarray:
        """The mean output power of an amplifier at each of the drives."""
        return self.link.amplifier.power_curve(self.drives)

    def with_probes(self, probes: Rows) -> "Reception":
        """The same, with the amplitudes at these probes. It has no gradient by them."""
        twin = copy.copy(self)
        twin.rows = self.rows | probes
        twin.probed = {name: rows @ self._outputs for name, rows in probes.items()}
        return twin

    @functools.cached_property
    def _emission(self) -> Emission:
        form = BandEmission if self.link.band.is_wide else FlatEmission
        return form(self.link.amplifier, self.link.terms, self._streams, self.drives)

    def gradient(self, by: "Sensitivity") -> np.ndarray:
        """The gradient by the precoder of a function that has these derivatives."""
        return self.gradients(by, by_rows=False)[0]

    def gradients(self, by: "Sensitivity", by_rows: bool = True) -> tuple[np.ndarray, Rows]:
        """The gradients by the precoder and, on request, by `rows`.

        With G the rows (receivers, inputs), F the precoder (inputs, streams), B(p) the gains, and
        Z the derivative by the amplitudes G B F, the linear part has the derivatives

            by F:  B^H G^H Z + 2 Re(B'(p) diag(F Z^H G)) F        by G:  Z (B F)^H.

        The second term is the path through the drives p. Distortion and emission add theirs.
        """
        link, streams, distortion = self.link, self._streams, self._distortion
        by_powers = np.where(link.wanted, by.signal[..., None], by.interference[..., None])
        by_amplitudes = {RECEIVERS: by_powers * self.amplitudes, **by.probed}
        back = by_amplitudes[RECEIVERS].conj().mT @ self.rows[RECEIVERS]
        for name, adjoint in by.probed.items():
            back += adjoint.conj().mT @ self.rows[name]

        by_streams, by_drives, by_receivers = distortion.derivatives(by.distortion, by_rows)
        by_gains = np.add.reduce((back * streams).reshape(-1, len(self.drives)), 0)
        by_drives = 2 * (by_gains * distortion.gain_slopes).real + (by_drives + by.drives)
        by_streams = (back * distortion.gains).conj() + by_streams
        if by.emitted is not None:
            more_by_streams, more_by_drives = self._emission.derivatives(
                self.link.copies * by.emitted
            )
            by_streams += more_by_streams
            by_drives += more_by_drives
        gradient = link.band.gather(by_streams)
        gradient += by_drives[:, None] * self.precoder
        gradient *= 2
        if not by_rows:
            return gradient, {}
        conjugate = 2 * self._outputs.conj().mT
        gradients = {name: adjoint @ conjugate for name, adjoint in by_amplitudes.items()}
        gradients[RECEIVERS] += 2 * by_receivers
        return gradient, gradients


class Sensitivity:
    """The derivatives of one real function by what a reception holds. Metrics add to them.

    Attributes:
        signal, interference, distortion, drives, probed, emitted: By the reception's namesakes.
    """

    def __init__(self, reception: Reception) -> None:
        self._reception = reception
        self.signal, self.interference, self.distortion = np.zeros((3, *reception.signal.shape))
        self.drives: np.ndarray | float = 0.0
        self.probed: Rows = {}
        self.emitted: np.ndarray | None = None

    @property
    def nominal(self) -> "Sensitivity":
        """The derivatives by the reception without phase errors."""
        return self if self._reception.nominal is self._reception else self._by_nominal

    @functools.cached_property
    def _by_nominal(self) -> "Sensitivity":
        return Sensitivity(self._reception.nominal)

    def add_sindr(self, by_sindr: np.ndarray) -> None:
        by_signal = by_sindr / self._reception.impairment
        by_impairment = by_signal * self._reception.sindr
        self.signal += by_signal
        self.interference -= by_impairment
        self.distortion -= by_impairment

    def add_probed(self, name: str, by_amplitudes: np.ndarray) -> None:
        self.probed[name] = by_amplitudes + self.probed.get(name, 0)

    def add_emitted(self, by_emitted: np.ndarray) -> None:
        self.emitted = by_emitted if self.emitted is None else self.emitted + by_emitted

    def leverage(self) -> float:
        """The function's change per relative change of the powers that it depends on most."""
        reception = self._reception
        total = np.vdot(abs(self.signal), reception.signal)
        for name, adjoint in self.probed.items():
            total += np.vdot(abs(adjoint), abs(reception.probed[name]))
        if self.emitted is not None:
            total += abs(self.emitted) @ reception.emitted
        if not isinstance(self.drives, float):
            total += abs(self.drives) @ reception.drives
        return float(
            total or np.vdot(abs(self.interference + self.distortion), reception.impairment)
        )
