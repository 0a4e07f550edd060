"""The baselines that one would build: phases first, then weights for the channel that they form.

Both design for a linear amplifier. Where the recipe leaves a choice, they try each and keep what
scores best on the real one.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from manifold_isac._numerics import phases_of, row_powers
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess, is_lossless, nearest_hybrid
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.linear import wmmse
from manifold_isac.methods.linear.digital_stage import DigitalStage, Refine, best_of
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.watch import Watch

if TYPE_CHECKING:
    from manifold_isac.methods.settings import Settings

_ANALOG_ITERATIONS = 30


def two_stage(spec: Spec, settings: "Settings", rng: np.random.Generator, watch: Watch) -> Draft:
    """Regularised zero forcing, plus sensing beams that avoid the users."""
    return _in_two_stages(spec, settings, rng, None)


def two_stage_wmmse(
    spec: Spec, settings: "Settings", rng: np.random.Generator, watch: Watch
) -> Draft:
    """The same, with weights that WMMSE has optimised."""
    refine = functools.partial(
        wmmse.wmmse,
        max_iterations=settings.max_iterations or wmmse.MAX_ITERATIONS,
        tolerance=wmmse.TOLERANCE if settings.tolerance is None else settings.tolerance,
        must_stop=watch.tick,
    )
    return _in_two_stages(spec, settings, rng, refine)


def _matched_beams(spec: Spec, weights: np.ndarray) -> np.ndarray:
    """The conjugate channels as columns, scaled so that phases which fit them serve all receivers.

    A rate grows with the logarithm of the gain. So a receiver counts by its weight and not by its
    gain, unless even the whole power would leave it in the noise.
    """
    rows = spec.link.receivers[..., weights > 0, :]
    scales = np.sqrt(weights[weights > 0] / (np.vecdot(rows, rows).real + 1 / spec.power))
    return (scales[..., None] * rows).reshape(-1, spec.link.inputs).conj().T


def _in_two_stages(
    spec: Spec, settings: "Settings", rng: np.random.Generator, refine: Refine | None
) -> Draft:
    chains, full = settings.rf_chains, settings.connection == "full"
    digital = DigitalStage(spec, None, refine).best(chains or spec.link.inputs)
    if chains is None:
        return digital
    precoder = digital.beamformer.digital
    is_ideal = settings.phase_bits is None and not settings.phase_error_deg
    if is_ideal and is_lossless(precoder.shape, chains, full):
        return dataclasses.replace(digital, beamformer=first_guess(precoder, chains, full))

    def behind(phases: np.ndarray) -> Draft:
        if full:
            return DigitalStage(spec, phases, refine).best(chains)
        draft = DigitalStage(spec.behind(phases), None, refine).best(chains)
        return dataclasses.replace(draft, beamformer=Beamformer(draft.beamformer.digital, phases))

    return best_of(map(behind, _analog_stages(spec, settings, rng, precoder)))


def _analog_stages(
    spec: Spec, settings: "Settings", rng: np.random.Generator, precoder: np.ndarray
) -> Iterator[np.ndarray]:
    """The phases that catch most of the receivers' channels, and those nearest to the precoder."""
    link = spec.link
    stream_powers = row_powers(precoder.T).reshape(-1, link.streams).sum(axis=0)
    weights = spec.weights.copy()
    weights[np.argsort(-stream_powers[: link.users])[settings.rf_chains :]] = 0
    weights[: link.users] *= stream_powers[: link.users] > 0
    quick = dataclasses.replace(
        settings,
        decomposition="manifold" if settings.connection == "full" else "altmin",
        decomposition_solver="lbfgs",
        gradient="analytic",
        max_iterations=_ANALOG_ITERATIONS,
    )
    matrices = [_matched_beams(spec, weights), precoder]
    if settings.connection == "full" and spec.budget.drive_limit < np.inf:
        # With a chain for each stream, all drives can be equal and the beams still be matched.
        lit = precoder[:, precoder.any(axis=0)]
        matrices.append(phases_of(lit) * np.linalg.norm(lit, axis=0))
    for matrix in matrices:
        if matrix.any():
            phases = nearest_hybrid(matrix, quick, rng)[0].phases
            assert phases is not None
            yield phases
