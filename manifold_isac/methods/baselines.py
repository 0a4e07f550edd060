"""The baselines by name, and the classical digital precoders among them, each up to its scale."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.linear.beams import regularized_inverse
from manifold_isac.methods.linear.two_stage import two_stage, two_stage_wmmse
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.watch import Watch

if TYPE_CHECKING:
    from manifold_isac.methods.settings import Settings

# A baseline that returns a digital draft has it decomposed for a hybrid array.
Baseline = Callable[[Spec, "Settings", np.random.Generator, Watch], Draft]

_Z3RO_CANDIDATES = 256


def _on_each_carrier(formula: Callable[[Spec, "Settings"], np.ndarray]) -> Baseline:
    def baseline(spec: Spec, settings: "Settings", rng: np.random.Generator, watch: Watch) -> Draft:
        if spec.link.streams > spec.link.users:
            raise ValueError(f"method {settings.method} cannot honour sensing_streams")
        precoders = [formula(carrier, settings) for carrier in spec.carriers()]
        units = [each / (np.abs(each).max() or 1) for each in precoders]
        return Draft(
            Beamformer(spec.joined([each / (np.linalg.norm(each) or 1) for each in units]))
        )

    return baseline


def _channel(spec: Spec) -> np.ndarray:
    """H itself, whatever each user's noise, up to one factor."""
    channel = spec.link.receivers[: spec.link.users] * np.sqrt(
        spec.scenario.noise_mw[: spec.link.users, None]
    )
    # Squares of a channel's entries can leave floating point where the entries do not.
    return channel / (np.abs(channel).max() or 1)


def _regularized(spec: Spec, settings: "Settings") -> np.ndarray:
    users = spec.link.users
    return regularized_inverse(spec.link.receivers[:users], users / spec.power)


def _random(spec: Spec, settings: "Settings", rng: np.random.Generator, watch: Watch) -> Draft:
    return Draft(Beamformer(complex_normal(rng, spec.link.shape)))


BASELINES: dict[str, Baseline] = {
    "two-stage": two_stage,
    "wmmse": two_stage_wmmse,
    "mrt": _on_each_carrier(lambda spec, _: _channel(spec).conj().T),
    "zf": _on_each_carrier(lambda spec, _: np.linalg.pinv(_channel(spec), rcond=1e-12)),
    "rzf": _on_each_carrier(_regularized),
    "random": _random,
    "z3ro": _on_each_carrier(lambda spec, settings: best_z3ro(spec, settings.z3ro_antennas)),
}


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


def best_z3ro(spec: Spec, count: int) -> np.ndarray:
    """The best Z3RO precoder whose `count` reversed antennas are neighbours in channel gain."""
    row = spec.link.receivers[0]
    gains = np.abs(row)
    order = np.argsort(gains, kind="stable")[np.sum(gains <= 1e-30 * gains.max()) :]
    if count >= len(order):
        raise ValueError(
            f"z3ro_antennas={count} must be below the {len(order)} antennas that reach the user"
        )
    windows = len(order) - count + 1
    firsts = np.linspace(0, windows - 1, min(windows, _Z3RO_CANDIDATES)).round().astype(int)
    candidates = (spec.budget.scaled(z3ro(row, order[i : i + count])) for i in firsts)
    return max(candidates, key=spec.weighted_sum)
