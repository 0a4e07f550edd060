"""Our designs and their rivals on a measured amplifier, with 64-QAM OFDM.

The true amplifier is a memory polynomial fitted to the capture. The designs know only what
`fit_amplifier` finds. The setting is the paper's, but each antenna sends the capture's mean power.
"""

import argparse

import harness
import numpy as np
from baselines import ARRAYS, backed_off, mean_with_error, objective_of, unaware, with_equal_drives
from scipy.optimize import brentq

import manifold_isac as mi

ANTENNAS, SUBCARRIERS, OFDM_SYMBOLS = 64, 128, 32
TERMS, LAGS = 4, range(-12, 25, 3)
# Without it, taps that the capture's band leaves free would amplify what lies outside that band.
RIDGE = 1e-7


def clipped(samples, peak):
    return samples * (peak / np.maximum(np.abs(samples), peak))


class MemoryPolynomial:
    """y[n] = sum of c[lag, k] x[n - lag] |x[n - lag]|^(2k), fitted by least squares.

    Nothing is known beyond the highest input of the fit, so inputs are clipped there.
    """

    def __init__(self, inputs, outputs):
        self.peak = np.abs(inputs).max()
        terms = self.terms(inputs)
        inner = slice(max(LAGS), min(LAGS))
        basis = np.hstack([np.roll(terms, lag, axis=0) for lag in LAGS])[inner]
        gram = basis.conj().T @ basis
        gram += RIDGE * np.diag(gram.diagonal())
        solution = np.linalg.solve(gram, basis.conj().T @ outputs[inner])
        self.coefficients = solution.reshape(len(LAGS), TERMS)

    def terms(self, signal):
        signal = clipped(signal, self.peak)
        return signal[:, None] * np.vander(np.abs(signal / self.peak) ** 2, TERMS, increasing=True)

    def __call__(self, samples):
        outputs = np.zeros_like(samples)
        for signal, output in zip(np.atleast_2d(samples), np.atleast_2d(outputs), strict=True):
            for lag, tap in zip(LAGS, self.coefficients @ self.terms(signal).T, strict=True):
                output += np.roll(tap, lag)
        return outputs


def held_out_nmse_db(inputs, outputs):
    """Of the memory polynomial, fitted to the first half of a capture and tried on the second."""
    half = len(inputs) // 2
    model = MemoryPolynomial(inputs[:half], outputs[:half])
    errors = (model(inputs) - outputs)[half : min(LAGS)]
    return 10 * np.log10(np.mean(np.abs(errors) ** 2) / np.mean(np.abs(outputs) ** 2))


def behind_predistorter(truth, fit):
    """A look-up table inverts the fitted curve up to its peak. It leaves the memory in."""
    amplitudes = np.linspace(0, fit.peak_input_mw**0.5, 500)
    outputs = fit.amplifier(amplitudes) / fit.amplifier.linearized()(1)
    rising = slice(1, np.abs(outputs).argmax() + 1)
    wanted, gains = np.abs(outputs[rising]), (amplitudes[rising] / outputs[rising])

    def transmitter(samples):
        samples = clipped(samples, wanted[-1])
        return truth(samples * np.interp(np.abs(samples), wanted, gains))

    return transmitter


def oversampling_of(samples):
    """The sample rate over the bandwidth that holds 99% of the power."""
    spectrum = np.fft.fftshift(np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2)
    low, high = np.searchsorted(np.cumsum(spectrum) / spectrum.sum(), [0.005, 0.995])
    return 0.99 * len(samples) / (high - low)


class Bench:
    """Scores precoders on OFDM through a transmitter, in a channel that is flat over the band."""

    def __init__(self, transmitter, oversampling, usual_drive_mw):
        self.transmitter, self.oversampling = transmitter, oversampling
        self.drives = np.append(0, usual_drive_mw * np.geomspace(1e-3, 1e3, 61))
        one = mi.Scenario(np.ones((1, 1)))
        powers = [self.send(one, np.sqrt([[drive]])).output_power_mw for drive in self.drives[1:]]
        self.powers = np.append(0, powers)

    def send(self, scenario, precoder):
        band = scenario.replace(channel=np.tile(scenario.channel, (SUBCARRIERS, 1, 1)))
        return mi.simulate(
            band,
            np.tile(precoder / SUBCARRIERS**0.5, (SUBCARRIERS, 1, 1)),
            "64qam",
            SUBCARRIERS * OFDM_SYMBOLS,
            transmitter=self.transmitter,
            oversampling=self.oversampling,
        )

    def at_full_power(self, scenario, precoder):
        """Scaled to the budget on the true amplifier, so that no model gains by being wrong."""
        drives = np.sum(np.abs(precoder) ** 2, axis=1)

        def excess(scale):
            return np.interp(scale * drives, self.drives, self.powers).sum() - scenario.power_mw

        return brentq(excess, 0, 100) ** 0.5 * precoder

    def score(self, scenario, precoder, backoff=False):
        def objective(precoder):
            return objective_of(scenario, self.send(scenario, precoder).sindr)

        precoder = self.at_full_power(scenario, precoder)
        return backed_off(precoder, objective, 1)[1] if backoff else objective(precoder)


def scores(scenario, chains, cubic, plain, predistorted):
    """The scenario has the amplifier of `order="auto"`."""

    def ours(amplifier, **options):
        known = scenario.replace(amplifier=amplifier)
        return mi.design(known, chains, progress=False, **options).precoder

    blind, equal = unaware(scenario, chains), with_equal_drives(scenario, chains)
    taught = ours(scenario.amplifier)
    sent = {
        "Amplifier-unaware": (plain, blind),
        "Unaware, equal drives and best back-off": (plain, equal, True),
        "Ours, default cubic, `extrapolate=True`": (plain, ours(cubic, extrapolate=True)),
        "Ours, default cubic": (plain, ours(cubic)),
        'Ours, `order="auto"`': (plain, taught),
        "Predistortion, unaware": (predistorted, blind),
        "Predistortion, equal drives and best back-off": (predistorted, equal, True),
        "Predistortion, ours for `predistorted()`": (
            predistorted,
            ours(scenario.amplifier.predistorted()),
        ),
        "Predistortion, ours for the bare amplifier": (predistorted, taught),
    }
    return {name: bench.score(scenario, *how) for name, (bench, *how) in sent.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", help="the capture, as fit-amplifier takes it")
    parser.add_argument("--output-variable", help="which signal is the output, if that is in doubt")
    parser.add_argument("--channels", type=int, default=10, help="default: %(default)s")
    parser.add_argument(
        "--oversampling", type=float, help="sample rate over bandwidth (default: from the spectrum)"
    )
    arguments = parser.parse_args()
    if len(arguments.paths) > 2:
        parser.error("give one file, or the input's and then the output's")
    if arguments.channels < 2:
        parser.error("a standard error needs at least two channels")
    try:
        capture = mi.read_capture(*arguments.paths, output_variable=arguments.output_variable)
        compare(capture, arguments.channels, arguments.oversampling)
    except ValueError as error:
        parser.error(str(error))


def compare(capture, channels, oversampling):
    harness.print_machine("pymanopt")
    cubic, fit = (
        mi.fit_amplifier(capture.input_samples, capture.output_samples, order=order)
        for order in (3, "auto")
    )
    if fit.power_sweep:
        raise ValueError("a power sweep shows no memory; give a capture of samples")
    inputs, outputs = fit.input_samples, fit.output_samples
    truth, oversampling = MemoryPolynomial(inputs, outputs), oversampling or oversampling_of(inputs)
    print(
        f"NMSE: cubic {cubic.nmse_db:.1f} dB, auto (order {fit.amplifier.order}) {fit.nmse_db:.1f} "
        f"dB, memory polynomial {held_out_nmse_db(inputs, outputs):.1f} dB on held-out samples. "
        f"Oversampling {oversampling:.2f}."
    )
    drive_mw, output_mw = np.mean(np.abs([inputs, outputs]) ** 2, axis=1)
    benches = [
        Bench(each, oversampling, drive_mw) for each in (truth, behind_predistorter(truth, fit))
    ]
    setting = {"amplifier": fit.amplifier, "power_dbm": 10 * np.log10(ANTENNAS * output_mw)}
    scenarios = [
        mi.Scenario(mi.multipath_channel(antennas=ANTENNAS, seed=seed), **setting)
        for seed in range(channels)
    ]
    columns = []
    for chains in ARRAYS.values():
        found = [scores(each, chains, cubic.amplifier, *benches) for each in scenarios]
        blind, *others = np.transpose([list(each.values()) for each in found])
        columns.append([f"({blind.mean():.2f})", *(mean_with_error(row - blind) for row in others)])
    harness.print_table(
        f"Bit gained over the unaware design (its objective), as means over {channels} channels",
        ["Design", *ARRAYS],
        zip(found[0], *columns, strict=True),
    )


if __name__ == "__main__":
    main()
