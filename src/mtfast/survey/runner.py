"""`process_survey`: work out what has changed, run it, and sum up."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtfast.api.arguments import excluded_spans, outside
from mtfast.base.errors import MtfastError, MtfastWarning, require
from mtfast.base.output import file_identity
from mtfast.base.paths import without_folders
from mtfast.results import read_tf
from mtfast.survey.candidates import Candidates
from mtfast.survey.digests import input_files, inputs_digest, job_digest
from mtfast.survey.folder import FOREIGN, Folder, Outline, State
from mtfast.survey.plotters import Plotters
from mtfast.survey.pools import Failure, Pool, open_pool
from mtfast.survey.report import Row, StationReport, Status, make_row
from mtfast.survey.summary import write_summary
from mtfast.survey.survey_file import read_survey
from mtfast.survey.tasks import Finished, Job, Staged, outline_station, process_station, stage_station

_FEW = 8  # stations, whose plots are not worth starting processes for
_STAGED_AT_ONCE = 32  # stations in the scratch folder, or four per slot if that is more


def process_survey(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    scheduler: Any = None,
    workers: int | None = None,
    dry_run: bool = False,
    progress: Callable[[float], None] | None = None,
) -> dict[str, StationReport]:
    """Process what has changed in a survey file into the folder `output`, and report on every station.

    A fault in the file is refused before any work. A station that fails stops no other: its report says so,
    and so does a warning. A file in `output` that the survey did not write, or that was edited since, is never
    replaced: it is renamed if its name is needed, and a warning says so.

    Parameters
    ----------
    path : str or path-like
        The survey file, in TOML: a table per station, with its files, remote, hints and settings.
    output : str or path-like
        The folder for an EDI and a plot per station, summary.csv and index.html. It is made if need be.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to run on. By default this machine works alone.
    workers : int, optional
        Threads on this machine (default: one per core, up to 8), or per task on a cluster (default 1).
    dry_run : bool
        Open the records and report what would be done, but write nothing.
    progress : callable, optional
        Called in this thread with the fraction done.

    Returns
    -------
    dict of str to StationReport
        In the order of the survey file.

    Examples
    --------
    >>> import mtfast, pathlib
    >>> from mtfast.cli import main
    >>> _ = main(["synth", "field", "--days", "0.05"])  # as `mtfast synth` at a prompt
    field: LOC, RM1, truth.csv
    >>> _ = pathlib.Path("field/survey.toml").write_text('''
    ... [stations.S01]
    ... files = "LOC"
    ... remote = "REF"
    ... [stations.REF]
    ... files = "RM1"
    ... ''')
    >>> report = mtfast.process_survey("field/survey.toml", "field/out")["S01"]
    >>> report.status, report.remotes, report.edi.name
    ('processed', ('REF',), 'S01.edi')
    >>> mtfast.process_survey("field/survey.toml", "field/out")["S01"].status
    'unchanged'
    """
    survey = _Survey(Path(os.path.expanduser(path)), Folder.at(output))
    require("matplotlib", "mtfast[plot]")
    with (
        nullcontext() if dry_run else survey.folder.claimed(),
        Plotters() as plotters,
        open_pool(None if dry_run else scheduler, workers) as pool,
    ):
        jobs = [replace(job, plotters=plotters) for job in survey.plan(pool, dry_run)]
        if scheduler is None and pool.slots > 1 and len(jobs) > _FEW:
            plotters.start(min(pool.slots, len(jobs)))
        for done, (job, result) in enumerate(() if dry_run else _run(pool, jobs), 1):
            row = survey.finish(job, result)
            if scheduler is not None:  # the engine warned on a worker, unseen
                _warn(row.report.warnings)
            if progress:
                progress(done / len(jobs))
        survey.note_unmatched_spans()
        rows = [survey.noted_row(name) for name in survey.entries]
        if not dry_run:
            _warn(dict.fromkeys(note for notes in survey.notes.values() for note in notes))
            _warn(write_summary(survey.path.stem, list(map(survey.portable, rows)), survey.folder, plotters))
    return {row.report.name: row.report for row in rows}


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, MtfastWarning, stacklevel=3)


class _Survey:
    def __init__(self, path: Path, folder: Folder) -> None:
        self.path, self.folder, self.entries = path, folder, read_survey(path)
        self.rows: dict[str, Row] = {}
        self.notes: dict[str, list[str]] = {}  # per station, what its own result cannot record
        self._outlines: dict[str, Outline] = {}

    def plan(self, pool: Pool, dry_run: bool) -> list[Job]:
        """The jobs to run. Every other station, and in a dry run every station, gets its row."""
        entries, folder = self.entries, self.folder
        files = {name: input_files(entry, self.path, folder.path) for name, entry in entries.items()}
        self._refuse_to_move(self.path, *set[str]().union(*files.values()))
        inputs = {name: inputs_digest(entry, files[name]) for name, entry in entries.items()}
        states = {name: folder.state(entry.stem) for name, entry in entries.items()}
        known = {
            name: state.outline for name, state in states.items() if state and state.inputs == inputs[name]
        }
        any_auto, faults = any(entry.auto for entry in entries.values()), {}
        unknown = [entry for name, entry in entries.items() if name not in known and (any_auto or dry_run)]
        for entry, outline in pool.map(outline_station, unknown):
            if isinstance(outline, Failure):
                faults[entry.name] = outline.message
            else:
                known[entry.name] = outline
        self._outlines = known = {name: known[name] for name in entries if name in known}
        candidates, named = Candidates(known), {name for entry in entries.values() for name in entry.remotes}
        jobs = []
        for name, entry in entries.items():
            remotes = candidates.shortlist(entry) if entry.auto and name in known else entry.remotes
            digest = job_digest(entry, [inputs[each] for each in (name, *remotes)])
            others = tuple(entries[each] for each in remotes)
            job = Job(entry, others, any_auto or name in named, inputs[name], digest, folder)
            if row := self._kept(job, states[name]):
                self.rows[name] = row
                edited = filter(folder.is_foreign, () if dry_run else folder.results(entry.stem))
                self.notes[name] = [f"{path.name} {FOREIGN}, and is left in place" for path in edited]
            elif fault := self._foreseen(job, faults):
                self._fail(job, fault, not dry_run)
            elif dry_run:
                self.rows[name] = make_row(StationReport(name, "planned", remotes))
            else:
                jobs.append(job)
        if any_auto:  # stations of the same time share their candidates
            jobs.sort(key=lambda job: known[job.entry.name].start_ns)
        return jobs

    def finish(self, job: Job, result: Finished | Failure) -> Row:
        if not isinstance(result, Failure):
            state, self.notes[job.entry.name] = result
            try:
                self.rows[job.entry.name] = self._row(job, state, "processed")
            except MtfastError as error:
                result = Failure.of(error)
        if isinstance(result, Failure):
            self._fail(job, result.message, True)
        return self.rows[job.entry.name]

    def note_unmatched_spans(self) -> None:
        """A span that [defaults] excludes need match only one station. One that failed may be the one."""
        recorded = [(outline.start_ns, outline.end_ns) for outline in self._outlines.values()]
        for name, entry in self.entries.items():
            if entry.shares_exclude and len(recorded) == len(self.entries):
                self.notes.setdefault(name, []).extend(
                    outside(excluded_spans(entry.settings["exclude"]), recorded)
                )

    def noted_row(self, name: str) -> Row:
        row = self.rows[name]
        return row.reworded(warnings=(*row.report.warnings, *self.notes.get(name, ())))

    def portable(self, row: Row) -> Row:
        """The row as the summary may hold it: it names files, and no folders."""
        report, known = row.report, [os.path.abspath(self.path), str(self.folder.home)]
        known += [
            file
            for name in self.entries.keys() & {report.name, *report.remotes}
            for file in self.entries[name].files
        ]
        return row.reworded(**without_folders({"error": report.error, "warnings": report.warnings}, known))

    def _refuse_to_move(self, *inputs: str | Path) -> None:
        """An input is not even renamed. The survey's own file is no input, though a pattern may match it."""
        bands = (entry.settings.get("band_file", "") for entry in self.entries.values())
        read = set(map(file_identity, [*inputs, *bands]))
        results = (path for entry in self.entries.values() for path in self.folder.results(entry.stem))
        for path in filter(Path.is_file, (*results, *self.folder.summaries)):
            if file_identity(path) in read and self.folder.is_foreign(path):
                raise MtfastError(f"cannot write {path}: it is an input of the survey. Name another folder")

    def _kept(self, job: Job, state: State | None) -> Row | None:
        if state and state.job == job.digest and (state.has_result or job.may_only_serve):
            with suppress(MtfastError):  # a result that is gone or damaged is made again
                return self._row(job, state, "unchanged")
        return None

    def _foreseen(self, job: Job, faults: dict[str, str]) -> str | None:
        """Why a job cannot succeed, as far as the outlines at hand tell."""
        if job.entry.name in faults:
            return faults[job.entry.name]
        if job.entry.auto and not job.remotes:
            channels = " and ".join(sorted(job.entry.reference_channels))
            return f"no other station recorded {channels} at the same time; remote = [] gives a single-site estimate"
        return next(
            (f"its remote {e.name} failed: {faults[e.name]}" for e in job.remotes if e.name in faults), None
        )

    def _row(self, job: Job, state: State, status: Status) -> Row:
        name = job.entry.name
        self._outlines[name] = state.outline
        if not state.has_result:
            return make_row(StationReport(name, "reference"), state.outline)
        edi, plot = self.folder.results(job.entry.stem)
        if not plot.is_file():
            raise MtfastError(f"{plot} is missing")
        tf = read_tf(edi)
        remotes = tuple(tf.provenance.get("remotes", ()))
        return make_row(StationReport(name, status, remotes, edi, plot, tf.warnings), state.outline, tf)

    def _fail(self, job: Job, message: str, for_real: bool) -> None:
        name = job.entry.name
        if for_real:
            try:
                self.notes.setdefault(name, []).extend(self.folder.retire(job.entry.stem))
            except OSError as error:
                message += f". {error.filename} is out of date, and could not be set aside: {error.strerror}"
            warnings.warn(f"{name} failed: {message}", MtfastWarning, stacklevel=4)
        report = StationReport(name, "failed", tuple(entry.name for entry in job.remotes), error=message)
        self.rows[name] = make_row(report, self._outlines.get(name))


def _run(pool: Pool, jobs: Sequence[Job]) -> Iterator[tuple[Job, Finished | Failure]]:
    """Stations that are read more than once are parsed ahead, and removed after their last use."""
    uses = Counter(entry.name for job in jobs for entry in job.entries)
    shared = {e.name for job in jobs for e in job.entries if uses[e.name] > 1 or job.entry.auto}
    kept: dict[str, Staged | Failure] = {}
    for wave in _waves(jobs, shared, max(_STAGED_AT_ONCE, 4 * pool.slots)):
        new = {
            e.name: (e, job.folder)
            for job in wave
            for e in job.entries
            if e.name in shared and e.name not in kept
        }
        kept |= {entry.name: result for (entry, _), result in pool.map(stage_station, list(new.values()))}
        opened = {name: found if isinstance(found, Failure) else found[0] for name, found in kept.items()}
        ready = [
            replace(job, opened={e.name: opened[e.name] for e in job.entries if e.name in opened})
            for job in wave
        ]
        for job, result in pool.map(process_station, ready):
            yield job, result
            for entry in job.entries:
                uses[entry.name] -= 1
                if not uses[entry.name] and isinstance(found := kept.pop(entry.name, None), tuple):
                    found[1].unlink(missing_ok=True)


def _waves(jobs: Sequence[Job], shared: set[str], most: int) -> Iterator[list[Job]]:
    """Consecutive jobs, each group needing about `most` shared stations that no group before it needed."""
    wave: list[Job] = []
    seen: set[str] = set()
    limit = most
    for job in jobs:
        wave.append(job)
        seen.update(entry.name for entry in job.entries if entry.name in shared)
        if len(seen) >= limit or job is jobs[-1]:
            yield wave
            wave, limit = [], len(seen) + most
