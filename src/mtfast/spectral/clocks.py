"""Clocks that drift or jump: each station's E is held against its own B, and its B against another station's.

A quick look at a few stretches passes a sound record. Otherwise `lags` gives a lag for each of many stretches, and
drifts and jumps are fitted to those. Each must then be shown to be a clock's: it turns every output by a phase in
proportion to frequency, and changes nothing else. Noise, the source and the earth do not do that.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtfast.base.times import intersection, length, to_ns
from mtfast.kernels.layout import Doubles, Integers, Mask
from mtfast.model.clock import Clock, Term, added
from mtfast.spectral.lags import Lags, Pair, Sums, fitted, measured, phase_changes, scores
from mtfast.spectral.store import Key, Store

# Stretches, and the most windows of a level in each, so that the cost does not grow with the record.
_QUICK, _FULL = (6, 24), (96, 64)
_FEWEST_STRETCHES, _FEWEST_WINDOWS = 16, 12  # the second in a stretch of the finest level
_SHORTEST = 3  # stretches on each side of a jump; fewer may be outliers
_MOST_TERMS = 12
_PENALTY = 25.0  # in χ², for one more term: 5 standard errors
# Radians, at the frequencies that fix the lag, from which a change counts. In E it goes straight into the phase of Z,
# but a shallow change of the earth can give a few degrees. A remote's lag costs only coherence, and the source turns
# the field between far stations by tens of degrees.
_LEAST_IN_E, _LEAST_BETWEEN = 0.08, 0.4
_MOST_UNEXPLAINED = 0.35  # of the change in T, for it to count as a lag
_SCATTER = 0.03  # relative error of T that more windows do not remove, since the source and the noise change


@dataclass(frozen=True)
class Correction:
    """For the `channels` of a station, to keep them in step with hx and hy of the station `against`."""

    station: str
    channels: tuple[str, ...]
    against: str
    clock: Clock = ()


def find_corrections(store: Store, referenced: bool) -> list[Correction]:
    """With `referenced`, the first station is local, and its clock is the standard."""
    magnetic = [name for name in store.stations if {"hx", "hy"} <= set(store.channels(name))]
    links = []
    for name in store.stations:
        channels = store.channels(name)
        electric = tuple(channel for channel in channels if channel[0] == "e")
        if electric and name in magnetic:
            links.append(Correction(name, electric, name))
        earlier = magnetic[: magnetic.index(name)] if name in magnetic else magnetic if electric else []
        if earlier := earlier[:1] if referenced else earlier:
            shared = [length(intersection(store.spans[name], store.spans[other])) for other in earlier]
            # The first that covers nearly as much as any, so that most stations have the same standard.
            against = next(
                other for other, own in zip(earlier, shared, strict=True) if own >= 0.8 * max(shared)
            )
            links.append(Correction(name, channels, against))
    return [found for link in links if (found := _examined(store, link, quick=True)).clock]


def refined(store: Store, corrections: list[Correction]) -> list[Correction]:
    """From a pass with these corrections, in which short periods are coherent again. The same if nothing is left."""
    return [_examined(store, one, quick=False) for one in corrections]


def by_channel(corrections: list[Correction]) -> dict[Key, Clock]:
    """A station that is held against a corrected one takes that one's correction too."""
    clocks: dict[Key, Clock] = {}
    for one in sorted(corrections, key=lambda one: one.against == one.station):
        for channel in one.channels:
            clocks[one.station, channel] = clocks.get((one.against, "hx"), ()) + one.clock
    return clocks


def _examined(store: Store, link: Correction, quick: bool) -> Correction:
    outputs = [name for name in link.channels if name[0] == "e"]
    outputs = ["hx", "hy"] if {"hx", "hy"} <= set(link.channels) else outputs
    inputs = [store.rows[link.against, name] for name in ("hx", "hy")]
    pair = Pair(store, inputs, [store.rows[link.station, name] for name in outputs], _FULL[0])
    count = min(pair.windows // _FEWEST_WINDOWS, _FULL[0])
    if count < _FEWEST_STRETCHES:
        return link
    least = _LEAST_IN_E if link.against == link.station else _LEAST_BETWEEN
    edges, centres = pair.time(np.linspace(0, 1, _QUICK[0] + 1)), pair.time(np.linspace(0, 1, _QUICK[0]))
    if not phase_changes(pair.sums(edges, centres, _QUICK[1]), least / 4):
        return link
    marks = pair.time(np.linspace(0, 1, 2 * count + 1))
    edges, times = marks[::2], marks[1::2]
    sums = pair.sums(edges, times, _FULL[1])
    lags = measured(sums)
    if np.count_nonzero(known := lags.weight > 0) < _FEWEST_STRETCHES / 2:
        return link
    # The lag at the start is taken as right. That of E counts from its record's start, wherever the remote's is.
    start = (
        to_ns(store.stations[link.station].start)
        if link.against == link.station
        else store.spans[link.station][0][0]
    )
    before = added(link.clock, times)
    series = _Series(
        start, times[known], (before - lags.seconds)[known], lags.weight[known], _frequency(sums, lags)
    )
    terms = _confirmed(series, _selected(series, least), sums, lags, before, least)
    clock = tuple(
        Term(_jump_time(pair, sums, lags, series, terms, term, link.clock), size, 0.0)
        if term.seconds
        else term._replace(rate=size)
        for term, size in zip(terms, series.solve(terms)[0][1:].tolist(), strict=True)
    )
    change = np.percentile(added(clock, times) - before, [5, 95])
    return (
        replace(link, clock=tuple(sorted(clock)))
        if clock and abs(change).max() * series.omega > least / 4
        else link
    )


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
    options = [line, *(Term(t, 1.0, 0.0) for t in between), *(Term(t, 0.0, 1.0) for t in between[2:-2])]
    columns = series.design(options)[:, 1:]
    # A running median leaves lines and steps, and takes out the outliers, which would draw the first terms.
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(series.seconds, 2, "reflect"), 5)
    off = abs(series.seconds - np.median(nearby, axis=1))
    weight = np.minimum(series.weight, np.median(series.weight))
    weight = weight / (1 + (off / (6 * np.median(abs(np.diff(series.seconds))) + 1e-30)) ** 4)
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


def _confirmed(
    series: _Series, terms: list[Term], sums: Sums, lags: Lags, before: Doubles, least: float
) -> list[Term]:
    """Without the terms that are too small to matter, or that leave too much of the change in T unexplained."""
    known = lags.weight > 0

    def spread(values: Doubles | Mask) -> Doubles:
        """Over all stretches."""
        full = np.zeros(len(known))
        full[known] = values
        return full

    while terms:
        sizes, weight = series.solve(terms)
        design, root, shares = series.design(terms), np.sqrt(weight), []
        for k in range(1, len(sizes)):
            others = np.delete(design, k, axis=1)
            # What this term does that the others cannot. The stretches where that is most and least are compared.
            own = sizes[k] * (
                design[:, k] - others @ np.linalg.lstsq(others * root[:, None], design[:, k] * root)[0]
            )
            sides = spread(own > own.max() / 3), spread(own < own.min() / 3)
            lag = before - spread(design @ sizes)
            after, without = (_difference(sums, sides, one, lags.signs) for one in (lag, lag + spread(own)))
            matters = np.ptp(own) * series.omega > least and (without - after).sum() > _PENALTY
            # Every output must agree, as far as it can tell: a resonance of the field lines turns only hx.
            share = (after / (without + _PENALTY / 2 / _MOST_UNEXPLAINED**2)).max()
            shares.append(max(share, after.sum() / without.sum()) if matters else np.inf)
        if max(shares) < _MOST_UNEXPLAINED**2:
            break
        terms = [term for k, term in enumerate(terms) if k != np.argmax(shares)]
    return terms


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


def _jump_time(
    pair: Pair, sums: Sums, lags: Lags, series: _Series, terms: list[Term], jump: Term, applied: Clock
) -> int:
    """Where the windows go over from the one lag to the other, in ever shorter stretches about the jump."""
    at = int(series.times.searchsorted(jump.start))
    low, high = series.times[at - 2], series.times[at + 1]
    if earlier := [term.start for term in applied if term.seconds and low < term.start < high]:
        return earlier[0]
    sizes = series.solve(terms)[0]
    size = sizes[1 + terms.index(jump)]
    rest = tuple(
        Term(t.start, t.seconds * s, t.rate * s) for t, s in zip(terms, sizes[1:], strict=True) if t != jump
    )
    signs = lags.signs[lags.weight > 0][[at - 2, at + 1]]
    while True:
        marks = low + (np.linspace(0, 1, 2 * _FULL[0] + 1) * (high - low)).astype(np.int64)
        edges, times = marks[::2], marks[1::2]
        near = pair.sums(edges, times, _FULL[1])
        score = scores(near, lags.fit)
        lag = added(applied, times) - added(rest, times) - sizes[0]
        old, new = (
            (
                (score @ sign)
                * np.exp(1j * one[:, None] * sums.omega - 7 * (one[:, None] / sums.window) ** 2)
            ).real.sum(axis=1)
            for one, sign in zip((lag, lag - size), signs, strict=True)
        )
        # Each stretch has one vote. Among equals, as in a gap, the jump is put last: a clock is set as a run starts.
        votes = np.append(0, np.cumsum(np.sign(old - new)))
        best = len(votes) - 1 - int(votes[::-1].argmax())
        if near.count.max() < _FULL[1] / 8:
            return int(edges[best])
        low, high = edges[max(best - 3, 0)], edges[min(best + 3, len(edges) - 1)]
