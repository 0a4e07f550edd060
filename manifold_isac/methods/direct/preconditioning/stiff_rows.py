"""A Gauss-Newton preconditioner for the few directions in which the cost is stiff.

Those directions change the leakage and distortion amplitudes, or a constraint that binds. An
amplitude's weight is the cost's derivative by its power. With J their weighted real Jacobian, the
Hessian is close to the `SoftCurvature` plus J^T J, which Woodbury's identity inverts in time
linear in the antennas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from manifold_isac.methods.direct.architectures import Amplitudes, Architecture
from manifold_isac.methods.direct.preconditioning.periodic import Periodic
from manifold_isac.methods.direct.preconditioning.soft_curvature import SoftCurvature
from manifold_isac.metrics.aim import Reading
from manifold_isac.model.leading_terms import LeadingTerms, real_jacobian
from manifold_isac.model.link import RECEIVERS
from manifold_isac.model.reception import Reception, Sensitivity
from manifold_isac.solvers.lagrangian import Penalty

_PERIOD = 9
# Each of these costs a backward pass.
_MAX_CONSTRAINT_ROWS = 16
_NORMAL_STIFFNESS = 1e3


def damped(gram: np.ndarray, damping: float) -> np.ndarray:
    # Beyond a condition number of 1e12, Woodbury's difference would be rounding noise.
    gram.flat[:: len(gram) + 1] += damping + 1e-12 * gram.trace()
    return gram


class StiffRows(Periodic):
    # What it leaves of the curvature changes so fast that older pairs mislead L-BFGS.
    suggested_memory = 4

    def __init__(
        self,
        architecture: Architecture,
        read: Callable[..., Reading],
        penalty: Penalty | None,
        terms: LeadingTerms,
        rows: int,
    ) -> None:
        super().__init__(architecture, read, penalty)
        self._terms, self.period = terms, _PERIOD + rows // 25
        self._rows, self._columns = np.nonzero(terms.unwanted)

    def __call__(self, point: Any, tangent_vector: Any) -> Any:
        manifold = self._architecture.manifold
        step = self.on_coordinates(point, manifold.flatten(tangent_vector))
        return manifold.projection(point, manifold.unflatten(step))

    def on_coordinates(self, point: Any, gradient: np.ndarray) -> np.ndarray:
        """For `LBFGS`, which projects its direction only once."""
        self._visit(point)
        stiff = lapack.dpotrs(self._factor, self._softened.dot(gradient))[0].dot(self._softened)
        return self._soft.solve(gradient) - stiff

    def _rebuild(self, point: Any, reading: Reading, by: Sensitivity) -> None:
        parts, reception, penalty = (
            self._architecture.parts(point),
            reading.reception,
            self._penalty,
        )
        is_leakage = self._columns < reception.link.streams
        by_powers = np.where(is_leakage, by.interference[self._rows], by.distortion[self._rows])
        row_weights = np.sqrt(2 * np.maximum(by_powers, 0))
        components, derivatives = self._terms.linearize(reception.precoder)
        receivers = row_weights[:, None] * reception.rows[RECEIVERS][self._rows]
        amplitudes = Amplitudes(
            self._rows,
            row_weights[:, None] * components[self._columns],
            real_jacobian(receivers[:, :, None] * derivatives[self._columns]),
        )
        jacobian, sizes = self._architecture.jacobian(parts, reception, amplitudes)
        self._soft = SoftCurvature(np.broadcast_to(sizes, jacobian.shape[1]), by)
        more = [] if penalty is None else self._binding(point, reading, penalty)
        # A cubic responds about alike at all drives.
        if parts[-1].shape == reception.precoder.shape and reception.link.terms > 2:
            self._soft.adapt_to_amplifiers(parts, reception, by, self._terms.count)
            more += self._off_budget(reception, jacobian.shape[1])
        jacobian = np.vstack([jacobian, *more]) if more else jacobian
        self._softened = self._soft.solve(jacobian)
        self._factor = lapack.dpotrf(damped(self._softened.dot(jacobian.T), 1.0), clean=False)[0]

    def _off_budget(self, reception: Reception, size: int) -> list[np.ndarray]:
        """The budget's normal as a stiff direction, or projecting a step would spoil its shape."""
        budget, row = self._architecture.spec.budget, np.zeros(size)
        if budget.is_ceiling:
            return []
        normal = (budget.curve(reception.drives, 1)[:, None] * reception.precoder).view(float)
        row[-normal.size :] = normal.ravel()
        return [row * (_NORMAL_STIFFNESS / row.dot(self._soft.solve(row))) ** 0.5]

    def _binding(self, point: Any, reading: Reading, penalty: Penalty) -> list[np.ndarray]:
        """The gradients of the values that the penalty curves, times the root of that curvature."""
        architecture, manifold = self._architecture, self._architecture.manifold
        parts, curvatures = architecture.parts(point), penalty.curvatures(reading.values)
        rows: list[np.ndarray] = []
        for span in reading.aim.spans:
            active = span.start + np.flatnonzero(curvatures[span])
            if len(rows) + len(active) > _MAX_CONSTRAINT_ROWS:
                continue
            for index in active:
                weights = np.zeros(len(curvatures))
                if span.start == 0:  # Only differences between the costs are stiff.
                    weights[active] = -1 / len(active)
                weights[index] += 1
                by = reading.sensitivity(weights * curvatures[index] ** 0.5)
                gradient = architecture.gradient(parts, reading.reception, by)
                rows.append(manifold.flatten(manifold.projection(point, gradient)))
        return rows
