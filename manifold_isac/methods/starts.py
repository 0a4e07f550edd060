"""The starts of the direct method, the most promising first.

They are closed forms and short iterations for a weighted sum of rates, whatever the aim.
"""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from manifold_isac._numerics import complex_normal, row_powers
from manifold_isac._problems import Point
from manifold_isac.manifolds.power_curve import UnreachablePowerError
from manifold_isac.methods import sacrifice
from manifold_isac.methods.baselines import best_z3ro, two_stage_wmmse
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.decomposition import first_guess
from manifold_isac.methods.linear import Beams, LinearChannel, wmmse
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.selection import ROOMY, everybody, selections_for_sensing, thinned
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.transmitter import Subarrays
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.goal import Aim
from manifold_isac.model.band import Band, WideBand
from manifold_isac.solvers import solve

# A stream with this little of the strongest one's power is not being served.
_LEFT_OUT = 1e-3
# A stream without power is a stationary point, so every receiver keeps this share.
_POWER_FLOOR = 1e-4
# Where a goal or a bound needs every user, they share this much evenly.
_EVEN_POWER = 0.1
_SENSING_STREAMS_SHARE = 0.2
_SELECTIONS = 4
# The solver goes on from a start, so WMMSE need not finish.
_WMMSE_ITERATIONS = 20
_WMMSE_TOLERANCE = 1e-4
# In the best optima of a hard-driven array, antennas with about this many times the mean drive take
# this share of all. Others above the hard drive are turned round, and reset.
_LEADERS = (7.5, 0.58), (7.0, 0.65)
_HARD_DRIVE, _RESET_DRIVE = 1.5, 0.3
# For first phases from a sample of the subcarriers.
_FEWEST, _MOST = 16, 128
_MOST_IN_A_GROUP = 4
_MAX_TERMS = 4
_MAX_ITERATIONS = 80
# Times the share of the subcarriers that is sampled: a cheaper sample is followed further.
_TOLERANCE = 1.6e-3


def starts(
    problem: Problem, rng: np.random.Generator, watch: Watch, leaders: list[Draft]
) -> Iterator[Draft]:
    """Drafts in the problem's wiring, without end. Some vary the last of the `leaders` so far."""
    if problem.tuner is not None:
        return _with_tunings(
            problem, problem.tuner.starts(problem.weights, problem.power, rng), rng, watch, leaders
        )
    transmitter, digital = problem.transmitter, problem.for_starts()
    baseline = _baseline_starts(digital.replace(transmitter=transmitter), rng, watch)
    if not transmitter.has_phases:
        fresh = digital_starts(digital, rng)
        if problem.link.user_antennas > 1 and problem.may_drop_users:
            fresh = _with_free_combiners(problem, fresh, rng)
        if problem.link.terms > 2 and digital.link.users > sacrifice.MAX_USERS:
            fresh = _with_concentrations(fresh, leaders, rng)
        found: Iterator[Beamformer] = map(Beamformer, fresh)
    elif transmitter.has_subarrays:
        found = _subarray_starts(digital, transmitter.chains, rng, watch, baseline, leaders)
    else:
        splits = map(
            transmitter.nearest, map(Beamformer, digital_starts(digital, rng, transmitter.chains))
        )
        found = itertools.chain(itertools.islice(splits, 2), baseline, splits)
    return (Draft(problem.at_best_level(start)) for start in found)


def _with_tunings(
    problem: Problem,
    tunings: Iterator[Point],
    rng: np.random.Generator,
    watch: Watch,
    leaders: list[Draft],
) -> Iterator[Draft]:
    """The first start for each tuning. With subarrays, every other start varies the best."""
    has_no_room = problem.transmitter.chains < problem.link.per_stream.users
    for tuning in tunings:
        # A user who is weak at this tuning may be strong at the last, unless left out now.
        fixed = problem.at(tuning).replace(may_drop_users=problem.may_drop_users and has_no_room)
        yield next(starts(fixed, rng, watch, leaders)).replace(tuning=tuning)
        if problem.transmitter.has_subarrays:
            best = leaders[-1].tuning
            varied = itertools.islice(starts(problem.at(best), rng, watch, leaders), 1, None)
            yield next(varied).replace(tuning=best)


def digital_starts(
    problem: Problem, rng: np.random.Generator, chains: int | None = None
) -> Iterator[np.ndarray]:
    """`chains` are those of the fully connected array that will form these precoders, if any."""
    can_sacrifice, most = sacrifice.applies(problem), chains or problem.link.inputs
    chosen: Iterator[np.ndarray] = iter(())
    if problem.may_drop_users and (is_crowded(problem) or most < problem.link.users):
        chosen = _for_chosen_users(problem, most, rng)
    if most < problem.link.users or not can_sacrifice:
        yield from chosen
    plain = nulling_start(problem, rng)
    powers = row_powers(plain.T)
    is_served = powers > _LEFT_OUT * powers.max()
    if can_sacrifice and problem.may_drop_users and not is_served.all():
        # The others keep their trace of power, so that the solver can still take them back.
        yield _for_those_served(problem, plain * is_served) + plain * ~is_served
    yield from _with_sacrifices(problem, plain)
    yield from itertools.islice(chosen, 2)
    for index in itertools.count(1):
        if index % 4 == 0:
            yield _random_start(problem, rng)
        elif can_sacrifice:
            varied = nulling_start(problem, rng, vary=index % 4 != 1)
            yield sacrifice.sacrificed(problem, varied, rng)
        else:
            yield jittered(nulling_start(problem, rng, vary=True), rng, 0.3)


def _subarray_starts(
    problem: Problem,
    chains: int,
    rng: np.random.Generator,
    watch: Watch,
    baseline: Iterator[Beamformer],
    leaders: list[Draft],
) -> Iterator[Beamformer]:
    """Every other start keeps the phases of the best result so far; under floors, every third."""

    def completed(hybrid: Beamformer, sacrificing: bool) -> Beamformer:
        # The nearest hybrid matrix keeps no nulls. Those come from a fresh design for its phases.
        assert hybrid.phases is not None
        chains_alone = problem.behind(hybrid.phases)
        digital = nulling_start(
            chains_alone, rng, vary=sacrificing and chains <= problem.link.users
        )
        if sacrificing and sacrifice.applies(chains_alone):
            digital = sacrifice.sacrificed(chains_alone, digital, rng)
        elif sacrificing:
            digital = jittered(digital, rng, 1.0)
        elif problem.link.users == 1:
            digital = next(digital_starts(chains_alone, rng))
        return hybrid.with_digital(digital)

    def fresh(vary: bool) -> Beamformer:
        return first_guess(nulling_start(problem, rng, vary=vary), chains, False)

    # The WMMSE baseline chooses its users well, but is worth its cost at once only in a crowd.
    if chains < 2 * problem.link.users and not problem.link.band.is_wide:
        yield from baseline
    yield completed(
        sampled_design(problem, chains, rng, watch) or fresh(vary=False), sacrificing=False
    )
    for index in itertools.count():
        if problem.may_drop_users or index % 2:
            yield completed(leaders[-1].beamformer, sacrificing=True)
        yield from baseline
        if index % 3 == 1:
            yield first_guess(_random_start(problem, rng), chains, False)
        else:
            yield completed(fresh(vary=True), sacrificing=True)


def _with_free_combiners(
    problem: Problem, fresh: Iterator[np.ndarray], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Follows each start with the best of a few WMMSE designs from random precoders.

    The other starts choose streams behind fixed eigenmodes. Combiners that move make room for more.
    """
    channel = LinearChannel.of(problem)
    shape = len(channel.sizes), channel.inputs, channel.wanted.shape[1]
    for start in fresh:
        yield start
        draws = (channel.normalized(complex_normal(rng, shape)) for _ in range(_SELECTIONS))
        ascents = (wmmse(channel, it, 2 * _WMMSE_ITERATIONS, _WMMSE_TOLERANCE) for it in draws)
        best = max(ascents, key=lambda ascent: ascent.history[-1])
        yield problem.budget.scaled(jittered(channel.matrix(best.blocks), rng))


def _with_concentrations(
    fresh: Iterator[np.ndarray], leaders: list[Draft], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Follows each start with the best precoder so far, its drive gathered on a few antennas.

    With users too many for `sacrifice`, a solver spreads the cancelling of distortion over too many
    antennas, and crawls while they compete. Settling that gains 0.9% with an amplifier of order 11.
    """
    for start in fresh:
        yield start
        for level, share in _LEADERS:
            precoder = leaders[-1].beamformer.digital
            drives = row_powers(precoder) / row_powers(precoder).mean() + 1e-30
            chosen = np.argsort(-drives)[: max(1, round(share * len(drives) / level))]
            factors = np.where(drives > _HARD_DRIVE, -np.sqrt(_RESET_DRIVE / drives), 1)
            factors[chosen] = np.sqrt(level / drives[chosen])
            yield jittered(factors[:, None] * precoder, rng, 0.05)


def _with_sacrifices(problem: Problem, plain: np.ndarray) -> list[np.ndarray]:
    """The precoder and its variants that give up antennas, the best first."""
    if not sacrifice.applies(problem):
        return [plain]
    variants = [plain, sacrifice.sacrificed(problem, plain, None)]
    if problem.link.users == 1 and problem.budget.drive_limit == np.inf:
        variants.extend(_z3ro_starts(problem))
    return sorted(variants, key=problem.weighted_sum, reverse=True)


def _for_chosen_users(
    problem: Problem, most: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for precoder in crowd_starts(problem, most):
        # For a linear amplifier it is a local optimum, which a jitter would only spoil.
        if problem.link.terms > 1:
            precoder = jittered(precoder, rng) * precoder.any(axis=0)
        yield _for_those_served(problem, precoder)


def _for_those_served(problem: Problem, precoder: np.ndarray) -> np.ndarray:
    """The best start for just the users whose columns are not zero, as if there were no others."""
    link, precoder = problem.link, problem.budget.scaled(precoder)
    served = np.flatnonzero(precoder.any(axis=0))
    if link.band.is_wide or served.max() >= link.users:
        return precoder
    kept = np.append(served, np.arange(link.users, len(problem.weights)))
    few = problem.with_link(receivers=link.receivers[kept], users=len(served), streams=len(served))
    few = few.replace(weights=problem.weights[kept])
    precoder[:, served] = _with_sacrifices(few, precoder.take(served, axis=1))[0]
    return precoder


def _baseline_starts(
    problem: Problem, rng: np.random.Generator, watch: Watch
) -> Iterator[Beamformer]:
    """It may leave users out, so it is no start for an aim that needs them."""
    if problem.may_drop_users:
        transmitter = problem.transmitter
        connection = "partial" if transmitter.weights_are_drives else "full"
        settings = Settings(
            "wmmse", transmitter.chains, connection, max_iterations=_WMMSE_ITERATIONS
        )
        exact = problem.with_hardware(phase_bits=None, phase_variance=0.0)
        # A precoder that leaves antennas silent may not reach the budget.
        with contextlib.suppress(UnreachablePowerError):
            yield two_stage_wmmse(exact, settings, rng, watch).beamformer


def _random_start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    return complex_normal(rng, problem.link.shape)


def _z3ro_starts(problem: Problem) -> list[np.ndarray]:
    try:
        return [best_z3ro(problem, 1)]
    except ValueError:  # Only one antenna reaches the user, or too few to deliver the power.
        return []


def jittered(precoder: np.ndarray, rng: np.random.Generator, size: float = 0.01) -> np.ndarray:
    """Breaks the symmetry that makes MRT, among others, a saddle point."""
    spread = size * np.linalg.norm(precoder) / precoder.size**0.5
    return precoder + spread * complex_normal(rng, precoder.shape)


def is_crowded(problem: Problem) -> bool:
    """Whether the best design may well leave some users out."""
    return problem.link.inputs < ROOMY * problem.link.per_stream.users


def nulling_start(problem: Problem, rng: np.random.Generator, *, vary: bool = False) -> np.ndarray:
    """A good design for a linear amplifier, at the power budget.

    Regularised zero-forcing beams to the users and the targets share the power by water-filling.
    Users who cost more than they gain are left out.

    Args:
        problem: The problem. Each group of subcarriers gets its own design.
        rng: Draws a slight jitter.
        vary: Also draw the phases with which the streams carry the targets' beams and, in a
            crowd, whom to leave out.
    """
    channel, users = LinearChannel.of(problem), problem.link.users
    served, targets = everybody(channel), len(problem.weights) - users
    turns = complex_normal(rng, (targets, users)) if vary or targets > 1 else None
    if problem.may_drop_users and vary and is_crowded(problem):
        served[:, rng.permutation(users)[: rng.integers(users)]] = False
    beams = thinned(channel, served, users) if problem.may_drop_users else Beams(channel, served)
    floor = _POWER_FLOOR if problem.may_drop_users else _EVEN_POWER / len(problem.weights)
    own_streams = _SENSING_STREAMS_SHARE if problem.link.streams > users else 0
    blocks = beams.blocks(beams.shares + floor, turns, own_streams)
    return problem.budget.scaled(jittered(channel.matrix(channel.normalized(blocks)), rng))


def crowd_starts(problem: Problem, most: int) -> Iterator[np.ndarray]:
    """WMMSE designs for the most promising sets of at most `most` users, up to their scale.

    The other users' columns are zero, and no gradient will change that. So these starts are only
    for a problem that may drop users.
    """
    channel = LinearChannel.of(problem)
    for served in selections_for_sensing(channel, most, _SELECTIONS):
        beams = Beams(channel, served)
        blocks = beams.at_best_split(channel.rate)
        yield channel.matrix(wmmse(channel, blocks, _WMMSE_ITERATIONS, _WMMSE_TOLERANCE).blocks)


def sampled_design(
    problem: Problem, chains: int, rng: np.random.Generator, watch: Watch
) -> Beamformer | None:
    """First phases for subarrays that must serve a whole band, from a sample of its subcarriers.

    Once the phases are right, the weights settle within a few iterations. Moving the phases is what
    takes long, and a sample shows them the way as well as all do. There is none if the band is too
    narrow to gain by it, or if the aim is no weighted sum.
    """
    link, budget = problem.link, problem.budget
    if not isinstance(link.band, WideBand) or chains == link.inputs:
        return None
    picks, band = _sample(link.band)
    if 3 * len(picks) > link.band.subcarriers or not problem.may_drop_users or budget.is_ceiling:
        return None
    sample = problem.replace(aim=Aim(problem.aim.goal)).with_link(
        receivers=link.receivers[picks], band=band, terms=min(link.terms, _MAX_TERMS)
    )
    hybrid = first_guess(nulling_start(sample, rng), chains, False)
    assert hybrid.phases is not None
    hybrid = hybrid.with_digital(nulling_start(sample.behind(hybrid.phases), rng))
    sample = sample.replace(transmitter=Subarrays(budget, sample.link.shape, chains))
    run = solve(
        sample.penalized(),
        "lbfgs",
        initial_point=sample.point(Draft(hybrid)),
        max_iterations=_MAX_ITERATIONS,
        tolerance=_TOLERANCE * len(picks) / link.band.subcarriers,
        callback=lambda *_: watch.tick(),
        verify_gradient=False,
    )
    return sample.draft(run.point).beamformer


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
