"""Cheap digital precoders to start from."""

import numpy as np

from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac.methods.baselines import regularized_inverse
from manifold_isac.model.objective import Objective

# A stream without power is a stationary point, so every receiver keeps this share.
_POWER_FLOOR = 1e-4
# Above this SINR, a user is plainly worth serving.
_WELL_SERVED = 10


def jittered(precoder: np.ndarray, rng: np.random.Generator, size: float = 0.01) -> np.ndarray:
    """Breaks the symmetry that makes MRT, among others, a saddle point."""
    spread = size * np.linalg.norm(precoder) / precoder.size**0.5
    return precoder + spread * complex_normal(rng, precoder.shape)


def is_crowded(objective: Objective) -> bool:
    """Whether the best design may well leave some users out."""
    return objective.antennas < 4 * objective.users


def nulling_start(
    objective: Objective, rng: np.random.Generator, *, vary: bool = False
) -> np.ndarray:
    """A good design for a linear amplifier, at the power budget.

    Regularised zero-forcing beams to the users and the targets share the power by water-filling.
    Users who cost more than they gain are left out.

    Args:
        objective: What to maximise.
        rng: Draws a slight jitter.
        vary: Also draw the phases with which the streams carry the targets' beams and, in a
            crowd, whom to leave out.
    """
    users, weights = objective.users, objective.weights
    targets = len(weights) - users
    turns = complex_normal(rng, (targets, users)) if vary or targets > 1 else None
    served = weights > 0
    if vary and is_crowded(objective):
        served[rng.permutation(users)[: rng.integers(users)]] = False
    precoder, sinr = _beams(objective, served, turns)
    while served[:users].sum() > 1:
        weakest = np.argmin(np.where(served, sinr, np.inf)[:users])
        if sinr[weakest] > _WELL_SERVED:
            break
        served[weakest] = False
        leaner, leaner_sinr = _beams(objective, served, turns)
        if weights @ np.log1p(leaner_sinr) <= weights @ np.log1p(sinr):
            break
        precoder, sinr = leaner, leaner_sinr
    if not precoder.any():
        precoder = np.ones_like(precoder)
    return objective.scaled_to_power(jittered(precoder, rng))


def _beams(
    objective: Objective, served: np.ndarray, turns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The precoder, and each receiver's SINR if the amplifier were linear."""
    users, power = objective.users, objective.power
    channel = objective.receivers * served[:, None]
    regularization = max(served.sum(), 1) / power
    # A target wants every stream, so the users' beams need not avoid it.
    beams = regularized_inverse(channel, regularization)
    beams[:, :users] = regularized_inverse(channel[:users], regularization)
    beams /= np.linalg.norm(beams, axis=0) + 1e-150
    gains = np.abs(np.sum(channel.T * beams, axis=0)) ** 2
    beams *= np.sqrt(_water_filling(objective.weights, gains * power) * power)

    precoder = beams[:, :users]
    if turns is None:
        turns = channel[users:] @ precoder
    shares = np.sum(np.abs(precoder) ** 2, axis=0) + 1e-30 * power
    precoder = precoder + beams[:, users:] @ (phases_of(turns) * np.sqrt(shares / shares.sum()))
    powers = np.abs(objective.receivers @ precoder) ** 2
    interference = np.vecdot(powers, objective.unwanted)
    return precoder, np.vecdot(powers, objective.wanted) / (1 + interference)


def _water_filling(weights: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    """The shares x that maximise sum w log(1 + snr x)."""
    active = weights * snrs > 0
    floors = 1 / np.where(active, snrs, 1)
    shares = np.zeros(len(snrs))
    while active.sum() > 1:
        level = (1 + floors @ active) / (weights @ active)
        if (active & (weights * level <= floors)).any():
            active[np.argmin(np.where(active, weights * snrs, np.inf))] = False
        else:
            shares = active * (weights * level - floors)
            break
    else:
        shares = active.astype(float)
    return shares + _POWER_FLOOR
