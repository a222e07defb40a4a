"""The search for changes of state: which proposed times show a fault, and which state of each channel is used."""

from functools import cached_property
from itertools import compress, cycle, pairwise

import numpy as np

from mtfast.base.medians import median
from mtfast.base.times import NS, Span, intersection, length, union
from mtfast.estimation.states_causes import Fault, Verdict, verdict
from mtfast.estimation.states_courses import Course, between
from mtfast.estimation.states_fit import Blocks, State, rows_of, typical
from mtfast.estimation.states_spells import alternations
from mtfast.estimation.states_times import Cut, constant_spans, dated, proposed
from mtfast.estimation.values import Job
from mtfast.kernels.lanes import WIDTH
from mtfast.spectral.store import Key

FEWEST_SEARCHED, _ENOUGH = 18, 32  # blocks on the first level, and on any other
_SEARCHED_LEVELS = 3  # a factor of 64 in period, which is wider than the dead band
_DAY = 86400 * NS  # a longer spell of noise is not a daily one
# A first state is a settling-in if it is shorter than this part of the record, and than a crew's stay at the site.
_SETTLING, _SETTING_UP = 0.08, 4 * 3600 * NS
MOST_CHANGES = 40  # no more states can be told apart among the blocks that are scanned
_NEAR_ENOUGH = 0.02  # of two states' time: so few blocks on the wrong side do not move a median
_BIASED = 0.05  # of a row of Z, as in `Row.accuracy`


def settling_time(recorded: int) -> float:
    return min(_SETTLING * recorded, _SETTING_UP)


class History:
    """The search for one job's changes. It keeps what it has worked out for each span."""

    def __init__(self, job: Job) -> None:
        self.job, self.rows, self.recorded = job, rows_of(job), job.recorded
        self.whole = (self.recorded[0][0], self.recorded[-1][1]) if self.recorded else (0, 0)
        self.levels = [Blocks(job, level) for level in job.store.levels.values()]
        self.states: dict[Span, State] = {}
        self.verdicts: dict[tuple[Span, Span], Verdict] = {}

    def constant_courses(self) -> list[Course]:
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
            courses += [Course(self.whole, changes, [*used, not used[-1]])] if changes else []
        return courses

    def courses(self, cuts: list[Cut]) -> list[Course]:
        spans, courses = between(self.whole, cuts), []
        faults = self.faults(spans)
        for keys in dict.fromkeys(frozenset(fault.keys) for own in faults for fault in own):
            used = np.logical_and.reduce([self.chosen(key, spans, faults) for key in keys])
            own = [(k, fault) for k, at in enumerate(faults) for fault in at if fault.keys == keys]
            edges = pairwise([0, *(k + 1 for k, _ in own), len(spans)])
            changes = [(cuts[k], fault) for k, fault in own]
            courses.append(Course(self.whole, changes, [bool(used[a:b].any()) for a, b in edges]))
        return courses

    def search(self) -> list[Cut]:
        cuts: list[Cut] = []
        for level in self.searched:
            while times := proposed(level, self.rows, [cut.time for cut in cuts]):
                if len(more := self._confirmed(cuts, times)) <= len(cuts) or len(more) > MOST_CHANGES:
                    break
                cuts = more
        return cuts

    def spells(self, known: list[Course]) -> list[Course]:
        """Of a fault that comes and goes more often than the search found. Its spells are judged together."""
        for level in self.searched:
            if len(cuts := alternations(level, self.rows)) <= 2:
                continue
            spans = between(self.whole, cuts)
            first, second = (typical(self.levels, spans[k::2], self.duration(*spans[k::2])) for k in (0, 1))
            there = verdict(self.rows, first, second).faults
            back = verdict(self.rows, second, first).faults if there else []
            if not there or [fault.keys for fault in there] != [fault.keys for fault in back]:
                continue
            courses = [
                Course(
                    self.whole,
                    list(zip(cuts, cycle(pair), strict=False)),
                    [k % 2 == (pair[0].kind == "revived") for k in range(len(spans))],
                )
                for pair in zip(there, back, strict=True)
            ]
            return courses if all(self._improves(one, known, level.reach) for one in courses) else []
        return []

    def _improves(self, course: Course, known: list[Course], slack: int) -> bool:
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
        first, *later = compress(between(self.whole, cuts), course.used)
        faults = (fault for span in later[:MOST_CHANGES] for fault in self.verdict(first, span).faults)
        return not any(fault.keys & course.keys for fault in faults)

    def biased(self) -> bool:
        """Whether noise in B may move Z by as much as the smallest change sought. It shows in both Z and K."""
        for level in self.searched:
            biases = zip(self.rows, median(level.scan.bias[0]).tolist(), strict=True)
            noisy = {row.output[1] for row, bias in biases if bias > _BIASED}
            if noisy & {"ex", "ey"} and noisy & {"hx", "hy"}:
                return True
        return False

    @cached_property
    def searched(self) -> list[Blocks]:
        """The longest periods that have blocks enough: they cover the most time, and lie clear of the dead band."""
        found: list[Blocks] = []
        for level in reversed(self.levels):
            least = FEWEST_SEARCHED if level is self.levels[0] else _ENOUGH
            if level.level.size >= least * WIDTH and len(level.present) >= least:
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
            lasting = self.duration(old) > _DAY, self.lasts(new)
            self.verdicts[old, new] = verdict(self.rows, self.state(old), self.state(new), lasting)
        return self.verdicts[old, new]

    def lasts(self, new: Span) -> bool:
        # In a record of a day or two, noise that lasts to its end has had no time to show that it is a spell.
        to_the_end = new[1] == self.recorded[-1][1] and 4 * self.duration(new) > length(self.recorded)
        return to_the_end or self.duration(new) > _DAY

    def _confirmed(self, known: list[Cut], times: list[int]) -> list[Cut]:
        """Drop the least clear cut that shows no fault, joining its two sides, until all show one; and date those."""
        guesses = [Cut(time, time, time) for time in times]
        cuts = sorted({*known, *guesses})
        while cuts:
            spans = between(self.whole, cuts)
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
        cut, sudden = self.timed(cut, span, found.rows, fault.kind in ("died", "revived"))
        if at_break := self._at_a_break(cut, fault.station):
            return at_break
        # No earth turns the field alike at all periods, and noise in B hides how sudden a turn was.
        knocked = fault.kind == "turned" and fault.keys == set(self.rows[0].inputs)
        return cut if sudden or knocked or fault.kind not in ("gain", "turned", "mixed") else None

    def timed(self, cut: Cut, span: Span, rows: list[int], dead: bool) -> tuple[Cut, bool]:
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
        least = min(settling_time(sum(durations)), max(durations, default=0))
        best = next((state for state, own in zip(states, durations, strict=True) if own >= least), [])
        return [k in best for k in range(len(spans))]
