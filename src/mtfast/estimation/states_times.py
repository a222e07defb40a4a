"""When the state of an instrument may have changed: a scan of the blocks, and then the time of a change to a window."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtfast.base.medians import median
from mtfast.base.stretches import edges_of
from mtfast.base.times import Span
from mtfast.estimation.states_fit import FEWEST_BLOCKS, Blocks, Fits, Row, State
from mtfast.estimation.window_terms import SAMPLED, per_window, predicted_terms, residual_terms, sampled
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING, TILE, Complexes, Doubles, Integers
from mtfast.kernels.quiet import clearest_stretches

_CLIP = 3.0  # standard deviations: no single block can make a step
_STEP = 4.5  # standard deviations, which one of a few thousand trials seldom reaches
_FEW_LENGTHS = np.isin(np.arange(SAMPLED), (3, 5, 8, 13, 21, 34, 55, 89))  # that stand for all, at first
_BIASES = 1.5  # a step within so many changes of the bias would not be confirmed
_NO_COHERENCE, _COHERENCE = 0.1, 0.3  # squared
_MOST_CUTS = 5  # that are proposed at a time, the clearest first
_DOUBT = 12.0  # ln of the likelihood ratio that rules a time out: high, as neighbouring windows vote alike
_LEAST_VARIANCE = 0.25  # of a vote, so that no one window rules a time out
_LONG_CONSTANT = 0.025  # of the record. A shorter one is a gap like any other
_FITS = 0.1  # a window whose residual is a smaller part of its power fits as well as any
_NEAR = 48  # windows on each side, that must show at least half of a change for it to be sudden


class Cut(NamedTuple):
    """In nanoseconds: a change's likeliest time, and the span in which it must lie."""

    time: int
    earliest: int
    latest: int


def proposed(level: Blocks, rows: Sequence[Row], known: Sequence[int]) -> list[int]:
    """Further times at which an element of a row, or its coherence, steps. Not all are faults of an instrument."""
    fits, times, least = level.scan, level.middles, _CLIP * np.array([row.accuracy for row in rows])
    parts, cuts = list(pairwise([0, *times.searchsorted(known).tolist(), len(times)])), list[int]()
    while parts and len(cuts) < _MOST_CUTS:
        first, stop = parts.pop(0)
        part = Fits(fits.table[..., first:stop])
        if stop - first >= 2 * FEWEST_BLOCKS and (found := _clearest(part, least)):
            cuts += [first + k for k in found]
            parts += pairwise([first, *(first + k for k in found), stop])
    return [int(times[k - 1] + (times[k] - times[k - 1]) // 2) for k in cuts]


def _clearest(fits: Fits, least: Doubles) -> list[int]:
    """The inner ends of the stretch of one band's blocks that differs most from the rest, if a fault could be why.

    Each row has seven series: the real and imaginary parts of its elements, and its three coherences.
    """
    values, count = fits.elements[0], fits.table.shape[-1]
    middle = median(values)[..., None]
    size = np.sqrt((middle**2).sum(axis=1, keepdims=True))
    smallest = least[:, 0, None, None] * size + least[:, 1, None, None]
    # Differences of neighbours give the scatter, whatever steps there are.
    scatter = np.fmax(median(np.diff(values) ** 2)[..., None], fits.variance[0][:, [0, 1, 0, 1]] / 2)
    scores = ((values - middle) / np.sqrt(scatter + (smallest / _CLIP) ** 2)).clip(-_CLIP, _CLIP)
    scores = np.concatenate((scores, np.sign(fits.coherence[0] - _NO_COHERENCE) * _CLIP / 2), axis=1)
    scores, stretches = np.ascontiguousarray(scores).reshape(-1, count), np.empty((7 * len(values), 3))
    clearest_stretches(scores.copy(), _FEW_LENGTHS, FEWEST_BLOCKS, stretches)
    steps = stretches[:, 0]
    clear = np.count_nonzero(steps > min(_STEP, 0.8 * count**0.5))  # no step can exceed √count
    for series in np.argsort(-steps)[:clear].tolist():
        clearest_stretches(scores[series, None], np.ones(count, bool), FEWEST_BLOCKS, stretches)
        (row, k), (first, stop) = divmod(series, 7), stretches[0, 1:].astype(int).tolist()
        inside = np.zeros(count, bool)
        inside[first:stop] = True
        own = np.array((values[row, k] if k < 4 else fits.coherence[0, row, k - 4], fits.bias[0, row]))
        (one, bias), (other, other_bias) = median(own[:, inside]), median(own[:, ~inside])
        if k < 4:  # noise in the inputs moves a row too, by as much as its bias
            possible = abs(one - other) > smallest[row] + _BIASES * size[row] * abs(bias - other_bias)
        else:
            possible = min(one, other) < _NO_COHERENCE and max(one, other) > _COHERENCE
        if possible:
            return [first, stop] if first else [stop]
    return []


def dated(
    levels: Sequence[Blocks], states: tuple[State, State], rows: list[int], span: Span, guess: int, dead: bool
) -> tuple[Cut, bool]:
    """The time in a span at which these rows pass from one state to the other, and whether they do so at once.

    Each window of every level votes for the state that leaves it the smaller residual.
    """
    ballots, edges = [], np.cumsum([0, *(len(level.bands) for level in levels)])
    for level, (first, stop) in zip(levels, pairwise(edges), strict=True):
        ballot = _Ballot(level, states[0].z[first:stop, rows], states[1].z[first:stop, rows], rows, dead)
        ballots += [own] if (own := ballot.calibrated(span, guess)) else []
    if not ballots:
        return Cut(guess, guess, guess), False
    while True:  # closing in, until every window near the change has voted
        times, *counted = map(np.concatenate, zip(*(ballot.cast(span) for ballot in ballots), strict=True))
        order = times.argsort(kind="stable")
        votes, leans, fulls = np.array(counted)[:, order]
        bounds = [span[0], *times[order].tolist(), span[1]]
        lead = np.concatenate(([0], np.cumsum(-votes)))  # of a change before each window, and after the last
        k, possible = int(lead.argmax()), np.flatnonzero(lead >= lead.max() - _DOUBT)
        closer = bounds[max(possible[0] - _NEAR, 0)], bounds[min(possible[-1] + 1 + _NEAR, len(bounds) - 1)]
        if len(ballots[0].level.within(span)) <= SAMPLED or 2 * (closer[1] - closer[0]) > span[1] - span[0]:
            break
        span = closer
    near = max(min(_NEAR, k // 4, (len(votes) - k) // 4), WIDTH)
    before, after = (  # where these windows lie, from −1 in the old state to 1 in the new
        leans[own].sum() / fulls[own].sum() for own in (slice(max(k - near, 0), k), slice(k, k + near))
    )
    time = bounds[k] + (bounds[k + 1] - bounds[k]) // 2
    return Cut(time, bounds[possible[0]], bounds[possible[-1] + 1]), bool(after - before > 1)


class _Ballot(NamedTuple):
    level: Blocks
    old: Complexes  # [band, row, 2]
    new: Complexes
    rows: list[int]
    dead: bool  # a channel is, in one of the states
    middle: float = 0.0  # the leaning that favours neither state
    half: float = 1.0  # of the difference between the usual leanings of the two
    misfit: float = 1.0  # the usual one, in the state that fits worse
    worth: float = 1.0  # the factor that makes a vote the logarithm of a likelihood ratio

    def calibrated(self, span: Span, guess: int) -> "_Ballot | None":
        """On the windows to each side of a rough time. None if this level cannot tell the states apart."""
        times, (leans, _, misfits) = self._windows(span)
        sides = times < guess, times >= guess
        if min(side.sum() for side in sides) < WIDTH:
            return None
        low, high = (float(median(leans[side])) for side in sides)
        misfit = max(float(median(misfits[side])) for side in sides)
        # A loud dead channel fits both states equally ill, so there no leaning at all is a vote for it.
        middle = (high + low) / 2 if self.dead else 0.0
        ballot = self._replace(middle=middle, half=(high - low) / 2, misfit=misfit)
        votes = ballot._votes(leans, misfits)
        before, after = (votes[side] for side in sides)
        # Noise favours the state with the smaller z, so a level is worth only what it shows on its weaker side.
        mean = float(min(-before.mean(), after.mean()))
        worth = 2 * mean / float(max(before.var(), after.var()) + _LEAST_VARIANCE)
        return ballot._replace(worth=worth) if low < middle < high and mean > 0 else None

    def cast(self, span: Span) -> tuple[Integers, Doubles, Doubles, Doubles]:
        """The times of some windows; and their votes, leanings and full leanings, each times this level's worth."""
        times, (leans, fulls, misfits) = self._windows(span)
        return times, self.worth * self._votes(leans, misfits), self.worth * leans, self.worth * fulls

    def _windows(self, span: Span) -> tuple[Integers, Doubles]:
        """The times of some windows, and three means over the bands and rows. With r a state's residual, they are

        the leaning        (r_old − r_new) / (r_old + r_new)
        the full leaning   |(z_new − z_old) H|² / (r_old + r_new), which is that expected in the new state
        the misfit         the lesser r, over the output's power
        """
        blocks = sampled(self.level.within(span))
        if not blocks.size or np.isnan(self.old + self.new).all():
            return np.empty(0, np.int64), np.empty((3, 0))
        powers = self.level.powers(blocks, self.level.bands)[:, self.rows]
        old, new = (abs(per_window(powers, residual_terms(z))) for z in (self.old, self.new))
        apart = abs(per_window(powers, predicted_terms(self.new - self.old)))
        misfit = np.minimum(np.minimum(old, new) / powers[:, :, 8], 1)
        each = np.array(((old - new) / (old + new), apart / (old + new), misfit))
        means = np.nansum(each, axis=(1, 2), dtype=np.float64) / np.isfinite(each).sum(axis=(1, 2))
        times = self.level.times(blocks[:, None], np.arange(WIDTH)).ravel()
        counted = np.isfinite(means).all(axis=0) & (times > span[0]) & (times < span[1])
        return times[counted], means[:, counted]

    def _votes(self, leans: Doubles, misfits: Doubles) -> Doubles:
        """From −1 for the old state to 1 for the new. A window that fits neither has little to say."""
        weights = np.minimum((self.misfit + _FITS) / (misfits + _FITS), 1) ** 3
        weights *= 1 if self.dead else 1 - misfits
        return np.asarray(np.clip((leans - self.middle) / self.half, -1, 1) * weights)


def constant_spans(level: Blocks, rows: Sequence[int]) -> Iterator[tuple[int, Span]]:
    """The long spans in which one of a station's rows is constant, while another of them has a signal."""
    start = level.first_tile * TILE
    for row in rows:
        if not (constant := level.level.constant(row)[start : start + level.grades.shape[1]]).any():
            continue
        present = level.grades[list(rows)] < MISSING
        own = present[rows.index(row)]
        counted = own | constant & present.any(axis=0)  # a gap neither begins nor ends such a span
        least = max(_LONG_CONSTANT * np.count_nonzero(counted), FEWEST_BLOCKS * WIDTH)
        times = level.times(np.arange(own.size // WIDTH)[:, None], np.arange(WIDTH)).ravel()[counted]
        times = np.concatenate(([-(2**63)], times, [2**63 - 1]))
        for first, stop in edges_of(~own[counted]):
            if stop - first >= least:
                yield row, (int(times[first]), int(times[stop + 1]))
