"""From the optimum of an ideal array to what its phase shifters can do."""

import dataclasses

from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct.architectures import with_fixed_phases
from manifold_isac.methods.direct.descent import Descent
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.spec import Spec


def for_hardware(spec: Spec, draft: Draft, descend: Descent) -> Draft:
    """Splits a digital result for a hybrid array, and rounds the phases to their bits."""
    settings, hybrid = descend.settings, draft.beamformer
    if settings.rf_chains is None:
        return draft
    if hybrid.phases is None:
        hybrid = first_guess(hybrid.digital, settings.rf_chains, settings.connection == "full")
    if settings.phase_bits is None:
        return dataclasses.replace(draft, beamformer=hybrid)
    rounded = hybrid.quantized(settings.phase_bits)
    return draft.then(descend(with_fixed_phases(spec, rounded), rounded))
