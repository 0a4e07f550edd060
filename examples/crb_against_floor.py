"""Draws the CRB against the users' SINR floor, beside the relaxation's optimum. It needs CVXPY."""

import matplotlib.pyplot as plt
from relaxation import relaxation

import manifold_isac as mi

channel = mi.multipath_channel(users=4, antennas=16, seed=0)
linear = mi.Scenario(channel, power_dbm=7, amplifier=mi.PolynomialAmplifier([1]))
cubic = linear.replace(amplifier=mi.PolynomialAmplifier())
floors = [5, 10, 14, 17, 19]


def least_crb(scenario, floor):
    bounds = {"user_sindr_db": floor}
    return mi.design(scenario, minimize="angle_crb_deg", at_least=bounds, starts=1).goal_value


optimum = [relaxation(linear, floor, reduced=True)[0] for floor in floors]
found, distorted = ([least_crb(each, floor) for floor in floors] for each in (linear, cubic))

figure, axes = plt.subplots(figsize=(5.2, 3.6), layout="constrained")
axes.plot(floors, optimum, color="black", label="Linear amplifier: the relaxation's optimum")
axes.plot(floors, found, "o", label="Linear amplifier: direct")
axes.plot(floors, distorted, "s--", label="Cubic amplifier: direct")
axes.set(xlabel="SINR floor of each user (dB)", ylabel="Root CRB of the angle (deg)")
axes.legend()
figure.savefig("crb_against_floor.png", dpi=120)
