"""Small operations on complex arrays that every layer uses."""

import functools
import math
from typing import Any

import autograd.numpy as anp
import numpy as np


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent CN(0, 1) samples."""
    return math.sqrt(0.5) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def row_dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The real inner product of each row (slice along the first axis), shaped to broadcast."""
    return (a.conj() * b).real.sum(axis=tuple(range(1, a.ndim)), keepdims=True)


def row_powers(array: np.ndarray) -> np.ndarray:
    """The squared norm of each row."""
    squares = np.square(np.ascontiguousarray(array, complex).view(float)).reshape(len(array), -1)
    # For rows this short, a matrix product is several times faster than a sum along an axis.
    return squares.dot(_ones(squares.shape[1]))


_ones = functools.lru_cache(maxsize=16)(np.ones)


def squared_modulus(values: Any) -> Any:
    # Autograd gets the Hessian of abs(z)**2 wrong at zero.
    return anp.real(values * anp.conj(values))


def phases_of(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values))


def damped(gram: np.ndarray, damping: float) -> np.ndarray:
    """Adds to the diagonal of a Gram matrix, in place."""
    # Beyond a condition number of 1e12, Woodbury's difference would be rounding noise.
    gram.flat[:: len(gram) + 1] += damping + 1e-12 * gram.trace()
    return gram
