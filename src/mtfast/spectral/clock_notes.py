"""What was done to the clocks, as data and in words, with the hints that would declare it."""

from collections.abc import Mapping

from mtfast.base.notes import Note, Option
from mtfast.base.times import NS, iso
from mtfast.model.clock import added
from mtfast.model.provenance import ClockFault
from mtfast.spectral.clocks import Correction
from mtfast.spectral.store import Store

_LISTED = 3  # jumps in a note, to keep it short
_ALIKE = 0.1  # of a correction: remotes whose own differ by less have measured the same clock


def to_move(station: str, against: str, needed: Mapping[str, float], slack: float) -> str:
    """Which of two stations should take a hint. `needed` is what each station needs to be in step with `against`.

    Of a lone pair either would do, but not both. So it is always the one whose name sorts last, whichever is local.
    With more, it is `against` only if all the others need the same, to within `slack`.
    """
    if len(needed) == 1:
        return max(station, against)
    return against if max(needed.values()) - min(needed.values()) <= slack else station


def record_corrections(store: Store, corrections: list[Correction]) -> None:
    for one in corrections:
        start, end = store.spans[one.station][0][0], store.spans[one.station][-1][1]
        moved = one.station
        if one.station != one.against:
            needed = {name: 0.0 for name in store.stations if name != one.against}
            needed |= {
                other.station: float(added(other.clock, end))
                for other in corrections
                if other.against == one.against != other.station
            }
            moved = to_move(one.station, one.against, needed, _ALIKE * abs(needed[one.station]))
        store.clocks += _as_faults(one, end)
        store.notes[one.station].append(_describe(one, start, end, moved))


def _as_faults(one: Correction, end: int) -> list[ClockFault]:
    """One per jump, and one from each time at which the rate changes. `end` is that of the record."""
    faults, rate = list[ClockFault](), 0.0
    for term in one.clock:
        rate += term.rate
        until = next((later.start for later in one.clock if later.rate and later.start > term.start), end)
        faults.append(
            ClockFault(
                kind="jump" if term.seconds else "drift",
                station=one.station,
                channels=list(one.channels),
                against=one.against,
                time=iso(term.start),
                seconds=float(f"{term.seconds or rate * (until - term.start) / NS:.5g}"),
                ppm=0.0 if term.seconds else round(1e6 * rate, 3),
                corrected=True,
            )
        )
    return faults


def _describe(one: Correction, start: int, end: int, moved: str) -> Note:
    """`start` and `end` are those of the record, and `moved` is the station that should take the hints."""
    inside = one.station == one.against
    whose, other = (" and ".join(one.channels), "hx and hy") if inside else (one.station, one.against)
    drifts, jumps = [t for t in one.clock if t.rate], [t for t in one.clock if t.seconds]
    sign = 1 if moved == one.station else -1

    def hint(name: str, amount: float, digits: str) -> str:
        amount *= sign
        value = ",".join(f"{c}={amount:{digits}}" for c in one.channels) if inside else f"{amount:{digits}}"
        return f"{value} to the {name} of {moved}"

    found, hints, options = [], [], []
    if drifts:
        total = float(added(tuple(drifts), end))
        ppm = 1e6 * total * NS / (end - drifts[0].start)
        since = f" from about {_minute(drifts[0].start)}" * (drifts[0].start > start)
        size = f"{abs(ppm):.3g} ppm{' on average' * (len(drifts) > 1)}{since} ({abs(total):.3g} s in all)"
        found.append(f"{'loses' if total > 0 else 'gains'} {size}")
        hints.append(hint("clock_drift", ppm, ".2f") + " from then on" * bool(since))
        if len(one.clock) == 1 and not since:  # a hint holds for the whole record
            rate = round(sign * ppm, 2)
            value = dict.fromkeys(one.channels, rate) if inside else rate
            options.append(Option("clock_drift", value, moved))
    if jumps:
        listed = [
            f"{abs(t.seconds):.3g} s {'back' if t.seconds > 0 else 'ahead'} at {_minute(t.start)}"
            for t in jumps
        ]
        more = f" and {len(jumps) - _LISTED} times more" * (len(jumps) > _LISTED)
        found.append(f"jumps {', '.join(listed[:_LISTED])}{more}")
        hints.append(f"{hint('clock_offset', jumps[0].seconds, '.4g')} for the files after the jump alone")
    lead = f"{one.station}: " * inside
    declare = "to declare it" if not jumps else "if the files part at the jump, you can instead"
    text = (
        f"{lead}the clock of {whose} {' and '.join(found)}, against that of {other}. This was corrected, taking the "
        f"lag at the start as right (align=False leaves it); {declare}{',' * (not jumps)} add {', and '.join(hints)}"
    )
    if moved != one.station:
        text += (
            f", and leave {one.station} as it is: the records show only the difference between the two clocks"
        )
    return Note(text, *options, standing="mended")


def _minute(time: int) -> str:
    return iso(time)[:16]
