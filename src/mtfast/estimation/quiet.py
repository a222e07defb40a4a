"""Quiet hours: where cultural noise comes in spells, the estimate is made from the time between them.

Weights cannot do this. They fit coherent noise that holds the majority, or a minority if H is noisy too, and at long
periods few windows are free of it. So the noisy spans are found on one level of short periods, and left out on all.
`quiet_fit.py` has the evidence.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from mtfast.base.notes import Note
from mtfast.base.stretches import edges_of
from mtfast.base.times import NS, Span, intersection, length
from mtfast.estimation import quiet_fit
from mtfast.estimation.selection import grades_within, shared_windows
from mtfast.estimation.values import Job, Noise
from mtfast.estimation.window_terms import Source
from mtfast.kernels.layout import MISSING, TILE, Mask, Singles
from mtfast.kernels.quiet import best_states
from mtfast.spectral.plan import FEWEST_WINDOWS
from mtfast.spectral.store import LevelStore

_FEWEST_SEARCHED = 160  # windows: the quietest ten must be a small part of them
# In seconds. A longer window seldom fits into a night's pause, and is searched only if there is no shorter one.
_LONGEST_WINDOW = 3600
_COMPLETE = 0.9  # of the other dipole's windows: one with fewer would hide hours from the search
# Parts of the windows. The weights withstand less noise; and a magnetic transfer function, which changes with the
# source's geometry, may well be another one in a storm or a few hours of the day.
_LEAST_NOISE, _LEAST_MAGNETIC = 0.1, 0.45
_NOISY = 8.0  # a misfit that is beyond chance
# The median misfit that noisy spans must have. Real noise is not steady: a twentieth of Hartland's sound windows are
# over 11, and a fifth of Fresno's B on Boulder's are over 50.
_EVIDENT, _EVIDENT_MAGNETIC = 20.0, 100.0
# A span must outweigh this many windows, so that a spike or a lull between trains makes none; or else half an hour.
_SHORTEST_SPAN, _LONG_ENOUGH = 16, 1800
_BEYOND_CHANCE = 3.5  # standard deviations
_MOST_SPANS = 1000  # two a day for over a year
_FEWEST_COMPARED = 16  # quiet windows: with fewer, a level cannot show that it is free of the noise
_LEAST_MISFIT = 1000  # that is assumed on other levels, where the noise may be far stronger
_DAY, _STEP = 86400 * NS, 300 * NS  # times of day are given to five minutes
_REGULAR = 0.9  # of the quiet time must be as the daily hours say, for the noise to be called daily
_MOST_DAILY = 3  # spans in a day that are worth listing


class _Found(NamedTuple):
    """The windows of one level that lie in noisy spans."""

    source: Source
    usable: Mask
    noisy: Mask
    misfit: float  # their median


def with_quiet_hours(job: Job) -> Job:
    """The job with the noisy spans that it is to leave out and a note on them, if there are any."""
    if not (job.settings.robust and job.settings.quiet_hours):
        return job
    recorded = job.recorded
    with np.errstate(all="ignore"):  # a channel of zeros gives NaN, which passes no test
        if not (found := _search(job)):
            return job
        noise = _on_every_level(job, _spans(found, recorded), found)
    return replace(job, noise=noise, notes=[*job.notes, _in_words(job, noise, recorded)])


def _search(job: Job) -> _Found | None:
    """The shortest windows that show the noise date it best. Longer ones take over only if they show clearly more."""
    found, searched = None, False
    for level in job.store.levels.values():
        grid = level.level
        if level.size < _FEWEST_SEARCHED or (searched and grid.seconds > _LONGEST_WINDOW):
            continue
        source, usable = _windows(job, level, _searched_rows(job, level))
        if np.count_nonzero(usable) < _FEWEST_SEARCHED or not _covers_the_record(job, level):
            continue
        searched, least = True, _LEAST_NOISE if _electric(job) else _LEAST_MAGNETIC
        if found:  # the same noise would spoil up to a window more at each end of a span
            states = found.noisy[found.usable]
            least += states.mean() + np.count_nonzero(np.diff(states)) * grid.window / grid.hop / usable.sum()
        if least < 1:
            found = _noisy_windows(job, source, usable, least) or found
    return found


def _covers_the_record(job: Job, level: LevelStore) -> bool:
    """Half of it at least, which a short run at a higher rate does not."""
    own = (track.span for track in level.level.extents if track.station == job.local)
    return 2 * length(own) >= length(job.store.spans[job.local])


def _electric(job: Job) -> list[int]:
    return [row for name, row in job.outputs.items() if name != "hz"]


def _searched_rows(job: Job, level: LevelStore) -> tuple[int, ...]:
    """E on H. A station without E has its H on the first remote's field, or else its hz on H."""
    if electric := _electric(job):
        present = {row: np.count_nonzero(level.gap_grades[row] < MISSING) for row in electric}
        return *job.inputs, *(row for row in electric if present[row] >= _COMPLETE * max(present.values()))
    if job.remotes:
        return *next(iter(job.remotes.values())), *job.inputs
    return *job.inputs, job.outputs["hz"]


def _windows(job: Job, level: LevelStore, rows: tuple[int, ...]) -> tuple[Source, Mask]:
    bands = [band for band in job.bands if band.level is level.level]
    first_tile, grades = grades_within(level, job.span, job.settings.exclude)
    return Source(level, bands, rows, first_tile), shared_windows(level, grades, bands[0], *rows)[0]


def _noisy_windows(job: Job, source: Source, usable: Mask, least: float) -> _Found | None:
    """If noisy spans fill a part `least` of the level's windows, or more."""
    electric = bool(_electric(job))
    evident = _EVIDENT if electric else _EVIDENT_MAGNETIC
    if quiet_fit.fits_throughout(source._replace(stride=2).sample(usable), least / 2):
        return None
    if not (fit := quiet_fit.quietest_fit(source.sample(usable), evident, least / 2)):
        return None
    misfit, noisy = quiet_fit.misfits(source, fit, usable), np.zeros_like(usable)
    grid = source.level.level
    if not _comes_in_spells(source, usable, misfit > _NOISY):
        return None
    shortest = min(_SHORTEST_SPAN, _LONG_ENOUGH * NS / float(grid.hop * grid.interval))
    noisy[usable] = _in_spans(misfit, shortest)
    quiet = usable & ~noisy
    if noisy.sum() < least * misfit.size or quiet.sum() < 2 * FEWEST_WINDOWS * grid.redundancy:
        return None
    typical = float(np.median(misfit[noisy[usable]]))
    if not (
        typical > evident and quiet_fit.is_added_noise(source.sample(quiet), source.sample(noisy), electric)
    ):
        return None
    if electric and _remote_objects(job, source, quiet, noisy):
        return None
    return _Found(source, usable, noisy, typical)


def _comes_in_spells(source: Source, usable: Mask, misfitting: Mask) -> bool:
    """Whether a window's state foretells that of the next one clear of it, or that of the one a day later.

    Spikes that fall at random spoil most long windows too, but leave no quiet hours.
    """
    grid, state = source.level.level, np.zeros(usable.size, np.float32)
    state[usable] = misfitting - np.mean(misfitting)
    variance = np.square(state).sum()
    for lag in (-(-grid.window // grid.hop) + 1, max(round(_DAY / (grid.hop * grid.interval)), 1)):
        # By chance this correlation is about √(2 / windows), as overlapping windows share their state.
        if np.sum(state[lag:] * state[:-lag]) > _BEYOND_CHANCE * (2 / misfitting.size) ** 0.5 * variance:
            return True
    return False


def _in_spans(misfit: Singles, shortest: float) -> Mask:
    """Each window votes, by the logarithm of its misfit and within limits; a span costs as much as `shortest` votes."""
    # A vote for noise may count double, since noise that comes and goes still spoils the long periods.
    votes = np.clip(np.nan_to_num(np.log(np.maximum(misfit, 1) / _NOISY)), -1, 2).astype(np.float32)
    states, cost = np.empty(misfit.size, bool), shortest / 2
    while True:
        best_states(votes.copy(), cost, states)
        if np.count_nonzero(np.diff(states)) < 2 * _MOST_SPANS - 1:
            return states
        cost *= 2


def _remote_objects(job: Job, source: Source, quiet: Mask, noisy: Mask) -> bool:
    """Whether a remote sees far less of local H in the quiet hours: then it is they that hold the noise."""
    for pair in job.remotes.values():
        compared, usable = _windows(job, source.level, (*pair, *job.inputs))
        if min((quiet & usable).sum(), (noisy & usable).sum()) >= FEWEST_WINDOWS:
            in_quiet, in_noisy = (
                quiet_fit.explained(compared.sample(own & usable)) for own in (quiet, noisy)
            )
            if 2 * in_quiet < in_noisy:
                return True
    return False


def _spans(found: _Found, recorded: Sequence[Span]) -> list[Span]:
    """In nanoseconds. Each reaches to the middle parts of the quiet windows beside it, across any gap."""
    source, usable, noisy, _ = found
    grid, positions = source.level.level, usable.nonzero()[0]

    def time(index: int, side: int) -> int:
        window = int(source.level.numbers(source.first_tile * TILE + positions[index]))
        return round(grid.origin + (window * grid.hop + (grid.window + side * grid.hop) // 2) * grid.interval)

    changes = edges_of(noisy[usable]).tolist()
    return [
        (
            time(first - 1, 1) if first else recorded[0][0],
            time(stop, -1) if stop < len(positions) else recorded[-1][1],
        )
        for first, stop in changes
    ]


def _on_every_level(job: Job, spans: list[Span], found: _Found) -> Noise:
    """A level keeps all hours if it shows none of the noise, or if too few of its windows fit between the spans."""
    searched, clean = found.source.level, found.usable & ~found.noisy
    barred, spoiled, alike = dict[int, Mask](), np.zeros(len(job.bands), bool), False
    rows = (*job.inputs, *job.outputs.values()) if _electric(job) else _searched_rows(job, searched)
    for index, level in job.store.levels.items():
        source, usable = _windows(job, level, rows)
        held = _holding(source, usable.size, spans, found.misfit)
        quiet, loud = usable & ~held, usable & held
        if level is searched:  # whose quiet windows are known one by one
            held, alike = held & ~clean, False
        elif min(quiet.sum(), loud.sum()) >= _FEWEST_COMPARED:
            independent = np.array([band.independent for band in source.bands]) / level.level.redundancy
            alike = quiet_fit.are_alike(source.sample(quiet), source.sample(loud), independent)
        if alike:
            continue
        if (_windows(job, level, job.inputs)[1] & ~held).sum() >= FEWEST_WINDOWS * level.level.redundancy:
            barred[index] = held
        else:
            spoiled |= [band.level is level.level for band in job.bands]
    return Noise(spans, barred, spoiled)


def _holding(source: Source, size: int, spans: Sequence[Span], misfit: float) -> Mask:
    """The windows that hold any of the spans, but for the ends of their taper.

    Those may reach in as far as keeps the noise that they let in below the floor: under a Hann taper, a twelfth of
    the window where the misfit is 2000.
    """
    level, grid, held = source.level, source.level.level, np.zeros(size, bool)
    power = np.cumsum(grid.taper.values.astype(np.float64) ** 2)
    end = int(power.searchsorted(power[-1] / (2 * max(misfit, _LEAST_MISFIT))))
    for span in spans:
        start, stop = floor(grid.position(span[0])), ceil(grid.position(span[1]))
        windows = (start + end - grid.window) // grid.hop + 1, -((end - stop) // grid.hop)
        first, after = (max(level.position(window) - source.first_tile * TILE, 0) for window in windows)
        held[first:after] = True
    return held


def _in_words(job: Job, noise: Noise, recorded: Sequence[Span]) -> str:
    share, count = length(intersection(noise.spans, recorded)) / length(recorded), len(noise.spans)
    when = _daily(noise.spans, recorded) or f"in {count} span{'s' * (count > 1)}"
    periods = [band.period for band in job.bands if band.level.index in noise.barred]
    note = (
        f"{job.local} has cultural noise {when} ({share:.0%} of the record): only the quiet hours were used"
    )
    if len(periods) < len(job.bands):
        note += f" at {periods[0]:.4g} to {periods[-1]:.4g} s"
    if noise.spoiled.any():
        note += "; periods too long for them use all hours, and are flagged"
    return Note(note + " (quiet_hours=False keeps every hour)", standing="mended")


def _daily(spans: Sequence[Span], recorded: Sequence[Span]) -> str:
    """Such as "05:10-02:00 UTC daily", or nothing if the spans do not recur."""
    steps = np.concatenate([np.arange(start // _STEP, end // _STEP) for start, end in recorded])
    noisy = np.ravel(spans).searchsorted(steps * _STEP + _STEP // 2) % 2 == 1
    of_day = steps % (_DAY // _STEP)
    seen = np.bincount(of_day, minlength=_DAY // _STEP)
    usual = 2 * np.bincount(of_day, noisy, seen.size) > seen
    starts, ends = ((usual & ~np.roll(usual, shift)).nonzero()[0] for shift in (1, -1))
    regular = np.count_nonzero(~noisy & ~usual[of_day]) >= _REGULAR * np.count_nonzero(
        ~noisy | ~usual[of_day]
    )
    if not (regular and seen.min() and seen.mean() > 1.9 and 0 < len(starts) <= _MOST_DAILY):
        return ""
    ends = np.roll(ends, -1 if ends[0] < starts[0] else 0) + 1

    def clock(step: int) -> str:
        return "{:02}:{:02}".format(*divmod(step * _STEP // (60 * NS), 60))

    return (
        " and ".join(f"{clock(a)}-{clock(b)}" for a, b in zip(starts.tolist(), ends.tolist(), strict=True))
        + " UTC daily"
    )
