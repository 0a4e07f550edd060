"""Runs the examples, and the code and commands of every page."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from nbclient import NotebookClient
from oracles import cubic_objective, cubic_power, cubic_statistics, gaussian
from scipy.optimize import minimize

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


def test_a_fully_connected_surface_reaches_its_closed_form():
    names = example("lossless_surface")
    assert names["result"].objective == pytest.approx(names["optimum"], rel=1e-5)
    assert names["diagonal"].objective < 0.97 * names["optimum"]


def test_a_large_surface_needs_a_design_that_knows_the_distortion():
    linear, aware, unaware = map(np.array, example("rate_against_surface_size")["rates"].values())
    assert (np.diff(aware) > 0).all()
    assert linear[-1] > aware[-1] > unaware[-1] + 3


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


def test_no_generic_solver_finds_a_better_energy_efficiency():
    names = example("energy_efficiency")
    scenario, results = names["scenario"], names["results"]

    def efficiency(precoder, chains):
        drives = np.sum(abs(precoder) ** 2, axis=1)
        consumed = 8 / np.pi * np.sqrt(drives + 0.01).sum() + 1.5 * chains + 20
        return cubic_objective(scenario.channel, precoder, 0.1, weight=0) / consumed

    for chains, result in results.items():
        assert result.goal_value == pytest.approx(efficiency(result.precoder, chains))
        assert result.evaluation.output_power_mw < scenario.power_mw / 2
    start = 0.2 * scenario.channel.conj().T.ravel().view(float)
    found = minimize(lambda x: -efficiency(x.view(complex).reshape(16, 2), 16), start)
    assert results[16].goal_value == pytest.approx(-found.fun, rel=1e-3)


def test_the_secrecy_rate_of_a_linear_amplifier_is_the_secrecy_capacity():
    names = example("secrecy_rate")
    rows, snr = (names["channel"], names["eavesdropper"]), 10**2.6
    gains = scipy.linalg.eigvalsh(*(np.eye(8) + snr * each.conj().T @ each for each in rows))
    assert names["ideal"].goal_value == pytest.approx(np.log2(gains[-1]), rel=1e-4)

    gain, distortion = cubic_statistics(precoder := names["aware"].precoder)

    def rate(rows):
        harm = 0.01 * np.eye(len(rows)) + rows @ distortion @ rows.conj().T
        heard = rows @ gain @ precoder
        return np.log2(abs(np.linalg.det(harm + heard @ heard.conj().T) / np.linalg.det(harm)))

    assert names["aware"].goal_value == pytest.approx(rate(rows[0]) - rate(rows[1]))
    assert names["aware"].goal_value > names["unaware"].goal_value + 1


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_matched_covariance_is_the_relaxations_optimum():
    names = example("matched_covariance")
    scenario, wanted, sinr = names["linear"], names["wanted"], 2 ** names["floor"] - 1
    streams = [cp.Variable(wanted.shape, hermitian=True) for _ in range(3)]
    total = sum(streams)
    constraints = [*(each >> 0 for each in streams), cp.real(cp.trace(total)) == scenario.power_mw]
    for row, own in zip(scenario.channel, streams, strict=False):
        signal, heard = (cp.real(row @ each @ row.conj()) for each in (own, total))
        constraints.append(signal >= sinr * (heard - signal + scenario.noise_mw[0]))
    least = cp.Problem(cp.Minimize(cp.norm(total - wanted, "fro")), constraints).solve(cp.CLARABEL)
    size = np.linalg.norm(wanted)
    assert names["ideal"].goal_value == pytest.approx((least / size) ** 2, rel=2e-3)

    result = names["distorted"]
    outputs = cubic_statistics(result.precoder)[0] @ result.precoder
    error = np.linalg.norm(outputs @ outputs.conj().T - wanted)
    assert result.goal_value == pytest.approx((error / size) ** 2)
    assert result.evaluation.rates.min() > names["floor"] * (1 - 1e-4)


def test_ones_own_problem_gives_a_precoder_that_bears_fresh_errors():
    names = example("own_problem")
    scenario, robust = names["scenario"], names["robust"]

    def mean(precoder, channels):
        return np.mean([cubic_objective(h, precoder, scenario.noise_mw[0]) for h in channels])

    assert cubic_power(robust) == pytest.approx(scenario.power_mw)
    assert -names["cost"](robust) == pytest.approx(mean(robust, names["channels"]))
    fresh = scenario.channel + 0.1 * 2**0.5 * gaussian(1, 300, 2, 8)
    assert mean(robust, fresh) > mean(names["trusting"], fresh) + 0.05
