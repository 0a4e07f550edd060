"""The starts of the direct method, the most promising first."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from manifold_isac._numerics import complex_normal, row_powers
from manifold_isac.methods.baselines import best_z3ro
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.direct import sacrifice
from manifold_isac.methods.direct.band_phases import sampled_design
from manifold_isac.methods.linear.two_stage import two_stage_wmmse
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.spec import Spec
from manifold_isac.methods.starts import (
    WMMSE_ITERATIONS,
    crowd_starts,
    is_crowded,
    jittered,
    nulling_start,
)
from manifold_isac.methods.watch import Watch

# A stream with this little of the strongest one's power is not being served.
_LEFT_OUT = 1e-3


def digital_starts(
    spec: Spec, rng: np.random.Generator, chains: int | None = None
) -> Iterator[np.ndarray]:
    """`chains` are those of the fully connected array that will form these precoders, if any."""
    can_sacrifice, most = sacrifice.applies(spec), chains or spec.link.inputs
    chosen: Iterator[np.ndarray] = iter(())
    if spec.may_drop_users and (is_crowded(spec) or most < spec.link.users):
        chosen = _for_chosen_users(spec, most, rng)
    if most < spec.link.users or not can_sacrifice:
        yield from chosen
    plain = nulling_start(spec, rng)
    powers = row_powers(plain.T)
    is_served = powers > _LEFT_OUT * powers.max()
    if can_sacrifice and spec.may_drop_users and not is_served.all():
        # The others keep their trace of power, so that the solver can still take them back.
        yield _for_those_served(spec, plain * is_served) + plain * ~is_served
    yield from _with_sacrifices(spec, plain)
    yield from itertools.islice(chosen, 2)
    for index in itertools.count(1):
        if index % 4 == 0:
            yield _random_start(spec, rng)
        elif can_sacrifice:
            varied = nulling_start(spec, rng, vary=index % 4 != 1)
            yield sacrifice.sacrificed(spec, varied, rng)
        else:
            yield jittered(nulling_start(spec, rng, vary=True), rng, 0.3)


def fully_connected_starts(
    spec: Spec, chains: int, rng: np.random.Generator
) -> Iterator[Beamformer]:
    """The digital starts, each split in closed form. The WMMSE baseline comes third."""
    splits = (first_guess(start, chains, True) for start in digital_starts(spec, rng, chains))
    yield from itertools.islice(splits, 2)
    yield from _baseline_starts(spec, chains, "full", rng)
    yield from splits


def partially_connected_starts(
    spec: Spec,
    chains: int,
    rng: np.random.Generator,
    incumbent: Callable[[], Beamformer],
) -> Iterator[Beamformer]:
    """Every other start keeps the phases of the best result so far; under floors, every third."""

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

    # The WMMSE baseline chooses its users well, but is worth its cost at once only in a crowd.
    baseline = _baseline_starts(spec, chains, "partial", rng)
    if chains < 2 * spec.link.users and not spec.link.band.is_wide:
        yield from baseline
    yield completed(sampled_design(spec, chains, rng) or fresh(vary=False), sacrificing=False)
    for index in itertools.count():
        if spec.may_drop_users or index % 2:
            yield completed(incumbent(), sacrificing=True)
        yield from baseline
        if index % 3 == 1:
            yield first_guess(_random_start(spec, rng), chains, False)
        else:
            yield completed(fresh(vary=True), sacrificing=True)


def _with_sacrifices(spec: Spec, plain: np.ndarray) -> list[np.ndarray]:
    """The precoder and its variants that give up antennas, the best first."""
    if not sacrifice.applies(spec):
        return [plain]
    variants = [plain, sacrifice.sacrificed(spec, plain, None)]
    if spec.link.users == 1 and spec.budget.drive_limit == np.inf:
        variants.extend(_z3ro_starts(spec))
    return sorted(variants, key=spec.weighted_sum, reverse=True)


def _for_chosen_users(spec: Spec, most: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    for precoder in crowd_starts(spec, most):
        # For a linear amplifier it is a local optimum, which a jitter would only spoil.
        if spec.link.terms > 1:
            precoder = jittered(precoder, rng) * precoder.any(axis=0)
        yield _for_those_served(spec, precoder)


def _for_those_served(spec: Spec, precoder: np.ndarray) -> np.ndarray:
    """The best start for just the users whose columns are not zero, as if there were no others."""
    link, precoder = spec.link, spec.budget.scaled(precoder)
    served = np.flatnonzero(precoder.any(axis=0))
    if link.band.is_wide or served.max() >= link.users:
        return precoder
    kept = np.append(served, np.arange(link.users, len(spec.weights)))
    few = spec.with_link(receivers=link.receivers[kept], users=len(served), streams=len(served))
    few = dataclasses.replace(few, weights=spec.weights[kept])
    precoder[:, served] = _with_sacrifices(few, precoder.take(served, axis=1))[0]
    return precoder


def _baseline_starts(
    spec: Spec, chains: int, connection: str, rng: np.random.Generator
) -> Iterator[Beamformer]:
    """It may leave users out, so it is no start for an aim that needs them."""
    if spec.may_drop_users:
        settings = Settings("wmmse", chains, connection, max_iterations=WMMSE_ITERATIONS)
        # A precoder that leaves antennas silent may not reach the budget.
        with contextlib.suppress(ValueError):
            yield two_stage_wmmse(spec, settings, rng, Watch()).beamformer


def _random_start(spec: Spec, rng: np.random.Generator) -> np.ndarray:
    return complex_normal(rng, spec.link.shape)


def _z3ro_starts(spec: Spec) -> list[np.ndarray]:
    try:
        return [best_z3ro(spec, 1)]
    except ValueError:  # Only one antenna reaches the user, or too few to deliver the power.
        return []
