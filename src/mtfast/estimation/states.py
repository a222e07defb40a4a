"""Changes of state: where a channel dies, changes its gain or sign, or is turned or exchanged, one state is used.

Weights cannot do this, since either state may hold the majority and both fit well. `states_times.py` proposes times,
and `states_causes.py` accepts those at which the change is an instrument's. This stage comes before the quiet hours:
cultural noise cannot pass for such a change, whereas the second of two states could pass for noise.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtfast.base.times import NS, Span, intersection, iso, length, union
from mtfast.estimation.states_causes import Fault, Verdict, in_words, likely_cause, listed, verdict
from mtfast.estimation.states_fit import Blocks, State, rows_of, typical
from mtfast.estimation.states_times import Cut, constant_spans, dated, proposed
from mtfast.estimation.values import Job
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING
from mtfast.model.provenance import StateChange
from mtfast.spectral.store import Key, Store

_FEWEST_SEARCHED, _ENOUGH = 18, 32  # blocks on the first level, and on any other
_SEARCHED_LEVELS = 3  # a factor of 64 in period, which is wider than the dead band
_DAY = 86400 * NS  # a longer spell of noise is not a daily one
_SETTLING = 0.08  # of the record: a first state that is shorter than this, and than a day, is a settling-in
_MOST_CHANGES = 40  # no more states can be told apart among the blocks that are scanned
_NEAR_ENOUGH = 0.02  # of two states' time: so few blocks on the wrong side do not move a median
_VAGUE = 7200 * NS  # a time that is not known to an hour either way is given as a span
_LISTED = 3  # changes in one warning


def with_one_state(job: Job) -> Job:
    """The job with each channel's other states marked as missing, and a note on each change."""
    if not (job.settings.robust and job.settings.one_state and job.store.spans[job.local]):
        return job
    if all(
        level.level.samples < _FEWEST_SEARCHED * WIDTH * level.level.hop
        for level in job.store.levels.values()
    ):
        return job
    history = _History(job)
    with np.errstate(all="ignore"):  # a channel without data gives NaN, which passes no test
        courses = history.constant_courses() + history.courses(history.search())
    if not courses:
        return job
    changes = [_record(cut, fault, one.left_out) for one in courses for cut, fault in one.changes]
    return replace(
        job,
        store=_without(job.store, courses),
        notes=[*job.notes, *map(_note, courses)],
        changes=sorted(changes, key=lambda change: change["time"]),
    )


class _Course(NamedTuple):
    """What befell one channel, or several together."""

    whole: Span  # the record
    changes: list[tuple[Cut, Fault]]
    used: list[bool]  # before each change, and after the last

    @property
    def left_out(self) -> list[Span]:
        """With the times that may belong to either state."""
        starts = [self.whole[0], *(cut.earliest for cut, _ in self.changes)]
        ends = [*(cut.latest for cut, _ in self.changes), self.whole[1]]
        return union((a, b) for a, b, used in zip(starts, ends, self.used, strict=True) if not used)


def _between(whole: Span, cuts: Sequence[Cut]) -> list[Span]:
    starts, ends = [cut.latest for cut in cuts], [cut.earliest for cut in cuts]
    return list(zip([whole[0], *starts], [*ends, whole[1]], strict=True))


class _History:
    """The search for one job's changes. It keeps what it has worked out for each span."""

    def __init__(self, job: Job) -> None:
        self.job, self.rows, recorded = job, rows_of(job), job.store.spans[job.local]
        self.recorded = intersection(recorded, [job.span]) if job.span else recorded
        self.whole = (self.recorded[0][0], self.recorded[-1][1]) if self.recorded else (0, 0)
        self.levels = [Blocks(job, level) for level in job.store.levels.values()]
        self.states: dict[Span, State] = {}
        self.verdicts: dict[tuple[Span, Span], Verdict] = {}

    def constant_courses(self) -> list[_Course]:
        """Of channels that stay constant, as at a rail. Their windows are missing already, but need a note."""
        store, spans = self.job.store, dict[Key, list[Span]]()
        keys = {store.rows[key]: key for row in self.rows for key in (row.output, *row.inputs)}
        # A level that only a short run at a higher rate reaches would not do.
        covering = (one for one in self.levels if 2 * one.grades.shape[1] * one.step > length(self.recorded))
        if not (level := next(covering, None)):
            return []
        for station in self.job.local, *self.job.remotes:
            for row, span in constant_spans(level, [row for row, key in keys.items() if key[0] == station]):
                spans.setdefault(keys[row], []).append(span)
        courses, margin = [], round(level.step)
        for (station, name), own in spans.items():
            changes = [
                (Cut(time, time - margin, time + margin), Fault(station, (name,), kind))
                for span in own
                for time, kind in zip(span, ("died", "revived"), strict=True)
                if self.whole[0] < time < self.whole[1]
            ]
            used = [fault.kind == "died" for _, fault in changes]
            courses += [_Course(self.whole, changes, [*used, not used[-1]])] if changes else []
        return courses

    def courses(self, cuts: list[Cut]) -> list[_Course]:
        spans, courses = _between(self.whole, cuts), []
        faults = self.faults(spans)
        for keys in dict.fromkeys(frozenset(fault.keys) for own in faults for fault in own):
            used = np.logical_and.reduce([self.chosen(key, spans, faults) for key in keys])
            own = [(k, fault) for k, at in enumerate(faults) for fault in at if fault.keys == keys]
            edges = pairwise([0, *(k + 1 for k, _ in own), len(spans)])
            changes = [(cuts[k], fault) for k, fault in own]
            courses.append(_Course(self.whole, changes, [bool(used[a:b].any()) for a, b in edges]))
        return courses

    def search(self) -> list[Cut]:
        cuts: list[Cut] = []
        for level in self._searched():
            while times := proposed(level, self.rows, [cut.time for cut in cuts]):
                if len(more := self._confirmed(cuts, times)) <= len(cuts) or len(more) > _MOST_CHANGES:
                    break
                cuts = more
        return cuts

    def _searched(self) -> list[Blocks]:
        """The longest periods that have blocks enough: they cover the most time, and lie clear of the dead band."""
        found: list[Blocks] = []
        for level in reversed(self.levels):
            least = _FEWEST_SEARCHED if level is self.levels[0] else _ENOUGH
            if level.level.gap_grades.shape[1] >= least * WIDTH and len(level.present) >= least:
                found.insert(0, level)
            if len(found) == _SEARCHED_LEVELS:
                break
        return found

    def state(self, span: Span) -> State:
        if span not in self.states:
            self.states[span] = typical(self.levels, span, self.duration(span))
        return self.states[span]

    def duration(self, *spans: Span) -> int:
        return length(intersection(spans, self.recorded))

    def verdict(self, old: Span, new: Span) -> Verdict:
        if (old, new) not in self.verdicts:
            # In a record of a day or two, noise that lasts to its end has had no time to show that it is a spell.
            to_the_end = new[1] == self.recorded[-1][1] and 4 * self.duration(new) > length(self.recorded)
            lasting = self.duration(old) > _DAY, self.duration(new) > _DAY or to_the_end
            self.verdicts[old, new] = verdict(self.rows, self.state(old), self.state(new), lasting)
        return self.verdicts[old, new]

    def _confirmed(self, known: list[Cut], times: list[int]) -> list[Cut]:
        """Drop the least clear cut that shows no fault, joining its two sides, until all show one; and date those."""
        guesses = [Cut(time, time, time) for time in times]
        cuts = sorted({*known, *guesses})
        while cuts:
            spans = _between(self.whole, cuts)
            verdicts = [self.verdict(*pair) for pair in pairwise(spans)]
            if failed := [cut for cut, one in zip(cuts, verdicts, strict=True) if not one.faults]:
                cuts.remove(next((cut for cut in reversed(guesses) if cut in failed), failed[0]))
                continue
            if not (undated := [k for k, cut in enumerate(cuts) if cut in guesses]):
                break
            k = undated[0]
            guesses.remove(cuts[k])
            if cut := self._dated(cuts[k], (spans[k][0], spans[k + 1][1]), verdicts[k]):
                cuts[k] = cut
            else:
                del cuts[k]
        return cuts

    def _dated(self, cut: Cut, span: Span, found: Verdict) -> Cut | None:
        """None for a slow change, which is the earth's. But a channel may be slow to die, and no earth reverses one."""
        fault = found.faults[0]
        for _ in range(2):  # as a guess that is far off has blurred the two states
            states = self.state((span[0], cut.earliest)), self.state((cut.latest, span[1]))
            guess = cut.time
            cut, sudden = dated(
                self.levels, states, found.rows, span, guess, fault.kind in ("died", "revived")
            )
            if abs(cut.time - guess) < _NEAR_ENOUGH * (span[1] - span[0]):
                break
        if at_break := self._at_a_break(cut, fault.station):
            return at_break
        # No earth turns the field alike at all periods, and noise in B hides how sudden a turn was.
        knocked = fault.kind == "turned" and fault.keys == set(self.rows[0].inputs)
        return cut if sudden or knocked or fault.kind not in ("gain", "turned", "mixed") else None

    def _at_a_break(self, cut: Cut, station: str) -> Cut | None:
        """Where a break between two runs fills most of the time in doubt, the change was made then."""
        runs = union((run.start_ns, run.end_ns) for run in self.job.store.stations[station].runs)
        for (_, end), (start, _) in pairwise(runs):
            if 2 * (min(start, cut.latest) - max(end, cut.earliest)) > cut.latest - cut.earliest:
                return Cut(start, end, start)
        return None

    def faults(self, spans: list[Span]) -> list[list[Fault]]:
        """At each cut. A channel that comes back to life is also held against its last live state."""
        faults = [list(self.verdict(*pair).faults) for pair in pairwise(spans)]
        last_live: dict[Key, Span] = {}
        for (old, new), own in zip(pairwise(spans), faults, strict=True):
            for fault in own[:]:
                if fault.kind == "died":
                    last_live |= dict.fromkeys(fault.keys, old)
                elif fault.kind == "revived" and (before := last_live.get(min(fault.keys))):
                    seen = [one.keys for one in own if one is not fault]
                    own += [one for one in self.verdict(before, new).faults if one.keys not in seen]
        return faults

    def chosen(self, key: Key, spans: list[Span], faults: list[list[Fault]]) -> list[bool]:
        """Per span, whether this channel is in its first state that is neither dead nor a settling-in."""
        kinds = [{fault.kind for fault in own if key in fault.keys} for own in faults]
        edges = [0, *(k + 1 for k, own in enumerate(kinds) if own), len(spans)]
        states: list[list[int]] = []  # the spans of each
        for first, stop in pairwise(edges):
            if (first and "died" in kinds[first - 1]) or (stop < len(spans) and "revived" in kinds[stop - 1]):
                continue
            for state in states:
                found = self.verdict(spans[state[-1]], spans[first])
                if not found.unexplained and not any(key in fault.keys for fault in found.faults):
                    state += range(first, stop)
                    break
            else:
                states.append(list(range(first, stop)))
        durations = [self.duration(*(spans[k] for k in state)) for state in states]
        least = min(_SETTLING * sum(durations), _DAY, max(durations, default=0))
        best = next((state for state, own in zip(states, durations, strict=True) if own >= least), [])
        return [k in best for k in range(len(spans))]


def _without(store: Store, courses: Sequence[_Course]) -> Store:
    """The same coefficients, with other gap grades. The original may be in use elsewhere."""
    levels = {index: copy(level) for index, level in store.levels.items()}
    for level in levels.values():
        level.gap_grades = level.gap_grades.copy()
        for course in courses:
            rows = [store.rows[key] for key in course.changes[0][1].keys]
            for span in course.left_out:
                level.gap_grades[rows, level.touching(span)] = MISSING
    return replace(store, levels=levels)


def _second(time: int) -> str:
    return iso(time // NS * NS)


def _record(cut: Cut, fault: Fault, barred: list[Span]) -> StateChange:
    return StateChange(
        time=_second(cut.time),
        station=fault.station,
        channels=list(fault.channels),
        kind=fault.kind,
        size=None if fault.size is None else float(f"{fault.size:.3g}"),
        left_out=[[_second(start), _second(end + NS - 1)] for start, end in barred],
    )


def _note(course: _Course) -> str:
    (whole, changes, used), events = course, []
    for cut, fault in changes[:_LISTED]:
        vague = cut.latest - cut.earliest > _VAGUE
        when = (
            f"between {_second(cut.earliest)} and {_second(cut.latest)}"
            if vague
            else f"at {_second(cut.time)}"
        )
        events.append(f"{in_words(fault)} {when} UTC")
    events += [f"{len(changes) - _LISTED} more changes followed"] * (len(changes) > _LISTED)
    first, spans = changes[0][1], _between(whole, [cut for cut, _ in changes])
    note = f"{first.station}: {', then '.join(events)}; the likely cause is {likely_cause(first)}. "
    if all(used):
        return note + "The states differ too little for any to be left out"
    which = "the first state" if used[0] else "the first lasting state with a signal"
    if len(used) == 2 and any(used):
        which = f"the time {'before' if used[0] else 'after'} that"
    note += f"Only {which} was used for {listed(first.channels)}"
    kinds = pairwise(["", *(fault.kind for _, fault in changes), ""])
    live = [before != "died" and after != "revived" for before, after in kinds]
    if not (others := [span for span, kept, own in zip(spans, used, live, strict=True) if own and not kept]):
        return f"{note}, as the rest holds no signal (one_state=False uses it all)"
    if used[0]:
        note += ", since the declared layout describes the start, and a wrong gain or direction fits as well"
    start, end = max(others, key=lambda span: span[1] - span[0])
    options = [f"--start {_second(start + NS - 1)}"] * (start > whole[0])
    options += [f"--end {_second(end)}"] * (end < whole[1])
    undated = "files that hold no times need --exclude for this; " * (start > whole[0])
    return (
        f"{note}: {' '.join(options)} gives {'the other' if len(others) == 1 else 'another'} state "
        f"({undated}one_state=False blends them)"
    )
