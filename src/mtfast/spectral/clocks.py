"""Clocks that drift or jump: each station's E is held against its own B, and its B against another station's.

A quick look at a few stretches passes a sound record. Otherwise `lags` gives a lag for each of many stretches, and
drifts and jumps are fitted to those. Each must then be shown to be a clock's: it turns every output by a phase in
proportion to frequency, and changes nothing else. Noise, the source and the earth do not do that.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtfast.base.times import intersection, length, to_ns
from mtfast.kernels.layout import Complexes, Doubles, Integers, Mask
from mtfast.model.clock import Clock, Term, added
from mtfast.spectral.lags import Lags, Pair, Sums, fitted, measured, overlap, phase_changes, scores
from mtfast.spectral.store import Key, Store

# Stretches, and the most windows of a level in each, so that the cost does not grow with the record.
_STRETCHES, _WINDOWS = 96, 64
_GLANCES, _GLANCE_WINDOWS = 6, 24  # the same for the quick look
_MOST_KNOWN = 0.8  # of the stretches; with fewer, the rest may hide a jump
_FEWEST_STRETCHES, _FEWEST_WINDOWS = 16, 12  # the second in a stretch of the finest level
_SHORTEST = 3  # stretches on each side of a jump; fewer may be outliers
_MOST_TERMS = 12
_PENALTY = 25.0  # in χ², for one more term: 5 standard errors
# Radians, at the frequencies that fix the lag, from which a change counts. In E it goes straight into the phase of Z,
# but a shallow change of the earth can give a few degrees. A remote's lag costs only coherence, and the source turns
# the field between far stations by tens of degrees.
_LEAST_IN_E, _LEAST_BETWEEN = 0.08, 0.4
_MOST_UNEXPLAINED = 0.35  # of the change in T, for it to count as a lag
# From so many radians on, a longer lag hardly changes T any further, so a larger share may be left.
_WRAPPED, _MOST_IF_WRAPPED = 2.0, 0.6
_SCATTER = 0.03  # relative error of T that more windows do not remove, since the source and the noise change


@dataclass(frozen=True)
class Correction:
    """For the `channels` of a station, to keep them in step with hx and hy of the station `against`."""

    station: str
    channels: tuple[str, ...]
    against: str
    clock: Clock = ()


def find_corrections(store: Store, referenced: bool) -> list[Correction]:
    """The first station's clock is the standard, unless it is not local (`referenced`) and the others outvote it."""
    magnetic = [name for name in store.stations if {"hx", "hy"} <= set(store.channels(name))]
    between = _shown(store, _links(store, magnetic, referenced))
    if not referenced and len(between) > 1:
        between = min(between, _shown(store, _links(store, magnetic[1:] + magnetic[:1], False)), key=len)
    within = [Correction(name, _electric(store, name), name) for name in magnetic if _electric(store, name)]
    return between + _shown(store, within)


def _electric(store: Store, station: str) -> tuple[str, ...]:
    return tuple(channel for channel in store.channels(station) if channel[0] == "e")


def _links(store: Store, magnetic: list[str], referenced: bool) -> list[Correction]:
    """Each station against one before it: the first that shares nearly as much time with it as any does."""
    others = [name for name in store.stations if name not in magnetic and _electric(store, name)]
    links = []
    for k, name in enumerate(magnetic + others):
        if earlier := magnetic[: min(k, 1) if referenced else k]:
            shared = np.array([length(intersection(store.spans[name], store.spans[one])) for one in earlier])
            links.append(
                Correction(name, store.channels(name), earlier[(shared >= 0.8 * shared.max()).argmax()])
            )
    return links


def _shown(store: Store, links: list[Correction]) -> list[Correction]:
    return [found for link in links if (found := _examined(store, link)).clock]


def refined(store: Store, corrections: list[Correction]) -> list[Correction]:
    """From a pass with these corrections, in which short periods are coherent again. The same if nothing is left."""
    return [_examined(store, one) for one in corrections]


def by_channel(corrections: list[Correction]) -> dict[Key, Clock]:
    """Channels that are held against corrected ones take their correction too, which comes earlier in the list."""
    clocks: dict[Key, Clock] = {}
    for one in corrections:
        for channel in one.channels:
            clocks[one.station, channel] = clocks.get((one.against, "hx"), ()) + one.clock
    return clocks


def _examined(store: Store, link: Correction) -> Correction:
    """With the clock that the store shows, which has been resampled by that of `link`."""
    outputs = ("hx", "hy") if {"hx", "hy"} <= set(link.channels) else _electric(store, link.station)
    rows = (
        [store.rows[link.against, name] for name in ("hx", "hy")],
        [store.rows[link.station, n] for n in outputs],
    )
    pair = Pair(store, *rows, _STRETCHES)
    count = min(pair.windows // _FEWEST_WINDOWS, _STRETCHES)
    if count < _FEWEST_STRETCHES:
        return link
    inside = link.against == link.station
    least = _LEAST_IN_E if inside else _LEAST_BETWEEN
    edges, centres = pair.time(np.linspace(0, 1, _GLANCES + 1)), pair.time(np.linspace(0, 1, _GLANCES))
    if not phase_changes(pair.sums(edges, centres, _GLANCE_WINDOWS), least / 4):
        return link
    # The lag at the start is taken as right. That of E counts from its record's start, wherever the remote's is.
    start = to_ns(store.stations[link.station].start) if inside else store.spans[link.station][0][0]
    clock, known = _fitted_clock(pair, count, start, least, link.clock)
    if (
        not clock and known < _MOST_KNOWN
    ):  # a lag too long for these windows, or a weak signal, needs longer stretches
        clock, _ = _fitted_clock(
            Pair(store, *rows, _FEWEST_STRETCHES), _FEWEST_STRETCHES, start, least, link.clock
        )
    return replace(link, clock=clock) if clock else link


def _fitted_clock(pair: Pair, count: int, start: int, least: float, applied: Clock) -> tuple[Clock, float]:
    """From `count` stretches, if it differs from what was `applied`; and the share of them whose lag is known."""
    marks = pair.time(np.linspace(0, 1, 2 * count + 1))
    edges, times = marks[::2], marks[1::2]
    sums = pair.sums(edges, times, _WINDOWS)
    lags = measured(sums)
    if np.count_nonzero(known := lags.weight > 0) < max(_FEWEST_STRETCHES / 2, count / 4):
        return (), 0.0
    before, omega = added(applied, times), _frequency(sums, lags)
    series = _Series(start, times[known], (before - lags.seconds)[known], lags.weight[known], omega)
    terms, foreign = _confirmed(series, _selected(series, least), sums, lags, before, least)
    zero, *sizes = series.solve(terms)[0].tolist()
    clock = [Term(t.start, t.seconds * size, t.rate * size) for t, size in zip(terms, sizes, strict=True)]
    for k, term in enumerate(clock):
        if term.seconds and terms[k] not in foreign:
            others = (*clock[:k], *clock[k + 1 :])
            clock[k] = term._replace(start=_jump_time(pair, lags, series, term, others, zero, applied))
    clock = [sized for term, sized in zip(terms, clock, strict=True) if term not in foreign]
    change = np.percentile(added(tuple(clock), times) - before, [5, 95])
    return tuple(sorted(clock)) if abs(change).max() * omega > least / 4 else (), float(known.mean())


def _frequency(sums: Sums, lags: Lags) -> float:
    """The rms of the angular frequencies that are coherent, each level by its share of explained power."""
    coherence = lags.fit.strength / (lags.fit.strength + sums.count.sum(axis=0)[:, None] + 1e-30)
    weight = (coherence**2).sum(axis=1)
    return float(np.sqrt((weight * sums.omega**2) @ sums.omega**2 / (weight @ sums.omega**2 + 1e-30)))


class _Series(NamedTuple):
    """The seconds to add to the stamps, in the stretches where they are known."""

    start: int
    times: Integers
    seconds: Doubles
    weight: Doubles
    omega: float

    def design(self, terms: list[Term]) -> Doubles:
        """[stretch, a constant and then each term]."""
        return np.transpose([np.ones(len(self.times)), *(added((term,), self.times) for term in terms)])

    def solve(self, terms: list[Term]) -> tuple[Doubles, Doubles]:
        """The sizes and weights of a fit with Cauchy weights, in which an outlier counts for little."""
        design, weight = self.design(terms), self.weight
        for _ in range(6):
            root = np.sqrt(weight)
            sizes = np.linalg.lstsq(design * root[:, None], self.seconds * root)[0]
            residual = self.seconds - design @ sizes
            squares = residual**2 * self.weight
            weight = self.weight / (1 + squares / (12 * np.median(squares) + 1e-30))
        return np.asarray(sizes, float), weight


def _selected(series: _Series, least: float) -> list[Term]:
    """Terms of unit size. They are added one by one, and then dropped while that improves the penalised fit."""
    times = series.times
    between = ((times[1:] - times[:-1]) // 2 + times[:-1])[_SHORTEST - 1 : 1 - _SHORTEST].tolist()
    line = Term(series.start, 0.0, 1.0)
    options = [
        line,
        *(Term(t, 1.0, 0.0) for t in between),
        *(Term(t, 0.0, 1.0) for t in between[_SHORTEST:-_SHORTEST]),
    ]
    columns = series.design(options)[:, 1:]
    places, is_jump = (
        times.searchsorted([t.start for t in options]),
        np.array([t.seconds > 0 for t in options]),
    )
    weight = np.minimum(series.weight, np.median(series.weight)) * _in_line(series)
    root = np.sqrt(weight / weight.sum())
    target, columns = series.seconds * root, columns * root[:, None]
    floor = (least / 8 / series.omega) ** 2  # a misfit that does no harm

    def rest(chosen: list[int]) -> tuple[Doubles, Doubles]:
        basis = np.linalg.qr(np.column_stack((root, columns[:, chosen])))[0]
        return target - basis @ (basis.T @ target), basis

    def cost(chosen: list[int]) -> float:
        residual = rest(chosen)[0]
        # A drift from the start has no time to be chosen, so it is the simpler account.
        return float(
            len(times) * np.log(residual @ residual + floor) + _PENALTY * (len(chosen) - (0 in chosen) / 2)
        )

    def with_best(chosen: list[int]) -> list[int]:
        residual, basis = rest(chosen)
        free = columns - basis @ (basis.T @ columns)
        gain = (residual @ free) ** 2 / ((free**2).sum(axis=0) + 1e-9 * (columns**2).sum(axis=0) + 1e-300)
        for k in chosen:  # two jumps need stretches between them, and two changes of rate twice as many
            gain[(is_jump == is_jump[k]) & (abs(places - places[k]) < _SHORTEST * (2 - is_jump[k]))] = -1
        return [*chosen, int(gain.argmax())]

    chosen, tried = [0], [[], [0]]
    for _ in range(min(_MOST_TERMS, len(times) // 6)):
        chosen = with_best(chosen)
        for _ in range(len(chosen) - 1):  # each term may move, now that it has company
            chosen = with_best([0, *chosen[2:]])
        tried.append(chosen)
    chosen = min(tried, key=cost)
    while chosen:
        fewer = [[k for k in chosen if k != dropped] for dropped in chosen]
        best = min([*fewer, *(with_best(own) for own in fewer)], key=cost)
        if cost(best) >= cost(chosen) - 1e-6:
            break
        chosen = best
    return [options[k] for k in dict.fromkeys(chosen)]


def _in_line(series: _Series) -> Doubles:
    """Per stretch, from 0 for an outlier or one that holds a jump, which would draw terms to itself, up to 1."""

    def running_median(values: Doubles) -> Doubles:
        return np.pad(
            np.median(sliding_window_view(values, 2 * _SHORTEST - 1), axis=1), _SHORTEST - 1, "edge"
        )

    steps, apart = np.diff(series.seconds), np.maximum(np.diff(series.times), 1)
    steps = steps - running_median(steps / apart) * apart
    level, sizes = np.append(0, steps.cumsum()), np.pad(abs(steps), 1, "edge")
    off = np.maximum(abs(level - running_median(level)), np.minimum(sizes[:-1], sizes[1:]))
    return np.asarray(1 / (1 + (off / (6 * np.percentile(sizes, 75) + 1e-9)) ** 4))


def _confirmed(
    series: _Series, terms: list[Term], sums: Sums, lags: Lags, before: Doubles, least: float
) -> tuple[list[Term], list[Term]]:
    """The terms to be fitted; and those of them that are no clock's.

    A term goes if it is too small to matter, or leaves too much of the change in T unexplained. But a step that marks
    another change, such as the onset of noise, stays in the fit, so that it does not bias the rest.
    """
    known = lags.weight > 0

    def spread(values: Doubles | Mask) -> Doubles:
        """Over all stretches."""
        full = np.zeros(len(known))
        full[known] = values
        return full

    while True:
        sizes, weight = series.solve(terms)
        design, root, failed, foreign = series.design(terms), np.sqrt(weight), {}, []
        for k, term in enumerate(terms, 1):
            others = np.delete(design, k, axis=1)
            # What this term does that the others cannot. The stretches where that is most and least are compared.
            own = design[:, k] - others @ np.linalg.lstsq(others * root[:, None], design[:, k] * root)[0]
            own *= sizes[k]
            sides = spread(own > own.max() / 3), spread(own < own.min() / 3)
            lag = before - spread(design @ sizes)
            after, without = (_difference(sums, sides, one, lags.signs) for one in (lag, lag + spread(own)))
            share, turn = np.inf, np.ptp(own) * series.omega
            allowed = (_MOST_UNEXPLAINED if turn < _WRAPPED else _MOST_IF_WRAPPED) ** 2
            # One dipole may be dead, but a turn of just one magnetic channel is the source's.
            shown = (without - after).sum() if least == _LEAST_IN_E else 2 * (without - after).min()
            if turn > least and shown > _PENALTY and min(side.sum() for side in sides) >= _SHORTEST:
                # Every output must agree, as far as it can tell: a resonance of the field lines turns only hx.
                each = after / (without + _PENALTY / 2 / allowed)
                share = max(each.max(), after.sum() / without.sum())
            if share > allowed:
                if term.seconds and after.sum() > _PENALTY:
                    foreign.append(term)
                else:
                    failed[term] = share
        if not failed:
            return terms, foreign
        terms = [term for term in terms if term != max(failed, key=failed.__getitem__)]


def _difference(sums: Sums, sides: tuple[Doubles, Doubles], lags: Doubles, signs: Doubles) -> Doubles:
    """Per output, χ² beyond chance between T of two sets of stretches. A real factor, as from a gain, is allowed."""
    one, other = (fitted(sums, side, lags, signs) for side in sides)
    hh = one.hh + other.hh

    def product(a: np.ndarray, b: np.ndarray) -> Doubles:
        return np.asarray(((a @ hh) * b.conj()).sum(axis=2).real)

    a, b = one.transfer, other.transfer
    distance = 2 - 2 * product(a, b) / np.sqrt(product(a, a) * product(b, b) + 1e-300)
    # Three of the four real numbers in a row of T are compared, each with a variance of 1 / (2 strength).
    variance = 1.5 * (1 / (one.strength + 1e-9) + 1 / (other.strength + 1e-9))
    told = variance < 0.3
    return np.asarray(np.maximum((told * (distance - variance) / (variance + _SCATTER**2)).sum(axis=0), 0))


def _likelihood(sums: Sums, score: Complexes, lags: Doubles) -> Doubles:
    """Per stretch, L with the term that depends on the overlap, so that a long lag and a short one compare."""
    near = overlap(sums, lags)
    return np.asarray(
        (near * (score * np.exp(1j * np.outer(lags, sums.omega))).real - near**2 * abs(score) / 2).sum(axis=1)
    )


def _jump_time(
    pair: Pair, lags: Lags, series: _Series, jump: Term, rest: Clock, zero: float, applied: Clock
) -> int:
    """Where the windows go over from the one lag to the other, in ever shorter stretches about the jump."""
    at = int(series.times.searchsorted(jump.start))
    low, high = series.times[at - 2], series.times[at + 1]
    if earlier := [term.start for term in applied if term.seconds and low < term.start < high]:
        return earlier[0]
    signs = lags.signs[lags.weight > 0][[at - 2, at + 1]]
    while True:
        marks = low + (np.linspace(0, 1, 2 * _STRETCHES + 1) * (high - low)).astype(np.int64)
        edges, times = marks[::2], marks[1::2]
        near = pair.sums(edges, times, _WINDOWS)
        score = scores(near, lags.fit)
        lag = added(applied, times) - added(rest, times) - zero
        old, new = (
            _likelihood(near, score @ signs[0], lag),
            _likelihood(near, score @ signs[1], lag - jump.seconds),
        )
        # Each stretch has one vote. Among equals, as in a gap, the jump is put last: a clock is set as a run starts.
        votes = np.append(0, np.cumsum(np.sign(old - new)))
        best = len(votes) - 1 - int(votes[::-1].argmax())
        if near.count.max() < _WINDOWS / 8:
            return int(edges[best])
        low, high = edges[max(best - 3, 0)], edges[min(best + 3, len(edges) - 1)]
