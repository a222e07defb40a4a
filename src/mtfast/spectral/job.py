"""From stations to a filled store: which samples count, on which grid."""

from fractions import Fraction

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, Span, describe_spans, interval_ns, iso, union
from mtfast.base.workers import Progress
from mtfast.model.settings import SpectralSettings
from mtfast.spectral.calibration import skew_of
from mtfast.spectral.plan import Plan, make_plan
from mtfast.spectral.schemes import Scheme, choose_scheme
from mtfast.spectral.store import Store
from mtfast.spectral.stream import fill_store
from mtfast.spectral.tracks import Request, Track, clip, make_tracks

_LISTED_RUNS = 3


def compute_store(
    requests: list[Request],
    settings: SpectralSettings,
    workers: int,
    progress: Progress,
    referenced: bool = False,
) -> Store:
    """With `referenced`, the first station is local, and only the time that it shares with any other is read."""
    scheme = choose_scheme(settings)
    whole = {request.name: make_tracks(request) for request in requests}
    for request in requests:
        if not whole[request.name] and not (referenced and len(requests) > 2 and request is not requests[0]):
            raise MtfastError(
                f"{request.name} has no samples of {', '.join(request.channels) or 'any channel'}"
            )
    kept = _shared_parts(whole) if referenced else whole
    finest = [_finest(tracks, scheme) for tracks in kept.values() if tracks]
    rest = sorted(finest[1:] if referenced else finest, key=lambda track: track.interval)
    # The densest grid on which two stations still meet.
    anchor = max(finest[0], rest[0], key=lambda track: track.interval) if referenced else rest[:2][-1]
    anchor = next(track for track in finest if track.interval == anchor.interval)
    interval = interval_ns(settings.grid_rate) if settings.grid_rate else anchor.interval
    origin = anchor.phase if interval == anchor.interval else Fraction(0)
    tracks = [track for tracks in kept.values() for track in tracks]
    if scheme.doubles:  # this scheme counts from the record's start, and takes the first 2ⁿ samples
        origin = anchor.time(anchor.index(max(tracks[0].span[0] for tracks in kept.values() if tracks)))
        end = min(max(track.span[1] for track in tracks) for tracks in kept.values() if tracks)
        if end - origin < interval:
            raise MtfastError("the schmucker scheme needs time that all stations share, and these have none")
        tracks = clip(
            tracks,
            [
                (
                    round(origin),
                    round(origin + interval * 2 ** (int((end - origin) / interval).bit_length() - 1)),
                )
            ],
        )
    try:
        plan = make_plan(tracks, interval, origin, scheme, settings)
    except MtfastError as error:
        if not referenced:
            raise
        whence = "; ".join(describe_spans(name, union(t.span for t in own)) for name, own in whole.items())
        raise MtfastError(f"{error} in the time shared with a remote ({whence})") from None
    used = [track for track in tracks if any(track in level.extents for level in plan.levels)]
    keys = [(request.name, channel) for request in requests for channel in request.channels]
    spans = {name: union(track.span for track in used if track.request.name == name) for name in whole}
    store = Store(
        plan,
        settings,
        {r.name: r.station for r in requests},
        {key: row for row, key in enumerate(keys)},
        spans,
    )
    for request in requests:
        dipoles = [channel for channel in request.channels if channel[0] == "e"]
        skews = [
            skew_of(t, dipoles[0])
            for t in whole[request.name]
            if len(dipoles) == 1 and dipoles[0] in t.sensors
        ]
        if skews and skews[0] % 180:
            store.lone_skews[request.name] = (skews[0] + 90) % 180 - 90
    try:
        fill_store(store, used, workers, progress)
    except BaseException:
        store.close()
        raise
    for request in requests:
        read = [note for run in request.station.runs for note in run.notes]
        is_reference = referenced and request is not requests[0]
        left_out = [] if is_reference else _left_out(request, spans[request.name], plan, referenced)
        store.notes[request.name] = list(dict.fromkeys(read + left_out))
    return store


def _finest(tracks: list[Track], scheme: Scheme) -> Track:
    """The densest track that is long enough to give anything."""
    return min(tracks, key=lambda track: (track.stop - track.first < 2 * scheme.window, track.interval))


def _shared_parts(tracks: dict[str, list[Track]]) -> dict[str, list[Track]]:
    spans = {name: union(track.span for track in own) for name, own in tracks.items()}
    local, *remotes = tracks
    shared = {local: clip(tracks[local], union(span for name in remotes for span in spans[name]))}
    shared |= {name: clip(tracks[name], spans[local]) for name in remotes}
    if not shared[local] or not any(shared[name] for name in remotes):
        raise MtfastError(
            "the stations share no time: " + "; ".join(describe_spans(*item) for item in spans.items())
        )
    return shared


def _left_out(request: Request, spans: list[Span], plan: Plan, referenced: bool) -> list[str]:
    """Notes on the runs of which nothing was used, and on any large part of the others that was not."""
    skipped, recorded, lost = [], 0, 0
    for run in request.station.runs:
        start, end = run.start_ns, run.end_ns
        used = sum(max(0, min(end, b) - max(start, a)) for a, b in spans)
        if used:
            recorded, lost = recorded + end - start, lost + end - start - used
        else:
            skipped.append(f"{run.n_samples} samples from {iso(start)}")
    notes = []
    if skipped:
        why = "empty, too short, or not covered by a remote" if referenced else "empty or too short"
        listed = ", ".join(skipped[:_LISTED_RUNS]) + (", ..." if len(skipped) > _LISTED_RUNS else "")
        notes.append(
            f"{request.name}: skipped {len(skipped)} run{'s' * (len(skipped) > 1)} ({why}): {listed}"
        )
    if lost > 0.1 * recorded and not plan.scheme.doubles:
        notes.append(
            f"{request.name}: skipped {lost / NS / 3600:.3g} h ({lost / recorded:.0%}) that no remote covers"
        )
    return notes
