"""Public records against outside results."""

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
    return max(misfits)


@pytest.mark.parametrize("with_bands", [False, True])
@pytest.mark.parametrize(("names", "result"), [("1", "test1.zss"), ("2", "test2.zss"), ("12", "test2r1.zrr")])
def test_emtf(shared_data, names, result, with_bands):
    folder = shared_data / "emtf-synthetic"
    hints = {"channels": ["hx", "hy", "hz", "ex", "ey"], "sample_rate": 1, "start": "1980-01-01"}
    stations = [mtfast.read(folder / f"test{name}.asc", **hints) for name in names]
    ours = mtfast.process(*stations, band_file=folder / "bs_test.cfg" if with_bands else None, pool=False)
    theirs = mtfast.read_tf(folder / result)
    assert median_misfit(ours, theirs, 6, 500) < 0.015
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
    assert median_misfit(mtfast.process(local, remote), theirs, 380, 2800) < 0.08


@pytest.fixture(scope="module")
def observatories(shared_data):
    folder = shared_data / "iaga2002" / "usgs-1s-20140407"
    return {code: mtfast.read(folder / f"{code}*") for code in ("bou", "bdt", "frd", "tuc")}


def test_neighbouring_observatories_see_one_field(observatories):
    result = mtfast.process(observatories["bou"], observatories["bdt"])
    inside = (result.period >= 100) & (result.period <= 1000)
    assert abs(result.interstation[inside][:, [0, 1], [0, 1]] - 1).max() < 0.03


def test_an_observatorys_tipper_does_not_depend_on_the_remote(observatories):
    one, other = (mtfast.process(observatories["frd"], observatories[code]) for code in ("bou", "tuc"))
    inside = (one.period >= 100) & (one.period <= 1000)
    assert one.z is None and one.tipper_err[inside].max() < 0.05
    assert (abs(one.tipper - other.tipper) < 2.5 * np.hypot(one.tipper_err, other.tipper_err))[inside].all()
    assert (one.tipper[inside, 0].real < -0.15).all()


def test_quiet_days_and_a_great_storm_are_not_repaired(shared_data, observatories):
    for station in observatories.values():
        assert max(mtfast.process(station).provenance["repaired"][station.name].values()) < 0.001 * 2 * 86400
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
    result = stuart_shelf[2]
    inside = (result.period >= 30) & (result.period <= 1000)
    for (i, j), rho, phase in [((0, 1), (460, 1050), (37, 39)), ((1, 0), (1070, 1430), (-142, -118))]:
        ours = result.rho[inside, i, j]
        assert (abs(ours - np.clip(ours, *rho)) <= result.rho_err[inside, i, j]).all()
        ours = result.phase[inside, i, j]
        assert (abs(ours - np.clip(ours, *phase)) < 3).all()


def test_the_halves_of_stuart_shelf_agree(stuart_shelf):
    local, remote, _ = stuart_shelf
    middle = remote.start + (local.end - remote.start) // 2
    with mtfast.spectra([local, remote], min_period=20, max_period=2000) as spectra:
        one, other = (
            mtfast.estimate(spectra, local, remote, **span) for span in ({"end": middle}, {"start": middle})
        )
    apart = abs(one.z - other.z) / np.hypot(one.z_err, other.z_err)
    assert np.mean(apart < 1.731) > 0.85 and apart.max() < 3


def test_spikes_added_to_stuart_shelf_leave_its_result(stuart_shelf):
    local, remote, result = stuart_shelf
    rng, channels = np.random.default_rng(0), {name: local.samples(name) for name in local.channels}
    for values in channels.values():
        places = rng.integers(values.size, size=100)
        values[places] += (
            300 * np.median(abs(np.diff(values))) * rng.choice([-1, 1], 100) * (1 + rng.pareto(1.5, 100))
        )
    spiked = mtfast.Station.from_arrays(channels, 1.0, local.start)
    assert distance(result, mtfast.process(spiked, remote)) < 1
    assert distance(result, mtfast.process(spiked, remote, robust=False)) > 10


def test_weights_keep_the_bursts_that_rise_above_a_single_sites_noise(stuart_shelf):
    local, _, referenced = stuart_shelf
    alone = mtfast.process(local)
    ratio = alone.rho[:16, 0, 1] / referenced.rho[:16, 0, 1]
    flagged = np.array(["possibly biased" in flag for flag in alone.flags[:16]])
    assert not flagged[6:].any() and ratio[~flagged].min() > 0.6
