"""Warnings about a fit, each with what to do about it."""

from collections.abc import Iterator

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.amplifiers.amplifier import Amplifier
from manifold_isac.amplifiers.fitting.models import fit_polynomial, smallest_good
from manifold_isac.amplifiers.fitting.points import Points
from manifold_isac.amplifiers.polynomial import PolynomialAmplifier
from manifold_isac.amplifiers.rapp import RappAmplifier
from manifold_isac.amplifiers.saleh import SalehAmplifier

_POOR_NMSE_DB = -15.0
# About 0.15 dB or 1 degree, which a power meter or a network analyser resolves.
_POOR_SWEEP_NMSE_DB = -35.0
_CLEARLY_BETTER_DB = 6.0


def doubts(points: Points, amplifier: Amplifier, orders: dict[int, float]) -> Iterator[str]:
    """`orders` holds the held-out NMSE of each polynomial order."""
    gain_db, rises = _trend(points, smallest_good(orders))
    if orders[1] < -120:
        yield "the output is a scaled copy of the input: is it the same signal twice?"
    elif rises and not 3 < gain_db < 60:
        yield (
            f"the gain is {gain_db:z.0f} dB and rises towards the peak: "
            "are input and output swapped?"
        )
    else:
        yield from _about_model(points, amplifier, orders)
        yield from _about_gain(points, gain_db, rises)
    if isinstance(amplifier, RappAmplifier | SalehAmplifier):
        yield from _about_saturation(points, amplifier)


def _about_model(points: Points, amplifier: Amplifier, orders: dict[int, float]) -> Iterator[str]:
    nmse_db, best = points.nmse_db(amplifier), smallest_good(orders)
    if points.is_sweep:
        if nmse_db > _POOR_SWEEP_NMSE_DB:
            yield f"the model misses the sweep (NMSE {nmse_db:.1f} dB); {_other(points, amplifier)}"
    elif max(orders[best], -60) < nmse_db - _CLEARLY_BETTER_DB:
        yield f"the model misses much of the curve (NMSE {nmse_db:.1f} dB); " + (
            f"a higher order reaches {orders[best]:.1f} dB: use --order {best} or --order auto"
            if isinstance(amplifier, PolynomialAmplifier)
            else _other(points, amplifier)
        )
    elif nmse_db > _POOR_NMSE_DB:
        yield (
            f"the fit is poor (NMSE {nmse_db:.1f} dB), and no polynomial does much better: the "
            "capture holds noise, memory, or an offset or drift that is not removed"
        )


def _other(points: Points, amplifier: Amplifier) -> str:
    if isinstance(amplifier, RappAmplifier) and not amplifier.phase_deg:
        predicted = amplifier(points.inputs)
        turned = np.abs(predicted) * np.exp(1j * np.angle(points.outputs))
        if np.linalg.norm(points.errors(turned)) < np.linalg.norm(points.errors(predicted)) / 2:
            return "most of the error is in the phase, so use --model rapp-am-pm"
    return "--model table follows any curve"


def _trend(points: Points, order: int) -> tuple[float, bool]:
    """The usual gain in dB, and whether it rises towards the peak, as no amplifier's does.

    Samples are judged by their best order, since a low one can rise where they fall.
    """
    if points.is_sweep:
        gains = np.abs(points.outputs / points.inputs)
        usual, upper = gains[0], gains[np.abs(points.inputs) ** 2 >= points.peak_mw / 4]
    else:
        amplitudes = np.sqrt(points.peak_mw) * np.linspace(0.5, 1, 21)
        upper = np.abs(fit_polynomial(points.thinned(), order)(amplitudes)) / amplitudes
        usual = abs(points.best_gain(points.inputs))
    gain_db = float(to_db(usual**2))
    # Where the output is the weaker signal, less of a rise is suspect.
    above_least, above_usual = (1.01, 0.85) if gain_db < -3 else (1.05, 1)
    return gain_db, bool(upper[-1] > max(above_least * upper.min(), above_usual * usual))


def _about_gain(points: Points, gain_db: float, rises: bool) -> Iterator[str]:
    if rises:
        yield "the gain still rises at the peak; capture at a higher drive to see it compress"
    elif gain_db < -3:
        yield (
            f"the output is {-gain_db:.0f} dB weaker than the input; if it was attenuated, "
            + (
                "add that loss to the sweep's output powers"
                if points.is_sweep
                else "give the true powers with --input-power-dbm and --output-power-dbm"
            )
        )


def _about_saturation(points: Points, amplifier: Amplifier) -> Iterator[str]:
    reached = np.abs(amplifier(np.sqrt(points.peak_mw) * np.linspace(0, 1, 33))).max() ** 2
    if (headroom_db := to_db(amplifier.saturation_mw / reached)) > 6:
        yield (
            f"the capture stays {headroom_db:.0f} dB below the fitted saturation, "
            "which is therefore an extrapolation"
        )
