"""The distortion model in a Pymanopt problem of one's own: the mean over an uncertain channel."""

import pymanopt
from numpy.random import default_rng

import manifold_isac as mi

estimate = mi.multipath_channel(users=2, antennas=8, seed=0)
scenario = mi.Scenario(estimate, power_dbm=6, snr_db=25)
errors = default_rng(0).normal(scale=0.1, size=(24, *estimate.shape, 2)) @ [1, 1j]
channels = estimate + errors

precoders = mi.manifolds.OutputPower(scenario.precoder_shape, scenario.power_mw, scenario.amplifier)


@pymanopt.function.autograd(precoders)
def cost(precoder):
    total = sum(mi.receive(scenario, precoder, channel).objective for channel in channels)
    return -total / len(channels)


problem = pymanopt.Problem(precoders, cost)
trusting = mi.design(scenario).precoder
optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=30, verbosity=0)
robust = optimizer.run(problem, initial_point=trusting).point

print(f"mean objective if the estimate is trusted: {-cost(trusting):.2f} bit/s/Hz")
print(f"if the errors are designed for:            {-cost(robust):.2f} bit/s/Hz")
