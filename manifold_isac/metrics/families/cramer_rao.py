"""The Cramer-Rao bounds on the targets' angles and ranges."""

import functools
import math
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from manifold_isac.metrics.metric import LOGARITHMIC, Metric, PullBack, Reads
from manifold_isac.model.array import AntennaArray
from manifold_isac.model.directions import resolved_coordinates
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.model.scenario import Scenario

# Keeps the bound finite, though huge, where the echo tells nothing.
_LEAST_INFORMATION = 1e-24
_NULL_DB = 10


class _CramerRao(Metric):
    """The root of the bound, for each target and some of the coordinates that the array resolves.

    The receiver knows the symbols, takes each target's distortion as noise of its own, and does not
    know the echoes' gains, on any subcarrier. In units of the noise, the echo of the streams is
    sum_t b_t u_t, with b_t the receive response and u_t = alpha_t a_t^H B F a row over the streams.

    The echo's derivative by a gain is the product b u, and that by a coordinate is b' u + b u'. Let
    V hold the left factors of all these products as columns, and U the right ones as rows. Then
    each entry of the complex information J sums a few entries of the elementwise product of

        P = conj(U) U^T        W = V^H (I + sum_t D_t b_t b_t^H)^-1 V

    and D the distortion. X = [-J_gg^-1 J_gc; I] eliminates the gains g from the coordinates c, and
    the Fisher matrix is 2 L Re(X^H J X) for L snapshots, as a mean over the subcarriers.

    X is optimal, so a derivative K by the Fisher matrix is 2 L conj(X) K X^T by J. That passes to
    P, and on to conj(U) as (by P) U; and to W, and on to D through dW = -W[:, t] W[t, :] dD_t.
    """

    scale, is_number, reads = LOGARITHMIC, False, Reads.ECHOES | Reads.PATTERN
    # Whether it bounds the range or else the angles, and its unit in wavelengths or radians.
    of_range: bool
    per_unit: float

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if scenario.target_paths is not None and not np.all(scenario.target_gain):
            raise ValueError(
                f"{self.name} has no meaning for a target that is seen only through a surface: "
                "its target_gain is zero"
            )
        if scenario.scatterers:
            raise ValueError(f"{self.name} cannot count clutter; bound target_sindr_db instead")
        targets, arrays = scenario.targets, (scenario.transmit_array, scenario.receive_array)
        self._coordinates = resolved_coordinates(*arrays, scenario.target_places)
        names = self._coordinates * targets
        self._picked = np.flatnonzero([(name == "range") == self.of_range for name in names])
        if not len(self._picked):
            raise ValueError(
                f"{self.name} needs targets in the near field of several antennas: "
                "give target_range"
            )
        # For each product: its left response, its right one, and the parameter that it serves.
        plain, sloped = np.arange(targets), targets + np.arange(len(names))
        owners = plain.repeat(len(names) // targets)
        one_hot = np.eye(targets + len(names))
        self._columns = np.concatenate([plain, sloped, owners])
        self._rows = np.concatenate([plain, owners, sloped])
        self._parameters = one_hot[np.concatenate([plain, sloped, sloped])].astype(complex)

    @property
    def size(self) -> int:
        return len(self._picked)

    def probes_for(self, array: AntennaArray, target_paths: Any) -> dict[str, Any]:
        """A path through a surface lights a target too, but does not move with it."""
        scenario, targets = self.scenario, self.scenario.targets
        roots = np.sqrt(scenario.noise_mw[-targets:])
        rows = self._responses(array, np.broadcast_to(scenario.target_gain, targets) / roots)
        if target_paths is not None:
            rows = rows + np.eye(rows.shape[-2], targets) / roots @ target_paths
        return {self.name: rows[..., self._rows, :]}

    @functools.cached_property
    def _gram(self) -> np.ndarray:
        return self._gram_of(self.scenario.receive_array)

    def _gram_of(self, array: AntennaArray) -> Any:
        responses = self._responses(array, np.ones(self.scenario.targets))[..., self._columns, :]
        return anp.conj(responses) @ _transposed(responses)

    def _gram_at(self, positions: Any) -> Any:
        return self._gram_of(self.scenario.receive_array.moved(positions))

    def _responses(self, array: Any, gains: np.ndarray) -> np.ndarray:
        """Unit-norm responses, then their derivatives, as rows; each times its target's gain."""
        arguments = *self.scenario.target_places, self.scenario.frequencies
        plain = gains[:, None] * array.response(*arguments)
        sloped = gains[:, None, None] * array.derivatives(*arguments, self._coordinates)
        sloped = anp.reshape(sloped, (*plain.shape[:-2], -1, array.antennas))
        return anp.concatenate([plain, sloped], axis=-2) / math.sqrt(array.antennas)

    def read(self, reception: Reception) -> tuple[Any, PullBack]:
        users, targets, band = self.scenario.users, self.scenario.targets, reception.band
        amplitudes, parameters = reception.probed[self.name], self._parameters
        spatial, is_linear, by_positions = self._gram, reception.is_linear, None
        if reception.positions is not None and self.scenario.receive_antennas is None:
            by_positions, spatial = autograd.make_vjp(self._gram_at)(reception.positions)
        if not is_linear:
            heard = reception.distortion[..., users:, None] * spatial[..., :targets, :]
            masking = _inverse(np.eye(targets) + heard[..., :targets]) @ heard
            spatial = spatial - spatial[..., :targets] @ masking
        temporal = anp.conj(amplitudes) @ _transposed(amplitudes)
        information = parameters.T @ (spatial * temporal) @ parameters
        coupling = information[..., :targets, targets:]
        absorbed = _inverse(information[..., :targets, :targets]) @ coupling
        left = information[..., targets:, targets:] - _transposed(anp.conj(coupling)) @ absorbed
        factor = 2 * self.scenario.snapshots
        covariance = _inverse(factor * band.mean(anp.real(left)))
        bounds = anp.sqrt(anp.abs(covariance[self._picked, self._picked])) * self.per_unit

        def pull_back(weights: np.ndarray, by: Sensitivity) -> None:
            picked = covariance[self._picked]
            by_variances = weights * self.per_unit**2 / (2 * bounds)
            by_left = (picked.T * by_variances) @ picked * (-factor / band.subcarriers)
            mixing = parameters[:, targets:] - parameters[:, :targets] @ absorbed
            by_products = mixing.conj() @ by_left @ mixing.mT
            by.add_probed(self.name, (by_products * spatial) @ amplitudes)
            through, by_spatial = spatial[..., :targets, :], by_products * temporal
            if not is_linear:
                by.distortion[..., users:] -= np.vecdot(through, through @ by_spatial.mT).real
            if by_positions is not None:
                # The masking makes dW = M^H dG M of a change in the Gram matrix G.
                mask = np.eye(len(spatial))
                mask = mask if is_linear else mask - mask[:, :targets] @ masking
                by.positions += by_positions(mask.conj() @ by_spatial @ mask.T)

        return bounds, pull_back

    def concerns(self, reception: Reception) -> list[str]:
        scenario = self.scenario
        if scenario.receive_array.antennas >= scenario.antennas:
            return []
        echoes = reception.band.mean(reception.signal)[scenario.users :]
        if (
            10 * np.log10(echoes + 1e-300) > scenario.peak_snr_db[scenario.users :] - _NULL_DB
        ).all():
            return []
        return [
            f"with fewer receive than transmit antennas, the least {self.name} can put a null on "
            "the target, and this design lights one weakly; add a floor under target_sindr_db"
        ]


class AngleBound(_CramerRao):
    name, unit, of_range, per_unit = "angle_crb_deg", "deg", False, 180 / math.pi


class RangeBound(_CramerRao):
    name, unit, of_range, per_unit = "range_crb", "wavelengths", True, 1.0


def _transposed(matrices: Any) -> Any:
    return anp.swapaxes(matrices, -1, -2)


def _inverse(matrices: Any) -> Any:
    if matrices.shape[-1] == 1:
        return 1 / (matrices + _LEAST_INFORMATION)
    # The relative ridge is for targets that coincide.
    identity = np.eye(matrices.shape[-1])
    return anp.linalg.inv(matrices + identity * (1e-14 * matrices + _LEAST_INFORMATION))
