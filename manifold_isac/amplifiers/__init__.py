"""Amplifier models, their Bussgang series, and fitting them to measurements."""
