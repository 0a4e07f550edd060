"""Draws a beam pattern matched to three beams, while two users keep 15 dB."""

import manifold_isac as mi

scenario = mi.Scenario(
    mi.multipath_channel(users=2, antennas=16, seed=0),
    power_dbm=7,
    budget="per-antenna",
    sensing_streams=4,
    target_angle_deg=[50, 90, 130],
    beam_width_deg=14,
)
result = mi.design(scenario, minimize="pattern_error", at_least={"user_sindr_db": 15}, starts=1)
mi.plots.plot_beam_pattern(result).figure.savefig("matched_pattern.png", dpi=120)
