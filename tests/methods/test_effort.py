"""Time limits, Ctrl-C, progress, and the default effort."""

import io
import itertools
import json
import signal

import numpy as np
import pytest
from oracles import AMPLIFIERS, assert_sound, gaussian, small_scenario

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.methods import watch
from manifold_isac.methods.direct.concentration import with_concentrations
from manifold_isac.methods.direct.effort import Pace, affords_another
from manifold_isac.methods.spec import Spec


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock takes a second."""
    seconds = itertools.count()
    monkeypatch.setattr(watch.Watch, "elapsed", property(lambda _: next(seconds)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "alternating"},
        {"phase_bits": 2},
        {"maximize": "sensing_mi", "at_least": {"rates": 4}},
    ],
)
def test_a_time_limit_keeps_the_best_feasible_result(slow_clock, options):
    with pytest.warns(mi.ModelWarning, match="time_limit ended"):
        result = mi.design(small_scenario(), 4, time_limit=5, starts=50, **options)
    assert_sound(result)
    assert result.stop_reason is mi.StopReason.MAX_TIME
    assert len(result.runs) < 5


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(slow_clock, monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    mi.design(small_scenario(), starts=2)
    assert ("start 2 of at most 2" in stream.getvalue()) == is_terminal


def test_ctrl_c_reports_and_stores_the_best_so_far(monkeypatch, tmp_path, capsys):
    tick, calls = watch.Watch.tick, itertools.count()

    def interrupted(self, value=None):
        if next(calls) == 5:
            signal.raise_signal(signal.SIGINT)
        return tick(self, value)

    monkeypatch.setattr(watch.Watch, "tick", interrupted)
    assert main(["design", "--json", "--out", str(tmp_path / "F.npz")]) == 130
    printed = capsys.readouterr()
    assert "Ctrl-C ended the design" in printed.err
    assert json.loads(printed.out)["stop_reason"] == "interrupted"
    assert mi.load_design(tmp_path / "F.npz").objective > 10
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_large_problems_afford_fewer_starts():
    small, large = (Spec.of(small_scenario(users, 16 * users)) for users in (2, 64))
    assert affords_another(small, None, iterations=100, starts=1)
    assert not affords_another(large, 64, iterations=100, starts=1)


def test_a_start_is_dropped_only_once_it_cannot_win():
    rival = [-10 + 0.8**k for k in range(60)]
    loser, winner = Pace(rival, None), Pace(rival, None)
    assert any(loser.is_over(-9 + 0.8**k) for k in range(30))
    assert not any(winner.is_over(-10.1 + 2 * 0.95**k) for k in range(100))


def test_a_design_too_large_to_run_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(watch.Watch, "tick", lambda *_: pytest.fail("work was done"))
    with pytest.raises(ValueError, match="too large"):
        mi.design(small_scenario(16, 8192, amplifier=AMPLIFIERS["rapp"], power_dbm=40))


def test_a_concentrated_start_gives_the_hardest_driven_antennas_the_most_drive():
    best = gaussian(0, 64, 4)
    drives = np.sum(np.abs(best) ** 2, axis=1)
    spec, rng = Spec.of(small_scenario(4, 64)), np.random.default_rng(0)
    first, second = itertools.islice(with_concentrations(spec, iter([best]), lambda: best, rng), 2)
    assert first is best
    leading = np.sum(np.abs(second[np.argsort(-drives)[:5]]) ** 2, axis=1)
    np.testing.assert_allclose(leading, 7.5 * drives.mean(), rtol=0.1)
