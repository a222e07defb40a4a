"""A result that is wrong must be flagged, for the reason that makes it so; and a sound one must not."""

import numpy as np
import pytest
from engine_cases import copies, quietly, record, station

import mtfast
from mtfast import synth
from mtfast.model.flags import Reason

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
SAMPLES = 2**17


def flagged(tf, reason, channel="ex"):
    return np.array([channel in dict(flags).get(reason, ()) for flags in tf.reasons])


def silently_wrong(tf, source):
    truth = source.truth(tf.period).z
    miss = np.linalg.norm(tf.z - truth, axis=2)
    wrong = (miss > 4 * np.linalg.norm(tf.z_err, axis=2)) & (miss > 0.05 * np.linalg.norm(truth, axis=2))
    assert wrong.any()
    return np.count_nonzero((wrong & tf.trusted.z.all(axis=2)).any(axis=1))


def steady_current(local, seed, size):
    return (
        size
        * np.diff(local["hx"]).std()
        * np.random.default_rng(seed).standard_normal(local["hx"].size).cumsum()
    )


@pytest.mark.parametrize("earth", synth.EARTHS)
@pytest.mark.parametrize("remote", [False, True])
def test_a_sound_earth_under_any_distortion_has_no_flag(earth, remote):
    source, rng = record(n_samples=SAMPLES, earth=earth), np.random.default_rng(len(earth))
    local, _ = copies(source)
    local["ex"], local["ey"] = (np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2))) @ [local["ex"], local["ey"]]
    tf = mtfast.process(station(local), source.remote if remote else None, max_period=2100)
    assert not any(tf.flags) and not tf.warnings


@pytest.mark.parametrize("angle", [0, 40, 110])
def test_a_source_that_never_stops_leaves_the_marks_of_its_near_field(angle):
    source = record(n_samples=SAMPLES)
    local, _ = copies(source)
    current, (c, s) = steady_current(local, angle, 10), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    for name, factor in {"hx": c, "hy": s, "ex": 20 * s + 5, "ey": -20 * c}.items():
        local[name] += factor * current
    tf = mtfast.process(station(local))
    assert flagged(tf, Reason.NEAR_FIELD).sum() > 8 and flagged(tf, Reason.NEAR_FIELD, "hz").any()
    assert silently_wrong(tf, source) == 0


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_a_wrong_unit_is_flagged_in_its_own_row(factor):
    local, _ = copies(record(n_samples=2**15))
    tf = mtfast.process(station(local | {"ey": factor * local["ey"]}))
    assert flagged(tf, Reason.IMPOSSIBLE_RHO, "ey").all() and not flagged(tf, Reason.IMPOSSIBLE_RHO).any()
    (advice,) = (text for text in tf.warnings if "no earth has" in text and "of ey," in text)
    if factor < 1e6:
        unit = advice.split("--units ey=")[1].split()[0]
        mended = mtfast.process(station(local | {"ey": factor * local["ey"]}, units={"ey": unit}))
        np.testing.assert_allclose(mended.z, mtfast.process(station(local)).z, rtol=1e-3)


@pytest.mark.parametrize("names", [["ex"], ["hx"], ["ex", "ey"]])
def test_a_reversed_sensor_is_flagged(names):
    local, _ = copies(record(n_samples=2**15))
    tf = mtfast.process(station(local | {name: -local[name] for name in names}))
    assert flagged(tf, Reason.REVERSED).all() and not tf.trusted.z.any()


def test_distortion_that_turns_one_row_around_is_no_reversed_sensor():
    local, _ = copies(record(n_samples=2**15, earth="halfspace"))
    local["ex"], local["ey"] = np.array([[-1, 0.8], [-2, 1]]) @ [local["ex"], local["ey"]]
    tf = mtfast.process(station(local))
    assert not flagged(tf, Reason.REVERSED).any() and "reversed" not in " ".join(tf.warnings)


@pytest.mark.parametrize("delay", [-2, 1, 7])
def test_a_delay_of_e_is_flagged_and_its_advice_mends_it(delay):
    source = record(n_samples=SAMPLES)
    local, _ = copies(source)
    late = {name: np.roll(x, delay * (name[0] == "e"))[10:-10] for name, x in local.items()}
    tf = mtfast.process(station(late))
    assert flagged(tf, Reason.PHASE_AGAINST_SLOPE)[:6].all() and silently_wrong(tf, source) <= 1
    (advice,) = (text for text in tf.warnings if "{delay=" in text)
    found = float(advice.split("{delay=")[1].split("}")[0])
    assert found == pytest.approx(delay, rel=0.1, abs=0.2)
    mended = mtfast.process(station(late, responses=dict.fromkeys(("ex", "ey"), {"delay": found})))  # noqa: RUF024
    assert not flagged(mended, Reason.PHASE_AGAINST_SLOPE).any()


def test_parts_that_disagree_are_flagged():
    source = record(n_samples=SAMPLES, change=("2024-01-01T18:00", 2.0))
    tf = mtfast.process(source.local, source.remote, robust=False)
    assert (
        flagged(tf, Reason.PARTS_DISAGREE)[:10].all() and not flagged(tf, Reason.PARTS_DISAGREE, "hz").any()
    )


def test_a_measured_bias_is_flagged_unless_it_is_taken_out():
    source = record("b_noise")
    standard, default = (mtfast.process(source.local, method=method) for method in ("standard", None))
    assert flagged(standard, Reason.BIASED)[:10].all() and not flagged(default, Reason.BIASED).any()


def test_a_remote_that_shares_steady_noise_is_flagged():
    source = record()
    local, remote = copies(source)
    for seed, name in enumerate(("hx", "hy")):
        current = steady_current(local, seed, 0.5)
        local[name], remote[name] = local[name] + current, remote[name] + current
    tf = mtfast.process(station(local), station(remote, "RM1"))
    assert flagged(tf, Reason.SHARED_NOISE)[:10].all()


def test_coarse_b_is_flagged_where_the_signal_is_below_its_step_unless_a_remote_leads():
    source = record(("boulder",), SAMPLES)
    local, _ = copies(source)
    coarse = station(local | {name: local[name].round() for name in ("hx", "hy")})
    alone = flagged(mtfast.process(coarse), Reason.COARSE_B)
    assert alone[:3].all() and not alone[12:].any()
    assert not flagged(mtfast.process(coarse, source.remote, method="remote"), Reason.COARSE_B).any()


def test_one_polarisation_is_flagged():
    local, _ = copies(record(n_samples=2**15))
    tf = mtfast.process(station(local | {"hy": 0.7 * local["hx"] + 0.03 * local["hy"]}))
    assert flagged(tf, Reason.POLARISED_B).all()


@pytest.mark.parametrize("follows_the_source", [False, True])
def test_an_uneven_source_is_told_from_a_noisy_hz(follows_the_source):
    local, _ = copies(record())
    steps = np.diff(local["hx"], prepend=local["hx"][0])
    unrelated = np.roll(steps, 700).cumsum() if follows_the_source else steady_current(local, 0, 1)
    tf = mtfast.process(station(local | {"hz": local["hz"] + 0.8 * unrelated}), max_period=100)
    assert flagged(tf, Reason.UNEVEN_SOURCE).tolist() == [follows_the_source] * len(tf.period)


def test_the_admittance_estimate_has_a_coherency_flag():
    local, _ = copies(record(n_samples=2**15, earth="halfspace"))
    noise = 3 * np.diff(local["ex"]).std() * np.random.default_rng(0).standard_normal(2**15)
    tf = quietly(mtfast.process, station(local | {"ex": local["ex"] + noise}), method="admittance")
    assert flagged(tf, Reason.LOW_COHERENCY)[:3].all()
