"""The numbers behind each figure."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from manifold_isac._units import to_db
from manifold_isac.experiments.paper import study
from manifold_isac.experiments.paper.convergence import ITERATIONS, Course
from manifold_isac.experiments.paper.findings import Findings
from manifold_isac.experiments.paper.study import ARRAYS, Point, Score
from manifold_isac.experiments.realizations import joined_versions
from manifold_isac.experiments.tables import Row, estimate

FIGURES = ("nonlinearity", "snr", "convergence", "beam_patterns", "trade_off")


def figure_tables(findings: Findings) -> dict[str, list[Row]]:
    """The rows of each of `FIGURES`."""
    tables = (
        _means(findings, study.SCHEMES, study.RATIO_POINTS),
        _means(findings, study.SCHEMES, study.SNR_POINTS),
        _convergence(findings),
        _patterns(findings),
        _means(
            findings, study.TRADE_OFF_SCHEMES, study.WEIGHT_POINTS, study.TRADE_OFF_REALIZATIONS
        ),
    )
    return dict(zip(FIGURES, map(list, tables), strict=True))


def _means(
    findings: Findings, schemes: Sequence[str], points: Sequence[Point], most: int | None = None
) -> Iterator[Row]:
    for array, scheme, point in itertools.product(ARRAYS, schemes, points):
        if (scheme, array, point) in findings.versions_behind:
            scores = [it for it in findings.scores[scheme, array, point][:most] if it != Score()]
            row = {"array": array, "scheme": scheme, **point._asdict(), **_counts(scores)}
            for name in ("objective", "sum_rate", "sensing_mi"):
                row |= estimate([getattr(score, name) for score in scores]).columns(name)
            yield row | _version(findings, (scheme, array, point))


def _convergence(findings: Findings) -> Iterator[Row]:
    longest = max(each.iterations or 1 for runs in findings.courses.values() for each in runs)
    for snr_db, courses in findings.courses.items():
        counts, version = _counts(courses), _version(findings, snr_db)
        for place, iteration in enumerate(ITERATIONS[: bisect.bisect(ITERATIONS, longest) + 1]):
            mean = estimate([course.objectives[place] for course in courses if course.objectives])
            place_in_run = {"snr_db": snr_db, "iteration": iteration}
            yield place_in_run | counts | mean.columns("objective") | version


def _patterns(findings: Findings) -> Iterator[Row]:
    for (scheme, array), pattern in findings.patterns.items():
        levels = to_db(pattern.linear_mw).tolist(), to_db(pattern.distortion_mw).tolist()
        for angle, linear, distortion in zip(pattern.angle_deg.tolist(), *levels, strict=True):
            yield {
                "array": array,
                "scheme": scheme,
                "angle_deg": angle,
                "linear_dbm": linear,
                "distortion_dbm": distortion,
                "overdriven": findings.overdriven_patterns[scheme, array],
                **_version(findings, (scheme, array)),
            }


def _version(findings: Findings, place: Any) -> Row:
    return {"version": joined_versions(findings.versions_behind[place])}


def _counts(runs: Sequence[Score] | Sequence[Course]) -> Row:
    overdriven: list[Any] = [run.overdriven for run in runs]
    return {
        "realizations": len(runs),
        "failed": sum(run.error is not None for run in runs),
        "overdriven_share": estimate(overdriven).mean,
    }
