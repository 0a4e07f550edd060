"""A fully connected lossless surface on the unitary manifold, beside its closed-form optimum."""

import numpy as np

import manifold_isac as mi

elements = 16
rng = np.random.default_rng(0)
incident = rng.normal(size=(elements, 4, 2)) @ [1, 1j] / 4
reflected = rng.normal(size=(1, elements, 2)) @ [1, 1j] / 4
link = {"snr_db": 10, "sensing_weight": 0, "amplifier": mi.PolynomialAmplifier([1])}

unitary = mi.manifolds.ComplexStiefel(elements, elements)
connected = mi.TunableChannel(unitary, lambda scattering: reflected @ scattering @ incident)
result = mi.design(mi.Scenario(connected, **link), starts=1)
diagonal = mi.design(mi.Scenario(mi.Surface(0, incident, reflected), **link))

# The best scattering matrix turns the strongest incident mode wholly towards the user.
gain = np.linalg.norm(reflected) * np.linalg.norm(incident, 2)
optimum = np.log2(1 + 10 * gain**2)
print(f"fully connected {result.objective:.4f} bit/s/Hz, of {optimum:.4f} at most")
print(f"phases alone    {diagonal.objective:.4f} bit/s/Hz")
