"""What lies between a precoder and the receivers: amplifiers, then channels."""

import dataclasses
import functools
from dataclasses import dataclass, field

import numpy as np

from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.band import Band
from manifold_isac.model.distortion import DistortionForm
from manifold_isac.model.distortion_forms import distortion_form, works
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.wideband import band_distortion_form

# The rows of the receivers under this key, and those of each metric's probes under its name.
Rows = dict[str, np.ndarray]
RECEIVERS = "receivers"


@dataclass(frozen=True, eq=False)
class Link:
    """Amplifiers and channels, with no opinion on what should arrive.

    Attributes:
        receivers: The channel to each user, then to each target, in units of its noise. Its shape
            is (receivers, inputs), after a subcarrier axis if the band is wide.
        feeds: Which input, or row of the precoder, drives each antenna.
        terms: How much of the amplifier's series is summed.
        probes: Further channel rows, by name, at which only the linear amplitudes matter.
        form: "auto", or the form of the distortion: "dense", "factored", or "score" for any size
            but without derivatives.
        phase_variance: Of each phase shifter's error, in rad^2. A plain `Reception` ignores it.
    """

    receivers: np.ndarray
    users: int
    streams: int
    feeds: np.ndarray
    amplifier: Amplifier
    terms: int
    band: Band = field(default=Band())
    probes: Rows = field(default_factory=dict)
    form: str = "auto"
    phase_variance: float = 0.0

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        terms: int,
        probes: Rows | None = None,
        *,
        group: int = 1,
        form: str = "auto",
    ) -> "Link":
        band = Band.of(scenario.subcarriers, group)
        receivers = scenario.receivers
        return cls(
            receivers if band.is_wide else receivers.reshape(receivers.shape[-2:]),
            scenario.users,
            scenario.streams,
            np.arange(scenario.antennas),
            scenario.amplifier,
            terms,
            band,
            probes or {},
            form,
        )

    @property
    def inputs(self) -> int:
        return self.receivers.shape[-1]

    @property
    def copies(self) -> int:
        """How many antennas each input drives."""
        return len(self.feeds) // self.inputs

    @property
    def shape(self) -> tuple[int, int]:
        """Of the precoder as one matrix."""
        return self.inputs, self.band.groups * self.streams

    @functools.cached_property
    def rows(self) -> Rows:
        return {RECEIVERS: self.receivers, **self.probes}

    @functools.cached_property
    def wanted(self) -> np.ndarray:
        """1 where a receiver wants a stream and 0 where it suffers from it. Echoes use them all."""
        wanted = np.ones((self.receivers.shape[-2], self.streams))
        wanted[: self.users] = np.eye(self.users, self.streams)
        return wanted

    @functools.cached_property
    def unwanted(self) -> np.ndarray:
        return 1 - self.wanted

    @functools.cached_property
    def distortion(self) -> DistortionForm:
        """Raises a `ValueError` if the sizes are past the limits."""
        sizes = self.streams, self.inputs, self.receivers.shape[-2]
        if self.band.is_wide and self.terms > 1:
            return band_distortion_form(self.amplifier, self.terms, self.band, self.form)
        return distortion_form(self.amplifier, self.terms, *sizes, self.form)

    def check_size(self, inputs: int) -> None:
        """Raises a `ValueError` if this many inputs are past the limits of a gradient."""
        if not self.band.is_wide:
            distortion_form(self.amplifier, self.terms, self.streams, inputs, len(self.receivers))

    def work(self, inputs: int) -> int:
        """The multiply-adds, roughly, of a reception and its gradient with this many inputs."""
        receivers, subcarriers = self.receivers.shape[-2], self.band.subcarriers
        factored, dense = works(self.terms, self.streams, inputs, receivers)
        distortion = dense * self.terms if self.band.is_wide else min(factored, dense)
        linear = (
            12 * receivers * (self.streams * inputs + self.inputs) + 400 * self.streams * inputs
        )
        return subcarriers * (distortion + linear)

    def behind(self, phases: np.ndarray) -> "Link":
        """The link of the RF chains, through subarrays with `phases` of shape (chains, size).

        Phase shifters commute with the amplifier, and all antennas of a subarray have one drive.
        So the chains are a digital array on the channel that the phases form.
        """
        rows = {
            name: np.vecdot(phases.conj(), by_subarray(rows, phases.shape))
            for name, rows in self.rows.items()
        }
        return self._with_rows(rows, self.feeds // phases.shape[1])

    def reordered(self, order: np.ndarray) -> "Link":
        """The same antennas, with input i driving antenna `order[i]`."""
        rows = {name: rows.take(order, axis=-1) for name, rows in self.rows.items()}
        return self._with_rows(rows, np.argsort(order))

    def _with_rows(self, rows: Rows, feeds: np.ndarray) -> "Link":
        return dataclasses.replace(self, receivers=rows.pop(RECEIVERS), probes=rows, feeds=feeds)


def by_subarray(rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Splits the axis of the antennas into (chains, size)."""
    return rows.reshape(*rows.shape[:-1], *shape)
