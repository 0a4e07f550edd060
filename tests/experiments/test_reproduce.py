import itertools
import math

import pytest

import manifold_isac as mi
from manifold_isac.cli import main
from manifold_isac.experiments.paper import claims, study
from manifold_isac.experiments.paper.findings import Findings, tasks
from manifold_isac.experiments.paper.run import OUTPUTS
from manifold_isac.experiments.realizations import seeds
from manifold_isac.experiments.running.folder import Journal
from manifold_isac.experiments.running.runner import Work
from manifold_isac.experiments.tables import estimate


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return mi.reproduce(tmp_path_factory.mktemp("figures"), realizations=1, seed=3, progress=False)


@pytest.fixture
def findings(result):
    journal = Journal(result.folder / "journal.jsonl")
    journal.close()
    return Findings(Work(journal.results, journal.versions, set()), 1)


def test_every_figure_and_table_is_written(result):
    assert (result.computed, result.failed) == (result.designs, 0)
    assert all((result.folder / name).stat().st_size > 500 for name in OUTPUTS)


@pytest.mark.usefixtures("undrawn")
def test_a_finished_folder_is_only_redrawn(result, capsys):
    before = (result.folder / "claims.csv").read_bytes()
    assert main(["reproduce", "--out", str(result.folder), "--realizations=1", "--seed=3"]) == 0
    output = capsys.readouterr().out
    assert " 0 computed" in output
    assert all(row["claim"] in output for row in result.claims)
    assert (result.folder / "claims.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("scheme", "method", "assumed"),
    [
        ("known", "alternating", None),
        ("unknown", "alternating", "linear"),
        ("direct", "direct", None),
        ("zf", "zf", None),
        ("random", "random", None),
    ],
)
def test_shared_designs_score_as_separate_ones_do(findings, scheme, method, assumed):
    streams, point = seeds(3, 1), study.RATIO_POINTS[1]
    scenario = point.scenario(mi.multipath_channel(seed=streams.channel))
    alone = mi.design(scenario, 16, method, seed=streams.design, assumed_amplifier=assumed)
    assert findings.objectives(scheme, "hybrid", point) == pytest.approx([alone.objective])
    if alone.digital_objective is not None:
        digital = findings.objectives(scheme, "digital", point)
        assert digital == pytest.approx([alone.digital_objective])
    if method == "alternating":
        options = {"seed": streams.design, "assumed_amplifier": assumed, "refit": True}
        refit = mi.design(scenario, 16, method, **options)
        assert findings.objectives(scheme, "refit", point) == pytest.approx([refit.objective], 1e-4)


def test_ratios_scale_the_cubic_term_alone():
    channel = mi.multipath_channel()
    assert study.MAIN.scenario(channel).amplifier == mi.PolynomialAmplifier()
    linear, cubic = study.Point(ratio=0.3).scenario(channel).amplifier.coefficients
    assert (linear, abs(cubic / linear)) == pytest.approx((1.14 - 0.08j, 0.3))


def test_no_two_tasks_share_a_key():
    keys = [task.key for task in tasks(0, 2)]
    assert len(keys) == len(set(keys))


def test_a_failed_design_is_counted_wherever_it_is_used(monkeypatch):
    monkeypatch.setattr(study, "on_each_array", lambda *_: 1 / 0)
    design = study.Design("zf", study.MAIN)
    scores = study.score_design(design, 0, 1)
    assert len(scores) == 2 * len(study.uses()[design])
    assert all(score.objective is None and "ZeroDivision" in score.error for score in scores)


@pytest.mark.parametrize(
    ("samples", "verdict"),
    [
        ([1, 1.1, math.nan, 0.9], "holds"),
        ([-1, -1.1, -0.9], "does not hold"),
        ([2, -1, 1], "inconclusive"),
        ([5], "inconclusive"),
    ],
)
def test_a_verdict_needs_the_whole_interval(samples, verdict):
    assert claims.Check("", estimate(samples), "").verdict == verdict


def test_verdicts_follow_paired_differences(findings):
    # The channels differ far more than the schemes do, so only pairing can tell them apart.
    leads = {"digital": 0.1, "hybrid": -0.1, "refit": 0.2}
    for scheme, array, point in findings.scores:
        lead = leads[array] * (scheme == "known")
        findings.scores[scheme, array, point] = [study.Score(base + lead) for base in (1, 9, 20)]
    rows = [row for row in claims.claim_rows(findings) if "beats" in row["claim"]]
    for row, verdict in zip(rows, itertools.cycle(["holds", "does not hold", "holds"])):
        assert (row["verdict"], row["value"]) == (verdict, pytest.approx(leads[row["array"]]))
    assert len(rows) == 6
