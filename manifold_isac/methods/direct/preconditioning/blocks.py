"""A Gauss-Newton preconditioner for a wide band, or for many users.

The weights of one stream on one group of subcarriers meet the curvature H = mu I + L^H L. Here mu
is the price of power. L holds the channel rows of the users who suffer from that stream, each times
the root of the cost's derivative by that leakage. Streams and groups barely interact, so each H is
inverted alone. The phases move the leakage of all of them, and the weights can repair most of that.
A Schur complement says what is left.

Distortion is spread over so many directions that none of them is stiff.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from manifold_isac._numerics import row_powers
from manifold_isac.methods.direct.architectures.architecture import Architecture, Parts
from manifold_isac.methods.direct.preconditioning.periodic import Periodic
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.link import RECEIVERS
from manifold_isac.model.reception import Reception, Sensitivity

_MAX_ENTRIES = 2**23
_MAX_COUPLED_PHASES = 2048
# Coupling the phases pays while it takes at most this many products for each pair of inputs.
_MAX_COUPLING_WORK = 2**13


class Blocks(Periodic):
    period = 4

    @staticmethod
    def can_hold(architecture: Architecture) -> bool:
        link, manifold = architecture.spec.link, architecture.manifold
        chains = getattr(manifold, "manifolds", [manifold])[-1].shape[0]
        return link.band.subcarriers * link.streams * link.users * chains <= _MAX_ENTRIES

    def __call__(self, point: Any, tangent_vector: Any) -> Any:
        self._visit(point)
        architecture = self._architecture
        step = self._curvature.solve(architecture.parts(point), architecture.parts(tangent_vector))
        return architecture.manifold.projection(point, step if len(step) > 1 else step[0])

    def _rebuild(self, point: Any, reading: Reading, by: Sensitivity) -> None:
        parts = self._architecture.parts(point)
        self._curvature = _Curvature(self._architecture, parts, reading.reception, by)


class _Curvature:
    """The model of the Hessian at one point, factored. Blocks have the axes (groups, streams).

    With L = P s Q^H, let V = s Q^H / sqrt(mu + s^2), so that H^-1 = (I - V^H V) / mu. With J the
    leakage's Jacobian by the angles, let U = P^H J / sqrt(mu + s^2). The weights then answer the
    angles t with -V^H U t, which leaves the angles the curvature Re(J^H J - U^H s^2 U).
    """

    def __init__(
        self, architecture: Architecture, parts: Parts, reception: Reception, by: Sensitivity
    ) -> None:
        link, beamformer = reception.link, architecture.beamformer(*parts)
        self._band, phases, digital = link.band, beamformer.phases, beamformer.digital
        self._price = 3 * (by.leverage() or 1.0) / (reception.drives.sum() or 1.0)
        # In a large group, three rows for each weight show the curvature as well as all do.
        self._stride = max(1, self._band.group // max(8, 3 * len(digital) // link.users))
        # The root of the derivative by each leakage: (groups, streams, subcarriers of one, users).
        roots = np.sqrt(self._stride * np.maximum(by.interference[..., : link.users], 0))
        roots = self._grouped(roots)
        self._roots = (roots * self._band.factors)[:, None] * link.unwanted[: link.users].T[:, None]

        gains = link.amplifier.series(reception.drives, 1)[0][0]
        rows, self._whitening = reception.rows[RECEIVERS] * gains, None
        if phases is not None and beamformer.fully_connected:
            whitening = _whitening(phases)
            # Such an array's point holds the weights at another scale than they are sent.
            self._whitening = whitening * (np.linalg.norm(parts[-1]) / np.linalg.norm(digital))
            left, values = self._factor_weights(rows @ (phases @ whitening))
        else:
            left, values = self._factor_weights(rows)
        if len(parts) == 1:
            return

        # For each phase shifter: its chain, the rows of its antenna, and the power through it.
        powers = row_powers(digital) + 0.1 * row_powers(digital).mean()
        if beamformer.fully_connected:
            antennas, chains = np.indices(parts[0].shape).reshape(2, -1)
        else:
            antennas, chains = np.arange(parts[0].size), np.indices(parts[0].shape)[0].ravel()
            rows, powers = architecture.spec.link.receivers * gains[chains], powers / link.copies
        own, weights = self._price * powers[chains], self._blocks(digital)
        pairs, count = link.streams * link.users, len(chains)
        self._coupling: np.ndarray | None = None
        if (
            count <= _MAX_COUPLED_PHASES
            and self._roots.size * count <= _MAX_ENTRIES
            and pairs * count**2 <= _MAX_COUPLING_WORK * link.inputs**2
        ):
            turns = 1j * parts[0].ravel() * weights[..., None, chains]
            self._factor_angles(self._leakage(rows[..., antennas]) * turns, own, left, values)
        else:
            reach = self._grouped(np.abs(rows[..., : link.users, :]) ** 2)
            reach = np.einsum("gkmu,gmun->gkn", self._roots**2, reach, optimize=True)
            leaked = reach.reshape(-1, reach.shape[-1]).T @ np.abs(digital.T) ** 2
            self._diagonal = own + leaked[antennas, chains]

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        return self._band.grouped(values)[:, :: self._stride]

    def _leakage(self, rows: np.ndarray) -> np.ndarray:
        """Each block's weighted rows."""
        users = self._grouped(rows[..., : self._roots.shape[-1], :])
        blocks = self._roots[..., None] * users[:, None]
        return blocks.reshape(*blocks.shape[:2], -1, rows.shape[-1])

    def _blocks(self, matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrix.T).reshape(*self._roots.shape[:2], -1)

    def _factor_weights(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keeps V. Returns P / sqrt(mu + s^2), and s."""
        left, values, right = np.linalg.svd(self._leakage(rows), full_matrices=False)
        # Beyond a condition number of 1e12, I - V^H V would be rounding noise.
        norms = np.sqrt(self._price + (1 + 1e-12) * values**2)
        self._stiff = right * (values / norms)[..., None]
        return left / norms[..., None, :], values

    def _factor_angles(
        self, jacobian: np.ndarray, own: np.ndarray, left: np.ndarray, values: np.ndarray
    ) -> None:
        coupling = left.conj().mT @ jacobian
        jacobian, repaired, self._coupling = (
            np.ascontiguousarray(each.reshape(-1, len(own)).T).view(float)
            for each in (jacobian, coupling * values[..., None], coupling)
        )
        schur = jacobian @ jacobian.T - repaired @ repaired.T
        schur.flat[:: len(own) + 1] += own + 1e-12 * np.vdot(jacobian, jacobian)
        self._factor = lapack.dpotrf(schur, clean=False)[0]

    def solve(self, parts: Parts, gradient: Parts) -> Parts:
        whitening = self._whitening
        blocks = self._blocks(
            gradient[-1] if whitening is None else whitening.conj().T @ gradient[-1]
        )
        stiff, turns = (self._stiff @ blocks[..., None]).ravel(), []
        if len(parts) > 1:
            by_angles = (gradient[0] * parts[0].conj()).imag.ravel()
            if self._coupling is None:
                angles = by_angles / self._diagonal
            else:
                by_angles = by_angles - self._coupling @ stiff.view(float)
                angles = lapack.dpotrs(self._factor, by_angles)[0]
                stiff += (self._price * angles @ self._coupling).view(complex)
            turns = [1j * parts[0] * angles.reshape(parts[0].shape)]
        removed = (stiff.conj().reshape(*blocks.shape[:2], 1, -1) @ self._stiff).conj()
        step = (blocks - removed[:, :, 0]).reshape(-1, blocks.shape[-1]).T
        step = np.multiply(step, 1 / self._price, order="C")
        return *turns, step if whitening is None else whitening @ step


def _whitening(phases: np.ndarray) -> np.ndarray:
    """W, for which `phases @ W` has nearly orthonormal columns."""
    gram = phases.conj().T @ phases + 1e-3 * len(phases) * np.eye(phases.shape[1])
    return np.linalg.inv(np.linalg.cholesky(gram, upper=True))
