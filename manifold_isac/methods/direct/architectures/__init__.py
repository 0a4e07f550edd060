"""Each array architecture as a manifold on which the budget holds, or can be a bound."""

from manifold_isac.methods.beamformer import Beamformer
from manifold_isac.methods.direct.architectures.architecture import Amplitudes, Architecture
from manifold_isac.methods.direct.architectures.digital import Digital
from manifold_isac.methods.direct.architectures.erring import Erring
from manifold_isac.methods.direct.architectures.fully_connected import FullyConnected
from manifold_isac.methods.direct.architectures.partially_connected import PartiallyConnected
from manifold_isac.methods.spec import Spec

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
        return _with_errors(spec, Digital(spec))
    kind = FullyConnected if fully_connected else PartiallyConnected
    return _with_errors(spec, kind(spec, chains))


def with_fixed_phases(spec: Spec, hybrid: Beamformer) -> Architecture:
    """The digital weights behind this beamformer's phases."""
    if hybrid.fully_connected:
        return _with_errors(spec, FullyConnected(spec, len(hybrid.digital), hybrid.phases))
    return _with_errors(spec, Digital(spec, hybrid.phases))


def _with_errors(spec: Spec, exact: Architecture) -> Architecture:
    return Erring(exact, spec.link) if spec.link.phase_variance else exact
