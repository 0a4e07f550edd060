"""Runs the examples, and the code and commands of every page."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
import scipy.io
from nbclient import NotebookClient

from manifold_isac.cli import main

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    plt.switch_backend("agg")
    yield
    plt.close("all")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.parametrize("page", PAGES)
def test_every_snippet_runs(page):
    example("make_bench_files")
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": "page"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            if line.startswith("manifold-isac "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    if page == "docs/worked-example.md":
        stored = scipy.io.loadmat("precoder.mat")
        assert stored["precoder"].shape == (32, 3)
        np.testing.assert_allclose(stored["analog"] @ stored["digital"], stored["precoder"])


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_a_notebook_shows_a_results_table_and_its_plot(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        "import manifold_isac as mi\n"
        "result = mi.design(mi.Scenario(mi.multipath_channel(2, 8), power_dbm=2), starts=1)\n"
        "result",
        "mi.plots.plot_beam_pattern(result);",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    table, plot = (cell.outputs[-1].data for cell in NotebookClient(notebook).execute().cells)
    assert all("SINDR dB" in table[kind] for kind in ("text/plain", "text/html"))
    assert "image/png" in plot


def test_swap_solver():
    objectives = example("swap_solver")["objectives"]
    assert objectives == pytest.approx([objectives[0]] * 3, rel=0.01)


def test_own_solver():
    names = example("own_solver")
    assert names["own"].objective > 0.99 * names["default"].objective


def test_ris_phases():
    names = example("ris_phases")
    assert -names["run"].cost == pytest.approx(names["best_possible"])


def test_per_antenna_sum_rate():
    run = example("per_antenna_sum_rate")["run"]
    assert run.cost < run.history[0] - 1
    np.testing.assert_allclose(np.sum(np.abs(run.point) ** 2, axis=1), 1 / 8)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_least_crb_is_the_relaxations_optimum():
    names = example("crb_against_floor")
    np.testing.assert_allclose(names["found"], names["optimum"], rtol=2e-4)


def test_matched_pattern():
    assert example("matched_pattern")["result"].goal_value < 0.3


def test_objective_against_aclr():
    leakage_ratios, objectives = np.transpose(example("objective_against_aclr")["points"])
    assert (np.diff(leakage_ratios) > 0).all()
    assert objectives[0] > objectives[-1] > 0.95 * objectives[0]
