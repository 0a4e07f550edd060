"""The baselines that a direct design must not lose to."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable

import numpy as np

from manifold_isac.methods.baselines import BASELINES
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.outcome import Outcome
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.model.scenario import Scenario

# Up to these sizes a single antenna or user can decide between local optima, and a baseline can
# chance on a better one. Larger arrays leave the direct method far ahead.
_MAX_ANTENNAS = 32
_MAX_CHANNEL_ENTRIES = 128
# With any of these the user has chosen how to search, or what for.
_OWN_SEARCH = ("solver", "starts", "max_iterations", "tolerance", "assumed_amplifier")


Run = Callable[[Settings, np.random.Generator, Beamformer | None], Outcome]


def could_lose(scenario: Scenario, settings: Settings) -> bool:
    return (
        scenario.antennas <= _MAX_ANTENNAS
        and scenario.channel.size <= _MAX_CHANNEL_ENTRIES
        and settings.method == "direct"
        and settings.has_default_aim
        and all(getattr(settings, name) is None for name in _OWN_SEARCH)
    )


def ahead_of_baselines(
    run: Run, scenario: Scenario, settings: Settings, rng: np.random.Generator, watch: Watch
) -> Outcome:
    """The direct design or, if a baseline on the same hardware beats it, one that starts there.

    Args:
        run: Designs with these settings, random numbers and warm start.
    """
    # Each baseline draws what it would draw in a design of its own with this seed.
    unused = copy.deepcopy(rng)
    best = own = run(settings, rng, None)
    for name in BASELINES:
        if watch.reason:
            break
        watch.stage, rival = f"baseline {name}", dataclasses.replace(settings, method=name)
        # Some baselines cannot serve this scenario.
        with contextlib.suppress(ValueError):
            rival.check_against(scenario)
            if (outcome := run(rival, copy.deepcopy(unused), None)).beats(best):
                best = outcome
    if best is own:
        return own
    polished = run(dataclasses.replace(settings, starts=1), rng, best.draft.beamformer)
    record = dataclasses.replace(polished.draft, runs=own.draft.runs + polished.draft.runs)
    return (best if best.beats(polished) else polished).with_draft(record)
