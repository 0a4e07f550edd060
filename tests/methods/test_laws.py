"""What holds under any goal, bound, budget and hardware.

1. A bound that a baseline, a warm start or a design aimed at it can meet is not refused.
2. Equivalent statements give the same quality.
3. A result is no worse than a feasible point that the search has held, and is optimised.
4. A looser bound, or one more bit, chain or back-off, costs at most 1%.
5. A result says whether it has converged, and whom it does not serve.
6. The time limit and Ctrl-C hold in every stage.

A round draws one small case for each metric as the goal, and takes each once as the bound. The
quick run keeps to four antennas, and in each case to one extra feature and one of laws 2 to 4. For
a long run with counts: `LAW_ROUNDS=3 pytest -n0 -s tests/methods/test_laws.py`.
"""

import collections
import dataclasses
import json
import os
import re
import signal
import sys
import time

import numpy as np
import pytest
from oracles import AMPLIFIERS, METRICS, assert_sound, gaussian, small_scenario

import manifold_isac as mi
from manifold_isac.cli import main

ROUNDS = range(int(os.environ.get("LAW_ROUNDS", 1)))
IS_LONG = len(ROUNDS) > 1
MEASURES = list(dict.fromkeys([*METRICS, "range_crb"]))
# A metric that is not named here is maximised, and bounded from below.
LESS_IS_BETTER = {
    "angle_crb_deg",
    "distortion_mw",
    "drive_mw",
    "input_power_mw",
    "interference_mw",
    "output_power_mw",
    "pattern_error",
    "range_crb",
}
NO_SERVICE_BITS = 1e-2
EXTRAS = ["channel", "receivers", "shifters", "channel"]


def channel_of(kind, users, antennas, seed, **more):
    """`users` counts rows. `more` goes to the class or function that makes the channel."""
    if kind == "movable":
        azimuths = np.random.default_rng(seed).uniform(-60, 60, (users, 3))
        return mi.MovableAntennas(gaussian(seed, users, 3), azimuths, 0, antennas, antennas)
    if kind == "surface":
        direct = mi.multipath_channel(users, antennas, seed=seed)
        paths = gaussian(seed, 4, antennas), 0.3 * gaussian(seed + 1, users, 4)
        return mi.Surface(direct, *paths, **more)
    return mi.multipath_channel(users, antennas, seed=seed, **more)


@dataclasses.dataclass(frozen=True)
class Case:
    """Its `repr` is the call that reproduces it."""

    channel: dict
    amplifier: str
    system: dict
    options: dict

    @property
    def scenario(self):
        channel = channel_of(**self.channel)
        return mi.Scenario(channel, amplifier=AMPLIFIERS[self.amplifier], **self.system)

    def on(self, **system):
        return dataclasses.replace(self, system=self.system | system)

    def asking(self, **options):
        return dataclasses.replace(self, options=self.options | options)

    def design(self, **options):
        return mi.design(self.scenario, **self.options | options)

    def __repr__(self):
        channel = f"channel_of(**{self.channel})"
        system = f"amplifier=AMPLIFIERS[{self.amplifier!r}], **{self.system}"
        return f"mi.design(mi.Scenario({channel}, {system}), **{self.options})"


def random_case(rng, metrics, turn):
    """One in which these metrics are defined and free to change. `turn` picks the quick extra."""

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    def extra(kind, *choices):
        choice = any_of(*choices)
        return choice if IS_LONG or kind == EXTRAS[turn % len(EXTRAS)] else {}

    antennas, power_dbm = any_of(4, 4, 8 if IS_LONG else 4), any_of(-2, 3)
    system = {
        "power_dbm": power_dbm,
        "snr_db": any_of(10, 20, 30 if IS_LONG else 10),
        "budget": any_of("output", "output", "input", "per-antenna"),
        "allow_backoff": any_of(False, False, True) or any("power" in it for it in metrics),
        "max_drive_dbm": any_of(None, None, power_dbm - {4: 4, 8: 7}[antennas]),
    }
    system |= extra("receivers", {}, {}, {}, {"user_antennas": 2, "user_streams": any_of(1, 2)})
    if "range_crb" in metrics:
        system |= {"target_range": 6}
    elif "angle_crb_deg" not in metrics:
        system |= extra(
            "receivers", {}, {}, {}, {"clutter_azimuth_deg": [10, -50], "clutter_gain": 3}
        )
    users = 1 if system.get("user_streams") == 2 else any_of(1, 2, 2)
    channel = {"kind": "fixed", "users": users * system.get("user_antennas", 1)}
    channel |= {"antennas": antennas, "seed": int(rng.integers(1000))}
    channel |= extra(
        "channel",
        *[{}] * 3,
        {"subcarriers": 2, "delay_spread": 1},
        {"kind": "surface", "phase_bits": any_of(None, 2)},
        {"kind": "movable"},
    )
    hardware = any_of(
        {}, {"rf_chains": antennas // 2}, {"rf_chains": any_of(2, 3), "connection": "full"}
    )
    if hardware:
        hardware |= extra("shifters", {}, {}, {"phase_bits": any_of(1, 2, 3)})
        hardware |= extra("shifters", {}, {}, {}, {"phase_error_deg": 3})
    return Case(channel, any_of("linear", "cubic", "seventh", "rapp"), system, hardware)


class Reader:
    """A function that returns a metric, or some of its entries."""

    def __init__(self, name, entries=None):
        self.name, self.entries = name, entries

    def __call__(self, r):
        value = getattr(r, self.name)
        return value if self.entries is None else value[: self.entries]

    def __repr__(self):
        return f"Reader({self.name!r}, {self.entries})"


def sign(metric):
    return -1 if metric in LESS_IS_BETTER else 1


def aiming_at(metric, spelled=None):
    return {"maximize" if sign(metric) > 0 else "minimize": spelled or metric}


def bounding(limits, spell=lambda name: name):
    bounds = {"at_least": {}, "at_most": {}}
    for name, limit in limits.items():
        bounds["at_least" if sign(name) > 0 else "at_most"][spell(name)] = limit
    return bounds


def met_by(result, metric, room):
    """A limit that this result meets, with and without phase errors, by the share `room`."""
    values = [sign(metric) * getattr(each, metric) for each in (result.evaluation, result.nominal)]
    worst = np.minimum(*values)
    return (sign(metric) * (worst - room * abs(worst)) - sign(metric) * 1e-9).tolist()


def merit(result, metric):
    """The worst entry, signed so that more is better."""
    return np.min(sign(metric) * getattr(result.evaluation, metric))


def shortfall(result, other, metric):
    """By what share `result` is worse than `other`. Near zero a share means nothing."""
    ours, theirs = merit(result, metric), merit(other, metric)
    least = 1e-3
    if metric.endswith("_db"):
        least = 10 / np.log(10)
    elif metric in ("interference_mw", "distortion_mw"):
        least = result.scenario.noise_mw.min()
    return (theirs - ours) / max(abs(theirs), least)


class Trial:
    """Checks laws, and keeps going after a breach so that each is counted."""

    def __init__(self, counts):
        self._counts, self.breaches = counts, []

    def check(self, law, holds, what, case):
        self._counts[law][bool(holds)] += 1
        if not holds:
            self.breaches.append(f"law {law}: {what}\n    {case}")

    def no_worse(self, law, result, other, metric, what, case, allowed=0.01):
        if result is not None and other is not None:
            loss = shortfall(result, other, metric)
            values = " against ".join(f"{abs(merit(each, metric)):.6g}" for each in (result, other))
            self.check(law, loss <= allowed, f"{what} loses {loss:.2%}: {values}", case)

    def feasible(self, case, why, **options):
        """The design of a case that is known to be feasible, or None if it is refused."""
        try:
            result = case.design(**options)
        except mi.InfeasibleError as error:
            self.check(1, False, f"refused, though {why} meets the bounds: {error}", case)
            return None
        self.check(1, True, why, case)
        self.candid(result, case)
        return result

    def candid(self, result, case):
        assert_sound(result)
        reason, said = result.stop_reason, " ".join(result.warnings)
        self.check(5, reason != "infeasible", "it meets its bounds and says infeasible", case)
        if result.runs:
            ends = {str(run.stop_reason) for run in result.runs}
            self.check(5, reason in ends, f"it says {reason}, and its runs {ends}", case)
        if not result.converged:
            self.check(5, "converge" in said, f"it ended by {reason} without a warning", case)
        for user in np.flatnonzero(result.evaluation.rates < NO_SERVICE_BITS) + 1:
            is_named = re.search(rf"\busers? [\d, and]*\b{user}\b", said, re.IGNORECASE)
            self.check(5, is_named, f"user {user} has no service, and is not named", case)


@pytest.fixture(scope="module")
def counts():
    counts = collections.defaultdict(collections.Counter)
    yield counts
    for law, outcomes in sorted(counts.items()):
        print(f"\nlaw {law} holds in {outcomes[True]} of {outcomes.total()} checks", end="")


@pytest.fixture
def trial(counts):
    return Trial(counts)


def with_more_freedom(case):
    """Cases whose hardware can form every precoder that this one's can."""
    options = case.options
    if bits := options.get("phase_bits"):
        yield "one more bit", case.asking(phase_bits=bits + 1)
    if chains := options.get("rf_chains"):
        more = chains + 1 if options.get("connection") == "full" else 2 * chains
        yield "more chains", case.asking(rf_chains=more)
    if not case.system["allow_backoff"]:
        yield "back-off", case.on(allow_backoff=True)
    if case.system["max_drive_dbm"] is not None:
        yield "no limit on drive", case.on(max_drive_dbm=None)


@pytest.mark.parametrize("goal", MEASURES)
@pytest.mark.parametrize("round_", ROUNDS)
def test_each_metric_as_goal_and_as_bound(round_, goal, trial):
    index = MEASURES.index(goal)
    bound = MEASURES[(index + 1 + (6 + round_) % (len(MEASURES) - 1)) % len(MEASURES)]
    rng = np.random.default_rng([round_, *goal.encode()])
    case = random_case(rng, {goal, bound}, index)

    # Without a floor on the rate, many goals and bounds are best served by sending nothing.
    why, witness = "two-stage", case.design(method="two-stage")
    limits = {"sum_rate": met_by(witness, "sum_rate", 0.3)}
    if rng.random() < 0.5:
        aimed = trial.feasible(case.asking(**aiming_at(bound), **bounding(limits)), why)
        why, witness = (why, witness) if aimed is None else (f"a design for {bound}", aimed)
    looser = limits | {bound: met_by(witness, bound, 0.1)}
    limits |= {bound: met_by(witness, bound, 0.005)}
    case = case.asking(**aiming_at(goal), **bounding(limits))

    result = trial.feasible(case, why)
    assert result is None or result.goal_value == pytest.approx(sign(goal) * merit(result, goal))
    laws = [2, 3, 4] if IS_LONG else [2 + index % 3]
    if 3 in laws:
        warm = trial.feasible(case, f"the warm start, {why},", warm_start=witness, starts=1)
        trial.no_worse(3, warm, witness, goal, f"starting from {why}", case, allowed=1e-4)
    if 3 in laws and result is not None:
        again = trial.feasible(case, "its own result", warm_start=result, starts=1)
        trial.no_worse(3, again, result, goal, "starting from its own result", case, allowed=1e-4)
        if result.converged:
            trial.no_worse(3, result, again, goal, "not starting again from the result", case)
    if 2 in laws:
        as_functions = case.asking(**aiming_at(goal, Reader(goal)), **bounding(limits, Reader))
        spelled = trial.feasible(as_functions, why)
        trial.no_worse(2, spelled, result, goal, "a function for a name", as_functions)
        trial.no_worse(2, result, spelled, goal, "a name for a function", case)
    if 4 in laws:
        freer = [("a looser bound", case.asking(**bounding(looser))), *with_more_freedom(case)]
        for what, other in freer if IS_LONG else [freer[index % len(freer)]]:
            trial.no_worse(4, trial.feasible(other, why), result, goal, what, other)
    assert not trial.breaches, "\n".join(trial.breaches)


def statements(scenario):
    """Ways to speak of the users' rates, each with its value at a given rate."""
    users, streams = scenario.users, scenario.user_streams
    return [
        ("rates", lambda bits: bits),
        ("user_sindr_db", lambda bits: 10 * np.log10(2 ** (bits / streams) - 1)),
        (Reader("sindr", users), lambda bits: 2 ** (bits / streams) - 1),
        (Reader("rates"), lambda bits: bits),
    ]


@pytest.mark.parametrize("goal", ["output_power_mw", "aclr_db", "sensing_mi", "rates"])
@pytest.mark.parametrize("round_", ROUNDS)
def test_a_rate_an_sindr_and_its_decibels_are_alike(round_, goal, trial):
    case = random_case(np.random.default_rng([round_, 0, *goal.encode()]), {goal}, 1)
    if goal == "aclr_db":
        case = case.on(allow_backoff=True)
    floor = 0.7 * min(met_by(case.design(method="rzf"), "rates", 0))
    cases = [
        case.asking(maximize=spelled)
        if goal == "rates"
        else case.asking(**aiming_at(goal), at_least={spelled: float(value(floor))})
        for spelled, value in statements(case.scenario)
    ]
    results = [trial.feasible(each, "rzf") for each in cases]
    best = max(filter(None, results), key=lambda result: merit(result, goal), default=None)
    for each, result in zip(cases, results, strict=True):
        trial.no_worse(2, result, best, goal, "this statement", each)
    assert not trial.breaches, "\n".join(trial.breaches)


@pytest.mark.parametrize("method", ["direct", "alternating", "wmmse"])
def test_a_design_that_is_cut_short_warns_and_says_what_to_try(method):
    with pytest.warns(mi.ModelWarning, match="converge.*max_iterations"):
        result = mi.design(small_scenario(3), method=method, max_iterations=1)
    assert result.stop_reason is mi.StopReason.MAX_ITERATIONS


@pytest.mark.parametrize("method", ["direct", "two-stage", "wmmse"])
def test_a_user_without_service_is_named(method):
    scenario = small_scenario(3)
    with pytest.warns(mi.ModelWarning, match=r"[Uu]ser 3\b"):
        result = mi.design(scenario.replace(user_noise_dbm=[-13, -13, 40]), method=method)
    assert result.evaluation.rates[2] < NO_SERVICE_BITS


@pytest.mark.parametrize("goal", ["interference_mw", Reader("interference_mw")], ids=str)
def test_the_least_interference_is_none(goal):
    scenario = small_scenario(antennas=4, seed=271, power_dbm=-2, snr_db=10)
    result = mi.design(scenario, minimize=goal, at_least={"sum_rate": 6})
    assert result.converged
    assert result.goal_value < 1e-9 * scenario.noise_mw.min()


@pytest.mark.parametrize("bound", ["interference_mw", Reader("interference_mw")], ids=str)
def test_a_ceiling_deep_in_a_null_costs_no_more_than_the_null(bound):
    """Interference far below the noise costs no rate, so a shallow null is worth as much."""
    scenario = mi.Scenario(mi.multipath_channel(2, 16, seed=0), power_dbm=7)
    shallow, deep = (mi.design(scenario, at_most={bound: it}, starts=1) for it in (1e-4, 1e-10))
    assert deep.converged
    assert deep.objective == pytest.approx(shallow.objective, rel=5e-3)


def test_a_limit_on_drive_does_not_cost_the_nulls():
    scenario = mi.Scenario(mi.multipath_channel(seed=2), power_dbm=18, snr_db=30, max_drive_dbm=3)
    assert mi.design(scenario).objective > 0.99 * 15.3


@pytest.mark.skipif(not IS_LONG, reason="it takes 20 s")
def test_coarse_phases_meet_what_a_design_aimed_at_one_of_two_bounds_meets(trial):
    channel = {"kind": "surface", "users": 2, "antennas": 4, "seed": 793, "phase_bits": 2}
    system = {"power_dbm": -2, "snr_db": 10, "allow_backoff": True, "max_drive_dbm": -6}
    system |= {"user_antennas": 2, "user_streams": 2, "target_range": 6}
    case = Case(channel, "seventh", system, {"rf_chains": 2, "connection": "full", "phase_bits": 1})
    floor = {"sum_rate": met_by(case.design(method="two-stage"), "sum_rate", 0.3)}
    aimed = case.design(minimize="range_crb", at_least=floor)
    limits = floor | {"range_crb": met_by(aimed, "range_crb", 0.005)}
    trial.feasible(case.asking(maximize="aclr_db", **bounding(limits)), "a design for range_crb")
    assert not trial.breaches, "\n".join(trial.breaches)


@pytest.mark.parametrize(
    "options",
    [{}, {"phase_bits": 2}, {"phase_error_deg": 2}, {"method": "zf", "refit": True}],
    ids=str,
)
def test_no_descent_begins_once_time_is_up(options):
    result = mi.design(small_scenario(), 3, connection="full", time_limit=1e-9, **options)
    assert_sound(result)
    assert result.stop_reason is mi.StopReason.MAX_TIME
    assert len(result.runs) <= ("method" in options)


def test_a_feasible_warm_start_outlasts_any_time_limit():
    scenario, hardware = small_scenario(), {"rf_chains": 4, "phase_bits": 2}
    start = mi.design(scenario, **hardware)
    floors = {"rates": met_by(start, "rates", 1e-3)}
    result = mi.design(scenario, at_least=floors, warm_start=start, time_limit=1e-9, **hardware)
    assert result.objective == pytest.approx(start.objective)


class WorkClock:
    """Replaces the clock by a count of function calls, so that no test depends on the machine."""

    def __init__(self, monkeypatch):
        self.calls, self.interrupt_at = 0, None
        for name in ("perf_counter", "monotonic"):
            monkeypatch.setattr(time, name, lambda: self.calls / 1e6)

    def _count(self, _frame, event, _argument):
        if event == "call":
            self.calls += 1
            if self.calls == self.interrupt_at:
                signal.raise_signal(signal.SIGINT)

    def timed(self, function):
        """The seconds of this clock that a call takes, and its result."""
        started = self.calls
        sys.setprofile(self._count)
        try:
            result = function()
        except mi.InfeasibleError as error:
            result = error.result
        finally:
            sys.setprofile(None)
        return (self.calls - started) / 1e6, result


IMPOSSIBLE = {"at_least": {"user_sindr_db": 60, "aclr_db": 70}}
FULL = {"rf_chains": 3, "connection": "full"}
STAGES = {
    "starts": {"rf_chains": 4, "starts": 6},
    "bounds": {"rf_chains": 4, "minimize": "angle_crb_deg", "at_least": {"rates": 4}},
    "impossible bounds": {"rf_chains": 4, **IMPOSSIBLE},
    "discrete phases": {**FULL, "phase_bits": 2},
    "discrete phases and impossible bounds": {"rf_chains": 4, "phase_bits": 2, **IMPOSSIBLE},
    "phase errors": {**FULL, "phase_error_deg": 2},
    "alternating": {**FULL, "method": "alternating"},
    "decomposition": {**FULL, "method": "zf", "decomposition_solver": "steepest-descent"},
    "altmin": {**FULL, "method": "zf", "decomposition": "altmin"},
    "wmmse": {"method": "wmmse", "tolerance": 0},
}


@pytest.mark.parametrize("stage", STAGES)
def test_the_time_limit_holds_in_every_stage(stage, monkeypatch):
    scenario, clock = small_scenario(), WorkClock(monkeypatch)

    def design(**options):
        return clock.timed(lambda: mi.design(scenario, **STAGES[stage] | options))

    mi.design(scenario, method="zf")
    # A closed form that is scored and reported, with room for a first start or one iteration.
    scoring = 10 * clock.timed(lambda: mi.design(scenario, method="zf"))[0]
    whole = design(time_limit=1 if IS_LONG else 0.1)[0]
    assert whole > scoring
    for share in np.linspace(0.01, 0.9, 20 if IS_LONG else 2):
        taken, result = design(time_limit=share * whole)
        assert taken <= share * whole + scoring, f"{taken - share * whole:.4f} s late"
        if taken < whole - scoring:
            assert result.stop_reason is mi.StopReason.MAX_TIME
            assert any("time_limit" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "flags",
    [
        "--rf-chains 4 --starts 50",
        "--rf-chains 3 --connection full --phase-bits 2",
        "--rf-chains 3 --connection full --method zf --decomposition-solver steepest-descent",
    ],
)
def test_ctrl_c_holds_in_every_stage(flags, monkeypatch, capsys):
    command = ["design", "--antennas", "16", "--power-dbm", "7", "--json", "--no-baselines"]
    clock = WorkClock(monkeypatch)
    main([*command, "--method", "zf"])
    quickest = clock.timed(lambda: main([*command, "--method", "zf"]))[0]
    capsys.readouterr()
    clock.interrupt_at = clock.calls + round(1.5e6 * quickest)
    taken, status = clock.timed(lambda: main([*command, *flags.split()]))
    assert (status, json.loads(capsys.readouterr().out)["stop_reason"]) == (130, "interrupted")
    assert taken < 3 * quickest
