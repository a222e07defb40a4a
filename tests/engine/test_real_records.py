"""Public records against outside results. Each bound is the figure that docs/accuracy.md states."""

import numpy as np
import pytest
from engine_cases import distance, quietly

import mtfast

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


def median_misfit(ours, theirs, shortest, longest):
    """Of Zxy and of Zyx, with the other result interpolated as Z√T."""
    inside, known = (ours.period >= shortest) & (ours.period <= longest), np.isfinite(theirs.z[:, 0, 1])
    period, misfits = ours.period[inside], []
    for i, j in ((0, 1), (1, 0)):
        flat = np.interp(
            np.log(period), np.log(theirs.period[known]), (theirs.z[:, i, j] * np.sqrt(theirs.period))[known]
        )
        misfits.append(np.median(abs(ours.z[inside, i, j] * np.sqrt(period) / flat - 1)))
    return np.array(misfits)


@pytest.mark.parametrize("with_bands", [False, True])
@pytest.mark.parametrize(("names", "result"), [("1", "test1.zss"), ("2", "test2.zss"), ("12", "test2r1.zrr")])
def test_emtf(shared_data, names, result, with_bands):
    folder = shared_data / "emtf-synthetic"
    hints = {"channels": ["hx", "hy", "hz", "ex", "ey"], "sample_rate": 1, "start": "1980-01-01"}
    stations = [mtfast.read(folder / f"test{name}.asc", **hints) for name in names]
    settings = {"band_file": folder / "bs_test.cfg", "pool": False} if with_bands else {}
    ours = mtfast.process(*stations, **settings)
    theirs = mtfast.read_tf(folder / result)
    assert median_misfit(ours, theirs, 6, 500).max() < (0.009 if with_bands else 0.007)
    if with_bands:
        np.testing.assert_allclose(ours.period, theirs.period, rtol=1e-5)


def test_hartland_against_birrp(shared_data):
    days = sorted((shared_data / "hartland").glob("20*"))
    local, remote = (
        mtfast.Station.concat(
            mtfast.read(day, station=code, sample_rate=1 / 60, start=day.name) for day in days
        )
        for code in ("HAD", "CLF")
    )
    theirs = mtfast.read_tf(shared_data / "hartland" / "EHADBHAD_s.j")
    xy, yx = median_misfit(mtfast.process(local, remote), theirs, 380, 2800)
    assert xy < 0.021 and yx < 0.035 and xy + yx < 0.055


@pytest.fixture(scope="module")
def sa225(shared_data):
    """The result of one hour, and its Zxy and Zyx over those published for the whole deployment."""
    folder = shared_data / "auslamp-sa225"
    station = mtfast.read(
        folder,
        sample_rate=10,
        dipole_lengths={"ex": 460, "ey": 430},
        responses=dict.fromkeys(("hx", "hy", "hz"), 1 / 0.007),
    )
    ours, theirs = (quietly(mtfast.process, station), quietly(mtfast.read_tf, folder / "SA225_2.edi"))
    ratios = [
        ours.z[:, i, j]
        / np.exp(np.interp(np.log(ours.period), np.log(theirs.period), np.log(theirs.z[:, i, j])))
        for i, j in ((0, 1), (1, 0))
    ]
    return ours, np.transpose(ratios)


@pytest.mark.parametrize(
    ("period", "xy", "yx"), [(34, 0.05, 0.08), (51, 0.05, 0.08), (74, 0.05, 0.08), (102, 0.05, 0.13)]
)
def test_sa225_against_its_published_result(sa225, period, xy, yx):
    result, ratios = sa225
    (ratio,) = ratios[result.period.round() == period]
    assert (abs(abs(ratio) - 1) < [xy, yx]).all()
    assert abs(np.angle(ratio, deg=True)).max() < 4


def test_sa225_is_biased_down_where_its_signal_is_weak_and_says_so(sa225):
    """One hour is too steady for the contrast estimate. So the bias stays, and the error or a flag must show it."""
    result, ratios = sa225
    short, elements = result.period < 30, (slice(None), [0, 1], [1, 0])
    np.testing.assert_allclose(abs(ratios[result.period.round() == 19][0]), [0.77, 0.27], atol=0.01)
    errors = abs(1 - 1 / ratios) * abs(result.z[elements]) / result.z_err[elements]
    assert (errors < 4)[short[:, None] & (abs(ratios - 1) > 0.1) & result.trusted.z[elements]].all()


@pytest.fixture(scope="module")
def observatories(shared_data):
    folder = shared_data / "iaga2002" / "usgs-1s-20140407"
    return {code: mtfast.read(folder / f"{code}*") for code in ("bou", "bdt", "frd", "tuc")}


def test_neighbouring_observatories_see_one_field(observatories):
    result = mtfast.process(observatories["bou"], observatories["bdt"])
    inside = (result.period >= 100) & (result.period <= 1000)
    assert abs(result.interstation[inside][:, [0, 1], [0, 1]] - 1).max() < 0.02


def test_an_observatorys_tipper_does_not_depend_on_the_remote(observatories):
    one, other = (mtfast.process(observatories["frd"], observatories[code]) for code in ("bou", "tuc"))
    inside = (one.period >= 100) & (one.period <= 1000)
    assert one.z is None and one.tipper_err[inside].max() < 0.025
    assert (abs(one.tipper - other.tipper) < np.hypot(one.tipper_err, other.tipper_err))[inside].all()
    assert (one.tipper[inside, 0].real < -0.15).all()


def test_quiet_days_and_a_great_storm_are_not_repaired(shared_data, observatories):
    for station in observatories.values():
        assert mtfast.process(station).provenance["repaired"][station.name] == {"hx": 0, "hy": 0, "hz": 0}
    pytest.importorskip("cdflib")
    storm = mtfast.read(shared_data / "imagcdf" / "example4.cdf")
    assert mtfast.process(storm).provenance["repaired"][storm.name] == {"hx": 0, "hy": 0, "hz": 0}


@pytest.fixture(scope="module")
def stuart_shelf(shared_data):
    local, remote = (
        mtfast.read(shared_data / "stuart-shelf" / f"{name}.csv.gz") for name in ("ST62", "ST63")
    )
    return local, remote, quietly(mtfast.process, local, remote)


def test_stuart_shelf_is_within_error_of_a_plain_huber_estimate(stuart_shelf):
    result = mtfast.process(*stuart_shelf[:2], method="remote", notch=False)  # as that estimate was made
    inside = (result.period >= 30) & (result.period <= 1000)
    for (i, j), rho, phase in [((0, 1), (460, 1050), (37, 39)), ((1, 0), (1070, 1430), (-142, -118))]:
        ours = result.rho[inside, i, j]
        assert (abs(ours - np.clip(ours, *rho)) <= result.rho_err[inside, i, j]).all()
        ours = result.phase[inside, i, j]
        assert (abs(ours - np.clip(ours, *phase)) < 2.5).all()


def test_the_halves_of_stuart_shelf_agree(stuart_shelf):
    local, remote, _ = stuart_shelf
    middle = remote.start + (local.end - remote.start) // 2
    with mtfast.spectra([local, remote], min_period=20, max_period=2000) as spectra:
        one, other = (
            mtfast.estimate(spectra, local, remote, **span) for span in ({"end": middle}, {"start": middle})
        )
    apart = abs(one.z - other.z) / np.hypot(one.z_err, other.z_err)
    assert apart.size == 52 and np.count_nonzero(apart < 1.731) >= 50  # the radius of the 95 % circle
    assert apart.max() < 2


def test_spikes_added_to_stuart_shelf_leave_its_result(stuart_shelf):
    local, remote, result = stuart_shelf
    rng, channels = np.random.default_rng(0), {name: local.samples(name) for name in local.channels}
    for values in channels.values():
        places = rng.integers(values.size, size=100)
        values[places] += (
            300 * np.median(abs(np.diff(values))) * rng.choice([-1, 1], 100) * (1 + rng.pareto(1.5, 100))
        )
    spiked = mtfast.Station.from_arrays(channels, 1.0, local.start)
    # Under 24 s the dead band's choice of windows may change, which moves a value within its error.
    assert (
        distance(mtfast.process(local, remote, min_period=24), mtfast.process(spiked, remote, min_period=24))
        < 0.2
    )
    assert distance(result, mtfast.process(spiked, remote)) < 1.731
    assert distance(result, mtfast.process(spiked, remote, robust=False)) > 90


@pytest.mark.parametrize(("name", "other"), [("ST62", "ST63"), ("ST63", "ST64"), ("ST64", "ST62")])
def test_a_stuart_shelf_station_alone_gives_what_a_remote_does(shared_data, name, other):
    stations = [mtfast.read(shared_data / "stuart-shelf" / f"{one}.csv.gz") for one in (name, other)]
    with mtfast.spectra(stations) as spectra:
        referenced = mtfast.estimate(spectra, name, other, method="remote")
        alone, standard = (mtfast.estimate(spectra, name, method=method) for method in (None, "standard"))
    assert median_misfit(alone, referenced, 24, 140).max() < 0.08
    assert median_misfit(standard, referenced, 24, 140).max() > 0.15
    apart = abs(alone.z - referenced.z) / np.hypot(alone.z_err, referenced.z_err)
    assert apart[alone.trusted.z & referenced.trusted.z].max() < 3
    miss = abs(alone.rho - referenced.rho)
    wrong = (
        (miss > 0.25 * referenced.rho) & (miss > 3 * alone.rho_err) & alone.trusted.z & referenced.trusted.z
    )
    assert not wrong[:, [0, 1], [1, 0]].any()


@pytest.mark.parametrize("with_remote", [False, True])
def test_a_city_site_is_flagged_as_in_a_near_field(shared_data, with_remote):
    obspy, folder = pytest.importorskip("obspy"), shared_data / "adelaide"
    coil = mtfast.Response(lambda hertz: 1j * hertz / (1 + 1j * hertz))  # its table is this within 5 %

    def read(name):
        runs = []
        for path in sorted(folder.glob(f"{name}*.ex.mseed")):
            files = folder.glob(path.name.split("microvolt")[0] + "*")
            traces = {f.suffixes[0][1:].replace("b", "h"): obspy.read(f)[0] for f in files}
            length, start = min(t.stats.npts for t in traces.values()), traces["ex"].stats.starttime.datetime
            arrays = {channel: trace.data[:length] for channel, trace in traces.items()}
            runs.append(
                mtfast.Station.from_arrays(arrays, 10, start, name=name, responses={"hx": coil, "hy": coil})
            )
        return mtfast.Station.concat(runs)

    tf = mtfast.process(read("BP02"), read("BP03") if with_remote else None)
    assert all("near field" in flag for flag in tf.flags[tf.period < 52])
