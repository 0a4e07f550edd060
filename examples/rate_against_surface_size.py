"""Draws the sum rate against a surface's size, with and without distortion."""

import matplotlib.pyplot as plt
import numpy as np

import manifold_isac as mi

sizes = [16, 64, 256, 1024]
rng = np.random.default_rng(0)
direct = 0.3 * mi.multipath_channel(users=2, antennas=8, seed=0)
incident = rng.normal(size=(max(sizes), 8, 2)) @ [1, 1j]
reflected = rng.normal(size=(2, max(sizes), 2)) @ [1, 1j] / 100

cubic = mi.PolynomialAmplifier()
designs = {
    "Linear amplifiers": (cubic.linearized(), None),
    "Distortion, known to the design": (cubic, None),
    "Distortion, unknown to it": (cubic, "linear"),
}
rates = {name: [] for name in designs}
figure, axes = plt.subplots(figsize=(5.2, 3.6), layout="constrained")
for (name, (amplifier, assumed)), marker in zip(designs.items(), "os^", strict=True):
    for size in sizes:
        surface = mi.Surface(direct, incident[:size], reflected[:, :size])
        scenario = mi.Scenario(surface, power_dbm=4, sensing_weight=0, amplifier=amplifier)
        result = mi.design(scenario, assumed_amplifier=assumed, starts=2)
        rates[name].append(result.evaluation.sum_rate)
    axes.semilogx(sizes, rates[name], marker=marker, label=name)
axes.set(xlabel="Elements", ylabel="Sum rate (bit/s/Hz)")
axes.legend()
figure.savefig("rate_against_surface_size.png", dpi=120)
