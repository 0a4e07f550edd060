"""Means of a curve over Gaussian signals, on an even grid in the logarithm of the drive.

In t = log(p) the mean of g(p u) k(u) over u is a convolution of g with a fixed kernel. The kernel
is smooth, and so is the mean, however sharp the corners of g. Both are therefore interpolated
between the grid's nodes by polynomials through the `STENCIL` nearest ones.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

MAX_TERMS = 128
NODES_PER_NEPER = 32
STENCIL = 8

# The kernels are negligible outside these nodes, where u is 2e-12 and 150.
KERNEL_NODES = range(-27 * NODES_PER_NEPER, 5 * NODES_PER_NEPER)
# The cell that starts at node 0 is interpolated from these nodes.
STENCIL_NODES = range(1 - STENCIL // 2, 1 + STENCIL // 2)

_TOLERANCE = 1e-12
_MOST_PIECES = 16
# Lobatto's rule on [0, 1]. It includes the ends, so that no corner hides there.
_POINTS = (1 + np.array([[-1], [-math.sqrt(3 / 7)], [0], [math.sqrt(3 / 7)], [1]])) / 2
_WEIGHTS = np.array([[9], [49], [64], [49], [9]]) / 180

Curve = Callable[[np.ndarray], np.ndarray]


@functools.cache
def kernels() -> np.ndarray:
    """K of shape (nodes, terms), with b_m(p) = sum_j g(p u_j) K[j, m] for a smooth g.

    b_m is the mean of (-1)^m g(p u) u L_m^(1)(u) / sqrt(m + 1) over u ~ Exp(1), and this is the
    trapezoid rule in log(u).
    """
    u = np.exp(np.array(KERNEL_NODES) / NODES_PER_NEPER)
    laguerre = [np.ones(len(u)), 2 - u]
    for m in range(2, MAX_TERMS):
        laguerre.append((2 - u / m) * laguerre[-1] - laguerre[-2])
    signs = np.array([(-1) ** m / math.sqrt(m + 1) for m in range(MAX_TERMS)])
    return (np.array(laguerre) * u**2 * np.exp(-u) / NODES_PER_NEPER).T * signs


@functools.cache
def interpolation() -> np.ndarray:
    """W of shape (derivatives, powers, nodes), each of them `STENCIL`.

    A fraction x into a cell, the k-th derivative by t is sum_ij x^i W[k, i, j] value_j.
    """
    weights = np.zeros((STENCIL, STENCIL, STENCIL))
    for j, node in enumerate(STENCIL_NODES):
        others = [other for other in STENCIL_NODES if other != node]
        cardinal = polynomial.polyfromroots(others) / math.prod(node - each for each in others)
        for k in range(STENCIL):
            weights[k, : STENCIL - k, j] = polynomial.polyder(cardinal, k, NODES_PER_NEPER)
    return weights


def cell_shares(curve: Curve, cells: np.ndarray) -> np.ndarray:
    """Each cell's integral of the curve times each node's interpolating weight: (cells, nodes).

    Summed by node, these replace the curve's values in the trapezoid rule, which then holds for
    corners and steps too. Cells are halved until their two halves agree with the whole.
    """

    def sampled(owners: np.ndarray, starts: np.ndarray, width: float) -> np.ndarray:
        powers = np.exp((cells[owners] + starts + width * _POINTS) / NODES_PER_NEPER)
        return curve(powers.ravel()).reshape(powers.shape) * (width * _WEIGHTS)

    owners, starts, width = np.arange(len(cells)), np.zeros(len(cells)), 1.0
    values = sampled(owners, starts, width)
    wholes, allowed = values.sum(axis=0), _TOLERANCE * np.abs(values).sum(axis=0)
    moments = np.zeros((STENCIL, len(cells)), values.dtype)
    while len(owners):
        width /= 2
        owners, starts = owners.repeat(2), (starts[:, None] + [0, width]).ravel()
        values = sampled(owners, starts, width)
        halves = values.sum(axis=0)
        rough = np.abs(halves[::2] + halves[1::2] - wholes).repeat(2) > allowed[owners]
        # A cell that is rough all over holds noise, or a phase that spins: no halving settles it.
        rough &= (np.bincount(owners, rough)[owners] <= _MOST_PIECES) & (width > _TOLERANCE)
        values, fractions = values[:, ~rough], starts[~rough] + width * _POINTS
        for moment in moments:
            np.add.at(moment, owners[~rough], values.sum(axis=0))
            values *= fractions
        owners, starts, wholes = owners[rough], starts[rough], halves[rough]
    # Unlike a matrix product, this rounds each cell alike however many there are.
    return np.sum(moments[:, :, None] * interpolation()[0, :, None], axis=0)
