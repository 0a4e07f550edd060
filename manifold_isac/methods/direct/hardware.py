"""From the optimum of a digital array to the hybrid one that forms it."""

import dataclasses

from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct.descent import Descent
from manifold_isac.methods.draft import Draft
from manifold_isac.methods.spec import Spec


def for_hardware(spec: Spec, draft: Draft, descend: Descent) -> Draft:
    """Splits a digital result for a hybrid array that can form any precoder."""
    settings, digital = descend.settings, draft.beamformer
    if settings.rf_chains is None or digital.phases is not None:
        return draft
    hybrid = first_guess(digital.digital, settings.rf_chains, settings.connection == "full")
    return dataclasses.replace(draft, beamformer=hybrid)
