"""Pymanopt manifolds for beamforming, and checks for them. Nothing here knows of ISAC."""

from manifold_isac.manifolds.checks import Verdict, check_gradient, check_hessian, check_manifold
from manifold_isac.manifolds.power_curve import OutputPower, PowerCurve
from manifold_isac.manifolds.product import Product
from manifold_isac.manifolds.spheres import ComplexCircle, PerAntennaPower, ScaledSphere
from manifold_isac.manifolds.stiefel import ComplexStiefel

__all__ = [
    "ComplexCircle",
    "ComplexStiefel",
    "OutputPower",
    "PerAntennaPower",
    "PowerCurve",
    "Product",
    "ScaledSphere",
    "Verdict",
    "check_gradient",
    "check_hessian",
    "check_manifold",
]
