import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AMPLIFIERS, BETA_1, BETA_3, gaussian, small_scenario

import manifold_isac as mi
from manifold_isac._numerics import phases_of
from manifold_isac.methods.direct import architectures
from manifold_isac.methods.direct.preconditioning import blocks
from manifold_isac.methods.direct.problem import DirectProblem
from manifold_isac.methods.spec import Spec
from manifold_isac.metrics.aim import Aim
from manifold_isac.metrics.catalog import catalog
from manifold_isac.model import intermodulation
from manifold_isac.model.band import Band
from manifold_isac.solvers.lagrangian import Penalty

ARCHITECTURES = {
    "digital": architectures.Digital,
    "partial": lambda spec: architectures.PartiallyConnected(spec, 3),
    "full": lambda spec: architectures.FullyConnected(spec, 3),
    "fixed partial": lambda spec: architectures.Digital(spec, phases_of(gaussian(0, 3, 2))),
}


def band_scenario(subcarriers=5, users=2, antennas=6, **options):
    defaults = {"power_dbm": 4, "fractional_bandwidth": 0.2, "target_angle_deg": [40, 100]}
    return mi.Scenario(gaussian(0, subcarriers, users, antennas), **defaults | options)


def plain_spectra(amplifier, precoder, terms):
    """The Bussgang gains, and the distortion's covariance in each bin of a generous FFT."""
    size = (2 * terms + 2) * len(precoder)
    turns = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    lags = np.einsum("tm,mik,mjk->tij", turns[:, : len(precoder)], precoder, precoder.conj())
    drives = lags[0].diagonal().real
    if amplifier == mi.PolynomialAmplifier():
        gain, distortion = (
            BETA_1 + 2 * BETA_3 * drives,
            2 * abs(BETA_3) ** 2 * lags * abs(lags) ** 2,
        )
    else:
        gain, *higher = amplifier.series(drives, terms)[0]
        squares = abs(lags) ** 2 / np.outer(drives, drives)
        distortion = lags * sum(np.outer(b, b.conj()) * squares**m for m, b in enumerate(higher, 1))
    return gain, np.tensordot(turns.conj(), distortion, 1) / size


def plain_scores(scenario, precoder):
    """Each receiver's bits, and the ACLR."""
    count, users, antennas = scenario.channel.shape
    gain, spectra = plain_spectra(scenario.amplifier, precoder, 16)
    cosines, bits = np.cos(np.radians(scenario.target_angle_deg)), 0
    for m in range(count):
        frequency = 1 + scenario.fractional_bandwidth * (m - (count - 1) / 2) / count
        echoes = np.exp(-1j * np.pi * frequency * np.outer(cosines, np.arange(antennas)))
        rows = np.vstack([scenario.channel[m], echoes / antennas**0.5])
        powers = abs(rows * gain @ precoder[m]) ** 2
        signal = np.append(powers.diagonal()[:users], powers[users:].sum(axis=1))
        distortion = (rows @ spectra[m] @ rows.conj().T).diagonal().real
        harm = powers.sum(axis=1) - signal + distortion + scenario.noise_mw / count
        bits += np.log2(1 + signal / harm) / count
    emitted = np.trace(spectra, axis1=1, axis2=2).real
    inside = emitted[:count].sum() + np.linalg.norm(gain[:, None] * precoder) ** 2
    return bits, 10 * np.log10(inside / max(emitted[-count:].sum(), emitted[count:][:count].sum()))


@settings(max_examples=8)
@given(
    st.sampled_from(["cubic", "seventh", "rapp"]),
    st.integers(2, 7),
    st.integers(1, 3),
    st.integers(1, 5),
    st.integers(0, 1),
)
def test_scores_match_the_plain_formulas(amplifier, subcarriers, users, antennas, sensing_streams):
    options = {"amplifier": AMPLIFIERS[amplifier], "sensing_streams": sensing_streams}
    scenario = band_scenario(subcarriers, users, antennas, power_dbm=-3, snr_db=30, **options)
    precoder = gaussian(1, *scenario.precoder_shape) / (2 * subcarriers * scenario.streams) ** 0.5
    score, (bits, aclr_db) = mi.evaluate(scenario, precoder), plain_scores(scenario, precoder)
    np.testing.assert_allclose([*score.rates, *score.sensing_mi], bits, rtol=1e-7)
    assert score.aclr_db == pytest.approx(aclr_db, abs=1e-5)


def assert_gradient_matches_autograd(architecture):
    layout = architecture.spec.aim.layout
    penalty = None if sum(layout) == 1 else Penalty.first(layout, 2.0)
    fast, oracle = (
        DirectProblem(architecture, kind).penalized(penalty) for kind in ("analytic", "autograd")
    )
    manifold = fast.manifold
    point = manifold.random_point()
    assert fast.cost(point) == pytest.approx(oracle.cost(point), rel=1e-7)
    wanted = oracle.riemannian_gradient(point)
    error = manifold.norm(point, fast.riemannian_gradient(point) - wanted)
    assert error <= 1e-6 * manifold.norm(point, wanted) + 1e-12


@pytest.mark.parametrize("amplifier", AMPLIFIERS)
@pytest.mark.parametrize(("name", "group"), list(zip(ARCHITECTURES, [1, 2, 3, 5], strict=True)))
def test_gradients_match_autograd_with_a_bound_on_aclr(name, group, amplifier):
    scenario = band_scenario(amplifier=AMPLIFIERS[amplifier])
    spec = Spec.of(scenario, Aim.of(scenario, at_least={"aclr_db": 50}), group)
    spec = spec.with_link(terms=min(spec.link.terms, 5))
    assert_gradient_matches_autograd(ARCHITECTURES[name](spec))


@pytest.mark.parametrize("squint", [0, 0.2])
@pytest.mark.parametrize("metric", sorted(catalog().keys() - {"noise_mw"}))
def test_every_metric_has_the_gradient_of_autograd(metric, squint):
    scenario = band_scenario(sensing_streams=1, fractional_bandwidth=squint)
    spec = Spec.of(scenario, Aim.of(scenario, maximize=metric), 2)
    assert_gradient_matches_autograd(ARCHITECTURES["partial"](spec))


def test_one_subcarrier_is_exactly_narrowband():
    narrow = small_scenario(antennas=8)
    band = narrow.replace(channel=narrow.channel[None], fractional_bandwidth=0.3)
    one, other = (
        mi.design(scenario, 4, starts=1, max_iterations=20) for scenario in (narrow, band)
    )
    assert other.objective == one.objective
    np.testing.assert_array_equal(other.precoder, one.precoder[None])


def test_a_flat_band_tends_to_the_narrowband_powers_inside_it():
    narrow, precoder, count = small_scenario(antennas=8), 0.4 * gaussian(0, 8, 2), 200
    band = narrow.replace(channel=np.tile(narrow.channel, (count, 1, 1)))
    one = mi.evaluate(narrow, precoder)
    many = mi.evaluate(band, np.tile(precoder / count**0.5, (count, 1, 1)))
    np.testing.assert_allclose(many.signal_mw, one.signal_mw)
    np.testing.assert_allclose(many.distortion_mw, 2 / 3 * one.distortion_mw, rtol=1e-4)
    assert many.aclr_db == pytest.approx(one.aclr_db, abs=1e-3)


@given(st.integers(2, 12), st.integers(1, 14))
def test_groups_share_their_weights_and_keep_the_drives(subcarriers, group):
    band = Band.of(subcarriers, group)
    matrix = gaussian(0, 3, 2 * band.groups)
    precoders = band.precoders(matrix)
    np.testing.assert_array_equal(precoders, precoders[np.arange(subcarriers) // group * group])
    np.testing.assert_allclose(np.sum(abs(precoders) ** 2, (0, 2)), np.sum(abs(matrix) ** 2, 1))
    np.testing.assert_allclose(band.matrix(precoders), matrix)


@pytest.mark.parametrize("amplifier", ["cubic", "seventh"])
def test_strips_of_rows_change_neither_value_nor_gradient(amplifier, monkeypatch):
    spec = Spec.of(band_scenario(antennas=7, amplifier=AMPLIFIERS[amplifier]))
    precoder, found = spec.budget.scaled(gaussian(1, *spec.link.shape)), []
    for _ in range(2):
        reading = spec.read(precoder)
        by_precoder, by_rows = reading.reception.gradients(reading.sensitivity(np.ones(1)))
        found.append(np.concatenate([reading.values, by_precoder, *by_rows.values()], axis=None))
        for name, entries in ("_STRIP", 110), ("_CHUNK", 40), ("_KEPT", 0):
            monkeypatch.setattr(intermodulation, f"{name}_ENTRIES", entries)
    np.testing.assert_allclose(*found, atol=1e-13)


def test_subarrays_are_scored_as_their_chains():
    scenario = band_scenario(antennas=24, snr_db=40)
    digital = 0.1 * gaussian(1, 5, 4, 2)
    digital[:, 1], digital[:, 2] = 0.5j * digital[:, 0], 1e-9 * digital[:, 2]
    precoder = digital[:, np.arange(24) % 4] * phases_of(gaussian(2, 24, 1))
    score = mi.evaluate(scenario, precoder)
    bits = plain_scores(scenario, precoder)[0]
    np.testing.assert_allclose([*score.rates, *score.sensing_mi], bits, rtol=1e-10)


def test_the_limit_counts_subarrays_and_refuses_before_any_work(monkeypatch):
    monkeypatch.setattr("manifold_isac.model.limits.MAX_BAND_WORK", 5 * 4**2)
    scenario = band_scenario(antennas=24)
    assert mi.design(scenario, 4, starts=1, max_iterations=2).objective > 0
    monkeypatch.setattr("manifold_isac.methods.watch.Watch.tick", None)
    for chains, connection in (None, "partial"), (6, "partial"), (2, "full"):
        with pytest.raises(ValueError, match="5 subcarriers are too many"):
            mi.design(scenario, chains, connection=connection)


@pytest.mark.parametrize("coupled_phases", [0, 99])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_the_preconditioner_is_symmetric_and_positive(name, coupled_phases, monkeypatch):
    monkeypatch.setattr(blocks, "_MAX_COUPLED_PHASES", coupled_phases)
    problem = DirectProblem(ARCHITECTURES[name](Spec.of(band_scenario(), group=2))).penalized()
    manifold = problem.manifold
    point = manifold.random_point()
    vectors = [manifold.random_tangent_vector(point) for _ in range(4)]
    images = [problem.preconditioner(point, vector) for vector in vectors]
    gram = np.array([[manifold.inner_product(point, a, b) for a in vectors] for b in images])
    np.testing.assert_allclose(gram, gram.T, atol=1e-12)
    assert np.linalg.eigvalsh(gram)[0] > 0


@pytest.mark.parametrize("chains", [None, 4])
def test_the_preconditioner_saves_most_iterations(chains, monkeypatch):
    scenario = band_scenario(6, antennas=8, snr_db=30, power_dbm=-5)
    short = mi.design(scenario, chains, starts=1, max_iterations=15)
    monkeypatch.setattr(blocks, "_MAX_ENTRIES", 0)
    assert short.objective > mi.design(scenario, chains, starts=1, max_iterations=60).objective


@pytest.mark.parametrize("group", [1, 5])
def test_a_sample_of_the_band_gives_a_head_start(group, monkeypatch):
    channel = mi.multipath_channel(2, 16, seed=0, subcarriers=96, delay_spread=2)
    options = {"starts": 1, "subcarrier_group": group, "max_iterations": 4}
    scenario = mi.Scenario(channel, power_dbm=2)
    ahead = mi.design(scenario, 4, **options)
    monkeypatch.setattr("manifold_isac.methods.direct.band_phases._FEWEST", 96)
    assert ahead.objective > 1.003 * mi.design(scenario, 4, **options).objective
