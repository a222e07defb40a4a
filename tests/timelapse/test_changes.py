"""The test for a change, on curves whose noise is known."""

import numpy as np
import pytest

from mtfast.timelapse.changes import detection_limits, find_changes
from mtfast.timelapse.curves import Curve


def changes(rng, level, scatter=1.0, significance=0.01, curves=12):
    """`level` is added to the first curve, in units of its error. The errors rest on 20 blocks."""
    shape = curves, len(level)
    true = np.exp(0.5 * rng.standard_normal(shape))
    values = scatter * np.sqrt(true / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    values[0] += level
    variances = np.where(np.isnan(values), np.nan, true * rng.gamma(20, 1 / 20, shape))
    series = [Curve(f"e{k}", 1, 10, values[k], variances[k]) for k in range(curves)]
    return find_changes(series, np.arange(len(level)).astype("datetime64[D]"), significance)


def spans(found):
    return [(change.time.astype(int), change.settled.astype(int)) for change in found]


@pytest.mark.parametrize(("slices", "scatter"), [(2, 1), (12, 1), (52, 1), (12, 3), (365, 3)])
def test_false_alarms_are_no_more_frequent_than_stated_even_with_errors_too_small(slices, scatter):
    rng = np.random.default_rng(slices)
    assert sum(bool(changes(rng, np.zeros(slices), scatter, 0.05)) for _ in range(200)) <= 10


def test_a_step_too_small_for_one_slice_is_found_from_many():
    rng = np.random.default_rng(0)
    for _ in range(20):
        ((time, _),) = spans(changes(rng, 1.0 * (np.arange(365) >= 200)))
        assert abs(time - 200) <= 10


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        ([0] * 6 + [1] * 6, [(6, 6)]),
        ([0] * 11 + [1], [(11, 11)]),
        ([0] * 5 + [0.5] + [1] * 6, [(5, 6)]),
        ([0] * 5 + [1] + [0] * 6, [(5, 5), (6, 6)]),
        ([0] * 3 + [1j] * 5 + [-1] * 4, [(3, 3), (8, 8)]),
        ([0] * 5 + [np.nan] * 2 + [1] * 5, [(7, 7)]),
    ],
)
def test_steps_are_placed(level, expected):
    assert spans(changes(np.random.default_rng(1), 30 * np.array(level))) == expected


@pytest.mark.parametrize("phase", [0, 0.8, 1.6])
def test_a_seasonal_swing_is_not_taken_for_scatter(phase):
    assert changes(np.random.default_rng(2), 20 * np.sin(2 * np.pi * np.arange(12) / 12 + phase))


def test_a_step_at_the_detection_limit_is_just_significant():
    def curve(size):
        return [Curve("Tx", 1, 10, size * (np.arange(16) >= 8) + 0j, np.full(16, 0.01))]

    limit, days = detection_limits(curve(0), 0.01)["Tx"], np.arange(16).astype("datetime64[D]")
    assert [spans(find_changes(curve(k * limit), days, 0.01)) for k in (0.99, 1.01)] == [[], [(8, 8)]]
