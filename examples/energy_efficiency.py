"""How many RF chains give the most bits for the power that the transmitter consumes."""

import autograd.numpy as np

import manifold_isac as mi

PEAK_MW, IDLE_MW, CHAIN_MW, FIXED_MW = 4.0, 0.01, 1.5, 20.0
channel = mi.multipath_channel(users=2, antennas=16, seed=0)
scenario = mi.Scenario(channel, power_dbm=10, noise_dbm=-10, allow_backoff=True)


def efficiency_with(chains):
    def bits_per_mw(r):
        # A class B amplifier draws the geometric mean of its peak and its present power.
        amplifiers = 4 / np.pi * np.sum(np.sqrt(PEAK_MW * (r.drive_mw + IDLE_MW)))
        return r.sum_rate / (amplifiers + chains * CHAIN_MW + FIXED_MW)

    return bits_per_mw


results = {
    chains: mi.design(scenario, chains, maximize=efficiency_with(chains), starts=2)
    for chains in (2, 4, 8, 16)
}
for chains, result in results.items():
    score = result.evaluation
    print(
        f"{chains:2} chains: {1000 * result.goal_value:.0f} bit/s/Hz per W, "
        f"with {score.sum_rate:.1f} bit/s/Hz from {score.output_power_mw:.1f} mW radiated"
    )
