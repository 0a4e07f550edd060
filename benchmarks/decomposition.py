"""The decompositions side by side, on the same precoders. Under a minute on one core."""

import argparse
import time

import harness
import numpy as np

import manifold_isac as mi
from manifold_isac.methods.beamformer import Beamformer, fitted
from manifold_isac.methods.decomposition import DECOMPOSITIONS

ANTENNAS = 64
# Subcarriers, streams, RF chains, connection.
CASES = [
    (1, 2, 3, "full"),
    (1, 4, 4, "full"),
    (1, 4, 6, "full"),
    (1, 8, 12, "full"),
    (128, 2, 4, "full"),
    (1, 4, 16, "partial"),
]


def precoder(subcarriers, streams, seed):
    """Each subcarrier's dominant singular vectors, of a link of 8 antennas over 20 paths."""
    rng, paths = np.random.default_rng(seed), 20
    departures = mi.steering_vector(ANTENNAS, rng.uniform(0, 180, paths))
    arrivals = mi.steering_vector(8, rng.uniform(0, 180, paths))
    gains = rng.normal(size=paths) + 1j * rng.normal(size=paths)
    delays = np.outer(np.arange(subcarriers) / subcarriers, rng.uniform(0, 4, paths))
    channel = arrivals.T * (gains * np.exp(-2j * np.pi * delays))[:, None] @ departures.conj()
    return np.linalg.svd(channel, full_matrices=False)[2][:, :streams].conj().transpose(0, 2, 1)


def relative_error(target, product):
    return (np.linalg.norm(target - product) / np.linalg.norm(target)) ** 2


def published_pe_altmin(target, chains, rng):
    """As in the paper: random first phases, and weights that stay semi-unitary up to a scale."""
    analog, match = np.exp(2j * np.pi * rng.random((len(target), chains))), 0
    while True:
        left, values, right = np.linalg.svd(analog.conj().T @ target, full_matrices=False)
        digital, match, last_match = left @ right, values.sum(), match
        analog = np.exp(1j * np.angle(target @ digital.conj().T))
        if match - last_match < 1e-4 * match:
            product = analog @ digital
            return relative_error(
                target, product * np.vdot(product, target) / np.vdot(*[product] * 2)
            )


def timed(function, targets):
    started = time.process_time()
    errors = [function(target) for target in targets]
    return f"{np.mean(errors):.4f} in {1e3 * (time.process_time() - started) / len(errors):.1f} ms"


def methods_row(subcarriers, streams, chains, connection, count):
    stacks = [precoder(subcarriers, streams, seed) for seed in range(count)]

    def ours(**options):
        return timed(
            lambda f: mi.decompose(f, chains, connection=connection, **options).error, stacks
        )

    published, rng = "-", np.random.default_rng(0)
    if connection == "full" and subcarriers == 1:
        published = timed(lambda f: published_pe_altmin(f[0], chains, rng), stacks)
    cells = [ours(decomposition=name) for name in DECOMPOSITIONS]
    return [
        subcarriers,
        streams,
        f"{chains} {connection}",
        *cells,
        ours(max_iterations=30),
        published,
    ]


def rounded(target, exact, bits, full):
    """The error after plain rounding, with each chain's best turn and fresh weights."""
    phases = exact.analog if full else exact.analog.sum(axis=1).reshape(exact.analog.shape[1], -1)
    phases = Beamformer(exact.digital, phases, full).quantized(bits).phases
    return relative_error(target, fitted(target, phases, full).precoder)


def under_phase_error(target, result, degrees, rng):
    """The error by simulation."""
    errors = np.radians(degrees) * rng.normal(size=(200, *result.analog.shape))
    products = result.analog * np.exp(1j * errors) @ result.digital
    return np.mean([relative_error(target, product) for product in products])


def hardware_row(streams, chains, connection, count):
    rng, errors = np.random.default_rng(0), []
    for seed in range(count):
        target = precoder(1, streams, seed)[0]
        exact = mi.decompose(target, chains, connection=connection)
        row = []
        for bits in (1, 2, 4):
            searched = mi.decompose(target, chains, connection=connection, phase_bits=bits)
            row += [rounded(target, exact, bits, connection == "full"), searched.error]
        robust = mi.decompose(target, chains, connection=connection, phase_error_deg=5)
        errors.append(row + [under_phase_error(target, each, 5, rng) for each in (exact, robust)])
    pairs = np.mean(errors, axis=0).reshape(-1, 2)
    return [streams, f"{chains} {connection}", *(f"{a:.4f} / {b:.4f}" for a, b in pairs)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precoders", type=int, default=6, help="for each row")
    count = parser.parse_args().precoders
    harness.print_machine("pymanopt")
    mi.decompose(precoder(1, 2, 0), 2)  # Keeps the imports out of the first timing.
    others = ["manifold, 30 iterations", "PE-AltMin as published"]
    harness.print_table(
        f"Mean relative squared error and time, {ANTENNAS} antennas",
        ["Subcarriers", "Streams", "Chains", *DECOMPOSITIONS, *others],
        [methods_row(*case, count) for case in CASES],
    )
    harness.print_table(
        "Real phase shifters: the error of exact phases put on them / of phases chosen for them",
        ["Streams", "Chains", "1 bit", "2 bits", "4 bits", "5 degrees of error"],
        [
            hardware_row(*case, count)
            for case in ((2, 4, "full"), (4, 6, "full"), (4, 8, "partial"))
        ],
    )


if __name__ == "__main__":
    main()
