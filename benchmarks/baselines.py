"""Every method in the paper's main setting, and what the gain from knowing the amplifier survives.

The default takes about two minutes on one core.
"""

import argparse

import harness
import numpy as np

import manifold_isac as mi

ARRAYS = {"Digital": None, "16 chains": 16}
AWARE, UNAWARE = "direct", "direct, amplifier-unaware"
METHODS = {
    AWARE: {},
    UNAWARE: {"assumed_amplifier": "linear"},
    **{name: {"method": name} for name in ("alternating", "two-stage", "wmmse", "zf", "mrt")},
}
SYMBOLS = 20_000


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


def spread(share):
    """Each amplifier has its own beta_3, which the model cannot state, so symbols are sent."""

    def score(scenario, precoder, rng):
        linear, cubic = scenario.amplifier.coefficients
        cubic = cubic * (1 + share * complex_normal(rng, scenario.antennas, 1))
        symbols = complex_normal(rng, scenario.users, SYMBOLS)
        inputs = precoder @ symbols
        # The receivers' rows are in units of their noise.
        received = scenario.receivers @ (inputs * (linear + cubic * np.abs(inputs) ** 2))
        gains = np.linalg.lstsq(symbols.T, received.T)[0].T
        distortion = np.mean(np.abs(received - gains @ symbols) ** 2, axis=1)
        powers = np.abs(gains) ** 2
        signal = np.append(powers.diagonal(), powers[scenario.users :].sum(axis=1))
        return objective_of(scenario, signal / (1 + distortion + powers.sum(axis=1) - signal))

    return score


def other_amplifier(make):
    """The precoder is scaled to the same output power."""

    def score(scenario, precoder, rng):
        real = scenario.replace(amplifier=make(*scenario.amplifier.coefficients))
        return nominal(real, real.power_budget.scaled(precoder), rng)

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
    "beta_3 is half of what was assumed": other_amplifier(weaker_cubic),
    "A soft Rapp amplifier in the cubic's place": other_amplifier(soft_rapp),
    "Single-carrier 16-QAM": single_carrier("16qam"),
}


def method_row(name, designs):
    cells = [name]
    for array in ARRAYS:
        scores = [(each.objective, each.evaluation.aclr_db) for each in designs[name, array]]
        objective, aclr_db = np.mean(scores, axis=0)
        cells += [f"{objective:.2f}", f"{aclr_db:.1f}"]
    return cells


def gain_cell(score, designs, array):
    def scores(name):
        # Both designs meet the same errors, amplifiers and symbols.
        return np.array(
            [
                score(each.scenario, each.precoder, np.random.default_rng([1, index]))
                for index, each in enumerate(designs[name, array])
            ]
        )

    gains = scores(AWARE) - scores(UNAWARE)
    return f"{gains.mean():.2f} +- {gains.std(ddof=1) / len(gains) ** 0.5:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=int, nargs="?", default=20, help="default: %(default)s")
    channels = parser.parse_args().channels
    if channels < 2:
        parser.error("a standard error needs at least two channels")
    harness.print_machine("pymanopt")
    scenarios = [mi.Scenario(mi.multipath_channel(seed=seed)) for seed in range(channels)]
    designs = {
        (name, array): [mi.design(each, chains, progress=False, **options) for each in scenarios]
        for name, options in METHODS.items()
        for array, chains in ARRAYS.items()
    }
    harness.print_table(
        f"Means over {channels} channels",
        ["Method", *(f"{array}: {unit}" for array in ARRAYS for unit in ("objective", "ACLR dB"))],
        [method_row(name, designs) for name in METHODS],
    )
    harness.print_table(
        "The direct design's gain over the amplifier-unaware one in bit, with its standard error",
        ["Departure from the model", *ARRAYS],
        [
            [name, *(gain_cell(score, designs, array) for array in ARRAYS)]
            for name, score in DEPARTURES.items()
        ],
    )


if __name__ == "__main__":
    main()
