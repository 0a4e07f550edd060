"""Draws what a bound on adjacent-band leakage costs, in the paper's main setting."""

import matplotlib.pyplot as plt

import manifold_isac as mi

scenario = mi.Scenario(mi.multipath_channel(seed=0))
figure, axes = plt.subplots(figsize=(5.2, 3.6), layout="constrained")
for name, rf_chains in ("Fully digital", None), ("16 RF chains", 16):
    free = mi.design(scenario, rf_chains)
    floors = [floor for floor in (28, 31, 33, 34.5) if floor > free.evaluation.aclr_db]
    results = [free, *(mi.design(scenario, rf_chains, at_least={"aclr_db": f}) for f in floors)]
    points = [(result.evaluation.aclr_db, result.objective) for result in results]
    (line,) = axes.plot(*zip(*points, strict=True), "o-", label=name)
    unaware = mi.design(scenario, rf_chains, assumed_amplifier="linear")
    point = unaware.evaluation.aclr_db, unaware.objective
    axes.plot(*point, "x", color=line.get_color(), label=f"{name}, amplifier-unaware")
axes.set(xlabel="ACLR (dB)", ylabel="Objective (bit/s/Hz)")
axes.legend()
figure.savefig("objective_against_aclr.png", dpi=120)
