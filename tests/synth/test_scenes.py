"""Each scene outside "all" against its recipe, over several seeds."""

from functools import cache

import numpy as np
import pytest

from mtfast import MtfastError, synth
from mtfast.synth import cultural, natural, sensors
from mtfast.synth.source import Source

E, B = ("ex", "ey"), ("hx", "hy", "hz")
seeds = pytest.mark.parametrize("seed", range(3))


@cache
def made(scene, seed, days=1, rate=0.25, **options):
    scenes = ["boulder", scene]
    return synth.generate(days, sample_rate=rate, scene=scenes, earth="rotated", seed=seed, **options).arrays


def added(scene, seed, station="LOC", **options):
    with_it, without = (made(name, seed, **options)[station] for name in (scene, "clean"))
    return {name: with_it[name] - without[name] for name in without}


def density(samples, period, rate=0.25):
    """The amplitude spectral density near a period, from first differences."""
    frequency = np.fft.rfftfreq(samples.size - 1, 1 / rate)
    band = abs(frequency * period - 1) < 0.2
    spectrum = np.fft.rfft(np.diff(samples))[band] / (2 * np.sin(np.pi * frequency[band] / rate))
    return np.sqrt(2 * np.mean(abs(spectrum) ** 2) / (rate * samples.size))


def pair_density(channels, names, period):
    return np.sqrt(np.mean([density(channels[name], period) ** 2 for name in names[:2]]))


def rms_step(samples, when=slice(None)):
    return np.sqrt(np.mean(np.diff(samples, prepend=samples[0])[when] ** 2))


def runs(mask):
    """The first sample and the length of each whole run of True."""
    first, stop = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)[1:-1].T
    return first, stop - first


def rank(channels):
    return np.linalg.matrix_rank(np.array(list(channels.values())), tol=1e-7)


def test_all_keeps_its_samples():
    """The figures are those of the first release."""
    arrays = synth.generate(0.5, sample_rate=0.1, scene="all", impulses=5, seed=3).arrays
    found = [np.nanstd(np.diff(samples)) for station in arrays.values() for samples in station.values()]
    released = [36.7035925, 104.80954594, 14.55741081, 9.5609283992, 2.0540213826, 1.6018637993, 1.4902598789]
    np.testing.assert_allclose(found, released, rtol=1e-9)


@pytest.mark.parametrize("scene", synth.SCENES)
def test_any_scene_takes_any_rate_and_length(scene):
    for n_samples, rate in ((2, 1), (100, 1 / 3600), (3000, 100)):
        options = {"n_samples": n_samples, "sample_rate": rate, "remote_channels": ("ex", "hx"), "remotes": 2}
        record = synth.generate(scene={"boulder": 1, scene: 1, "dropouts": 0}, **options)
        assert all(np.isfinite(v).all() for station in record.arrays.values() for v in station.values())


@pytest.mark.parametrize(
    ("scene", "local", "remote"),
    [
        ("traction", E + B, ()),
        ("traction_at_remote", E + B, B[:2]),
        ("both_noisy", B, B[:2]),
        ("pipeline", E + B, ()),
        ("loggers", E + B, B[:2]),
        ("tides", E + B, B[:2]),
        ("fence", E, ()),
        ("rain", E, ()),
    ],
)
def test_noise_touches_its_channels_only_and_scales_with_strength(scene, local, remote):
    for station, names in (("LOC", local), ("RM1", remote)):
        assert tuple(name for name, noise in added(scene, 0, station).items() if noise.any()) == names
    strong = synth.generate(sample_rate=0.25, scene={"boulder": 1, scene: 3}, earth="rotated").arrays["LOC"]
    for name, noise in added(scene, 0).items():
        np.testing.assert_allclose(strong[name] - made("clean", 0)["LOC"][name], 3 * noise, atol=1e-9)


@seeds
def test_boulder_has_its_level_slope_and_sensor_noise(seed):
    signal, noisy = made("clean", seed, noise=0)["LOC"], made("clean", seed)["LOC"]
    assert density(signal["hx"], 100) == pytest.approx(1.35, rel=0.25)
    slope = np.log(pair_density(signal, B, 240) / pair_density(signal, B, 12)) / np.log(20)
    assert slope == pytest.approx(1.15, abs=0.05)
    noise = {name: noisy[name] - signal[name] for name in signal}
    for names in (E, B):
        assert pair_density(noise, names, 50) / pair_density(signal, names, 50) == pytest.approx(
            0.022, rel=0.2
        )


def test_impulses_do_not_depend_on_the_source():
    def impulses(scene):
        one, other = (synth.generate(0.1, scene=scene, impulses=n).arrays["LOC"]["hx"] for n in (50, 0))
        return one - other

    assert np.ptp(impulses("clean")) > 5
    np.testing.assert_allclose(impulses("boulder"), impulses("clean"), atol=1e-9)


@pytest.mark.parametrize("scene", ["pulsations", "storm", "dead_band"])
def test_natural_signal_is_seen_by_all_and_obeys_the_earth(scene):
    source = Source(21600, 0.25, 0, boulder=1)
    field = getattr(natural, scene)(source, source.field(0), 1)
    truth = synth.EARTHS["rotated"].transfer(1 / source.frequency)
    expected = dict(
        zip((*E, "hz", "hx", "hy"), [*np.einsum("foi,if->of", truth, field), *field], strict=True)
    )
    for station in made(scene, 0, noise=0).values():
        for name, samples in station.items():
            noise = samples - source.samples(expected[name])
            # The dead band has sensor noise of its own, under 25 s.
            assert (
                density(noise, 60) < 0.01 * density(samples, 60)
                if scene == "dead_band"
                else abs(noise).max() < 1e-9
            )


@seeds
def test_pulsations_are_peaks_in_pc3_and_pc4_but_not_lines(seed):
    waves = added("pulsations", seed, days=2)
    power = sum(abs(np.fft.rfft(waves[name])) ** 2 for name in B[:2])[1:]
    period = 1 / np.fft.rfftfreq(waves["hx"].size, 4)[1:]
    pc3, pc4 = (period > 16) & (period < 45), (period > 42) & (period < 150)
    assert power[pc3 | pc4].sum() > 0.999 * power.sum()
    for band in (pc3, pc4):
        assert power[band].max() < 0.05 * power[band].sum()
        peak = period[band][power[band].argmax()]
        assert pair_density(waves, B, peak) > pair_density(made("clean", seed, days=2)["LOC"], B, peak)
    assert np.mean(abs(waves["hx"]) < 1e-4) > 0.4


@seeds
def test_a_storm_begins_suddenly_and_fades(seed):
    storm = added("storm", seed, days=4, rate=0.05)["hx"]
    hourly = np.array([rms_step(hour) for hour in storm.reshape(96, -1)])
    hourly /= rms_step(made("clean", seed, days=4, rate=0.05)["LOC"]["hx"])
    peak = hourly.argmax()
    assert 12 < hourly[peak] < 28
    assert hourly[: peak - 3].max() < 0.1 and 0.1 < hourly[peak + 24] < 3


@seeds
def test_the_dead_band_is_weak_and_noisy_but_for_bursts(seed):
    source = Source(86400, 1, seed, boulder=1)
    field, bursts = source.field(0), natural.bursts(source)
    assert 0.025 <= natural.bursts(Source(86400, 1 / 60, seed)).mean() <= 0.035  # over 60 days
    assert 240 <= np.median(runs(bursts)[1]) <= 360
    dead = natural.dead_band(source, field, 1)
    band = np.exp(-(((source.frequency - 0.12) / 0.02) ** 2))
    after, before = (source.samples(spectra[0] * band) for spectra in (dead, field))
    weakened = np.median(before[~bursts] / after[~bursts])
    assert 24 < weakened < 38 and 16 < weakened * np.median(after[bursts] / before[bursts]) < 20
    assert density(source.samples(dead[0] - field[0]), 100, 1) < 0.01 * source.density(100)
    local, remote = (station["hx"] for station in made("dead_band", seed, rate=1, noise=0).values())
    noise = density(local - remote, 10, 1) / np.sqrt(2)
    assert noise * weakened / source.density(10) == pytest.approx(3.6, rel=0.15)


@seeds
def test_traction_is_two_currents_that_rest_three_hours_a_day(seed):
    noise, signal = added("traction", seed), made("clean", seed)["LOC"]
    assert rank(noise) == 2
    running = cultural.traction_hours(Source(21600, 0.25, seed), 0)
    assert 20.5 <= 24 * running.mean() <= 21.5
    at_rest = ~running & ~np.roll(running, 250)  # 1000 s after the last train
    assert abs(noise["hz"][at_rest]).max() < 1e-3 * noise["hz"].std()
    in_b, in_e = (pair_density(noise, names, 100) / pair_density(signal, names, 100) for names in (B, E))
    assert 0.7 < in_b < 1.3 and 1.8 < in_e / in_b < 6.5
    assert 70 < -4 / np.log(np.corrcoef(noise["hz"][1:], noise["hz"][:-1])[0, 1]) < 140


@seeds
def test_the_remote_sees_a_share_of_the_same_traction(seed):
    local, remote = (added("traction_at_remote", seed, station)["hx"] for station in ("LOC", "RM1"))
    np.testing.assert_array_equal(local, added("traction", seed)["hx"])
    share = remote @ local / (local @ local)
    assert 0.25 <= share <= 0.35
    np.testing.assert_allclose(remote, share * local, atol=1e-9)
    with pytest.raises(MtfastError, match="traction_at_remote needs at least one remote"):
        synth.generate(0.01, scene="traction_at_remote", remotes=0)


@seeds
def test_both_stations_have_noise_of_their_own_in_the_same_hours(seed):
    when = sensors.noisy_hours(Source(21600, 0.25, seed), 0)
    assert 11 <= 24 * when.mean() <= 13
    noises = [added("both_noisy", seed, station)["hx"] for station in ("LOC", "RM1")]
    assert abs(np.corrcoef(np.diff(noises))[0, 1]) < 0.05
    for noise in noises:
        assert 1.5 < rms_step(noise, when) / rms_step(made("clean", seed)["LOC"]["hx"]) < 2.6
        assert rms_step(noise, ~when) < 0.05 * rms_step(noise, when)


@seeds
def test_the_pipelines_timer_runs_slow(seed):
    noise = added("pipeline", seed, rate=1)
    assert rank(noise) == 1
    first, on = runs(noise["hz"] > 0)
    cycle = np.median(np.diff(first))
    assert 10 <= np.median(on) <= 14 and 2 <= cycle - np.median(on) <= 4
    assert first[-1] - first[0] - cycle * (first.size - 1) in (1, 2, 3, 4)  # 15 to 45 ppm of a day


@seeds
def test_the_loggers_keep_one_schedule_in_utc(seed):
    boxes = [added("loggers", seed, station, rate=1)["hx"] != 0 for station in ("LOC", "RM1")]
    np.testing.assert_array_equal(*boxes)
    first, lengths = runs(boxes[0])
    (cycle,), (length,) = set(np.diff(first)), set(lengths)
    assert cycle in range(480, 721, 60) and 24 <= length <= 36
    later = added("loggers", seed, days=0.05, rate=1, start="2024-01-01T00:01:40")["hx"] != 0
    np.testing.assert_array_equal(later, boxes[0][100 : 100 + later.size])


@seeds
def test_the_fence_is_aliased(seed):
    def strongest(rate):
        noise = added("fence", seed, days=0.05 / rate, rate=rate)["ex"]
        return 1 / np.fft.rfftfreq(noise.size, 1 / rate)[1:][abs(np.fft.rfft(noise))[1:].argmax()]

    assert 1.07 < strongest(10) < 1.13 and 9 < strongest(1) < 14


@seeds
def test_tides_are_seven_lines_and_sq_sees_another_impedance(seed):
    noise = added("tides", seed, days=60, rate=1 / 1800)
    hours = np.array([12.4206012, 12.6583475, 25.8193387, 24, 12, 8, 6])
    waves = np.exp(2j * np.pi * np.arange(2880)[:, None] / (2 * hours))
    waves, samples = np.hstack([waves, waves.conj()]), np.transpose([noise[name] for name in E + B[:2]])
    fit = np.linalg.lstsq(waves, samples)[0]
    np.testing.assert_allclose(waves @ fit, samples, atol=1e-6)
    e, b = 2 * fit[:7, :2], 2 * fit[:7, 2:]
    assert 1.45 < np.sqrt(np.mean(abs(e[0]) ** 2)) < 2.75 and abs(b[:3]).max() < 1e-6
    ratio = e[3:] / np.einsum("foi,fi->fo", synth.EARTHS["rotated"].transfer(3600 * hours[3:])[:, :2], b[3:])
    assert (abs(abs(ratio) - 0.35) <= 0.15).all() and (abs(abs(np.angle(ratio, deg=True)) - 45) <= 15).all()


@seeds
def test_rain_rises_fast_and_decays_slowly(seed):
    noise = added("rain", seed, days=4, rate=0.05)
    assert abs(np.corrcoef(np.diff(list(noise.values())[:2]))[0, 1]) < 0.2
    # Two exponentials obey a recursion of second order, except at an onset.
    x = noise["ex"]
    past = np.transpose([x[1:-1], x[:-2]])
    misses = x[2:] - past @ np.linalg.lstsq(past, x[2:])[0]
    calm = abs(misses) < np.percentile(abs(misses), 90)
    factors = np.linalg.lstsq(past[calm], x[2:][calm])[0]
    rise, decay = np.sort(-20 / np.log(np.roots([1, *-factors])))
    assert 24 <= rise <= 37.5 and 720 <= decay <= 1125
    assert 18 < np.count_nonzero(abs(x[2:] - past @ factors) > 1e-3 * x.std()) < 70


def test_b_is_rounded_after_all_other_noise():
    exact, rounded = (
        synth.generate(0.05, scene=["pipeline", scene]).arrays for scene in ("clean", "rounded_b")
    )
    for station, channels in exact.items():
        for name, samples in channels.items():
            np.testing.assert_allclose(rounded[station][name], samples.round(1) if name in B else samples)


def test_the_seed_draws_the_schedules():
    sources = [Source(1440, 1 / 60, seed) for seed in range(5)]
    for schedule in (cultural.traction_hours, sensors.noisy_hours):
        assert len({schedule(source, 0).tobytes() for source in sources}) == 5
