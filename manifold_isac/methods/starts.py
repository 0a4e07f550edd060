"""Cheap digital precoders to start from."""

import numpy as np

from manifold_isac._numerics import complex_normal, phases_of
from manifold_isac.methods.baselines import regularized_inverse
from manifold_isac.methods.spec import Spec

# A stream without power is a stationary point, so every receiver keeps this share.
_POWER_FLOOR = 1e-4
# Above this SINR, a user is plainly worth serving.
_WELL_SERVED = 10


def jittered(precoder: np.ndarray, rng: np.random.Generator, size: float = 0.01) -> np.ndarray:
    """Breaks the symmetry that makes MRT, among others, a saddle point."""
    spread = size * np.linalg.norm(precoder) / precoder.size**0.5
    return precoder + spread * complex_normal(rng, precoder.shape)


def is_crowded(spec: Spec) -> bool:
    """Whether the best design may well leave some users out."""
    return spec.link.inputs < 4 * spec.link.users


def nulling_start(spec: Spec, rng: np.random.Generator, *, vary: bool = False) -> np.ndarray:
    """A good design for a linear amplifier, at the power budget.

    Regularised zero-forcing beams to the users and the targets share the power by water-filling.
    Users who cost more than they gain are left out.

    Args:
        spec: The problem. Each group of subcarriers gets its own design.
        rng: Draws a slight jitter.
        vary: Also draw the phases with which the streams carry the targets' beams and, in a
            crowd, whom to leave out.
    """
    precoder = spec.joined([_on_one_carrier(carrier, rng, vary) for carrier in spec.carriers()])
    return spec.budget.scaled(jittered(precoder, rng))


def _on_one_carrier(spec: Spec, rng: np.random.Generator, vary: bool) -> np.ndarray:
    users, weights = spec.link.users, spec.weights
    targets = len(weights) - users
    turns = complex_normal(rng, (targets, users)) if vary or targets > 1 else None
    served = weights > 0
    if vary and is_crowded(spec) and spec.may_drop_users:
        served[rng.permutation(users)[: rng.integers(users)]] = False
    precoder, sinr = _beams(spec, served, turns)
    while spec.may_drop_users and served[:users].sum() > 1:
        weakest = np.argmin(np.where(served, sinr, np.inf)[:users])
        if sinr[weakest] > _WELL_SERVED:
            break
        served[weakest] = False
        leaner, leaner_sinr = _beams(spec, served, turns)
        if weights @ np.log1p(leaner_sinr) <= weights @ np.log1p(sinr):
            break
        precoder, sinr = leaner, leaner_sinr
    return precoder if precoder.any() else np.ones_like(precoder)


def _beams(
    spec: Spec, served: np.ndarray, turns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The precoder, and each receiver's SINR if the amplifier were linear."""
    link, power = spec.link, spec.power
    users = link.users
    channel = link.receivers * served[:, None]
    regularization = max(served.sum(), 1) / power
    # A target wants every stream, so the users' beams need not avoid it.
    beams = regularized_inverse(channel, regularization)
    beams[:, :users] = regularized_inverse(channel[:users], regularization)
    beams /= np.linalg.norm(beams, axis=0) + 1e-150
    gains = np.abs(np.sum(channel.T * beams, axis=0)) ** 2
    shares = _water_filling(spec.weights, gains * power)
    beams *= np.sqrt(power * (shares if spec.may_drop_users else shares + 0.1 / len(shares)))

    precoder = beams[:, :users]
    if turns is None:
        turns = channel[users:] @ precoder
    shares = np.sum(np.abs(precoder) ** 2, axis=0) + 1e-30 * power
    precoder = precoder + beams[:, users:] @ (phases_of(turns) * np.sqrt(shares / shares.sum()))
    if link.streams > users:
        # The targets' beams avoid the users, so the sensing streams can mix them in any way.
        mixing = np.fft.fft(np.eye(link.streams + len(turns)))[: len(turns), : link.streams - users]
        precoder = np.hstack([precoder, beams[:, users:] @ mixing / (2 * mixing.shape[1] ** 0.5)])
    powers = np.abs(link.receivers @ precoder) ** 2
    interference = np.vecdot(powers, link.unwanted)
    return precoder, np.vecdot(powers, link.wanted) / (1 + interference)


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
