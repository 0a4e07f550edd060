"""The paper does not say which array its curves are for, so every design is made for both."""

import numpy as np

from manifold_isac.methods.decomposition import nearest_hybrid
from manifold_isac.methods.design import design_with
from manifold_isac.methods.feasibility import feasible
from manifold_isac.methods.settings import Settings
from manifold_isac.model.scenario import Scenario

ARRAYS = ("digital", "hybrid")


def both_arrays(
    scenario: Scenario, method: str, rf_chains: int, seed: np.random.SeedSequence
) -> tuple[np.ndarray, np.ndarray]:
    """The two precoders that `design` gives. A method that decomposes runs only once."""
    rng, hybrid = np.random.default_rng(seed), Settings(method, rf_chains)
    digital = design_with(scenario, Settings(method), rng).precoder
    if method == "direct":
        return digital, design_with(scenario, hybrid, seed).precoder
    nearest = nearest_hybrid(digital, hybrid, rng)[0]
    return digital, feasible(scenario.power_budget, nearest).precoder
