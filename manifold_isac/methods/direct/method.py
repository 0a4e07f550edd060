"""The direct method from end to end: the search, and then what the phase shifters ask for."""

import dataclasses
import math

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess, is_lossless
from manifold_isac.methods.decomposition.closed_forms import alternating_minimization
from manifold_isac.methods.decomposition.fit import Fit
from manifold_isac.methods.direct.architectures import architecture_for
from manifold_isac.methods.direct.descent import Descent
from manifold_isac.methods.direct.discrete.search import search_phases
from manifold_isac.methods.direct.search import DirectSearch
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.watch import Watch

# Rounding errs with the variance step^2 / 12. The search wins back all but about this share.
_ROUNDING_LEFT = 0.07
# Under larger errors, chains that cancel each other no longer pay.
_SMALL_VARIANCE = math.radians(4) ** 2
_SPLITTING_SWEEPS = 30
# The tolerance of a descent whose result is rounded anyway.
_BEFORE_ROUNDING = 3e-5


def design_directly(
    spec: Spec, settings: Settings, rng: np.random.Generator, start: Beamformer | None, watch: Watch
) -> Draft:
    descend = Descent(settings, rng, watch)
    drafts = _continuous(_relaxed(spec, settings), descend, start)
    best = drafts[0]
    if settings.phase_bits is not None and best.beamformer.has_idle_phases:
        best = dataclasses.replace(best, beamformer=best.beamformer.quantized(settings.phase_bits))
    elif settings.phase_bits is not None:
        hybrids = [*_on_grid(start, settings), *(draft.beamformer for draft in drafts)]
        best = best.then(search_phases(spec, hybrids, descend))
    return dataclasses.replace(best, runs=tuple(descend.runs))


def _relaxed(spec: Spec, settings: Settings) -> Spec:
    """Counts rounding as a phase error, which keeps a fully connected array from relying on chains
    that cancel. Subarrays have no such choice."""
    if settings.phase_bits is None or settings.connection != "full":
        return spec
    rounding = _ROUNDING_LEFT * (2 * math.pi / 2**settings.phase_bits) ** 2 / 12
    return spec.with_link(phase_variance=spec.link.phase_variance + rounding)


def _continuous(spec: Spec, descend: Descent, start: Beamformer | None) -> list[Draft]:
    """One or two optima with exact phases, the best first."""
    settings, variance, chains = (
        descend.settings,
        spec.link.phase_variance,
        descend.settings.rf_chains,
    )

    def search(spec: Spec) -> Draft:
        exact_phases = dataclasses.replace(settings, phase_bits=None)
        draft = DirectSearch(spec, exact_phases, descend.rng, descend.watch).run(start)
        descend.runs.extend(draft.runs)
        return draft

    if chains is None or settings.connection != "full" or not variance:
        return [search(spec)]
    joint, exact = architecture_for(spec, chains, True), spec.with_link(phase_variance=0.0)
    tolerance = None if settings.phase_bits is None else _BEFORE_ROUNDING
    if is_lossless(spec.link.shape, chains, True):
        # Of the many exact splits of the digital optimum, those with small weights suffer least.
        ideal = search(exact)
        fit = Fit(ideal.beamformer.precoder, chains, True, variance)
        split = alternating_minimization(fit, ideal.beamformer, _SPLITTING_SWEEPS)
        return [ideal.then(descend(joint, split, tolerance)), ideal]
    drafts = [search(spec)]
    if variance < _SMALL_VARIANCE and not descend.watch.reason:
        # The errors raise a ridge before the optimum in which the chains cancel a little.
        ideal = search(exact)
        drafts.append(ideal.then(descend(joint, ideal.beamformer, tolerance)))
    return sorted(drafts, key=lambda draft: draft.standing)


def _on_grid(start: Beamformer | None, settings: Settings) -> list[Beamformer]:
    """A warm start, if these phase shifters can form it as it is."""
    chains, bits, full = settings.rf_chains, settings.phase_bits, settings.connection == "full"
    if start is None or chains is None or bits is None:
        return []
    if not (full and start.fully_connected and len(start.digital) == chains):
        hybrid = first_guess(start.precoder, chains, full)
    else:
        hybrid = start
    error = np.linalg.norm(hybrid.quantized(bits).precoder - start.precoder)
    return [hybrid] if error < 1e-6 * np.linalg.norm(start.precoder) else []
