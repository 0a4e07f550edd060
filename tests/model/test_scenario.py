import numpy as np
import pytest
from oracles import gaussian, small_scenario

import manifold_isac as mi

CHANNEL = gaussian(0, 2, 8)


def test_noise_follows_from_power_and_snr():
    scenario = mi.Scenario(CHANNEL)
    assert scenario.power_mw == pytest.approx(19.9526, abs=1e-4)
    assert scenario.noise_mw == pytest.approx([0.199526] * 3, abs=1e-6)
    assert scenario.replace(snr_db=0).replace(noise_dbm=-10).noise_mw[0] == pytest.approx(0.1)


def test_a_scenario_keeps_its_own_channel():
    channel = CHANNEL.copy()
    scenario = mi.Scenario(channel)
    channel[:] = 0
    np.testing.assert_array_equal(scenario.channel, CHANNEL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": CHANNEL * np.nan}, "channel holds NaN"),
        ({"channel": np.zeros((2, 8))}, "channel is all zeros"),
        ({"channel": np.ones((2, 2, 2, 2))}, "channel must have shape"),
        ({"channel": np.ones((0, 4))}, "channel must have shape"),
        ({"channel": [[1, 2], [3]]}, "channel must be a rectangular"),
        ({"channel": "H.mat"}, "channel must hold numbers"),
        ({"channel": np.broadcast_to(1.0, (2, 10**10))}, "limits are"),
        ({"channel": CHANNEL * 1e200}, "too far from 0 dB"),
        ({"snr_db": 1, "noise_dbm": 1}, "not both"),
        ({"noise_dbm": [1, 2]}, "user_noise_dbm"),
        ({"sensing_weight": 1.1}, "sensing_weight"),
        ({"sensing_weight": -0.1}, "sensing_weight"),
        ({"power_dbm": np.inf}, "power_dbm"),
        ({"power_dbm": "13"}, "power_dbm"),
        ({"user_weights": [1, 2, 3]}, "user_weights"),
        ({"user_weights": [1, -2]}, "user_weights"),
        ({"target_angle_deg": []}, "target_angle_deg"),
        ({"target_gain": [1, 2]}, "target_gain"),
        ({"amplifier": [1, 0.1]}, "amplifier"),
        ({"amplifier": mi.RappAmplifier(saturation_dbm=0)}, "saturate at 9.03 dBm"),
        ({"max_drive_dbm": -10}, "within max_drive_dbm"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        mi.Scenario(**{"channel": CHANNEL} | settings)


@pytest.mark.parametrize(
    "precoder", [np.ones((2, 8)), np.full((8, 2), np.nan), np.full((8, 2), 1e200)]
)
@pytest.mark.parametrize("function", [mi.evaluate, mi.beam_pattern, mi.simulate])
def test_a_bad_precoder_is_named(function, precoder):
    with pytest.raises(ValueError, match="precoder"):
        function(mi.Scenario(CHANNEL), precoder)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (small_scenario(power_dbm=20), "no longer holds"),
        (mi.Scenario(1e-6 * CHANNEL, sensing_weight=0, power_dbm=0), "SNR is at best -9"),
        (mi.Scenario(1e-3 * CHANNEL, snr_db=80, power_dbm=0), "weaker than the target"),
        (small_scenario(target_gain=1e-4), "stronger than the target"),
    ],
)
def test_doubtful_results_warn(scenario, message):
    with pytest.warns(mi.ModelWarning, match=message) as caught:
        result = mi.design(scenario, method="mrt")
    assert result.warnings == tuple(str(each.message) for each in caught)
    assert caught[0].filename == __file__


def test_the_main_setting_gives_no_warning():
    assert mi.design(mi.Scenario(mi.multipath_channel()), 16).warnings == ()
