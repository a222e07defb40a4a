import io
import pickle
import sys
import tracemalloc
from datetime import datetime

import mutation
import numpy as np
import pytest
from loggers.miniseed_files import CODES, analogue, channel, digital, record, records, steim, write_xml

import mtfast
from mtfast import MtfastError
from mtfast.cli import main
from mtfast.model.station import Site
from mtfast.records.mseed import blocks

pytest.importorskip("pymseed")
obspy = pytest.importorskip("obspy")

RAMP = np.arange(1000.0)
COUNTS = np.random.default_rng(1).integers(-5000, 5000, 3000)
HERTZ = np.array([0.001, 0.02, 0.3])


@pytest.fixture
def read(tmp_path):
    """Writes each list of records as a file, and reads the folder."""

    def write_and_read(*files, **hints):
        for k, parts in enumerate(files):
            (tmp_path / f"file{k}").write_bytes(b"".join(parts))
        return mtfast.read(tmp_path, **hints)

    return write_and_read


def notes(station):
    return "\n".join(note for run in station.runs for note in run.notes)


def stored(station, name="hx"):
    (run,) = station.runs
    return run.sensors[name].data[:]


@pytest.mark.parametrize("order", "<>")
def test_records_of_several_channels_in_any_order(read, order):
    parts = [
        *records(RAMP, order=order),
        *records(-RAMP, code="LQE", order=order),
        *records(RAMP, code="LKO"),
    ]
    station = read([parts[k] for k in np.random.default_rng(0).permutation(len(parts))])
    assert (station.name, station.channels, station.start) == (
        "S01",
        ("ey", "hx"),
        np.datetime64("2024-05-10"),
    )
    assert np.array_equal(pickle.loads(pickle.dumps(station)).samples("ey"), -RAMP)
    assert np.array_equal(station.runs[0].sensors["hx"].data[150:777], RAMP[150:777])
    assert "LKO" in notes(station) and "for ey and hx, so the numbers are taken as" in notes(station)


@pytest.mark.parametrize("version", [2, 3])
def test_steim_counts_need_a_response(read, version):
    station = read(steim(COUNTS, version=version))
    assert np.array_equal(stored(station), COUNTS)
    assert "no StationXML" in station.runs[0].sensors["hx"].fault
    assert np.allclose(read(responses={"hx": 100}).samples("hx"), COUNTS / 100)


def test_gaps_copies_and_a_stub(read):
    parts = records(RAMP)
    station = read(parts[:3] + parts[5:8], parts[7:], parts[:2], records(RAMP[:7], seconds=-60.5))
    stub, run = station.runs
    assert (stub.n_samples, stub.start) == (7, np.datetime64("2024-05-09T23:58:59.5"))
    assert np.array_equal(
        run.samples("hx"), np.where((RAMP >= 300) & (RAMP < 500), np.nan, RAMP), equal_nan=True
    )
    with pytest.raises(MtfastError, match=r"XX\.S01\.\.LFN.*different values"):
        read(parts, records(RAMP, seconds=500))


def test_jitter_leaves_one_run_with_its_channels_together(read):
    one = records(RAMP, stamp=lambda k: 0.05 * (k % 3))
    station = read(one[:4], one[4:], records(RAMP, code="LQN", stamp=lambda k: 0.04 - 0.03 * (k % 4)))
    assert station.sample_rate == 1 and "up to 0.1 s" in notes(station)
    assert np.array_equal(stored(station), RAMP) and np.array_equal(stored(station, "ex"), RAMP)
    assert [sensor.stamp_delay for sensor in station.runs[0].sensors.values()] == [0, 0]


def test_drift_gives_all_channels_one_fitted_rate(read):
    ex = records(RAMP, code="LQN", stamp=lambda k: 0.3 * k)
    station = read(records(RAMP, stamp=lambda k: 0.3 * k), ex[:6] + ex[7:])
    assert station.sample_rate == pytest.approx(1 / 1.003, abs=4e-4) and "stamps give" in notes(station)
    assert np.array_equal(stored(station, "ex")[700:], stored(station)[700:])


def test_a_clock_that_steps_back_and_a_leap_second(read):
    station = read(records(RAMP, stamp=lambda k: -2.3 * (k >= 5)))
    assert [run.samples("hx")[0] for run in station.runs] == [0, 502] and "steps back" in notes(station)
    station = read(records(RAMP, stamp=lambda k: -1 * (k >= 5), t0=datetime(2016, 12, 31, 23, 52)))
    assert np.array_equal(stored(station), np.delete(RAMP, 500))


def test_stations_networks_and_locations(read):
    places = [{"location": "00"}, {"location": "10"}, {"station": "S02"}, {"location": "00", "code": "LQN"}]
    with pytest.raises(MtfastError, match="choose one of S01, S02"):
        read([record(RAMP[:50] + k, **place) for k, place in enumerate(places)])
    with pytest.raises(MtfastError, match=r"could each be hx.*S01\.00.*hx=00\.LFN"):
        read(station="S01")
    assert [stored(read(station=name))[0] for name in ("S01.00", "XX.S01.10", "s02")] == [0, 1, 2]
    mixed = read(station="S01", channels={"hx": "10.LFN"})
    assert (stored(mixed)[0], stored(mixed, "ex")[0]) == (1, 3)
    with pytest.raises(MtfastError, match=r"XX\.S01, YY\.S01"):
        read([record(RAMP[:50]), record(RAMP[1:50], network="YY")], station="S01")
    assert stored(read(station="YY.S01"))[0] == 1


def test_damage_costs_only_its_own_records(read):
    parts = records(RAMP)
    parts[2], parts[5], parts[9] = parts[2][:300], b"\xff" * 512, parts[9][:200]
    station = read(parts, [parts[0][:100]])
    kept = np.where(np.isin(RAMP // 100, [2, 5]), np.nan, RAMP)[:900]
    assert np.array_equal(stored(station), kept, equal_nan=True)
    assert all(text in notes(station) for text in ("812 bytes", "last 200 bytes", "file1: holds no whole"))


@pytest.mark.parametrize("block_samples", [2**14, 500])
def test_a_steim_record_that_fails_its_check_is_a_gap(read, monkeypatch, block_samples):
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", block_samples)
    parts = steim(COUNTS)
    parts[1] = parts[1][:203] + bytes([parts[1][203] ^ 1]) + parts[1][204:]
    station = read(parts)
    values = stored(station)
    assert np.isnan(values).sum() == stated_count(parts[1]) and "cannot be decoded" in notes(station)
    assert np.array_equal(values[np.isfinite(values)], COUNTS[np.isfinite(values)])


@pytest.mark.parametrize("seed", range(8))
def test_any_span_of_records_that_are_mixed_repeated_and_spread_over_files(read, monkeypatch, seed):
    monkeypatch.setattr(blocks, "_BLOCK_SAMPLES", 200)
    rng, values = np.random.default_rng(seed), np.arange(3000.0)
    parts = [
        part for pair in zip(records(values), records(-values, code="LFE"), strict=True) for part in pair
    ]
    for _ in range(3):
        parts.insert(rng.integers(60), parts[rng.integers(60)])
        parts.insert(rng.integers(60), parts.pop(rng.integers(60)))
    (run,) = read(parts[:25], parts[25:]).runs
    for start, stop in [(0, 3000), *np.sort(rng.integers(3000, size=(5, 2))).tolist()]:
        assert np.array_equal(run.sensors["hx"].data[start:stop], values[start:stop])
        assert np.array_equal(run.sensors["hy"].data[start:stop], -values[start:stop])


def stated_count(part):
    return int.from_bytes(part[30:32], "big")


def test_one_large_file_is_read_in_little_memory(read, monkeypatch, tmp_path):
    for name, size in {"_BLOCK_BYTES": 2**13, "_WINDOW_BYTES": 2**15}.items():
        monkeypatch.setattr(blocks, name, size)
    values = np.arange(150_000.0)
    read(records(values))
    tracemalloc.start()
    data = read().runs[0].sensors["hx"].data
    assert np.array_equal(data[90_050:93_000], values[90_050:93_000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "file0").stat().st_size / 3
    assert np.array_equal(data[:], values)
    (tmp_path / "file0").write_bytes(b"".join(records(values[:200])))
    with pytest.raises(MtfastError, match="file0"):
        data[:]


def test_stationxml_gives_position_layout_and_calibration(read, tmp_path):
    layout = [("LFN", 13), ("LFE", 103), ("LFZ", 0, -90), ("LQN", 10), ("LQE", 280, 0, 25)]
    write_xml(tmp_path / "S01.xml", *(channel(*own) for own in layout))
    write_xml(tmp_path / "other.xml", channel("LFN", 77), station="S012")
    station = read([part for code in CODES.values() for part in steim(COUNTS, code)])
    assert station.site == Site("S01", 37.5, -121.25, 330)
    sensors = station.runs[0].sensors
    assert [sensors[name].azimuth for name in CODES] == [13, 103, None, 10, 280]
    for name, per_unit in {"hx": 100, "hz": -100, "ex": 500, "ey": 250}.items():
        assert np.allclose(station.samples(name), COUNTS / per_unit)
    assert str(tmp_path / "S01.xml") in station.runs[0].sources
    named = mtfast.read(sorted(tmp_path.iterdir()), dipole_lengths={"ey": 100})  # as a shell's wildcard gives
    assert np.allclose(named.samples("ey"), COUNTS / 1000)
    assert "hz is no longer reversed" in notes(read(responses={"hz": 100}))
    assert "hz is no longer reversed" in notes(read(units={"hz": "nT"}))
    assert "no longer" not in notes(read(responses={"hz": -100, "hx": 100}))


def test_channels_stay_together_when_one_gets_a_new_epoch(read, tmp_path):
    change, end = "2024-05-10T00:10:00", "2024-05-10T00:40:00"
    ex = channel("LQN", end=change), channel("LQN", metres=100, start=change, end=end)
    write_xml(tmp_path / "S01.xml", channel("LFN"), *ex)
    station = read(steim(COUNTS), steim(COUNTS, "LQN"))
    assert [(run.channels, run.n_samples) for run in station.runs] == [
        (("ex", "hx"), 600),
        (("ex", "hx"), 2400),
    ]
    expected = COUNTS / np.repeat([500, 1000, np.nan], [600, 1801, 599])
    assert np.allclose(station.samples("ex"), expected, equal_nan=True)
    assert "no epoch of the StationXML covers" in notes(station)


def test_doubtful_stationxml_is_told_of(read, tmp_path):
    write_xml(
        tmp_path / "S01.xml", channel("LFN", sensitivity=1e11), channel("LFE"), channel("LQN", "NaN", 20)
    )
    (tmp_path / "cut.xml").write_bytes((tmp_path / "S01.xml").read_bytes()[:900])
    station = read([part for code in ("LFN", "LFE", "LQN") for part in steim(COUNTS, code)])
    assert station.runs[0].sensors["hy"].azimuth is None
    for text in (
        "sensitivity of 1e+11",
        "LFE has no azimuth",
        "LQN has no azimuth",
        "dips 20°",
        "cut.xml cannot",
    ):
        assert text in notes(station)
    (tmp_path / "S01.xml").unlink()
    with pytest.raises(MtfastError, match=r"in counts.*cut\.xml cannot be read"):
        mtfast.process(read())


@pytest.mark.parametrize(
    ("first", "taps"),
    [
        (analogue("nT", "V", 0.01, [-1 + 2j, -1 - 2j], factor=5), [1]),
        (analogue("nT", "V", 0.01, [-0.2, -3], [0], factor=7, unit="HERTZ", hertz=0.1), [1]),
        (analogue("nT", "V", 0.01, [-2], factor=2), [0.25, 0.5, 0.25]),
    ],
    ids=["radians", "hertz", "fir"],
)
@pytest.mark.filterwarnings("error")
def test_the_response_is_evalresps_with_the_delay_that_it_ignores(read, tmp_path, first, taps):
    stages = [first, digital("V", 1e4, taps), digital("count", 1, delay=0.3, correction=0.1)]
    write_xml(tmp_path / "S01.xml", channel("LFN", stages=stages))
    station = pickle.loads(pickle.dumps(read(steim(COUNTS))))
    text = (tmp_path / "S01.xml").read_bytes().replace(b">nT<", b">V<")
    seed = obspy.read_inventory(io.BytesIO(text), "STATIONXML")[0][0][0].response
    expected = seed.get_evalresp_response_for_frequencies(
        HERTZ, "DEF", hide_sensitivity_mismatch_warning=True
    )
    found = station.runs[0].sensors["hx"].instrument(HERTZ)
    assert np.allclose(found, expected * np.exp(-2j * np.pi * HERTZ * 0.2), rtol=1e-6)
    trace = obspy.Trace(COUNTS, {"channel": "LFN", "response": seed})
    attached = mtfast.Station.from_obspy(obspy.Stream([trace])).runs[0].sensors["hx"].instrument(HERTZ)
    assert np.allclose(attached, found, rtol=1e-6)


@pytest.mark.parametrize("package", ["pymseed", "obspy"])
def test_a_missing_package_names_the_extra(read, tmp_path, monkeypatch, package):
    write_xml(tmp_path / "S01.xml", channel("LFN"))
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(MtfastError, match=r"mtfast\[miniseed\]"):
        read(records(RAMP))


def test_damaged_files(read, tmp_path):
    read(steim(COUNTS[:600]), steim(COUNTS[:600], "LFE", version=3), records(RAMP[:300], code="LQN"))
    mutation.check(tmp_path, header=64, rounds=60)


def test_the_observatory_sample(shared_data):
    station = mtfast.read(shared_data / "miniseed")
    assert (station.name, station.channels, station.sample_rate) == ("BOU", ("hx", "hy", "hz"), 1 / 60)
    stream = obspy.read(shared_data / "miniseed" / "day_filter_min.mseed")
    assert np.array_equal(station.samples("hy"), stream.select(channel="E")[0].data, equal_nan=True)


def test_the_earthscope_stationxml(shared_data, tmp_path):
    parts = [
        record(COUNTS[:100], code=code, station="CAS04", network="ZU", t0=datetime(2020, 6, 5))
        for code in CODES.values()
    ]
    (tmp_path / "CAS04").write_bytes(b"".join(parts))
    station = mtfast.read([tmp_path, *(shared_data / "miniseed").glob("*.xml")])
    ey = station.runs[0].sensors["ey"]
    assert (station.site.latitude, ey.azimuth, ey.dipole_length) == pytest.approx((37.633351, 103.2, 92))
    assert np.allclose(station.samples("hx"), COUNTS[:100] / 100) and "which no logger gives" in notes(
        station
    )


def test_adelaide_runs_at_the_prompt(shared_data, tmp_path):
    folder, result = str(shared_data / "adelaide"), tmp_path / "BP02.edi"
    stations = [folder, "--station", "BP02", "--remote", folder, "--remote-station", "BP03"]
    coil = "{zeros=[0],poles=[-6.283]}"  # a high-pass at 1 Hz
    assert main(["process", *stations, "--responses", f"hx={coil},hy={coil}", "-o", str(result)]) == 0
    tf = mtfast.read_tf(result)
    near_field = np.angle(-tf.z[(tf.period > 0.5) & (tf.period < 50), 1, 0], deg=True)
    assert len(near_field) > 10 and np.abs(near_field).max() < 15


def test_a_file_that_is_written_anew_after_it_was_listed_is_refused(read):
    station = read(records(RAMP))
    read(records(RAMP + 1))
    with pytest.raises(MtfastError, match="has changed since"):
        stored(station)
