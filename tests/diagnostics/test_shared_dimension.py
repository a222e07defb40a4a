"""Shared noise keeps its dimension under the slope correction, and a plane wave gains none."""

import numpy as np
import pytest
from scipy import linalg, signal

import mtfast
from mtfast import synth
from mtfast.diagnostics.cross import taper_moments
from mtfast.spectral.tapers import make_taper

CHANNELS = ("ex", "ey", "hx", "hy", "hz")
LENGTH = 2**15
HERTZ = np.maximum(np.fft.rfftfreq(LENGTH), 1 / LENGTH)
RELATIVE = np.maximum(HERTZ, 1e-3) / 0.05  # sizes are those at 20 s
WHERE = {"e": [1, 1, 0, 0, 0], "b": [0, 0, 1, 1, 0], "both": [1, 1, 1, 1, 0]}


def white(rng, count):
    return np.fft.rfft(rng.standard_normal((count, LENGTH)))


def fields(seed, earths=("halfspace", "halfspace"), own=0.01):
    """Per station, the spectra of a plane wave with noise of its own; and each channel's amplitude at 20 s."""
    rng, spectra, sizes = np.random.default_rng(seed), [], []
    source = white(rng, 2) / RELATIVE
    for earth in earths:
        transfer = np.insert(synth.EARTHS[earth].transfer(1 / HERTZ), [2, 2], np.eye(2), axis=1)
        size = np.linalg.norm(transfer, axis=2).T / RELATIVE
        spectra.append(np.einsum("fij,jf->if", transfer, source) + own * size * white(rng, 5))
        sizes.append(size[:, [LENGTH // 20]])
    return np.array(spectra), np.array(sizes)


def shared(seed, sizes, where, noise, elliptical=False):
    """One field, with another polarisation at each station."""
    real, imaginary = np.random.default_rng(100 + seed).standard_normal((2, *sizes.shape))
    return (real + 1j * elliptical * imaginary) * np.array(WHERE[where])[:, None] * sizes * noise


def stations(spectra, **hints):
    return [
        mtfast.Station.from_arrays(
            dict(zip(CHANNELS, rows, strict=True)), 1, "2024-01-01", name=name, **hints
        )
        for name, rows in zip("ABC", np.fft.irfft(spectra), strict=False)
    ]


def coherences(spectra, hints=None, **settings):
    return mtfast.canonical_coherences(stations(spectra, **hints or {}), max_period=70, workers=1, **settings)


def by_scipy(spectra, period):
    """Over windows so long that Z hardly changes within a harmonic, each harmonic of the band on its own."""
    hertz, _, x = signal.stft(np.diff(np.fft.irfft(spectra)).reshape(10, -1), nperseg=1024, boundary=None)
    x = x[:, abs(hertz * period - 1) < 0.1].swapaxes(0, 1)
    values = [
        linalg.eigvalsh(s[:5, 5:] @ linalg.solve(s[5:, 5:], s[5:, :5]), s[:5, :5])[::-1]
        for s in x @ x.conj().swapaxes(1, 2)
    ]
    return np.mean(values, axis=0)


@pytest.mark.parametrize("where", WHERE)
def test_white_noise_of_one_real_polarisation_has_the_coherence_that_scipy_gives(where):
    spectra, sizes = fields(0)
    spectra += shared(0, sizes, where, 0.3 * white(np.random.default_rng(9), 1))
    result = coherences(spectra)
    expected = np.array([by_scipy(spectra, period)[2] for period in result.period])
    assert (expected > 0.8).all() and (result.dimension["A"] == 3).all()
    np.testing.assert_allclose(result.values["A"][:, 2], expected, atol=0.03)


@pytest.mark.parametrize("seed", range(18))
def test_noise_of_any_colour_strength_and_polarisation_adds_one_dimension(seed):
    rng = np.random.default_rng(seed + 50)
    spectra, sizes = fields(seed, rng.choice(list(synth.EARTHS), 2 + seed % 2), own=0.003)
    noise = 10 ** rng.uniform(-1, 1.5) * white(rng, 1) / RELATIVE ** rng.uniform(0, 2)
    result = coherences(spectra + shared(seed, sizes, list(WHERE)[seed % 3], noise, elliptical=seed > 8))
    for name, dimension in result.dimension.items():
        assert (dimension == 3).all() and (result.values[name][:, 2] > 0.8).all()


def test_two_noise_fields_add_two():
    spectra, sizes = fields(1)
    for seed, noise in enumerate(white(np.random.default_rng(9), 2) / RELATIVE):
        spectra += shared(seed, sizes, "both", noise)
    assert (coherences(spectra).dimension["A"] == 4).all()


def test_a_shared_line_is_not_taken_for_a_slope():
    spectra, sizes = fields(2)
    line = np.fft.rfft(0.2 * np.sin(2 * np.pi * np.arange(LENGTH) / 7.3))
    result = coherences(spectra + shared(2, sizes, "both", line), notch=False)
    (third,) = result.values["A"][result.period == 8, 2]
    assert third > 0.98 and (result.dimension["A"][result.period > 15] == 2).all()


@pytest.mark.parametrize("settings", [{"taper": "hamming"}, {"scheme": "schmucker"}, {"scheme": "gamble"}])
def test_other_tapers_tell_noise_from_slope_too(settings):
    spectra, sizes = fields(3, own=0.003)
    noise = shared(3, sizes, "both", 0.2 * white(np.random.default_rng(9), 1) / RELATIVE)
    assert (coherences(spectra, **settings).dimension["A"] == 2).all()
    assert (coherences(spectra + noise, **settings).dimension["A"] == 3).all()


@pytest.mark.parametrize("own", [0.03, 1e-3, 0])
@pytest.mark.parametrize("earths", [("halfspace", "basin"), ("rotated", "layered", "basin")])
@pytest.mark.parametrize("coils", [False, True])
def test_a_plane_wave_has_two_over_any_earths(earths, own, coils):
    spectra, _ = fields(4, earths, own)
    spectra[:, 2:] *= 1j * HERTZ if coils else 1
    result = coherences(
        spectra, {"responses": dict.fromkeys(CHANNELS[2:], lambda f: 1j * f)} if coils else {}
    )
    for name, dimension in result.dimension.items():
        assert (dimension == 2).all()
        assert (result.values[name][:, 2] <= np.maximum(result.significance[name][:, 2], 0.02)).all()


def test_a_band_without_its_neighbouring_harmonic_is_not_judged():
    responses = dict.fromkeys(CHANNELS[2:], lambda f: np.where(f < 14.2 / 64, 1.0, np.nan))
    result = coherences(fields(5)[0], {"responses": responses}, window=64)
    assert np.isnan(result.values["A"][0]).all() and (result.dimension["A"][1:] == 2).all()


def test_the_taps_weight_each_frequency_by_its_distance():
    taper = make_taper("hann", 64)
    taps, spread, missed = taper_moments(taper)
    for distance in (-1.7, 0.3, 2.4):
        x = np.exp(2j * np.pi * (20 + distance) * np.arange(64) / 64)
        expected = np.fft.fft(taper.values**2 * x)[20] * distance ** np.arange(3)
        np.testing.assert_allclose(taps @ np.fft.fft(taper.values * x)[19:22], expected, atol=1e-3)
    assert (spread, missed) == pytest.approx((4 / 7, 0))


def test_check_names_shared_noise_and_only_that():
    spectra, sizes = fields(6, ("layered", "basin"))
    noise = shared(6, sizes, "e", 0.05 * white(np.random.default_rng(9), 1) / RELATIVE)
    clean, noisy = (mtfast.check(*stations(each), max_period=70) for each in (spectra, spectra + noise))
    assert "plane wave" not in str(clean) and not clean.ranking[0].shares_noise.any()
    assert "More than a plane wave is shared" in str(noisy) and noisy.ranking[0].shares_noise.all()


def test_the_noise_analysis_keeps_noise_that_the_remote_does_not_share():
    spectra, sizes = fields(7, own=0.001)
    noise = shared(7, sizes, "both", 0.5 * white(np.random.default_rng(9), 1) / RELATIVE)[0]
    ratio = (sizes[0, 2, 0] * np.linalg.norm(white(np.random.default_rng(9), 1) / RELATIVE)) ** 2
    spectra[0] += noise
    result = mtfast.noise_analysis(*stations(spectra), max_period=70)
    np.testing.assert_allclose(result.signal_to_noise["hx"], ratio / np.linalg.norm(noise[2]) ** 2, rtol=0.2)
    assert (result.kind == "multiple-coherent").all()
