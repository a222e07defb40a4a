"""The algebra of spans, against sets of integers."""

from itertools import pairwise

import numpy as np
import pytest

from mtfast.base.times import intersection, length, overlapping, union, union_of_rows


def members(spans):
    return {i for start, stop in spans for i in range(start, stop)}


def is_canonical(spans):
    """In order, none empty, and none meeting the next."""
    return all(a < b for a, b in pairwise(edge for span in spans for edge in span))


@pytest.mark.parametrize("seed", range(4))
def test_spans_behave_as_the_sets_that_they_cover(seed):
    rng = np.random.default_rng(seed)

    def draw():  # empty, reversed, nested, equal and adjoining spans are all common
        starts = rng.integers(-15, 15, rng.integers(7)).tolist()
        return [(start, start + int(rng.integers(-2, 10))) for start in starts]

    for _ in range(500):
        a, b, c = draw(), draw(), draw()
        given, either, both = (a[:], b[:]), union(a + b), intersection(a, b)
        assert members(either) == members(a) | members(b) and is_canonical(either)
        assert members(both) == members(a) & members(b) and is_canonical(both)
        assert length(a) == len(members(a))
        assert length(either) + length(both) == length(a) + length(b)
        assert intersection(iter(b), iter(a)) == both
        assert intersection(either, c) == union(intersection(a, c) + intersection(b, c))
        assert (a, b) == given
        if rows := [span for span in a + b if members([span])]:
            assert list(map(tuple, union_of_rows(np.array(rows)).tolist())) == either
        for span in union(c):
            assert overlapping(either, span) == [own for own in either if members([own]) & members([span])]


def test_nanoseconds_stay_exact_beyond_64_bits():
    everything = [(-(2**63), 2**63)]
    assert intersection(everything, [(2**62 + 1, 2**62 + 2)]) == [(2**62 + 1, 2**62 + 2)]
    assert length(everything) == 2**64
