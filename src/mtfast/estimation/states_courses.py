"""The course of a channel through its changes of state, and what the user is told of it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mtfast.base.notes import Note, Option
from mtfast.base.text import listed
from mtfast.base.times import NS, Span, iso, union
from mtfast.estimation.states_causes import Fault, in_words, likely_cause
from mtfast.estimation.states_times import Cut
from mtfast.model.provenance import StateChange
from mtfast.spectral.store import Key

_VAGUE = 7200 * NS  # a time that is not known to an hour either way is given as a span
_LISTED = 3  # changes in one warning
# A remote's state serves as R beside its first one within this factor of gain, or these degrees. Beyond, it would
# outweigh or cancel the first in the sums.
_LIKE_GAIN, _LIKE_TURN = 2, 30


class Course(NamedTuple):
    """What befell one channel, or several together."""

    whole: Span  # the record
    changes: list[tuple[Cut, Fault]]
    used: list[bool]  # before each change, and after the last

    @property
    def keys(self) -> set[Key]:
        return self.changes[0][1].keys

    @property
    def station(self) -> str:
        return self.changes[0][1].station

    @property
    def states_are_alike(self) -> bool:
        """Whether all its changes are of gain or direction, and every state lies near the first."""
        gain, turn = 1.0, 0.0
        for _, fault in self.changes:
            gain *= (fault.size or 0) if fault.kind == "gain" else fault.kind == "turned"
            turn += (fault.size or 0) * (fault.kind == "turned")
            if not (1 / _LIKE_GAIN <= gain <= _LIKE_GAIN and abs(turn) <= _LIKE_TURN):
                return False
        return True

    @property
    def left_out(self) -> list[Span]:
        """With the times that may belong to either state."""
        starts = [self.whole[0], *(cut.earliest for cut, _ in self.changes)]
        ends = [*(cut.latest for cut, _ in self.changes), self.whole[1]]
        return union((a, b) for a, b, used in zip(starts, ends, self.used, strict=True) if not used)


def between(whole: Span, cuts: Sequence[Cut]) -> list[Span]:
    starts, ends = [cut.latest for cut in cuts], [cut.earliest for cut in cuts]
    return list(zip([whole[0], *starts], [*ends, whole[1]], strict=True))


def when(cut: Cut) -> str:
    if cut.latest - cut.earliest > _VAGUE:
        return f"between {to_the_second(cut.earliest)} and {to_the_second(cut.latest)}"
    return f"at {to_the_second(cut.time)}"


def to_the_second(time: int) -> str:
    return iso(time // NS * NS)


def as_record(cut: Cut, fault: Fault, barred: list[Span]) -> StateChange:
    return StateChange(
        time=to_the_second(cut.time),
        station=fault.station,
        channels=list(fault.channels),
        kind=fault.kind,
        size=None if fault.size is None else float(f"{fault.size:.3g}"),
        left_out=[[to_the_second(start), to_the_second(end + NS - 1)] for start, end in barred],
    )


def as_note(course: Course, of_k_alone: bool) -> str:
    whole, changes, used = course
    events = [f"{in_words(fault)} {when(cut)} UTC" for cut, fault in changes[:_LISTED]]
    events += [f"{len(changes) - _LISTED} more changes followed"] * (len(changes) > _LISTED)
    first, spans = changes[0][1], between(whole, [cut for cut, _ in changes])
    note = f"{first.station}: {', then '.join(events)}; the likely cause is {likely_cause(first)}. "
    if all(used):
        return note + "The states differ too little for any to be left out"
    which = "the first state" if used[0] else "the first lasting state with a signal"
    if len(used) == 2 and any(used):
        which = f"the time {'before' if used[0] else 'after'} that"
    if of_k_alone:
        note += (
            f"That does not bias Z, which uses all of the record. The inter-station tensor uses only {which}"
        )
        return Note(note, standing="mended")
    note += f"Only {which} was used for {listed(first.channels)}"
    kinds = pairwise(["", *(fault.kind for _, fault in changes), ""])
    live = [before != "died" and after != "revived" for before, after in kinds]
    if not (others := [span for span, kept, own in zip(spans, used, live, strict=True) if own and not kept]):
        return Note(f"{note}, as the rest holds no signal (one_state=False uses it all)", standing="mended")
    if used[0]:
        note += ", since the declared layout is taken to describe the start"
    elif live[0]:
        note += ", since so short a first state is taken for a settling-in"
    if any(fault.kind == "gain" for _, fault in changes):
        note += ". Each state may look good by itself, and only field notes or a neighbour can tell which gain is right"
    start, end = max(others, key=lambda span: span[1] - span[0])
    options = [Option("start", to_the_second(start + NS - 1))] * (start > whole[0])
    options += [Option("end", to_the_second(end))] * (end < whole[1])
    typed = " ".join(f"--{option.name} {option.value}" for option in options)
    undated = "files that hold no times need --exclude for this; " * (start > whole[0])
    return Note(
        f"{note}. {typed} gives {'the other' if len(others) == 1 else 'another'} state "
        f"({undated}one_state=False blends them)",
        *options,
        standing="open" if live[0] and not used[0] else "mended",  # only the user knows which state was meant
    )
