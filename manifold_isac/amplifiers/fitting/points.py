"""The points of an amplifier's curve that a model is fitted to."""

from dataclasses import dataclass

import numpy as np

from manifold_isac._units import MAX_DECIBELS, to_db
from manifold_isac.amplifiers.amplifier import PEAK_TO_DRIVE, Amplifier

_SEARCH_SAMPLES = 2**14
_FOLDS = 4


@dataclass(frozen=True)
class Points:
    """Input and output amplitudes, and the weight of each point's error in amplitude.

    Samples all weigh the same. A sweep covers decades of power, so its errors are relative.
    """

    inputs: np.ndarray
    outputs: np.ndarray
    is_sweep: bool

    @property
    def weights(self) -> np.ndarray:
        return 1 / np.abs(self.outputs) if self.is_sweep else np.ones(len(self.outputs))

    @property
    def peak_mw(self) -> float:
        return float(np.abs(self.inputs).max() ** 2)

    @property
    def valid_drive_mw(self) -> float:
        return self.peak_mw / PEAK_TO_DRIVE

    def best_gain(self, shape: np.ndarray) -> complex:
        """The factor that brings `shape` closest to the outputs."""
        weighted = shape * self.weights**2
        return complex(np.vdot(weighted, self.outputs) / np.vdot(weighted, shape))

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        """Scaled so that their squared norm is the NMSE."""
        weights = self.weights
        return (self.outputs - predicted) * (weights / np.linalg.norm(self.outputs * weights))

    def nmse_db(self, amplifier: Amplifier) -> float:
        return _decibels(np.linalg.norm(self.errors(amplifier(self.inputs))) ** 2)

    def thinned(self) -> "Points":
        """Enough points to choose between models."""
        chosen = np.union1d(some_of(len(self.inputs)), np.abs(self.inputs).argmax())
        return Points(self.inputs[chosen], self.outputs[chosen], self.is_sweep)

    def solve(self, gains: np.ndarray) -> tuple[np.ndarray, int]:
        """The best mix of the columns of `gains`, each a gain at every point, and their rank."""
        weights = self.weights
        basis = gains * (self.inputs * weights)[:, None]
        solution, _, rank, _ = np.linalg.lstsq(basis, self.outputs * weights, rcond=1e-11)
        return solution, int(rank)

    def held_out_nmse_db(self, gains: np.ndarray) -> list[float]:
        """The error on points left out of the fit, for the first 1, 2, ... columns of `gains`.

        Each of four parts is left out in turn. The list ends where the rest cannot fix a fit.
        """
        places = np.arange(len(self.inputs))
        # Neighbouring samples are alike, so they stay together. A sweep's ends are never left out.
        folds = places % _FOLDS if self.is_sweep else places * _FOLDS // len(places)
        if self.is_sweep:
            folds[[0, -1]] = _FOLDS
        system = np.column_stack([gains * self.inputs[:, None], self.outputs])
        system *= self.weights[:, None]
        # A part's triangular factor gives the same errors as its rows do.
        parts = [np.asarray(np.linalg.qr(system[folds == k], "r")) for k in range(_FOLDS + 1)]
        errors = np.zeros(gains.shape[1])
        for fold, tested in enumerate(parts[:_FOLDS]):
            rest = np.vstack(parts[:fold] + parts[fold + 1 :])
            for count in range(1, len(errors) + 1):
                mix, _, rank, _ = np.linalg.lstsq(rest[:, :count], rest[:, -1], rcond=1e-11)
                miss = np.linalg.norm(tested[:, :count] @ mix - tested[:, -1])
                errors[count - 1] += miss**2 if rank == count else np.inf
        power = np.linalg.norm(system[folds < _FOLDS, -1]) ** 2
        return [_decibels(error / power) for error in errors if error < np.inf]


def some_of(count: int) -> np.ndarray:
    """Rising indices of enough samples for a search. Even steps could fall in with a period."""
    if count <= _SEARCH_SAMPLES:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _SEARCH_SAMPLES, replace=False))


def _decibels(ratio: float | np.floating) -> float:
    return max(float(to_db(ratio)), -MAX_DECIBELS)
