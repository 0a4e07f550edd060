"""The starts of the direct method, the most promising first."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.methods.baselines import best_z3ro
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct import sacrifice
from manifold_isac.methods.direct.band_phases import sampled_design
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import jittered, nulling_start


def digital_starts(spec: Spec, rng: np.random.Generator) -> Iterator[np.ndarray]:
    plain = nulling_start(spec, rng)
    cheap = [plain]
    can_sacrifice = sacrifice.applies(spec)
    if can_sacrifice:
        cheap.append(sacrifice.sacrificed(spec, plain, None))
        if spec.link.users == 1 and spec.budget.drive_limit == np.inf:
            cheap.extend(_z3ro_starts(spec))
    yield from sorted(cheap, key=lambda precoder: -spec.weighted_sum(precoder))
    for index in itertools.count(1):
        if index % 4 == 0:
            yield _random_start(spec, rng)
        elif can_sacrifice:
            varied = nulling_start(spec, rng, vary=index % 4 != 1)
            yield sacrifice.sacrificed(spec, varied, rng)
        else:
            yield jittered(nulling_start(spec, rng, vary=True), rng, 0.3)


def partially_connected_starts(
    spec: Spec,
    chains: int,
    rng: np.random.Generator,
    incumbent: Callable[[], Beamformer],
) -> Iterator[Beamformer]:
    """Every other start keeps the phases of the best result so far."""

    def completed(hybrid: Beamformer, sacrificing: bool) -> Beamformer:
        # The nearest hybrid matrix keeps no nulls. Those come from a fresh design for its phases.
        assert hybrid.phases is not None
        chains_alone = spec.behind(hybrid.phases)
        digital = nulling_start(chains_alone, rng, vary=sacrificing and chains <= spec.link.users)
        if sacrificing and sacrifice.applies(chains_alone):
            digital = sacrifice.sacrificed(chains_alone, digital, rng)
        elif sacrificing:
            digital = jittered(digital, rng, 1.0)
        elif spec.link.users == 1:
            digital = next(digital_starts(chains_alone, rng))
        return hybrid.with_digital(digital)

    def fresh(vary: bool) -> Beamformer:
        return first_guess(nulling_start(spec, rng, vary=vary), chains, False)

    yield completed(sampled_design(spec, chains, rng) or fresh(vary=False), sacrificing=False)
    for index in itertools.count():
        yield completed(incumbent(), sacrificing=True)
        if index % 3 == 1:
            yield first_guess(_random_start(spec, rng), chains, False)
        else:
            yield completed(fresh(vary=True), sacrificing=True)


def _random_start(spec: Spec, rng: np.random.Generator) -> np.ndarray:
    return complex_normal(rng, spec.link.shape)


def _z3ro_starts(spec: Spec) -> list[np.ndarray]:
    try:
        return [best_z3ro(spec, 1)]
    except ValueError:  # Only one antenna reaches the user, or too few to deliver the power.
        return []
