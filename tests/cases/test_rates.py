"""Stations and runs whose rates and clocks differ."""

import numpy as np
import pytest
from cases.fields import START, Field, after, assert_true, between
from numpy.testing import assert_allclose

import mtfast
from mtfast import Station

FIELD = Field()
BASE = FIELD.arrays()
PAIR = ("hx", "hy")
REMOTE = FIELD.station(PAIR, name="remote")


def assert_in_step(tf, shortest=6, longest=300):
    """The true Z, and an inter-station tensor within 0.2 % and 0.1° of the identity."""
    assert_true(tf, shortest, longest)
    assert abs(tf.interstation[between(tf, shortest, longest)] - np.eye(2)).max() < 0.002


def part(first, stop):
    return Station.from_arrays({name: data[first:stop] for name, data in BASE.items()}, 1, after(first))


@pytest.mark.parametrize(
    ("rate", "offset", "shortest"),
    [(0.5, 0, 12), (0.5, 1, 12), (10, 0.03, 6), (8, 0, 6), (1, 0.5, 6), (1, -0.27, 6)],
)
def test_a_station_against_a_one_second_remote(rate, offset, shortest):
    assert_in_step(mtfast.process(FIELD.station(rate=rate, offset=offset), remote=REMOTE), shortest)


def test_a_one_second_station_against_a_one_minute_remote():
    field = Field(seconds=60 * 2**13)
    remote = field.station(PAIR, rate=1 / 60, offset=30)
    assert_in_step(mtfast.process(field.station(), remote=remote), 360, 3000)


@pytest.mark.parametrize(("rate", "seconds"), [(150, 8000), (10.00064, 25_000)])
def test_sample_k_lies_at_start_plus_k_over_the_rate(rate, seconds):
    """Over this span, 10.00064 Hz gains 1.6 s on 10 Hz."""
    field = Field(seconds)
    tf = mtfast.process(field.station(rate=rate), remote=field.station(PAIR))
    assert_in_step(tf, 6, seconds / 500 + 10)


def test_a_declared_clock_offset_brings_the_stations_into_step():
    true_times = FIELD.arrays(offset=5.3)
    declared = Station.from_arrays(true_times, 1, START, clock_offset=5.3)
    assert_in_step(mtfast.process(declared, remote=REMOTE))


def test_runs_at_several_rates_give_one_result():
    field = Field(highest=3)
    burst = {name: data[: 8 * 4000] for name, data in field.arrays(rate=8).items()}
    slow = {name: data[4000:] for name, data in field.arrays().items()}
    runs = [Station.from_arrays(burst, 8, START), Station.from_arrays(slow, 1, after(4000))]
    tf = mtfast.process(Station.concat(runs))
    assert (np.diff(tf.period) > 0).all()
    assert_true(tf, 0.8, 300)


def test_five_hundred_abutting_runs_give_the_result_of_one():
    pieces = Station.concat(part(first, first + 131) for first in range(0, 65_500, 131))
    assert len(pieces.runs) == 500
    tf, whole = mtfast.process(pieces), mtfast.process(part(0, 65_500))
    assert_allclose(tf.period, whole.period)
    assert_allclose(tf.z, whole.z, rtol=1e-4, atol=1e-5)


def test_runs_that_overlap_count_once():
    tf, whole = (
        mtfast.process(Station.concat([part(0, 40_000), part(20_000, 65_000)])),
        mtfast.process(part(0, 65_000)),
    )
    assert_allclose(tf.z_err, whole.z_err, rtol=1e-3)
