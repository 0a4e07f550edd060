import contextlib
import os

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, assert_sound, small_scenario

import manifold_isac as mi
from manifold_isac.methods.baselines import BASELINES


@st.composite
def small_designs(draw):
    antennas = draw(st.sampled_from([4, 6, 8]))
    power_dbm = draw(st.sampled_from([-6, 0]))
    scenario = {
        "users": draw(st.integers(1, 4)),
        "antennas": antennas,
        "seed": draw(st.integers(0, 99)),
        "power_dbm": power_dbm,
        "snr_db": draw(st.sampled_from([0, 20, 35])),
        "sensing_weight": draw(st.sampled_from([0, 0.5])),
        "amplifier": AMPLIFIERS[draw(st.sampled_from(list(AMPLIFIERS)))],
        "budget": draw(st.sampled_from(["output", "input", "per-antenna"])),
        "allow_backoff": draw(st.booleans()),
        "max_drive_dbm": draw(st.sampled_from([None, power_dbm - 4.5])),
    }
    hardware = {"seed": draw(st.integers(0, 9))}
    if connection := draw(st.sampled_from(["full", "partial", None])):
        fitting = [n for n in range(1, antennas + 1) if connection == "full" or antennas % n == 0]
        hardware |= {
            "connection": connection,
            "rf_chains": draw(st.sampled_from(fitting)),
            "phase_bits": draw(st.sampled_from([None, 1, 2, 5])),
            "phase_error_deg": draw(st.sampled_from([None, None, 5])),
        }
    return scenario, hardware


# Set EXAMPLES to a few hundred for a thorough run.
@settings(max_examples=int(os.environ.get("EXAMPLES", 4)))
@given(small_designs())
def test_no_baseline_beats_the_direct_method_on_the_same_hardware(drawn):
    arguments, hardware = drawn
    scenario = None
    with contextlib.suppress(ValueError):  # The limit on drive can put the budget out of reach.
        scenario = small_scenario(**arguments)
    assume(scenario is not None)
    direct = mi.design(scenario, **hardware)
    assert_sound(direct)
    for name in BASELINES:
        with contextlib.suppress(ValueError):  # Not every baseline serves every scenario.
            assert direct.objective >= mi.design(scenario, method=name, **hardware).objective, name


def test_a_baseline_that_wins_becomes_the_start(monkeypatch):
    scenario = small_scenario(antennas=4, power_dbm=0)
    best = mi.design(scenario, starts=2)
    real = mi.methods.design.design_directly

    def poor_unless_started(spec, settings, rng, start, watch):
        if start is None:
            return BASELINES["random"](spec, settings, rng, watch)
        return real(spec, settings, rng, start, watch)

    monkeypatch.setattr(mi.methods.design, "design_directly", poor_unless_started)
    result = mi.design(scenario)
    assert result.objective > mi.design(scenario, method="rzf").objective
    assert result.objective == pytest.approx(best.objective, rel=0.05)
    assert result.history[-1] == result.objective
