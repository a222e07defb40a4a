"""Periodic interference and tides: found, named and taken out, and nothing else with them."""

from functools import cache

import numpy as np
import pytest
from engine_cases import START, copies, distance, quietly, record, rms_error, station

import mtfast
from mtfast.spectral import notch

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
N = 2**16
SECONDS = np.arange(N, dtype=float)


def quiet(scene="clean", n_samples=N, **options):
    return record(scene, n_samples, noise=0.3, **options)


def add(channels, waveform, size=10, seed=0):
    """One current in every channel, at about `size` times the channel's change from sample to sample."""
    rng = np.random.default_rng(seed)
    for values in channels.values():
        values += (
            size * np.nanmedian(abs(np.diff(values))) * rng.uniform(1, 2) * rng.choice((-1, 1)) * waveform
        )


def pipeline(seconds=SECONDS):
    return seconds / (1 + 30e-6) % 15 < 12


def disturbed(waveform, source=None, size=10):
    local, remote = copies(source or quiet())
    add(local, waveform, size)
    return local, remote


def found(result):
    return [(line["name"], float(f"{line['period']:.3g}")) for line in result.provenance["lines"]]


@pytest.mark.parametrize("remotes", [0, 1])
@pytest.mark.parametrize(
    ("waveform", "line"),
    [
        (pipeline(), ("comb", 15)),
        (pipeline(SECONDS + np.sin(SECONDS / 5000)), ("comb", 15)),  # the timer wanders by 200 ppm
        (pipeline() * (SECONDS > N / 3), ("comb", 15)),
        (np.sin(2 * np.pi * SECONDS / 23.4), ("line", 23.4)),
    ],
    ids=["pipeline", "wandering", "switched on", "sine"],
)
def test_interference_is_named_and_taken_out(waveform, line, remotes):
    local, remote = disturbed(waveform)
    result = mtfast.process(station(local), station(remote, "R") if remotes else None)
    assert found(result) == [line]
    assert result.provenance["lines"][0]["stations"] == ["LOC"]
    assert rms_error(result, quiet(), 5, 100) < 0.01


def test_a_fence_is_named_by_its_alias():
    local, _ = copies(quiet())
    add({name: local[name] for name in ("ex", "ey")}, np.exp(-(SECONDS % 1.093) / 0.1), 30)
    result, without = (mtfast.process(station(local), notch=notch) for notch in (True, False))
    assert found(result) == [("comb", 11.8)]  # 1 / (1 − 1 / 1.093)
    assert rms_error(result, quiet(), 5, 100) < 0.01 < rms_error(without, quiet(), 5, 100)


@pytest.mark.parametrize("scene", ["clean", ("e_spikes", "b_spikes", "steps", "dropouts")])
def test_a_schedule_that_both_loggers_keep(scene):
    source = quiet(scene, 2**17)
    local, remote = copies(source)
    for seed, channels in enumerate((local, remote)):
        add(channels, np.arange(2**17) % 300 < 30, 20, seed)
    stations = station(local), station(remote, "R")
    result = mtfast.process(*stations)
    assert found(result) == [("comb", 300)] and result.provenance["lines"][0]["stations"] == ["LOC", "R"]
    assert (
        rms_error(result, source, 5, 500)
        < 0.015
        < 0.1
        < rms_error(mtfast.process(*stations, notch=False), source, 5, 500)
    )


def test_a_slow_square_wave_is_named_by_its_fundamental():
    local, _ = disturbed(SECONDS % 280 < 140, size=30)
    result = mtfast.process(station(local))
    assert found(result) == [("comb", 280)]
    assert rms_error(result, quiet(), 5, 500) < 0.015


def test_a_schedule_in_runs_of_few_cycles():
    local, _ = disturbed(SECONDS % 150 < 20, size=30)
    runs = [station(local, first=first, stop=first + 2500) for first in range(0, N - 2500, 6700)]
    result = mtfast.process(mtfast.Station.concat(runs))
    assert found(result) == [("comb", 150)]
    assert rms_error(result, quiet(), 5, 100) < 0.015


def test_noisy_hours_do_not_ring_into_quiet_ones():
    local, _ = disturbed(SECONDS % 150 < 20, size=30)
    noisy = SECONDS % 32_000 < 20_000
    add(local, np.cumsum(np.random.default_rng(0).normal(size=N) * noisy), 10, seed=1)
    clear = mtfast.process(
        station(local), exclude=[(START + a, START + a + 20_000) for a in (0, 32_000, 64_000)]
    )
    assert rms_error(mtfast.process(station(local)), quiet(), 5, 100) < 3 * rms_error(clear, quiet(), 5, 100)


def test_a_source_that_switches_on_a_schedule_leaves_the_hours_between_clean():
    """Its sidebands call for a notch so narrow that it rings from one switch to the next."""
    local, _ = disturbed(pipeline() * (SECONDS % 2400 < 1200), size=300)
    assert rms_error(mtfast.process(station(local)), quiet(), 5, 100) < 0.01


def test_an_edge_that_slips_by_a_sample_is_no_spike():
    local, _ = disturbed((SECONDS + 0.4) % 300.009 < 30, size=500)
    assert rms_error(mtfast.process(station(local)), quiet(), 5, 500) < 0.1  # over 1 if it stays as a step


def test_interference_is_found_in_one_hour():
    result = mtfast.process(station(disturbed(pipeline())[0], stop=3600))
    assert found(result) == [("comb", 15)]
    assert rms_error(result, quiet(), 5, 30) < 0.03


def test_the_warning_names_a_station_that_is_too_dense_for_the_notch():
    local, _ = disturbed(SECONDS % 150 < 20, size=30)
    noise = np.random.default_rng(0).normal(size=(2, 2**15))
    dense = mtfast.Station.from_arrays({"hx": noise[0], "hy": noise[1]}, 256, START, name="R")
    with mtfast.spectra([station(local), dense]) as spectra:
        (warning,) = (text for text in mtfast.estimate(spectra, "LOC").warnings if "periodic" in text)
    assert "stays in the densest runs of R" in warning and "every channel" not in warning


def test_boxes_that_the_repair_would_hide_are_notched_instead():
    local, _ = copies(quiet())
    add({"ex": local["ex"]}, SECONDS % 240 < 20, 40)
    assert mtfast.process(station(local), notch=False).provenance["repaired"]["LOC"]["ex"] > 4000
    result = mtfast.process(station(local))
    assert found(result) == [("comb", 240)] and result.provenance["repaired"]["LOC"]["ex"] < 200


def test_two_sources_are_two_items_and_one_warning():
    local, _ = disturbed(pipeline())
    add(local, np.sin(2 * np.pi * SECONDS / 41.3), seed=1)
    with pytest.warns(
        mtfast.MtfastWarning, match=r"41\.\d+ s at LOC; a period of 15[.\d]* s \(\d harmonics\).*notch=False"
    ):
        assert found(mtfast.process(station(local))) == [("line", 41.3), ("comb", 15)]


def test_mains_that_wanders():
    source = quiet(n_samples=2**17, sample_rate=1000.0)
    seconds = np.arange(2**17) / 1000
    phase = 2 * np.pi * 50 * seconds + 2 * np.sin(seconds / 10)  # ±0.03 Hz
    local, _ = disturbed(np.sin(phase) + np.sin(3 * phase) / 3 + np.sin(5 * phase) / 9, source, 100)
    result = mtfast.process(mtfast.Station.from_arrays(local, 1000, START))
    assert found(result) == [("mains", 0.02)]
    assert rms_error(result, source, 0.005, 0.1) < 0.01


def error_in_ragged_noise(seed):
    """Of the notch's estimate of a wandering line, in units of the noise there."""
    rng, reach = np.random.default_rng(seed), 11_264
    level = np.exp(1.2 * np.interp(SECONDS, SECONDS[::700], rng.normal(size=94)).clip(0))
    line = 10 * np.cos(2 * np.pi * SECONDS / 40 + 1.5 * np.sin(SECONDS / 9000))
    samples, stop = (level * rng.normal(size=(3, N)) + line).astype(np.float32), N - reach - 3000
    samples[:, :reach] = samples[:, stop:] = 0
    design = notch._Design(np.full((1, 2), 1 / 40), 6 / (2 * np.pi * reach), reach, N)
    found = notch._Block(samples, [np.array([[0, reach], [stop, N]])] * 3, design).interference()
    return np.linalg.norm(((found - line) / level)[:, reach:stop])


def test_on_average_weights_help_also_where_they_change_faster_than_the_notch(monkeypatch):
    weighted = np.mean([error_in_ragged_noise(seed) for seed in range(8)])
    monkeypatch.setattr(notch, "_weights", lambda *_: None)
    assert weighted < np.mean([error_in_ragged_noise(seed) for seed in range(8)])


def test_the_notch_is_one_filter_for_every_channel():
    """Channels that are multiples of each other stay so, at both stations, interference and all."""
    local, _ = disturbed(pipeline())
    fields = {"hx": local["hx"], "hy": local["hy"], "ex": 3 * local["hy"], "ey": -2 * local["hx"]}
    remote = {name: local[name] / 2 for name in ("hx", "hy")}
    result = mtfast.process(station(fields), station(remote, "R"), robust=False, slope=False, notch=True)
    assert found(result) == [("comb", 15)]
    assert abs(result.z - [[0, 3], [-2, 0]]).max() < 1e-3
    assert abs(result.interstation - 2 * np.eye(2)).max() < 1e-3


def test_runs_gaps_an_excluded_span_and_a_slower_remote():
    local, remote = disturbed(pipeline())
    local["ex"][5000:5300] = local["hy"][50_000::700] = np.nan
    local["ey"][12_000:13_000] *= 1000
    runs = mtfast.Station.concat([station(local, stop=30_000), station(local, first=36_000)])
    halved = {name: np.fft.irfft(np.fft.rfft(x)[: N // 4 + 1])[500:] / 2 for name, x in remote.items()}
    slower = mtfast.Station.from_arrays(halved, 0.5, START + 1000, name="R")
    result = mtfast.process(runs, slower, exclude=[(START + 12_000, START + 13_000)])
    assert found(result) == [("comb", 15)]
    assert rms_error(result, quiet(), 10, 100) < 0.01


def test_a_dead_channel_still_counts_as_missing():
    local, _ = disturbed(pipeline())
    local["ex"][20_000:30_000] = local["ex"][20_000]
    with_notch, without = (mtfast.process(station(local), notch=notch) for notch in (True, False))
    np.testing.assert_array_equal(with_notch.quality["ex"].missing, without.quality["ex"].missing)
    assert with_notch.quality["ex"].missing[0] > 100


def test_neither_chunks_nor_workers_nor_the_disk_matter():
    local, remote = disturbed(pipeline(), quiet(("e_spikes", "dropouts")))
    stations = station(local), station(remote, "R")
    one, other = (
        mtfast.process(*stations, workers=1),
        mtfast.process(*stations, workers=3, chunk=5000, memory=0),
    )
    assert found(one) == [("comb", 15)]
    np.testing.assert_array_equal(one.z, other.z)


def test_progress_does_not_run_backwards_in_the_second_pass():
    seen = []
    mtfast.process(station(disturbed(pipeline())[0]), progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1


def test_least_squares_keeps_the_lines():
    result = mtfast.process(station(disturbed(pipeline())[0]), robust=False)
    assert result.provenance["lines"] == [] and result.provenance["settings"]["notch"] is False


@pytest.mark.parametrize(
    ("scene", "rate"), [("clean", 1), ("all", 1), ("pulsations", 1), ("storm", 1), ("clean", 1 / 60)]
)
def test_a_record_without_lines_is_left_as_it_was(scene, rate):
    source = record(scene, N, sample_rate=rate, seed=3)
    result, without = (mtfast.process(source.local, source.remote, notch=notch) for notch in (True, False))
    assert result.provenance["lines"] == []
    np.testing.assert_array_equal(result.z, without.z)


@pytest.mark.parametrize("cycles", [10, 30])
def test_a_pulsation_stays_even_where_interference_is_found(cycles):
    """A resonance at 40 s that rings for this many cycles, far above the continuum."""
    frequency, rng = np.fft.rfftfreq(N), np.random.default_rng(cycles)
    ringing = np.fft.irfft(
        np.fft.rfft(rng.normal(size=N)) / (1 - (40 * frequency) ** 2 + 40j * frequency / cycles)
    )
    local, _ = disturbed(pipeline())
    add(local, ringing / ringing.std(), 30, seed=1)
    assert found(mtfast.process(station(local))) == [("comb", 15)]


@cache
def tidal():
    """Sixty days at 60 s: M2 and O1 in E alone, and Sq at 24 and 8 hours in every channel."""
    source = quiet(n_samples=86_400, sample_rate=1 / 60)
    (local, _), hours = copies(source), np.arange(86_400) / 60
    for seed, period in enumerate((12.4206, 25.8193, 24, 8)):
        channels = local if seed > 1 else {name: local[name] for name in ("ex", "ey")}
        add(channels, np.cos(2 * np.pi * hours / period + seed), 30, seed)
    local["ex"][30_000:36_000] = np.nan
    return source, mtfast.Station.from_arrays(local, 1 / 60, START, name="LOC")


def test_tides_are_named_and_taken_out_with_no_warning():
    source, local = tidal()
    result = mtfast.process(local)
    shown = {line["name"]: bool(line["stations"]) for line in result.provenance["lines"]}
    assert shown == {"O1": True, "S1": True, "N2": False, "M2": True, "S2": False, "S3": True}
    assert not result.warnings
    assert rms_error(result, source, 1000, 1e5) < 0.02
    assert rms_error(mtfast.process(local, notch=False), source, 1000, 1e5) > 0.1
    np.testing.assert_array_equal(mtfast.process(local, memory=0, chunk=5000).z, result.z)


def test_a_daily_line_is_also_taken_out_of_windows_shorter_than_a_day():
    source = quiet(n_samples=86_400, sample_rate=1 / 60)
    local, _ = disturbed(np.cos(2 * np.pi * np.arange(86_400) / 1440), source, 3000)
    assert (
        rms_error(mtfast.process(mtfast.Station.from_arrays(local, 1 / 60, START)), source, 1000, 2e4) < 0.02
    )


def test_check_names_the_tides():
    assert any("M2 (12.42 h)" in finding.text for finding in mtfast.check(tidal()[1]).findings)


@pytest.mark.parametrize("suffix", ["edi", "xml", "zss"])
def test_the_lines_survive_a_file(tmp_path, suffix):
    result = mtfast.process(tidal()[1])
    result.write(tmp_path / f"site.{suffix}")
    assert mtfast.read_tf(tmp_path / f"site.{suffix}").provenance["lines"] == result.provenance["lines"] != []


def test_the_stuart_shelf_loggers_tick_every_minute(shared_data):
    local, remote = (
        mtfast.read(shared_data / "stuart-shelf" / f"{name}.csv.gz") for name in ("ST62", "ST63")
    )
    result, without = (quietly(mtfast.process, local, remote, min_period=30, notch=n) for n in (True, False))
    assert ("comb", 60) in found(result)
    assert distance(result, without) < 1.731  # the radius of the 95 % circle


def test_observatories_have_no_lines(shared_data):
    for code in ("bou", "bdt", "frd", "tuc"):
        observatory = mtfast.read(shared_data / "iaga2002" / "usgs-1s-20140407" / f"{code}*")
        assert mtfast.process(observatory).provenance["lines"] == []
