"""Changes of state: where a channel dies, changes its gain or sign, or is turned or exchanged, one state is used.

Weights cannot do this, since either state may hold the majority and both fit well. This stage comes before the quiet
hours: cultural noise seldom passes for such a change, whereas the second of two states could pass for noise.

    states_fit.py       the evidence: fits to blocks of windows, and their medians over a span
    states_times.py     proposes times, and dates a change; `states_spells.py` does so for a fault that comes and goes
    states_causes.py    the fault of an instrument that turns one state into another, if any does
    states_search.py    the search, which joins those, and the choice of a state
    states_courses.py   its outcome for a channel, as spans, a record and a warning
    states_step.py      a change that no fault explains
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtfast.base.times import length
from mtfast.estimation.quiet import with_quiet_hours
from mtfast.estimation.states_courses import Course, as_note, as_record
from mtfast.estimation.states_search import FEWEST_SEARCHED, MOST_CHANGES, History
from mtfast.estimation.states_step import unexplained_step
from mtfast.estimation.values import Job
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import MISSING
from mtfast.spectral.store import Store


def with_one_state(job: Job) -> Job:
    """The job with each channel's other states marked as missing, and a note on each change."""
    if not _is_searched(job):
        return job
    history = History(job)
    with np.errstate(all="ignore"):  # a channel without data gives NaN, which passes no test
        if courses := _courses(history):
            return _following(job, courses)
        return replace(job, step=step) if (step := unexplained_step(history)) else job


def with_one_state_in_quiet_hours(whole: Job, job: Job) -> Job:
    """Cultural noise can hide a change, or pass for one. So the quiet hours are searched by themselves.

    `whole` is the job as it was before the first search.
    """
    kinds = [one["kind"] for one in job.changes if one["station"] == job.local]
    like_noise = len(kinds) > 2 and set(kinds) <= {"gain", "turned", "mixed"}  # which also comes and goes
    if not (job.noise and _is_searched(job)) or (kinds and not like_noise):
        return job
    history = History(replace(whole, noise=job.noise))
    with np.errstate(all="ignore"):
        if not history.searched or not ((courses := _courses(history)) or job.changes):
            return job
    return with_quiet_hours(_following(whole, courses))  # anew, since one state may have passed for noise


def _is_searched(job: Job) -> bool:
    recorded = length(job.store.spans[job.local])
    steps = (level.level.hop * float(level.level.interval) for level in job.store.levels.values())
    enough = recorded >= FEWEST_SEARCHED * WIDTH * min(steps)
    return job.settings.robust and job.settings.one_state and enough


def _courses(history: History) -> list[Course]:
    courses = history.courses(history.search())
    spells = history.spells(courses)
    taken = {key for one in spells for key in one.keys}
    courses = history.constant_courses() + spells + [one for one in courses if not one.keys & taken]
    return courses or _against_remote(history.job, history)


def _against_remote(job: Job, local: History) -> list[Course]:
    """Noise in local B can hide a dipole's change. So E = Z K R is searched too, with K beside it as a witness."""
    dipoles = {name: row for name, row in job.outputs.items() if name[0] == "e"}
    if not (dipoles and job.remotes and local.biased()):
        return []
    outputs = dipoles | dict(zip(("hx", "hy"), job.inputs, strict=True))
    history = History(replace(job, inputs=next(iter(job.remotes.values())), outputs=outputs, remotes={}))
    courses = history.courses(history.search())
    sure = all(
        fault.channels[0] in dipoles and not fault.otherwise and fault.kind in ("gain", "reversed")
        for course in courses
        for _, fault in course.changes
    )
    return courses if sure else []


def _following(job: Job, courses: Sequence[Course]) -> Job:
    """A remote's gain and direction do not bias Z, so its like states are left out of K alone."""
    spared = [one for one in courses if job.outputs and one.station != job.local and one.states_are_alike]
    others = {
        name: spans
        for name in job.remotes
        if (spans := [span for one in spared if one.station == name for span in one.left_out])
    }
    changes = [as_record(*change, one.left_out) for one in courses for change in one.changes[:MOST_CHANGES]]
    return replace(
        job,
        store=_without(job, [one for one in courses if one not in spared]),
        notes=[*job.notes, *(as_note(one, one in spared) for one in courses)],
        changes=sorted(changes, key=lambda change: change["time"]),
        other_states=others,
    )


def _without(job: Job, courses: Sequence[Course]) -> Store:
    """The same coefficients, with other gap grades."""
    store, levels = job.store, {}
    for index, level in store.levels.items():
        grades = level.gap_grades.copy()
        for course in courses:
            rows = [store.rows[key] for key in course.keys]
            for span in course.left_out:
                grades[rows, level.touching(span)] = MISSING
        levels[index] = level.with_grades(job.shelf.kept(grades))
    return replace(store, levels=levels)
