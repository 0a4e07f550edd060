"""What knowing the amplifier gains as the delay spread grows. Draws a figure of docs/wideband.md.

Usage: python benchmarks/wideband_gain.py [FIGURE]
"""

import harness

# isort: split
import sys
from pathlib import Path

import numpy as np

import manifold_isac as mi
from manifold_isac.plots.style import curve_style, new_figure, save_figure

SPREADS = (0, 0.5, 1, 2, 4, 8)
CHANNELS = 8
# The chains, and the starts of the design that knows the amplifier.
ARRAYS = {"digital": (None, 1), "8 chains": (8, 2)}
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "wideband_gain.png"


def objectives(spread, seed, chains, starts):
    """With and without knowledge of the amplifier."""
    channel = mi.multipath_channel(2, 32, seed=seed, subcarriers=16, delay_spread=spread)
    scenario, options = mi.Scenario(channel), {"tolerance": 2e-5, "progress": False}
    aware = mi.design(scenario, chains, starts=starts, **options)
    unaware = mi.design(scenario, chains, starts=1, assumed_amplifier="linear", **options)
    return aware.objective, unaware.objective


def main(path=FIGURE):
    figure, (left, right) = new_figure(1, 2)
    rows = []
    for index, (name, array) in enumerate(ARRAYS.items()):
        scores = np.array(
            [[objectives(spread, seed, *array) for seed in range(CHANNELS)] for spread in SPREADS]
        )
        aware, unaware = scores.mean(axis=1).T
        errors = np.diff(scores)[..., 0].std(axis=1, ddof=1) / CHANNELS**0.5
        style = curve_style(index) | {"linestyle": "-"}
        left.plot(SPREADS, aware, label=f"{name}, aware", **style)
        left.plot(SPREADS, unaware, label=f"{name}, unaware", **style | {"linestyle": ":"})
        right.errorbar(SPREADS, aware - unaware, errors, capsize=3, label=name, **style)
        rows.append([name, *map("{:.2f} ± {:.2f}".format, aware - unaware, errors)])
    for axes, quantity in (left, "Objective"), (right, "Gain from knowing the amplifier"):
        axes.set(xlabel="Delay spread (samples)", ylabel=f"{quantity} (bit/s/Hz)")
    left.legend(loc="lower right", fontsize="x-small")
    right.legend(fontsize="small")
    right.set_ylim(bottom=0)
    save_figure(figure, path)
    title = f"Gain in bit/s/Hz by delay spread, mean and standard error over {CHANNELS} channels"
    harness.print_table(title, ["array", *SPREADS], rows)


if __name__ == "__main__":
    main(*sys.argv[1:2])
