import numpy as np
import pytest

import mtfast
from examples.published_effects import (
    coherent_noise,
    railway_stations,
    station,
    steady_field,
    with_noise,
    z_xy,
)

pytestmark = pytest.mark.filterwarnings("error")
LENGTH, SHORT = 2**17, {"max_period": 40}


def fields(seed=0, r=0.0):
    rng = np.random.default_rng(seed)
    field = steady_field(rng, LENGTH)
    remotes = [station(with_noise(field, rng, hx=r, hy=r), name) for name in ("REM", "TWO")]
    return with_noise(field, rng, ex=0.1, ey=1, hx=0.5, hy=0.25), remotes, rng


def test_incoherent_noise():
    local, (remote, _), _ = fields()
    result = mtfast.noise_analysis(station(local, "LOC"), remote, **SHORT)
    for name, ratio in {"ex": 10, "ey": 1, "hx": 2, "hy": 4}.items():
        assert result.signal_to_noise[name].mean() == pytest.approx(ratio, rel=0.05)
    assert set(result.kind) == {"incoherent"} and result.holds.all()
    assert np.max(result.noise_coherency - np.eye(4)) < 0.1
    assert np.mean(result.bias[:, 0, 1] / result.z[:, 0, 1]) == pytest.approx(-0.25 / 1.25, rel=0.05)
    assert abs(result.interference_impedance / result.z[:, :1, 1:]).mean() < 0.05


def test_input_coherent_noise():
    local, (remote, _), rng = fields()
    noise = steady_field(rng, LENGTH)["hx"]
    local |= {"hx": local["hx"] + noise, "hy": local["hy"] - noise}
    result = mtfast.noise_analysis(local=station(local, "LOC"), remote=remote, **SHORT)
    assert set(result.kind) == {"input-coherent"}
    assert result.noise_coherency[:, 2, 3].mean() == pytest.approx(1 / np.sqrt(1.5 * 1.25), rel=0.03)


def test_multiple_coherent_noise_and_its_impedance():
    local, remote, interference = coherent_noise(np.random.default_rng(0), LENGTH, r=0)
    result = mtfast.noise_analysis(local, remote, **SHORT)
    assert set(result.kind) == {"multiple-coherent"}
    np.testing.assert_allclose(
        result.interference_impedance[:, 0, 1], interference * z_xy(1 / result.period), rtol=0.05
    )
    assert set(mtfast.noise_analysis(*railway_stations()[:2], **SHORT).kind) == {"multiple-coherent"}


@pytest.mark.parametrize("remotes", [1, 2])
def test_a_noisy_remote_is_measured_and_not_taken_for_coherent_noise(remotes):
    local, given, _ = fields(r=0.5)
    with pytest.warns(mtfast.MtfastWarning, match="REM is not quiet enough.* 5.3 to 32 s"):
        result = mtfast.noise_analysis(station(local, "LOC"), given[:remotes], **SHORT)
    assert result.remote_noise.mean() == pytest.approx(0.5, rel=0.1)
    assert set(result.kind) == {"incoherent"}


def test_the_extra_time_brings_the_wanted_error():
    local, (remote, _), _ = fields()
    with mtfast.spectra([station(local, "LOC"), remote], **SHORT) as spectra:
        quarter = mtfast.noise_analysis(
            spectra, "LOC", "REM", exclude=[(remote.start + np.timedelta64(LENGTH // 4, "s"), remote.end)]
        )
        whole = mtfast.estimate(spectra, "LOC", "REM", robust=False)
    reached = whole.z_err[:, 1, 0] / abs(whole.z[:, 1, 0])
    times = [quarter.extra_time(error)[band] for band, error in enumerate(reached)]
    assert np.mean(times) == pytest.approx(0.75 * LENGTH, rel=0.25)
    assert not quarter.extra_time(0.9).any()


def test_a_burst_is_named_and_can_be_excluded():
    local, (remote, _), rng = fields()
    local["hx"][3600:3900] += 300 * np.diff(local["hx"]).std() * rng.standard_normal(300)
    with pytest.warns(mtfast.MtfastWarning) as caught:
        mtfast.noise_analysis(station(local, "LOC"), remote, **SHORT)
    span = str(caught[0].message).split("power in hx within ")[1].split(",")[0].split("/")
    assert (
        "2024-01-01T07:57" < span[0] <= "2024-01-01T08:00"
        and "2024-01-01T08:05" <= span[1] < "2024-01-01T08:08"
    )
    result = mtfast.noise_analysis(station(local, "LOC"), remote, exclude=[span], **SHORT)
    assert result.signal_to_noise["hx"].mean() == pytest.approx(2, rel=0.05)


def test_without_e_and_with_too_little():
    local, (remote, _), _ = fields()
    observatory = station({name: local[name] for name in ("hx", "hy")}, "OBS")
    with pytest.warns(mtfast.MtfastWarning, match="needs a second remote"):
        result = mtfast.noise_analysis(observatory, remote, **SHORT)
    assert result.z is None and "S/N hy" in str(result)
    for call, message in [
        (result.extra_time, "needs ex and ey"),
        (lambda: mtfast.noise_analysis(observatory), "at least one station beside OBS"),
        (lambda: mtfast.noise_analysis(observatory, station({"hx": local["hx"]}, "X")), "X has no usable hy"),
        (lambda: mtfast.noise_analysis(observatory, "REM"), "takes stations"),
        (lambda: mtfast.noise_analysis(observatory, remote, windo=128), "did you mean window"),
    ]:
        with pytest.raises(mtfast.MtfastError, match=message):
            call()
