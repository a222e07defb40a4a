import numpy as np
import pytest
from engine_cases import record, station

import mtfast
from examples.published_effects import railway_stations, steady_field, with_noise
from mtfast import synth

LENGTH = 2**16


def test_order_and_reasons():
    rng = np.random.default_rng(0)
    field = steady_field(rng, LENGTH)

    def remote(name, ratio=0.01, **options):
        return station(with_noise(field, rng, hx=ratio, hy=ratio), name, **options)

    candidates = [
        remote("later", clock_offset=10**6),
        remote("hour off", clock_offset=3600),
        station({"hx": field["hx"]}, "no hy"),
        station({"hx": field["hx"], "hy": 0 * field["hy"]}, "dead"),
        station(steady_field(rng, LENGTH), "unrelated"),
        remote("brief", stop=LENGTH // 4),
        remote("noisy", 0.7),
        remote("good"),
    ]
    ranking = mtfast.rank_remotes(station(with_noise(field, rng, ex=0.1, ey=0.1, hx=0.1, hy=0.1)), candidates)
    assert (
        [one.name for one in ranking if one.usable]
        == ["good", "noisy", "brief"]
        == [c.name for c in ranking][:3]
    )
    found = {one.name: one for one in ranking}
    expected = {"later": "share no time", "hour off": "3600 s ahead", "no hy": "has no calibrated hy"}
    expected |= {"dead": "no usable data in hy", "unrelated": "little coherence", "brief": "covers 25%"}
    for name, text in expected.items():
        assert text in " ".join(found[name].faults)
    assert found["good"].faults == found["noisy"].faults == ()
    assert found["hour off"].lag == pytest.approx(3600, abs=0.5) and found["good"].lag is None
    assert ranking.by_range[10, 100][:3] == ("good", "noisy", "brief")


def test_the_best_remote_can_differ_between_ranges():
    rng = np.random.default_rng(1)
    field, white = steady_field(rng, LENGTH), 100 * rng.standard_normal((2, LENGTH))
    hissing = station({"hx": field["hx"] + white[0], "hy": field["hy"] + white[1]}, "hissing")
    even = station(with_noise(field, rng, hx=0.6, hy=0.6), "even")
    ranges = mtfast.rank_remotes(station(field), [hissing, even]).by_range
    assert ranges[1, 10][0] == "even" and ranges[100, 1000][0] == "hissing"


def test_a_remote_that_shares_noise_loses_although_it_is_more_coherent():
    with mtfast.spectra(railway_stations()) as spectra:
        far, near = mtfast.rank_remotes(spectra)
    assert (far.name, near.name) == ("FAR", "NEAR")
    assert near.result.quality["hx"].coherency.mean() > far.result.quality["hx"].coherency.mean()
    assert near.shares_noise[:10].all() and not far.shares_noise.any()


@pytest.mark.parametrize("coupling", [1, 0.3, -0.5])
def test_the_remote_that_shares_noise_is_told_on_either_side_of_the_source(coupling):
    clean, noisy = (
        synth.generate(n_samples=LENGTH, scene=scene, remotes=2).arrays for scene in ("clean", "railway")
    )
    near = {c: x + coupling * (noisy["LOC"][c] - clean["LOC"][c]) for c, x in clean["RM2"].items()}
    one, other = mtfast.rank_remotes(
        station(noisy["LOC"]), [station(near, "near"), station(clean["RM1"], "far")]
    )
    assert one.name == "far" and not one.shares_noise.any() and other.shares_noise.sum() > 5


def test_distance_against_the_safe_distance():
    source = record(n_samples=LENGTH, earth="halfspace")
    (one,) = mtfast.rank_remotes(source.local, source.remote)
    assert one.distance == pytest.approx(393, abs=1)  # 6 √(100 T) km at T = 43 s
    assert "same noise source at 47 to" in one.reasons[-1]


def test_when_no_candidate_shares_time():
    local = record(n_samples=LENGTH).local
    ranking = mtfast.rank_remotes(
        local, [station(record(n_samples=LENGTH).arrays["RM1"], clock_offset=10**6)]
    )
    assert not ranking[0].usable and "not usable" in str(ranking) and ranking.by_range == {}
