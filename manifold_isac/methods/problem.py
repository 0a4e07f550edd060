"""The design problem: from named variables to a Pymanopt cost, and back to its gradient.

    variables -> transmitter -> precoder --+
              -> tuner -------> rows ------+-> reception -> metrics -> goal and bounds -> cost

Each stage owns its variables and knows only its neighbours.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymanopt

from manifold_isac._numerics import row_powers
from manifold_isac._problems import Point, Variables, numpy_problem
from manifold_isac._units import from_db
from manifold_isac.manifolds.power_curve import UnreachablePowerError
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.preconditioner import gauss_newton
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.transmitter import Amplitudes, Block, Transmitter
from manifold_isac.methods.tuner import Tuner, Tuning, with_spacing
from manifold_isac.metrics.families.power import Drive
from manifold_isac.metrics.families.rates import nats
from manifold_isac.metrics.goal import Aim, Bound, Reading, Standing
from manifold_isac.metrics.metric import Reads
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.band import Band, WideBand
from manifold_isac.model.budget import Budget
from manifold_isac.model.phase_errors import ExpectedReception
from manifold_isac.model.receivers import received
from manifold_isac.model.reception import Link, Reception, Sensitivity
from manifold_isac.model.scenario import Scenario
from manifold_isac.model.subarrays import subarrays
from manifold_isac.model.tunable import TunableChannel
from manifold_isac.solvers.lagrangian import Layout, Penalty

# A design may drive single antennas this far above the mean.
_DRIVE_HEADROOM = 8
# The share of an amplifier's distortion that a design's series may leave out. A bound must hold for
# the whole series, even where the terms that are summed cancel at a receiver.
_SERIES_TOLERANCE = 1e-4
_TOLERANCE_UNDER_BOUNDS = 1e-8
# Softer penalties take more rounds, and stiffer ones more steps that overshoot a bound's kink.
_STRENGTH = 0.3
_SHARED_STRENGTH = 12
_WHOLE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Problem:
    """An aim for a transmitter on a link, as the methods and `solvers.lagrangian` take it.

    Precoders here are single matrices of `link.shape`, with their rows in the order of the wiring.

    Attributes:
        weights: Each receiver's factor on log(1 + SINDR), in the sum for which closed forms and
            starts are made. For the default goal it is the objective.
        may_drop_users: Whether the aim is as content as that sum to leave users out.
        gradient: "analytic", or "autograd" to differentiate the dense formulas.
        tunable: The channel, if it has variables. The link is then that of their start.
    """

    scenario: Scenario
    link: Link
    transmitter: Transmitter
    aim: Aim
    weights: np.ndarray
    may_drop_users: bool
    gradient: str = "analytic"
    tunable: TunableChannel | None = None

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings, tuning: Point | None = None) -> "Problem":
        """With `tuning`, a tunable channel is fixed at those variables, or else at its start."""
        tunable = scenario.tunable
        if tunable is not None and tuning is not None:
            scenario = scenario.tuned(tunable.start | tuning)
        aim, budget = (
            with_spacing(settings.aim(scenario), scenario, tunable),
            settings.budget(scenario),
        )
        terms = scenario.amplifier.terms_needed(_highest_drive(budget), _SERIES_TOLERANCE)
        link = Link.of(scenario, terms, aim.probes, group=settings.subcarrier_group)
        if settings.subarrays != "runs" and settings.rf_chains is not None:
            wiring = subarrays(scenario.transmit_array, settings.rf_chains, settings.subarrays)
            link = link.reordered(wiring.ravel())
        transmitter = Transmitter.of(settings, budget, link.shape)
        return cls(
            scenario, link, transmitter, aim, *aim.stand_in, settings.gradient, scenario.tunable
        )

    # Its kin.

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def with_aim(self, aim: Aim) -> "Problem":
        weights, may_drop_users = aim.stand_in
        return self.replace(aim=aim, weights=weights, may_drop_users=may_drop_users)

    def with_link(self, **changes: Any) -> "Problem":
        link = dataclasses.replace(self.link, **changes)
        transmitter = self.transmitter
        if link.shape != transmitter.shape:
            transmitter = transmitter.replace(shape=link.shape)
        return self.replace(link=link, transmitter=transmitter)

    def with_hardware(self, **changes: Any) -> "Problem":
        return self.replace(transmitter=self.transmitter.replace(**changes))

    def with_phases(self, hybrid: Beamformer) -> "Problem":
        """With its phases held, so that the transmitter's only variable is the weights."""
        return self.replace(transmitter=self.transmitter.holding(hybrid.phases))

    def digital(self) -> "Problem":
        """With a chain for each antenna."""
        if not self.transmitter.has_phases:
            return self
        return self.replace(transmitter=self.transmitter.digital())

    def at(self, tuning: Point) -> "Problem":
        """For starts: with the channel fixed at these variables."""
        if self.tuner is None:
            return self
        return self.replace(link=self.link.with_rows(self.tuner.at(tuning).rows), tunable=None)

    @property
    def has_grids(self) -> bool:
        """Whether some variables can take only a few values."""
        return self.transmitter.needs_discrete_search or bool(
            self.tunable and self.tunable.is_coarse
        )

    def holding(self, draft: Draft) -> "Problem":
        """With those variables fixed at the draft's, whose phases must be on their grid."""
        problem, tunable = self, self.tunable
        if tunable is not None and tunable.is_coarse:
            problem = self.replace(tunable=tunable.coarser(tunable.start | draft.tuning, 1)[0])
        if self.transmitter.phase_bits is None:
            return problem
        return problem.with_phases(draft.beamformer)

    def for_starts(self) -> "Problem":
        """A digital array's, with the weighted sum in place of the aim."""
        problem = self.digital().with_link(probes={}).per_stream()
        return problem.replace(aim=self.aim.as_sum(problem.weights))

    def per_stream(self) -> "Problem":
        """For closed forms, which read no aim: each stream goes to a user of one antenna."""
        if (link := self.link.per_stream) is self.link:
            return self
        of_users, of_targets = np.split(self.weights, [self.link.users])
        weights = np.append(of_users.repeat(self.link.user_streams), of_targets)
        return self.replace(link=link, weights=weights)

    def behind(self, phases: np.ndarray) -> "Problem":
        """For starts and baselines: the chains of fixed subarrays, as a digital array."""
        link = self.link.behind(phases)
        return self.replace(link=link, transmitter=self.transmitter.digital(link.inputs))

    def covering(self, beamformer: Beamformer) -> "Problem":
        """With as long a series as the bounds need, at this beamformer's drives."""
        if not any(bound.metric.reads & Reads.DISTORTION for bound in self.aim.bounds):
            return self
        terms = self.link.amplifier.terms_needed(
            row_powers(beamformer.precoder).max(), _TOLERANCE_UNDER_BOUNDS
        )
        longer = self.with_link(terms=terms) if terms > self.link.terms else self
        try:
            longer.link.check_size(self.transmitter.inputs)
        except ValueError:
            return self
        return longer

    def carriers(self) -> list["Problem"]:
        """For `weighted_sum`: a single carrier with the whole budget at each group's centre."""
        band = self.link.band
        if not isinstance(band, WideBand):
            return [self]
        centres = self.link.receivers[band.firsts + band.sizes // 2]
        return [self.with_link(receivers=rows, band=Band(), probes={}) for rows in centres]

    def joined(self, precoders: list[np.ndarray]) -> np.ndarray:
        """One matrix from the precoders of the `carriers`, each at its group's share of power."""
        return np.hstack(list(np.array(precoders) / self.link.band.factors))

    # What the starts and closed forms ask.

    @property
    def budget(self) -> Budget:
        return self.transmitter.budget

    @functools.cached_property
    def power(self) -> float:
        """The output power of the whole budget, as a sum over the link's inputs."""
        even = np.array([self.budget.even_drive])
        return self.link.inputs * float(self.link.amplifier.power_curve(even)[0])

    @property
    def positions(self) -> np.ndarray | None:
        """Where the antennas are, in the order of the wiring; None for the default line."""
        array, order = self.scenario.transmit_array, np.argsort(self.link.wires)
        return None if array == AntennaArray.linear(array.antennas) else array.positions[order]

    def weighted_sum(self, precoder: np.ndarray) -> float:
        reception = received(Reception(self._scoring_link, precoder))
        return float(self.weights @ (reception.streams_each * nats(reception)))

    def standing(self, beamformer: Beamformer) -> Standing:
        """Of a beamformer as it is, in any wiring and at any power."""
        reception = Reception(self._scoring_link, beamformer.precoder)
        if variance := self.transmitter.phase_variance:
            shared = beamformer.digital if beamformer.fully_connected else None
            reception = ExpectedReception(reception, variance, shared)
        return Reading(self.aim, reception).standing

    @functools.cached_property
    def _scoring_link(self) -> Link:
        """It takes a whole array even where only its chains could be optimised."""
        return self.link if self.link.band.is_wide else dataclasses.replace(self.link, form="score")

    def at_best_level(self, beamformer: Beamformer) -> Beamformer:
        """Under a ceiling, the beamformer at its best power. Otherwise it stays as it is."""
        if not self.budget.is_ceiling:
            return beamformer
        full = self.transmitter.at_full_power(beamformer)
        return self.turned_down(full, self.standing(full))[0]

    def turned_down(self, best: Beamformer, standing: Standing) -> tuple[Beamformer, Standing]:
        """Lowers the drive by a decibel at a time, for as long as that pays."""
        for _ in range(100):
            lower = best.with_digital(from_db(-1 / 2) * best.digital)
            if not (lower_standing := self.standing(lower)).beats(standing):
                break
            best, standing = lower, lower_standing
        return best, standing

    # The Pymanopt problem. Its points are the variables in order.

    @functools.cached_property
    def variables(self) -> Variables:
        if self.tunable is None:
            return Variables(self.transmitter.variables)
        more = self.tunable.variables
        return Variables({**self.transmitter.variables, **more.manifolds}, more.lengths)

    @functools.cached_property
    def tuner(self) -> Tuner | None:
        if self.tunable is None:
            return None
        return Tuner(self.tunable, self.scenario, self.link, self.aim)

    @functools.cached_property
    def searched_aim(self) -> Aim:
        """The aim, and what of the budget the transmitter's manifold cannot hold."""
        if self.transmitter.weights_are_drives or not self.budget.has_equal_shares:
            return self.aim
        shares = Bound(Drive(self.scenario), "exactly", self.budget.even_drive, is_budget=True)
        return Aim(self.aim.goal, (*self.aim.bounds, shares))

    @functools.cached_property
    def layout(self) -> Layout:
        return self.searched_aim.layout

    def point(self, draft: Draft) -> Any:
        """Of a draft in this wiring, brought to the budget."""
        transmitter = self.transmitter
        named = transmitter.point(transmitter.feasible(draft.beamformer))
        return self.variables.point(
            named | (self.tunable.start if self.tunable else {}) | draft.tuning
        )

    def draft(self, point: Any) -> Draft:
        named = self.variables.named(point)
        tuning = {name: it for name, it in named.items() if name not in self.transmitter.variables}
        beamformer = self.transmitter.beamformer(named)
        return Draft(beamformer, standing=self.reading(point).standing, tuning=tuning)

    @functools.cached_property
    def reading(self) -> Any:
        """The aim at a point. Cost, gradient and preconditioner share the last one."""
        aim, link, send = self.searched_aim, self.link, self.transmitter.send
        if self.tuner is None:
            return self.variables.remembering(lambda named: Reading(aim, send(link, named)))

        def read(named: Point) -> Reading:
            tuning = self._tuning(named)
            return Reading(aim, _placed(send(link, named, tuning.rows), tuning.positions))

        return self.variables.remembering(read)

    @functools.cached_property
    def _tuning(self) -> Callable[[Point], Tuning]:
        assert self.tuner is not None
        variables, at = self.tuner.channel.variables, self.tuner.at
        remembered = variables.remembering(at)
        return lambda named: remembered(variables.point(named))

    def values(self, point: Any) -> np.ndarray:
        return self.reading(point).values

    def gradients(self, named: Point, reception: Reception, by: Sensitivity) -> Point:
        """The Euclidean gradient, by each variable, of a function with these derivatives."""
        found = reception.gradients(by, by_rows=self.tuner is not None)
        gradients = self.transmitter.pull_back(named, reception, found)
        if self.tuner is None:
            return gradients
        return gradients | self._tuning(named).pull_back(found.rows, reception.by_positions(by))

    def jacobians(
        self, named: Point, reception: Reception, amplitudes: Amplitudes
    ) -> dict[str, Block]:
        blocks = self.transmitter.jacobians(named, amplitudes)
        if self.tuner is None:
            return blocks
        return blocks | self.tuner.jacobians(named, self._tuning(named), reception, amplitudes)

    def penalized(self, penalty: Penalty | None = None) -> pymanopt.Problem:
        """Without a penalty, the cost of an aim that has one entry and no bounds."""
        variables, read = self.variables, self.reading

        def cost_of(values: Any) -> Any:
            return values[0] if penalty is None else penalty(values)

        def dense_cost(named: Point) -> Any:
            rows, positions = self.tuner.traced(named) if self.tuner else (None, None)
            reception = _placed(self.transmitter.send_densely(self.link, named, rows), positions)
            return cost_of(Reading(self.searched_aim, reception).values)

        def cost(point: Any) -> float:
            # Where no scale brings a point to the budget, the line search must back off.
            if math.isnan(variables.named(point)["weights"].flat[0].real):
                return math.inf
            try:
                return cost_of(read(point).values)
            except UnreachablePowerError:
                return math.inf

        def gradient(point: Any) -> Any:
            reading = read(point)
            by = reading.sensitivity(_WHOLE if penalty is None else penalty.weights(reading.values))
            return variables.point(self.gradients(variables.named(point), reading.reception, by))

        preconditioner = gauss_newton(self, penalty)
        if self.gradient == "autograd":
            return variables.traced_problem(dense_cost, preconditioner)
        return numpy_problem(variables.manifold, cost, gradient, preconditioner)

    def strengths(self, point: Any) -> np.ndarray:
        """First strengths of the penalty, in proportion to the goal's leverage."""
        reading, weights = self.reading(point), np.zeros(sum(self.layout))
        weights[: self.layout.costs] = 1 / self.layout.costs
        leverage = reading.sensitivity(weights).leverage() or 1.0
        # Many entries, such as the drives, share the goal's pull among them.
        sizes = np.array([term.size for term in self.searched_aim.terms])
        shares = np.minimum(_STRENGTH, _SHARED_STRENGTH / np.maximum(sizes, 1))
        strengths = leverage * shares.repeat(sizes)
        strengths[: self.layout.costs] = 1 / leverage
        return strengths


def _placed(reception: Reception, positions: Any) -> Reception:
    reception.positions = reception.nominal.positions = positions
    return reception


def _highest_drive(budget: Budget) -> float:
    return min(_DRIVE_HEADROOM * budget.even_drive, budget.drive_limit)
