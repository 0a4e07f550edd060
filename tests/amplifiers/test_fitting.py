import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from manifold_isac import (
    ModelWarning,
    PolynomialAmplifier,
    RappAmplifier,
    SalehAmplifier,
    fit_amplifier,
    load_amplifier,
    save_amplifier,
)
from manifold_isac.cli import main
from manifold_isac.plots.amplifier import plot_amplifier_fit

CUBIC = PolynomialAmplifier([3.3 - 0.1j, -0.7 + 0.3j])


def waveform(delay=0.0, seed=0, samples=2000):
    """Band-limited Gaussian noise of 0.1 mW, cut from a longer signal so as not to be periodic."""
    frequencies = np.fft.fftfreq(4096)
    spectrum = np.random.default_rng(seed).normal(size=8192).view(complex)
    spectrum *= (np.abs(frequencies) < 0.15) * np.exp(-2j * np.pi * frequencies * delay)
    signal = np.fft.ifft(spectrum)
    return (signal * np.sqrt(0.1 / np.mean(np.abs(signal) ** 2)))[:samples]


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def test_aligned_capture_gives_plain_least_squares():
    x = waveform()
    y = CUBIC(x) + 0.1 * waveform(seed=1)
    fit = fit_amplifier(x, y)
    basis = np.column_stack([x, x * np.abs(x) ** 2])
    betas = np.linalg.lstsq(basis, y)[0]
    assert_allclose(fit.amplifier.coefficients, betas)
    assert fit.delay_samples == 0
    assert fit.nmse_db == pytest.approx(power_db(y - basis @ betas) - power_db(y))
    linear_error = y - x * np.vdot(x, y) / np.vdot(x, x)
    assert fit.linear_nmse_db == pytest.approx(power_db(linear_error) - power_db(y))
    assert fit.amplifier.valid_drive_mw == pytest.approx(np.abs(x).max() ** 2 / np.log(100))
    assert not fit.warnings


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(-400, 400), st.sampled_from([0, 0.02, 0.3, 0.5]), st.integers(1000, 3000))
def test_delay_is_found(whole, fraction, length):
    fit = fit_amplifier(waveform(), CUBIC(waveform(whole + fraction, samples=length)))
    assert fit.delay_samples == pytest.approx(whole + fraction, abs=1e-3)
    assert_allclose(fit.amplifier.coefficients, CUBIC.coefficients, atol=2e-3)


def test_given_delay_is_used():
    x, y = waveform(), CUBIC(waveform(7.25))
    assert fit_amplifier(x, y, delay=7.25).nmse_db < -60
    assert fit_amplifier(x, y, delay=7).nmse_db > -20
    with pytest.raises(ValueError, match="leave out --delay"):
        fit_amplifier(x, y, delay=100)
    with pytest.raises(ValueError, match="in common"):
        fit_amplifier(x, y, delay=-5000)


@pytest.mark.parametrize("unit", [1e-4, 1, 3e4])
def test_high_order_in_any_unit(unit):
    x = waveform()
    true = PolynomialAmplifier([2, -0.5 + 0.2j, 0.1, -0.02j])
    assert fit_amplifier(unit * x, unit * true(x), order=21).nmse_db < -150
    betas = fit_amplifier(unit * x, unit * true(x), order=7).amplifier.coefficients
    assert_allclose(betas * unit ** np.arange(0, 8, 2.0), true.coefficients, rtol=1e-6)


def test_power_scale_restores_the_true_units():
    x = waveform()
    y = CUBIC(x)
    for gains, powers in [
        ((900, 7), {"input_power_dbm": power_db(x), "output_power_dbm": power_db(y)}),
        ((900, 900), {"input_power_dbm": power_db(x)}),
        ((900, 900), {"output_power_dbm": power_db(y)}),
    ]:
        fit = fit_amplifier(gains[0] * x, gains[1] * y, **powers)
        assert_allclose(fit.amplifier.coefficients, CUBIC.coefficients)
        assert fit.peak_input_mw == pytest.approx(np.abs(x).max() ** 2)


@pytest.mark.parametrize(("saturation_dbm", "smoothness"), [(5, 2), (-3, 1), (3, 10)])
def test_rapp_parameters_are_recovered(saturation_dbm, smoothness):
    true = RappAmplifier(3 - 1j, saturation_dbm, smoothness)
    found = fit_amplifier(waveform(), true(waveform(5)), model="rapp").amplifier
    assert found.gain == pytest.approx(true.gain, rel=1e-4)
    assert found.saturation_dbm == pytest.approx(saturation_dbm, abs=1e-3)
    assert found.smoothness == pytest.approx(smoothness, rel=1e-3)


X = waveform()
STEPS = 10 ** (np.arange(-30.0, 6) / 20)
TURNING = RappAmplifier(3 - 1j, 4, 1.5, phase_deg=-40, phase_knee_dbm=-4, phase_exponent=3)
TWO_LEVELS = np.exp(1j * np.angle(X)) * (1 + (np.abs(X) > 0.3))


@pytest.mark.parametrize(
    ("x", "y", "options", "cause"),
    [
        (X, waveform(seed=1), {}, "do not match"),
        (X + 5, waveform(seed=1) + 5, {}, "do not match"),
        (X, CUBIC(X).conj(), {}, "I and Q are swapped"),
        (X / np.abs(X), X / np.abs(X), {}, "constant envelope"),
        (TWO_LEVELS, np.tanh(np.abs(TWO_LEVELS)) * TWO_LEVELS, {"order": 7}, "--order 3 or less"),
        (X, 0 * X, {}, "output_samples is all zero"),
        (X, np.nan * X, {}, "NaN"),
        (X[:5], X, {}, "input_samples must hold 16"),
        (X.reshape(2, -1), X, {}, "vector"),
        (X, X, {"order": 4}, "odd"),
        (X, X, {"order": "best"}, "auto"),
        (np.arange(-20, 5), np.arange(-10, 15), {}, "look like powers in dBm"),
        (np.arange(1, 9), np.arange(1, 9), {"delay": 2}, "not for a power sweep"),
        (X, X * 1j ** np.arange(len(X)), {"keep_offsets": True}, "leave out --keep-offsets"),
        (X, X, {"model": "volterra"}, "model"),
        (X, X, {"input_power_dbm": np.inf}, "input_power_dbm"),
    ],
)
def test_refusals(x, y, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit_amplifier(x, y, **options)


@pytest.mark.parametrize(
    ("x", "y", "model", "doubt"),
    [
        (X, 2 * X, "polynomial", "same signal twice"),
        (CUBIC(X), X, "polynomial", "swapped"),
        (X, CUBIC(X) + waveform(seed=1), "polynomial", "poor"),
        (X, RappAmplifier(1, 15, 1)(X), "rapp", "extrapolation"),
        (X, TURNING(X), "rapp", "use --model rapp-am-pm"),
        (STEPS, TURNING(STEPS), "polynomial", "--model table"),
    ],
)
def test_doubts(x, y, model, doubt):
    with pytest.warns(ModelWarning, match=doubt):
        fit_amplifier(x, y, model=model)


def shifted(samples, frequency):
    return samples * np.exp(2j * np.pi * frequency * np.arange(len(samples)))


@settings(max_examples=8)
@given(
    st.sampled_from([0, 3e-5, -4e-4, 0.0137, -0.2]),
    st.sampled_from([0, -150, 12.3]),
    st.sampled_from([0, 0.02 - 0.01j, 3]),
)
def test_offsets_are_removed_and_reported(frequency, delay, dc):
    fit = fit_amplifier(X, shifted(CUBIC(waveform(delay)), frequency) + dc)
    assert fit.delay_samples == pytest.approx(delay, abs=1e-3)
    assert fit.frequency_offset == pytest.approx(frequency, abs=1e-7)
    assert fit.dc_offset == pytest.approx(dc, abs=1e-4)
    assert_allclose(fit.amplifier.coefficients, CUBIC.coefficients, atol=2e-3)


def test_a_leaking_carrier_turns_with_the_offset():
    fit = fit_amplifier(X, shifted(CUBIC(X) + 0.05j, 0.01) + 0.03)
    assert (fit.carrier_leakage, fit.dc_offset) == pytest.approx((0.05j, 0.03))
    assert fit_amplifier(X, CUBIC(X) + 0.1, keep_offsets=True).nmse_db > -21


def test_another_centre_frequency_must_be_confirmed():
    y = shifted(CUBIC(X), -0.32)
    with pytest.raises(ValueError, match=r"do not match.*add --frequency-offset=-0\.32"):
        fit_amplifier(X, y)
    fit = fit_amplifier(X, y, frequency_offset=-0.32)
    assert_allclose(fit.amplifier.coefficients, CUBIC.coefficients)


RISING = PolynomialAmplifier([7, 4, -6])


def test_a_gain_that_rises_before_it_compresses_needs_a_higher_order():
    (advice,) = fit_amplifier(X, RISING(X)).warnings
    assert "use --order 5" in advice
    assert not fit_amplifier(X, RISING(X), order=5).warnings
    (question,) = fit_amplifier(RISING(X), X).warnings
    assert "swapped" in question
    (remark,) = fit_amplifier(X, CUBIC(X) / 100).warnings
    assert "attenuated" in remark


def test_an_order_that_matters_to_a_design_is_named_even_where_memory_hides_it():
    x = waveform(samples=4096)
    memory = 0.08 * (x - np.roll(x, 2))
    y = PolynomialAmplifier([1, -1.2 + 0.5j, 0.8 - 0.4j])(x) + memory
    cubic, chosen = fit_amplifier(x, y), fit_amplifier(x, y, order="auto")
    assert cubic.nmse_db - chosen.nmse_db < 2
    (advice,) = cubic.warnings
    assert "use --order auto" in advice
    assert not chosen.warnings


@settings(max_examples=20)
@given(st.integers(1, 999), st.sampled_from([60, 300, 4096]), st.sampled_from([1e-4, 0.01, 0.3]))
def test_a_true_cubic_raises_no_doubt_about_its_order(seed, samples, noise):
    x = waveform(samples=samples)
    fit = fit_amplifier(x, CUBIC(x) + noise * waveform(seed=seed, samples=samples), delay=0)
    assert not [doubt for doubt in fit.warnings if "--order" in doubt]


@pytest.mark.parametrize("x", [X[:300], STEPS], ids=["samples", "sweep"])
@pytest.mark.parametrize("model", ["polynomial", "rapp", "rapp-am-pm", "saleh", "table"])
def test_every_fit_knows_and_keeps_its_measured_range(x, model, tmp_path):
    fit = fit_amplifier(x, TURNING(x), model=model)
    assert fit.amplifier.measured_drive_mw == pytest.approx(np.abs(x).max() ** 2 / np.log(100))
    for stored, newest_format in (fit, 2), (fit.amplifier, 3):
        save_amplifier(tmp_path / "pa.json", stored)
        assert json.loads((tmp_path / "pa.json").read_text())["format_version"] <= newest_format
        assert load_amplifier(tmp_path / "pa.json") == fit.amplifier


def test_the_order_is_chosen_on_held_out_samples():
    y = RISING(X) + 0.01 * waveform(seed=1)
    fit = fit_amplifier(X, y, order="auto")
    assert fit.amplifier.order == 5
    basis, error = np.column_stack([X, X * abs(X) ** 2]), np.zeros_like(y)
    for out in np.arange(len(X)) * 4 // len(X) == np.arange(4)[:, None]:
        error[out] = y[out] - basis[out] @ np.linalg.lstsq(basis[~out], y[~out])[0]
    assert fit.held_out_nmse_db[3] == pytest.approx(power_db(error) - power_db(y))


@pytest.mark.parametrize("x", [X[:600], STEPS], ids=["samples", "sweep"])
@pytest.mark.parametrize(
    ("model", "true"),
    [("rapp", RappAmplifier(44.67, 34.5, 2)), ("rapp-am-pm", TURNING), ("saleh", SalehAmplifier())],
)
def test_models_are_recovered(x, model, true):
    found = fit_amplifier(x, true(x), model=model).amplifier.to_dict()
    for name, value in true.to_dict().items():
        if name not in ("model", "valid_drive_mw"):
            assert found[name] == pytest.approx(value, rel=1e-4, abs=1e-6)


def test_tables_follow_samples_and_sweeps():
    noisy = fit_amplifier(X, TURNING(X) + 0.03 * waveform(seed=1), model="table").amplifier
    assert power_db(noisy(X) - TURNING(X)) - power_db(TURNING(X)) < -50
    twice = STEPS.repeat(2)
    swept = fit_amplifier(twice, TURNING(twice) * np.tile([0.99, 1.01], len(STEPS)), model="table")
    assert_allclose(swept.amplifier(STEPS), TURNING(STEPS))
    assert swept.amplifier.valid_drive_mw == pytest.approx(STEPS[-1] ** 2 / np.log(100))


def test_plot_shows_the_model():
    am_am, am_pm = plot_amplifier_fit(fit_amplifier(X, -CUBIC(X)))
    amplitudes, outputs = am_am.lines[0].get_data()
    assert_allclose(outputs, np.abs(CUBIC(amplitudes)))
    shift = np.angle(CUBIC(amplitudes) / CUBIC.coefficients[0], deg=True)
    assert_allclose(am_pm.lines[0].get_ydata(), shift, atol=1e-9)


def run(*flags):
    return main(["fit-amplifier", *flags])


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("capture.npz", x=X, y=CUBIC(waveform(12)), y_other=waveform(seed=1))
    flags = ("capture.npz", "--output-variable", "y")
    run(*flags, "--out", "pa.json", "--plot", "pa.svg")
    assert "beta_3       -0.7000+0.3000j" in capsys.readouterr().out
    assert_allclose(load_amplifier("pa.json").coefficients, CUBIC.coefficients)
    assert "AM/PM" in (tmp_path / "pa.svg").read_text()

    run(*flags, "--json")
    printed = json.loads(capsys.readouterr().out)
    assert printed["delay_samples"] == 12
    assert (
        printed["peak_input_mw"] == json.loads((tmp_path / "pa.json").read_text())["peak_input_mw"]
    )

    run(*flags, "--model", "rapp")
    assert "Saturation" in capsys.readouterr().out
    assert run(*flags, "--model", "rapp", "--order", "5")
    assert "--order is for" in capsys.readouterr().err
    assert run("capture.npz", "--output-variable", "y_other", "--out", "none.json")
    assert "do not match" in capsys.readouterr().err
    assert not (tmp_path / "none.json").exists()


def test_command_reports_offsets_and_sweeps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X.tofile("tx.bin")
    (shifted(CUBIC(X), 0.0137) + 0.2).tofile("rx.bin")
    run("tx.bin", "rx.bin", "--sample-type", "cf64", "--order", "auto")
    printed = capsys.readouterr().out
    for text in "offset of 0.0137 cycles", "DC offset    0.2000+0.0000j", "Order        3,":
        assert text in printed

    outputs = TURNING(STEPS)
    rows = np.column_stack([*20 * np.log10(np.abs([STEPS, outputs])), np.angle(outputs, deg=True)])
    np.savetxt("sweep.txt", rows)
    run("sweep.txt", "--power-sweep", "--model", "rapp-am-pm", "--out", "pa.json")
    assert "-40.00 degrees, half of it at -4.00 dBm" in capsys.readouterr().out
    assert_allclose(load_amplifier("pa.json")(X), TURNING(X), rtol=1e-6)


def test_a_sweep_is_drawn_in_dbm_on_given_axes():
    axes = Figure().subplots()
    assert plot_amplifier_fit(fit_amplifier(STEPS, 10 * STEPS), axes) is axes
    inputs, outputs = axes.lines[0].get_data()
    assert_allclose([inputs[[0, -1]], outputs[[0, -1]]], [[-30, 5], [-10, 25]])
