"""How moves of the phases fill the nulls, once the digital weights have repaired what they can."""

import numpy as np

from manifold_isac.methods.direct.discrete.slopes import Slopes
from manifold_isac.model.leading_terms import LeadingTerms

# Limits on the nulls of the distortion, on the digital weights, and on the Jacobian's entries.
_MAX_AMPLITUDES = 250
_MAX_WEIGHTS = 256
_MAX_ENTRIES = 2**23
# The cost's curvature where it is soft, in leverages for a change as large as the precoder.
_SOFTNESS = 2.0


class Nulls:
    """The amplitudes z of leakage and distortion, weighted so that they cost ||z||^2 / 2.

    A change x of the weights, in coordinates in which it costs ||x||^2 / 2, adds J x to z. With
    J = U S V^T, the best answer to a shift dz is x = -V S (1 + S^2)^-1 U^T dz. What remains costs
    ||dz - U (1 - (1 + S^2)^-1/2) U^T dz||^2 / 2 beyond the first order.

    Attributes:
        terms: Splits the amplifiers' output into components.
        components: Those of the precoder, of shape (components, antennas).
        derivatives: Theirs, as `terms.linearize` gives them.
        by_amplitudes: The cost changes by Re sum(by_amplitudes * (channel @ new components.T)).
        count: The length of z.
    """

    @classmethod
    def of(cls, slopes: Slopes) -> "Nulls | None":
        """None where they are too many. Moves are then priced as if all were repaired for free."""
        link = slopes.spec.link
        receivers, streams = link.receivers.shape[-2], link.streams
        if link.band.is_wide or slopes.hybrid.digital.size > _MAX_WEIGHTS:
            return None
        of_distortion = receivers * streams**2 * (streams + 1) // 2
        distortion = of_distortion <= _MAX_AMPLITUDES
        amplitudes = receivers * streams + distortion * of_distortion
        if 2 * amplitudes * link.inputs * streams > _MAX_ENTRIES:
            return None
        return cls(slopes, LeadingTerms(link, distortion=distortion))

    def __init__(self, slopes: Slopes, terms: LeadingTerms) -> None:
        link, precoder, analog = slopes.spec.link, slopes.precoder, slopes.hybrid.analog
        assert analog is not None
        self.terms = terms
        self.components, self.derivatives = terms.linearize(precoder)
        by_powers = slopes.by.distortion[:, None].repeat(len(self.components), axis=1)
        by_powers[:, : link.streams] = slopes.by_powers
        self.by_amplitudes = 2 * by_powers * (link.receivers @ self.components.T).conj()
        self._rows, self._columns = np.nonzero(terms.unwanted)
        self._weights = np.sqrt(2 * np.maximum(by_powers[terms.unwanted], 0))
        self.count = 2 * len(self._weights)

        # The loading keeps columns that are equal, as they can be with few bits, invertible.
        gram = analog.conj().T @ analog + np.eye(analog.shape[1]) * slopes.hybrid.fully_connected
        self.softness = _SOFTNESS * slopes.leverage / np.vdot(precoder, precoder).real
        self._basis = np.linalg.inv(np.linalg.cholesky(self.softness * gram)).conj().T
        receivers = self._weights[:, None] * link.receivers[self._rows]
        by_rows = receivers[..., None] * self.derivatives[self._columns]
        by_rows = np.ascontiguousarray(np.concatenate([by_rows.real, by_rows.imag])).view(complex)
        jacobian = (analog @ self._basis).conj().T @ by_rows
        jacobian = jacobian.reshape(self.count, slopes.hybrid.digital.size).view(float)
        self._left, self._values, self._right = np.linalg.svd(jacobian, full_matrices=False)

    def shifts(self, channels: np.ndarray, components: np.ndarray) -> np.ndarray:
        """The z of channels (receivers, ...) and components (components, ...), on a last axis."""
        amplitudes = np.moveaxis(channels[self._rows] * components[self._columns], 0, -1)
        amplitudes = self._weights * amplitudes
        return np.concatenate([amplitudes.real, amplitudes.imag], axis=-1)

    def remainders(self, shifts: np.ndarray) -> np.ndarray:
        repaired = 1 - (1 + self._values**2) ** -0.5
        return shifts - (shifts @ self._left * repaired) @ self._left.T

    def repair(self, shift: np.ndarray) -> np.ndarray:
        """The best change of the digital weights."""
        step = -(shift @ self._left * self._values / (1 + self._values**2)) @ self._right
        return self._basis @ step.view(complex).reshape(len(self._basis), -1)
