"""The `reproduce` call."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

from manifold_isac import _arguments
from manifold_isac.experiments.paper.claims import claim_rows
from manifold_isac.experiments.paper.findings import Findings, layout, tasks
from manifold_isac.experiments.paper.tables import FIGURES, figure_tables
from manifold_isac.experiments.realizations import (
    MAX_REALIZATIONS,
    digest,
    joined_versions,
    warn_of_mixed_versions,
)
from manifold_isac.experiments.running.folder import claimed
from manifold_isac.experiments.running.runner import Runner
from manifold_isac.experiments.tables import Row
from manifold_isac.files.writing import FilePath, write_csv

QUICK_REALIZATIONS = 20
OUTPUTS = (
    *(f"{name}.{suffix}" for name in FIGURES for suffix in ("csv", "png", "pdf")),
    "claims.csv",
)


@dataclass(frozen=True, eq=False)
class Reproduction:
    """What `reproduce` found.

    Attributes:
        tables: The rows behind each figure, by the figure's name.
        claims: The rows of claims.csv.
        folder: Where the files are.
        designs: How many designs the figures rest on.
        computed: How many of them this call computed; the rest were in the folder.
        failed: How many of them failed.
    """

    tables: dict[str, list[Row]] = field(repr=False)
    claims: list[Row] = field(repr=False)
    folder: Path
    designs: int
    computed: int
    failed: int


def reproduce(
    out: FilePath = "figures",
    *,
    realizations: int = QUICK_REALIZATIONS,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> Reproduction:
    """Draws the paper's figures and the trade-off curve, and tests the paper's claims.

    It resumes as `sweep` does, so on a finished folder it only draws again.

    Args:
        out: The folder for the figures, their tables, and the record of finished work.
        realizations: How many channels each mean is over. The paper has 1000.
        seed, jobs, scheduler, progress: As for `sweep`.
    """
    count = _arguments.integer("realizations", realizations, 1, MAX_REALIZATIONS)
    seed = _arguments.integer("seed", seed, 0)
    runner = Runner(jobs, scheduler, progress)
    with claimed(out, "reproduce", {"seed": seed, **layout()}, OUTPUTS) as folder:
        work = runner.complete(folder, lambda: tasks(seed, count))
        findings = Findings(work, count)
        tables, version = figure_tables(findings), {"version": joined_versions(findings.versions)}
        claims = [row | version for row in claim_rows(findings)]
        for name, rows in (tables | {"claims": claims}).items():
            write_csv(folder / f"{name}.csv", list(rows[0]), rows)
        _draw(folder, tables, findings)
    errors, designs = findings.errors, len(findings.versions)
    for line in digest(errors, designs, "designs failed and are left out of the means"):
        warnings.warn(line, stacklevel=2)
    warn_of_mixed_versions(findings.versions)
    return Reproduction(tables, claims, folder, designs, len(work.computed), len(errors))


def _draw(folder: Path, tables: dict[str, list[Row]], findings: Findings) -> None:
    from manifold_isac.experiments.paper.figures import draw_figures
    from manifold_isac.plots.style import save_figure

    for name, figure in draw_figures(tables, findings).items():
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{name}.{suffix}")
