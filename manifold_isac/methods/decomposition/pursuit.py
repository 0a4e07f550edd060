"""Orthogonal matching pursuit: every chain takes one steering vector from a dictionary."""

import numpy as np

from manifold_isac._numerics import row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition.fit import Fit

_OVERSAMPLING = 8
_MAX_DICTIONARY_ENTRIES = 2**22


def matching_pursuit(fit: Fit, positions: np.ndarray | None = None) -> Beamformer:
    """Each chain takes the beam that best matches what is left; a subarray, its own rows.

    Args:
        positions: The antennas' places in wavelengths, of shape (antennas, 3). Left out, they lie
            on a line, half a wavelength apart.
    """
    if not fit.fully_connected:
        blocks = np.split(fit.target, fit.chains)
        places = [None] * fit.chains if positions is None else np.split(positions, fit.chains)
        return fit.at(np.array(list(map(_best_beam, blocks, map(_dictionary, places)))))
    dictionary, beams, residual = _dictionary(positions), [], fit.target
    for _ in range(fit.chains):
        beams.append(_best_beam(residual, dictionary))
        hybrid = fit.at(np.column_stack(beams))
        residual = fit.target - hybrid.precoder
    return hybrid


def _best_beam(matrix: np.ndarray, dictionary: np.ndarray | None) -> np.ndarray:
    if dictionary is not None:
        return dictionary[row_powers(dictionary @ matrix.conj()).argmax()]
    grid = _OVERSAMPLING * len(matrix)
    best = np.linalg.norm(np.fft.fft(matrix, grid, axis=0), axis=1).argmax()
    return np.exp(2j * np.pi * best * np.arange(len(matrix)) / grid)


def _dictionary(positions: np.ndarray | None) -> np.ndarray | None:
    """Far-field beams as rows: eight to a beam's width, or as many as memory allows.

    The default line needs no table, since an FFT searches its beams.
    """
    if positions is None:
        return None
    centred = positions - positions.mean(axis=0)
    # Along the array's own axes, the thinnest first.
    coordinates = centred @ np.linalg.eigh(centred.T @ centred)[1]
    extents = np.ptp(coordinates, axis=0)
    steps = np.where(extents > 1e-6, _OVERSAMPLING * (extents + 0.5), 0)
    affordable = _MAX_DICTIONARY_ENTRIES // len(positions)
    if steps[0]:
        directions = _sphere(min(affordable, int(4 * np.pi * steps.max() ** 2)))
    else:
        directions = _disc(steps[1:], affordable)
    return np.exp(-2j * np.pi * directions @ coordinates.T)


def _disc(steps: np.ndarray, most: int) -> np.ndarray:
    """A grid of direction cosines, for a line or a panel, which cannot tell front from back."""
    while np.prod(2 * steps + 1) > most:
        steps = 0.9 * steps
    cosines = (np.arange(-count, count + 1) / max(count, 1) for count in steps.round())
    grid = np.reshape(np.meshgrid([0.0], *cosines), (3, -1)).T
    return grid[np.linalg.norm(grid, axis=1) <= 1]


def _sphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors: the Fibonacci lattice."""
    heights = np.linspace(-1, 1, count)
    around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count))
    return np.column_stack([around.real, around.imag, heights])
