"""The starts of the direct method, the most promising first."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from manifold_isac._numerics import complex_normal
from manifold_isac.methods.baselines import best_z3ro
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct import sacrifice
from manifold_isac.methods.direct.architectures import behind_subarrays
from manifold_isac.methods.starts import is_crowded, jittered, nulling_start
from manifold_isac.model.objective import Objective

# The distortion of one antenna, relative to its signal, above which local optima lie far apart.
_HEAVY_DISTORTION = 0.008
# So they do in an array this small, where each antenna counts.
_SMALL_ARRAY = 32


def default_starts(objective: Objective, subarrays: int | None) -> int:
    """One, unless the array is small, driven hard, or crowded by its users."""
    if is_crowded(objective) or (subarrays or np.inf) < 2 * objective.users:
        return 12
    gains = objective.amplifier.series(np.array([objective.even_drive]), objective.terms)[0]
    powers = np.abs(gains[:, 0]) ** 2
    if powers[1:].sum() > _HEAVY_DISTORTION * powers[0] or objective.antennas <= _SMALL_ARRAY:
        return 6 if subarrays is None else 4
    return 1


def digital_starts(
    objective: Objective, max_drive: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    plain = nulling_start(objective, rng)
    cheap = [plain]
    can_sacrifice = sacrifice.applies(objective)
    if can_sacrifice:
        cheap.append(sacrifice.sacrificed(objective, plain, max_drive, None))
        if objective.users == 1 and max_drive == np.inf:
            cheap.extend(_z3ro_starts(objective))
    yield from sorted(cheap, key=lambda precoder: -objective.at(precoder).value)
    for index in itertools.count(1):
        if index % 4 == 0:
            yield _random_start(objective, rng)
        elif can_sacrifice:
            varied = nulling_start(objective, rng, vary=index % 4 != 1)
            yield sacrifice.sacrificed(objective, varied, max_drive, rng)
        else:
            yield jittered(nulling_start(objective, rng, vary=True), rng, 0.3)


def partially_connected_starts(
    objective: Objective,
    chains: int,
    max_drive: float,
    rng: np.random.Generator,
    incumbent: Callable[[], Beamformer],
) -> Iterator[Beamformer]:
    """Every other start keeps the phases of the best result so far."""

    def completed(hybrid: Beamformer, sacrificing: bool) -> Beamformer:
        # The nearest hybrid matrix keeps no nulls. Those come from a fresh design for its phases.
        assert hybrid.phases is not None
        chains_alone = behind_subarrays(objective, hybrid.phases)
        digital = nulling_start(chains_alone, rng, vary=sacrificing and chains <= objective.users)
        if sacrificing and sacrifice.applies(chains_alone):
            digital = sacrifice.sacrificed(chains_alone, digital, max_drive, rng)
        elif sacrificing:
            digital = jittered(digital, rng, 1.0)
        elif objective.users == 1:
            digital = next(digital_starts(chains_alone, max_drive, rng))
        return hybrid.with_digital(digital)

    def fresh(vary: bool) -> Beamformer:
        return first_guess(nulling_start(objective, rng, vary=vary), chains, False)

    yield completed(fresh(vary=False), sacrificing=False)
    for index in itertools.count():
        yield completed(incumbent(), sacrificing=True)
        if index % 3 == 1:
            yield first_guess(_random_start(objective, rng), chains, False)
        else:
            yield completed(fresh(vary=True), sacrificing=True)


def _random_start(objective: Objective, rng: np.random.Generator) -> np.ndarray:
    return complex_normal(rng, (objective.antennas, objective.users))


def _z3ro_starts(objective: Objective) -> list[np.ndarray]:
    try:
        return [best_z3ro(objective, 1)]
    except ValueError:  # Only one antenna reaches the user, or too few to deliver the power.
        return []
