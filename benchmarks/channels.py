"""Surfaces, movable antennas and users with several antennas, beside the methods that papers use.

Usage: python benchmarks/channels.py [surface] [elements] [movable] [receivers]
       python benchmarks/channels.py user_channel.mat

The file is fig4/user_channel.mat of github.com/guohuayan/WSR-maximization-for-RIS-system, by Guo,
Liang, Chen and Larsson. Amplifiers are linear and nothing is sensed, as the peers assume. Power and
noise are one. "Sooner" sets a peer's time against ours to the peer's final value, from one start.
"""

import sys
import time
import tracemalloc

import harness
import numpy as np
import pymanopt
import scipy.io

import manifold_isac as mi

CHANNELS = 10
PLAIN = {
    "power_dbm": 0,
    "noise_dbm": 0,
    "sensing_weight": 0,
    "amplifier": mi.PolynomialAmplifier([1]),
}
# A peer stops once a round gains less than this share.
TOLERANCE = 1e-4


def gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)) @ [1, 1j]


def sum_rate(amplitudes, weights):
    powers = abs(amplitudes) ** 2
    totals = 1 + powers.sum(axis=-1)
    return np.log2(totals / (totals - np.diagonal(powers, axis1=-2, axis2=-1))) @ weights


def regularized(channel):
    gram = channel @ channel.conj().mT + channel.shape[-2] * np.eye(channel.shape[-2])
    precoder = np.linalg.solve(gram, channel).conj().mT
    return precoder / np.linalg.norm(precoder, axis=(-2, -1), keepdims=True)


def wmmse_step(channel, precoder, weights):
    """With the power's multiplier in closed form, so that it needs no bisection."""
    amplitudes = channel @ precoder
    own, totals = amplitudes.diagonal(), 1 + np.sum(abs(amplitudes) ** 2, axis=1)
    factors = weights / (totals - abs(own) ** 2)
    curvatures = factors * abs(own) ** 2 / totals
    system = (channel.conj().T * curvatures) @ channel + curvatures.sum() * np.eye(len(precoder))
    precoder = np.linalg.solve(system, channel.conj().T * (factors * own))
    return precoder / np.linalg.norm(precoder)


def until_settled(step, state, tolerance=TOLERANCE, most=2000):
    """`step` returns the next state and its rate."""
    best = 0
    for _ in range(most):
        state, rate = step(state)
        if rate - best < tolerance * rate:
            break
        best = rate
    return max(rate, best)


def alternating_surface(surface, weights, inner_steps, tolerance):
    """WMMSE for the precoder, then Pymanopt's conjugate gradient for the phases, in turn."""
    circle = pymanopt.manifolds.ComplexCircle(surface.elements)
    solver = pymanopt.optimizers.ConjugateGradient(max_iterations=inner_steps, verbosity=0)
    others = 1 - np.eye(len(weights))

    def step(state):
        phases, precoder = state
        channel = surface.direct + surface.reflected * phases @ surface.incident
        for _ in range(3):
            precoder = wmmse_step(channel, precoder, weights)
        direct, lit = surface.direct @ precoder, surface.incident @ precoder

        @pymanopt.function.numpy(circle)
        def cost(phases):
            return -sum_rate(direct + surface.reflected * phases @ lit, weights)

        @pymanopt.function.numpy(circle)
        def gradient(phases):
            every = direct + surface.reflected * phases @ lit
            slopes = [it / (1 + np.vecdot(it, it).real[:, None]) for it in (every, others * every)]
            pulls = weights[:, None] * (slopes[0] - slopes[1]) @ lit.conj().T
            return -2 / np.log(2) * np.vecdot(surface.reflected.T, pulls.T)

        problem = pymanopt.Problem(circle, cost, euclidean_gradient=gradient)
        run = solver.run(problem, initial_point=phases)
        return (run.point, precoder), -run.cost

    phases = np.ones(surface.elements, complex)
    first = regularized(surface.direct + surface.reflected @ surface.incident)
    return until_settled(step, (phases, first), tolerance)


def particle_swarm(moving, particles, rounds):
    """Over a line's gaps, so that all particles are feasible. RZF scores them; WMMSE ends."""
    rng, weights = np.random.default_rng(0), np.ones(len(moving.gains))
    least = moving.min_spacing * np.arange(moving.antennas)
    slack, slopes = moving.aperture[0] - least[-1], np.sin(np.radians(moving.azimuth_deg))

    def channels(shares):
        places = np.sort(shares, axis=-1) * slack + least - moving.aperture[0] / 2
        waves = np.exp(2j * np.pi * slopes[..., None] * places[..., None, None, :])
        return (moving.gains[:, None] @ waves)[..., 0, :]

    shares = rng.uniform(size=(particles, moving.antennas))
    bests, speeds, scores = np.sort(shares), np.zeros(shares.shape), np.zeros(particles)
    shares = bests.copy()
    for inertia in np.linspace(0.9, 0.4, rounds):
        channel = channels(shares)
        found = sum_rate(channel @ regularized(channel), weights)
        bests[found > scores], scores = shares[found > scores], np.maximum(scores, found)
        own, shared = 1.4 * rng.uniform(size=(2, *shares.shape))
        speeds = (
            inertia * speeds + own * (bests - shares) + shared * (bests[scores.argmax()] - shares)
        )
        shares = np.clip(shares + speeds, 0, 1)
    channel = channels(bests[scores.argmax()])

    def step(precoder):
        precoder = wmmse_step(channel, precoder, weights)
        return precoder, sum_rate(channel @ precoder, weights)

    return until_settled(step, regularized(channel))


def matrix_wmmse(scenario):
    """That of Shi, Razaviyayn, Luo and He, from each user's eigenmodes."""
    users, each = scenario.users, scenario.user_streams
    rows = scenario.channel.reshape(users, -1, scenario.antennas)
    own_columns = np.eye(users * each).reshape(users, each, -1).mT

    def step(precoder):
        heard = rows @ precoder
        own = heard @ own_columns
        equalisers = np.linalg.solve(np.eye(rows.shape[1]) + heard @ heard.conj().mT, own)
        weights = np.linalg.inv(np.eye(each) - equalisers.conj().mT @ own)
        pulls = rows.conj().mT @ equalisers
        loading = np.sum((equalisers @ weights) * equalisers.conj()).real
        system = np.sum(pulls @ weights @ pulls.conj().mT, axis=0) + loading * np.eye(len(precoder))
        precoder = np.linalg.solve(system, np.hstack(pulls @ weights))
        return precoder / np.linalg.norm(precoder), np.linalg.slogdet(weights)[1].sum() / np.log(2)

    modes = np.vstack(np.linalg.svd(rows)[0][..., :each].conj().mT @ rows)
    return until_settled(step, regularized(modes))


def race(title, scenarios, peers, unit=1.0):
    """`peers` map a scenario to their final rate. Ours runs with one start, and by default."""
    own = {"ours, one start": {"starts": 1}, "ours, default": {}}
    methods = {
        name: lambda scenario, options=options: mi.design(scenario, **options).objective
        for name, options in own.items()
    } | peers
    # Each entry is (seconds, rate), the mean over the channels.
    means = {
        name: np.mean([harness.fastest(lambda: run(it), 2) for it in scenarios], axis=0)  # noqa: B023
        for name, run in methods.items()
    }
    curve = [(each, *cut_short(scenarios, each)) for each in (3, 6, 12, 25, 50, 100)]
    rows = []
    for name, (seconds, rate) in means.items():
        ways = [it[1:] for it in curve] + [means[each] for each in own]
        needed = min((spent for spent, found in ways if found >= rate), default=None)
        sooner = "" if name in own else "never" if needed is None else f"{seconds / needed:.1f}"
        rows.append([name, f"{rate * unit:.4f}", f"{1000 * seconds:.1f}", sooner])
    harness.print_table(title, ["method", "mean rate", "ms", "times sooner"], rows)


def cut_short(scenarios, iterations):
    def run(scenario):
        return mi.design(scenario, starts=1, max_iterations=iterations).objective

    return np.mean([harness.fastest(lambda: run(it), 2) for it in scenarios], axis=0)  # noqa: B023


SURFACE_PEERS = {
    f"alternating: {steps} steps, to {tolerance:g}": lambda it, effort=(steps, tolerance): (
        alternating_surface(it.tunable, it.weights[: it.users], *effort)
    )
    for tolerance in (TOLERANCE, 1e-6)
    for steps in (3, 10, 30)
}


def random_surface(seed, elements):
    rng = np.random.default_rng(seed)
    reflected = 10 / elements * gaussian(rng, 4, elements)
    surface = mi.Surface(3 * gaussian(rng, 4, 8), gaussian(rng, elements, 8), reflected)
    return mi.Scenario(surface, **PLAIN)


def surface():
    scenarios = [random_surface(seed, 256) for seed in range(CHANNELS)]
    race("256 elements, 8 antennas, 4 users (bit)", scenarios, SURFACE_PEERS)


def published(path):
    file = scipy.io.loadmat(path, squeeze_me=True)

    def line(angle, count):
        return np.exp(1j * np.pi * np.multiply.outer(np.sin(angle), np.arange(count)))

    elements, antennas, count = file["G_sig"].shape
    sight = np.outer(line(file["IRS_angle"], elements), line(file["AP_angle"], antennas).conj())
    towards_users, weights = line(file["User_angle"], elements).conj(), 1 / file["path_d"]
    scenarios = []
    for page in range(count):
        incident = file["eb1"] * sight + file["eb2"] * file["G_sig"][..., page]
        reflected = file["eb1"] * towards_users + file["eb2"] * file["Hr_sig"][..., page]
        channel = mi.Surface(file["pd"] * file["Hd_w"][..., page], incident, file["ps"] * reflected)
        scenarios.append(mi.Scenario(channel, user_weights=weights / weights.sum(), **PLAIN))
    race(f"The {count} published channels (nat)", scenarios, SURFACE_PEERS, np.log(2))


def elements():
    rows = []
    for count in 100, 1000, 10_000:
        scenario, started = random_surface(0, count), time.process_time()
        steps = len(mi.design(scenario, starts=1, max_iterations=30, tolerance=0).history) - 1
        each = (time.process_time() - started) / steps
        tracemalloc.start()
        mi.design(scenario, starts=1, max_iterations=30, tolerance=0)
        rows.append(
            [count, f"{1000 * each:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"]
        )
        tracemalloc.stop()
    harness.print_table("A surface's size", ["elements", "ms an iteration", "peak MB"], rows)


def movable():
    scenarios = []
    for rng in map(np.random.default_rng, range(CHANNELS)):
        moving = mi.MovableAntennas(2 * gaussian(rng, 4, 5), rng.uniform(-90, 90, (4, 5)))
        scenarios.append(mi.Scenario(moving, **PLAIN))
    peers = {
        f"{size} particles, {rounds} rounds": lambda it, sizes=(size, rounds): particle_swarm(
            it.tunable, *sizes
        )
        for size, rounds in ((30, 50), (100, 100), (200, 300))
    }
    race("8 antennas on 10 wavelengths, 4 users (bit)", scenarios, peers)


def receivers():
    channels = (mi.multipath_channel(4, 16, seed=n, user_antennas=4) for n in range(CHANNELS))
    scenarios = [mi.Scenario(10 * it, user_antennas=4, user_streams=2, **PLAIN) for it in channels]
    race("4 users with 4 antennas and 2 streams (bit)", scenarios, {"WMMSE": matrix_wmmse})


if __name__ == "__main__":
    if len(sys.argv) == 2 and sys.argv[1].endswith(".mat"):
        harness.print_machine("pymanopt")
        published(sys.argv[1])
    else:
        parts = {part.__name__: part for part in (surface, elements, movable, receivers)}
        harness.run_parts(__doc__, parts, "pymanopt")
