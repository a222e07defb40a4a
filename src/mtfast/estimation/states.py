"""Changes of state: where a channel dies, changes its gain or sign, or is turned or exchanged, one state is used.

Weights cannot do this, since either state may hold the majority and both fit well. `states_times.py` proposes times,
and `states_causes.py` accepts those at which the change is an instrument's. This stage comes before the quiet hours:
cultural noise cannot pass for such a change, whereas the second of two states could pass for noise.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import compress, cycle, pairwise
from typing import NamedTuple

import numpy as np

from mtfast.base.notes import Note, Option
from mtfast.base.times import NS, Span, intersection, iso, length, union
from mtfast.estimation.states_causes import (
    FEWEST_BANDS,
    Difference,
    Fault,
    Verdict,
    in_words,
    likely_cause,
    listed,
    verdict,
)
from mtfast.estimation.states_fit import Blocks, State, median, rows_of, typical
from mtfast.estimation.states_spells import alternations
from mtfast.estimation.states_times import Cut, constant_spans, dated, proposed
from mtfast.estimation.values import Job, Step
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING, Doubles
from mtfast.model.provenance import StateChange
from mtfast.spectral.store import Key, Store

_FEWEST_SEARCHED, _ENOUGH = 18, 32  # blocks on the first level, and on any other
_SEARCHED_LEVELS = 3  # a factor of 64 in period, which is wider than the dead band
_DAY = 86400 * NS  # a longer spell of noise is not a daily one
_SETTLING = 0.08  # of the record: a first state that is shorter than this, and than a day, is a settling-in
_MOST_CHANGES = 40  # no more states can be told apart among the blocks that are scanned
_NEAR_ENOUGH = 0.02  # of two states' time: so few blocks on the wrong side do not move a median
_VAGUE = 7200 * NS  # a time that is not known to an hour either way is given as a span
_LARGE = 0.2  # of a row of Z: an unexplained change that is smaller may be the source's, or noise
_SLIGHT = 0.04  # and periods that such a step changes by less are not flagged
_BIASED = 0.05  # of a row of Z, as in `Row.accuracy`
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
        courses = history.courses(history.search())
        spells = history.spells(courses)
        taken = {key for one in spells for key in one.keys}
        courses = history.constant_courses() + spells + [one for one in courses if not one.keys & taken]
        courses = courses or _against_remote(job, history)
        if not courses:
            return replace(job, step=step) if (step := history.step()) else job
    changes = [
        _record(cut, fault, one.left_out) for one in courses for cut, fault in one.changes[:_MOST_CHANGES]
    ]
    return replace(
        job,
        store=_without(job.store, courses),
        notes=[*job.notes, *map(_note, courses)],
        changes=sorted(changes, key=lambda change: change["time"]),
    )


def _against_remote(job: Job, local: "_History") -> list["_Course"]:
    """Noise in local B can hide a dipole's change. So E = Z K R is searched too, with K beside it as a witness."""
    dipoles = {name: row for name, row in job.outputs.items() if name[0] == "e"}
    if not (dipoles and job.remotes and local.biased()):
        return []
    outputs = dipoles | dict(zip(("hx", "hy"), job.inputs, strict=True))
    history = _History(replace(job, inputs=next(iter(job.remotes.values())), outputs=outputs, remotes={}))
    courses = history.courses(history.search())
    sure = all(
        fault.channels[0] in dipoles and not fault.otherwise and fault.kind in ("gain", "reversed")
        for course in courses
        for _, fault in course.changes
    )
    return courses if sure else []


def with_step_noted(job: Job) -> Job:
    """After the quiet hours. If they leave out most of a side, or much more of one, the step was the noise's."""
    if not job.step:
        return job
    noisy = job.noise.spans if job.noise else []
    less, more = sorted(length(intersection(noisy, [side])) / length([side]) for side in job.step.sides)
    if more > min(0.5, less + 0.25):
        return replace(job, step=None)
    return replace(job, notes=[*job.notes, job.step.note])


class _Course(NamedTuple):
    """What befell one channel, or several together."""

    whole: Span  # the record
    changes: list[tuple[Cut, Fault]]
    used: list[bool]  # before each change, and after the last

    @property
    def keys(self) -> set[Key]:
        return self.changes[0][1].keys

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
        self.job, self.rows, self.recorded = job, rows_of(job), job.recorded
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

    def spells(self, known: list[_Course]) -> list[_Course]:
        """Of a fault that comes and goes more often than the search found. Its spells are judged together."""
        for level in self._searched():
            if len(cuts := alternations(level, self.rows)) <= 2:
                continue
            spans = _between(self.whole, cuts)
            first, second = (typical(self.levels, spans[k::2], self.duration(*spans[k::2])) for k in (0, 1))
            there = verdict(self.rows, first, second).faults
            back = verdict(self.rows, second, first).faults if there else []
            if not there or [fault.keys for fault in there] != [fault.keys for fault in back]:
                continue
            courses = [
                _Course(
                    self.whole,
                    list(zip(cuts, cycle(pair), strict=False)),
                    [k % 2 == (pair[0].kind == "revived") for k in range(len(spans))],
                )
                for pair in zip(there, back, strict=True)
            ]
            return courses if all(self._improves(one, known, level.reach) for one in courses) else []
        return []

    def _improves(self, course: _Course, known: list[_Course], slack: int) -> bool:
        """Whether spells hold the search's changes and more, and those that are used are in one state."""
        cuts = [cut for cut, _ in course.changes]
        if not (found := {cut.time for one in known if one.keys & course.keys for cut, _ in one.changes}):
            return True
        near = (any(cut.earliest - slack <= time <= cut.latest + slack for cut in cuts) for time in found)
        if len(found) >= len(cuts) or not all(near):
            return False
        old = union(span for one in known if one.keys & course.keys for span in one.left_out)
        differing = length(union([*old, *course.left_out])) - length(intersection(old, course.left_out))
        if differing < _NEAR_ENOUGH * length([self.whole]):  # as a few noisy blocks may
            return False
        first, *later = compress(_between(self.whole, cuts), course.used)
        faults = (fault for span in later[:_MOST_CHANGES] for fault in self.verdict(first, span).faults)
        return not any(fault.keys & course.keys for fault in faults)

    def step(self) -> Step | None:
        """A sudden, large and lasting change of Z that the search has met, and could not explain."""
        least = min(_SETTLING * length(self.recorded), _DAY)
        for (old, new), found in list(self.verdicts.items()):
            if not found.unexplained or (old[0], new[1]) != self.whole or old[1] != new[0]:
                continue
            if not (rows := _much_changed(Difference(self.rows, self.state(old), self.state(new)))):
                continue
            cut, sudden = self._timed(Cut(new[0], new[0], new[0]), self.whole, rows, dead=False)
            sides = _between(self.whole, [cut])
            if sudden and self.duration(sides[0]) > least and self._lasts(sides[1]):
                change = Difference(self.rows, self.state(sides[0]), self.state(sides[1]))
                if _much_changed(change):
                    return self._step(cut, change)
        return None

    def _step(self, cut: Cut, change: Difference) -> Step:
        bands, outputs = [band for level in self.levels for band in level.bands], list(self.job.outputs)
        periods, wanted = np.log([band.period for band in bands]), np.log([b.period for b in self.job.bands])
        changed = np.zeros((len(wanted), len(outputs)), bool)
        for row in (row for row in change.changed if row < len(outputs)):
            # A band that one side is too short for, or that is too noisy to tell, is judged by its neighbours.
            size = _relative(change)[:, row]
            known = np.flatnonzero(change.evident[:, row] | (size < _SLIGHT))
            nearest = known[abs(wanted[:, None] - periods[known]).argmin(axis=1)]
            changed[:, row] = size[nearest] >= _SLIGHT
        names = [name for row, name in enumerate(outputs) if changed[:, row].any()]
        size = _relative(change)[change.evident].max()
        note = (
            f"{self.job.local}: the response of {listed(names)} changed by up to {size:.0%} {_when(cut)} UTC, and "
            "not as a gain or a turn would; the likely cause is a failing electrode, another filter, a clock or "
            "a new source of noise. Both states were used, and the periods that changed are flagged: "
            f"--end {_second(cut.earliest)} gives the first state alone"
        )
        return Step(_between(self.whole, [cut]), changed, Note(note, Option("end", _second(cut.earliest))))

    def biased(self) -> bool:
        """Whether noise in B may move Z by as much as the smallest change sought. It shows in both Z and K."""
        kinds = [
            np.isin([row.output[1] for row in self.rows], names) for names in (("ex", "ey"), ("hx", "hy"))
        ]
        noisy = (median(level.scan.bias[0]) > _BIASED for level in self._searched())
        return any(all(rows[kind].any() for kind in kinds) for rows in noisy)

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
            self.states[span] = typical(self.levels, [span], self.duration(span))
        return self.states[span]

    def duration(self, *spans: Span) -> int:
        return length(intersection(spans, self.recorded))

    def verdict(self, old: Span, new: Span) -> Verdict:
        if (old, new) not in self.verdicts:
            lasting = self.duration(old) > _DAY, self._lasts(new)
            self.verdicts[old, new] = verdict(self.rows, self.state(old), self.state(new), lasting)
        return self.verdicts[old, new]

    def _lasts(self, new: Span) -> bool:
        # In a record of a day or two, noise that lasts to its end has had no time to show that it is a spell.
        to_the_end = new[1] == self.recorded[-1][1] and 4 * self.duration(new) > length(self.recorded)
        return to_the_end or self.duration(new) > _DAY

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
        cut, sudden = self._timed(cut, span, found.rows, fault.kind in ("died", "revived"))
        if at_break := self._at_a_break(cut, fault.station):
            return at_break
        # No earth turns the field alike at all periods, and noise in B hides how sudden a turn was.
        knocked = fault.kind == "turned" and fault.keys == set(self.rows[0].inputs)
        return cut if sudden or knocked or fault.kind not in ("gain", "turned", "mixed") else None

    def _timed(self, cut: Cut, span: Span, rows: list[int], dead: bool) -> tuple[Cut, bool]:
        for _ in range(2):  # as a guess that is far off has blurred the two states
            states = self.state((span[0], cut.earliest)), self.state((cut.latest, span[1]))
            guess = cut.time
            cut, sudden = dated(self.levels, states, rows, span, guess, dead)
            if abs(cut.time - guess) < _NEAR_ENOUGH * (span[1] - span[0]):
                break
        return cut, sudden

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


def _relative(change: Difference) -> Doubles:
    """[band, row]: the size of a change, as a part of the larger of the two rows. NaN where it is not known."""
    step, old, new = (np.linalg.norm(z, axis=2) for z in (change.step, change.old, change.new))
    return np.asarray(step / np.maximum(old, new))


def _much_changed(change: Difference) -> list[int]:
    """The rows of Z that have, while the coherence has not."""
    large = (change.evident & (_relative(change) > _LARGE)).sum(axis=0) >= FEWEST_BANDS
    return [] if change.noise_changed else [row for row in change.electric if large[row]]


def _when(cut: Cut) -> str:
    if cut.latest - cut.earliest > _VAGUE:
        return f"between {_second(cut.earliest)} and {_second(cut.latest)}"
    return f"at {_second(cut.time)}"


def _without(store: Store, courses: Sequence[_Course]) -> Store:
    """The same coefficients, with other gap grades. The original may be in use elsewhere."""
    levels = {index: copy(level) for index, level in store.levels.items()}
    for level in levels.values():
        level.gap_grades = level.gap_grades.copy()
        for course in courses:
            rows = [store.rows[key] for key in course.keys]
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
    whole, changes, used = course
    events = [f"{in_words(fault)} {_when(cut)} UTC" for cut, fault in changes[:_LISTED]]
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
        return Note(f"{note}, as the rest holds no signal (one_state=False uses it all)", standing="mended")
    if used[0]:
        note += ", since the declared layout describes the start, and a wrong gain or direction fits as well"
    start, end = max(others, key=lambda span: span[1] - span[0])
    options = [Option("start", _second(start + NS - 1))] * (start > whole[0])
    options += [Option("end", _second(end))] * (end < whole[1])
    typed = " ".join(f"--{option.name} {option.value}" for option in options)
    undated = "files that hold no times need --exclude for this; " * (start > whole[0])
    return Note(
        f"{note}: {typed} gives {'the other' if len(others) == 1 else 'another'} state "
        f"({undated}one_state=False blends them)",
        *options,
        standing="mended",
    )
