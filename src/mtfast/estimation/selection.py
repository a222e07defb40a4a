"""What takes part in an estimate: which channels, and which windows of each band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import pairwise

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import Span, describe_spans, intersection, length
from mtfast.estimation.stretches import Stretches
from mtfast.estimation.values import METHOD_FIELDS, Field, Job, Selection, Windows
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING, TILE, Bytes, Doubles, Integers, Mask
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.buffers import Shelf, in_turn
from mtfast.spectral.plan import Band
from mtfast.spectral.store import LevelStore, Store, usable_windows

_BLOCKS = 48  # enough for an error good to a tenth, and a multiple of Gamble's 8
_SAMPLE_GROUPS = 64  # of 8 windows: enough to fix the noise level to a few per cent, and they fit the cache
# One band's part of a Selection.
_InBand = tuple[Windows | None, list[Windows], Sequence[bool], Sequence[bool]]


def choose_method(settings: EstimateSettings, remotes: int) -> EstimateSettings:
    if settings.method == "remote" and not remotes:
        raise MtfastError("the remote method needs a remote station")
    return settings if settings.method else replace(settings, method="remote" if remotes else "standard")


def check_channels(
    name: str, channels: tuple[str, ...], remotes: dict[str, tuple[str, ...]], settings: EstimateSettings
) -> None:
    """Refuse stations that lack what the method needs."""
    needed = {name: ["hx", "hy", *(("ex", "ey") if METHOD_FIELDS[settings.method] is Field.LOCAL_E else ())]}
    needed |= {remote: [settings.reference + "x", settings.reference + "y"] for remote in remotes}
    for station, present in ({name: channels} | remotes).items():
        if lacking := [channel for channel in needed[station] if channel not in present]:
            raise MtfastError(
                f"{station} has no {' or '.join(lacking)}, which the {settings.method} method needs "
                f"(it has {', '.join(present) or 'no channels'})"
            )
    if set(channels) == {"hx", "hy"} and not (remotes and settings.reference == "h"):
        raise MtfastError(
            f"{name} has only hx and hy: a transfer function needs ex, ey or hz, or a remote station"
        )


def select_channels(
    store: Store, local: str, remotes: list[str], settings: EstimateSettings, span: Span | None, workers: int
) -> Job:
    """Leave out, with a note, what has no usable window; refuse if the estimate cannot do without it."""
    combines = settings.method is None and settings.robust
    settings = choose_method(settings, len(remotes))
    check_channels(local, store.channels(local), {name: store.channels(name) for name in remotes}, settings)
    # Where the user's own selection may have emptied a channel, the result is NaN with a reason instead.
    selected = bool(len(store.settings.exclude) or store.settings.saturation)

    field, notes = METHOD_FIELDS[settings.method], []
    if problem := _lacks_data(store, local, "hx", "hy"):
        if not selected:
            raise MtfastError(problem)
        notes.append(problem + " after the selection")
    x, y = settings.reference + "x", settings.reference + "y"
    problems = [_lacks_time(store, local, name) or _lacks_data(store, name, x, y) for name in remotes]
    if remotes and all(problems) and not selected:
        raise MtfastError("; ".join(problems))
    notes += filter(None, problems)
    outputs = {}
    for name in (name for name in ("ex", "ey", "hz") if (local, name) in store.rows):
        if problem := _lacks_data(store, local, name):
            notes.append(problem)
        if not problem or selected or (name != "hz" and field is Field.LOCAL_E):
            outputs[name] = store.rows[local, name]
    if not outputs and not (remotes and settings.reference == "h"):
        raise MtfastError("; ".join(notes))

    periods = pairwise([0.0, *(band.period for band in store.plan.bands)])
    first_bands = np.array(
        [k for k, (a, b) in enumerate(periods) if b - a > 1e-9 * b or not settings.pool], np.int64
    )
    inputs = store.rows[local, "hx"], store.rows[local, "hy"]
    pairs = {name: (store.rows[name, x], store.rows[name, y]) for name in remotes}
    return Job(
        store,
        store.plan.bands,
        first_bands,
        local,
        inputs,
        outputs,
        pairs,
        settings,
        field,
        combines,
        span,
        workers,
        notes,
        Stretches(store, local, span),
        Shelf(store.budget),
    )


def _lacks_data(store: Store, station: str, *channels: str) -> str:
    dead = " and ".join(channel for channel in channels if not store.has_data((station, channel)))
    return dead and f"{station} has no usable data in {dead} (missing, constant or too short)"


def _lacks_time(store: Store, local: str, remote: str) -> str:
    if not store.spans[remote] or intersection(store.spans[local], store.spans[remote]):
        return ""
    return "the stations share no time: " + "; ".join(
        describe_spans(s, store.spans[s]) for s in (local, remote)
    )


def select_windows(job: Job) -> Selection:
    """The windows in the span and clear of excluded or noisy ones, with data in every channel of a regression."""
    store, chosen = job.store, dict[int, _InBand]()
    possible = np.zeros(len(job.bands), np.int64)
    repaired = {name: possible.copy() for station, name in store.repairs if station == job.local}
    noisy = {name: possible.copy() for name in job.outputs}
    for level in store.levels.values():
        own = [k for k, band in enumerate(job.bands) if band.level is level.level]
        first_tile, grades = grades_within(level, job.span, job.settings.exclude)
        if job.noise and (barred := job.noise.barred.get(level.level.index)) is not None:
            for name, row in job.outputs.items():
                noisy[name][own] = np.count_nonzero(
                    barred & (grades[[*job.inputs, row]] < MISSING).all(axis=0)
                )
            grades = np.where(barred, np.uint8(MISSING), grades)
        # A level's bands differ in their windows only by how well they bear gaps, and by response tables.
        for k in own:
            alike = k != own[0] and not (level.gapped or level.uncalibrated)
            chosen[k] = chosen[own[0]] if alike else _select_in_band(job, job.bands[k], first_tile, grades)
        possible[own] = length((part.start, part.stop) for part in map(level.inside, job.recorded))
        for name, counts in repaired.items():
            times, row = store.repairs[job.local, name][:, 0], store.rows[job.local, name]
            counts[own] = _count_holding(level, first_tile, grades[row], times)
    outputs, remotes, bridged, uncalibrated = zip(*(chosen[k] for k in range(len(chosen))), strict=True)
    by_remote = dict(zip(job.remotes, zip(*remotes, strict=True), strict=True))
    return Selection(
        outputs if job.outputs else (),
        by_remote,
        possible,
        noisy,
        repaired,
        np.array(bridged),
        np.array(uncalibrated),
    )


def grades_within(level: LevelStore, span: Span | None, excluded: Sequence[Span]) -> tuple[int, Bytes]:
    """The first tile of a span, and from there the gap grades [row, window]: MISSING outside it or if excluded."""
    if not span and not excluded:
        return 0, level.gap_grades
    inside = level.inside(span) if span else slice(0, level.size)
    first_tile = min(inside.start // TILE, len(level.tiles) - 1)
    start, stop = first_tile * TILE, max(first_tile + 1, -(-inside.stop // TILE)) * TILE
    grades = level.gap_grades[:, start:stop].copy()
    for barred in (slice(0, inside.start), slice(inside.stop, stop), *map(level.touching, excluded)):
        grades[:, max(barred.start - start, 0) : max(barred.stop - start, 0)] = MISSING
    return first_tile, grades


def shared_windows(level: LevelStore, grades: Bytes, band: Band, *rows: int) -> tuple[Mask, bool, bool]:
    """The windows that some rows all have; whether they lean on bridged gaps; and whether a response is unknown."""
    if level.uncalibrated and any(
        band.first <= k <= band.last for row in rows for k in level.uncalibrated.get(row, ())
    ):
        return np.zeros(grades.shape[1], bool), False, True
    return *usable_windows(reduce(np.maximum, in_turn(grades, rows)), band), False


def _select_in_band(job: Job, band: Band, first_tile: int, grades: Bytes) -> _InBand:
    level, pairs = job.store.levels[band.level.index], list(job.remotes.values())
    referenced, count = job.field is Field.REMOTE, len(job.outputs)
    needed = job.inputs + (pairs[0] if referenced and len(pairs) == 1 else ())
    regressions = [(*needed, row) for row in job.outputs.values()] + [job.inputs + pair for pair in pairs]
    # A row for each output, and for both hx and hy on each remote. One array, as on disk each holds a file open.
    masks = np.empty((count + 2 * len(pairs), grades.shape[1]), bool)
    places = [slice(k, k + 1) for k in range(count)] + [slice(k, k + 2) for k in range(count, len(masks), 2)]
    bridged, uncalibrated = [False] * len(places), [False] * len(places)
    for k, rows in enumerate(regressions):
        masks[places[k]], bridged[k], uncalibrated[k] = shared_windows(level, grades, band, *rows)
    covered = reduce(np.logical_or, masks[count::2] if referenced else masks)
    masks[:count] &= covered
    edges, kept = _block_edges(covered, masks[:count], band.level.redundancy), job.shelf.kept(masks)

    def windows(rows: tuple[int, ...], place: slice) -> Windows:
        own = _with_sample(level, first_tile, rows, masks[place], edges)  # so that no page is read back
        return own if kept is masks else replace(own, usable=kept[place])

    return (
        windows((*job.inputs, *job.outputs.values()), slice(count)) if count else None,
        [windows(pair + job.inputs, place) for pair, place in zip(pairs, places[count:], strict=True)],
        bridged,
        uncalibrated,
    )


def narrowed(windows: Windows, mask: Mask, outputs: int | None = None) -> Windows:
    """Those of the windows that a mask lets through, for all outputs or the first few. The blocks stay."""
    usable = windows.usable[:outputs] & mask
    return _with_sample(
        windows.level, windows.first_tile, windows.rows[: 2 + len(usable)], usable, windows.edges
    )


def _with_sample(
    level: LevelStore, first_tile: int, rows: tuple[int, ...], usable: Mask, edges: Integers
) -> Windows:
    counts = [int(np.count_nonzero(mask)) for mask in usable]
    by_group = usable.view(np.uint64)  # nonzero where any of 8 windows is usable
    sample = reduce(np.bitwise_or, by_group).nonzero()[0]
    sampled = min(_SAMPLE_GROUPS / max(len(sample), 1), 1.0)
    if sampled < 1:  # an output with under half of the windows adds a sample of its own
        sparse = [by_group[i].nonzero()[0] for i, count in enumerate(counts) if 0 < count < max(counts) / 2]
        picks = [spread(groups, _SAMPLE_GROUPS) for groups in (sample, *sparse)]
        sample = np.unique(np.concatenate(picks)) if sparse else picks[0]
    sample.flags.writeable = (
        False  # like the constant that the kernels use in its place, so one compilation serves
    )
    return Windows(level, first_tile, rows, usable, counts, edges, sample, sampled)


def spread(groups: Integers, count: int) -> Integers:
    """So many of them, in order. One may come twice."""
    return groups[(_places(count) * len(groups)).astype(np.int64)]


@cache
def _places(count: int) -> Doubles:
    """The golden-ratio jitter keeps a sample from locking onto a daily or hourly cycle."""
    return (np.arange(count) + np.arange(count) * 0.618034 % 1) / count


def _block_edges(usable: Mask, outputs: Mask, redundancy: float) -> Integers:
    """Blocks of consecutive windows, with equal numbers of usable ones. Few windows leave some blocks empty."""
    edges, count = np.full(_BLOCKS + 1, usable.size, np.int64), int(np.count_nonzero(usable))
    # A block must be long beside the overlap of its windows with the next one's. Two unknowns need three blocks.
    blocks = _BLOCKS if redundancy == 1 else min(max(int(count / (2 * redundancy)), 3), _BLOCKS)
    starts = _starts(blocks)
    counts = [np.count_nonzero(mask) for mask in outputs]
    if any(0 < own < count / 3 for own in counts):
        # An output with under a third of the windows might fill only a few blocks, too few for its error.
        # So a window counts for more, the fewer its outputs have.
        weights = usable / count + sum(mask / max(own, 1) for mask, own in zip(outputs, counts, strict=True))
        summed = np.cumsum(weights)
        edges[:-1] = summed.searchsorted(starts * summed[-1], "right")
    elif count >= 4 * WIDTH * _BLOCKS:
        # Whole groups of windows are quicker to sum, and with four or more to a block the blocks stay nearly equal.
        groups = usable.view(np.uint64).nonzero()[0]
        edges[:-1] = WIDTH * groups[(starts * len(groups)).astype(np.int64)]
    elif count:
        edges[:-1] = usable.nonzero()[0][(starts * count).astype(np.int64)]
    return edges


@cache
def _starts(blocks: int) -> Doubles:
    """As parts of the usable windows. Of fewer blocks than there is room for, some start alike and stay empty."""
    return np.arange(_BLOCKS) * blocks // _BLOCKS / blocks


def _count_holding(level: LevelStore, first_tile: int, grades: Bytes, times: Integers) -> int:
    """How many windows of a channel, missing ones apart, hold any of these times (nanoseconds)."""
    grid = level.level
    samples = np.floor((times - round(grid.origin)) / float(grid.interval)).astype(np.int64)
    # The last window that starts before each sample, and the earlier ones that reach it.
    windows = samples // grid.hop - np.arange(-(-grid.window // grid.hop))[:, None]
    windows = windows[windows * grid.hop + grid.window > samples]
    tiles = windows // TILE  # of which the store keeps only those that hold a window
    stored = level.tiles[first_tile : first_tile + grades.size // TILE]
    slots = np.minimum(stored.searchsorted(tiles), len(stored) - 1)
    holding = np.zeros(grades.size, bool)
    holding[(windows + (slots - tiles) * TILE)[stored[slots] == tiles]] = True
    return int(np.count_nonzero(holding & (grades < MISSING)))
