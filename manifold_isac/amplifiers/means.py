"""A table of a curve's Gaussian means, filled in where drives are asked for."""

import math
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from numpy.lib.stride_tricks import sliding_window_view

from manifold_isac.amplifiers import grid
from manifold_isac.amplifiers.grid import NODES_PER_NEPER, STENCIL

LOWEST_DRIVE, HIGHEST_DRIVE = 1e-200, 1e200

_BLOCK = 64
_CELLS = 2 * NODES_PER_NEPER * math.ceil(math.log(HIGHEST_DRIVE) + 8)
_FACTORIALS = np.array([math.factorial(k) for k in range(STENCIL)])


class GaussianMeans:
    """b_m(p) of a real or complex curve g(q), and derivatives by t = log(p), for m below `terms`.

    The values do not depend on the order in which the table is filled.
    """

    def __init__(self, curve: grid.Curve, terms: int, dtype: type) -> None:
        self._curve, self._kernels = curve, np.ascontiguousarray(grid.kernels()[:, :terms])
        self._dtype, self._parts = dtype, 2 if dtype is complex else 1
        self._shares: dict[int, np.ndarray] = {}
        # Row 0 stands for a cell that is not filled yet. Negative cells count from the end.
        self._filled = _Filled(
            np.zeros(_CELLS, np.intp), np.zeros((STENCIL, terms), dtype), np.zeros(STENCIL, dtype)
        )
        self._weights = np.hstack(list(grid.interpolation()))
        self._taylor = grid.interpolation().reshape(STENCIL, -1) / _FACTORIALS[:, None]

    def __call__(self, drives: np.ndarray, terms: int, derivatives: int) -> np.ndarray:
        """The values and that many derivatives, of shape (1 + derivatives, terms, drives)."""
        filled, rows, powers = self._locate(drives)
        weights = powers.T.dot(self._weights[:, : (1 + derivatives) * STENCIL])
        stencils = filled.stencils[rows, :, : self._parts * terms]
        means = weights.reshape(len(rows), 1 + derivatives, STENCIL) @ stencils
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
        powers = np.empty((STENCIL, len(rows)))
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
        first = block * _BLOCK + grid.STENCIL_NODES[0] + grid.KERNEL_NODES[0]
        samples = self._samples(first, _BLOCK + STENCIL + len(grid.KERNEL_NODES) - 2)
        # Where the curve is nearly linear, its gain is set aside, or its rounding would pass for
        # distortion and for a slope.
        level = samples[0]
        if abs(samples[-grid.KERNEL_NODES[0]] - level) < abs(level) / 2:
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
        lowest = first - grid.STENCIL_NODES[-1]
        blocks = range(lowest // _BLOCK, (lowest + count + STENCIL) // _BLOCK + 1)
        if missing := [block for block in blocks if block not in self._shares]:
            cells = np.add.outer(np.array(missing) * _BLOCK, np.arange(_BLOCK)).ravel()
            found = grid.cell_shares(self._curve, cells).reshape(-1, _BLOCK, STENCIL)
            self._shares.update(zip(missing, found, strict=True))
        shares = np.concatenate([self._shares[block] for block in blocks])[lowest % _BLOCK :]
        return np.sum([shares[STENCIL - 1 - j :, j][:count] for j in range(STENCIL)], axis=0)


class _Filled:
    """The part of a table that is known. It is replaced whole, so threads may share a table."""

    def __init__(self, rows: np.ndarray, values: np.ndarray, levels: np.ndarray) -> None:
        self.rows, self.values, self.levels = rows, values, levels
        self.stencils = sliding_window_view(values.view(float), STENCIL, axis=0).transpose(0, 2, 1)


@primitive
def _derivative(drives: np.ndarray, means: GaussianMeans, terms: int, order: int) -> np.ndarray:
    return means(drives, terms, order)[order]


def _slopes(drives: Any, means: GaussianMeans, terms: int, order: int) -> Any:
    return _derivative(drives, means, terms, order + 1) / drives


defvjp(_derivative, lambda _, *given: lambda g: anp.real(anp.sum(g * _slopes(*given), axis=0)))
defjvp(_derivative, lambda g, _, *given: g * _slopes(*given))
