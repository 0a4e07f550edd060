"""The baselines, which all take the amplifier for linear, and the decomposition that follows some.

Two are what one would build for a hybrid array: phases first, then weights for the channel that
they form. Where that recipe leaves a choice, they try each and keep what scores best on the real
amplifier. The others are the classical digital precoders.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from manifold_isac._numerics import complex_normal, phases_of, row_powers
from manifold_isac.methods import linear
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.decomposition import nearest_hybrid
from manifold_isac.methods.linear import Beams, LinearChannel, regularized_inverse
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.selection import selections_for_sensing
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.watch import Watch
from manifold_isac.solvers import StopReason

# A baseline that returns a digital draft has it decomposed for a hybrid array.
Baseline = Callable[[Problem, Settings, np.random.Generator, Watch], Draft]
Refine = Callable[[LinearChannel, np.ndarray], linear.Ascent]
_ANALOG_ITERATIONS = 30
_SELECTIONS = 2
_PRICE_ROUNDS = 30
_PRICE_SLACK = 2e-3
_Z3RO_CANDIDATES = 256


def baseline(problem: Problem, settings: Settings, rng: np.random.Generator, watch: Watch) -> Draft:
    """The one that `settings.method` names."""
    draft = _BY_NAME[settings.method](problem, settings, rng, watch)
    wired = problem.digital() if draft.beamformer.phases is None else problem
    return draft.replace(beamformer=wired.at_best_level(draft.beamformer))


def decomposed(
    problem: Problem, digital: Draft, settings: Settings, rng: np.random.Generator, watch: Watch
) -> Draft:
    """A digital draft, followed by the hybrid beamformer nearest to it."""
    watch.stage = "decomposing"
    precoder = problem.digital().transmitter.feasible(digital.beamformer).digital
    hybrid, runs = nearest_hybrid(precoder, settings, rng, problem.positions, watch.tick)
    # Of two stages that iterate, the first says why the design ended, unless the second fell short.
    reason = digital.stop_reason
    if runs and (reason is StopReason.CLOSED_FORM or not runs[0].converged):
        reason = runs[0].stop_reason
    history = digital.history[-1:]
    return digital.then(
        Draft(problem.at_best_level(hybrid), history, reason, runs, digital.power_drift)
    )


def two_stage(
    problem: Problem, settings: Settings, rng: np.random.Generator, watch: Watch
) -> Draft:
    """Regularised zero forcing, plus sensing beams that avoid the users."""
    return _in_two_stages(problem, settings, rng, watch, None)


def two_stage_wmmse(
    problem: Problem, settings: Settings, rng: np.random.Generator, watch: Watch
) -> Draft:
    """The same, with weights that WMMSE has optimised."""
    refine = functools.partial(
        linear.wmmse,
        max_iterations=settings.max_iterations or linear.MAX_ITERATIONS,
        tolerance=linear.TOLERANCE if settings.tolerance is None else settings.tolerance,
        must_stop=watch.tick,
    )
    return _in_two_stages(problem, settings, rng, watch, refine)


def _matched_beams(problem: Problem, weights: np.ndarray) -> np.ndarray:
    """The conjugate channels as columns, scaled so that phases which fit them serve all receivers.

    A rate grows with the logarithm of the gain. So a receiver counts by its weight and not by its
    gain, unless even the whole power would leave it in the noise.
    """
    rows = problem.link.receivers[..., weights > 0, :]
    scales = np.sqrt(weights[weights > 0] / (np.vecdot(rows, rows).real + 1 / problem.power))
    return (scales[..., None] * rows).reshape(-1, problem.link.inputs).conj().T


def _in_two_stages(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    refine: Refine | None,
) -> Draft:
    transmitter, chains = problem.transmitter, problem.transmitter.chains
    digital = DigitalStage(problem.digital(), None, refine).best(chains)
    is_ideal = transmitter.phase_bits is None and not transmitter.phase_variance
    if is_ideal and transmitter.is_lossless:
        return digital.replace(beamformer=transmitter.nearest(digital.beamformer))

    def behind(phases: np.ndarray) -> Draft:
        if not transmitter.weights_are_drives:
            return DigitalStage(problem.with_hardware(phase_variance=0.0), phases, refine).best(
                chains
            )
        draft = DigitalStage(problem.behind(phases), None, refine).best(chains)
        return draft.replace(beamformer=Beamformer(draft.beamformer.digital, phases))

    precoder = digital.beamformer.digital
    return best_of(
        map(behind, _analog_stages(problem.per_stream(), settings, rng, watch, precoder))
    )


def _analog_stages(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    precoder: np.ndarray,
) -> Iterator[np.ndarray]:
    """The phases that catch most of the receivers' channels, and those nearest to the precoder."""
    link = problem.link
    stream_powers = row_powers(precoder.T).reshape(-1, link.streams).sum(axis=0)
    weights = problem.weights.copy()
    weights[np.argsort(-stream_powers[: link.users])[settings.rf_chains :]] = 0
    weights[: link.users] *= stream_powers[: link.users] > 0
    is_full = not problem.transmitter.weights_are_drives
    quick = dataclasses.replace(
        settings,
        decomposition="manifold" if is_full else "altmin",
        decomposition_solver="lbfgs",
        gradient="analytic",
        max_iterations=_ANALOG_ITERATIONS,
    )
    matrices = [_matched_beams(problem, weights), precoder]
    if is_full and problem.budget.drive_limit < np.inf:
        # With a chain for each stream, all drives can be equal and the beams still be matched.
        lit = precoder[:, precoder.any(axis=0)]
        matrices.append(phases_of(lit) * np.linalg.norm(lit, axis=0))
    for matrix in matrices:
        if matrix.any():
            phases = nearest_hybrid(matrix, quick, rng, None, watch.tick)[0].phases
            assert phases is not None
            yield phases
            if watch.tick():
                return


class DigitalStage:
    """Designs the weights of a digital array, or of a fully connected one with fixed phases.

    Args:
        analog: The phases of a fully connected array.
        refine: What improves on the zero-forcing beams, if anything.
    """

    def __init__(self, problem: Problem, analog: np.ndarray | None, refine: Refine | None) -> None:
        self._problem, self._analog, self._refine = problem, analog, refine
        self._at_antennas = LinearChannel.of(problem)
        self._channel, self._beamformer = self._priced(np.ones(problem.link.inputs))

    def best(self, most: int) -> Draft:
        """The best design that serves at most this many users at once."""
        channel = self._channel
        choices = selections_for_sensing(channel, min(most, channel.inputs), _SELECTIONS)
        return best_of(self._scored(draft) for served in choices for draft in self._drafts(served))

    def _drafts(self, served: np.ndarray) -> Iterator[Draft]:
        beams = Beams(self._channel, served)
        if self._refine is None:
            blocks = beams.at_best_split(self._true_rate)
            draft = Draft(self._beamformer(blocks))
        else:
            start = beams.at_best_split(self._channel.rate)
            blocks, history, stop_reason = self._refine(self._channel, start)
            draft = Draft(self._beamformer(blocks), history, stop_reason)
        yield draft
        if self._problem.budget.drive_limit < np.inf:
            yield draft.replace(beamformer=self._spread(blocks, served))

    def _true_rate(self, blocks: np.ndarray) -> float:
        problem = self._problem
        precoder = problem.budget.scaled(self._beamformer(blocks).precoder)
        return problem.weighted_sum(problem.digital().at_best_level(Beamformer(precoder)).digital)

    def _spread(self, blocks: np.ndarray, served: np.ndarray) -> Beamformer:
        """Brings the drives towards their limit without losing the nulls, as clipping would.

        It is Lawson's iteration. The receivers get the same amplitudes from the precoder that is
        cheapest at a price for each antenna's power, and the price rises where the drive is high.
        """
        channel, budget = self._channel, self._problem.budget
        sensed = np.tile(channel.weights[channel.users :] > 0, (len(served), 1))
        counts = np.hstack([served, sensed])[:, :, None]
        amplitudes = counts * channel.centres @ blocks
        beamformer, prices = self._beamformer(blocks), np.ones(self._problem.link.inputs)
        for _ in range(_PRICE_ROUNDS):
            drives = row_powers(beamformer.precoder)
            loads = drives / drives.mean() * (budget.even_drive / budget.drive_limit)
            if loads.max() < 1 + _PRICE_SLACK or not amplitudes.any():
                break
            prices = np.clip(prices * np.sqrt(loads), 1, 1e6)
            seen, way_back = self._priced(prices)
            beamformer = way_back(np.linalg.pinv(counts * seen.centres, rcond=1e-6) @ amplitudes)
        return beamformer

    def _priced(
        self, prices: np.ndarray
    ) -> tuple[LinearChannel, Callable[[np.ndarray], Beamformer]]:
        """The channel through inputs that cost the same at these prices, and the way back."""
        channel, analog, roots = self._at_antennas, self._analog, np.sqrt(prices)[:, None]
        if analog is None:
            seen = channel.through(lambda rows: rows / roots.T)
            return seen, lambda blocks: Beamformer(channel.matrix(blocks) / roots)
        _, values, vectors = np.linalg.svd(roots * analog, full_matrices=False)
        basis = (vectors.conj().T / np.maximum(values, 1e-300))[:, values > 1e-6 * values[0]]
        seen = channel.through(lambda rows: rows @ (analog @ basis))
        return seen, lambda blocks: Beamformer(basis @ channel.matrix(blocks), analog, True)

    def _scored(self, draft: Draft) -> Draft:
        problem = self._problem
        beamformer = problem.at_best_level(problem.transmitter.at_full_power(draft.beamformer))
        standing = problem.standing(beamformer)
        return draft.replace(beamformer=beamformer, standing=standing)


def best_of(drafts: Iterable[Draft]) -> Draft:
    return min(drafts, key=lambda draft: draft.standing)


def _on_each_carrier(formula: Callable[[Problem, Settings], np.ndarray]) -> Baseline:
    def on_each(
        problem: Problem, settings: Settings, rng: np.random.Generator, watch: Watch
    ) -> Draft:
        if problem.scenario.sensing_streams:
            raise ValueError(f"method {settings.method} cannot honour sensing_streams")
        precoders = [formula(carrier, settings) for carrier in problem.per_stream().carriers()]
        units = [each / (np.abs(each).max() or 1) for each in precoders]
        return Draft(
            Beamformer(problem.joined([each / (np.linalg.norm(each) or 1) for each in units]))
        )

    return on_each


def _channel(problem: Problem) -> np.ndarray:
    """H itself, whatever each user's noise, up to one factor."""
    scenario = problem.scenario
    noise = scenario.noise_mw[: scenario.users, None].repeat(scenario.user_streams, axis=0)
    channel = problem.link.receivers[: len(noise)] * np.sqrt(noise)
    # Squares of a channel's entries can leave floating point where the entries do not.
    return channel / (np.abs(channel).max() or 1)


def _regularized(problem: Problem, settings: Settings) -> np.ndarray:
    users = problem.link.users
    return regularized_inverse(problem.link.receivers[:users], users / problem.power)


def _random(problem: Problem, settings: Settings, rng: np.random.Generator, watch: Watch) -> Draft:
    return Draft(Beamformer(complex_normal(rng, problem.link.shape)))


_BY_NAME: dict[str, Baseline] = {
    "two-stage": two_stage,
    "wmmse": two_stage_wmmse,
    "mrt": _on_each_carrier(lambda problem, _: _channel(problem).conj().T),
    "zf": _on_each_carrier(lambda problem, _: np.linalg.pinv(_channel(problem), rcond=1e-12)),
    "rzf": _on_each_carrier(_regularized),
    "random": _random,
    "z3ro": _on_each_carrier(lambda problem, settings: best_z3ro(problem, settings.z3ro_antennas)),
}


def z3ro(channel_row: np.ndarray, reversed_antennas: np.ndarray) -> np.ndarray:
    """MRT with some antennas reversed and boosted, so that third-order distortion cancels.

    From "Z3RO Precoder Canceling Nonlinear Power Amplifier Distortion in Large Array Systems" by
    Rottenberg, Callebaut and Van der Perre.
    """
    column = channel_row.conj() / np.abs(channel_row).max()
    weights = np.abs(column) ** 4
    theirs = weights[reversed_antennas].sum()
    column[reversed_antennas] *= -np.cbrt(np.delete(weights, reversed_antennas).sum() / theirs)
    return column[:, None]


def best_z3ro(problem: Problem, count: int) -> np.ndarray:
    """The best Z3RO precoder whose `count` reversed antennas are neighbours in channel gain."""
    row = problem.link.receivers[0]
    gains = np.abs(row)
    order = np.argsort(gains, kind="stable")[np.sum(gains <= 1e-30 * gains.max()) :]
    if count >= len(order):
        raise ValueError(
            f"z3ro_antennas={count} must be below the {len(order)} antennas that reach the user"
        )
    windows = len(order) - count + 1
    firsts = np.linspace(0, windows - 1, min(windows, _Z3RO_CANDIDATES)).round().astype(int)
    candidates = (problem.budget.scaled(z3ro(row, order[i : i + count])) for i in firsts)
    return max(candidates, key=problem.weighted_sum)
