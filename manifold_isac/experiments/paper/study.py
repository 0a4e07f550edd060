"""The ergodic study: each scheme at each level of distortion, SNR and sensing weight."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from manifold_isac.amplifiers.polynomial import PAPER_COEFFICIENTS, PolynomialAmplifier
from manifold_isac.experiments.realizations import error_text, seeds
from manifold_isac.methods.baselines import decomposed
from manifold_isac.methods.beamformer import Beamformer, Draft
from manifold_isac.methods.design import design_with
from manifold_isac.methods.problem import Problem
from manifold_isac.methods.search import Search
from manifold_isac.methods.settings import Settings
from manifold_isac.methods.transmitter import Transmitter
from manifold_isac.methods.watch import Watch
from manifold_isac.metrics.evaluation import measure
from manifold_isac.model.channels import multipath_channel
from manifold_isac.model.scenario import Scenario

RF_CHAINS = 16
# The paper does not say which array its curves are for, so every design is made for both. The
# paper's method has a third form: hybrid, with its digital weights optimised again.
ARRAYS = ("digital", "hybrid", "refit")
PAPER_RATIO = abs(PAPER_COEFFICIENTS[1]) / abs(PAPER_COEFFICIENTS[0])


class Point(NamedTuple):
    """A change to the paper's main setting. `ratio` is |beta_3| / |beta_1|."""

    ratio: float = PAPER_RATIO
    snr_db: float = 20
    sensing_weight: float = 0.5

    def scenario(self, channel: np.ndarray) -> Scenario:
        return Scenario(
            channel,
            snr_db=self.snr_db,
            sensing_weight=self.sensing_weight,
            amplifier=_amplifier(self.ratio),
        )


MAIN = Point()
RATIO_POINTS = tuple(Point(ratio=ratio) for ratio in (0, 0.05, PAPER_RATIO, 0.18, 0.24, 0.3))
SNR_POINTS = tuple(Point(snr_db=snr_db) for snr_db in range(0, 31, 5))
WEIGHT_POINTS = tuple(
    Point(sensing_weight=weight) for weight in (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)
)

BASELINES = ("mrt", "zf", "random")
SCHEMES = ("known", "unknown", "direct", "ideal", *BASELINES)
TRADE_OFF_SCHEMES = ("direct", "direct-unknown", "ideal")
# The trade-off is not among the paper's figures, and is smooth long before they are.
TRADE_OFF_REALIZATIONS = 200


class Design(NamedTuple):
    """A method, and the point for which it designs."""

    method: str
    point: Point


class Use(NamedTuple):
    """A place in the figures."""

    scheme: str
    point: Point


class Score(NamedTuple):
    """One precoder at one point. `overdriven` is for a drive past the model's valid range."""

    objective: float | None = None
    sum_rate: float | None = None
    sensing_mi: float | None = None
    overdriven: bool | None = None
    error: str | None = None


def designs(realization: int) -> Iterator[Design]:
    """Each design that this realization needs, once."""
    for design in uses():
        if (
            design.point.sensing_weight == MAIN.sensing_weight
            or realization <= TRADE_OFF_REALIZATIONS
        ):
            yield design


@functools.cache
def uses() -> dict[Design, list[Use]]:
    """Where each design is scored. One that ignores a setting serves all values of it."""
    wanted = [Use(scheme, point) for scheme in SCHEMES for point in RATIO_POINTS + SNR_POINTS]
    wanted += [Use(scheme, point) for scheme in TRADE_OFF_SCHEMES for point in WEIGHT_POINTS]
    found: dict[Design, list[Use]] = {}
    for use in dict.fromkeys(wanted):
        found.setdefault(_design_behind(use), []).append(use)
    return found


def places(design: Design) -> list[tuple[Use, str]]:
    """Each use on each array. Refits come last, since earlier releases stored none."""
    own = uses()[design]
    refits = [(use, "refit") for use in own if design.method == "alternating"]
    return [*itertools.product(own, ARRAYS[:2]), *refits]


def score_design(design: Design, seed: int, realization: int) -> list[Score]:
    """The score in each of the design's `places`."""
    streams = seeds(seed, realization)
    channel = multipath_channel(seed=streams.channel)
    try:
        scenario = design.point.scenario(channel)
        precoders = on_each_array(scenario, design.method, RF_CHAINS, streams.design)
        scenario_at = functools.cache(lambda point: point.scenario(channel))
        return [
            _score(scenario if scheme == "ideal" else scenario_at(point), precoders[array])
            for (scheme, point), array in places(design)
        ]
    except Exception as error:
        return [Score(error=error_text(error))] * len(places(design))


def on_each_array(
    scenario: Scenario, method: str, rf_chains: int, seed: np.random.SeedSequence
) -> dict[str, np.ndarray]:
    """The precoders that `design` gives. A method that decomposes runs only once."""
    rng, hybrid = np.random.default_rng(seed), Settings(method, rf_chains)
    digital = design_with(scenario, Settings(method), rng).precoder
    if method == "direct":
        return {"digital": digital, "hybrid": design_with(scenario, hybrid, seed).precoder}
    problem, watch = Problem.of(scenario, hybrid), Watch()
    drafts = {"hybrid": decomposed(problem, Draft(Beamformer(digital)), hybrid, rng, watch)}
    if method == "alternating":
        drafts["refit"] = Search(hybrid, rng, watch).refitted(problem, drafts["hybrid"])
    feasible = problem.transmitter.feasible
    return {"digital": digital} | {
        name: feasible(it.beamformer).precoder for name, it in drafts.items()
    }


def _design_behind(use: Use) -> Design:
    if use.scheme in BASELINES:
        return Design(use.scheme, MAIN)
    method = "alternating" if use.scheme in ("known", "unknown") else "direct"
    aware = use.scheme in ("known", "direct")
    return Design(method, use.point if aware else use.point._replace(ratio=0))


def _score(scenario: Scenario, precoder: np.ndarray) -> Score:
    """At the exact power budget, as `design` treats a precoder made for another amplifier."""
    scaled = Transmitter.of(Settings(), scenario.power_budget, precoder.shape).feasible(
        Beamformer(precoder)
    )
    evaluation = measure(scenario, scaled.precoder)
    return Score(
        evaluation.objective,
        float(evaluation.rates.sum()),
        float(evaluation.sensing_mi.sum()),
        bool(evaluation.drive_mw.max() > scenario.amplifier.valid_drive_mw),
    )


@functools.cache
def _amplifier(ratio: float) -> PolynomialAmplifier:
    linear, cubic = PAPER_COEFFICIENTS
    return PolynomialAmplifier([linear, cubic * (ratio / PAPER_RATIO)] if ratio else [linear])
