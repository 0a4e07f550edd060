"""Every method in the paper's main setting, and what the gain from knowing the amplifier survives.

The default takes about two minutes on one core.
"""

import argparse

import harness
import numpy as np

import manifold_isac as mi

ARRAYS = {"Digital": None, "16 chains": 16}
AWARE, UNAWARE = "direct", "direct, amplifier-unaware"
SYMBOLS = 20_000


def unaware(scenario, chains):
    return mi.design(scenario, chains, assumed_amplifier="linear", progress=False).precoder


def with_equal_drives(scenario, chains):
    return unaware(scenario.replace(budget="per-antenna"), chains)


def backed_off(precoder, score, step_db):
    """The precoder turned down for as long as that pays, and its score."""
    best = score(precoder)
    while (lower := score(10 ** (-step_db / 20) * precoder)) > best:
        precoder, best = 10 ** (-step_db / 20) * precoder, lower
    return precoder, best


def every_design(scenario, chains):
    """Each method's precoder, with the scenario that it is sent in."""

    def by(method, scenario=scenario):
        return scenario, mi.design(scenario, chains, method, progress=False).precoder

    equal, _ = backed_off(
        with_equal_drives(scenario, chains), lambda each: nominal(scenario, each, None), 0.25
    )
    predistorted = scenario.replace(amplifier=scenario.amplifier.predistorted())
    return {
        AWARE: by("direct"),
        UNAWARE: (scenario, unaware(scenario, chains)),
        "unaware, equal drives and best back-off": (scenario, equal),
        "unaware, with predistortion": (predistorted, unaware(predistorted, chains)),
        "direct, with predistortion": by("direct", predistorted),
        **{name: by(name) for name in ("alternating", "two-stage", "wmmse", "zf", "mrt")},
    }


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def objective_of(scenario, sindr):
    return scenario.weights @ np.log2(1 + sindr)


def nominal(scenario, precoder, rng):
    return mi.evaluate(scenario, precoder).objective


def channel_error(level_db):
    """The true channel differs from the known one by Gaussian entries of this relative power."""

    def score(scenario, precoder, rng):
        error = 10 ** (level_db / 20) * complex_normal(rng, *scenario.channel.shape)
        return nominal(scenario.replace(channel=scenario.channel + error), precoder, rng)

    return score


def through(make):
    """Symbols are sent through a transmitter that the model cannot state."""

    def score(scenario, precoder, rng):
        transmitter = make(scenario, rng)
        sent = mi.simulate(scenario, precoder, symbols=SYMBOLS, seed=rng, transmitter=transmitter)
        return objective_of(scenario, sent.sindr)

    return score


def spread(share):
    """Each amplifier has its own beta_3."""

    def make(scenario, rng):
        linear, cubic = scenario.amplifier.coefficients
        cubic = cubic * (1 + share * complex_normal(rng, scenario.antennas, 1))
        return lambda samples: samples * (linear + cubic * np.abs(samples) ** 2)

    return through(make)


def crosstalk(level_db):
    """Each amplifier's input leaks into its neighbours' inputs, with a random phase."""

    def make(scenario, rng):
        leaks = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random(scenario.antennas - 1))
        mixing = np.eye(scenario.antennas) + np.diag(leaks, 1) + np.diag(leaks, -1)
        return lambda samples: scenario.amplifier(mixing @ samples)

    return through(make)


def other_amplifier(make):
    """The precoder is scaled to the same output power."""

    def score(scenario, precoder, rng):
        real = scenario.replace(amplifier=make(*scenario.amplifier.coefficients))
        drives = np.sum(np.abs(precoder) ** 2, axis=1)
        scale = real.amplifier.power_curve.scale_to(drives, real.power_mw)
        return nominal(real, scale**0.5 * precoder, rng)

    return score


def weaker_cubic(linear, cubic):
    return mi.PolynomialAmplifier([linear, cubic / 2])


def soft_rapp(linear, cubic):
    """It starts to compress as the cubic does, but turns no phase."""
    saturation_mw = abs(linear) ** 2 / (-2 * (cubic / linear).real)
    return mi.RappAmplifier(gain=linear, saturation_dbm=10 * np.log10(saturation_mw), smoothness=1)


def single_carrier(modulation):
    def score(scenario, precoder, rng):
        sent = mi.simulate(scenario, precoder, modulation, SYMBOLS, seed=rng)
        return objective_of(scenario, sent.sindr)

    return score


DEPARTURES = {
    "None": nominal,
    "Channel error of -20 dB": channel_error(-20),
    "Channel error of -10 dB": channel_error(-10),
    "beta_3 spreads by 10% between amplifiers": spread(0.1),
    "beta_3 spreads by 30% between amplifiers": spread(0.3),
    "Crosstalk of -20 dB between neighbouring inputs": crosstalk(-20),
    "beta_3 is half of what was assumed": other_amplifier(weaker_cubic),
    "A soft Rapp amplifier in the cubic's place": other_amplifier(soft_rapp),
    "Single-carrier 16-QAM": single_carrier("16qam"),
}


def method_row(name, designs):
    cells = [name]
    for array in ARRAYS:
        scores = [mi.evaluate(*each[name]) for each in designs[array]]
        objective, aclr_db = np.mean([(each.objective, each.aclr_db) for each in scores], axis=0)
        cells += [f"{objective:.2f}", f"{aclr_db:.1f}"]
    return cells


def gain_cell(score, designs):
    # Both designs meet the same errors, amplifiers and symbols.
    aware, blind = (
        [score(*each[name], np.random.default_rng([1, seed])) for seed, each in enumerate(designs)]
        for name in (AWARE, UNAWARE)
    )
    return mean_with_error(np.subtract(aware, blind))


def mean_with_error(values):
    return f"{np.mean(values):.2f} +- {np.std(values, ddof=1) / len(values) ** 0.5:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=int, nargs="?", default=20, help="default: %(default)s")
    channels = parser.parse_args().channels
    if channels < 2:
        parser.error("a standard error needs at least two channels")
    harness.print_machine("pymanopt")
    scenarios = [mi.Scenario(mi.multipath_channel(seed=seed)) for seed in range(channels)]
    designs = {
        array: [every_design(each, chains) for each in scenarios]
        for array, chains in ARRAYS.items()
    }
    harness.print_table(
        f"Means over {channels} channels",
        ["Method", *(f"{array}: {unit}" for array in ARRAYS for unit in ("objective", "ACLR dB"))],
        [method_row(name, designs) for name in designs["Digital"][0]],
    )
    harness.print_table(
        "The direct design's gain over the amplifier-unaware one in bit, with its standard error",
        ["Departure from the model", *ARRAYS],
        [
            [name, *(gain_cell(score, designs[array]) for array in ARRAYS)]
            for name, score in DEPARTURES.items()
        ],
    )


if __name__ == "__main__":
    main()
