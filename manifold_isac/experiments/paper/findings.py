"""The tasks of a reproduction, and their results in order."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from manifold_isac.experiments.paper import convergence, patterns, study
from manifold_isac.experiments.paper.convergence import Course
from manifold_isac.experiments.paper.study import ARRAYS, Design, Point, Score
from manifold_isac.experiments.running.pool import Task
from manifold_isac.experiments.running.runner import Work
from manifold_isac.metrics.evaluation import measure
from manifold_isac.model.pattern import BeamPattern, beam_pattern


def tasks(seed: int, realizations: int) -> Iterator[Task]:
    for scheme in patterns.METHODS:
        yield Task(f"pattern {scheme}", functools.partial(patterns.pattern_precoders, scheme, seed))
    for number in range(1, realizations + 1):
        for design in study.designs(number):
            call = functools.partial(study.score_design, design, seed, number)
            yield Task(_design_key(design, number), call)
        for snr_db in convergence.SNRS_DB:
            follow = functools.partial(convergence.follow, snr_db, seed, number)
            yield Task(_course_key(snr_db, number), follow)


def layout() -> dict[str, Any]:
    """What the stored results cannot be read without."""
    return {
        "ratios": [round(point.ratio, 12) for point in study.RATIO_POINTS],
        "snrs_db": [point.snr_db for point in study.SNR_POINTS],
        "sensing_weights": [point.sensing_weight for point in study.WEIGHT_POINTS],
        "schemes": [*study.SCHEMES, *study.TRADE_OFF_SCHEMES],
        "iterations": convergence.ITERATIONS,
    }


class Findings:
    """The results of `tasks`. Lists run over the realizations.

    Attributes:
        scores: By scheme, array and point.
        courses: By SNR.
        patterns: By scheme and array.
        overdriven_patterns: Whether each of those drives an antenna past the model's valid range.
        errors: One for each design that failed.
        versions: Of this package, one for each design.
        versions_behind: Those behind each entry of `scores`, `courses` and `patterns`, by its key.
    """

    def __init__(self, work: Work, realizations: int) -> None:
        self.scores: dict[tuple[str, str, Point], list[Score]] = {}
        self.courses: dict[int, list[Course]] = {snr_db: [] for snr_db in convergence.SNRS_DB}
        self.patterns: dict[tuple[str, str], BeamPattern] = {}
        self.overdriven_patterns: dict[tuple[str, str], bool] = {}
        self.errors: list[str] = []
        self.versions: list[str] = []
        self.versions_behind: dict[Any, set[str]] = {}
        for number in range(1, realizations + 1):
            for design in study.designs(number):
                key = _design_key(design, number)
                self._add_scores(design, work.results[key], work.versions[key])
            for snr_db, courses in self.courses.items():
                key = _course_key(snr_db, number)
                courses.append(Course(*work.results[key]))
                self._count([snr_db], work.versions[key], courses[-1].error)
        for scheme in patterns.METHODS:
            key = f"pattern {scheme}"
            self._add_patterns(scheme, np.array(work.results[key]) @ [1, 1j], work.versions[key])

    def objectives(self, scheme: str, array: str, point: Point) -> np.ndarray:
        """NaN where there is no design, so that differences stay paired.

        Beside a refit, the schemes that have none stand as the hybrids that they are.
        """
        scores = self.scores.get((scheme, array, point)) or self.scores[scheme, "hybrid", point]
        return np.array([score.objective for score in scores], float)

    @property
    def arrays(self) -> tuple[str, ...]:
        """A folder that only an earlier release has filled holds no refits."""
        return ARRAYS if ("known", "refit", study.MAIN) in self.versions_behind else ARRAYS[:2]

    def _add_scores(self, design: Design, stored: list[Any], version: str) -> None:
        places = [(use.scheme, array, use.point) for use, array in study.places(design)]
        for place, cells in itertools.zip_longest(places, stored):
            self.scores.setdefault(place, []).append(Score(*cells or ()))
        self._count(places[: len(stored)], version, Score(*stored[0]).error)

    def _add_patterns(self, scheme: str, precoders: np.ndarray, version: str) -> None:
        scenario = patterns.pattern_scenario()
        for array, precoder in zip(ARRAYS, precoders, strict=False):
            peak = measure(scenario, precoder).drive_mw.max()
            self.patterns[scheme, array] = beam_pattern(scenario, precoder)
            self.overdriven_patterns[scheme, array] = bool(peak > scenario.amplifier.valid_drive_mw)
        self._count([(scheme, array) for array in ARRAYS[: len(precoders)]], version, None)

    def _count(self, places: list[Any], version: str, error: str | None) -> None:
        self.versions.append(version)
        for place in places:
            self.versions_behind.setdefault(place, set()).add(version)
        if error is not None:
            self.errors.append(error)


def _design_key(design: Design, realization: int) -> str:
    ratio, snr_db, weight = design.point
    return f"{design.method} {ratio:g} {snr_db:g} {weight:g}, realization {realization}"


def _course_key(snr_db: float, realization: int) -> str:
    return f"convergence {snr_db:g}, realization {realization}"
