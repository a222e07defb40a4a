import numpy as np
import pytest
from scipy import linalg, signal

import mtfast
from mtfast import synth
from mtfast.diagnostics.significance import chance_level
from mtfast.kernels.cross import cross_powers

CHANNELS = ("ex", "ey", "hx", "hy", "hz")


def stations(*arrays, starts=(0, 0, 0)):
    start = np.datetime64("2024-01-01T00:00:00")
    return [
        mtfast.Station.from_arrays(dict(zip(CHANNELS, rows, strict=False)), 1, start + late, name=name)
        for name, rows, late in zip("ABC", arrays, starts, strict=False)
    ]


def mixed_sources(seed=0, length=2**15):
    rng = np.random.default_rng(seed)
    sources = rng.standard_normal((3, length))
    return [rng.standard_normal((n, 3)) @ sources + rng.standard_normal((n, length)) for n in (5, 3, 4)]


@pytest.mark.parametrize(("count", "harmonics", "sources"), [(1, 1, 0), (4, 3, 2), (7, 9, 5)])
def test_the_kernel_matches_its_twin(count, harmonics, sources):
    rng = np.random.default_rng(count)
    stored = rng.standard_normal((8, 5, 13, 2, 64), np.float32)
    rows, tiles, usable = rng.permutation(8)[:count], np.array([0, 3, 4]), rng.random(5 * 64) < 0.8
    source, taps = (rng.random(shape, np.float32) - 0.5 for shape in ((sources, count, 2), (harmonics, 3, 3)))
    used = count + 2 * sources
    size = used + used % 2
    sums, work = np.zeros((size, size), complex), np.zeros((size, 7, 128), np.float32)
    cross_powers(stored, rows, tiles, usable.view(np.uint8), 2, taps, source, work, sums)

    x = ((stored[..., 0, :] + 1j * stored[..., 1, :]) * usable.reshape(5, 1, 64))[rows][:, tiles]
    neighbours = x[:, :, 2 + np.arange(harmonics)[:, None] + [-1, 0, 1]]
    own, *further = np.einsum("hsn,rthnw->srthw", taps, neighbours).reshape(3, count, -1)
    both = np.vstack([own, *(source @ [1, 1j] @ each for each in further)])
    np.testing.assert_allclose(np.tril(sums[:used, :used]), np.tril(both @ both.conj().T), atol=2e-3)


def test_values_match_scipy():
    arrays = mixed_sources()
    steps = np.diff(np.vstack(arrays))
    # The first difference of a record belongs to its second sample, so the first whole window starts 32 in.
    spectra = signal.stft(steps[:, 31:], nperseg=64, detrend="linear", boundary=None, padded=False)[2]
    textbook, default = (
        mtfast.canonical_coherences(stations(*arrays), slope=slope, window=64, max_period=17)
        for slope in (False, True)
    )
    for band, (first, last) in enumerate([(10, 14), (7, 9), (5, 6), (4, 4)]):
        assert textbook.period[band] == pytest.approx(128 / (first + last))
        s = (x := spectra[:, first : last + 1].reshape(12, -1)) @ x.conj().T
        for name, own in zip("ABC", np.split(np.arange(12), [5, 8]), strict=True):
            rest = np.setdiff1d(np.arange(12), own)
            link = s[np.ix_(own, rest)]
            expected = linalg.eigvalsh(
                link @ linalg.solve(s[np.ix_(rest, rest)], link.conj().T), s[np.ix_(own, own)]
            )
            np.testing.assert_allclose(textbook.values[name][band], expected[::-1], atol=1e-3)
            np.testing.assert_allclose(default.values[name][band], expected[::-1], atol=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_invertible_mix_of_one_station_changes_them(seed):
    record = synth.generate(n_samples=2**15, earth="rotated", remotes=2, remote_channels=CHANNELS, seed=seed)
    arrays, rng = (
        [np.array(list(each.values())) for each in record.arrays.values()],
        np.random.default_rng(seed),
    )
    gains, turn = 10.0 ** rng.uniform(-3, 3, (5, 1)), rng.standard_normal((5, 5))
    mix, rounding = gains * turn, 2e-6 * np.linalg.cond(turn) ** 2  # of float32, in powers
    one, other = (
        mtfast.canonical_coherences(stations(first, *arrays[1:])) for first in (arrays[0], mix @ arrays[0])
    )
    for name in "ABC":
        np.testing.assert_allclose(one.values[name], other.values[name], atol=rounding)


@pytest.mark.parametrize(
    ("one", "other", "freedom"), [(1, 1, 8), (2, 3, 12), (5, 5, 30), (3, 40, 60), (5, 10, 400)]
)
def test_the_chance_level_against_random_matrices(one, other, freedom):
    rng = np.random.default_rng(0)
    # Y's space is as good as any fixed one.
    basis = np.linalg.qr(rng.standard_normal((2000, freedom, 2 * one)).view(complex))[0]
    largest = np.linalg.svd(basis[:, :other], compute_uv=False)[:, 0] ** 2
    for confidence in (0.5, 0.95):
        level = chance_level(one, other, np.array([float(freedom)]), confidence)
        assert np.mean(largest < level) == pytest.approx(
            confidence, abs=3.3 * np.sqrt(confidence * (1 - confidence) / 2000)
        )


def test_pure_noise_exceeds_the_level_as_often_as_it_says():
    rng, exceeded = np.random.default_rng(0), []
    for _ in range(100):
        noise = rng.standard_normal((8, 2**14)).cumsum(axis=1)
        result = mtfast.canonical_coherences(stations(noise[:5], noise[5:]), confidence=0.9, workers=1)
        known = np.isfinite(result.values["A"][:, 0])
        exceeded += list(result.values["A"][known, 0] > result.significance["A"][known, 0])
    assert len(exceeded) > 1000 and 0.075 < np.mean(exceeded) < 0.125


@pytest.mark.parametrize("earth", ["halfspace", "layered", "basin"])
@pytest.mark.parametrize("noise", [1, 0.14, 0])
def test_a_clean_earth_has_dimension_two(earth, noise):
    record = synth.generate(n_samples=2**17, earth=earth, noise=noise, remote_channels=CHANNELS)
    result = mtfast.canonical_coherences([record.local, record.remote], max_period=1000)
    assert all((dimension == 2).all() for dimension in result.dimension.values())
    assert not noise or result.values["LOC"][result.period < 70, 2].max() < 0.03


def test_left_in_the_slope_passes_for_noise():
    record = synth.generate(n_samples=2**16, earth="halfspace", noise=0.14, remote_channels=CHANNELS)
    result = mtfast.canonical_coherences([record.local, record.remote], slope=False, max_period=70)
    assert result.values["LOC"][:, 2].min() > 0.7


def test_the_emtf_pair_has_dimension_two(shared_data):
    hints = {"channels": ["hx", "hy", "hz", "ex", "ey"], "sample_rate": 1, "start": "1980-01-01"}
    pair = [mtfast.read(shared_data / "emtf-synthetic" / f"test{k}.asc", **hints) for k in (1, 2)]
    result = mtfast.canonical_coherences(pair)
    assert len(result.period) >= 15 and all((dimension == 2).all() for dimension in result.dimension.values())


def test_dead_and_repeated_channels_add_only_zeros():
    a, b, _ = mixed_sources()
    expected = mtfast.canonical_coherences(stations(a[:3], b), max_period=100).values["A"]
    with pytest.warns(mtfast.MtfastWarning, match="A has no usable data in hz"):
        result = mtfast.canonical_coherences(stations([*a[:3], 2 * a[0], 0 * a[0]], b), max_period=100)
    np.testing.assert_allclose(result.values["A"], np.pad(expected, ((0, 0), (0, 2))), atol=2e-3)


def test_workers_spilling_and_ready_spectra_change_nothing():
    given = stations(*mixed_sources(length=2**17))
    expected = mtfast.canonical_coherences(given, workers=1)
    with mtfast.spectra(given, memory=0) as spectra:
        result = mtfast.canonical_coherences(spectra, workers=3)
    for name in "ABC":
        np.testing.assert_allclose(result.values[name], expected.values[name], atol=1e-6)
    with pytest.raises(mtfast.MtfastError, match="closed"):
        mtfast.canonical_coherences(spectra)


def test_many_channels_and_ample_windows_are_thinned_without_loss():
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((5, 700_000), np.float32) * np.float32([[1], [1], [0], [0], [0]])
    given = [
        mtfast.Station.from_arrays(
            dict(zip(CHANNELS[:n], shared[:n] + rng.standard_normal((n, 700_000), np.float32), strict=True)),
            1,
            "2024-01-01",
            name=str(k),
        )
        for k, n in enumerate((5, 4, 4, 4, 4))
    ]
    result = mtfast.canonical_coherences(given, window=64, max_period=17)
    assert 10_000 < result.freedom[-1] < 700_000 / 64 and (result.dimension["0"] == 2).all()
    np.testing.assert_allclose(result.values["0"], [[0.4, 0.4, 0, 0, 0]] * 4, atol=0.02)  # 1/2 × 4/5


def test_too_little_is_refused_with_what_is_needed():
    a, b, _ = mixed_sources()
    with pytest.raises(mtfast.MtfastError, match="at least two stations, not 1"):
        mtfast.canonical_coherences(stations(a))
    with pytest.raises(mtfast.MtfastError, match=r"need 12 independent.*B runs from 2024-01-02"):
        mtfast.canonical_coherences(stations(a, b, starts=(0, 86400)))
    with pytest.raises(mtfast.MtfastError, match="confidence"):
        mtfast.canonical_coherences(stations(a, b), confidence=95)
