"""ImagCDF, .npy, xarray and ObsPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mtfast
from mtfast import MtfastError, Station
from mtfast.records.formats import imagcdf

NAN = np.nan
TIMES = {"sample_rate": 1, "start": "2024-01-01"}
TABLE = np.arange(30.0).reshape(10, 3)


def write_cdf(path, start, seconds, facts=None, **elements):
    cdflib = pytest.importorskip("cdflib")
    first = int(cdflib.cdfepoch.compute_tt2000([*start, 0, 0, 0]))
    spec = {"Num_Elements": 1, "Rec_Vary": True, "Dim_Sizes": []}
    with cdflib.cdfwrite.CDF(path) as cdf:
        facts = facts or {"IagaCode": "ABC", "Longitude": [254.5, "CDF_DOUBLE"]}
        cdf.write_globalattrs({key: {0: value} for key, value in facts.items()})
        cdf.write_var(
            spec | {"Variable": "Times", "Data_Type": 33}, var_data=first + np.array(seconds) * 10**9
        )
        for name, values in elements.items():
            attrs = {"DEPEND_0": "Times", "UNITS": "Degrees of arc" if name in "DI" else "nT"}
            cdf.write_var(
                spec | {"Variable": f"GeomagneticField{name}", "Data_Type": 45},
                attrs,
                np.array(values, float),
            )


def test_imagcdf_days_in_h_and_d_become_one_geographic_record(tmp_path, monkeypatch):
    monkeypatch.setattr(imagcdf, "_BLOCK", 3)
    write_cdf(
        tmp_path / "b.cdf",
        (2024, 1, 1, 23, 59, 55),
        [0, 1, 2, 4],
        H=[2e4] * 4,
        D=[10, 99999, 10, 0],
        Z=[1, 2, 3, 4],
    )
    write_cdf(tmp_path / "a.cdf", (2024, 1, 2, 0, 0, 0), [0, 1], H=[2e4] * 2, D=[-10, -10], Z=[5, 88888])
    station = mtfast.read(tmp_path)
    assert (station.name, station.site.longitude, len(station.runs)) == ("ABC", -105.5, 1)
    assert station.start == np.datetime64("2024-01-01T23:59:55")
    assert_allclose(station.samples("hy"), 3472.9636 * np.array([1, NAN, 1, NAN, 0, -1, -1]))
    assert_allclose(station.samples("hx")[0], 19696.155)
    assert_array_equal(station.samples("hz"), [1, 2, 3, NAN, 4, 5, NAN])


@pytest.mark.parametrize("seconds", [[0, 1, 2, 4, 5, 6], [0, 1, 2, 3, 4, 5, 6]])
def test_imagcdf_stays_on_utc_over_a_leap_second(tmp_path, seconds):
    write_cdf(tmp_path / "a.cdf", (2016, 12, 31, 23, 59, 57), seconds, X=seconds, Y=seconds)
    station = mtfast.read(tmp_path / "a.cdf")
    assert_array_equal(station.samples("hx", "2017-01-01"), [4, 5, 6])
    assert_array_equal(station.samples("hx", end="2017-01-01"), [0, 1, 2])


def test_a_leap_second_at_the_end_of_an_imagcdf_day_does_not_clash_with_the_next_day(tmp_path):
    write_cdf(tmp_path / "a.cdf", (2016, 12, 31, 23, 59, 57), range(4), X=range(4), Y=range(4))
    write_cdf(tmp_path / "b.cdf", (2017, 1, 1, 0, 0, 0), range(2), X=[4, 5], Y=[4, 5])
    assert_array_equal(mtfast.read(tmp_path).samples("hx"), [0, 1, 2, 4, 5])


@pytest.mark.parametrize("step", [60, 3600])
@pytest.mark.parametrize("leap", [1, 0])  # 0 is a writer that counts straight across it
def test_imagcdf_minutes_and_hours_keep_their_interval_over_a_leap_second(tmp_path, step, leap):
    seconds = np.arange(-3, 97) * step + 3 * 3600
    write_cdf(
        tmp_path / "a.cdf",
        (2016, 12, 31, 21, 0, 0),
        seconds + leap * (seconds >= 10800),
        X=range(100),
        Y=range(100),
    )
    (run,) = mtfast.read(tmp_path).runs
    assert run.sample_rate == 1 / step and run.sensors["hx"].stamp_delay == 0
    assert_array_equal(run.samples("hx", "2017-01-01"), range(3, 100))


def test_imagcdf_sites_with_no_code_are_told_apart_by_name(tmp_path):
    for day, name in enumerate(["Hill", "Hill", "Dale"], 1):
        facts = {"ObservatoryName": name, "Latitude": [400.0, "CDF_DOUBLE"]}
        write_cdf(
            tmp_path / f"{day}.cdf", (2024, 1, day, 0, 0, 0), [0, 1], facts, X=[1, 2], Y=[1, 2], V=[1, 2]
        )
    with pytest.raises(MtfastError, match="Dale, Hill"):
        mtfast.read(tmp_path)
    (run,) = mtfast.read(tmp_path, station="Hill").runs
    assert len(run.sources) == 2 and "is no latitude" in run.notes[0] and "GeomagneticFieldV" in run.notes[1]


def test_imagcdf_cut_short_is_refused(tmp_path):
    path = tmp_path / "a.cdf"
    write_cdf(path, (2024, 1, 1, 0, 0, 0), range(500), X=range(500), Y=range(500))
    whole = path.read_bytes()
    for length in range(8, len(whole) - 200, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(MtfastError, match=r"a\.cdf"):
            mtfast.read(path).samples("hy")


def test_the_conrad_observatory_storm(shared_data):
    path = shared_data / "imagcdf" / "example4.cdf"
    expected = pytest.importorskip("cdflib").CDF(path).varget("GeomagneticFieldE")
    station = mtfast.read(path)
    assert (
        repr(station) == "<Station WIC: hx hy hz at 1 Hz, 2024-05-09T00:00:00 to 2024-05-13T00:00:00, 1 run>"
    )
    assert_array_equal(station.samples("hy"), expected)
    assert "direction of H" in station.runs[0].notes[0]
    assert mtfast.read(path, declination=4).runs[0].notes == []


@pytest.mark.parametrize("array", [TABLE, TABLE.T, TABLE.T.copy(), TABLE.astype(">i2")])
def test_npy_with_channels_in_columns_or_rows(tmp_path, array):
    np.save(tmp_path / "S01.npy", array)
    station = mtfast.read(tmp_path / "S01.npy", channels=["hx", "-", "ey"], **TIMES)
    assert (station.name, station.channels) == ("S01", ("ey", "hx"))
    assert_array_equal(station.samples("ey"), TABLE[:, 2])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f2", "i1", ">u2", "<i4", "<i8", np.longdouble])
def test_npy_of_any_type_and_order(tmp_path, dtype, order):
    table = np.arange(40).reshape(2, 20).astype(dtype, order=order)
    np.save(tmp_path / "S01.npy", table)
    station = mtfast.read(tmp_path / "S01.npy", channels=["hx", "ey"], **TIMES)
    (run,) = pickle.loads(pickle.dumps(station, protocol=0)).runs
    assert run.sensors["ey"].data[3:19].tolist() == list(range(23, 39))


def test_npy_with_named_fields_or_files(tmp_path):
    np.save(tmp_path / "all.npy", np.rec.fromarrays(TABLE.T, names="time,Bx,ex"))
    for k, name in ((1, "hx"), (2, "ex")):
        np.save(tmp_path / f"S01_{name}.npy", TABLE[:, k])
    for source in ("all.npy", "S01_*.npy"):
        station = mtfast.read(tmp_path / source, **TIMES)
        assert_array_equal([station.samples("hx"), station.samples("ex")], TABLE.T[1:])
    with pytest.raises(MtfastError, match="named for ex"):
        mtfast.read(tmp_path / "S01_*.npy", channels=["hx", "ex"], **TIMES)


@pytest.mark.parametrize(
    ("array", "hints", "cause"),
    [
        (TABLE, {}, "sample_rate and start"),
        (TABLE, TIMES, "channels hint"),
        (TABLE, TIMES | {"channels": ["hx", "hy"]}, "3 columns"),
        (TABLE * 1j, TIMES | {"channels": ["hx", "hy", "hz"]}, "real number"),
        (np.array([{}], object), TIMES | {"channels": ["hx"]}, "file of numbers"),
    ],
)
def test_npy_refusals(tmp_path, array, hints, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(MtfastError, match=cause):
        mtfast.read(tmp_path / "a.npy", **hints)


@pytest.mark.parametrize("rate", [1 / 60, 1, 150, 10.00064])
def test_xarray_with_missing_rows(rate):
    xarray = pytest.importorskip("xarray")
    index = np.delete(np.arange(5000), [7, 8, 4000])
    times = np.datetime64("2024-01-01", "ns") + np.round(index / rate * 1e9).astype("timedelta64[ns]")
    electric = ("time", index, {"units": "mV", "dipole_length": 50, "azimuth": 12})
    dataset = xarray.Dataset({"north": electric, "Bx": ("time", index)}, {"time": times}, {"station": "X1"})
    station = Station.from_xarray(dataset, channels={"ex": "north"}, latitude=3)
    assert (station.name, station.sample_rate, station.site.latitude, len(station.runs)) == ("X1", rate, 3, 1)
    assert station.runs[0].sensors["ex"].azimuth == 12
    assert_array_equal(station.samples("ex")[index], 20 * index)
    assert np.isnan(station.samples("hx")).sum() == 3
    with pytest.raises(MtfastError, match="rising order"):
        Station.from_xarray(dataset.isel(time=slice(None, None, -1)))


def dataset_of(attrs=None, coords=None, **variables):
    xarray = pytest.importorskip("xarray")
    times = np.datetime64("2024-01-01", "ns") + np.arange(3) * 10**9
    data = {name: ("time", np.arange(3), own) for name, own in variables.items()}
    return xarray.Dataset(data, {"time": times} | (coords or {}), attrs)


@pytest.mark.parametrize(
    ("ex", "ey", "attrs", "expected"),
    [
        ({"measurement_azimuth": 30}, {"measurement_azimuth": 120}, {}, [30, 120]),
        ({"Azimuth": "30°"}, {"Measurement Azimuth": np.array([b"120 degrees"])}, {}, [30, 120]),
        ({}, {}, {"ex.measurement_azimuth": 30, "ey_azimuth": 120}, [30, 120]),
        ({"measurement_azimuth": 0}, {"measurement_azimuth": 0}, {}, [None, None]),
        ({"azimuth": 20}, {"azimuth": 110}, {"reference_frame": "geomagnetic", "declination": 10}, [30, 120]),
    ],
)
def test_xarray_azimuths_in_any_spelling(ex, ey, attrs, expected):
    (run,) = Station.from_xarray(dataset_of(attrs, ex=ex, ey=ey)).runs
    assert ([run.sensors["ex"].azimuth, run.sensors["ey"].azimuth], run.notes) == (expected, [])


def test_xarray_position_tilt_and_packing():
    dataset = dataset_of(
        {"location.elevation": "120 m"},
        {"lat": "30:30 S", "lon": 254.5},
        hz={"measurement_tilt": -90, "station.id": "X1"},
        ex={"Unit": "mV", "dipole_length": "50 m", "scale_factor": 2, "_FillValue": 1},
    )
    station = Station.from_xarray(dataset)
    assert list(vars(station.site).values()) == ["X1", -30.5, -105.5, 120, None]
    assert_array_equal([station.samples("hz"), station.samples("ex")], [[0, -1, -2], [0, NAN, 80]])


@pytest.mark.parametrize(
    ("attrs", "variables", "words"),
    [
        ({"latitude": 4483000}, {}, "is no latitude"),
        ({"declination": 13}, {}, "does not turn hx"),
        ({}, {"ex": {"azimuth": "NNE"}}, "ex's azimuth, 'NNE', cannot be used"),
        ({}, {"ex": {"azimuth": 10, "measurement_azimuth": 30}}, "the first is used"),
        ({}, {"e3": {}, "spare": {"units": "mV/km"}, "temperature": {}}, ": e3, spare;"),
    ],
)
def test_xarray_metadata_that_is_not_used_is_noted(attrs, variables, words):
    (note,) = Station.from_xarray(dataset_of(attrs, hx={}, **variables)).runs[0].notes
    assert words in note


def test_obspy_traces_with_gaps_and_a_response():
    obspy = pytest.importorskip("obspy")
    from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

    def trace(code, data, second=0):
        return obspy.Trace(data, {"station": "S01", "channel": code, "starttime": obspy.UTCDateTime(second)})

    stream = obspy.Stream(
        [trace("LFN", np.arange(3)), trace("LQE", np.ones(7)), trace("LFN", np.arange(2), 5)]
    )
    for form in (stream, stream.copy().merge()):
        station = Station.from_obspy(form, responses={"hx": 2})
        assert (station.name, station.channels) == ("S01", ("ey", "hx"))
        assert_array_equal(station.samples("hx"), [0, 0.5, 1, NAN, NAN, 0, 0.5])
    with pytest.raises(MtfastError, match="counts"):
        Station.from_obspy(stream).runs[0].sensors["hx"].require_calibrated("hx")

    for unit, per_nt in (("T", 1e-9), ("nT", 1)):
        stage = PolesZerosResponseStage(1, 100, 0, unit, "COUNTS", "LAPLACE (RADIANS/SECOND)", 0, [], [-2], 2)
        sensitivity = InstrumentSensitivity(100, 0, unit, "COUNTS")
        stream[0].stats.response = Response(instrument_sensitivity=sensitivity, response_stages=[stage])
        sensor = Station.from_obspy(stream[0]).runs[0].sensors["hx"]
        assert_allclose(sensor.response([0.1]) / sensor.gain, per_nt * 200 / (0.2j * np.pi + 2))
