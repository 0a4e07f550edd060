"""Means of a curve over Gaussian signals, on an even grid in the logarithm of the drive.

In t = log(p) the mean of g(p u) k(u) over u is a convolution of g with a fixed kernel. The kernel
is smooth, and so is the mean, however sharp the corners of g. Both are therefore interpolated
between the grid's nodes by polynomials through the `_STENCIL` nearest ones.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial

MAX_TERMS = 128
NODES_PER_NEPER = 32
_STENCIL = 8

# The kernels are negligible outside these nodes, where u is 2e-12 and 150.
_KERNEL_NODES = range(-27 * NODES_PER_NEPER, 5 * NODES_PER_NEPER)
# The cell that starts at node 0 is interpolated from these nodes.
_STENCIL_NODES = range(1 - _STENCIL // 2, 1 + _STENCIL // 2)

_TOLERANCE = 1e-12
_MOST_PIECES = 16
# Lobatto's rule on [0, 1]. It includes the ends, so that no corner hides there.
_POINTS = (1 + np.array([[-1], [-math.sqrt(3 / 7)], [0], [math.sqrt(3 / 7)], [1]])) / 2
_WEIGHTS = np.array([[9], [49], [64], [49], [9]]) / 180

LOWEST_DRIVE, HIGHEST_DRIVE = 1e-200, 1e200

_BLOCK = 64
_CELLS = 2 * NODES_PER_NEPER * math.ceil(math.log(HIGHEST_DRIVE) + 8)
_FACTORIALS = np.array([math.factorial(k) for k in range(_STENCIL)])

Curve = Callable[[np.ndarray], np.ndarray]


class GaussianMeans:
    """b_m(p) of a real or complex curve g(q), and derivatives by t = log(p), for m below `terms`.

    The values do not depend on the order in which the table is filled.
    """

    def __init__(self, curve: Curve, terms: int, dtype: type) -> None:
        self._curve, self._kernels = curve, np.ascontiguousarray(_kernels()[:, :terms])
        self._dtype, self._parts = dtype, 2 if dtype is complex else 1
        self._shares: dict[int, np.ndarray] = {}
        # Row 0 stands for a cell that is not filled yet. Negative cells count from the end.
        self._filled = _Filled(
            np.zeros(_CELLS, np.intp), np.zeros((_STENCIL, terms), dtype), np.zeros(_STENCIL, dtype)
        )
        self._weights = np.hstack(list(_interpolation()))
        self._taylor = _interpolation().reshape(_STENCIL, -1) / _FACTORIALS[:, None]

    def __call__(self, drives: np.ndarray, terms: int, derivatives: int) -> np.ndarray:
        """The values and that many derivatives, of shape (1 + derivatives, terms, drives)."""
        filled, rows, powers = self._locate(drives)
        weights = powers.T.dot(self._weights[:, : (1 + derivatives) * _STENCIL])
        stencils = filled.stencils[rows, :, : self._parts * terms]
        means = weights.reshape(len(rows), 1 + derivatives, _STENCIL) @ stencils
        means = np.ascontiguousarray(means.view(self._dtype).transpose(1, 2, 0))
        means[0, 0] += filled.levels.take(rows)
        return means

    def weighted_taylor(self, drives: np.ndarray) -> list[float]:
        """c_k with sum_n p_n b_0(p_n e^x) = sum_k c_k x^k for x within a cell, for a real curve."""
        filled, rows, powers = self._locate(drives)
        products = (powers * drives).dot(filled.stencils[rows, :, 0])
        coefficients = self._taylor.dot(products.ravel()).tolist()
        coefficients[0] += float(filled.levels.take(rows).dot(drives))
        return coefficients

    def symbolic(self, drives: Any, terms: int) -> Any:
        """The values, (terms, drives), in a form that autograd can differentiate repeatedly."""
        return _derivative(drives + 1e-75, self, terms, 0)

    def _locate(self, drives: np.ndarray) -> tuple["_Filled", np.ndarray, np.ndarray]:
        """The table, each drive's row in it, and the powers of its fraction of a cell."""
        places = np.log(np.fmin(np.fmax(drives, LOWEST_DRIVE), HIGHEST_DRIVE))
        places *= NODES_PER_NEPER
        starts = np.floor(places)
        cells = starts.astype(np.intp)
        filled = self._filled
        rows = filled.rows.take(cells)
        if np.count_nonzero(rows) < len(rows):
            self._filled = filled = self._extended(filled, np.unique(cells[rows == 0] // _BLOCK))
            rows = filled.rows.take(cells)
        powers = np.empty((_STENCIL, len(rows)))
        powers[0] = 1
        powers[1:] = places - starts
        return filled, rows, np.multiply.accumulate(powers, out=powers)

    def _extended(self, filled: "_Filled", blocks: np.ndarray) -> "_Filled":
        rows, values, levels = filled.rows.copy(), [filled.values], [filled.levels]
        cells = np.arange(_BLOCK)
        for block in blocks.tolist():
            rows[block * _BLOCK + cells] = sum(map(len, values)) + cells
            means, level = self._block(block)
            values.append(means)
            levels.append(np.full(len(means), level))
        return _Filled(rows, np.concatenate(values), np.concatenate(levels))

    def _block(self, block: int) -> tuple[np.ndarray, complex]:
        """The means at the nodes that a block's cells need, less a level that b_0 has besides."""
        first = block * _BLOCK + _STENCIL_NODES[0] + _KERNEL_NODES[0]
        samples = self._samples(first, _BLOCK + _STENCIL + len(_KERNEL_NODES) - 2)
        # Where the curve is nearly linear, its gain is set aside, or its rounding would pass for
        # distortion and for a slope.
        level = samples[0]
        if abs(samples[-_KERNEL_NODES[0]] - level) < abs(level) / 2:
            samples = samples - level
            samples[np.abs(samples) < 1e-14 * abs(level)] = 0
        else:
            level = 0 * level
        windows = sliding_window_view(samples, len(self._kernels))
        means = (np.ascontiguousarray(windows.real) @ self._kernels).astype(self._dtype)
        if samples.imag.any():
            means.imag = np.ascontiguousarray(windows.imag) @ self._kernels
        return means, level

    def _samples(self, first: int, count: int) -> np.ndarray:
        """What stands for the curve at `count` nodes from `first` on."""
        lowest = first - _STENCIL_NODES[-1]
        blocks = range(lowest // _BLOCK, (lowest + count + _STENCIL) // _BLOCK + 1)
        if missing := [block for block in blocks if block not in self._shares]:
            cells = np.add.outer(np.array(missing) * _BLOCK, np.arange(_BLOCK)).ravel()
            found = _cell_shares(self._curve, cells).reshape(-1, _BLOCK, _STENCIL)
            self._shares.update(zip(missing, found, strict=True))
        shares = np.concatenate([self._shares[block] for block in blocks])[lowest % _BLOCK :]
        return np.sum([shares[_STENCIL - 1 - j :, j][:count] for j in range(_STENCIL)], axis=0)


class _Filled:
    """The part of a table that is known. It is replaced whole, so threads may share a table."""

    def __init__(self, rows: np.ndarray, values: np.ndarray, levels: np.ndarray) -> None:
        self.rows, self.values, self.levels = rows, values, levels
        self.stencils = sliding_window_view(values.view(float), _STENCIL, axis=0).transpose(0, 2, 1)


@primitive
def _derivative(drives: np.ndarray, means: GaussianMeans, terms: int, order: int) -> np.ndarray:
    return means(drives, terms, order)[order]


def _slopes(drives: Any, means: GaussianMeans, terms: int, order: int) -> Any:
    return _derivative(drives, means, terms, order + 1) / drives


defvjp(_derivative, lambda _, *given: lambda g: anp.real(anp.sum(g * _slopes(*given), axis=0)))
defjvp(_derivative, lambda g, _, *given: g * _slopes(*given))


@functools.cache
def _kernels() -> np.ndarray:
    """K of shape (nodes, terms), with b_m(p) = sum_j g(p u_j) K[j, m] for a smooth g.

    b_m is the mean of (-1)^m g(p u) u L_m^(1)(u) / sqrt(m + 1) over u ~ Exp(1), and this is the
    trapezoid rule in log(u).
    """
    u = np.exp(np.array(_KERNEL_NODES) / NODES_PER_NEPER)
    laguerre = [np.ones(len(u)), 2 - u]
    for m in range(2, MAX_TERMS):
        laguerre.append((2 - u / m) * laguerre[-1] - laguerre[-2])
    signs = np.array([(-1) ** m / math.sqrt(m + 1) for m in range(MAX_TERMS)])
    return (np.array(laguerre) * u**2 * np.exp(-u) / NODES_PER_NEPER).T * signs


@functools.cache
def _interpolation() -> np.ndarray:
    """W of shape (derivatives, powers, nodes), each of them `_STENCIL`.

    A fraction x into a cell, the k-th derivative by t is sum_ij x^i W[k, i, j] value_j.
    """
    weights = np.zeros((_STENCIL, _STENCIL, _STENCIL))
    for j, node in enumerate(_STENCIL_NODES):
        others = [other for other in _STENCIL_NODES if other != node]
        cardinal = polynomial.polyfromroots(others) / math.prod(node - each for each in others)
        for k in range(_STENCIL):
            weights[k, : _STENCIL - k, j] = polynomial.polyder(cardinal, k, NODES_PER_NEPER)
    return weights


def _cell_shares(curve: Curve, cells: np.ndarray) -> np.ndarray:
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
    moments = np.zeros((_STENCIL, len(cells)), values.dtype)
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
    return np.sum(moments[:, :, None] * _interpolation()[0, :, None], axis=0)
