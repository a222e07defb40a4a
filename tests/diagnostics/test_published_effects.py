"""The effects that the papers report, on the records of the example."""

import numpy as np
import pytest

import mtfast
from examples import published_effects as effects

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


def misfit(tf, shortest=0):
    truth = effects.EARTH.transfer(tf.period)[:, :2]
    errors = np.linalg.norm(tf.z - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    return np.sqrt(np.mean(errors[tf.period >= shortest] ** 2))


def test_spikes_in_b_lower_rho_without_warning_and_a_remote_cures_it():
    alone, referred = effects.spikes_in_b().values()
    short = alone.period < 21
    spikes = 16**2 / 16 / 128 * 2 * 2  # nT²/Hz
    signal = (4 * 0.03 * alone.period[short]) ** 2 * (1 - 0.3**2)  # the part of hx that hy does not share
    assert alone.rho[short, 1, 0].mean() == pytest.approx(np.mean(100 / (1 + spikes / signal) ** 2), rel=0.05)
    assert 72 < alone.rho[short, 1, 0].mean() < 86
    assert (100 - alone.rho[short, 1, 0] > 3 * alone.rho_err[short, 1, 0]).all()
    assert abs(alone.phase[short, 1, 0] + 135).max() < 1.5
    assert np.median(alone.rho[alone.period > 100, 1, 0]) == pytest.approx(100, rel=0.03)
    assert referred.rho[short, 1, 0].mean() == pytest.approx(100, rel=0.03)


def test_spells_in_e_scatter_least_squares_and_a_robust_estimate_recovers():
    plain, robust = map(misfit, effects.spells_in_e().values())
    assert plain > 0.15 and robust < 0.015


def test_only_a_far_remote_cures_a_railway():
    errors = {name: misfit(tf) for name, tf in effects.railway().items()}
    assert errors.pop("far remote") < 0.15
    assert min(errors.values()) > 0.5


def test_remote_lies_between_standard_and_admittance():
    rho = {name: tf.rho[:, [0, 1], [1, 0]] for name, tf in effects.estimators(0.3).items()}
    assert np.mean((rho["standard"] < rho["remote"]) & (rho["remote"] < rho["admittance"])) >= 60 / 64
    assert np.median(rho["standard"]) == pytest.approx(100 / 1.3**2, rel=0.03)
    assert np.median(rho["admittance"]) == pytest.approx(100 * 1.3**2, rel=0.03)


def test_at_a_coherency_of_a_tenth_the_standard_rho_is_off_a_hundredfold():
    results = effects.estimators(9)
    standard, remote, short = results["standard"], results["remote"], results["remote"].period < 20
    assert np.median(standard.quality["ex"].coherency[short]) == pytest.approx(0.1, rel=0.15)
    assert standard.rho[short][:, [0, 1], [1, 0]].mean() == pytest.approx(1, rel=0.2)
    assert remote.rho[short][:, [0, 1], [1, 0]].mean() == pytest.approx(100, rel=0.1)


def test_bias_and_both_variances_against_monte_carlo():
    rng, (n, u, r), trials = np.random.default_rng(0), (0.5, 0.3, 0.2), []
    for _ in range(100):
        local, remote, interference = effects.coherent_noise(rng, 8192, n, u, r)
        with mtfast.spectra([local, remote], repair=False, max_period=20) as spectra:
            noise = mtfast.noise_analysis(spectra)
            alone, referred = (
                mtfast.estimate(spectra, remote=name, robust=False).z for name in (None, "REM")
            )
        tensors = alone, referred, noise.bias, noise.standard_variance, noise.remote_variance
        trials.append([tensor[:, 0, 1] for tensor in tensors])
    z, d, count = effects.z_xy(1 / noise.period), interference - 1, noise.freedom
    alone, referred, bias, *predicted = np.moveaxis(trials, 1, 0)

    assert np.mean(alone / z - 1) == pytest.approx(d * n / (1 + n), rel=0.02)
    assert np.mean(bias / z) == pytest.approx(d * n / (1 + n), rel=0.02)
    assert abs(np.mean(referred / z - 1)) < 0.01
    formulas = (u + abs(d) ** 2 * n / (1 + n)) / (1 + n), (1 + r) * (u + n * abs(d) ** 2)
    for estimates, ours, formula in zip((alone, referred), predicted, formulas, strict=True):
        assert np.mean(np.var(estimates / z, axis=0) * count) == pytest.approx(formula, rel=0.12)
        assert np.mean(ours.real / abs(z) ** 2 * count) == pytest.approx(formula, rel=0.04)


def test_coherent_noise_biases_upward_with_small_error_bars():
    alone, referred = effects.upward_bias().values()
    short = alone.period < 50
    assert (alone.rho[short, 0, 1] > 100 + 8 * alone.rho_err[short, 0, 1]).all()
    assert (alone.z_err[short, 0, 1] < referred.z_err[short, 0, 1]).all()
    assert referred.rho[short, 0, 1].mean() == pytest.approx(100, rel=0.06)


def test_a_third_value_rises_for_the_two_that_share_noise():
    stations = effects.three_stations()
    result = mtfast.canonical_coherences(stations, max_period=100)
    inside, outside = (
        (result.period > 1.2) & (result.period < 8),
        (result.period < 0.7) | (result.period > 20),
    )
    for name in "AB":
        assert result.values[name][inside, 2].min() > 0.5 and (result.dimension[name][inside] == 3).all()
        assert (result.dimension[name][outside] == 2).all()
    assert result.values["C"][inside, 2].max() < 0.05 and (result.dimension["C"] == 2).all()
    assert result.best_reference == "C"
    assert mtfast.rank_remotes(stations[0], stations[1:], max_period=100)[0].name == "C"


def test_the_example_draws(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    effects.draw(tmp_path / "effects.png")
    assert image.imread(tmp_path / "effects.png").shape[:2] == (510, 935)
