"""Classical digital precoders, each up to its scale."""

import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.methods.settings import Settings
from manifold_isac.model.objective import Objective
from manifold_isac.model.scenario import Scenario

_Z3RO_CANDIDATES = 256


def baseline(scenario: Scenario, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    # Squares of a channel's entries can leave floating point where the entries do not.
    channel = scenario.channel / np.abs(scenario.channel).max()
    match settings.method:
        case "mrt":
            return channel.conj().T
        case "zf":
            return np.linalg.pinv(channel, rcond=1e-12)
        case "rzf":
            whitened = scenario.receivers[: scenario.users]
            return regularized_inverse(whitened, scenario.users / scenario.power_mw)
        case "z3ro":
            return best_z3ro(Objective.of(scenario), settings.z3ro_antennas)
    return complex_normal(rng, (scenario.antennas, scenario.users))


def regularized_inverse(channel: np.ndarray, regularization: float) -> np.ndarray:
    """H^H (H H^H + regularization I)^-1."""
    gram = channel @ channel.conj().T
    # The floor keeps identical users solvable at any SNR.
    gram.flat[:: len(gram) + 1] += regularization + 1e-13 * gram.diagonal().real
    return np.linalg.solve(gram, channel).conj().T


def z3ro(channel_row: np.ndarray, reversed_antennas: np.ndarray) -> np.ndarray:
    """MRT with some antennas reversed and boosted, so that third-order distortion cancels.

    From "Z3RO Precoder Canceling Nonlinear Power Amplifier Distortion in Large Array Systems" by
    Rottenberg, Callebaut and Van der Perre.
    """
    column = channel_row.conj() / np.abs(channel_row).max()
    weights = np.abs(column) ** 4
    theirs = weights[reversed_antennas].sum()
    column[reversed_antennas] *= -np.cbrt(np.delete(weights, reversed_antennas).sum() / theirs)
    return column[:, None]


def best_z3ro(objective: Objective, count: int) -> np.ndarray:
    """The best Z3RO precoder whose `count` reversed antennas are neighbours in channel gain."""
    row = objective.receivers[0]
    gains = np.abs(row)
    order = np.argsort(gains, kind="stable")[np.sum(gains <= 1e-30 * gains.max()) :]
    if count >= len(order):
        raise ValueError(
            f"z3ro_antennas={count} must be below the {len(order)} antennas that reach the user"
        )
    windows = len(order) - count + 1
    firsts = np.linspace(0, windows - 1, min(windows, _Z3RO_CANDIDATES)).round().astype(int)
    candidates = (objective.scaled_to_power(z3ro(row, order[i : i + count])) for i in firsts)
    return max(candidates, key=lambda precoder: objective.at(precoder).value)
