"""The hybrid beamformer nearest to a digital precoder: min ||F - F_A F_D||."""

from manifold_isac.methods.decomposition.closed_forms import first_guess, is_lossless
from manifold_isac.methods.decomposition.interface import Decomposition, decompose
from manifold_isac.methods.decomposition.nearest import DECOMPOSITIONS, nearest_hybrid
from manifold_isac.methods.decomposition.problem import decomposition_problem

__all__ = [
    "DECOMPOSITIONS",
    "Decomposition",
    "decompose",
    "decomposition_problem",
    "first_guess",
    "is_lossless",
    "nearest_hybrid",
]
