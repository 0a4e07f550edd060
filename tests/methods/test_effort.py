"""Time limits, Ctrl-C, progress, and the default effort."""

import io
import itertools
import json
import signal
import time

import pytest
from oracles import AMPLIFIERS, assert_sound, inspector, small_scenario

import manifold_isac as mi
from manifold_isac.cli import main


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock takes a second."""
    seconds = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(seconds))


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
        result = mi.design(small_scenario(), 4, time_limit=12, starts=50, **options)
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
    clock, looks, handler = time.perf_counter, itertools.count(), signal.getsignal(signal.SIGINT)

    def interrupted():
        if next(looks) == 14:
            signal.raise_signal(signal.SIGINT)
        return clock()

    monkeypatch.setattr(time, "perf_counter", interrupted)
    assert main(["design", "--json", "--out", str(tmp_path / "F.npz")]) == 130
    printed = capsys.readouterr()
    assert "Ctrl-C ended the design" in printed.err
    assert json.loads(printed.out)["stop_reason"] == "interrupted"
    assert mi.load_design(tmp_path / "F.npz").objective > 10
    assert signal.getsignal(signal.SIGINT) is handler


def test_large_problems_get_fewer_starts():
    small, large = (
        mi.design(small_scenario(users, 4 * users), users, max_iterations=100, tolerance=1e-3)
        for users in (4, 64)
    )
    assert len(large.runs) < len(small.runs)


def test_a_design_too_large_to_run_is_refused_before_it_starts():
    scenario = small_scenario(16, 8192, amplifier=AMPLIFIERS["rapp"], power_dbm=40)
    with pytest.raises(ValueError, match="too large"):
        mi.design(scenario, solver=inspector(lambda *_: pytest.fail("work was done")))
