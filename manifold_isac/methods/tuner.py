"""The stage that turns a tunable channel's variables into the rows of a link."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd
import autograd.numpy as anp
import numpy as np

from manifold_isac._problems import Point
from manifold_isac.manifolds.common import is_embedded
from manifold_isac.methods.transmitter import Amplitudes, Block
from manifold_isac.metrics.goal import Aim, Bound
from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack, Reads
from manifold_isac.model.array import Wavefronts
from manifold_isac.model.reception import RECEIVERS, Link, Reception, Rows, Sensitivity
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.tunable import Audience, TunableChannel, Tuned


class Tuning(NamedTuple):
    """A link's rows at some variables.

    Attributes:
        positions: The antennas', if they move.
        pull_back: From the gradients by the rows and by the positions, to those by the variables.
            A stack of gradients by the receivers' rows alone will do too.
    """

    rows: Rows
    positions: np.ndarray | None
    pull_back: Callable[[Rows, Any], Point]


@dataclass(frozen=True, eq=False)
class Tuner:
    """Scales a tunable channel to the noise, and has the targets' rows and the probes follow it."""

    channel: TunableChannel
    scenario: Scenario
    link: Link
    aim: Aim

    def traced(self, point: Point) -> tuple[Rows, Any]:
        """The rows and the positions, by formulas that autograd traces."""
        tuned = self.channel.traced(point)
        rows = {RECEIVERS: self._receivers(tuned)} | self._probes(tuned[1:])
        return self.link.rows | {
            name: it[..., self._order] for name, it in rows.items()
        }, tuned.positions

    def at(self, point: Point) -> Tuning:
        tuned, to_variables = self.channel.at(point)
        rows, from_probes = {RECEIVERS: self._receivers(tuned)}, None
        # Autograd takes no None, so what the probes follow goes by its place in `Tuned`.
        moving = {index: it for index, it in enumerate(tuned) if index and it is not None}
        if self.link.probes and moving:
            from_probes, (probes, _) = autograd.make_vjp(self._probes_and_input)(moving)
            rows |= probes

        def pull_back(by_rows: Rows, by_positions: Any) -> Point:
            by_rows = {name: by[..., self.link.wires] for name, by in by_rows.items()}
            by = list(self._by_tuned(tuned, by_rows.pop(RECEIVERS), by_positions))
            if by_rows and from_probes is not None:
                cotangents = {
                    name: np.conj(by_rows.get(name, 0 * it)) for name, it in probes.items()
                }
                zeros = {index: 0 * it for index, it in moving.items()}
                for index, more in from_probes((cotangents, zeros)).items():
                    by[index] = by[index] + more.conj()
            return to_variables(Tuned(*by))

        return Tuning(self._wired(rows), tuned.positions, pull_back)

    def jacobians(
        self, point: Point, tuning: Tuning, reception: Reception, amplitudes: Amplitudes
    ) -> dict[str, Block]:
        """An amplitude is a receiver's row times a component, so it is linear in that row."""
        variables = self.channel.variables
        if not all(map(is_embedded, variables.manifolds.values())):
            return {}
        count = len(amplitudes.rows)
        by_inputs = np.zeros((2, count, *amplitudes.reception.input_rows[RECEIVERS].shape), complex)
        by_inputs[:, range(count), amplitudes.rows] = np.multiply.outer(
            [1, 1j], amplitudes.components.conj()
        )
        stack = reception.by_antenna_rows({RECEIVERS: by_inputs.reshape(-1, *by_inputs.shape[2:])})
        blocks = {}
        for name, by in tuning.pull_back(stack, 0.0).items():
            tangents = np.array(
                [variables.manifolds[name].projection(point[name], it) for it in by]
            )
            blocks[name] = Block(tangents.reshape(len(by), -1).view(float), variables.lengths[name])
        return blocks

    def starts(
        self, weights: np.ndarray, power: float, rng: np.random.Generator
    ) -> Iterator[Point]:
        """For the sum of rates with these weights, at this output power."""
        scenario = self.scenario
        snrs = power / scenario.by_row(scenario.noise_mw)
        minds_shape = bool(self.link.probes)
        audience = Audience(scenario.by_row(weights, 0), snrs, self._in_sight, minds_shape)
        return self.channel.starts(audience, rng)

    def _in_sight(self, positions: Any) -> Any:
        if positions is None:
            return self._fixed_echoes
        return self.scenario.echoes_in_sight(self.scenario.transmit_array.moved(positions))

    @functools.cached_property
    def _fixed_echoes(self) -> np.ndarray:
        echoes = self.scenario.echoes_in_sight()
        return np.broadcast_to(echoes, self.scenario.channel.shape[:-2] + echoes.shape[-2:])

    @functools.cached_property
    def _scales(self) -> np.ndarray:
        return self.scenario.by_row(self.scenario.noise_mw)[:, None] ** -0.5

    def _receivers(self, tuned: Tuned) -> Any:
        if tuned.channel.shape != self.scenario.channel.shape:
            shapes = f"{self.scenario.channel.shape} and then {tuned.channel.shape}"
            raise ValueError(f"the tunable channel's function returned the shapes {shapes}")
        echoes = self._in_sight(tuned.positions)
        paths = self.scenario.target_paths if tuned.target_paths is None else tuned.target_paths
        rows = anp.concatenate([tuned.channel, self.scenario.with_paths(echoes, paths)], axis=-2)
        return anp.reshape(self._scales * rows, self.link.receivers.shape)

    def _by_tuned(self, tuned: Tuned, by_receivers: np.ndarray, by_positions: Any) -> Tuned:
        stack = by_receivers.shape[: by_receivers.ndim - self.link.receivers.ndim]
        shape = *stack, *tuned.channel.shape[:-2], *by_receivers.shape[-2:]
        by_rows, rows = (self._scales * by_receivers).reshape(shape), tuned.channel.shape[-2]
        by_channel, by_echoes = by_rows[..., :rows, :], by_rows[..., rows:, :]
        if tuned.positions is not None:
            fronts = (Wavefronts(tuned.positions, *places) for places in self.scenario.echo_places)
            slopes = np.concatenate([each.by_position() for each in fronts])
            by_leads = -2 * np.pi * (by_echoes.conj() * self._in_sight(tuned.positions)).imag
            by_positions = by_positions + np.sum(by_leads[..., None] * slopes, axis=-3)
        return Tuned(by_channel, by_echoes[..., : self.scenario.targets, :], by_positions)

    def _probes(self, moving: tuple[Any, ...]) -> Rows:
        (paths, positions), scenario = moving, self.scenario
        array = scenario.transmit_array
        array = array if positions is None else array.moved(positions)
        paths = scenario.target_paths if paths is None else paths
        metrics = (term.metric for term in self.aim.terms)
        return {key: rows for it in metrics for key, rows in it.probes_for(array, paths).items()}

    def _probes_and_input(self, moving: Any) -> Any:
        """Some probes follow nothing, and autograd warns of an output that is constant."""
        return autograd.tuple((autograd.dict(self._probes((moving.get(1), moving.get(2)))), moving))

    def _wired(self, rows: Rows) -> Rows:
        return self.link.rows | {name: it.take(self._order, -1) for name, it in rows.items()}

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.link.wires)


class Spacing(Metric):
    """The distance between each two antennas. It is reported as the least."""

    name, unit, scale, reads = "spacing", "wavelengths", LOGARITHMIC, Reads(0)

    @functools.cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.scenario.antennas, 1)

    @property
    def size(self) -> int:
        return len(self._pairs[0])

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        positions, (firsts, seconds) = reception.positions, self._pairs
        positions = self.scenario.transmit_array.positions if positions is None else positions
        offsets = positions[firsts] - positions[seconds]
        distances = anp.sqrt(anp.sum(offsets**2, axis=1) + 1e-100)

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            pulls, gradient = (weights / distances)[:, None] * offsets, np.zeros(positions.shape)
            np.add.at(gradient, firsts, pulls)
            np.subtract.at(gradient, seconds, pulls)
            by.positions += gradient

        return distances, pull_back


def with_spacing(aim: Aim, scenario: Scenario, channel: TunableChannel | None) -> Aim:
    """The aim, and the bound on the antennas' spacing if the channel's manifold leaves it open."""
    if channel is None or not channel.open_spacing:
        return aim
    bound = Bound(Spacing(scenario), "at_least", channel.open_spacing, is_budget=True)
    return Aim(aim.goal, (*aim.bounds, bound))
