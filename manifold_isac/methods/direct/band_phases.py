"""First phases for subarrays that must serve a whole band.

Once the phases are right, the weights of a wideband design settle within a few iterations. Moving
the phases is what takes long, and a sample of the subcarriers shows them the way as well as all do.
"""

import dataclasses

import numpy as np

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct.architectures import PartiallyConnected
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import nulling_start
from manifold_isac.metrics.aim import Aim
from manifold_isac.model.band import Band, WideBand
from manifold_isac.solvers import solve

_FEWEST, _MOST = 16, 128
_MOST_IN_A_GROUP = 4
_MAX_TERMS = 4
_MAX_ITERATIONS = 80
# Times the share of the subcarriers that is sampled: a cheaper sample is followed further.
_TOLERANCE = 1.6e-3


def sampled_design(spec: Spec, chains: int, rng: np.random.Generator) -> Beamformer | None:
    """A quick design for a sample of the subcarriers, of which only the phases are of use.

    There is none if the band is too narrow to gain by it, or if the aim is no weighted sum.
    """
    link = spec.link
    if not isinstance(link.band, WideBand) or chains == link.inputs:
        return None
    picks, band = _sample(link.band)
    if 3 * len(picks) > link.band.subcarriers or not spec.may_drop_users or spec.budget.is_ceiling:
        return None
    sample = dataclasses.replace(spec, aim=Aim(spec.aim.goal)).with_link(
        receivers=link.receivers[picks], band=band, terms=min(link.terms, _MAX_TERMS)
    )
    hybrid = first_guess(nulling_start(sample, rng), chains, False)
    assert hybrid.phases is not None
    hybrid = hybrid.with_digital(nulling_start(sample.behind(hybrid.phases), rng))
    architecture = PartiallyConnected(sample, chains)
    run = solve(
        DirectProblem(architecture).penalized(),
        "lbfgs",
        initial_point=architecture.point(hybrid),
        max_iterations=_MAX_ITERATIONS,
        tolerance=_TOLERANCE * len(picks) / link.band.subcarriers,
        verify_gradient=False,
    )
    return architecture.beamformer(*run.point)


def _sample(band: WideBand) -> tuple[np.ndarray, Band]:
    """A few subcarriers from each of a few groups, and the band that they form.

    What a group loses by sharing its weights shapes the phases, so the sample must share them too.
    """
    count = min(max(band.subcarriers // 16, _FEWEST), _MOST)
    within = min(band.group, _MOST_IN_A_GROUP)
    groups = (_middles(min(count // within, band.groups)) * band.groups).astype(int)
    picks = band.firsts[groups, None] + (_middles(within) * band.sizes[groups, None]).astype(int)
    return picks.ravel(), Band.of(picks.size, within)


def _middles(count: int) -> np.ndarray:
    """Of this many equal parts of the unit interval."""
    return (np.arange(count) + 0.5) / count
