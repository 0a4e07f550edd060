"""A reconfigurable surface between the array and its users."""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from manifold_isac import _arguments
from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac._problems import Point, Variables
from manifold_isac.manifolds import ComplexCircle
from manifold_isac.model.limits import MAX_ELEMENTS, check_entries
from manifold_isac.model.tunable import Audience, PullBack, TunableChannel, Tuned

# The solver goes on from a start, so its alignment need not finish.
_ALIGNING_STEPS = 8


class Surface(TunableChannel):
    """H = direct + reflected diag(t) incident, with coefficients t of modulus one.

    `design` optimises t too, and returns it as `result.tuning`. It starts at all ones. For a band,
    any of the matrices may have a leading subcarrier axis; all subcarriers share t.

    Args:
        direct: From the array to the users, of shape (users, antennas); or 0.
        incident: From the array to the surface, of shape (elements, antennas).
        reflected: From the surface to the users, of shape (users, elements).
        to_targets: From the surface to the targets, of shape (targets, elements). A target's row
            is then `to_targets diag(t) incident`, plus `target_gain` times the array's response.
        phase_bits: The resolution of the elements' phases, if it is finite.
    """

    def __init__(
        self,
        direct: ArrayLike | None,
        incident: ArrayLike,
        reflected: ArrayLike,
        to_targets: ArrayLike | None = None,
        phase_bits: int | None = None,
    ) -> None:
        self.incident = _matrices("incident", incident, "elements", "antennas")
        elements, antennas = self.incident.shape[-2:]
        if elements > MAX_ELEMENTS:
            raise ValueError(f"a surface has at most {MAX_ELEMENTS} elements, not {elements}")
        of_elements = "elements", elements
        self.reflected = _matrices("reflected", reflected, "users", of_elements)
        users = self.reflected.shape[-2]
        if direct is None or (np.ndim(direct) == 0 and direct == 0):
            direct = np.zeros((users, antennas))
        self.direct = _matrices("direct", direct, ("users", users), ("antennas", antennas))
        self.to_targets = (
            None
            if to_targets is None
            else _matrices("to_targets", to_targets, "targets", of_elements)
        )
        self.phase_bits = (
            None if phase_bits is None else _arguments.integer("phase_bits", phase_bits, 1, 32)
        )
        self.is_coarse = phase_bits is not None

        leaving = [self.reflected] + ([] if self.to_targets is None else [self.to_targets])
        bands = {each.shape[:-2] for each in (self.direct, self.incident, *leaving)} - {()}
        if len(bands) > 1:
            counts = " and ".join(str(count) for (count,) in sorted(bands))
            raise ValueError(f"the surface's matrices differ in their subcarriers: {counts}")
        band = max(bands, default=())
        check_entries(
            "the surface", math.prod(band) * elements * sum(it.shape[-2] for it in leaving)
        )
        self._leaving = np.concatenate(
            [np.broadcast_to(it, band + it.shape[-2:]) for it in leaving], axis=-2
        )
        self.manifold = ComplexCircle(elements, seed=0)
        self.variables = Variables({"surface": self.manifold})
        self._is_product, self.start = False, {"surface": np.ones(elements, complex)}
        # The elements that have been rounded keep these coefficients, and the others have zeros.
        self._held = np.zeros(elements, complex)

    @property
    def elements(self) -> int:
        return len(self._held)

    def __repr__(self) -> str:
        bits = f" of {self.phase_bits} bits" if self.phase_bits else ""
        return f"<Surface: {self.elements} elements{bits}>"

    def traced(self, point: Point) -> Tuned:
        coefficients, users = point["surface"], self.direct.shape[-2]
        if self.is_coarse:
            coefficients = anp.where(self._held, self._held, coefficients)
        rows = (self._leaving * coefficients) @ self.incident
        paths = None if self.to_targets is None else rows[..., users:, :]
        return Tuned(self.direct + rows[..., :users, :], paths)

    def at(self, point: Point) -> tuple[Tuned, PullBack]:
        return self.traced(point), self._pull_back

    def _pull_back(self, by: Tuned) -> Point:
        """From Z, by the rows, to sum_r conj(leaving_rm) (Z incident^H)_rm, by t_m."""
        by_rows = by.channel if self.to_targets is None else np.concatenate(by[:2], axis=-2)
        products = (by_rows.conj() @ self.incident.mT) * self._leaving
        gradient = products.sum(axis=tuple(range(-self._leaving.ndim, -1))).conj()
        return {"surface": gradient * (self._held == 0) if self.is_coarse else gradient}

    def starts(self, audience: Audience, rng: np.random.Generator) -> Iterator[Point]:
        """Aligned to all who listen, then to each alone, and then to random mixtures of them."""
        weights = audience.weights[: self._leaving.shape[-2]]
        alone = np.diag(weights)[np.argsort(-weights)[: np.count_nonzero(weights)]]
        mixed = (weights * rng.exponential(size=len(weights)) ** 2 for _ in itertools.count())
        for shares in itertools.chain([weights], alone if len(alone) > 1 else (), mixed):
            point = {"surface": phases_of(complex_normal(rng, (self.elements,)))}
            for _ in range(_ALIGNING_STEPS):
                point = self._aligned(point, shares, audience)
            yield point

    def _aligned(self, point: Point, weights: np.ndarray, audience: Audience) -> Point:
        """The phases of the gradient of sum_r weights_r log(1 + snr_r ||row_r||^2)."""
        (rows, paths, _), users = self.traced(point), self.direct.shape[-2]
        if paths is not None:
            rows = np.concatenate(
                [rows, paths + audience.echoes(None)[..., : paths.shape[-2], :]], axis=-2
            )
        gains = np.vecdot(rows, rows).real + 1 / audience.snrs[: len(weights)]
        by_rows = (weights / gains)[..., None] * rows
        gradient = self._pull_back(Tuned(by_rows[..., :users, :], by_rows[..., users:, :]))
        return {"surface": phases_of(gradient["surface"])}

    def coarser(self, point: Point, share: float) -> tuple["Surface", Point]:
        """Those nearest to the grid go first, so that the others can still make up for them."""
        coefficients, step = (
            np.where(self._held, self._held, point["surface"]),
            2 * np.pi / 2 ** (self.phase_bits or 1),
        )
        rounded = np.exp(1j * step * np.round(np.angle(coefficients) / step))
        nearest = np.argsort(abs(rounded - coefficients))[: math.ceil(share * self.elements)]
        twin = copy.copy(self)
        twin._held = self._held.copy()
        twin._held[nearest] = coefficients[nearest] = rounded[nearest]
        return twin, {"surface": coefficients}


def _matrices(name: str, given: Any, *axes: str | tuple[str, int]) -> np.ndarray:
    """One matrix or one for each subcarrier. An axis is a word, or a word and the size it needs."""
    if isinstance(given, np.ndarray):
        check_entries(name, given.size)
    array = _arguments.finite_array(name, given)
    shape, array = array.shape, np.atleast_2d(array)
    sizes = zip(axes, array.shape[-2:], strict=True)
    fits = all(isinstance(axis, str) or axis[1] == size for axis, size in sizes)
    if not (fits and len(shape) in (1, 2, 3) and array.size):
        words = ", ".join(it if isinstance(it, str) else f"{it[1]} {it[0]}" for it in axes)
        raise ValueError(f"{name} must have shape ({words}) or (subcarriers, {words}), not {shape}")
    array.flags.writeable = False
    return array
