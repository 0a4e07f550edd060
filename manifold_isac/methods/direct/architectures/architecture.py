"""What an architecture is."""

import abc
from typing import Any, NamedTuple

import numpy as np

from manifold_isac.manifolds import Product
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.spec import Spec
from manifold_isac.model.dense_autograd import DenseReception
from manifold_isac.model.reception import Reception, Sensitivity

Parts = tuple[np.ndarray, ...]


class Amplitudes(NamedTuple):
    """Complex amplitudes, of which the i-th is receiver `rows[i]` times `components[i]`.

    `jacobian` is that of their real and imaginary parts by the coordinates of `reception.precoder`.
    """

    rows: np.ndarray
    components: np.ndarray
    jacobian: np.ndarray


class Architecture(abc.ABC):
    """Maps between the points of a manifold and what the array sends.

    A point's `parts` are its arrays: the phases, if they are free, then the digital weights.
    """

    spec: Spec
    manifold: Any

    def parts(self, point: Any) -> Parts:
        return tuple(point) if isinstance(self.manifold, Product) else (point,)

    @abc.abstractmethod
    def point(self, beamformer: Beamformer) -> Any:
        """The point of a beamformer of this architecture, whatever its power."""

    @abc.abstractmethod
    def beamformer(self, *parts: np.ndarray) -> Beamformer: ...

    @abc.abstractmethod
    def receive(self, *parts: np.ndarray) -> Reception: ...

    @abc.abstractmethod
    def gradient(self, parts: Parts, reception: Reception, by: Sensitivity) -> Any:
        """The Euclidean gradient, by the parts, of a function with these derivatives."""

    @abc.abstractmethod
    def symbolic(self, *parts: Any) -> Any:
        """The precoder for `spec.link`, in a form that autograd can trace."""

    def dense_reception(self, *parts: Any) -> Any:
        """What `receive` gives, traced."""
        return DenseReception(self.spec.link, self.symbolic(*parts))

    def shared_weights(self, parts: Parts, reception: Reception) -> Any:
        """The digital weights as they are sent, where all antennas share them. It can be traced."""
        return None

    def gradient_by_weights(self, parts: Parts, reception: Reception, by_sent: np.ndarray) -> Parts:
        """Turns a gradient by the weights that are sent into one by each part."""
        return *map(np.zeros_like, parts[:-1]), by_sent

    @abc.abstractmethod
    def jacobian(
        self, parts: Parts, reception: Reception, amplitudes: Amplitudes
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The amplitudes' real Jacobian by the flattened point, and each coordinate's size."""
