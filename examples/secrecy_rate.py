"""The secrecy rate against an eavesdropper with many antennas, who must bear the distortion too."""

import autograd.numpy as np

import manifold_isac as mi

channel = mi.multipath_channel(users=1, antennas=8, seed=0)
eavesdropper = 0.3 * mi.multipath_channel(users=8, antennas=8, seed=1)
cubic = mi.Scenario(channel, power_dbm=6, noise_dbm=-20)
linear = cubic.replace(amplifier=mi.PolynomialAmplifier([1]))
noise = cubic.noise_mw[0] * np.eye(len(eavesdropper))


def secrecy_rate(r):
    heard = r.amplitudes(eavesdropper)[:, 0]
    best_filter = np.linalg.solve(noise + r.distortion(eavesdropper), heard)
    return r.rates[0] - np.log2(1 + np.real(np.dot(np.conj(heard), best_filter)))


ideal, aware = (mi.design(each, maximize=secrecy_rate) for each in (linear, cubic))
unaware = mi.design(cubic, maximize=secrecy_rate, assumed_amplifier="linear")
print(f"linear amplifier:         {ideal.goal_value:.2f} bit/s/Hz")
print(f"cubic, designed for:      {aware.goal_value:.2f} bit/s/Hz")
print(f"cubic, taken as linear:   {unaware.goal_value:.2f} bit/s/Hz")
