"""An amplifier's tabulated means against quadrature at every call, for 64 drives."""

import harness  # isort: skip

import numpy as np
from scipy import special

import manifold_isac as mi
from manifold_isac.manifolds import PowerCurve

TERMS = 40
DRIVES = np.random.default_rng(0).exponential(size=64)


class Quadrature(PowerCurve):
    """Rapp's default model by 256 Gauss-Legendre points in the amplitude."""

    def __init__(self):
        points, widths = np.polynomial.legendre.leggauss(256)
        amplitudes = 4.5 * (points + 1)
        self.nodes, m = amplitudes**2, np.arange(TERMS)[:, None]
        density = 9 * widths * amplitudes**3 * np.exp(-self.nodes)
        laguerre = special.eval_genlaguerre(m, 1, self.nodes)
        self.weights = (-1) ** m / np.sqrt(m + 1) * laguerre * density

    def squared_gains(self, drives):
        return 1 / np.sqrt(1 + np.outer(self.nodes / 10**0.3, drives) ** 2)

    def series(self, drives):
        squares = self.squared_gains(drives)
        gains = np.sqrt(squares)
        return self.weights @ gains, self.weights @ (gains * (squares * squares - 1)) / 2

    def __call__(self, drives, derivative=0):
        squares = self.squared_gains(drives)
        if derivative:
            return self.weights[0] @ (squares * squares * squares)
        return drives * (self.weights[0] @ squares)


def compared(name, tabulated, direct):
    (ours, found), (theirs, expected) = (harness.fastest(each, 300) for each in (tabulated, direct))
    error = np.abs(np.subtract(found, expected)).max()
    return name, f"{1e6 * ours:.0f}", f"{1e6 * theirs:.0f}", f"{theirs / ours:.1f}", f"{error:.0e}"


def first_use():
    amplifier = mi.RappAmplifier()
    amplifier.series(DRIVES, TERMS)
    amplifier.power_curve(DRIVES)


def main():
    harness.print_machine()
    amplifier, direct = mi.RappAmplifier(), Quadrature()
    curve = amplifier.power_curve
    rows = [
        compared(
            f"{TERMS} terms and their slopes",
            lambda: amplifier.series(DRIVES, TERMS),
            lambda: direct.series(DRIVES),
        ),
        compared("Slope of the power", lambda: curve(DRIVES, 1), lambda: direct(DRIVES, 1)),
        compared(
            "Scaling to a budget",
            lambda: curve.scale_to(DRIVES, 60),
            lambda: direct.scale_to(DRIVES, 60),
        ),
    ]
    header = "Call", "Table (us)", "Quadrature (us)", "Speed-up", "Largest difference"
    harness.print_table("Rapp's model at 64 drives", header, rows)
    seconds, _ = harness.fastest(first_use, 5)
    print(f"\nFilling the table for these drives takes {1e3 * seconds:.0f} ms.")


if __name__ == "__main__":
    main()
