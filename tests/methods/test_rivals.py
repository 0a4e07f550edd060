import contextlib
import os

from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, BASELINES, assert_sound, small_scenario

import manifold_isac as mi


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


def test_a_baseline_that_wins_becomes_the_start():
    # From its own starts the direct method reaches 11.1 bit here, and two-stage has 18.5.
    scenario = small_scenario(3, 4, 4, power_dbm=0, snr_db=35, sensing_weight=0)
    hardware = {"rf_chains": 2, "connection": "full", "phase_bits": 1}
    result, rival = (mi.design(scenario, method=m, **hardware) for m in ("direct", "two-stage"))
    assert result.objective >= rival.objective > 18.5
    assert result.history[-1] == result.objective
