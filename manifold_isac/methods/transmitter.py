"""All that depends on the wiring, the phase shifters and the budget.

A transmitter owns its variables and their manifolds, the map from them to what the antennas send,
the way back for gradients, what makes a beamformer feasible, and the moves of coarse phases.
`Transmitter` itself is a fully digital array. `Subarrays` and `FullyConnected` are the hybrid ones.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import autograd.numpy as anp
import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac._problems import Point
from manifold_isac.manifolds import ComplexCircle, ScaledSphere
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.power_curve import UnreachablePowerError
from manifold_isac.manifolds.space import ComplexSpace
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess, is_lossless
from manifold_isac.methods.moves import AntennaMoves, Moves, SubarrayMoves
from manifold_isac.methods.settings import Settings
from manifold_isac.metrics.goal import TOLERANCE
from manifold_isac.model.budget import Budget
from manifold_isac.model.dense import DenseReception, scale_to_power
from manifold_isac.model.leading_terms import real_jacobian
from manifold_isac.model.phase_errors import ExpectedReception
from manifold_isac.model.reception import RECEIVERS, Gradients, Link, Reception, Rows, by_subarray


class Amplitudes(NamedTuple):
    """Complex amplitudes, of which the i-th is the reception's row `rows[i]` times `components[i]`.

    `jacobian` is that of their real and imaginary parts by the coordinates of `reception.weights`.
    """

    reception: Reception
    rows: np.ndarray
    components: np.ndarray
    jacobian: np.ndarray


class Block(NamedTuple):
    """A real Jacobian by one variable's coordinates, and the length over which each matters."""

    jacobian: np.ndarray
    sizes: np.ndarray | float


@dataclass(frozen=True, eq=False)
class Transmitter:
    """A chain for each antenna. Its one variable is `weights`, on the manifold of the budget.

    Attributes:
        shape: Of the precoder as one matrix; see `model.band`.
        chains: How many rows the digital weights have.
        phase_variance: Of each phase shifter's error, in rad^2.
        held: The phases, if they are no variable.
    """

    budget: Budget
    shape: tuple[int, int]
    chains: int
    phase_bits: int | None = None
    phase_variance: float = 0.0
    held: np.ndarray | None = None

    has_phases: ClassVar[bool] = False
    has_subarrays: ClassVar[bool] = False
    # Whether each row of the weights is one drive, so that their manifold can hold any budget.
    weights_are_drives: ClassVar[bool] = True
    moves: ClassVar[type[Moves]]

    @staticmethod
    def of(settings: Settings, budget: Budget, shape: tuple[int, int]) -> "Transmitter":
        if settings.rf_chains is None:
            return Transmitter(budget, shape, shape[0])
        kind = FullyConnected if settings.connection == "full" else Subarrays
        variance = math.radians(settings.phase_error_deg or 0) ** 2
        return kind(budget, shape, settings.rf_chains, settings.phase_bits, variance)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def holding(self, phases: np.ndarray | None) -> Self:
        twin = self.replace(held=phases)
        # A discrete search holds many sets of phases, and a new manifold costs an iteration.
        vars(twin)["variables"] = {"weights": self.variables["weights"]}
        return twin

    def digital(self, inputs: int | None = None) -> "Transmitter":
        """A chain for each antenna, or for each of this many subarrays."""
        rows = inputs or self.shape[0]
        return Transmitter(self.budget, (rows, self.shape[1]), rows)

    @property
    def inputs(self) -> int:
        """How many distinct signals the amplifiers get."""
        return self.chains if self.weights_are_drives else self.shape[0]

    @property
    def is_lossless(self) -> bool:
        """Whether it can form any precoder, with exact phases."""
        return is_lossless(self.shape, self.chains, not self.weights_are_drives)

    @property
    def needs_discrete_search(self) -> bool:
        """Behind a chain of its own, a phase shifter can do nothing that the weights cannot."""
        return self.phase_bits is not None and not (self.weights_are_drives and self.is_lossless)

    def nearest(self, beamformer: Beamformer) -> Beamformer:
        """Any beamformer in this wiring, by a closed form that is exact where it can be."""
        if not self.has_phases:
            return Beamformer(beamformer.precoder)
        is_full = not self.weights_are_drives
        is_alike = beamformer.phases is not None and beamformer.fully_connected == is_full
        if is_alike and len(beamformer.digital) == self.chains:
            return beamformer
        return first_guess(beamformer.precoder, self.chains, is_full)

    # From the variables to a reception, and back.

    @functools.cached_property
    def variables(self) -> dict[str, EmbeddedManifold]:
        weights = {"weights": self._weights_manifold()}
        if not self.has_phases or self.held is not None:
            return weights
        return {"phases": ComplexCircle(self._phases_shape, seed=0)} | weights

    @property
    def _phases_shape(self) -> tuple[int, int]:
        return self.chains, self.shape[0] // self.chains

    def _weights_manifold(self) -> EmbeddedManifold:
        return self.budget.manifold((self.chains, self.shape[1]))

    def point(self, beamformer: Beamformer) -> Point:
        """Of a beamformer in this wiring, whatever its power."""
        manifold, weights = self.variables["weights"], beamformer.digital
        # Where a ray crosses the manifold more than once, `normalize` could pick another crossing.
        if not manifold.contains(weights, 1e-12):
            weights = manifold.normalize(weights)
        return {"phases": beamformer.phases, "weights": weights}

    def _phases(self, point: Point) -> Any:
        return point.get("phases", self.held)

    def beamformer(self, point: Point) -> Beamformer:
        return Beamformer(point["weights"], self._phases(point))

    def send(self, link: Link, point: Point, rows: Rows | None = None) -> Reception:
        """Under phase errors, the expected reception."""
        reception = Reception(link, point["weights"], self._phases(point), rows)
        return (
            ExpectedReception(reception, self.phase_variance) if self.phase_variance else reception
        )

    def pull_back(self, point: Point, reception: Reception, gradients: Gradients) -> Point:
        """The Euclidean gradient by each variable."""
        return {"phases": gradients.phases, "weights": gradients.weights}

    def send_densely(self, link: Link, point: Point, rows: Rows | None = None) -> Any:
        """What `send` gives, by formulas that autograd traces."""
        precoder, chain_weights = self._traced(point)
        reception = DenseReception(link, precoder, rows)
        if not self.phase_variance:
            return reception
        return reception.expected(self.phase_variance, chain_weights)

    def _traced(self, point: Point) -> tuple[Any, Any]:
        """The precoder and, if all antennas share them, the digital weights as they are sent."""
        return point["weights"], None

    def jacobians(self, point: Point, amplitudes: Amplitudes) -> dict[str, Block]:
        """The amplitudes' Jacobian by each variable, for the preconditioner."""
        return {
            "weights": Block(amplitudes.jacobian, amplitudes.reception.input_drives.sum() ** 0.5)
        }

    # The budget.

    def feasible(self, beamformer: Beamformer) -> Beamformer:
        """Changes only the digital weights, and only their scale unless a drive is too high."""
        if not self.budget.is_ceiling:
            return self._at_budget(beamformer)
        budget, precoder = self.budget, beamformer.precoder
        drives = row_powers(precoder)
        scale = min(1.0, math.sqrt(budget.drive_limit / (drives.max() or 1)))
        if budget.spent(scale**2 * drives) > budget.power:
            scale = min(scale, budget.scale(precoder))
        return beamformer.with_digital(scale * beamformer.digital)

    def at_full_power(self, beamformer: Beamformer) -> Beamformer:
        """Feasible, and spending all that a ceiling allows."""
        full = self.replace(budget=self.budget.in_full) if self.budget.is_ceiling else self
        return full.feasible(beamformer)

    def _at_budget(self, beamformer: Beamformer) -> Beamformer:
        budget, weights = self.budget, beamformer.digital
        if not self._spends_budget(weights):
            is_lit = weights.any(axis=1).all()
            weights = budget.scaled(weights) if is_lit else budget.scale(weights) * weights
        if row_powers(weights).max() > budget.drive_limit * (1 + 1e-12):
            even = budget.has_equal_shares
            weights = (
                self.variables["weights"].normalize(weights) if even else self._clipped(weights)
            )
        return beamformer.with_digital(weights)

    def _spends_budget(self, precoder: np.ndarray) -> bool:
        # Where a ray meets the budget more than once, a new search could leave the right crossing.
        return abs(self.budget.spent(row_powers(precoder)) / self.budget.power - 1) < 1e-13

    def _clipped(self, weights: np.ndarray) -> np.ndarray:
        """Cuts the strong rows to the limit and raises the others together."""
        budget = self.budget
        # Past third order the output can peak below the limit.
        levels = np.linspace(0, budget.drive_limit, 65)
        ceiling = levels[np.argmax(budget.curve(levels))]
        # A silent row needs a direction, in case the others cannot deliver the budget alone.
        is_silent = row_powers(weights)[:, None] < 1e-40 * ceiling
        weights = np.where(is_silent, 1e-20 * ceiling**0.5, weights)
        drives = row_powers(weights)
        low, high = -50.0, math.log(ceiling / drives.min())
        for _ in range(70):
            middle = (low + high) / 2
            clipped = np.minimum(math.exp(middle) * drives, ceiling)
            low, high = (middle, high) if budget.spent(clipped) < budget.power else (low, middle)
        return np.sqrt(clipped / drives)[:, None] * weights


class Subarrays(Transmitter):
    """Each chain feeds its own run of antennas, through `phases` of shape (chains, run)."""

    has_phases, has_subarrays, moves = True, True, SubarrayMoves

    def _traced(self, point: Point) -> tuple[Any, Any]:
        rows = self._phases(point)[:, :, None] * point["weights"][:, None]
        return anp.reshape(rows, self.shape), None

    def jacobians(self, point: Point, amplitudes: Amplitudes) -> dict[str, Block]:
        blocks = super().jacobians(point, amplitudes)
        if self.held is not None:
            return blocks
        reception, turns = amplitudes.reception, 1j * point["phases"]
        subarrays = by_subarray(reception.antenna_rows[RECEIVERS], turns.shape) * turns
        by_angles = real_jacobian(subarrays[amplitudes.rows] * amplitudes.components[:, :, None])
        # Turning a phase shifter moves the precoder by as much as its chain is driven.
        total, size = reception.input_drives.sum(), turns.shape[1]
        sizes = np.sqrt(size * total / (reception.input_drives + 0.1 * total / self.chains))
        by_phases = (by_angles * turns.ravel()).view(float)
        return {"phases": Block(by_phases, sizes.repeat(2 * size))} | blocks


class FullyConnected(Transmitter):
    """Each chain feeds every antenna, through `phases` of shape (antennas, chains).

    The output power depends on phases and weights together. The weights therefore keep unit norm,
    and the precoder is F = s A D, with phases A, weights D and the scale s that meets the budget.
    With Z the gradient by F, and N = P'(drives) F the normal of the budget, the gradient by A D is
    Y = s (Z - N <Z, F> / <N, F>). Those by A and D are Y D^H and A^H Y. Under a ceiling the weights
    are free, and Y = Z.
    """

    has_phases, weights_are_drives, moves = True, False, AntennaMoves

    @property
    def _phases_shape(self) -> tuple[int, int]:
        return self.shape[0], self.chains

    def _weights_manifold(self) -> EmbeddedManifold:
        shape = self.chains, self.shape[1]
        if self.budget.is_ceiling:
            return ComplexSpace(shape, self.budget.even_drive**0.5, seed=0)
        return ScaledSphere(shape, seed=0)

    def _scale(self, product: np.ndarray) -> float:
        return 1.0 if self.budget.is_ceiling else self.budget.scale(product)

    def beamformer(self, point: Point) -> Beamformer:
        phases, weights = self._phases(point), point["weights"]
        return Beamformer(self._scale(phases @ weights) * weights, phases, True)

    def send(self, link: Link, point: Point, rows: Rows | None = None) -> Reception:
        product = self._phases(point) @ point["weights"]
        scale = self._scale(product)
        reception = Reception(link, scale * product, rows=rows)
        if not self.phase_variance:
            return reception
        return ExpectedReception(reception, self.phase_variance, scale * point["weights"])

    def pull_back(self, point: Point, reception: Reception, gradients: Gradients) -> Point:
        return self._pull_back(point, reception, gradients.weights, gradients.chain_weights)

    def _pull_back(
        self, point: Point, reception: Reception, by_precoder: np.ndarray, by_sent: Any = None
    ) -> Point:
        """For one gradient by the precoder, or a stack. `by_sent` is that by s D, with F held."""
        phases, weights = self._phases(point), point["weights"]
        precoder, drives, scale = reception.weights, reception.input_drives, 1.0
        if not self.budget.is_ceiling:
            product = phases.dot(weights)
            scale = math.sqrt(drives.sum() / np.vdot(product, product).real)
            normal = self.budget.curve(drives, 1)[:, None] * precoder
            flat = by_precoder.reshape(*by_precoder.shape[:-2], 1, 1, -1)
            radial = flat.dot(precoder.ravel().conj()).real
            if by_sent is not None:
                radial += scale * np.vdot(by_sent, weights).real
            by_precoder = scale * (by_precoder - radial / np.vdot(normal, precoder).real * normal)
        by_weights = phases.conj().T @ by_precoder + (0 if by_sent is None else scale * by_sent)
        by_phases = by_precoder @ weights.conj().T if self.held is None else None
        return {"phases": by_phases, "weights": by_weights}

    def _traced(self, point: Point) -> tuple[Any, Any]:
        product = anp.dot(self._phases(point), point["weights"])
        scale = 1.0 if self.budget.is_ceiling else scale_to_power(self.budget, product)
        return scale * product, scale * point["weights"]

    def jacobians(self, point: Point, amplitudes: Amplitudes) -> dict[str, Block]:
        stack = np.ascontiguousarray(amplitudes.jacobian).view(complex).reshape(-1, *self.shape)
        by, norm = (
            self._pull_back(point, amplitudes.reception, stack),
            float(np.linalg.norm(point["weights"])),
        )
        blocks = {"weights": Block(by["weights"].reshape(len(stack), -1).view(float), norm)}
        if self.held is not None:
            return blocks
        by_phases = self.variables["phases"].projection(point["phases"], by["phases"])
        drives = row_powers(point["weights"] / norm) + 0.1 / self.chains
        sizes = np.tile(np.sqrt(self.shape[0] / (2 * drives)).repeat(2), self.shape[0])
        return {"phases": Block(by_phases.reshape(len(stack), -1).view(float), sizes)} | blocks

    def _at_budget(self, beamformer: Beamformer) -> Beamformer:
        """Beyond a limit on drive, it moves towards one chain per stream: even drives."""
        weights = beamformer.digital
        strongest = np.arange(len(weights))[:, None] == np.abs(weights).argmax(axis=0)
        # No manifold holds equal shares here, so they are met as bounds are.
        limit = self.budget.drive_limit * (
            1 + (TOLERANCE if self.budget.has_equal_shares else 1e-12)
        )

        def blend(share: float) -> Beamformer:
            blended = beamformer.with_digital(np.where(strongest, 1, share) * weights)
            if self._spends_budget(precoder := blended.precoder):
                return blended
            return blended.with_digital(self.budget.scale(precoder) * blended.digital)

        def within(share: float, limit: float) -> Beamformer | None:
            try:
                blended = blend(share)
            except UnreachablePowerError:
                return None
            return blended if row_powers(blended.precoder).max() <= limit else None

        if whole := within(1, limit):
            return whole
        low, high = 0.0, 1.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if within(middle, self.budget.drive_limit) else (low, middle)
        return blend(low)
