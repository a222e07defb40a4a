"""What a worker does for one station. It reads the records and writes the results itself."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mtfast.api.arguments import matching
from mtfast.api.diagnose import rank_remotes
from mtfast.api.process import process
from mtfast.base.errors import MtfastError, MtfastWarning, prefixed
from mtfast.model.hints import apply_hints
from mtfast.model.station import Station
from mtfast.survey.folder import Folder, Outline, State
from mtfast.survey.plotters import Plotters
from mtfast.survey.pools import Failure, Share
from mtfast.survey.staging import staged
from mtfast.survey.survey_file import Entry

Staged = tuple[Station, Path]
Finished = tuple[State, list[str]]  # with notes on the files that were in the way


@dataclass(frozen=True)
class Job:
    entry: Entry
    remotes: tuple[Entry, ...]  # or, for "auto", the candidates
    is_remote: bool  # whether another station may use it
    inputs: str
    digest: str
    folder: Folder
    opened: Mapping[str, Station | Failure] = field(default_factory=dict)  # what was parsed beforehand
    plotters: Plotters = field(default_factory=Plotters)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self.entry, *self.remotes

    @property
    def may_only_serve(self) -> bool:
        """Whether it is no failure if its channels can give no result of their own."""
        return self.is_remote and not (self.entry.remotes or self.entry.auto)

    def station(self, entry: Entry) -> Station:
        found = self.opened.get(entry.name) or entry.open()
        if isinstance(found, Failure):
            raise MtfastError(found.message)
        return found


def outline_station(entry: Entry, _: Share) -> Outline:
    return Outline.of(entry.open())


def stage_station(work: tuple[Entry, Folder], share: Share) -> Staged:
    entry, folder = work
    path = folder.draft(".f8")
    return staged(entry.open(), path, share), path


def process_station(job: Job, share: Share) -> Finished:
    entry, folder = job.entry, job.folder
    edi, plot = folder.draft(".edi"), folder.draft(".png")
    local = job.station(entry)
    only_serves = job.may_only_serve and not ({"hx", "hy"} <= set(local.channels) and _has_output(local))
    state = State(job.inputs, job.digest, Outline.of(local), not only_serves)
    if state.has_result:
        settings = share.options | (
            matching(entry.settings, local) if entry.shares_exclude else entry.settings
        )
        remotes, notes = _best_remote(job, local, settings) if entry.auto else (_named_remotes(job), [])
        tf = process(local, remotes or None, **settings)
        notes = [note for note in notes if not note.endswith(tf.warnings)]
        for note in notes:
            warnings.warn(note, MtfastWarning, stacklevel=1)
        tf = replace(tf, warnings=(*tf.warnings, *notes))
        tf.write(edi)
        job.plotters.sounding(tf, plot)
        folder.forget(entry.stem)  # a kill from here on must not leave new results under the old state
        moves = zip((edi, plot), folder.results(entry.stem), strict=True)
        kept = [note for draft, target in moves for note in folder.publish(draft, target)]
    else:
        kept = folder.retire(entry.stem)
    folder.save_state(entry.stem, state)
    return state, kept


def _named_remotes(job: Job) -> list[Station]:
    remotes = []
    for entry in job.remotes:
        with prefixed(f"its remote {entry.name} failed"):
            remotes.append(job.station(entry))
    return remotes


def _best_remote(job: Job, local: Station, settings: dict[str, Any]) -> tuple[list[Station], list[str]]:
    """The choice, and the doubts about it. A candidate that cannot be read is passed over."""
    local, stations, passed_over = apply_hints(local, name=job.entry.name), {}, {}
    options = {
        key: value for key, value in settings.items() if key not in ("method", "reference", "progress")
    }
    for entry in job.remotes:
        try:
            stations[entry.name] = apply_hints(job.station(entry), name=entry.name)
        except MtfastError as error:
            passed_over[entry.name] = str(error)
    try:
        ranked = list(rank_remotes(local, list(stations.values()), **options)) if stations else []
    except MtfastError:  # one station spoils the common pass: judge each on its own
        ranked = []
        for name, station in stations.items():
            try:
                ranked += rank_remotes(local, [station], **options)
            except MtfastError as error:
                passed_over[name] = str(error)
        ranked.sort(key=lambda candidate: -candidate.score)
    if not (best := next((candidate for candidate in ranked if candidate.usable), None)):
        reasons = passed_over | {c.name: ", ".join(c.faults or c.reasons) for c in ranked}
        raise MtfastError(
            "no candidate can serve as its remote. " + "; ".join(map(": ".join, reasons.items()))
        )
    notes = [
        f"{name} was passed over as the remote of {local.name}: {why}" for name, why in passed_over.items()
    ]
    return [stations[best.name]], notes + [
        f"{best.name}, the best-ranked remote for {local.name}: {f}" for f in best.faults
    ]


def _has_output(station: Station) -> bool:
    """Observatory files list hz even where it was not recorded."""
    outputs = (run.sensors[c].data for run in station.runs for c in run.channels if c not in ("hx", "hy"))
    parts = (data[at : min(at + 2**16, len(data))] for data in outputs for at in range(0, len(data), 2**16))
    return any(np.fmax.reduce(part) > np.fmin.reduce(part) for part in parts)
