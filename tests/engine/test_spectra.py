"""The pass over the data: its bands, its units, and what must not change its result."""

import numpy as np
import pytest
from engine_cases import START, copies, quietly, record, relative_error, rms_error, station

import mtfast
from mtfast import synth
from mtfast.spectral import cascade
from mtfast.spectral.store import store_of


def noise(count, rate=1.0, name="N", seed=0):
    values = np.random.default_rng(seed).normal(size=(3, count))
    return mtfast.Station.from_arrays(
        dict(zip(("hx", "hy", "hz"), values, strict=True)), rate, START, name=name
    )


@pytest.mark.parametrize(("days", "interval", "longest"), [(14, 1, 5000), (2, 60, 2800)])
def test_default_periods(days, interval, longest):
    period = mtfast.spectra(noise(days * 86400 // interval, 1 / interval)).period
    assert 5 <= period[0] / interval < 5.5
    assert period[-1] >= longest
    assert (len(period) - 1) / np.log10(period[-1] / period[0]) >= 6


@pytest.mark.parametrize(
    "settings", [{}, {"prewhiten": False}, {"window": 256, "taper": "cosine"}, {"grid_rate": 1.25}]
)
def test_white_noise_has_its_own_density(settings):
    store = store_of(mtfast.spectra(noise(2**18, rate=2.0), max_period=40, **settings))
    for band in store.plan.bands:
        level = store.levels[band.level.index]
        harmonics = np.arange(band.first, band.last + 1)
        power = (level.buffer.view()[:, :, harmonics - level.harmonics.start] ** 2).sum(axis=(0, 1, 3, 4))
        density = power * store.to_density(band, harmonics) ** 2 / np.count_nonzero(level.gap_grades == 0)
        np.testing.assert_allclose(density.mean(), 2 / 2.0, rtol=0.08)  # 2σ²/rate


@pytest.mark.parametrize("earth", synth.EARTHS)
def test_a_noise_free_earth_comes_back(earth):
    source = record(n_samples=2**19, earth=earth, noise=0)
    result = mtfast.process(source.local, source.remote)
    many, truth = result.quality["ex"].used >= 1000, source.truth(result.period)
    assert many.sum() == 8
    assert abs(result.z[:, [0, 1], [1, 0]] / truth.z[:, [0, 1], [1, 0]] - 1)[many].max() < 0.003
    assert abs(result.tipper - truth.tipper)[many].max() < 0.001


@pytest.mark.parametrize(("redness", "pulsation"), [(0, 0), (1, 0), (2, 0), (1.2, 3)])
@pytest.mark.parametrize("robust", [True, False])
def test_nor_does_the_sources_slope_bring_a_bias(redness, pulsation, robust):
    hertz = np.fft.rfftfreq(2**19).clip(1e-5)
    earth = synth.Earth((3000.0, 1.0), (2e4,))
    h = np.fft.rfft(np.random.default_rng(0).normal(size=(2, 2**19))) / hertz**redness
    h *= 1 + pulsation * np.exp(-0.5 * (np.log(28 * hertz) / 0.12) ** 2)
    channels = np.fft.irfft([*h, earth.transfer(1 / hertz)[:, 0, 1] * h[1]])
    local = station(dict(zip(("hx", "hy", "ex"), channels, strict=True)))
    result = mtfast.process(local, robust=robust)
    assert abs(result.z[:8, 0, 1] / earth.transfer(result.period[:8])[:, 0, 1] - 1).max() < 0.003


@pytest.mark.parametrize("seed", range(6))
def test_chunks_workers_and_spilling_change_nothing(seed):
    rng = np.random.default_rng(seed)
    local, remote = copies(record(("e_spikes", "b_spikes", "steps", "dropouts"), 150_000))
    for channels in (local, remote):
        for values in channels.values():
            first = rng.integers(150_000)
            values[first : first + rng.choice([1, 40, 3000, 9000])] = np.nan
    cut = rng.integers(20_000, 100_000)
    runs = mtfast.Station.concat(
        [station(local, stop=cut), station(local, first=cut + rng.choice([0, 7, 6000]))]
    )
    other = mtfast.Station.from_arrays(remote, 1.0, START + np.timedelta64(250 * (seed % 2), "ms"))
    whole = quietly(mtfast.process, runs, other, workers=1, chunk=10**6)
    settings = {"workers": int(rng.integers(2, 5)), "chunk": int(rng.integers(1, 30_000)), "memory": seed}
    parts = quietly(mtfast.process, runs, other, **settings)
    for name in ("z", "z_err", "tipper", "interstation"):
        np.testing.assert_allclose(
            getattr(parts, name), getattr(whole, name), rtol=1e-9 if seed % 2 == 0 else 1e-3
        )
    assert parts.provenance == whole.provenance


def test_the_inter_station_tensor_is_taken_at_its_own_periods():
    hertz = np.fft.rfftfreq(2**18).clip(1e-5)
    h = np.fft.rfft(np.random.default_rng(0).normal(size=(2, 2**18))) / hertz**2
    local, remote = (
        dict(zip(("hx", "hy"), np.fft.irfft(x), strict=True)) for x in (h / (1 + 30j * hertz), h)
    )
    result = mtfast.process(station(local), station(remote, "RM1"), max_period=70)
    assert abs(result.interstation[:, 0, 0] * (1 + 30j / result.period) - 1).max() < 0.005


def test_long_and_short_windows_give_the_same_periods():
    long, short = (mtfast.process(record().local, window=window) for window in (None, 64))
    np.testing.assert_allclose(long.period, short.period)
    assert (short.quality["ex"].used // long.quality["ex"].used)[[0, 7, 8]].tolist() == [2, 2, 1]


def test_process_is_its_two_halves():
    source = record("e_spikes")
    with mtfast.spectra([source.local, source.remote]) as spectra:
        halves = mtfast.estimate(spectra, local="LOC", remote="RM1")
    np.testing.assert_array_equal(halves.z, mtfast.process(source.local, remote=source.remote).z)
    with pytest.raises(mtfast.MtfastError, match="closed"):
        mtfast.estimate(spectra)


def test_a_span_of_the_spectra_is_that_span_of_the_record():
    local, _ = copies(record())
    with mtfast.spectra(station(local), max_period=16) as spectra:
        span = mtfast.estimate(spectra, start=START + 50_001, end=START + 120_000, robust=False)
    alone = mtfast.process(station(local, first=50_001, stop=120_000), robust=False, max_period=16)
    assert span.quality["ex"].used.tolist() == alone.quality["ex"].used.tolist()
    assert relative_error(span.z, alone.z).max() < 2e-4


def test_schmucker_scheme():
    source = record(n_samples=2**17 + 999, sample_rate=0.5, start="2024-01-01T00:00:14")
    result = mtfast.process(source.local, source.remote, scheme="schmucker", robust=False)
    assert result.period[0] == pytest.approx(2 * 128 / 15)
    assert result.period[-1] == pytest.approx(2 * 2**17 / 16)
    used = dict(zip(result.period.round(3), result.quality["ex"].used, strict=True))
    assert (used[32.0], used[64.0]) == (1024, 1024 + 512)
    assert rms_error(result, source, 17, 500) < 0.02


def test_gamble_scheme():
    source = record(sample_rate=200.0)
    with mtfast.spectra([source.local, source.remote], scheme="gamble") as spectra:
        assert [band.last - band.first + 1 for band in store_of(spectra).plan.bands] == [
            75,
            53,
            38,
            27,
            19,
            14,
            10,
            7,
        ]
        result = mtfast.estimate(spectra, "LOC", "RM1")
    np.testing.assert_allclose(
        result.period, [0.023, 0.032, 0.044, 0.062, 0.085, 0.12, 0.16, 0.22], rtol=0.06
    )
    assert rms_error(result, source, 0, 1) < 0.01


def test_band_file(tmp_path):
    path, source = tmp_path / "bands.cfg", record()
    path.write_text("3\r\n1 25 30\r\n1 5 5\r\n3 14 17\r\n", encoding="utf-8-sig")
    result = mtfast.process(source.local, source.remote, band_file=path)
    np.testing.assert_allclose(result.period, [128 / 27.5, 128 / 5, 16 * 128 / 15.5])
    assert rms_error(result, source, 0) < 0.01
    for text, cause in [
        ("2\n1 5 6\n", "number of bands"),
        ("1\n1 5 x\n", "line 2"),
        ("1\n2 5 60\n", "1 to 32"),
    ]:
        path.write_text(text)
        with pytest.raises(mtfast.MtfastError, match=cause):
            mtfast.process(source.local, band_file=path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_band_may_start_beside_a_zero_of_the_response(tmp_path):
    path = tmp_path / "bands.cfg"
    path.write_text("1\n1 1 3\n")
    local, _ = copies(record())
    coil = mtfast.Response(zeros=[0], poles=[-1e-9])  # flat, but for its zero at 0 Hz
    plain, calibrated = (
        quietly(mtfast.process, station(local, stop=2**14, **hints), band_file=path)
        for hints in ({}, {"responses": {"hx": coil, "hy": coil}})
    )
    assert relative_error(calibrated.z, plain.z).max() < 0.05


def test_unlike_runs_take_nothing_from_each_other_or_from_scratch_memory(monkeypatch):
    def coefficients(source, **settings):
        with quietly(mtfast.spectra, source, window=80, **settings) as spectra:
            found = {}
            for index, level in store_of(spectra).levels.items():
                values = level.buffer.view()
                assert np.isfinite(values).all()
                for row, place in np.argwhere(level.gap_grades == 0):
                    tile, lane = divmod(place, 64)
                    found[index, row, level.tiles[tile], lane] = values[row, tile, ..., lane].copy()
            return found

    local, _ = copies(record())
    coil = {"responses": {"hx": mtfast.Response(zeros=[0], poles=[-0.1])}}
    set_ups = [{}, coil, {"azimuths": {"hx": 20, "hy": 110}}, {}, coil]
    runs = [station(local, first=3001 * k, stop=3001 * (k + 1), **hints) for k, hints in enumerate(set_ups)]
    runs[3] = station({name: local[name] for name in ("ex", "ey", "hx", "hy")}, first=9003, stop=12004)
    alone = {key: value for run in runs for key, value in coefficients(run).items()}
    monkeypatch.setattr(cascade._Workspace, "series", lambda _, *shape: np.full(shape, np.nan, np.float32))
    for settings in {}, {"chunk": 1, "memory": 0}:
        joined = coefficients(mtfast.Station.concat(runs), **settings)
        np.testing.assert_array_equal([joined[key] for key in alone], list(alone.values()))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["", "\r\n\x1a", "\n\0\0\0\0"], ids=repr)
def test_a_band_file_as_people_save_it(tmp_path, encoding, ending):
    path = tmp_path / "bands.cfg"
    path.write_bytes(f"2 # Bänder\r\n1, 25, 30\r\n1 5 5{ending}".encode(encoding))
    np.testing.assert_allclose(mtfast.spectra(noise(4096), band_file=path).period, [128 / 27.5, 128 / 5])


def test_a_band_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(mtfast.MtfastError, match=r"cannot read .*none\.cfg"):
        mtfast.spectra(noise(4096), band_file=tmp_path / "none.cfg")


@pytest.mark.parametrize(
    "settings",
    [
        {"window": 80},
        {"window": 256, "overlap": 0.75},
        {"overlap": 0},
        {"taper": "hamming"},
        {"bands_per_decade": 3},
        {"bands_per_decade": 20},
        {"prewhiten": False},
        {"slope": False},
        {"bridge": False},
        {
            "high_breakdown": False,
            "bounded_influence": False,
            "magnetic_weights": False,
            "local_reference": False,
        },
    ],
    ids=str,
)
def test_other_settings_give_the_same_earth(settings):
    source = record()
    result = mtfast.process(source.local, source.remote, min_period=8, max_period=300, **settings)
    assert 8 <= result.period[0] < 20 and 140 < result.period[-1] <= 300
    assert rms_error(result, source) < 0.012
    if "bands_per_decade" in settings:
        density = (len(result.period) - 1) / np.log10(result.period[-1] / result.period[0])
        assert density == pytest.approx(settings["bands_per_decade"], rel=0.15)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"windw": 128}, "did you mean window"),
        ({"window": 100}, "multiple of 16"),
        ({"taper": "kaiser"}, "hann"),
        ({"overlap": 1}, "overlap"),
        ({"robust": "no"}, "True or False"),
        ({"method": "remote"}, "needs a remote"),
        ({"min_period": 9, "max_period": 3}, "above"),
        ({"min_period": 1e7}, "no period"),
        ({"workers": 0}, "workers"),
        ({"exclude": ["2024-01-01", "2024-01-02"]}, "pairs"),
        ({"saturation": {"ez": 1}}, "ez"),
        ({"scheme": "gamble", "bands_per_decade": 4}, "only one"),
        ({"remote": []}, "empty"),
        ({"remote": "x"}, "stations"),
    ],
    ids=str,
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(mtfast.MtfastError, match=cause):
        mtfast.process(record().local, **settings)


def test_equal_names_are_refused_by_spectra_only():
    local, remote = (station(channels, "same") for channels in copies(record()))
    assert mtfast.process(local, remote).provenance["remotes"] == ["same (remote)"]
    with pytest.raises(mtfast.MtfastError, match="two stations are named 'same'"):
        mtfast.spectra([local, remote])
