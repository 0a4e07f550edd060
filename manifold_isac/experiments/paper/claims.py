"""What the paper's results section claims, held against what we measure."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from manifold_isac._units import to_db
from manifold_isac.experiments.paper.findings import Findings
from manifold_isac.experiments.paper.patterns import TARGET_DEG, USER_DEG
from manifold_isac.experiments.paper.study import ARRAYS, BASELINES, RATIO_POINTS, SNR_POINTS, Point
from manifold_isac.experiments.tables import Estimate, Row, estimate

VERDICTS = ("does not hold", "inconclusive", "holds")
_BITS = "bit/s/Hz"
_UNKNOWN: dict[str, tuple[str, ...]] = {"the unknown-amplifier design": ("unknown",)}
_RIVALS = _UNKNOWN | {"MRT, ZF and random": BASELINES}
# The paper gives whole decibels, read from one design.
_SLACK_DB = 2
_NOTCH_WIDTH_DEG = 5


class Check(NamedTuple):
    """A measurement, and the range in which it bears a claim out."""

    measure: str
    value: Estimate
    unit: str
    above: float = 0
    below: float = math.inf

    @property
    def verdict(self) -> str:
        """Inconclusive unless the whole interval lies on one side."""
        if self.above < self.value.low and self.value.high < self.below:
            return "holds"
        if self.value.high <= self.above or self.below <= self.value.low:
            return "does not hold"
        return "inconclusive"

    @property
    def criterion(self) -> str:
        bounds = ("above", self.above), ("below", self.below)
        return " and ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))


Claim = tuple[str, Check]


def claim_rows(findings: Findings) -> list[Row]:
    """One row for each claim and array, in the paper's order."""

    def on_each(claims: Iterable[Iterable[Claim]]) -> Iterator[Row]:
        for pair in zip(*claims, strict=True):
            yield from map(_row, ARRAYS, pair)

    return [
        *on_each(_ergodic_claims(findings, array) for array in findings.arrays),
        *(_row("digital", claim) for claim in _convergence_claims(findings)),
        *on_each(
            _pattern_claims(findings, it) for it in ARRAYS if ("known", it) in findings.patterns
        ),
    ]


def _row(array: str, claim: Claim) -> Row:
    text, check = claim
    return {
        "claim": text,
        "array": array,
        "measure": check.measure,
        **check.value.columns("value"),
        "unit": check.unit,
        "samples": check.value.samples,
        "holds_if": check.criterion,
        "verdict": check.verdict,
    }


def _weakest(checks: Iterable[Check]) -> Check:
    """A claim about several comparisons is as good as the worst of them."""
    return min(checks, key=lambda check: (VERDICTS.index(check.verdict), check.value.mean))


def _exact(value: float) -> Estimate:
    return Estimate(float(value), float(value), float(value), 1)


def _ergodic_claims(findings: Findings, array: str) -> Iterator[Claim]:
    linear, mildest, *_, harshest = RATIO_POINTS

    def loss(scheme: str) -> np.ndarray:
        before, after = (findings.objectives(scheme, array, end) for end in (linear, harshest))
        return before - after

    def lead(rival: str, point: Point) -> np.ndarray:
        known, other = (findings.objectives(each, array, point) for each in ("known", rival))
        return known - other

    def growth(rivals: Iterable[str], first: Point, last: Point, span: str) -> Check:
        return _weakest(
            Check(
                f"growth of the lead over {rival}, {span}",
                estimate(lead(rival, last) - lead(rival, first)),
                _BITS,
            )
            for rival in rivals
        )

    span = f"ratio 0 to {harshest.ratio:g}"
    yield (
        "Stronger nonlinearity costs every scheme but the random one",
        _weakest(
            Check(f"loss of {scheme}, {span}", estimate(loss(scheme)), _BITS)
            for scheme in ("known", "unknown", "mrt", "zf")
        ),
    )
    share = 100 * loss("random") / estimate(findings.objectives("random", array, linear)).mean
    yield (
        "Nonlinearity hardly affects the random precoder",
        Check(f"loss of random, {span}", estimate(share), "%", -10, 10),
    )
    for name, rivals in _RIVALS.items():
        yield (
            f"The known-amplifier design beats {name}",
            _weakest(
                Check(
                    f"lead over {rival} at ratio {point.ratio:.3g}",
                    estimate(lead(rival, point)),
                    _BITS,
                )
                for rival in rivals
                for point in RATIO_POINTS[1:]
            ),
        )
    span = f"ratio {mildest.ratio:g} to {harshest.ratio:g}"
    # The paper exempts the random precoder from the loss, and so from this claim.
    for name, rivals in (_UNKNOWN | {"MRT and ZF": ("mrt", "zf")}).items():
        check = growth(rivals, mildest, harshest, span)
        yield f"Its lead over {name} grows with nonlinearity", check
    noisiest, *_, quietest = SNR_POINTS
    span = f"{noisiest.snr_db:g} to {quietest.snr_db:g} dB"
    for name, rivals in _RIVALS.items():
        yield f"Its lead over {name} grows with SNR", growth(rivals, noisiest, quietest, span)


def _convergence_claims(findings: Findings) -> Iterator[Claim]:
    settled = {
        snr_db: np.array([course.settled for course in courses], float)
        for snr_db, courses in findings.courses.items()
    }
    yield (
        "Convergence is faster at lower SNR",
        _weakest(
            Check(
                f"delay in coming within 1% of the final objective, {low} to {high} dB",
                estimate(settled[high] - settled[low]),
                "iterations",
            )
            for low, high in itertools.pairwise(settled)
        ),
    )
    short = [not course.converged for courses in findings.courses.values() for course in courses]
    count = _exact(sum(short))._replace(samples=len(short))
    yield (
        "The algorithm always converges",
        Check("runs that failed or met the iteration limit", count, "runs", -math.inf, 1),
    )


def _pattern_claims(findings: Findings, array: str) -> Iterator[Claim]:
    known = findings.patterns["known", array]
    mrt = findings.patterns.get(("mrt", array)) or findings.patterns["mrt", "hybrid"]
    angles, distortion = known.angle_deg, to_db(known.distortion_mw)
    user, target = np.searchsorted(angles, [USER_DEG, TARGET_DEG])

    peak = _exact(angles[mrt.distortion_mw.argmax()])
    yield (
        "MRT beams its distortion at the user",
        Check("direction of MRT's strongest distortion", peak, "deg", USER_DEG - 1, USER_DEG + 1),
    )
    drop = _exact(to_db(mrt.linear_mw[user]) - to_db(known.linear_mw[user]))
    yield (
        "The user gets 7 dB less linear power than from MRT",
        Check("linear power below MRT's", drop, "dB", 7 - _SLACK_DB, 7 + _SLACK_DB),
    )
    drop = _exact(to_db(mrt.distortion_mw[user]) - distortion[user])
    yield (
        "The user gets 42 dB less distortion than from MRT",
        Check("distortion below MRT's", drop, "dB", 42 - _SLACK_DB),
    )
    first, last = np.searchsorted(angles, TARGET_DEG + _NOTCH_WIDTH_DEG * np.array([-1, 1]))
    rim = min(distortion[first:target].max(), distortion[target + 1 : last + 1].max())
    yield (
        "The distortion pattern has a notch at the target",
        Check(
            f"depth below the lower rim within {_NOTCH_WIDTH_DEG} deg",
            _exact(rim - distortion[target]),
            "dB",
            10,
        ),
    )
