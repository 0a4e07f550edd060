"""Amplifier models fitted to captured samples, or to a sweep of powers."""

from manifold_isac.amplifiers.fitting.fit import MAX_SAMPLES, fit_amplifier
from manifold_isac.amplifiers.fitting.models import MAX_FIT_ORDER, MODELS
from manifold_isac.amplifiers.fitting.result import AmplifierFit

__all__ = ["MAX_FIT_ORDER", "MAX_SAMPLES", "MODELS", "AmplifierFit", "fit_amplifier"]
