"""Does the tasks that a folder's journal lacks."""

import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from manifold_isac import _arguments
from manifold_isac.experiments.running.cluster import cluster
from manifold_isac.experiments.running.folder import JOURNAL, Journal
from manifold_isac.experiments.running.pool import Pool, Task, processes, this_process

MAX_JOBS = 1024


class Work(NamedTuple):
    """The finished tasks.

    Attributes:
        results: Each task's result, by its key.
        versions: The version of this package that computed each.
        computed: The keys that this run had to compute.
    """

    results: dict[str, Any]
    versions: dict[str, str]
    computed: set[str]


@dataclass(frozen=True)
class Runner:
    """How tasks are done. Nothing here bears on their results."""

    jobs: int = 1
    scheduler: str | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        _arguments.integer("jobs", self.jobs, 1, MAX_JOBS)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise ValueError(
                f"scheduler must be an address such as tcp://host:8786, not {self.scheduler!r}"
            )

    def complete(self, folder: Path, tasks: Callable[[], Iterable[Task]]) -> Work:
        """Does what is missing of the tasks.

        Args:
            folder: One that the caller has claimed.
            tasks: Lists the tasks afresh at each call, so that they are never all in memory.
        """
        with closing(Journal(folder / JOURNAL)) as journal:
            total, missing = 0, set()
            for task in tasks():
                total += 1
                if task.key not in journal.results:
                    missing.add(task.key)
            if missing:
                with (
                    self._pool(len(missing)) as pool,
                    progress_bar(total, total - len(missing), shown=self.progress) as bar,
                ):
                    for key, result in pool(task for task in tasks() if task.key in missing):
                        journal.add(key, result)
                        bar.update()
            return Work(journal.results, journal.versions, missing)

    def _pool(self, tasks: int) -> AbstractContextManager[Pool]:
        if self.scheduler is not None:
            return cluster(self.scheduler)
        return this_process() if self.jobs == 1 else processes(min(self.jobs, tasks))


def progress_bar(total: int, done: int = 0, *, shown: bool) -> tqdm:
    return tqdm(
        total=total,
        initial=done,
        disable=not shown,
        bar_format="{percentage:3.0f}%|{bar}| {n}/{total} tasks, {elapsed} gone, {remaining} left",
        # Tasks differ much in length, so only the overall rate predicts well.
        smoothing=0,
        # Spares a log file.
        mininterval=0.2 if sys.stderr is not None and sys.stderr.isatty() else 5,
    )
