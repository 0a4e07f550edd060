"""Pictures of a design.

Each function draws on the Matplotlib axes `ax` and returns them. Without axes it opens a pyplot
figure, which a notebook displays and `plt.show()` shows. No setting of Matplotlib is changed.
"""

from manifold_isac.plots.amplifier import plot_amplifier_fit
from manifold_isac.plots.patterns import plot_beam_pattern
from manifold_isac.plots.results import (
    plot_antennas,
    plot_constellation,
    plot_convergence,
    plot_drives,
)
from manifold_isac.plots.spectrum import plot_angle_frequency, plot_spectrum

__all__ = [
    "plot_amplifier_fit",
    "plot_angle_frequency",
    "plot_antennas",
    "plot_beam_pattern",
    "plot_constellation",
    "plot_convergence",
    "plot_drives",
    "plot_spectrum",
]
