"""What arrives from one precoder, and the one backward pass that every metric shares.

A `Link` holds the amplifiers and channels. A `Reception` is what a precoder causes on it. Metrics
read a reception and add their derivatives to a `Sensitivity`, which the reception then pulls back.

Metrics see antennas, whatever the wiring. Inside, a subarray counts as one *input*: phase shifters
commute with the amplifier, and all its antennas have one drive. So the RF chains are a digital
array on the channel that the phases form.

A derivative by a complex array is taken by its conjugate. Pymanopt's gradient is twice that.
In a wide band, arrays over receivers and probes have a leading subcarrier axis.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.band import Band
from manifold_isac.model.distortion import DistortionForm, distortion_form
from manifold_isac.model.emission import BandEmission, Emission, FlatEmission
from manifold_isac.model.limits import check_entries
from manifold_isac.model.ofdm import band_distortion_form
from manifold_isac.model.scenario import Scenario

# The rows of the receivers under this key, and those of each metric's probes under its name.
Rows = dict[str, np.ndarray]
RECEIVERS = "receivers"
_SERIES_TOLERANCE = 1e-10
_PLAIN: dict[str, Any] = {"user_antennas": 1, "user_streams": 1, "clutter": None}


@dataclass(frozen=True, eq=False)
class Clutter:
    """What the receiving array has in common between the echoes of targets and scatterers."""

    scenario: Scenario

    @functools.cached_property
    def gram(self) -> np.ndarray:
        return self._gram_of(self.scenario.receive_array)

    def gram_at(self, positions: Any) -> Any:
        """For a receiving array that moves. The positions may be traced."""
        return self._gram_of(self.scenario.receive_array.moved(positions))

    def _gram_of(self, array: AntennaArray) -> Any:
        responses = self.scenario.echo_responses(array)
        return anp.conj(responses) @ anp.swapaxes(responses, -1, -2)


@dataclass(frozen=True, eq=False)
class Link:
    """Amplifiers and channels, with no opinion on what should arrive.

    Attributes:
        receivers: The rows to the users' antennas, the targets and the clutter, in units of their
            noise. Its shape is (rows, inputs), after a subcarrier axis if the band is wide.
        wires: Each antenna's place in the order in which the antennas are wired to the chains.
        terms: How much of the amplifier's series is summed.
        probes: Further channel rows, by name, at which only the linear amplitudes matter.
        form: Of the distortion: "auto" for the fastest; "exact" to fold no term in a band; "score"
            for any size but without derivatives; or "dense" or "factored".
    """

    receivers: np.ndarray
    users: int
    streams: int
    wires: np.ndarray
    amplifier: Amplifier
    terms: int
    band: Band = field(default=Band())
    probes: Rows = field(default_factory=dict)
    form: str = "auto"
    user_antennas: int = 1
    user_streams: int = 1
    clutter: Clutter | None = None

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
            scenario.user_antennas,
            scenario.user_streams,
            Clutter(scenario) if scenario.scatterers else None,
        )

    @property
    def inputs(self) -> int:
        return self.receivers.shape[-1]

    @property
    def copies(self) -> int:
        """How many antennas each input drives."""
        return len(self.wires) // self.inputs

    @functools.cached_property
    def feeds(self) -> np.ndarray:
        """Which input drives each antenna."""
        return self.wires // self.copies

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
        owners = np.arange(self.streams) // self.user_streams
        wanted[: self.user_rows] = (
            np.arange(self.user_rows)[:, None] // self.user_antennas == owners
        )
        wanted[len(wanted) - self.scatterers :] = 0
        return wanted

    @property
    def user_rows(self) -> int:
        return self.users * self.user_antennas

    @property
    def scatterers(self) -> int:
        return 0 if self.clutter is None else self.clutter.scenario.scatterers

    def by_user(self, rows: Any) -> Any:
        """The users' rows of an array, with the axes (..., users, antennas of one, columns)."""
        return rows[..., : self.user_rows, :].reshape(
            (*rows.shape[:-2], self.users, self.user_antennas, -1)
        )

    def combined(self, rows: np.ndarray, combiners: np.ndarray) -> np.ndarray:
        """With a row for each of the users' streams, in place of one for each of their antennas."""
        theirs = combiners.conj().mT @ self.by_user(rows)
        theirs = theirs.reshape(*rows.shape[:-2], -1, rows.shape[-1])
        return np.concatenate([theirs, rows[..., self.user_rows :, :]], axis=-2)

    @functools.cached_property
    def behind_combiners(self) -> "Link":
        """Here with each user's strongest modes for combiners. A reception picks its own."""
        if self.user_antennas == 1:
            return self
        users = self.by_user(self.receivers)
        modes = np.linalg.eigh(users @ users.conj().mT)[1][..., ::-1][..., : self.user_streams]
        rows = self.combined(self.receivers, modes)
        return dataclasses.replace(self, receivers=rows, user_antennas=self.user_streams)

    @functools.cached_property
    def per_stream(self) -> "Link":
        """For closed forms: each stream goes to a user of one antenna, and there is no clutter."""
        if self.user_antennas == 1 and self.clutter is None:
            return self
        link = self.behind_combiners
        rows = link.receivers[..., : len(link.wanted) - self.scatterers, :].copy()
        return dataclasses.replace(self, receivers=rows, users=link.user_rows, **_PLAIN)

    @functools.cached_property
    def of_antenna_pairs(self) -> "Link":
        """With as many rows as `Reception.user_covariances` asks about."""
        count = self.user_rows * (self.user_antennas - 1)
        check_entries("user_antennas", self.band.subcarriers * count * self.inputs)
        return self.towards(np.broadcast_to(0j, (count, self.inputs)))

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

    def behind(self, phases: np.ndarray) -> "Link":
        """The link of the RF chains, through subarrays with `phases` of shape (chains, size)."""
        return self.with_rows(_folded(self.rows, phases))

    @functools.cached_property
    def of_chains(self) -> Callable[[tuple[int, ...]], "Link"]:
        """For phases of any shape, a link that is `behind` them in all but its rows."""
        return functools.cache(lambda shape: self.behind(np.ones(shape)))

    def reordered(self, order: np.ndarray) -> "Link":
        """The same antennas, with input i driving antenna `order[i]`."""
        rows = {name: rows.take(order, axis=-1) for name, rows in self.rows.items()}
        return dataclasses.replace(self.with_rows(rows), wires=np.argsort(order))

    def towards(self, rows: np.ndarray) -> "Link":
        """With these receivers alone. Like targets, they want every stream."""
        return dataclasses.replace(self, receivers=rows, users=0, probes={}, **_PLAIN)

    def with_rows(self, rows: Rows) -> "Link":
        probes = {name: rows[name] for name in self.probes}
        return dataclasses.replace(self, receivers=rows[RECEIVERS], probes=probes)


def by_subarray(rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Splits the axis of the antennas into (chains, size)."""
    return rows.reshape(*rows.shape[:-1], *shape)


class Gradients(NamedTuple):
    """Of one real function, by what a reception was made from.

    Attributes:
        rows: By the antennas' rows, if that was asked for. Rows that the function does not read
            are left out.
        chain_weights: Under phase errors, by the weights of a fully connected array as it sends
            them, with the precoder held.
    """

    weights: np.ndarray
    phases: np.ndarray | None
    rows: Rows
    chain_weights: np.ndarray | None = None


class Reception:
    """Each stream's linear amplitude at each receiver, the distortion there, and the drives.

    Args:
        link: The amplifiers and channels.
        weights: The precoder as one matrix or, with `phases`, one row of it for each subarray.
        phases: Those of a partially connected array, of shape (chains, antennas of one).
        rows: In place of `link.rows`, and of the same shapes.

    Attributes:
        amplitudes: g B F, with a row for each receiver and a column for each stream.
        probed: The same for each of the link's probes, by name.
        signal, interference, distortion: Powers at each receiver, in units of its noise.
        impairment: Noise plus interference plus distortion.
        sindr: Signal over impairment.
        input_link, input_rows, input_drives: For the methods, which use the shortcut for subarrays.
        positions: The antennas', while they are variables.
    """

    positions: Any = None
    # How many streams share each receiver's `sindr`.
    streams_each: Any = 1

    def __init__(
        self,
        link: Link,
        weights: np.ndarray,
        phases: np.ndarray | None = None,
        rows: Rows | None = None,
    ) -> None:
        self.band, self.weights, self.phases = link.band, weights, phases
        self.antenna_link = link
        self.antenna_rows = rows = rows or link.rows
        if phases is not None:
            link, rows = link.of_chains(phases.shape), _folded(rows, phases)
        self.input_link, self.input_rows = link, rows
        self.input_drives = row_powers(weights)
        self._streams = link.band.streams(weights)
        self._distortion = link.distortion(self._streams, self.input_drives, rows[RECEIVERS])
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
    def raw(self) -> "Reception":
        """The reception row by row, before any receiver combines them."""
        return self

    def sensitivity(self) -> "Sensitivity":
        return Sensitivity(self)

    def by_row(self, by: "Sensitivity") -> tuple["Reception", "Sensitivity"]:
        """A reception whose rows each have their own SINDR, and its derivatives."""
        return self, by

    def by_positions(self, by: "Sensitivity") -> Any:
        """The gradient by the antennas' positions, other than through the rows."""
        return by.positions + (0 if by.nominal is by else by.nominal.positions)

    def like(self, link: Link, rows: Rows) -> "Reception":
        """That of the same transmitter on other rows of the antennas."""
        return Reception(link, self.weights, self.phases, rows)

    def user_covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Over each user's antennas: that of its own streams, and that of all else but noise.

        The kernels give only the distortion's power. That on the rows g_i + g_j and g_i + j g_j
        holds the real and the imaginary part of its covariance between i and j.
        """
        link = self.input_link
        amplitudes, wanted = link.by_user(self.amplitudes), link.by_user(link.wanted)
        own, others = (mask * amplitudes @ amplitudes.conj().mT for mask in (wanted, 1 - wanted))
        if self.is_linear:
            return own, others
        rows, (first, second) = link.by_user(self.input_rows[RECEIVERS]), _pairs(link.user_antennas)
        sums = rows[..., first, None, :] + np.array([[1], [1j]]) * rows[..., second, None, :]
        sums = np.ascontiguousarray(sums).reshape(*rows.shape[:-3], -1, link.inputs)
        powers = link.of_antenna_pairs.distortion(self._streams, self.input_drives, sums).powers
        alone = link.by_user(self.distortion[..., None])[..., 0]
        both = powers.reshape(*alone.shape[:-1], -1, 2) @ [1, 1j]
        between = (both - (1 + 1j) * (alone[..., first] + alone[..., second])) / 2
        others[..., first, second] += between
        others[..., second, first] += between.conj()
        return own, others + alone[..., None] * np.eye(link.user_antennas)

    @property
    def is_linear(self) -> bool:
        return self.input_link.terms == 1

    @property
    def precoder(self) -> np.ndarray:
        """F as one matrix, with a row for each antenna."""
        rows = self.weights[self.input_link.feeds]
        return rows if self.phases is None else self._turns * rows

    @property
    def _turns(self) -> np.ndarray:
        assert self.phases is not None
        return self.phases.ravel()[self.input_link.wires, None]

    @property
    def drives(self) -> np.ndarray:
        """Each antenna's mean input power."""
        return self.input_drives[self.input_link.feeds]

    @property
    def output_powers(self) -> np.ndarray:
        """Each antenna's mean output power."""
        return self.input_link.amplifier.power_curve(self.input_drives)[self.input_link.feeds]

    @property
    def emitted(self) -> np.ndarray:
        """The power in mW that all antennas radiate in the band, below it and above it."""
        return self.input_link.copies * self._emission.powers

    def with_probes(self, probes: Rows) -> "Reception":
        """The same, with the amplitudes at these probes. It has no gradient by them."""
        twin = copy.copy(self)
        twin.antenna_rows = self.antenna_rows | probes
        twin.probed = {name: rows @ self._outputs for name, rows in probes.items()}
        return twin

    @functools.cached_property
    def _emission(self) -> Emission:
        link = self.input_link
        form = BandEmission if link.band.is_wide else FlatEmission
        return form(link.amplifier, link.terms, self._streams, self.input_drives)

    def gradients(self, by: "Sensitivity", by_rows: bool = False) -> Gradients:
        """The gradients of a function that has these derivatives.

        Subarrays fold the rows G into G'[r, c] = sum_i G[r, c, i] phases[c, i]. So with Z the
        gradient by G', that by the phases is sum_r Z[r, c] conj(G[r, c, i]), where r runs over the
        receivers, the probes and the subcarriers. That by G is Z[r, c] conj(phases[c, i]).
        """
        phases, link = self.phases, self.input_link
        by_weights, by_folded = self._by_inputs(by, by_rows or phases is not None)
        if phases is None:
            if by.precoder is not None:
                np.add.at(by_weights, link.feeds, 2 * by.precoder)
            return Gradients(by_weights, None, by_folded)
        by_phases: Any = 0
        for name, adjoint in by_folded.items():
            blocks = by_subarray(self.antenna_rows[name], phases.shape)
            products = adjoint.conj()[..., None] * blocks
            by_phases = np.add.reduce(products.reshape(-1, *phases.shape), 0) + by_phases
        by_phases = by_phases.conj()
        if by.precoder is not None:
            np.add.at(by_weights, link.feeds, 2 * by.precoder * self._turns.conj())
            by_phases.flat[link.wires] += 2 * np.vecdot(self.weights[link.feeds], by.precoder)
        return Gradients(by_weights, by_phases, self.by_antenna_rows(by_folded) if by_rows else {})

    def by_antenna_rows(self, by_input_rows: Rows) -> Rows:
        """Turns gradients by `input_rows`, or stacks of them, into gradients by `antenna_rows`."""
        if self.phases is None:
            return by_input_rows
        return {
            name: (adjoint[..., None] * self.phases.conj()).reshape(*adjoint.shape[:-1], -1)
            for name, adjoint in by_input_rows.items()
        }

    def _by_inputs(self, by: "Sensitivity", by_rows: bool) -> tuple[np.ndarray, Rows]:
        """The gradients by the weights and, on request, by the inputs' rows.

        With G the rows (receivers, inputs), F the weights (inputs, streams), B(p) the gains, and
        Z the derivative by the amplitudes G B F, the linear part has the derivatives

            by F:  B^H G^H Z + 2 Re(B'(p) diag(F Z^H G)) F        by G:  Z (B F)^H.

        The second term is the path through the drives p. Distortion and emission add theirs.
        """
        link, rows = self.input_link, self.input_rows
        streams, distortion = self._streams, self._distortion
        by_powers = np.where(link.wanted, by.signal[..., None], by.interference[..., None])
        by_amplitudes = {RECEIVERS: by_powers * self.amplitudes, **by.probed}
        back = by_amplitudes[RECEIVERS].conj().mT @ rows[RECEIVERS]
        for name, adjoint in by.probed.items():
            back += adjoint.conj().mT @ rows[name]
        by_streams, by_drives, by_receivers = distortion.derivatives(by.distortion, by_rows)
        by_gains = np.add.reduce((back * streams).reshape(-1, link.inputs), 0)
        by_drives = 2 * (by_gains * distortion.gain_slopes).real + (by_drives + by.input_drives)
        by_streams = (back * distortion.gains).conj() + by_streams
        if by.emitted is not None:
            more_by_streams, more_by_drives = self._emission.derivatives(link.copies * by.emitted)
            by_streams += more_by_streams
            by_drives += more_by_drives
        gradient = link.band.gather(by_streams)
        gradient += by_drives[:, None] * self.weights
        gradient *= 2
        if not by_rows:
            return gradient, {}
        conjugate = 2 * self._outputs.conj().mT
        gradients = {name: adjoint @ conjugate for name, adjoint in by_amplitudes.items()}
        gradients[RECEIVERS] += 2 * by_receivers
        for name, adjoint in gradients.items():
            if adjoint.ndim > rows[name].ndim:  # All subcarriers share these rows.
                gradients[name] = adjoint.sum(axis=0)
        return gradient, gradients


class Sensitivity:
    """The derivatives of one real function by what a reception holds. Metrics add to them.

    Attributes:
        signal, interference, distortion, drives, probed, emitted, precoder, positions: By the
            reception's namesakes.
    """

    def __init__(self, reception: Reception) -> None:
        self._reception = reception
        self.signal, self.interference, self.distortion = np.zeros((3, *reception.signal.shape))
        self.drives: np.ndarray | float = 0.0
        self.probed: Rows = {}
        self.emitted: np.ndarray | None = None
        self.precoder: np.ndarray | None = None
        self.positions: np.ndarray | float = 0.0

    @property
    def input_drives(self) -> np.ndarray | float:
        if isinstance(self.drives, float):
            return self.drives * self._reception.input_link.copies
        return np.bincount(self._reception.input_link.feeds, self.drives)

    @property
    def nominal(self) -> "Sensitivity":
        """The derivatives by the reception without phase errors."""
        return self if self._reception.nominal is self._reception else self._by_nominal

    @functools.cached_property
    def _by_nominal(self) -> "Sensitivity":
        return self._reception.nominal.sensitivity()

    def copy(self) -> "Sensitivity":
        """One that can be added to, without a change to this one."""
        twin = copy.copy(self)
        for name in "signal", "interference", "distortion", "drives", "probed":
            setattr(twin, name, copy.copy(getattr(self, name)))
        return twin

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

    def add_precoder(self, by_precoder: np.ndarray) -> None:
        self.precoder = by_precoder if self.precoder is None else self.precoder + by_precoder

    def leverage(self) -> float:
        """The function's change per relative change of the powers that it depends on most."""
        reception = self._reception
        total = np.vdot(abs(self.signal), reception.signal)
        for name, adjoint in self.probed.items():
            total += np.vdot(abs(adjoint), abs(reception.probed[name]))
        if self.emitted is not None:
            total += abs(self.emitted) @ reception.emitted
        if not isinstance(self.drives, float) or self.drives:
            total += np.sum(abs(self.drives) * reception.drives)
        if self.precoder is not None:
            total += np.vdot(abs(self.precoder), abs(reception.precoder))
        return float(
            total or np.vdot(abs(self.interference + self.distortion), reception.impairment)
        )


def rescaled(scenario: Scenario, precoder: np.ndarray) -> np.ndarray:
    """The precoder times the one factor at which it spends the whole budget."""
    precoder = precoder / np.abs(precoder).max()
    return scenario.power_budget.scale(Band.of(scenario.subcarriers).matrix(precoder)) * precoder


def exact_terms(scenario: Scenario, matrix: np.ndarray) -> int:
    """How much of the amplifier's series makes this precoder's figures exact."""
    return scenario.amplifier.terms_needed(row_powers(matrix).max(), _SERIES_TOLERANCE)


def exact_reception(scenario: Scenario, precoder: np.ndarray) -> Reception:
    """For scoring: it takes any size that a design does, and has no gradient."""
    matrix = Band.of(scenario.subcarriers).matrix(precoder)
    with np.errstate(over="ignore", invalid="ignore"):
        link = Link.of(scenario, exact_terms(scenario, matrix), form="score")
        reception = Reception(link, matrix)
        power = reception.output_powers.sum()
    if not np.isfinite(power + reception.impairment + reception.sindr).all():
        raise ValueError("precoder is so large that the amplifier model overflows")
    return reception


@functools.cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _folded(rows: Rows, phases: np.ndarray) -> Rows:
    conjugate = phases.conj()
    return {name: np.vecdot(conjugate, by_subarray(it, phases.shape)) for name, it in rows.items()}
