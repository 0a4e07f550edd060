"""Each array architecture as a manifold on which the budget holds, or can be a bound."""

import abc
import dataclasses
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from manifold_isac.manifolds import ComplexCircle, Product, ScaledSphere
from manifold_isac.manifolds.embedded import EmbeddedManifold
from manifold_isac.manifolds.product import ProductVector
from manifold_isac.manifolds.space import ComplexSpace
from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture
from manifold_isac.methods.direct.architectures.digital import Digital
from manifold_isac.methods.direct.architectures.fully_connected import FullyConnected
from manifold_isac.methods.direct.architectures.partially_connected import PartiallyConnected
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.bounds import Bound
from manifold_isac.metrics.families.power import Drive
from manifold_isac.model import dense_autograd
from manifold_isac.model.leading_terms import real_jacobian
from manifold_isac.model.link import RECEIVERS, by_subarray
from manifold_isac.model.reception import Reception, Sensitivity

__all__ = [
    "Amplitudes",
    "Architecture",
    "Digital",
    "FullyConnected",
    "PartiallyConnected",
    "architecture_for",
    "with_fixed_phases",
]


def architecture_for(spec: Spec, chains: int | None, fully_connected: bool) -> Architecture:
    if chains is None:
        return Digital(spec)
    return (FullyConnected if fully_connected else PartiallyConnected)(spec, chains)


def with_fixed_phases(spec: Spec, hybrid: Beamformer) -> Architecture:
    """The digital weights behind this beamformer's phases."""
    if hybrid.fully_connected:
        return FullyConnected(spec, len(hybrid.digital), hybrid.phases)
    return Digital(spec, hybrid.phases)
